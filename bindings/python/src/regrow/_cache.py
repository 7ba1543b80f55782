"""The cache of plans."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._native import call, create, ffi, lib, sized, unsigned
from ._values import CacheInfo, from_struct


class Cache:
    """The plans that Code.plan and Code.read have made, in at most `limit_bytes` of memory.

    It serves any codes, requests and lengths. When it is full, the plans that were used longest ago
    go. Threads may share one, but take turns, so a call that has to plan holds up the others.
    """

    __slots__ = ("_handle", "_lock", "__weakref__")

    def __init__(self, limit_bytes: int) -> None:
        limit = unsigned(limit_bytes, "limit_bytes")
        self._handle = create("regrow_cache", lib.regrow_cache_new, lib.regrow_cache_free, limit)
        self._lock = threading.Lock()

    def info(self) -> CacheInfo:
        """What it holds, and how well it has served."""
        info = sized("regrow_cache_info")
        with self._lock:
            call(lib.regrow_cache_get_info, self._handle, info)
        return from_struct(CacheInfo, info)


@contextmanager
def hold(cache: Cache | None) -> Iterator[Any]:
    """The cache's handle, for this thread alone, or NULL for None."""
    if cache is None:
        yield ffi.NULL
    elif isinstance(cache, Cache):
        with cache._lock:
            yield cache._handle
    else:
        raise TypeError(f"cache needs a Cache or None, not {type(cache).__name__}")
