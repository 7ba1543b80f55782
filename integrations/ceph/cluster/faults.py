"""Helpers that fail during a recovery, and the cases that must be left to whole chunks."""

import random
import re
from pathlib import Path

from cluster import IS_PATCHED, OSD_PROGRAM, Cluster, require, running
from pool import KIB, MIB, Pool
from steps import compare_without
from traffic import recover, warm_up

# Ceph deals with peers in the order of their ids, so the spares have some above and some below.
LOST, SPARE, DRAINED, SECOND_SPARE = 1, 3, 4, 6
OSDS = [0, LOST, 2, DRAINED, 5, 7, 8]
SHAPE = "k=4 m=3"
# For each object, the shards that fail to read it, counted among those that are left.
FAILURES = {"sound": [], "helper": [1], "primary": [0], "parity": [5], "two": [2, 4]}
CLAY = "plugin=regrow code=clay"
PROFILES = [
    CLAY,
    "plugin=regrow code=long variant=transfer radices=3x2x2",
    "plugin=regrow code=flex variant=transfer d=5",
]


def placed(lost_shard: int) -> list[int]:
    osds = random.sample([osd for osd in OSDS if osd != LOST], len(OSDS) - 1)
    return [*osds[:lost_shard], LOST, *osds[lost_shard:]]


def failing_pool(cluster: Cluster, name: str, profile: str, osds: list[int]) -> Pool:
    pool = Pool(cluster, name, profile, osds)
    pool.wait("clean")
    for object_name in FAILURES:
        # More than one round of recovery for the first.
        pool.write(object_name, 9 * MIB if object_name == "helper" else MIB)
    return pool


def spoil(pool: Pool, object_name: str, osd: int) -> None:
    shard = pool.osds.index(osd)
    pool.cluster.ask_osd(osd, "injectdataerr", pool=pool.name, objname=object_name, shardid=shard)


def was_logged(pool: Pool, event: str) -> bool:
    pattern = rf"pg\[{pool.group}s\d+\(.* {event}"
    return any(re.search(pattern, pool.cluster.log(osd)) for osd in pool.cluster.live_osds())


def shorten_logs(cluster: Cluster) -> None:
    """A new OSD is backfilled if the group's log no longer reaches back to its start."""
    for key in ("osd_min_pg_log_entries", "osd_max_pg_log_entries", "osd_pg_log_trim_min"):
        cluster.configure_osds(key, 1)


def read_error(plugin: Path) -> None:
    with running(plugin, 9, shuffled=False) as cluster:
        pools = [
            failing_pool(cluster, f"log{i}", f"{profile} {SHAPE}", placed(i))
            for i, profile in enumerate(PROFILES)
        ]
        # On an unpatched OSD this survives errors unless it is backfilled.
        insisting = failing_pool(cluster, "insisting", f"{CLAY} {SHAPE} repair=sub-chunks", OSDS)
        shorten_logs(cluster)
        backfilled = [
            failing_pool(cluster, f"fill{i}", f"{profile} {SHAPE}", placed(i))
            for i, profile in enumerate(PROFILES * 2)
        ]
        # Here the only helper that fails comes after the spare.
        backfilled += [failing_pool(cluster, "narrow", f"{CLAY} k=4 m=2", [0, 1, 5, 2, 4, 7])]
        pools += [insisting, *backfilled]

        cluster.kill_osds([LOST])
        warm_up(cluster, OSDS[0], SPARE)
        cluster.command("osd set", key="nobackfill")
        for pool in pools:
            pool.wait("active")
            left = [osd for osd in pool.osds if osd != LOST]
            failures = {"helper": [1]} if pool.name == "narrow" else FAILURES
            for object_name, shards in failures.items():
                for shard in shards:
                    spoil(pool, object_name, left[shard])
            pool.replace({LOST: SPARE})
        for pool in backfilled:
            pool.wait("remapped")
        cluster.command("osd unset", key="nobackfill")
        for pool in pools:
            pool.wait("clean")
        for osd in set(OSDS) - {LOST}:
            require("Error -5 reading" in cluster.log(osd), f"no read failed on osd.{osd}")
        for pool in pools:
            restarted = was_logged(pool, "on_failed_pull ")
            is_due = pool is insisting and not IS_PATCHED
            require(restarted == is_due, f"{pool.name}: a restart is {restarted}")
        retried = "lacks sub-chunks, reading whole chunks" in cluster.log(OSDS[0])
        require(retried == IS_PATCHED, f"a retry by the OSD is {retried}")

        # Draining: the shard that is wanted is still there, but cannot be read.
        for pool in pools:
            spoil(pool, "sound", DRAINED)
            pool.replace({DRAINED: SECOND_SPARE})
        for pool in pools:
            pool.wait("clean")

        # A restart ends the injected errors. Then each shard is among k that are read.
        cluster.restart_osds(cluster.live_osds())
        for away in ([0, 2, 8], [5, 7, 8], [0, SPARE]):
            for pool in pools:
                pool.wait("clean")
            compare_without(cluster, pools, away)
            cluster.start_osds(away)


