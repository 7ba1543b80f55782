"""Prints the binding's speed as a ratio to a C loop with the same library, context and buffers."""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cffi import FFI

import regrow
from regrow._native import Loan, call
from regrow._values import to_window

SHARD_LEN = 1 << 20
CALLS = 4
ROUNDS = 301


def load_loops() -> Any:
    here = Path(__file__).resolve().parent
    library = Path(regrow.__file__).with_name("libregrow.so")
    ffi = FFI()
    ffi.cdef("""
        int32_t encode_loop(void *, size_t, void *, void *, size_t, void *, size_t);
        int32_t rebuild_loop(void *, size_t, void *, void *, void *, size_t, void *, size_t);
    """)
    with tempfile.TemporaryDirectory() as folder:
        out = f"{folder}/loops.so"
        flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
        include = here.parents[2] / "include"
        subprocess.run(
            ["cc", *flags, "-I", include, here / "loops.c", library, "-o", out], check=True
        )
        return ffi.dlopen(out)


def compare(name: str, one_call: Callable[[], None], c_loop: Callable[[], None]) -> None:
    def python_loop() -> None:
        for _ in range(CALLS):
            one_call()

    times: dict[Callable[[], None], list[float]] = {c_loop: [], python_loop: []}
    order = list(times)
    for _ in range(ROUNDS):
        order.reverse()
        for loop in order:
            start = time.perf_counter()
            loop()
            times[loop].append((time.perf_counter() - start) / CALLS * 1e6)
    ratio = statistics.median(c / python for c, python in zip(*times.values(), strict=True))
    c, python = map(statistics.median, times.values())
    print(f"{name:36} C {c:6.1f} us  Python {python:6.1f} us  speed {ratio:.2f} of C's")


def measure(loops: Any, profile: str) -> None:
    code = regrow.Code(profile)
    data = [os.urandom(SHARD_LEN) for _ in range(code.data_shards)]
    parity = code.encode(data)
    shards: list[bytes | bytearray] = [*data, *parity]
    plan = code.plan([0])
    payloads = [plan.payload(h.shard, SHARD_LEN, shards[h.shard]) for h in plan.helpers(SHARD_LEN)]
    lost = [bytearray(SHARD_LEN)]

    with Loan() as loan:
        encode = (code._handle, *loan.inputs(data, "data"), *loan.outputs(parity, "parity"))
        rebuild = (
            plan._handle,
            to_window(SHARD_LEN),
            *loan.inputs(payloads, "payloads"),
            *loan.outputs(lost, "lost"),
        )
        compare(
            f"{profile} encode",
            lambda: code.encode_into(data, parity),
            lambda: call(loops.encode_loop, CALLS, *encode),
        )
        compare(
            f"{profile} rebuild",
            lambda: plan.rebuild_into(SHARD_LEN, payloads, lost),
            lambda: call(loops.rebuild_loop, CALLS, *rebuild),
        )
    if lost[0] != data[0]:
        raise SystemExit("the rebuilt shard differs from the lost one")


if __name__ == "__main__":
    print(f"kernel {regrow.kernel_name()}")
    for each in ("rs k=10 m=4", "long k=10 m=4 sub_chunks=64"):
        measure(load_loops(), each)
