"""What a user of the plugin relies on, each in a cluster of its own."""

from collections.abc import Callable
from pathlib import Path

from cluster import Aborted, Cluster, Failure, Refused, require, running
from pool import KIB, MIB, Pool, set_profile

SHAPE = "k=4 m=2"
FIRST_OSDS = list(range(6))
OBJECT_SIZES = (0, 1, 4095, 16 * KIB, 100_001, MIB + 1, 10 * MIB)

# Each stock profile, and ours that stores the same bytes.
TAKEOVERS = {
    "plugin=clay": "plugin=regrow code=clay",
    "plugin=isa technique=cauchy": "plugin=regrow code=rs matrix=cauchy",
    "plugin=isa technique=reed_sol_van": "plugin=regrow code=rs matrix=isal-vandermonde",
    "plugin=jerasure technique=reed_sol_van": "plugin=regrow code=rs matrix=jerasure",
}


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


def check_refusals(cluster: Cluster) -> None:
    for profile, cause in (
        ("code=nonesuch k=4 m=2", "nonesuch"),
        ("code=long k=10 m=4 sub_chunks=63", "sub_chunks"),
        ("code=long k=4 m=2 repair=sometimes", "whole-chunks"),
        ("code=long k=4 m=2 alignment=much", "alignment"),
    ):
        try:
            set_profile(cluster, "bad", f"plugin=regrow {profile}")
        except Refused as refusal:
            require(cause in str(refusal), f"the refusal of {profile} omits {cause}: {refusal}")
        else:
            raise Failure(f"the monitor accepted {profile}")


def check_rules(cluster: Cluster) -> None:
    cluster.command("osd crush set-device-class", ids=["0", "1"], **{"class": "fast"})
    cluster.command("osd crush add-bucket", name="annex", type="root")
    for number, keys in enumerate(
        ("", "crush-root=annex", "crush-failure-domain=rack", "crush-device-class=fast")
    ):
        rules = []
        for index, plugin in enumerate(("plugin=isa", "plugin=regrow code=long")):
            name = f"rule{number}-{index}"
            set_profile(cluster, name, f"{plugin} k=10 m=4 {keys}")
            cluster.command("osd crush rule create-erasure", name=name, profile=name)
            rule = cluster.command("osd crush rule dump", name=name)
            rules.append([rule[key] for key in ("type", "min_size", "max_size", "steps")])
        require(rules[0] == rules[1], f"the rules for '{keys}' differ: {rules}")


def recovery(plugin: Path) -> None:
    with running(plugin, 10) as cluster:
        check_refusals(cluster)
        check_rules(cluster)
        pools = filled_pools(
            cluster,
            [
                ("plugin=regrow code=long sub_chunks=4", False),
                ("plugin=regrow code=long sub_chunks=4", True),
                ("plugin=regrow code=clay alignment=4096", True),
                ("plugin=regrow code=less", True),
                ("plugin=regrow code=diagonal", False),
                ("plugin=regrow code=rs", True),
            ],
        )
        # A data shard, a parity shard, then two at once, of which one is the primary's.
        for spares in ({1: 6}, {5: 7}, {0: 8, 2: 9}):
            lose_and_recover(cluster, pools, spares)
        compare_without(cluster, pools, [3, 4])


def take_over(plugin: Path, switch: Callable[[Cluster, list[Pool]], None]) -> None:
    with running(plugin, 7) as cluster:
        pools = filled_pools(cluster, [(stock, "clay" in stock) for stock in TAKEOVERS])
        switch(cluster, pools)
        # A group starts with the profile as of the last map that it stored, and stores one when it
        # peers. The first OSD to restart has seen no peering yet, so it restarts again.
        for osd in [*FIRST_OSDS, FIRST_OSDS[0]]:
            cluster.kill_osds([osd])
            cluster.start_osds([osd])
            # Ours and the stock plugin serve the pool side by side until the last restart.
            for pool in pools:
                pool.wait("clean")
                overwrite(pool)
        # The spare may have loaded a stock library while CRUSH alone placed the new pools.
        cluster.kill_osds([6])
        cluster.start_osds([6])
        lose_and_recover(cluster, pools, {1: 6})
        for osd in cluster.live_osds():
            # A stock library that was replaced after it was loaded shows as deleted.
            loaded = [
                row for row in cluster.process_file(osd, "maps").split("\n") if "libec_" in row
            ]
            for library in {row.split(maxsplit=5)[5] for row in loaded}:
                ours = Path(library).exists() and Path(library).read_bytes() == installed(cluster)
                require(ours, f"osd.{osd} still uses {library}")
            require(bool(loaded), f"osd.{osd} has loaded no plugin")
        compare_without(cluster, pools, [2, 3])


def installed(cluster: Cluster) -> bytes:
    return (cluster.root / "plugins" / "libec_regrow.so").read_bytes()


def takeover_by_profile(plugin: Path) -> None:
    def switch(cluster: Cluster, pools: list[Pool]) -> None:
        for pool, ours in zip(pools, TAKEOVERS.values(), strict=True):
            set_profile(cluster, pool.name, f"{ours} {SHAPE} crush-failure-domain=osd", force=True)

    take_over(plugin, switch)


def takeover_by_name(plugin: Path) -> None:
    def switch(cluster: Cluster, _pools: list[Pool]) -> None:
        for name in ("clay", "isa", "jerasure"):
            cluster.install(name, cluster.root / "plugins" / "libec_regrow.so")

    take_over(plugin, switch)


def recover_past_read_error(cluster: Cluster, profile: str) -> Pool:
    pool = Pool(cluster, "pool", f"{profile} {SHAPE}", FIRST_OSDS)
    pool.wait("clean")
    pool.write("object", MIB)
    cluster.kill_osds([1])
    pool.wait("active")
    cluster.ask_osd(2, "injectdataerr", pool=pool.name, objname="object", shardid=2)
    pool.replace({1: 6})
    return pool


def read_error(plugin: Path) -> None:
    with running(plugin, 7) as cluster:
        pool = recover_past_read_error(cluster, "plugin=regrow code=long repair=whole-chunks")
        pool.wait("clean")
        log = cluster.root / "osd.2.log"
        cluster.wait("the helper's read to fail", lambda: "Error -5 reading" in log.read_text())
        compare_without(cluster, [pool], [2, 3])


def read_error_aborts(plugin: Path) -> None:
    """Shows the fault in Ceph that repair=whole-chunks avoids. Fails on a release without it."""
    for profile in ("plugin=clay", "plugin=regrow code=long"):
        try:
            with running(plugin, 7) as cluster:
                recover_past_read_error(cluster, profile)
                cluster.wait("the primary to abort", lambda: False)
        except Aborted as abort:
            causes = [line for line in str(abort).splitlines() if "FAILED ceph_assert" in line]
            require(str(abort).startswith("osd.0 ") and bool(causes), str(abort))
            print(f"{profile}: {causes[0]}")
