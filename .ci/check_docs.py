"""Runs the manual's examples, opens its profiles and follows its links.

A code block is shell unless its fence names another language; mark one that is no example as
`text`. A command either runs here or is listed in doc_commands.txt. The step `docs` runs this.
"""

import ctypes
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = [
    page for pages in ("*.md", "docs/*.md", "bindings/*/README.md") for page in ROOT.glob(pages)
]

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$|(?<=\n\n)((?:    [^\n]*\n)+)", re.M | re.S)
RUN_HERE = ("regrow ", "rm store/", "rm -r disk", "cc app.c ")
# Code within a sentence is a command if it starts like this.
COMMAND = re.compile(r"(regrow|cargo|cmake|cc|bash|go|pip|python|ceph|ceph-conf|\S+\.(py|sh)) ")

# Profiles that the manual says are refused, and beginnings of profiles that a table completes.
REFUSED = {"RS-LEGACY"}
INCOMPLETE = {"plugin=regrow", "plugin=regrow k=10 m=4"}
# A profile that leaves out k and m must open at one of these.
SIZES = ("k=10 m=4", "k=6 m=3", "k=4 m=2")

SETTINGS = {
    "REGROW_BASELINE",
    "REGROW_CARGO_PROFILE",
    "REGROW_CEPH_SOURCE",
    "REGROW_CEPH_VERSION",
    "REGROW_RUST_TARGET",
    "REGROW_SHARED",
}

# The Go example is a fragment. This supplies the names that it leaves to the reader.
GO_PROGRAM = """package main
import "regrow"
func repair(shards, payloads [][]byte, read, payload, rebuilt []byte, helper regrow.Helper) {
const shardLen = 1 << 20
var (received [][][]byte; parity [][]byte; crcs [][]uint32)
%s
_, _, _ = err, helpers, ranges
}
func main() {}
"""


def blocks(text: str) -> Iterator[tuple[str, str]]:
    for language, fenced, indented in BLOCK.findall(text):
        yield language or "sh", fenced or indented


def spans(text: str) -> list[str]:
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", BLOCK.sub("", text))]


def commands(text: str) -> Iterator[str]:
    for language, code in blocks(text):
        if language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if command := " ".join(re.sub(r"(^|\s)#.*", "", line).split()):
                    yield command
    yield from filter(COMMAND.match, spans(text))


def run(command: str, folder: Path) -> Iterator[str]:
    result = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", command], cwd=folder, capture_output=True, text=True
    )
    if result.returncode != 0:
        yield f"`{command}` failed:\n{result.stdout}{result.stderr}"


def listed_commands() -> set[str]:
    listed = set()
    for line in (ROOT / ".ci/doc_commands.txt").read_text().splitlines():
        if line.startswith("["):
            if line != "[opt-in]" and not any(ROOT.glob(f".ci/steps/??-{line[1:-1]}.sh")):
                sys.exit(f"doc_commands.txt: {line} is not a step")
        elif line and not line.startswith("#"):
            listed.add(line)
    return listed


def rust_flags() -> str:
    """Links the build of the crate that lies beside the command, which spares another."""
    deps = Path(shutil.which("regrow") or sys.exit("regrow is not on the PATH")).parent / "deps"
    return f"--edition 2024 -D warnings -L '{deps}' --extern regrow='{deps}/libregrow.rlib'"


