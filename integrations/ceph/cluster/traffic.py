"""What recovery costs at k=10, m=4, from the counters of the OSDs and the kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cluster import Cluster, require, running
from pool import MIB, Pool

K, M = 10, 4
PRIMARY, VICTIM, SPARE = 0, K + M - 1, K + M
# A whole number of stripes at each chunk size, so that no padding is repaired.
OBJECT_BYTES = K * MIB

CLAY = "plugin=regrow code=clay"
LONG = "plugin=regrow code=long sub_chunks=64"


@dataclass(frozen=True)
class Cost:
    network_bytes: float
    disk_bytes: float
    reads: float


def counters(cluster: Cluster) -> Cost:
    """The primary's sends are left out: they are the rebuilt shard, whatever the plugin."""
    network_bytes = disk_bytes = reads = 0
    for osd in cluster.live_osds():
        if osd == SPARE:
            continue
        perf = cluster.ask_osd(osd, "perf dump")
        if osd != PRIMARY:
            network_bytes += sum(group.get("msgr_send_bytes", 0) for group in perf.values())
        reads += perf["bluestore"]["read_lat"]["avgcount"]
        io = dict(line.split(": ") for line in cluster.process_file(osd, "io").splitlines())
        disk_bytes += int(io["read_bytes"])
    return Cost(network_bytes, disk_bytes, reads)


def recover(cluster: Cluster, pools: list[Pool]) -> Cost:
    """Bytes are per repaired byte, and reads per repaired MiB."""
    cluster.command("osd set", key="norecover")
    for pool in pools:
        pool.replace({VICTIM: SPARE})
    for pool in pools:
        pool.wait("active")
    for osd in cluster.live_osds():
        cluster.ask_osd(osd, "cache drop")
    before = counters(cluster)
    cluster.command("osd unset", key="norecover")
    for pool in pools:
        pool.wait("clean")
    after = counters(cluster)
    for pool in pools:
        pool.compare()

    repaired = sum(len(pool.objects) for pool in pools) * OBJECT_BYTES / K
    return Cost(
        (after.network_bytes - before.network_bytes) / repaired,
        (after.disk_bytes - before.disk_bytes) / repaired,
        (after.reads - before.reads) / repaired * MIB,
    )


def costs(
    plugin: Path, profiles: list[str], shards: Sequence[int], object_count: int
) -> Iterator[Cost]:
    """Prints and yields each profile's mean cost over the loss of each of `shards`.

    A profile gets one pool for each, with that shard on the victim, so one death serves them all.
    """
    with running(plugin, SPARE + 1) as cluster:
        cluster.command("osd primary-affinity", id=SPARE, weight=0.0)
        groups: list[list[Pool]] = []
        for number, profile in enumerate(profiles):
            pools = []
            for shard in shards:
                osds = [*range(shard), VICTIM, *range(shard, VICTIM)]
                pools.append(Pool(cluster, f"p{number}-{shard}", f"{profile} k={K} m={M}", osds))
            for pool in pools:
                pool.wait("clean")
                for index in range(object_count):
                    pool.write(f"object{index}", OBJECT_BYTES)
            groups.append(pools)

        cluster.kill_osds([VICTIM])
        for pools in groups:
            for pool in pools:
                pool.wait("active")
        print("| profile | network | disk | reads per MiB |\n|---|--:|--:|--:|")
        for profile, pools in zip(profiles, groups, strict=True):
            cost = recover(cluster, pools)
            figures = f"{cost.network_bytes:.2f} | {cost.disk_bytes:.2f} | {cost.reads:.0f}"
            print(f"| `{profile}` | {figures} |")
            yield cost


def check(plugin: Path) -> None:
    profiles = [f"{code} stripe_unit=1M" for code in (CLAY, LONG)]
    for cost in list(costs(plugin, profiles, shards=[1, 11], object_count=4)):
        # No code can do with less, so a lower figure means that a counter is not counting.
        require(2.9 <= cost.network_bytes <= 3.5, f"network bytes are out of range: {cost}")
        require(3.2 <= cost.disk_bytes <= 3.5, f"disk bytes are out of range: {cost}")


def measure(plugin: Path) -> None:
    codes = ("plugin=isa", "plugin=clay", CLAY, LONG)
    profiles = [f"{code} stripe_unit={chunk}" for chunk in ("1M", "256K") for code in codes]
    list(costs(plugin, profiles, shards=range(K + M), object_count=1))
