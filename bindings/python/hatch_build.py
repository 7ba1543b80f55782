"""Builds the library, and puts it in the package beside the declarations of its header."""

import json
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from cffi import FFI
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = Path(__file__).resolve().parent / "src" / "regrow"
BUILD = "cargo rustc --lib --crate-type cdylib --release --no-default-features --locked"


def build_library() -> Path:
    if shutil.which("cargo") is None:
        raise RuntimeError("building regrow needs Rust 1.94 or later, and cargo is not on PATH")
    command = [*BUILD.split(), "--message-format=json-render-diagnostics"]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    for message in map(json.loads, output.splitlines()):
        if message["reason"] == "compiler-artifact" and message["target"]["name"] == "regrow":
            return Path(message["filenames"][0])
    raise RuntimeError(f"`{BUILD}` made no library")


def write_declarations() -> None:
    """Parses the header now, so that importing the package does not have to."""
    header = (ROOT / "include" / "regrow.h").read_text(encoding="utf-8")
    # cffi has no preprocessor, though it takes macros that are plain integers.
    header = re.sub(r"(?ms)^#ifdef __cplusplus$.*?^#endif.*?$", "", header)
    header = re.sub(r"(?m)^#(ifndef|endif|include|define REGROW_H$).*$", "", header)
    ffi = FFI()
    ffi.cdef(header.replace("UINT64_MAX", str(2**64 - 1)))
    ffi.set_source("regrow._declarations", None)
    ffi.emit_python_code(str(PACKAGE / "_declarations.py"))


class Hook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if self.target_name != "wheel":
            raise RuntimeError("a source archive would lack the Rust crate: build a wheel instead")
        write_declarations()
        library = build_library()
        # A process may have the old file mapped, so it is replaced and not overwritten.
        (PACKAGE / "libregrow.so").unlink(missing_ok=True)
        shutil.copy(library, PACKAGE / "libregrow.so")
        for licence in ROOT.glob("LICENSE-*"):
            shutil.copy(licence, PACKAGE)
        build_data["artifacts"] += ["libregrow.so", "_declarations.py", "LICENSE-*"]
        build_data["pure_python"] = False
        # The library does not link to Python, so one wheel serves every version of it.
        build_data["tag"] = "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
