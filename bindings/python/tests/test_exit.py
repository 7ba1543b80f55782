"""Python can exit while daemon threads are inside the library."""

import subprocess
import sys

import pytest

BUSY_AT_EXIT = """
import sys, threading, time
import regrow

code = regrow.Code("rs k=10 m=20")
data = [bytes(1 << 20)] * 10
threads = 4
ready = threading.Barrier(threads + 1)

def work():
    # Python empties the modules that are still held as it exits, which drops the library.
    modules = list(sys.modules.values())
    parity = [bytearray(1 << 20) for _ in range(20)]
    ready.wait()
    while True:
        code.encode_into(data, parity)

for _ in range(threads):
    threading.Thread(target=work, daemon=True).start()
ready.wait()
time.sleep(0.05)
"""

CLOSED = """
from regrow._native import ffi, lib
version = lib.regrow_version
ffi.dlclose(lib)
print(ffi.string(version()).decode())
"""


@pytest.mark.parametrize("attempt", range(3))
def test_exit_while_daemon_threads_encode(attempt: int) -> None:
    result = subprocess.run([sys.executable, "-c", BUSY_AT_EXIT], capture_output=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, b"")


def test_the_code_stays_mapped_after_the_library_is_closed() -> None:
    result = subprocess.run([sys.executable, "-c", CLOSED], capture_output=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, b"")
