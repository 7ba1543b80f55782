"""A throwaway Ceph cluster on loopback: one monitor and some BlueStore OSDs."""

import json
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rados  # type: ignore[import-not-found]

PATIENCE_SECONDS = 120
# Such as 20, of "ceph version 20.2.4 (...) tentacle (stable)".
RELEASE = int(subprocess.check_output(["ceph-osd", "--version"]).split()[2].split(b".")[0])
OSD_PROGRAM = Path(str(shutil.which("ceph-osd")))
IS_PATCHED = b"ceph_osd_offered_sub_chunk_size" in OSD_PROGRAM.read_bytes()
# What a profile needs for its pool to be repaired from sub-chunks.
SAVING = "" if IS_PATCHED else "repair=sub-chunks"

CONFIG = """\
[global]
fsid = {fsid}
mon host = {address}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
ms async op threads = 1
auth cluster required = none
auth service required = none
auth client required = none
run dir = {root}
crash dir = {root}/crash
keyring = {root}/keyring
admin socket = {root}/$name.asok
log file = {root}/$name.log
mon cluster log file = {root}/cluster.log
erasure code dir = {root}/plugins
osd crush chooseleaf type = 0
osd pool default pg autoscale mode = off
rados mon op timeout = {patience}
rados osd op timeout = {patience}

[mon]
public addr = {address}
mon data = {root}/mon
mon data avail crit = 0
paxos propose interval = 0.02
paxos min wait = 0.005

[osd]
osd data = {root}/osd.$id
osd class load list = ""
osd open classes on start = false
osd crush update on start = false
osd class update on start = false
osd op num shards = 1
# The default scheduler benchmarks each new disk, and then paces recovery.
osd op queue = wpq
osd scrub load threshold = 1000
osd scrub backoff ratio = 0
osd max backfills = 32
osd recovery sleep hdd = 0
# Padded heartbeats would count as repair traffic.
osd heartbeat min size = 0
# The kernel limits the sum of all queues, by fs.aio-max-nr.
bdev aio max queue depth = 128
bluestore block create = true
bluestore block size = 4294967296
bluestore fsck on mkfs = false
bluestore debug inject read err = true
"""


class Failure(Exception):
    """The cluster did not do what was expected of it."""


class Refused(Failure):
    """The monitor refused a command."""


class Aborted(Failure):
    """A daemon ended although nobody stopped it."""


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def stock_plugin(name: str) -> Path:
    for folder in ("/usr/lib", "/usr/lib64"):
        for depth in ("", "*/"):
            for path in Path(folder).glob(f"{depth}ceph/erasure-code/libec_{name}.so"):
                return path
    raise Failure(f"Ceph's {name} plugin is not installed")


