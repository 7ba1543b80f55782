"""Prints the guide's figures.

measure.py MIB COUNT...   a lost server's repair at 1 Gbit/s, for such shards and clusters
measure.py                the memory that a repair of 3 GiB shards takes
"""

import sys
import time
from collections.abc import Callable
from typing import Any

from cluster import MIB, Cluster


def timed(cluster: Cluster, repair: Callable[[], Any]) -> tuple[Any, str]:
    cluster.lose(cluster.servers[0])
    began = time.monotonic()
    result, sent = cluster.shards_sent(repair)
    seconds = time.monotonic() - began
    cluster.assert_whole()
    return result, f"{sent:.2f} in {seconds:.1f} s"


def row(count: int, shard_mib: int) -> str:
    with Cluster(count, shard_mib) as cluster:
        cluster.limit_links("1gbit")
        done, ours = timed(cluster, cluster.repair)
        cluster.reset()
        _, stock = timed(cluster, lambda: cluster.shell("ec.rebuild -collection=c -apply"))
        plain = done["plain_decoding_bytes"] / cluster.shard_bytes
        return f"| {count} | {len(done['lost'])} | {stock} | {plain:.0f} | {ours} |"


if __name__ == "__main__":
    for size in sys.argv[2:]:
        print(row(int(size), int(sys.argv[1])), flush=True)
    if len(sys.argv) == 1:
        with Cluster(5, 1) as five:
            print("an agent: {} MiB; repair: {} MiB".format(*five.peak_memory(3072 * MIB)))
