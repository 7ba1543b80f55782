"""The loaded library, each thread's context, and the passing of buffers."""

import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from typing_extensions import Buffer

from . import _errors
from ._declarations import ffi as ffi

lib: Any = ffi.dlopen(str(Path(__file__).with_name("libregrow.so")))

_ERRORS: dict[int, type[_errors.Error]] = {
    lib.REGROW_INVALID_ARGUMENT: _errors.InvalidArgumentError,
    lib.REGROW_BAD_PROFILE: _errors.BadProfileError,
    lib.REGROW_BAD_LENGTH: _errors.BadLengthError,
    lib.REGROW_UNRECOVERABLE: _errors.UnrecoverableError,
    lib.REGROW_OVER_LIMIT: _errors.OverLimitError,
    lib.REGROW_NO_MEMORY: _errors.NoMemoryError,
    lib.REGROW_INTERNAL: _errors.InternalError,
    lib.REGROW_BAD_DATA: _errors.BadDataError,
}
_BYTES = ffi.typeof("uint8_t[]")
_INPUTS = ffi.typeof("regrow_in[]")
_OUTPUTS = ffi.typeof("regrow_out[]")
_from_buffer = ffi.from_buffer
_thread = threading.local()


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


def size_of(buffer: Buffer | None) -> int:
    return 0 if buffer is None else memoryview(buffer).nbytes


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

    def _lend(self, buffers: Iterable[Buffer | None], writable: bool) -> list[tuple[Any, int]]:
        views = self._views
        spans = []
        for buffer in buffers:
            if buffer is None:
                spans.append((ffi.NULL, 0))
            else:
                view = _from_buffer(_BYTES, buffer, writable)
                views.append(view)
                spans.append((view, len(view)))
        return spans

    def input(self, buffer: Buffer) -> tuple[Any, int]:
        return self._lend((buffer,), False)[0]

    def output(self, buffer: Buffer) -> tuple[Any, int]:
        return self._lend((buffer,), True)[0]

    def inputs(self, buffers: Iterable[Buffer | None]) -> tuple[Any, int]:
        spans = self._lend(buffers, False)
        return ffi.new(_INPUTS, spans), len(spans)

    def outputs(self, buffers: Iterable[Buffer | None]) -> tuple[Any, int]:
        spans = self._lend(buffers, True)
        return ffi.new(_OUTPUTS, spans), len(spans)


def version() -> str:
    """The version of the bundled library."""
    return text(lib.regrow_version())


def kernel_name() -> str:
    """The kernel that does the arithmetic, such as "avx2"."""
    return text(lib.regrow_kernel_name())
