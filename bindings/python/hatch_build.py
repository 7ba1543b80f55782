"""Puts the library and the declarations of its header in a wheel, or the crate in an sdist.

Nothing is written beside the source, except for an editable install.
"""

import json
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from cffi import FFI
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

HERE = Path(__file__).resolve().parent
# An sdist brings its own copy.
CRATE = HERE / "crate" if (HERE / "crate").is_dir() else HERE.parents[1]
BUILD = "rustc --lib --crate-type cdylib --release --no-default-features --features ffi --locked"


def cargo(arguments: str, target: str | Path) -> bytes:
    if shutil.which("cargo") is None:
        raise RuntimeError("building regrow needs Rust 1.94 or later, and cargo is not on PATH")
    command = ["cargo", *arguments.split(), f"--target-dir={target}"]
    return subprocess.run(command, cwd=CRATE, check=True, stdout=subprocess.PIPE).stdout


def build_library(work: Path) -> Path:
    target = os.environ.get("CARGO_TARGET_DIR") or work
    output = cargo(f"{BUILD} --message-format=json-render-diagnostics", target)
    for message in map(json.loads, output.splitlines()):
        if message["reason"] == "compiler-artifact" and message["target"]["name"] == "regrow":
            return Path(message["filenames"][0])
    raise RuntimeError(f"`cargo {BUILD}` made no library")


def write_declarations(work: Path) -> Path:
    """Parses the header now, so that importing the package does not have to."""
    header = (CRATE / "include" / "regrow.h").read_text(encoding="utf-8")
    # cffi has no preprocessor, though it takes macros that are plain integers.
    header = re.sub(r"(?ms)^#ifdef __cplusplus$.*?^#endif.*?$", "", header)
    header = re.sub(r"(?m)^#(ifndef|endif|include|define REGROW_H$).*$", "", header)
    header = re.sub(r"(?m)^(#define \w+ -?\d+)\.0$", r"\1", header)
    ffi = FFI()
    ffi.cdef(re.sub(r"UINT(\d+)_MAX", lambda found: str(2 ** int(found[1]) - 1), header))
    ffi.set_source("regrow._declarations", None)
    ffi.emit_python_code(str(work / "_declarations.py"))
    return work / "_declarations.py"


def package_crate(work: Path) -> Path:
    """The crate without the rest of its workspace."""
    if CRATE.parent == HERE:
        return CRATE
    cargo("package --locked --allow-dirty --no-verify -p regrow", work)
    (archive,) = work.glob("package/regrow-*.crate")
    subprocess.run(["tar", "-xf", archive, "-C", work], check=True)
    return work / archive.stem


class Hook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # Loading this file has left one.
        shutil.rmtree(HERE / "__pycache__", ignore_errors=True)
        self.work = tempfile.TemporaryDirectory(prefix="regrow-")
        work = Path(self.work.name)
        if self.target_name == "sdist":
            build_data["force_include"][str(package_crate(work))] = "crate"
            return

        files = {path.name: path for path in [write_declarations(work), *CRATE.glob("LICENSE-*")]}
        files["libregrow.so"] = build_library(work)
        for name, path in files.items():
            if version == "editable":
                # A process may have the old file mapped, so it is replaced and not overwritten.
                (HERE / "src" / "regrow" / name).unlink(missing_ok=True)
                shutil.copy(path, HERE / "src" / "regrow" / name)
            else:
                build_data["force_include"][str(path)] = f"regrow/{name}"
        build_data["pure_python"] = False
        # The library does not link to Python, so one wheel serves every version of it.
        build_data["tag"] = "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.work.cleanup()