def silent_damage(plugin: Path) -> None:
    """A helper's bytes are wrong, and BlueStore's own checksums agree with them."""
    # Unpatched, Ceph checks no object that takes more than one round, whatever the plugin.
    sizes = {"short": MIB, "long": 20 * MIB} if IS_PATCHED else {"short": MIB}
    with running(plugin, 9) as cluster:
        damaged = 2
        pools = []
        for lost_shard in (0, 1, 5):
            if lost_shard == 5:
                shorten_logs(cluster)
            # Among the first k, so that whole chunks meet the damage too.
            osds = [0, damaged, 4, 5, 7]
            osds.insert(lost_shard, LOST)
            pools.append(Pool(cluster, f"lost{lost_shard}", f"{CLAY} k=4 m=2", osds))
            pools[-1].wait("clean")
            for name, size in {"sound": MIB, **sizes}.items():
                pools[-1].write(name, size)

        # An object that was overwritten has no checksum, so it must be left to the shards that the
        # stock plugins would read. Those do not include the last.
        changed = Pool(cluster, "changed", f"{CLAY} k=4 m=2", [0, LOST, 4, 5, 7, damaged], True)
        changed.wait("clean")
        changed.write("short", MIB)
        changed.patch("short", 100, 10)
        checked_count = len(pools) * len(sizes)
        pools.append(changed)

        cluster.kill_osds([damaged])
        shard = cluster.root / "shard"
        for pool in pools:
            for name in sizes.keys() & pool.objects:
                group = f"--pgid={pool.group}s{pool.osds.index(damaged)}"
                listed = cluster.edit_store(damaged, group, "--op=list", name).splitlines()
                place = (group, next(it for it in listed if "generation" not in it))
                cluster.edit_store(damaged, *place, "get-bytes", str(shard))
                shard.write_bytes(bytes(32 * KIB) + shard.read_bytes()[32 * KIB :])
                cluster.edit_store(damaged, *place, "set-bytes", str(shard))
                shard.unlink()
        cluster.start_osds([damaged])
        cluster.kill_osds([LOST])
        for pool in pools:
            pool.wait("active")
            pool.replace({LOST: SPARE})
        for pool in pools:
            pool.wait("clean")
        found = cluster.log(damaged).count("Bad hash for")
        require(found >= checked_count, f"the damage was found {found} times")
        retried = "was rebuilt with a bad hash" in cluster.log(0)
        require(retried == IS_PATCHED, f"a retry by the OSD is {retried}")
        compare_without(cluster, pools, [damaged, 4])


def whole_chunks(plugin: Path) -> None:
    """Each case gets whole chunks, and its primary says why, once."""
    # The profile, the function that the OSD seems to lack, and a word of the reason.
    cases = [(f"{CLAY} stripe_unit=4K", b"", "shorter than a disk block")]
    if not IS_PATCHED:
        insisting = f"{CLAY} repair=sub-chunks"
        cases += [
            (CLAY, b"", "lacks the patch"),
            (insisting, b"continue_recovery_op", "call stack"),
            (insisting, b"handle_recovery_read_complete", "call stack"),
        ]
    with running(plugin, 7) as cluster:
        lost, spare = 1, 6
        for number, (profile, function, reason) in enumerate(cases):
            cluster.osd_program = cluster.root / f"ceph-osd-{number}"
            cluster.osd_program.write_bytes(
                OSD_PROGRAM.read_bytes().replace(function, function.upper())
                if function
                else OSD_PROGRAM.read_bytes()
            )
            cluster.osd_program.chmod(0o755)
            start = len(cluster.log(0))
            cluster.restart_osds([0])
            pool = Pool(cluster, f"pool{number}", f"{profile} k=4 m=2", [0, lost, 2, 3, 4, 5])
            pool.wait("clean")
            pool.write("object", 16 * MIB)
            cluster.kill_osds([lost])
            pool.wait("active")
            pool.compare()
            sent = recover(cluster, [pool], {lost: spare}).network_bytes
            require(2.9 < sent < 3.2, f"{profile}: three whole chunks were due, not {sent:.2f}")
            count = cluster.log(0)[start:].count(reason)
            require(count == 1, f"{profile}: the log has '{reason}' {count} times")
            cluster.osd_program = OSD_PROGRAM
            cluster.start_osds([lost])
            lost, spare = spare, lost
        require("saves no traffic" not in cluster.log(2), "a helper has a warning in its log")
