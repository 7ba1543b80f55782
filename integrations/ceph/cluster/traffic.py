"""What recovery costs, from the counters of the OSDs and the kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cluster import IS_PATCHED, SAVING, Cluster, require, running
from pool import KIB, MIB, Pool

K, M = 10, 4
PRIMARY, AWAY, VICTIM, SPARE = 0, 5, K + M - 1, K + M


@dataclass(frozen=True)
class Cost:
    network_bytes: float
    disk_bytes: float
    reads: float


@dataclass(frozen=True)
class Case:
    profile: str
    # None leaves it to the plugin.
    chunk_kib: int | None = 1024
    # The stock profile that writes the pool, if it is then taken over.
    written_by: str | None = None
    second_osd_down: bool = False


PLUGIN = f"plugin=regrow {SAVING}".strip()
CLAY = f"{PLUGIN} code=clay"
RADICES = f"{PLUGIN} code=long variant=transfer radices=4x4x3x3"
FLEX = f"{PLUGIN} code=flex d=12 variant=transfer sub_chunks=243"
LONG = f"{PLUGIN} code=long sub_chunks=64"
DEFAULT = Case("plugin=regrow code=clay", None)


def counters(cluster: Cluster, spares: set[int]) -> Cost:
    """The primary's sends are left out: they are the rebuilt shard, whatever the plugin."""
    network_bytes = disk_bytes = reads = 0
    for osd in set(cluster.live_osds()) - spares:
        perf = cluster.ask_osd(osd, "perf dump")
        if osd != PRIMARY:
            network_bytes += sum(group.get("msgr_send_bytes", 0) for group in perf.values())
        reads += perf["bluestore"]["read_lat"]["avgcount"]
        io = dict(line.split(": ") for line in cluster.process_file(osd, "io").splitlines())
        disk_bytes += int(io["read_bytes"])
    return Cost(network_bytes, disk_bytes, reads)


def warm_up(cluster: Cluster, primary: int, idle: int) -> None:
    """An unpatched OSD gets sub-chunks only once the plugin has watched it rebuild a lost shard."""
    name = f"warm-up-{cluster.daemons[f'osd.{primary}'].pid}"
    if IS_PATCHED or name in cluster.client.list_pools():
        return
    spare, *others = (osd for osd in cluster.live_osds() if osd not in (primary, idle))
    pool = Pool(cluster, name, f"{CLAY} k=2 m=2", [primary, idle, *others[:2]])
    pool.wait("clean")
    pool.write("object", 1)
    cluster.kill_osds([idle])
    pool.replace({idle: spare})
    pool.wait("clean")
    cluster.start_osds([idle])


def recover(cluster: Cluster, pools: list[Pool], spares: dict[int, int]) -> Cost:
    """Bytes are per repaired byte, and reads per repaired MiB. Padding counts as repaired."""
    warm_up(cluster, PRIMARY, next(iter(spares.values())))
    cluster.command("osd set", key="norecover")
    for pool in pools:
        pool.replace(spares)
    for pool in pools:
        pool.wait("active")
    for osd in cluster.live_osds():
        cluster.ask_osd(osd, "cache drop")
    before = counters(cluster, set(spares.values()))
    cluster.command("osd unset", key="norecover")
    for pool in pools:
        pool.wait_for_recovery()
    after = counters(cluster, set(spares.values()))
    for pool in pools:
        pool.compare()

    repaired = sum(pool.shard_bytes() for pool in pools) * len(spares)
    return Cost(
        (after.network_bytes - before.network_bytes) / repaired,
        (after.disk_bytes - before.disk_bytes) / repaired,
        (after.reads - before.reads) / repaired * MIB,
    )


def costs(plugin: Path, cases: list[Case]) -> Iterator[tuple[Case, Cost]]:
    """Prints and yields each case's mean cost over the loss of each shard, at k=10, m=4.

    A case gets one pool for each, with that shard on the victim, so one death serves them all.
    """
    with running(plugin, SPARE + 1) as cluster:
        cluster.command("osd primary-affinity", id=cluster.ids[SPARE], weight=0.0)
        groups: dict[Case, list[Pool]] = {}
        for number, case in enumerate(cases):
            shape = f"k={K} m={M}"
            shape += f" stripe_unit={case.chunk_kib * KIB}" if case.chunk_kib else ""
            profile = f"{case.written_by or case.profile} {shape}"
            groups[case] = [
                Pool(cluster, f"p{number}-{i}", profile, [*range(i), VICTIM, *range(i, VICTIM)])
                for i in range(K + M)
            ]
            for pool in groups[case]:
                pool.wait("clean")
                # Whole stripes, of about 10 MiB together.
                chunk = pool.chunk_bytes()
                pool.write("object", K * chunk * round(MIB / chunk))
                if case.written_by:
                    pool.take_over(f"{case.profile} {shape}")

        def wait_for_all() -> None:
            for pools in groups.values():
                for pool in pools:
                    pool.wait("active")

        cluster.kill_osds([VICTIM])
        wait_for_all()
        if any(case.written_by for case in cases):
            # Only the primary's plugin decides what is read.
            cluster.restart_osds([PRIMARY])
            wait_for_all()
        print("| profile | chunk | network | disk | reads per MiB |\n|---|--:|--:|--:|--:|")
        for case in sorted(cases, key=lambda case: case.second_osd_down):
            if case.second_osd_down and AWAY in cluster.live_osds():
                cluster.kill_osds([AWAY])
                wait_for_all()
            cost = recover(cluster, groups[case], {VICTIM: SPARE})
            label = f"`{case.profile}`" + ", taken over" * bool(case.written_by)
            label += ", a second OSD down" * case.second_osd_down
            figures = f"{cost.network_bytes:.2f} | {cost.disk_bytes:.2f} | {cost.reads:.0f}"
            chunk_kib = groups[case][0].chunk_bytes() // KIB
            print(f"| {label} | {chunk_kib} KiB | {figures} |", flush=True)
            yield case, cost


def check(plugin: Path) -> None:
    # No code can do with less than the first bound, so below it a counter is not counting.
    bounds = {
        DEFAULT: (2.9, 3.1) if IS_PATCHED else (8.9, 9.2),
        Case(CLAY, written_by="plugin=clay"): (2.9, 3.1),
        Case(RADICES, 1152): (2.9, 3.5),
        Case(CLAY, second_osd_down=True): (3.6, 6),
    }
    for case, cost in list(costs(plugin, list(bounds))):
        least, most = bounds[case]
        require(least <= cost.network_bytes <= most, f"{case}: network bytes are {cost}")
        require(least <= cost.disk_bytes <= most * 1.1, f"{case}: disk bytes are {cost}")


def measure(plugin: Path) -> None:
    chunks = {"plugin=isa": 1024, "plugin=clay": 1024, CLAY: None, RADICES: 1152, FLEX: 972}
    batches = [
        [Case(profile, kib, second_osd_down=down) for profile, kib in chunks.items()]
        for down in (False, True)
    ]
    batches += [[Case(LONG, 256), Case(LONG, 256, second_osd_down=True)]]
    for cases in batches:
        list(costs(plugin, cases))
