"""A real SeaweedFS cluster with one erasure-coded volume, in network namespaces of its own.

Each server has a namespace, with a link to a bridge in the master's. Nothing can leave them.
Servers that share a rack share a bridge, which has one link to the master's.
`WEED` and `REGROW_SEAWEEDFS` name the two programs, and `WEED_VOLUME` another volume server, if
one is to be used. `SEED` chooses where the shards lie. It needs root.
"""

from __future__ import annotations

import hashlib
import json
import os
import random
import shutil
import signal
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

MASTER = "10.77.0.1:9333"
MIB = 1 << 20
SEED = os.environ.get("SEED", "0")


def wait_until(condition: Callable[[], Any], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True, capture_output=True)


def end(process: subprocess.Popen[str] | None) -> None:
    if process:
        process.kill()
        process.wait()


def peak_mib(process: subprocess.Popen[str] | None) -> int:
    """The most memory that a process has held, or 0 once it has ended."""
    assert process
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) >> 10 for line in lines if line.startswith("VmHWM:"))


@dataclass(eq=False)
class Server:
    number: int
    namespace: str
    folder: Path
    weed: subprocess.Popen[str] | None = None
    agent: subprocess.Popen[str] | None = None
    # The type of each disk but the first, by its folder.
    more_disks: dict[Path, str] = field(default_factory=dict)
    first_disk: str = "hdd"
    index_folder: Path | None = None

    @property
    def host(self) -> str:
        return f"10.77.0.{10 + self.number}"

    @property
    def address(self) -> str:
        return f"{self.host}:8080"

    def disks(self) -> list[Path]:
        return [self.folder, *self.more_disks]

    def folders(self) -> list[Path]:
        return self.disks() + ([self.index_folder] if self.index_folder else [])

    def files(self, pattern: str) -> list[Path]:
        return sorted(path for folder in self.folders() for path in folder.glob(pattern))

    def shards(self) -> dict[int, Path]:
        return {int(path.suffix[3:]): path for path in self.files("c_1.ec[0-9][0-9]")}

    def staged(self) -> list[Path]:
        return self.files(".regrow-*")


