"""A real SeaweedFS cluster with one erasure-coded volume, in network namespaces of its own.

Each server has a namespace, with a link to a bridge in the master's. Nothing can leave them.
`WEED` and `REGROW_SEAWEEDFS` name the two programs. It needs root.
"""

from __future__ import annotations

import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MASTER = "10.77.0.1:9333"
MIB = 1 << 20


def wait_until(condition: Callable[[], Any], what: str, seconds: float = 90) -> None:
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

    @property
    def host(self) -> str:
        return f"10.77.0.{10 + self.number}"

    @property
    def address(self) -> str:
        return f"{self.host}:8080"

    def shards(self) -> dict[int, Path]:
        return {int(path.suffix[3:]): path for path in self.folder.glob("c_1.ec[0-9][0-9]")}

    def staged(self) -> list[Path]:
        return list(self.folder.glob(".regrow-*"))


class Cluster:
    def __init__(self, count: int, shard_mib: int, *, mtls: bool = False) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="regrow-seaweedfs-"))
        self.hub = f"regrow-{os.getpid()}-{self.root.name[-8:]}"
        self.key = self.root / "key"
        self.key.write_bytes(os.urandom(32))
        self.shard_mib, self.mtls = shard_mib, mtls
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
        for server in self.servers:
            run("ip", "netns", "add", server.namespace)
            link = f"to{server.number}"
            ip(
                self.hub,
                f"link add {link} type veth peer name eth netns {server.namespace}",
                f"link set {link} master hub up",
            )
            address = f"addr add {server.host}/24 dev eth"
            ip(server.namespace, "link set lo up", address, "link set eth up")

    def limit_links(self, rate: str) -> None:
        shape = ["root", "tbf", "rate", rate, "burst", "1mb", "latency", "50ms"]
        for server in self.servers:
            run("tc", "-n", self.hub, "qdisc", "add", "dev", f"to{server.number}", *shape)
            run("tc", "-n", server.namespace, "qdisc", "add", "dev", "eth", *shape)

    def _make_certificates(self) -> None:
        """They name a role and no host, like those that SeaweedFS's guide makes."""
        ca, cert, key = (self.root / name for name in ["ca.crt", "member.crt", "member.key"])
        new = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
        run(*new, "-subj", "/CN=authority", "-keyout", self.root / "ca.key", "-out", ca)
        signed = ["-CA", str(ca), "-CAkey", str(self.root / "ca.key")]
        leaf = ["-addext", "basicConstraints=CA:FALSE"]
        run(*new, *signed, *leaf, "-subj", "/CN=member", "-keyout", key, "-out", cert)
        text = f'[grpc]\nca = "{ca}"\n'
        for role in ["master", "volume", "client"]:
            text += f'[grpc.{role}]\ncert = "{cert}"\nkey = "{key}"\n'
        (self.root / "security.toml").write_text(text)
        self.tls = ["--tls-ca", str(ca), "--tls-cert", str(cert), "--tls-key", str(key)]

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

    def shell(self, *commands: str, lock: bool = True) -> str:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        shell = self.spawn(self.hub, os.environ["WEED"], "shell", f"-master={MASTER}", **pipes)
        lines = ["lock", *commands, "unlock"] if lock else commands
        return shell.communicate("\n".join(lines) + "\n", timeout=1800)[0]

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
            return {server.address: len(server.shards()) for server in self.running()}

        wait_until(lambda: self.listed() == expected(), "the master lists the shards")

    def running(self) -> list[Server]:
        return [server for server in self.servers if server.weed]

    def start(self, *servers: Server) -> None:
        for server in servers:
            server.folder.mkdir(exist_ok=True)
            server.weed = self.spawn(
                server.namespace,
                *[os.environ["WEED"], "volume", f"-ip={server.host}", f"-ip.bind={server.host}"],
                *[f"-dir={server.folder}", f"-master={MASTER}", f"-rack=r{server.number}"],
                *["-max=8", "-minFreeSpace=0"],
            )
        self.settle()

    def start_agents(self, *servers: Server, folders: bool = True, key: bool = True) -> None:
        for server in servers:
            end(server.agent)
            server.agent = self.spawn(
                server.namespace,
                *[os.environ["REGROW_SEAWEEDFS"], "agent", "--volume-server", server.address],
                *(["--dir", str(server.folder)] if folders else ["--spool", str(self.root)]),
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
        lost = []
        for server in servers:
            end(server.weed)
            server.weed = None
            self.stop_agent(server)
            lost += server.shards()
            shutil.rmtree(server.folder)
        self.settle()
        return sorted(lost)

    def replace(self, *servers: Server, folders: bool = True) -> list[int]:
        """Gives servers new, empty disks."""
        lost = self.lose(*servers)
        self.start(*servers)
        self.start_agents(*servers, folders=folders)
        return lost

    def shrink_disk(self, server: Server, size: int) -> None:
        server.folder.mkdir()
        run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", server.folder)
        self.mounts.append(server.folder)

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
            size = min(left, rng.randrange(1, max(8, self.shard_mib // 16) * MIB))
            left -= size
            data = rng.randbytes(size)
            place = json.loads(self.curl("--retry", "9", "--retry-all-errors", assign))
            kind = "Content-Type: image/jpeg"
            url = f"{place['url']}/{place['fid']}"
            assert self.curl("-X", "PUT", "-H", kind, "--data-binary", "@-", url, data=data)
            self.files[place["fid"]] = hashlib.sha256(data).hexdigest()
        self.saved = self.root / "saved"
        self.saved.mkdir()
        # ec.encode rewrites this file, then deletes it with the volume. It leaves no copy if it
        # balances before the master has heard of the shards.
        (info,) = self.root.glob("s[0-9]*/c_1.vif")
        os.link(info, self.saved / info.name)
        output = self.shell("ec.encode -collection=c -volumeId=1")
        assert "ecShardConfig" in (self.saved / info.name).read_text(), output
        self.original = {
            shard: digest(path) for it in self.servers for shard, path in it.shards().items()
        }
        assert len(self.original) == 14, output
        for server in self.servers:
            end(server.weed)
            for path in server.folder.glob("c_1.*"):
                if path.suffix not in [".dat", ".idx", ".vif"]:
                    path.rename(self.saved / path.name)
        self.shard_bytes = (self.saved / "c_1.ec00").stat().st_size
        self.reset()

    def reset(self) -> None:
        """Puts shard i on server i mod the count, sound, and starts every server and agent anew."""
        for server in self.servers:
            end(server.weed)
            self.stop_agent(server)
            server.weed = None
        self.unmount()
        self.settle()
        for server in self.servers:
            shutil.rmtree(server.folder, ignore_errors=True)
            server.folder.mkdir()
            shards = range(server.number, 14, len(self.servers))
            for ending in ["ecx", "vif", *(f"ec{shard:02}" for shard in shards)]:
                shutil.copy(self.saved / f"c_1.{ending}", server.folder)
        self.start(*self.servers)
        self.start_agents(*self.servers)

    def peak_memory(self, shard_bytes: int) -> tuple[int, int]:
        """The MiB of the largest agent and of `repair`, when a server with such shards is lost.
        They are holes, since zeros are a stripe too."""
        for server in self.servers:
            end(server.weed)
            for path in server.shards().values():
                os.truncate(path, 0)
                os.truncate(path, shard_bytes)
            server.weed = None
        self.settle()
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

        def counter() -> int:
            command = ["ip", "-n", self.hub, "-s", "-j", "link"]
            links = json.loads(subprocess.check_output(command))
            sent = sum(it["stats64"]["rx"]["bytes"] for it in links if it["ifname"][:2] == "to")
            hub = sum(it["stats64"]["tx"]["bytes"] for it in links if it["ifname"] == "hub")
            return int(sent + hub)

        before = counter()
        result = work()
        return result, (counter() - before) / self.shard_bytes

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
        readers = [server for server in self.running() if server.shards()]
        for number, (name, expected) in enumerate({} if but else self.files.items()):
            data = self.curl(f"{readers[number % len(readers)].address}/{name}")
            assert hashlib.sha256(data).hexdigest() == expected, name

    def rot(self, shard: int, offset: int) -> Server:
        """Flips a bit of a mounted shard, and gives its server."""
        (server,) = (it for it in self.running() if shard in it.shards())
        with server.shards()[shard].open("r+b") as file:
            byte = os.pread(file.fileno(), 1, offset)[0]
            os.pwrite(file.fileno(), bytes([byte ^ 16]), offset)
        return server

    def begin_slow_repair(self, *arguments: str) -> tuple[subprocess.Popen[str], Server]:
        """Starts a repair of several seconds, and gives its rebuilder once that is under way."""
        rate = str(self.shard_mib * 3 / 2)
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