def check_examples(text: str, listed: set[str], folder: Path) -> Iterator[str]:
    # A page's blocks of one language continue each other.
    programs: dict[str, str] = {}
    for language, code in blocks(text):
        programs[language] = programs.get(language, "") + code

    (folder / "docs").mkdir()
    (folder / "backup.tar").write_bytes(random.Random(0).randbytes(1_000_003))
    (folder / "app.c").write_text(programs.get("c", ""))
    for command in commands(text):
        if command.startswith(RUN_HERE) and command not in listed:
            yield from run(command, folder)
        elif command not in listed:
            yield f"`{command}` is neither run nor listed in .ci/doc_commands.txt"
    for chart in folder.glob("docs/*"):
        if chart.read_bytes() != (ROOT / "docs" / chart.name).read_bytes():
            yield f"docs/{chart.name} is not what its command draws"

    for language, code in programs.items():
        if language == "c":
            flags = "-Wall -Wextra -Werror $(pkg-config --cflags --libs regrow)"
            yield from run(f"cc app.c {flags} -o example && ./example", folder)
        elif language == "rust":
            (folder / "example.rs").write_text(code)
            yield from run(f"rustc example.rs {rust_flags()} && ./example", folder)
        elif language == "python":
            (folder / "example.py").write_text(code)
            yield from run(f"'{sys.executable}' example.py", folder)
        elif language == "go":
            (folder / "go").mkdir()
            (folder / "go/main.go").write_text(GO_PROGRAM % code)
            use = f"go mod edit -require=regrow@v0.0.0 -replace=regrow='{ROOT}/bindings/go'"
            yield from run(f"go mod init example && {use} && go build", folder / "go")
        elif language not in ("sh", "text"):
            yield f"nothing checks a block of {language}"


def opens(profile: str) -> bool:
    library = ctypes.CDLL("libregrow.so.0")
    code = ctypes.c_void_p()
    status: int = library.regrow_code_new(None, profile.encode(), ctypes.byref(code))
    library.regrow_code_free(code)
    return status == 0


def check_profiles(text: str) -> Iterator[str]:
    quoted = spans(text)
    for _, code in blocks(text):
        quoted += re.findall(r'"([^"\n]+)"', code) + re.findall(r"plugin=\S+(?: \S+=\S+)*", code)
    for quote in set(quoted) - INCOMPLETE:
        if not re.match(r"[a-z-]+ \w+=\w|(plugin|code)=\w|(RS|XOR)-", quote):
            continue
        # A benchmark's name goes on after a comma, and these keys are the Ceph plugin's own.
        profile = re.sub(r",.*| (alignment|repair)=\S+", "", quote)
        sizes = SIZES if "=" in profile and " k=" not in profile else ("",)
        if any(opens(f"{profile} {size}") for size in sizes) == (quote in REFUSED):
            yield f"the profile `{quote}` " + ("opens" if quote in REFUSED else "is refused")


def check_links(page: Path, text: str) -> Iterator[str]:
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", text)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists():
            yield f"the link {link} leads to no file"
        elif anchor:
            titles = re.findall(r"^#+ (.*)", BLOCK.sub("", target.read_text()).lower(), re.M)
            if anchor not in (re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles):
                yield f"the link {link} leads to no heading"


def check_names(text: str) -> Iterator[str]:
    """Every C name on a page is in the header, or is a setting of the build or of a test."""
    known = set(re.findall(r"\w+", (ROOT / "include/regrow.h").read_text())) | SETTINGS
    for name in set(spans(text)) - known:
        if re.fullmatch(r"regrow_\w+|REGROW_\w+", name):
            yield f"{name} is not in regrow.h"


def main() -> None:
    listed = listed_commands()
    unused = set(listed)
    faults: list[str] = []
    for page in PAGES:
        text = page.read_text()
        unused -= set(commands(text))
        with tempfile.TemporaryDirectory() as folder:
            found = [
                *check_examples(text, listed, Path(folder)),
                *check_profiles(text),
                *check_links(page, text),
                # The changelog also names what has gone.
                *(check_names(text) if page.name != "CHANGELOG.md" else ()),
            ]
        faults += [f"{page.relative_to(ROOT)}: {fault}" for fault in found]
    faults += [f"doc_commands.txt: no page has `{command}`" for command in sorted(unused)]
    if faults:
        sys.exit("\n".join(faults))
    print(f"checked {len(PAGES)} pages")


if __name__ == "__main__":
    main()
