"""Pools that the stock plugins wrote."""

import shutil
from collections.abc import Callable
from pathlib import Path

from cluster import RELEASE, Cluster, require, running
from pool import MIB, Pool, set_profile
from steps import FIRST_OSDS, SHAPE, compare_without, filled_pools, lose_and_recover, overwrite
from traffic import recover

# Where in_release.sh keeps the release that a cluster is upgraded from.
OLD_ROOT = Path("/var/tmp/regrow-ceph/18.2")

# Each stock profile, and ours that stores the same bytes.
TAKEOVERS = {
    "plugin=clay": "plugin=regrow code=clay",
    "plugin=isa technique=cauchy": "plugin=regrow code=rs matrix=cauchy",
    "plugin=isa technique=reed_sol_van": "plugin=regrow code=rs matrix=isal-vandermonde",
    "plugin=jerasure technique=reed_sol_van": "plugin=regrow code=rs matrix=jerasure",
}


def restart_in_turn(cluster: Cluster, pools: list[Pool], osds: list[int]) -> None:
    """Old and new OSDs serve the pools side by side until the last restart."""
    for osd in osds:
        cluster.restart_osds([osd])
        for pool in pools:
            pool.wait("clean")
            overwrite(pool)


def take_over(
    plugin: Path, stocks: list[str], switch: Callable[[Cluster, list[Pool]], None]
) -> None:
    with running(plugin, 7) as cluster:
        pools = filled_pools(cluster, [(stock, "clay" in stock) for stock in stocks])
        switch(cluster, pools)
        # A group starts with the profile as of the last map that it stored, and stores one when it
        # peers. The first OSD to restart has seen no peering yet, so it restarts again.
        # The spare may have loaded a stock library while CRUSH alone placed the new pools.
        restart_in_turn(cluster, pools, [*FIRST_OSDS, FIRST_OSDS[0], 6])
        lose_and_recover(cluster, pools, {1: 6})
        for osd in cluster.live_osds():
            # A stock library that was replaced after it was loaded shows as deleted.
            loaded = [
                row for row in cluster.process_file(osd, "maps").split("\n") if "libec_" in row
            ]
            for library in {row.split(maxsplit=5)[5] for row in loaded}:
                ours = Path(library).exists() and Path(library).read_bytes() == installed(cluster)
                require(ours or library.endswith(".so.stock"), f"osd.{osd} still uses {library}")
            require(bool(loaded), f"osd.{osd} has loaded no plugin")
        compare_without(cluster, pools, [2, 3])


def installed(cluster: Cluster) -> bytes:
    return (cluster.root / "plugins" / "libec_regrow.so").read_bytes()


def by_profile(plugin: Path) -> None:
    def switch(_cluster: Cluster, pools: list[Pool]) -> None:
        for pool, ours in zip(pools, TAKEOVERS.values(), strict=True):
            pool.take_over(f"{ours} {SHAPE}")

    take_over(plugin, list(TAKEOVERS), switch)


def by_name(plugin: Path) -> None:
    def switch(cluster: Cluster, _pools: list[Pool]) -> None:
        for name in ("clay", "isa", "jerasure"):
            library = cluster.root / "plugins" / f"libec_{name}.so"
            # A copy, so that a daemon with the old file shows it as deleted.
            shutil.copy(library, f"{library}.stock")
            library.unlink()
            library.symlink_to("libec_regrow.so")

    take_over(plugin, [*TAKEOVERS, "plugin=jerasure technique=reed_sol_van w=16"], switch)


def upgrade(plugin: Path) -> None:
    """Stock Clay on 18.2, a rolling upgrade, a takeover, a lost OSD and a deep scrub."""
    require(OLD_ROOT.is_dir(), "run `in_release.sh 18.2 true` first, for the old release")
    with running(plugin, 7, OLD_ROOT) as cluster:
        profiles = [("plugin=clay", False), ("plugin=clay stripe_unit=256K", True)]
        pools = filled_pools(cluster, profiles)
        require(releases(cluster) == {18}, "the cluster does not run 18.2")
        cluster.old_root = None
        cluster.restart_monitor()
        restart_in_turn(cluster, pools, cluster.live_osds())
        cluster.command("osd require-osd-release", release="tentacle")
        require(releases(cluster) == {RELEASE}, "the cluster is not upgraded")

        for pool, (stock, _) in zip(pools, profiles, strict=True):
            ours = f"plugin=regrow code=clay {SHAPE} repair=sub-chunks"
            pool.take_over(stock.replace("plugin=clay", ours))
        restart_in_turn(cluster, pools, [*FIRST_OSDS, FIRST_OSDS[0], 6])
        cluster.kill_osds([1])
        for pool in pools:
            pool.wait("active")
            pool.compare()
        # Four helpers send half a chunk each, where stock Clay has three send a whole one.
        for pool in pools:
            for index in range(4):
                pool.write(f"whole{index}", 4 * MIB)
        sent = recover(cluster, pools, {1: 6}).network_bytes
        require(1.9 < sent < 2.3, f"the helpers sent {sent:.2f} bytes for each one repaired")
        for pool in pools:
            require(pool.scrub() == 0, f"a deep scrub finds errors in {pool.name}")
        compare_without(cluster, pools, [2, 3])


def releases(cluster: Cluster) -> set[int]:
    versions = cluster.command("versions")["overall"]
    return {int(version.split()[2].split(".")[0]) for version in versions}


def back_to_stock(plugin: Path) -> None:
    """New pools, as the plugin lays them out, are read and repaired by the stock plugins."""
    with running(plugin, 8) as cluster:
        stocks = {"clay": "plugin=clay", "rs": "plugin=isa technique=cauchy"}
        pools = [
            Pool(cluster, code, f"plugin=regrow code={code} k=4 m=3", list(range(7)))
            for code in stocks
        ]
        for pool in pools:
            pool.wait("clean")
            pool.write("object", 3 * MIB + 1)
            pool.take_over(f"{stocks[pool.name]} k=4 m=3")
        for _ in range(2):
            cluster.restart_osds(cluster.live_osds())
            for pool in pools:
                pool.wait("clean")
        for osd in cluster.live_osds():
            require("libec_regrow" not in cluster.process_file(osd, "maps"), f"osd.{osd} uses ours")
        lose_and_recover(cluster, pools, {1: 7})
        compare_without(cluster, pools, [0, 2, 3])


def package_upgrade(plugin: Path) -> None:
    """The plugin's file is replaced by another version's under OSDs that have not used it yet."""
    with running(plugin, 4) as cluster:
        cluster.preloaded = "regrow"
        cluster.restart_osds(cluster.live_osds())
        # The monitor has it from here on.
        set_profile(cluster, "first", "plugin=regrow code=clay k=2 m=2")
        other = cluster.root / "other.so"
        code, version = plugin.read_bytes(), f"{RELEASE}.2.".encode()
        require(version in code, "the plugin does not hold its version")
        other.write_bytes(code.replace(version, f"{RELEASE}.3.".encode()))
        cluster.install("regrow", other)
        pool = Pool(cluster, "pool", "plugin=regrow code=clay k=2 m=2", cluster.live_osds())
        pool.wait("clean")
        pool.write("object", MIB)
        pool.compare()
