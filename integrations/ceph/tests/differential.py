#!/usr/bin/python3
"""Compares the plugin under the stock names, and `regrow ceph-profile`, with the stock plugins.

A process knows one library by each name. So each installation gets a folder and a process of its
own, in which observe.cc prints what Ceph sees of every profile of the grid.
"""

import argparse
import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grid
from grid import Profile

Seen = dict[str, Any]

NAMES = ("clay", "isa", "jerasure", "jerasure_generic")
STORED = ("error", "shape", "chunk_sizes", "bytes")
VISIBLE = (
    *STORED,
    *("profile", "mapping", "optimizations", "failed_decodes", "monitor_error", "monitor_profile"),
)
PLACEMENT = ("crush-root", "crush-failure-domain", "crush-device-class", "stripe_unit")


@dataclass
class Test:
    build: Path
    command: Path
    root: Path
    faults: list[str] = field(default_factory=list)

    def install(self, label: str, names: tuple[str, ...], keep_stock: bool = False) -> Path:
        """A plugin folder with ours under `names`, as the manual installs it."""
        folder = self.root / label
        folder.mkdir()
        for library in (self.build / "libec_isa.so").resolve().parent.glob("libec_*.so"):
            (folder / library.name).symlink_to(library)
        for name in ("observe", "regrow"):
            (folder / f"libec_{name}.so").unlink(missing_ok=True)
            (folder / f"libec_{name}.so").symlink_to(self.build / f"libec_{name}.so")
        for name in names:
            library = folder / f"libec_{name}.so"
            if keep_stock:
                library.rename(f"{library}.stock")
            library.unlink(missing_ok=True)
            shutil.copy(self.build / "libec_regrow.so", library)
        return folder

    def observe(self, folder: Path, profiles: list[Profile]) -> list[Seen]:
        lines = ["\t".join(map("=".join, profile.items())) + "\n" for profile in profiles]
        tool = ["ceph-erasure-code-tool", "--no-mon-config", "-c", "/dev/null"]
        tool += [f"--crash_dir={self.root}", f"--erasure_code_dir={folder}"]
        # Ceph's handler can hang after a crash, and lrc logs every loss that it cannot decode.
        tool += ["--fatal_signal_handlers=false", "--log_to_stderr=false", "--err_to_stderr=false"]
        done = subprocess.run(
            [*tool, "validate-profile", "plugin=observe"],
            input="".join(lines),
            capture_output=True,
            text=True,
            check=False,
        )
        answers = done.stdout.count("\n")
        if done.returncode or answers != len(profiles):
            sys.exit(f"{folder.name}: ended at {profiles[answers:][:1]}:\n{done.stderr[:3000]}")
        return [json.loads(line) for line in done.stdout.splitlines()]

    def require(self, condition: bool, profile: Profile, complaint: str) -> None:
        if not condition:
            self.faults.append(f"{profile}: {complaint}")

    def compare(
        self, label: str, profile: Profile, ours: Seen, stock: Seen, keys: tuple[str, ...]
    ) -> None:
        for key in keys:
            if ours.get(key) != stock.get(key):
                complaint = f"{label}: {key} is {ours.get(key)!r}, not {stock.get(key)!r}"
                self.faults.append(f"{profile}: {complaint} {ours.get('message', '')}")
                return

    def by_name(self, profiles: list[Profile], stock: list[Seen]) -> list[bool]:
        """Returns, for each profile, whether regrow's own code serves it."""
        kept = self.observe(self.install("kept", NAMES, keep_stock=True), profiles)
        alone = self.observe(self.install("alone", NAMES), profiles)
        served = []
        for profile, theirs, ours, unaided in zip(profiles, stock, kept, alone, strict=True):
            served.append(profile["plugin"] in NAMES and ours.get("library", "").endswith(".so"))
            if served[-1]:
                # Stock Clay repairs wrongly if a whole column does not help. Ours may not.
                theirs = {**theirs, "failed_decodes": ""}
            self.compare("by name", profile, ours, theirs, (*VISIBLE, "message"))
            if served[-1] or not unaided["error"]:
                self.compare("without the stock library", profile, unaided, theirs, VISIBLE)
            elif not theirs["error"]:
                self.require(".so.stock" in unaided["message"], profile, unaided["message"])
        for profile in grid.must_serve():
            self.require(served[profiles.index(profile)], profile, "regrow does not serve it")
        return served

    def under_stock_clay(self, profiles: list[Profile], stock: list[Seen]) -> None:
        # The inner codes never see the other keys.
        plain = {"plugin", "k", "m", "d", "scalar_mds", "technique"}
        cases = [
            (profile, seen)
            for profile, seen in zip(profiles, stock, strict=True)
            if profile["plugin"] == "clay" and set(profile) <= plain
        ]
        folder = self.install("inner", ("isa", "jerasure"), keep_stock=True)
        inner = self.observe(folder, [profile for profile, _ in cases])
        for (profile, theirs), ours in zip(cases, inner, strict=True):
            self.compare("under stock Clay", profile, ours, theirs, VISIBLE)

    def with_no_stock_in_its_place(self) -> None:
        profiles = [grid.parse(f"plugin=jerasure technique=reed_sol_van w={w}") for w in (8, 16)]
        folder = self.install("twice", ("jerasure",))
        ours = (self.build / "libec_regrow.so").read_bytes()
        for content, cause in ((ours, "is not a stock plugin"), (b"cut short", ".so.stock")):
            (folder / "libec_jerasure.so.stock").write_bytes(content)
            served, refused = self.observe(folder, profiles)
            self.require(not served["error"], profiles[0], "a bad stock library stops it")
            self.require(cause in refused.get("message", ""), profiles[1], f"no '{cause}'")

    def translate(self, stored: Profile, as_json: bool) -> Profile | None:
        plain = "".join(f"{key}={value}\n" for key, value in stored.items())
        # A listing cannot show where a value with such characters ends.
        as_json |= any(character in plain for character in " ,'{")
        done = subprocess.run(
            [self.command, "ceph-profile"],
            input=json.dumps(stored) if as_json else plain,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            self.require(done.returncode == 2 and not done.stdout, stored, done.stderr)
            return None
        return dict(pair.split("=", 1) for pair in shlex.split(done.stdout))

    def by_profile(self, profiles: list[Profile], stock: list[Seen], served: list[bool]) -> None:
        """The command has a profile exactly where the plugin serves, and it stores the same."""
        cases = []
        for number, (given, theirs, serves) in enumerate(zip(profiles, stock, served, strict=True)):
            stored = theirs.get("profile", given)
            translated = self.translate(stored, as_json=number % 2 == 0)
            # The command knows no release. It also serves what only Ceph 20 refuses.
            if grid.RELEASE >= 20 and theirs["error"]:
                continue
            self.require(bool(translated) == serves, stored, f"the command gives {translated}")
            if translated:
                cases.append((translated, theirs))
        seen = self.observe(self.install("own", ()), [translated for translated, _ in cases])
        for (translated, theirs), ours in zip(cases, seen, strict=True):
            label = f"from {theirs.get('profile')}"
            self.require(translated["plugin"] == "regrow", translated, label)
            self.compare(label, translated, ours, theirs, STORED)
            self.require(not ours.get("failed_decodes"), translated, "decoding fails")
            self.compare(
                label, translated, ours.get("profile", {}), theirs.get("profile", {}), PLACEMENT
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the folder of libec_regrow.so in CMake's tree")
    parser.add_argument("command", type=Path, help="the path of the regrow command")
    arguments = parser.parse_args()
    profiles = grid.profiles()
    with tempfile.TemporaryDirectory(prefix="regrow-ceph-") as root:
        test = Test(arguments.build.resolve(), arguments.command.resolve(), Path(root))
        stock = test.observe(test.install("stock", ()), profiles)
        served = test.by_name(profiles, stock)
        test.under_stock_clay(profiles, stock)
        test.with_no_stock_in_its_place()
        test.by_profile(profiles, stock, served)
    if test.faults:
        sys.exit("\n".join([*test.faults, f"{len(test.faults)} differences"]))
    valid = sum(not seen["error"] for seen in stock)
    print(f"{len(profiles)} profiles agree: {valid} are valid, and regrow serves {sum(served)}")


if __name__ == "__main__":
    main()