class Cluster:
    def __init__(self, count: int, shard_mib: int, *, mtls: bool = False, racks: int = 0) -> None:
        """With `racks`, server i is in rack i mod that. Otherwise each has its own."""
        self.root = Path(tempfile.mkdtemp(prefix="regrow-seaweedfs-"))
        self.hub = f"regrow-{os.getpid()}-{self.root.name[-8:]}"
        self.key = self.root / "key"
        self.key.write_bytes(os.urandom(32))
        self.shard_mib, self.mtls, self.racks = shard_mib, mtls, racks
        # Server i gets shard `order[i]`, and every so many after it.
        self.order = list(range(14))
        self.tls: list[str] = []
        self.servers = [Server(i, f"{self.hub}-{i}", self.root / f"s{i}") for i in range(count)]
        self.processes: list[subprocess.Popen[str]] = []
        self.files: dict[str, str] = {}
        self.mounts: list[Path] = []

    def __enter__(self) -> Cluster:
        try:
            self._connect()
            if self.mtls:
                self._make_certificates()
            self.start_master()
            self.start(*self.servers)
            self._fill()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            end(process)
        self.unmount()
        for namespace in [self.hub, *(server.namespace for server in self.servers)]:
            subprocess.run(["ip", "netns", "delete", namespace], capture_output=True)
        shutil.rmtree(self.root)

    def _connect(self) -> None:
        def ip(namespace: str, *lines: str) -> None:
            text = "\n".join(lines)
            subprocess.run(["ip", "-n", namespace, "-b", "-"], input=text, text=True, check=True)

        run("ip", "netns", "add", self.hub)
        ip(self.hub, "link set lo up", "link add hub type bridge", "link set hub up")
        ip(self.hub, "addr add 10.77.0.1/24 dev hub")
        for rack in range(self.racks):
            ip(
                self.hub,
                f"link add rack{rack} up type bridge",
                f"link add up{rack} type veth peer name down{rack}",
                f"link set up{rack} master rack{rack} up",
                f"link set down{rack} master hub up",
            )
        for server in self.servers:
            run("ip", "netns", "add", server.namespace)
            link = f"to{server.number}"
            bridge = f"rack{server.number % self.racks}" if self.racks else "hub"
            ip(
                self.hub,
                f"link add {link} type veth peer name eth netns {server.namespace}",
                f"link set {link} master {bridge} up",
            )
            address = f"addr add {server.host}/24 dev eth"
            ip(server.namespace, "link set lo up", address, "link set eth up")

    def limit_links(self, rate: str) -> None:
        shape = ["root", "tbf", "rate", rate, "burst", "1mb", "latency", "50ms"]
        for server in self.servers:
            run("tc", "-n", self.hub, "qdisc", "add", "dev", f"to{server.number}", *shape)
            run("tc", "-n", server.namespace, "qdisc", "add", "dev", "eth", *shape)

    def certificate(self, file: str, name: str) -> list[str]:
        """It names a role and no host, like those that SeaweedFS's guide makes. Gives its flags."""
        ca, cert, key = (self.root / it for it in ["ca.crt", f"{file}.crt", f"{file}.key"])
        signed = ["-CA", str(ca), "-CAkey", str(self.root / "ca.key")]
        signed += ["-addext", "basicConstraints=CA:FALSE"]
        signed += ["-addext", "subjectAltName=IP:10.77.0.1"]
        new = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
        run(*new, *signed * (file != "ca"), "-subj", f"/CN={name}", "-keyout", key, "-out", cert)
        return ["--tls-ca", str(ca), "--tls-cert", str(cert), "--tls-key", str(key)]

    def _make_certificates(self) -> None:
        self.certificate("ca", "authority")
        self.tls = self.certificate("member", "member")
        text = f'[grpc]\nca = "{self.tls[1]}"\n'
        for role in ["master", "volume", "client"]:
            text += f'[grpc.{role}]\ncert = "{self.tls[3]}"\nkey = "{self.tls[5]}"\n'
            text += 'allowed_commonNames = "member"\n' * (role == "volume")
        (self.root / "security.toml").write_text(text)

    def spawn(self, namespace: str, *command: str | Path, **options: Any) -> subprocess.Popen[str]:
        with (self.root / "log").open("a") as log:
            process = subprocess.Popen(
                ["ip", "netns", "exec", namespace, *command],
                **{"stdout": log, "stderr": log, **options},
                cwd=self.root,
                text=True,
            )
        self.processes.append(process)
        return process

    def curl(self, *arguments: str, data: bytes | None = None) -> bytes:
        """Empty after a failure."""
        curl = ["curl", "-sfL", "--noproxy", "*", "--max-time", "60", *arguments]
        done = subprocess.run(
            ["ip", "netns", "exec", self.hub, *curl], input=data, capture_output=True
        )
        return b"" if done.returncode else done.stdout

    def spawn_shell(self) -> subprocess.Popen[str]:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return self.spawn(self.hub, os.environ["WEED"], "shell", f"-master={MASTER}", **pipes)

    def shell(self, *commands: str) -> str:
        lines = "\n".join(["lock", *commands, "unlock\n"])
        return self.spawn_shell().communicate(lines, timeout=1800)[0]

    @contextmanager
    def master_paused(self) -> Iterator[None]:
        pause(self.master)
        try:
            yield
        finally:
            resume(self.master)

    def start_master(self) -> None:
        (self.root / "master").mkdir(exist_ok=True)
        self.master = self.spawn(
            self.hub,
            *[os.environ["WEED"], "master", "-ip=10.77.0.1", "-ip.bind=10.77.0.1", "-peers=none"],
            *["-telemetry=false", f"-mdir={self.root / 'master'}"],
        )
        wait_until(lambda: b'"IsLeader":true' in self.curl(f"{MASTER}/cluster/status"), "it leads")

    def listed(self) -> dict[str, int]:
        """How many shards the master lists for each server."""
        status = json.loads(self.curl(f"{MASTER}/dir/status") or "{}").get("Topology", {})
        racks = [rack for it in status.get("DataCenters") or [] for rack in it["Racks"] or []]
        return {it["Url"]: it["EcShards"] for rack in racks for it in rack["DataNodes"] or []}

    def settle(self) -> None:
        """Waits until the master lists what the running servers have on their disks."""

        def expected() -> dict[str, int]:
            return {it.address: len(it.files("c_*.ec[0-9][0-9]")) for it in self.running()}

        wait_until(lambda: self.listed() == expected(), "the master lists the shards")

    def running(self) -> list[Server]:
        return [server for server in self.servers if server.weed]

    def start(self, *servers: Server, settles: bool = True) -> None:
        other = os.environ.get("WEED_VOLUME")
        for server in servers:
            for folder in server.folders():
                folder.mkdir(exist_ok=True)
            types = [server.first_disk, *server.more_disks.values()]
            flags = [f"ip={server.host}", f"ip.bind={server.host}", f"master={MASTER}", "max=64"]
            flags += [f"dir={','.join(map(str, server.disks()))}", f"disk={','.join(types)}"]
            # The names of racks repeat from one data centre to the next.
            centre, rack = (
                divmod(server.number % self.racks, 2) if self.racks else (0, server.number)
            )
            flags += [f"dataCenter=d{centre}", f"rack=r{rack}", "minFreeSpace=0"]
            flags += [f"dir.idx={server.index_folder}"] * bool(server.index_folder)
            program = [other] if other else [os.environ["WEED"], "volume"]
            server.weed = self.spawn(server.namespace, *program, *(f"--{it}" for it in flags))
        wait_until(lambda: all(self.curl(f"{it.address}/status") for it in servers), "they serve")
        wait_until(lambda: all(it.address in self.listed() for it in servers), "they are listed")
        if settles:
            self.settle()

    def stop(self, *servers: Server) -> None:
        """Kills servers, and leaves their disks and their agents."""
        for server in servers:
            end(server.weed)
            server.weed = None
        self.settle()

    def restart(self, *servers: Server) -> None:
        self.stop(*servers)
        self.start(*servers)

    def start_agents(self, *servers: Server, folders: bool = True, key: bool = True) -> None:
        for server in servers:
            end(server.agent)
            server.agent = self.spawn(
                server.namespace,
                *[os.environ["REGROW_SEAWEEDFS"], "agent", "--volume-server", server.address],
                *(f"--dir={folder}" for folder in server.folders() if folders),
                *(["--key-file", str(self.key)] if key else []),
                *self.tls,
                stderr=subprocess.PIPE,
            )
        for server in servers:
            assert server.agent and server.agent.stderr
            line = server.agent.stderr.readline()
            assert line.startswith("listening"), line

    def stop_agent(self, server: Server) -> None:
        end(server.agent)
        server.agent = None

    def lose(self, *servers: Server) -> list[int]:
        """Kills servers with their disks, and gives the shards that they had."""
        lost = sorted(shard for server in servers for shard in server.shards())
        self.stop(*servers)
        for server in servers:
            self.stop_agent(server)
            for folder in server.folders():
                shutil.rmtree(folder)
        return lost

    def replace(self, *servers: Server) -> list[int]:
        """Gives servers new, empty disks."""
        lost = self.lose(*servers)
        self.start(*servers)
        self.start_agents(*servers)
        return lost

    def holder(self, shard: int) -> Server:
        (server,) = (it for it in self.running() if shard in it.shards())
        return server

    def drop(self, *shards: int) -> None:
        """Removes shards while their servers are down."""
        paths = [self.holder(shard).shards()[shard] for shard in shards]
        servers = {self.holder(shard) for shard in shards}
        self.stop(*servers)
        for path in paths:
            path.unlink()
        # Without its shards, a server would make a plain volume of what is left.
        for server in (it for it in servers if not it.shards()):
            for path in server.files("c_1.*"):
                path.unlink()
        self.start(*servers)

    def shrink_disk(self, folder: Path, size: int) -> None:
        folder.mkdir()
        run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder)
        self.mounts.append(folder)

    def unmount(self) -> None:
        while self.mounts:
            run("umount", "--lazy", self.mounts.pop())

    def _fill(self) -> None:
        """Stores files, encodes their volume, and deals its shards out evenly."""
        rng = random.Random(1)
        grow = f"{MASTER}/vol/grow?collection=c&count=1"
        wait_until(lambda: self.curl(grow), "a volume is made")
        assign = f"{MASTER}/dir/assign?collection=c"
        left = (10 * self.shard_mib - 1) * MIB
        while left > 0:
            # Many small files, and some that span several blocks.
            most = 3 * MIB if len(self.files) % 16 == 0 or len(self.files) > 96 else 20_000
            size = min(left, rng.randrange(1, max(most, self.shard_mib // 16 * MIB)))
            left -= size
            data = rng.randbytes(size)
            place = json.loads(self.curl("--retry", "9", "--retry-all-errors", assign))
            kind = "Content-Type: image/jpeg"
            url = f"{place['url']}/{place['fid']}"
            assert self.curl("-X", "PUT", "-H", kind, "--data-binary", "@-", url, data=data)
            self.files[place["fid"]] = hashlib.sha256(data).hexdigest()
        self.saved = self.root / "saved"
        self.saved.mkdir()
        (source,) = (it for it in self.servers if it.files("c_1.dat"))
        self.plain = self.root / "plain"
        shutil.copytree(source.folder, self.plain)
        # ec.encode deals the shards out itself, and on 4.18 can lose `.vif` as it does.
        self.stop(*(it for it in self.servers if it is not source))
        info = source.folder / "c_1.vif"
        os.link(info, self.saved / info.name)
        output = self.shell("ec.encode -collection=c -volumeId=1 -force")
        self.stop(source)
        for path in source.files("c_1.*"):
            path.replace(self.saved / path.name)
        assert len(list(self.saved.glob("c_1.ec[01]?"))) == 14, output
        self.original = [digest(self.saved / f"c_1.ec{shard:02}") for shard in range(14)]
        self.shard_bytes = (self.saved / "c_1.ec00").stat().st_size
        self.reset()

    def reset(self, seed: str | None = None, volumes: int = 1, among: int = 0) -> None:
        """Deals the shards out anew, sound, and starts every server and agent. With a seed they are
        shuffled, and else server i has shard i mod the count. Further volumes are copies.
        With `among`, only so many servers take part."""
        among = among or len(self.servers)
        for process in self.processes:
            end(process if process is not self.master else None)
        self.processes = [self.master]
        self.unmount()
        # Older servers keep their maintenance mode here.
        (self.root / "state.pb").unlink(missing_ok=True)
        self.order = random.Random(f"{SEED}{seed}").sample(range(14), 14) if seed else [*range(14)]
        for number, server in enumerate(self.servers):
            for folder in server.folders():
                shutil.rmtree(folder, ignore_errors=True)
            server = self.servers[number] = Server(number, server.namespace, server.folder)
            server.folder.mkdir()
            shards = self.order[number::among]
            for ending in ["ecx", "vif", "ecsum", *(f"ec{shard:02}" for shard in shards)]:
                for path in self.saved.glob(f"c_1.{ending}"):
                    for volume in range(volumes):
                        shutil.copy(path, server.folder / f"c_{volume + 1}.{ending}")
        self.settle()
        self.deleted: set[str] = set()
        self.start_agents(*self.servers[:among])
        self.start(*self.servers[:among])

    def delete(self, names: Sequence[str]) -> None:
        """Deletes files, through the running servers in turn."""
        holders = [server for server in self.running() if server.shards()]
        for number, name in enumerate(names):
            url = f"{holders[number % len(holders)].address}/{name}"
            assert self.curl("-X", "DELETE", url), name
            self.deleted.add(name)

    def place_of(self, name: str) -> tuple[int, int]:
        """The shard and the offset of a byte of a file's data."""
        key = int(name.split(",")[1][:-8], 16)
        index = (self.saved / "c_1.ecx").read_bytes()
        entries = struct.iter_unpack(
            ">QIi" if len(index) == 16 * len(self.files) else ">QIxi", index
        )
        offset = 20 + 8 * next(entry[1] for entry in entries if entry[0] == key)
        config = json.loads((self.saved / "c_1.vif").read_text())["ecShardConfig"]
        block = int(config.get("blockSize", 0)) or MIB
        return offset // block % 10, offset // block // 10 * block + offset % block

    def peak_memory(self, shard_bytes: int) -> tuple[int, int]:
        """The MiB of the largest agent and of `repair`, when a server with such shards is lost.
        They are holes, since zeros are a stripe too."""
        self.stop(*self.servers)
        info = json.loads((self.saved / "c_1.vif").read_text())
        info["datFileSize"] = str(10 * shard_bytes)
        info["ecShardConfig"].pop("blockSize", None)
        for server in self.servers:
            (server.folder / "c_1.vif").write_text(json.dumps(info))
            (server.folder / "c_1.ecsum").unlink(missing_ok=True)
            for path in server.shards().values():
                os.truncate(path, 0)
                os.truncate(path, shard_bytes)
        self.start(*self.servers)
        self.lose(self.servers[0])
        process, most = self.begin("repair", "--apply"), 0
        while process.poll() is None:
            most = max(most, peak_mib(process))
            time.sleep(0.05)
        self.finish(process)
        self.settle()
        sizes = [path.stat().st_size for it in self.running() for path in it.shards().values()]
        assert sizes == [shard_bytes] * 14
        return max(peak_mib(server.agent) for server in self.running()), most

    def begin(self, *arguments: str, key: Path | None = None) -> subprocess.Popen[str]:
        """Starts `repair` or `scrub`."""
        credentials = [] if self.mtls and not key else ["--key-file", str(key or self.key)]
        return self.spawn(
            self.hub,
            *[os.environ["REGROW_SEAWEEDFS"], *arguments, "--master", MASTER],
            *credentials,
            *self.tls,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def finish(self, process: subprocess.Popen[str], code: int = 0) -> str:
        out, error = process.communicate(timeout=1800)
        assert process.returncode == code, f"exit code {process.returncode}: {out}{error}"
        return out or error

    def command(self, *arguments: str, code: int = 0, key: Path | None = None) -> Any:
        return json.loads(self.finish(self.begin(*arguments, "--json", key=key), code))

    def repair(self, *arguments: str, code: int = 0) -> Any:
        """What `repair --apply` says of the volume."""
        return self.command("repair", "--apply", *arguments, code=code)["volumes"][0]

    def shards_sent(self, work: Callable[[], Any]) -> tuple[Any, float]:
        """The work's result, and what all interfaces sent meanwhile, headers included."""
        return self._count(work, {"to": "rx", "hub": "tx"})

    def shards_across_racks(self, work: Callable[[], Any]) -> tuple[Any, float]:
        """The same for what left a rack, be it for the master."""
        return self._count(work, {"down": "rx"})

    def _count(self, work: Callable[[], Any], ways: dict[str, str]) -> tuple[Any, float]:
        def counter() -> int:
            command = ["ip", "-n", self.hub, "-s", "-j", "link"]
            links = json.loads(subprocess.check_output(command))
            counted = ((it, ways.get(it["ifname"].rstrip("0123456789"))) for it in links)
            return sum(link["stats64"][way]["bytes"] for link, way in counted if way)

        before = counter()
        result = work()
        return result, (counter() - before) / self.shard_bytes

    @contextmanager
    def parted(self, server: Server, other: Server) -> Iterator[None]:
        """Meanwhile the one has no route to the other."""
        route = ["ip", "-n", server.namespace, "route"]
        run(*route, "add", "unreachable", other.host)
        try:
            yield
        finally:
            run(*route, "delete", "unreachable", other.host)

    def assert_no_wrong_shard(self, but: Sequence[int] = ()) -> None:
        for server in self.running():
            for shard, path in server.shards().items():
                assert shard in but or digest(path) == self.original[shard], path

    def assert_whole(self, but: Sequence[int] = ()) -> None:
        """Every shard is mounted once and is the original, and every file reads back."""
        self.settle()
        assert sorted(shard for it in self.running() for shard in it.shards()) == list(range(14))
        self.assert_no_wrong_shard(but)
        wait_until(lambda: not any(it.staged() for it in self.running()), "nothing is staged")
        if not but:
            self.assert_files()

    def assert_files(self, *servers: Server) -> None:
        """Each file is read through one of these servers, or of all that have shards."""
        readers = servers or [server for server in self.running() if server.shards()]
        with tempfile.TemporaryDirectory(dir=self.root) as folder:
            calls = []
            for number, name in enumerate(self.files):
                calls += [
                    f"{readers[number % len(readers)].address}/{name}",
                    "-o",
                    f"{folder}/{name}",
                ]
            self.curl(*calls)
            served = {path.name: digest(path) for path in Path(folder).iterdir()}
        assert served == {it: sum for it, sum in self.files.items() if it not in self.deleted}

    def rot(self, shard: int, offset: int) -> dict[str, Any]:
        """Flips a bit of a mounted shard, and names that as the reports do."""
        with self.holder(shard).shards()[shard].open("r+b") as file:
            byte = os.pread(file.fileno(), 1, offset)[0]
            os.pwrite(file.fileno(), bytes([byte ^ 16]), offset)
        return self.located(shard)

    def located(self, shard: int) -> dict[str, Any]:
        return {"shard": shard, "server": self.holder(shard).address}

    def scrub(self, code: int = 0) -> Any:
        """What `scrub` says of the volume."""
        return self.command("scrub", code=code)["volumes"][0]

    def metrics(self) -> dict[str, int]:
        lines = self.curl("127.0.0.1:29333/metrics").decode().splitlines()
        pairs = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {name.removeprefix("regrow_seaweedfs_"): int(value) for name, value in pairs}

    def wait_for_metrics(self, **expected: int) -> None:
        wait_until(
            lambda: expected.items() <= self.metrics().items(), f"the metrics are {expected}"
        )

    def begin_slow_repair(self, *arguments: str) -> tuple[subprocess.Popen[str], Server]:
        """Starts a repair of several seconds, and gives its rebuilder once that is under way."""
        rate = str(self.shard_mib * 2)
        process = self.begin("repair", "--apply", "--json", "--bandwidth", rate, *arguments)

        def busy() -> list[Server]:
            return [it for it in self.running() if any(p.stat().st_size for p in it.staged())]

        wait_until(busy, "a rebuild is under way")
        return process, busy()[0]


def pause(process: subprocess.Popen[str] | None) -> None:
    assert process
    process.send_signal(signal.SIGSTOP)


def resume(process: subprocess.Popen[str] | None) -> None:
    assert process
    process.send_signal(signal.SIGCONT)
