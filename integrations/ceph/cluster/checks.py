"""Profiles, rules and recovery, as every release has them."""

from pathlib import Path

from cluster import RELEASE, Cluster, Failure, Refused, require, running
from pool import set_profile
from steps import compare_without, filled_pools, lose_and_recover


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
                ("plugin=regrow code=long variant=transfer", False),
                ("plugin=regrow code=rs", True),
            ],
        )
        # A data shard, a parity shard, then two at once, of which one is the primary's.
        for spares in ({1: 6}, {5: 7}, {0: 8, 2: 9}):
            lose_and_recover(cluster, pools, spares)
        compare_without(cluster, pools, [3, 4])