class Cluster:
    """Made by `running`, which also stops it.

    Jobs number the OSDs by their roles. Ceph knows them by `ids`, whose order decides in which
    order it deals with them, and which are shuffled.
    """

    def __init__(self, root: Path, old_root: Path | None) -> None:
        self.root = root
        # While this is set, daemons start from the older release that is installed there.
        self.old_root = old_root
        self.osd_program = OSD_PROGRAM
        self.ids: list[int] = []
        # The plugins that a daemon loads as it starts.
        self.preloaded = ""
        self.config = root / "ceph.conf"
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self.client: Any = None

    def start(self, plugin: Path, ids: list[int]) -> None:
        self.ids = ids
        (self.root / "plugins").mkdir()
        self.install("regrow", plugin)
        for name in ("clay", "isa", "jerasure"):
            self.install(name, stock_plugin(name))
        self._start_monitor()
        self.command("osd set-require-min-compat-client", version="luminous")
        for flag in ("noout", "noscrub", "nodeep-scrub"):
            self.command("osd set", key=flag)

        osds = range(len(ids))
        for osd in osds:
            identity = str(uuid.uuid4())
            self.command("osd new", uuid=identity, id=osd)
            self.command("osd crush add", id=osd, weight=1.0, args=["root=default", f"host=h{osd}"])
            (self.root / f"osd.{osd}").mkdir()
            self._spawn(f"mkfs.{osd}", "ceph-osd", f"--id={osd}", "--mkfs", "--osd-uuid", identity)
        for osd in osds:
            require(self.daemons[f"mkfs.{osd}"].wait(PATIENCE_SECONDS) == 0, f"mkfs.{osd} failed")
            del self.daemons[f"mkfs.{osd}"]
        self.start_osds(osds)

    def _start_monitor(self) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"v2:127.0.0.1:{probe.getsockname()[1]}"
        fsid = str(uuid.uuid4())
        self.config.write_text(
            CONFIG.format(fsid=fsid, address=address, root=self.root, patience=PATIENCE_SECONDS)
        )
        (self.root / "keyring").touch()
        monmap = str(self.root / "monmap")
        for step in (
            ["monmaptool", "--create", "--fsid", fsid, "--addv", "a", f"[{address}]", monmap],
            ["ceph-mon", "--id=a", "--mkfs", "--monmap", monmap],
        ):
            subprocess.run(self._command_line(*step), check=True, stdout=subprocess.DEVNULL)
        self.restart_monitor()

    def restart_monitor(self) -> None:
        if self.client is not None:
            self.client.shutdown()
            monitor = self.daemons.pop("mon.a")
            monitor.terminate()
            monitor.wait()
        self._spawn("mon.a", "ceph-mon", "--id=a", "-f")
        self.wait("the monitor", (self.root / "mon.a.asok").exists)
        self.client = rados.Rados(conffile=str(self.config))
        self.client.connect()

    def _command_line(self, program: str, *arguments: str) -> list[str]:
        options = [*arguments, "-c", str(self.config)]
        if self.old_root is None:
            return [program, *options]
        plugins = f"--erasure_code_dir={stock_plugin('clay').parent}"
        return ["chroot", str(self.old_root), f"/usr/bin/{Path(program).name}", *options, plugins]

    def _spawn(self, name: str, *arguments: str) -> None:
        # As the package's addition to the systemd units has it.
        preload = {"CEPH_ARGS": f"--default-osd-erasure-code-plugins={self.preloaded}"}
        with (self.root / f"{name}.out").open("wb") as output:
            self.daemons[name] = subprocess.Popen(
                self._command_line(*arguments),
                stdout=output,
                stderr=output,
                cwd=self.root,
                env=os.environ | preload,
            )

    def edit_store(self, osd: int, *arguments: str) -> str:
        """Runs ceph-objectstore-tool on an OSD that is down."""
        store = f"--data-path={self.root}/osd.{self.ids[osd]}"
        line = self._command_line("ceph-objectstore-tool", store, "--no-mon-config", *arguments)
        done = subprocess.run(line, capture_output=True, text=True, check=False)
        require(done.returncode == 0, f"{line} failed: {done.stderr}")
        return done.stdout

    def stop(self) -> None:
        for daemon in self.daemons.values():
            daemon.kill()
        for daemon in self.daemons.values():
            daemon.wait()
        if self.client is not None:
            self.client.shutdown()

    def install(self, name: str, library: Path) -> None:
        """Daemons that have loaded the old file keep it until they restart."""
        target = self.root / "plugins" / f"libec_{name}.so"
        target.unlink(missing_ok=True)
        shutil.copy(library, target)

    def start_osds(self, osds: Iterable[int]) -> None:
        wanted = set(osds)
        for osd in wanted:
            self._spawn(f"osd.{osd}", str(self.osd_program), f"--id={self.ids[osd]}", "-f")

        def all_up() -> bool:
            up = {osd["osd"] for osd in self.command("osd dump")["osds"] if osd["up"]}
            return all(self.ids[osd] in up for osd in wanted)

        self.wait(f"OSDs {sorted(wanted)} to start", all_up)

    def kill_osds(self, osds: list[int]) -> None:
        self.check_daemons()
        for osd in osds:
            daemon = self.daemons.pop(f"osd.{osd}")
            daemon.kill()
            daemon.wait()
        self.command("osd down", ids=[str(self.ids[osd]) for osd in osds], definitely_dead=True)

    def restart_osds(self, osds: list[int]) -> None:
        self.kill_osds(osds)
        self.start_osds(osds)

    def configure_osds(self, key: str, value: object) -> None:
        for osd in self.live_osds():
            answer = self.ask_osd(osd, "config set", var=key, val=[str(value)])
            require("success" in answer, f"osd.{osd} did not set {key}: {answer}")

    def log(self, osd: int) -> str:
        return (self.root / f"osd.{self.ids[osd]}.log").read_text(errors="replace")

    def live_osds(self) -> list[int]:
        return sorted(int(name[4:]) for name in self.daemons if name.startswith("osd."))

    def process_file(self, osd: int, name: str) -> str:
        return Path(f"/proc/{self.daemons[f'osd.{osd}'].pid}/{name}").read_text()

    def check_daemons(self) -> None:
        for name, daemon in self.daemons.items():
            if daemon.poll() is not None:
                output = (self.root / f"{name}.out").read_text(errors="replace")
                raise Aborted(f"{name} ended with status {daemon.returncode}:\n{output[:3000]}")

    def wait(self, what: str, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            self.check_daemons()
            if done():
                return
            require(time.monotonic() < deadline, f"gave up waiting for {what}")
            time.sleep(0.1)

    def command(self, prefix: str, **arguments: object) -> Any:
        """Sends the monitor what `ceph PREFIX ...` would."""
        request = json.dumps({"prefix": prefix, "format": "json", **arguments})
        status, output, message = self.client.mon_command(request, b"")
        if status != 0:
            raise Refused(f"{prefix}: {message} ({status})")
        return json.loads(output) if output.strip() else None

    def ask_osd(self, osd: int, prefix: str, **arguments: object) -> Any:
        """Sends what `ceph daemon osd.N PREFIX ...` would. This adds no network traffic."""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PATIENCE_SECONDS)
            connection.connect(str(self.root / f"osd.{self.ids[osd]}.asok"))
            connection.sendall(json.dumps({"prefix": prefix, **arguments}).encode() + b"\0")
            with connection.makefile("rb") as stream:
                reply = stream.read(int.from_bytes(stream.read(4), "big"))
        require(not reply.startswith(b"ERROR"), f"osd.{osd} answered {prefix} with {reply!r}")
        return json.loads(reply) if reply.startswith((b"{", b"[")) else None


@contextmanager
def running(
    plugin: Path, osd_count: int, old_root: Path | None = None, shuffled: bool = True
) -> Iterator[Cluster]:
    """Leaves no process or file behind, and fails if a daemon ended on its own."""
    ids = random.sample(range(osd_count), osd_count) if shuffled else list(range(osd_count))
    with tempfile.TemporaryDirectory(prefix="regrow-ceph-") as root:
        cluster = Cluster(Path(root), old_root)
        try:
            cluster.start(plugin, ids)
            yield cluster
            cluster.check_daemons()
        except (rados.Error, OSError) as error:
            # A dead daemon is the likelier cause, and has the better message.
            print(error, file=sys.stderr)
            cluster.check_daemons()
            raise
        finally:
            cluster.stop()
