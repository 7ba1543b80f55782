"""A pool of one placement group, with its shards pinned to OSDs and a copy of what it holds."""

import errno
import json
import random
import time
from collections.abc import Callable
from typing import Any

from cluster import Cluster, require

KIB = 1024
MIB = 1024 * KIB
# What a query answers while the group is being made or is changing its primary.
NOT_YET = (errno.ENOENT, errno.EAGAIN, errno.ENXIO)


def set_profile(cluster: Cluster, name: str, profile: str, force: bool = False) -> None:
    cluster.command(
        "osd erasure-code-profile set",
        name=name,
        profile=profile.split(),
        force=force,
        yes_i_really_mean_it=force,
    )


class Pool:
    def __init__(
        self, cluster: Cluster, name: str, profile: str, osds: list[int], overwrites: bool = False
    ) -> None:
        """Shard i goes to `osds[i]`."""
        self.cluster = cluster
        self.name = name
        self.osds = list(osds)
        self.overwrites = overwrites
        self.objects: dict[str, bytes] = {}
        self.random = random.Random(name)

        set_profile(cluster, name, f"{profile} crush-failure-domain=osd")
        cluster.command(
            "osd pool create", pool=name, pg_num=1, pool_type="erasure", erasure_code_profile=name
        )
        self.k = int(cluster.command("osd erasure-code-profile get", name=name)["k"])
        self.set("min_size", str(self.k))
        if overwrites:
            self.set("allow_ec_overwrites", "true")
        cluster.client.wait_for_latest_osdmap()
        self.group = f"{cluster.client.pool_lookup(name)}.0"
        self._pin()

    def set(self, key: str, value: str) -> None:
        self.cluster.command("osd pool set", pool=self.name, var=key, val=value)

    def take_over(self, profile: str) -> None:
        set_profile(self.cluster, self.name, f"{profile} crush-failure-domain=osd", force=True)

    def _pin(self) -> None:
        # Left to itself, CRUSH often moves a second shard when it replaces an OSD.
        ids = [self.cluster.ids[osd] for osd in self.osds]
        self.cluster.command("osd pg-upmap", pgid=self.group, id=ids)

    def replace(self, spares: dict[int, int]) -> None:
        """Moves the shard of each OSD that is a key to the OSD that is its value."""
        self.osds = [spares.get(osd, osd) for osd in self.osds]
        self._pin()

    def _tell(self, prefix: str) -> Any:
        """Sends what `ceph tell GROUP PREFIX` would. Gives None if the group is not ready."""
        request = json.dumps({"prefix": prefix, "pgid": self.group, "format": "json"})
        status, output, message = self.cluster.client.pg_command(self.group, request, b"")
        if status != 0:
            require(-status in NOT_YET, f"{prefix} of {self.name} failed: {message}")
            # The client does not hear by itself that the group has another primary.
            self.cluster.client.wait_for_latest_osdmap()
            return None
        return json.loads(output) if output.startswith(b"{") else {}

    def _wait(self, what: str, holds: Callable[[Any], bool]) -> Any:
        """Waits until `holds` is true of the group, on the live ones of its OSDs."""
        live = [self.cluster.ids[osd] for osd in self.cluster.live_osds()]
        expected = [self.cluster.ids[osd] for osd in self.osds if self.cluster.ids[osd] in live]
        self.cluster.client.wait_for_latest_osdmap()
        group = None

        def reached() -> bool:
            nonlocal group
            group = self._tell("query")
            placed = group and [osd for osd in group["up"] if osd in live]
            return placed == expected and holds(group)

        self.cluster.wait(f"{self.name} to be {what}", reached)
        return group

    def wait(self, state: str) -> None:
        self._wait(state, lambda group: state in group["state"].split("+"))

    def wait_for_recovery(self) -> None:
        """Like waiting for `clean`, but an OSD may be down."""
        settled = ("active+clean", "active+undersized+degraded")
        self._wait("recovered", lambda group: group["state"] in settled)

    def scrub(self) -> int:
        """Returns the number of errors that a deep scrub finds. It needs Ceph 20."""

        def stamp(group: Any) -> str:
            return str(group["info"]["history"]["last_deep_scrub_stamp"])

        start = stamp(self._wait("active", lambda group: "active" in group["state"]))
        for flag in ("noscrub", "nodeep-scrub"):
            self.cluster.command("osd unset", key=flag)
        told_at = 0.0

        def is_done(group: Any) -> bool:
            nonlocal told_at
            if stamp(group) > start:
                return True
            # The OSD may not have heard yet that scrubs are allowed.
            if "scrubbing" not in group["state"] and time.monotonic() > told_at + 5:
                self._tell("deep-scrub")
                told_at = time.monotonic()
            return False

        group = self._wait("scrubbed", is_done)
        return int(group["info"]["stats"]["stat_sum"]["num_scrub_errors"])

    def chunk_bytes(self) -> int:
        pools = self.cluster.command("osd dump")["pools"]
        stripe = next(int(pool["stripe_width"]) for pool in pools if pool["pool_name"] == self.name)
        return stripe // self.k

    def shard_bytes(self) -> int:
        """What one OSD holds of the pool, with each object padded to whole stripes."""
        chunk = self.chunk_bytes()
        return sum(-(-len(data) // (chunk * self.k)) for data in self.objects.values()) * chunk

    def write(self, name: str, size: int) -> None:
        self.objects[name] = self.random.randbytes(size)
        with self.cluster.client.open_ioctx(self.name) as io:
            io.write_full(name, self.objects[name])

    def patch(self, name: str, offset: int, size: int) -> None:
        data = self.random.randbytes(size)
        old = self.objects[name].ljust(offset, b"\0")
        self.objects[name] = old[:offset] + data + old[offset + size :]
        with self.cluster.client.open_ioctx(self.name) as io:
            io.write(name, data, offset)

    def compare_a_piece(self) -> None:
        """Ceph 20 asks for one shard alone if the piece lies within a chunk."""
        name, data = max(self.objects.items(), key=lambda entry: len(entry[1]))
        offset, size = self.random.randrange(len(data)), self.random.choice((1, 4 * KIB, 70_001))
        with self.cluster.client.open_ioctx(self.name) as io:
            same = io.read(name, size, offset) == data[offset : offset + size]
        require(same, f"{self.name}/{name} has changed within {size} bytes at {offset}")

    def compare(self) -> None:
        require(bool(self.objects), f"{self.name} has nothing to compare")
        with self.cluster.client.open_ioctx(self.name) as io:
            for name, data in self.objects.items():
                require(io.read(name, len(data) + 1) == data, f"{self.name}/{name} has changed")
        for _ in range(12):
            self.compare_a_piece()
