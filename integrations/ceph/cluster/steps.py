"""Steps that several jobs share, on pools with k=4 and m=2."""

from cluster import Cluster
from pool import KIB, MIB, Pool

SHAPE = "k=4 m=2"
FIRST_OSDS = list(range(6))
OBJECT_SIZES = (0, 1, 4095, 16 * KIB, 100_001, MIB + 1, 10 * MIB)


def filled_pools(cluster: Cluster, profiles: list[tuple[str, bool]]) -> list[Pool]:
    """Each profile comes with whether its pool allows partial overwrites."""
    pools = [
        Pool(cluster, f"pool{number}", f"{profile} {SHAPE}", FIRST_OSDS, overwrites)
        for number, (profile, overwrites) in enumerate(profiles)
    ]
    for pool in pools:
        pool.wait("clean")
        for size in OBJECT_SIZES:
            pool.write(f"size{size}", size)
        pool.write("changing", 300_000)
    return pools


def overwrite(pool: Pool) -> None:
    pool.write("changing", pool.random.randrange(1, 2 * MIB))
    if pool.overwrites:
        pool.patch("changing", pool.random.randrange(3 * MIB), 5000)
        pool.patch(f"size{10 * MIB}", pool.random.randrange(9 * MIB), 70_001)


def lose_and_recover(cluster: Cluster, pools: list[Pool], spares: dict[int, int]) -> None:
    cluster.kill_osds(list(spares))
    for pool in pools:
        pool.wait("active")
        pool.compare()
        overwrite(pool)
    for pool in pools:
        pool.replace(spares)
    for pool in pools:
        pool.wait("clean")
        pool.compare()


def compare_without(cluster: Cluster, pools: list[Pool], osds: list[int]) -> None:
    """With m OSDs gone, a read needs every other shard, so no rebuilt one escapes comparison."""
    cluster.kill_osds(osds)
    for pool in pools:
        pool.wait("active")
        pool.compare()
