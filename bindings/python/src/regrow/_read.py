"""Degraded reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from typing_extensions import Buffer

from ._cache import Cache, hold
from ._native import Loan, call, create, ffi, lib, sized
from ._plan import Plan
from ._values import Totals, Window, from_struct


@dataclass(frozen=True, kw_only=True)
class ReadPart:
    """One repair within a Read. Helpers serve it as they would any other."""

    plan: Plan
    window: Window


class Read:
    """How to get one byte range of lost shards, from Code.read.

    It is immutable, serves any stripe of the same length, and may outlive its code and its cache.
    """

    __slots__ = ("_handle", "_info", "__weakref__")
    _handle: Any
    _info: Any

    def __init__(self) -> None:
        raise TypeError("a Read comes from Code.read")

    @classmethod
    def _create(cls, code: Any, cache: Cache | None, *arguments: Any) -> "Read":
        read, how = object.__new__(cls), ("regrow_read", lib.regrow_read_new, lib.regrow_read_free)
        with hold(cache) as held:
            read._handle = create(*how, code, held, *arguments)
        read._info = sized("regrow_read_info")
        call(lib.regrow_read_get_info, read._handle, read._info)
        return read

    @property
    def parts(self) -> list[ReadPart]:
        """The repairs that it is made of: at most three, and none for an empty range."""
        parts, window = [], ffi.new("regrow_window *")
        for index in range(self._info.part_count):
            plan = Plan._create(lib.regrow_read_part, self._handle, index, window)
            parts.append(ReadPart(plan=plan, window=from_struct(Window, window)))
        return parts

    @property
    def totals(self) -> Totals:
        """What the helpers of all parts do together. A shard that helps in several is one."""
        return from_struct(Totals, self._info.totals)

    @property
    def cross_site_bytes(self) -> int:
        """What other sites send to the one that rebuilds. Without sites, it is all that is sent."""
        return int(self._info.cross_site_bytes)

    def rebuild(self, payloads: Sequence[Buffer]) -> list[bytearray]:
        """Gives the range of each lost shard, in order. A damaged payload goes unnoticed.

        `payloads` has those of each part in turn, in the order of that part's helpers.
        """
        lost = [bytearray(self._info.output_bytes) for _ in range(self._info.lost_count)]
        self.rebuild_into(payloads, lost)
        return lost

    def rebuild_into(self, payloads: Sequence[Buffer], lost: Sequence[Buffer]) -> None:
        """As rebuild, into a buffer of the range's length for each lost shard."""
        with Loan() as loan:
            call(
                lib.regrow_read_rebuild,
                self._handle,
                *loan.inputs(payloads, "payloads"),
                *loan.outputs(lost, "lost"),
            )
