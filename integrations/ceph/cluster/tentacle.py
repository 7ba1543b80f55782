"""The settings that Ceph 20 adds."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cluster import Failure, Refused, require, running
from pool import KIB, MIB, Pool
from steps import FIRST_OSDS, SHAPE, compare_without, filled_pools, lose_and_recover
from takeover import restart_in_turn
from traffic import PLUGIN, recover


def partial_reads(plugin: Path) -> None:
    """Small degraded reads and recovery, with osd_ec_partial_reads on, off and changing."""
    with running(plugin, 9) as cluster:
        profiles = ("code=clay alignment=4096", "code=long sub_chunks=4")
        pools = [
            Pool(cluster, f"pool{number}", f"{PLUGIN} {profile} {SHAPE}", FIRST_OSDS)
            for number, profile in enumerate(profiles)
        ]
        for pool in pools:
            pool.wait("clean")
            for index in range(24):
                pool.write(f"object{index}", MIB)

        def lose(osd: int) -> None:
            cluster.kill_osds([osd])
            for pool in pools:
                pool.wait("active")
                pool.compare()

        for setting, lost, spare in ((True, 1, 6), (False, 2, 7)):
            cluster.configure_osds("osd_ec_partial_reads", setting)
            lose(lost)
            sent = recover(cluster, pools, {lost: spare}).network_bytes
            require(1.9 < sent < 2.2, f"with the setting {setting}, the helpers sent {sent:.2f}")

        lose(3)
        done = threading.Event()

        def read(pool: Pool) -> None:
            while not done.is_set():
                pool.compare_a_piece()

        def flip() -> None:
            for setting in itertools.takewhile(
                lambda _: not done.is_set(), itertools.cycle(("true", "false"))
            ):
                cluster.ask_osd(0, "config set", var="osd_ec_partial_reads", val=[setting])

        # One object at a time, so that reads of the others stay degraded meanwhile.
        cluster.configure_osds("osd_recovery_max_active", 1)
        cluster.configure_osds("osd_recovery_sleep", 0.05)
        with ThreadPoolExecutor() as threads:
            load = [threads.submit(flip), *(threads.submit(read, pool) for pool in pools)]
            try:
                done.wait(2)
                for pool in pools:
                    pool.replace({3: 8})
                for pool in pools:
                    pool.wait("clean")
            finally:
                done.set()
        for work in load:
            work.result()
        compare_without(cluster, pools, [4, 5])


def optimizations(plugin: Path) -> None:
    with running(plugin, 10) as cluster:
        for number, code in enumerate(("clay", "long", "less")):
            pool = Pool(cluster, f"not{number}", f"plugin=regrow code={code} {SHAPE}", FIRST_OSDS)
            try:
                pool.set("allow_ec_optimizations", "true")
            except Refused as refusal:
                require("not currently supported" in str(refusal), str(refusal))
            else:
                raise Failure(f"the monitor allows optimizations for {code}")

        profiles = ["plugin=isa", "plugin=regrow code=rs", "plugin=regrow code=rs stripe_unit=64K"]
        pools = filled_pools(cluster, [(profile, True) for profile in profiles])
        for pool in pools:
            pool.set("allow_ec_optimizations", "true")
        pools[0].take_over(f"plugin=regrow code=rs matrix=isal-vandermonde {SHAPE}")
        restart_in_turn(cluster, pools, [*FIRST_OSDS, FIRST_OSDS[0]])

        # Ceph chooses between parity deltas and encoding again, or is held to either.
        for mode in (0, 1, 2):
            cluster.configure_osds("ec_pdw_write_mode", mode)
            for pool in pools:
                pool.write(f"mode{mode}", 700_001)
                for size in (1, 4 * KIB, 5000, 20 * KIB, 100_001) * 4:
                    pool.patch(f"mode{mode}", pool.random.randrange(800_000), size)
        for spares in ({1: 6}, {5: 7}, {0: 8, 2: 9}):
            lose_and_recover(cluster, pools, spares)
        for pool in pools:
            require(pool.scrub() == 0, f"a deep scrub finds errors in {pool.name}")
        compare_without(cluster, pools, [3, 6])
