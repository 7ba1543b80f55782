"""Prints the guide's figures.

measure.py MIB COUNT[-LOST]...   repairs of lost servers at 1 Gbit/s, for such shards and clusters
measure.py MIB racks             one of 14 servers in 4 racks is lost: in all, and across racks
measure.py                       the memory that a repair of 3 GiB shards takes
"""

import sys
import time
from collections.abc import Callable
from typing import Any

from cluster import MIB, Cluster


def row(shard_mib: int, count: int, lost: int = 1) -> str:
    with Cluster(count, shard_mib) as cluster:
        cluster.limit_links("1gbit")

        def timed(repair: Callable[[], Any]) -> str:
            cluster.reset()
            cluster.lose(*cluster.servers[:lost])
            began = time.monotonic()
            _, sent = cluster.shards_sent(repair)
            seconds = time.monotonic() - began
            cluster.assert_whole()
            return f"{sent:.2f} in {seconds:.1f} s"

        shards = sum(len(server.shards()) for server in cluster.servers[:lost])
        stock = timed(lambda: cluster.shell("ec.rebuild -collection=c -apply"))
        together, spread = timed(lambda: cluster.repair("--no-spread")), timed(cluster.repair)
        return f"| {lost} of {count} | {shards} | {stock} | {together} | {spread} |"


def rack_rows(shard_mib: int) -> str:
    with Cluster(14, shard_mib, racks=4) as cluster:

        def counted(repair: Callable[..., Any], *arguments: str) -> str:
            cluster.reset()
            cluster.lose(cluster.servers[0])
            (_, sent), crossed = cluster.shards_across_racks(
                lambda: cluster.shards_sent(lambda: repair(*arguments))
            )
            cluster.assert_whole()
            return f"| {' '.join(arguments)} | {sent:.2f} | {crossed:.2f} |"

        rows = [counted(cluster.shell, "ec.rebuild -collection=c -apply")]
        rows += [counted(cluster.repair, "--scarce", it) for it in ["servers", "racks"]]
        return "\n".join(rows)


if __name__ == "__main__":
    for shape in sys.argv[2:]:
        mib = int(sys.argv[1])
        text = rack_rows(mib) if shape == "racks" else row(mib, *map(int, shape.split("-")))
        print(text, flush=True)
    if len(sys.argv) == 1:
        with Cluster(5, 1) as five:
            print("an agent: {} MiB; repair: {} MiB".format(*five.peak_memory(3072 * MIB)))
