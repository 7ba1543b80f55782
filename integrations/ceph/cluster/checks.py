"""Profiles, rules and recovery, as every release has them."""

from pathlib import Path

from cluster import RELEASE, Cluster, Failure, Refused, require, running
from pool import KIB, MIB, Pool, set_profile
from steps import compare_without, filled_pools, lose_and_recover


def check_refusals(cluster: Cluster) -> None:
    for profile, cause in (
        ("code=nonesuch k=4 m=2", "nonesuch"),
        ("code=long k=10 m=4 sub_chunks=63", "sub_chunks"),
        ("code=long k=4 m=2 repair=sometimes", "whole-chunks"),
        ("code=long k=4 m=2 alignment=much", "alignment"),
        ("code=long k=4 m=2 Alignment=8", "must be written alignment"),
        ("code=clay k=4 m=2 stripe_unit=0", "stripe_unit=0"),
        ("code=clay k=4 m=2 stripe_unit=4G", "stripe_unit=4G"),
        ("k=4 m=2", "code=clay"),
        ("technique=reed_sol_van k=4 m=2", "ceph-profile"),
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
    cases = ["", "crush-root=annex", "crush-failure-domain=rack", "crush-device-class=fast"]
    if RELEASE >= 19:
        cluster.command("osd set-require-min-compat-client", version="squid")
        cases += ["crush-num-failure-domains=5"]
        cases += ["crush-num-failure-domains=5 crush-osds-per-failure-domain=3"]
    for number, keys in enumerate(cases):
        rules = []
        for index, plugin in enumerate(("plugin=isa", "plugin=regrow code=long")):
            name = f"rule{number}-{index}"
            set_profile(cluster, name, f"{plugin} k=10 m=4 {keys}")
            cluster.command("osd crush rule create-erasure", name=name, profile=name)
            rule = cluster.command("osd crush rule dump", name=name)
            rules.append([rule.get(key) for key in ("type", "min_size", "max_size", "steps")])
        require(rules[0] == rules[1], f"the rules for '{keys}' differ: {rules}")


def check_stored_profiles(cluster: Cluster) -> None:
    """Ceph reads some keys from the stored profile itself."""
    cases: dict[str, dict[str, str | None]] = {
        "code=clay K=4 M=2": {"k": "4", "m": "2", "K": None},
        "code=clay k=\u200b4 m=2": {"k": "4"},
        "code=rs k=4 m=2 Crush_Failure_Domain=rack": {"crush-failure-domain": "rack"},
        "code=clay k=10 m=4 stripe_unit=4K": {"stripe_unit": "16384"},
        "code=rs k=4 m=2 Stripe-Unit=64K": {"stripe_unit": "64K"},
    }
    for number, (typed, expected) in enumerate(cases.items()):
        # Tools set a profile again and again.
        for _ in range(2):
            set_profile(cluster, f"typed{number}", f"plugin=regrow {typed}")
        stored = cluster.command("osd erasure-code-profile get", name=f"typed{number}")
        require({key: stored.get(key) for key in expected} == expected, f"{typed} is {stored}")


def check_new_pools(cluster: Cluster) -> None:
    for number, (profile, chunk_bytes) in enumerate(
        (
            ("code=clay K=4 M=\u200b3", 27 * 4 * KIB),
            # As Rook writes it.
            ("technique=clay k=4 m=2", 8 * 4 * KIB),
            ("code=clay k=4 m=3 stripe_unit=1M", 10 * 27 * 4 * KIB),
            ("code=clay k=4 m=3 alignment=32", 27 * 192),
            ("code=clay k=4 m=2 stripe_unit=4K", 4 * KIB),
            ("code=rs k=4 m=2", 4 * KIB),
        )
    ):
        osds = list(range(7 if "3" in profile else 6))
        pool = Pool(cluster, f"new{number}", f"plugin=regrow {profile}", osds)
        require(pool.chunk_bytes() == chunk_bytes, f"{profile} has chunks of {pool.chunk_bytes()}")
        pool.wait("clean")
        pool.write("object", MIB)
        pool.compare()
    cluster.command("df")


def recovery(plugin: Path) -> None:
    with running(plugin, 10) as cluster:
        check_refusals(cluster)
        check_rules(cluster)
        check_stored_profiles(cluster)
        check_new_pools(cluster)
        pools = filled_pools(
            cluster,
            [
                ("plugin=regrow code=long sub_chunks=4", False),
                ("plugin=regrow code=long sub_chunks=4 repair=sub-chunks", True),
                ("plugin=regrow code=clay repair=sub-chunks", True),
                ("plugin=regrow code=less", True),
                ("plugin=regrow code=long variant=transfer", False),
                ("plugin=regrow code=rs", True),
            ],
        )
        # A data shard, a parity shard, then two at once, of which one is the primary's.
        for spares in ({1: 6}, {5: 7}, {0: 8, 2: 9}):
            lose_and_recover(cluster, pools, spares)
        compare_without(cluster, pools, [3, 4])
