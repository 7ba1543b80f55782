"""A pool of one placement group, with its shards pinned to OSDs and a copy of what it holds."""

import errno
import json
import random

from cluster import Cluster, require

KIB = 1024
MIB = 1024 * KIB
# What a query answers while the group is being made or is changing its primary.
NOT_YET = (errno.ENOENT, errno.EAGAIN, errno.ENXIO)


def set_profile(cluster: Cluster, name: str, profile: str, force: bool = False) -> None:
    cluster.command("osd erasure-code-profile set", name=name, profile=profile.split(), force=force)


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
        cluster.command("osd pool set", pool=name, var="min_size", val=str(self.k))
        if overwrites:
            cluster.command("osd pool set", pool=name, var="allow_ec_overwrites", val="true")
        cluster.client.wait_for_latest_osdmap()
        self.group = f"{cluster.client.pool_lookup(name)}.0"
        self._pin()

    def _pin(self) -> None:
        # Left to itself, CRUSH often moves a second shard when it replaces an OSD.
        self.cluster.command("osd pg-upmap", pgid=self.group, id=self.osds)

    def replace(self, spares: dict[int, int]) -> None:
        """Moves the shard of each OSD that is a key to the OSD that is its value."""
        self.osds = [spares.get(osd, osd) for osd in self.osds]
        self._pin()

    def wait(self, state: str) -> None:
        """Waits until the group is in `state` on the live ones of its OSDs."""
        live = self.cluster.live_osds()
        expected = [osd for osd in self.osds if osd in live]
        self.cluster.client.wait_for_latest_osdmap()

        def reached() -> bool:
            request = json.dumps({"prefix": "query", "pgid": self.group, "format": "json"})
            status, output, message = self.cluster.client.pg_command(self.group, request, b"")
            if status != 0:
                require(-status in NOT_YET, f"the query of {self.name} failed: {message}")
                return False
            group = json.loads(output)
            placed = [osd for osd in group["up"] if osd in live]
            return placed == expected and state in group["state"].split("+")

        self.cluster.wait(f"{self.name} to be {state}", reached)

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

    def compare(self) -> None:
        require(bool(self.objects), f"{self.name} has nothing to compare")
        with self.cluster.client.open_ioctx(self.name) as io:
            for name, data in self.objects.items():
                require(io.read(name, len(data) + 1) == data, f"{self.name}/{name} has changed")
