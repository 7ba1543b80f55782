"""Disks that fail during a recovery, and an OSD whose recovery the plugin cannot tell."""

import re
import shutil
from pathlib import Path

from cluster import Aborted, Cluster, Failure, require, running
from pool import MIB, Pool
from steps import compare_without
from traffic import recover

OSDS, LOST, SPARE = list(range(7)), 1, 7
SHAPE = "k=4 m=3"
# For each object, the OSDs that fail to read it. The first is the primary.
FAILURES = {"sound": [], "helper": [2], "primary": [0], "parity": [6], "two": [3, 5]}


def failing_pool(cluster: Cluster, name: str, profile: str) -> Pool:
    pool = Pool(cluster, name, f"{profile} {SHAPE}", OSDS)
    pool.wait("clean")
    for object_name in FAILURES:
        # More than one round of recovery for the first.
        pool.write(object_name, 9 * MIB if object_name == "helper" else MIB)
    return pool


def spoil(pool: Pool, object_name: str, osd: int) -> None:
    shard = pool.osds.index(osd)
    pool.cluster.ask_osd(osd, "injectdataerr", pool=pool.name, objname=object_name, shardid=shard)


def check_all_shards(cluster: Cluster, pools: list[Pool]) -> None:
    """Reads from two sets of k shards that cover them all."""
    # A restart ends the injected errors.
    cluster.restart_osds(cluster.live_osds())
    osds = pools[0].osds
    for away in (osds[4:], osds[1:4]):
        for pool in pools:
            pool.wait("clean")
        compare_without(cluster, pools, away)
        cluster.start_osds(away)


def read_error(plugin: Path) -> None:
    profiles = [
        "plugin=regrow code=clay alignment=4096",
        "plugin=regrow code=long variant=transfer radices=3x2x2",
        "plugin=regrow code=flex variant=transfer d=5",
        "plugin=regrow code=clay repair=whole-chunks",
    ]
    with running(plugin, SPARE + 2) as cluster:
        pools = [failing_pool(cluster, f"log{i}", profile) for i, profile in enumerate(profiles)]
        # A new OSD is backfilled if the group's log no longer reaches back to its start.
        for key in ("osd_min_pg_log_entries", "osd_max_pg_log_entries", "osd_pg_log_trim_min"):
            cluster.configure_osds(key, 1)
        backfilled = [failing_pool(cluster, f"fill{i}", each) for i, each in enumerate(profiles)]
        pools += backfilled

        cluster.kill_osds([LOST])
        cluster.command("osd set", key="nobackfill")
        for pool in pools:
            pool.wait("active")
            for object_name, osds in FAILURES.items():
                for osd in osds:
                    spoil(pool, object_name, osd)
            pool.replace({LOST: SPARE})
        for pool in backfilled:
            pool.wait("remapped")
        cluster.command("osd unset", key="nobackfill")
        for pool in pools:
            pool.wait("clean")
        for osd in {osd for osds in FAILURES.values() for osd in osds}:
            require("Error -5 reading" in cluster.log(osd), f"no read failed on osd.{osd}")
        for pool in pools:
            # With whole chunks, Ceph reads another shard and need not start again.
            restarted = re.search(rf"pg\[{pool.group}s0\(.* on_failed_pull ", cluster.log(0))
            by_sub_chunks = pool not in (pools[len(profiles) - 1], pools[-1])
            require(bool(restarted) == by_sub_chunks, f"{pool.name}: a restart is {restarted}")

        # Draining: the shard that is wanted is still there, but cannot be read.
        for pool in pools:
            spoil(pool, "sound", 4)
            pool.replace({4: SPARE + 1})
        for pool in pools:
            pool.wait("clean")
        require("Error -5 reading" in cluster.log(4), "no read failed on the drained OSD")
        check_all_shards(cluster, pools)


def stock_aborts(plugin: Path) -> None:
    """Shows the fault that the plugin avoids. It fails where stock Clay reads whole chunks."""
    try:
        with running(plugin, SPARE + 1) as cluster:
            pool = failing_pool(cluster, "pool", "plugin=clay")
            cluster.kill_osds([LOST])
            pool.wait("active")
            spoil(pool, "helper", 2)
            pool.replace({LOST: SPARE})
            pool.wait("clean")
    except Aborted as abort:
        causes = [line for line in str(abort).splitlines() if "FAILED ceph_assert" in line]
        require(str(abort).startswith("osd.0 ") and bool(causes), str(abort))
        print(causes[0])
    else:
        raise Failure("no OSD aborted")


def unknown_osd(plugin: Path) -> None:
    with running(plugin, SPARE + 1) as cluster:
        program = cluster.root / "ceph-osd"
        shutil.copy(str(shutil.which("ceph-osd")), program)
        code = program.read_bytes()
        program.write_bytes(code.replace(b"20continue_recovery_op", b"20named_by_some_vendor"))
        cluster.osd_program = str(program)
        cluster.restart_osds([0])

        pool = Pool(cluster, "pool", f"plugin=regrow code=clay {SHAPE}", OSDS)
        pool.wait("clean")
        pool.write("object", 16 * MIB)
        cluster.kill_osds([LOST])
        pool.wait("active")
        pool.compare()
        sent = recover(cluster, [pool], {LOST: SPARE}).network_bytes
        require(2.9 < sent < 3.2, f"three whole chunks were due, but the helpers sent {sent:.2f}")
        for osd, warnings in ((0, 1), (2, 0)):
            count = cluster.log(osd).count("saves no traffic")
            require(count == warnings, f"osd.{osd} has {count} warnings in its log")
