"""The loaded library, each thread's context, and the passing of buffers."""

import operator
import os
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from typing_extensions import Buffer

from . import _errors
from ._declarations import ffi as ffi

# cffi closes the library as Python exits, when daemon threads may still be running its code.
lib: Any = ffi.dlopen(str(Path(__file__).with_name("libregrow.so")), os.RTLD_NOW | os.RTLD_NODELETE)

_ERRORS: dict[int, type[_errors.Error]] = {
    lib.REGROW_INVALID_ARGUMENT: _errors.InvalidArgumentError,
    lib.REGROW_BAD_PROFILE: _errors.BadProfileError,
    lib.REGROW_BAD_LENGTH: _errors.BadLengthError,
    lib.REGROW_UNRECOVERABLE: _errors.UnrecoverableError,
    lib.REGROW_OVER_LIMIT: _errors.OverLimitError,
    lib.REGROW_NO_MEMORY: _errors.NoMemoryError,
    lib.REGROW_INTERNAL: _errors.InternalError,
    lib.REGROW_BAD_DATA: _errors.BadDataError,
    lib.REGROW_BAD_CHECKSUM: _errors.BadChecksumError,
}
_BYTES = ffi.typeof("uint8_t[]")
_INPUTS = ffi.typeof("regrow_in[]")
_OUTPUTS = ffi.typeof("regrow_out[]")
_from_buffer = ffi.from_buffer
_thread = threading.local()
# What `tune` last accepted.
_tuning: bytes | None = None


def text(pointer: Any) -> str:
    return str(ffi.string(pointer), "utf-8")


def error(status: int, message: str) -> _errors.Error:
    result = _ERRORS.get(status, _errors.Error)(message)
    result.status = status
    result.status_name = text(lib.regrow_status_name(status))
    return result


def _new_context() -> Any:
    out = ffi.new("regrow_ctx **")
    if status := lib.regrow_ctx_new(out):
        raise error(status, "there is no memory for a context")
    _thread.context = context = ffi.gc(out[0], lib.regrow_ctx_free)
    if _tuning is not None:
        lib.regrow_ctx_tune(context, _tuning)
    return context


def call(function: Callable[..., int], *arguments: Any) -> None:
    """Calls `function` with this thread's context. cffi releases the GIL meanwhile."""
    try:
        context = _thread.context
    except AttributeError:
        context = _new_context()
    if status := function(context, *arguments):
        raise error(status, text(lib.regrow_ctx_error(context)))


def create(kind: str, new: Callable[..., int], free: Callable[..., None], *arguments: Any) -> Any:
    """Makes a handle that is freed with its last reference, so never during a call."""
    out = ffi.new(f"{kind} **")
    call(new, *arguments, out)
    return ffi.gc(out[0], free)


def sized(kind: str, **fields: Any) -> Any:
    """Makes a struct that starts with `size`."""
    return ffi.new(f"{kind} *", {"size": ffi.sizeof(kind), **fields})


def unsigned(number: int, name: str, bits: int = 64) -> int:
    """Refuses what cffi would, but names the argument."""
    try:
        number = operator.index(number)
    except TypeError:
        raise TypeError(f"{name} needs an int, not {type(number).__name__}") from None
    if not 0 <= number < 1 << bits:
        raise OverflowError(f"{name} is {number}, but needs to be from 0 to 2**{bits} - 1")
    return number


def size_of(buffer: Buffer | None, name: str) -> int:
    try:
        return 0 if buffer is None else memoryview(buffer).nbytes
    except TypeError:
        raise TypeError(f"{name} needs a buffer, not {type(buffer).__name__}") from None


class Loan:
    """Buffers lent to the library, which cannot be resized or closed until the block ends."""

    __slots__ = ("_views",)

    def __enter__(self) -> "Loan":
        self._views: list[Any] = []
        return self

    def __exit__(self, kind: object, value: object, traceback: object) -> None:
        # A traceback would keep the buffers locked for as long as it lives.
        if kind is not None:
            for view in self._views:
                ffi.release(view)
        self._views.clear()

    def lend(
        self, buffers: Iterable[Buffer | None], writable: bool, name: str
    ) -> list[tuple[Any, int]]:
        """Each buffer's pointer and length. An error gives `name`, with the index for any {}."""
        views = self._views
        spans = []
        for buffer in buffers:
            if buffer is None:
                spans.append((ffi.NULL, 0))
                continue
            try:
                view = _from_buffer(_BYTES, buffer, writable)
            except (TypeError, BufferError, ValueError) as refusal:
                need = "a writable, contiguous buffer" if writable else "a contiguous buffer"
                refusal.args = (f"{name.format(len(spans))} needs {need}: {refusal}",)
                raise
            views.append(view)
            spans.append((view, len(view)))
        return spans

    def new(self, kind: Any, items: list[Any]) -> Any:
        """An array for a struct to point at, which lasts as long as the loan."""
        made = ffi.new(kind, items)
        self._views.append(made)
        return made

    def input(self, buffer: Buffer, name: str) -> tuple[Any, int]:
        return self.lend((buffer,), False, name)[0]

    def output(self, buffer: Buffer, name: str) -> tuple[Any, int]:
        return self.lend((buffer,), True, name)[0]

    def inputs(self, buffers: Iterable[Buffer | None], name: str) -> tuple[Any, int]:
        spans = self.lend(buffers, False, name + "[{}]")
        return ffi.new(_INPUTS, spans), len(spans)

    def outputs(self, buffers: Iterable[Buffer | None], name: str) -> tuple[Any, int]:
        spans = self.lend(buffers, True, name + "[{}]")
        return ffi.new(_OUTPUTS, spans), len(spans)


def trim(keep: int = 0) -> int:
    """Frees this thread's scratch memory down to at most `keep` bytes, and gives what is left."""
    return int(lib.regrow_ctx_trim(getattr(_thread, "context", ffi.NULL), unsigned(keep, "keep")))


def tune(tuning: str) -> None:
    """Sets how all threads' later calls treat memory, from text such as `regrow tune` prints.

    That changes their speed, and never their bytes. It overrides REGROW_TUNING.
    """
    global _thread, _tuning
    if not isinstance(tuning, str):
        raise TypeError(f"tuning must be a str, not {type(tuning).__name__}")
    encoded = tuning.replace("\0", "\N{SYMBOL FOR NULL}").encode()
    call(lib.regrow_ctx_tune, encoded)
    # Every thread then makes a new context.
    _tuning, _thread = encoded, threading.local()


def version() -> str:
    """The version of the bundled library."""
    return text(lib.regrow_version())


def kernel_name() -> str:
    """The kernel that does the arithmetic, such as "avx2"."""
    return text(lib.regrow_kernel_name())
