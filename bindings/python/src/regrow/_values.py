"""Plain values. Their fields mean what those of the structs in regrow.h do."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeVar

from ._native import call, ffi, lib, text, unsigned

T = TypeVar("T")


class Strategy(enum.IntEnum):
    """How a plan repairs. str() gives a name for logs. Later releases may add members."""

    ANY = 0
    PLAIN_DECODING = 1
    REGENERATING = 2
    POOLED = 3
    TRACE_TABLE = 4
    TRACE_SEARCH = 5
    GURUSWAMI_WOOTTERS = 6
    SUBSPACE_POLYNOMIALS = 7
    COLLISIONS = 8
    ALIGNED = 9

    def __str__(self) -> str:
        return text(lib.regrow_strategy_name(self))


class Medium(enum.IntEnum):
    """What shards are stored on."""

    FLASH = 0
    DISK = 1


class Range(NamedTuple):
    """Bytes [offset, offset + length) of a shard."""

    offset: int
    length: int


@dataclass(frozen=True)
class Window:
    """Bytes [offset, offset + width) of every sub-chunk. A width of None goes to the end."""

    shard_len: int
    offset: int = 0
    width: int | None = None


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What it costs to use one shard as a helper, in any unit."""

    per_byte_sent: float = 0.0
    per_byte_read: float = 0.0
    per_seek: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Helper:
    """One helper's part in the repair of a window."""

    shard: int
    must_compute: bool
    range_count: int
    read_bytes: int
    send_bytes: int
    unchecked: bool = False
    """The plan's check leaves this payload out, as only one from an earlier release can."""
    site: int = 0
    """The shard's site. Without sites, it is the shard's number."""
    site_offset: int = 0
    """Where its payload starts within that of its site."""


@dataclass(frozen=True, kw_only=True)
class KeptPayload:
    """A payload that arrived for an earlier plan, and that an amended plan takes again."""

    shard: int
    bytes: int


@dataclass(frozen=True, kw_only=True)
class Totals:
    """What all helpers of a repair do together."""

    helper_count: int
    send_bytes: int
    read_bytes: int
    range_count: int
    cost: float


@dataclass(frozen=True, kw_only=True)
class Site:
    """One site's part in the repair of a window. Its payload has `totals.send_bytes`."""

    site: int
    must_combine: bool
    """Its shards must meet in Plan.site_compute. If not, each helper may send its own payload."""
    totals: Totals
    cross_site_bytes: int


@dataclass(frozen=True, kw_only=True)
class PlanInfo:
    """A plan, and its costs for one window. `plain` has those of plain decoding."""

    strategy: Strategy
    can_check: bool
    shard_count: int
    lost_count: int
    sub_chunks: int
    output_bytes: int
    sum_bytes: int
    cut_set_bytes: int
    totals: Totals
    plain: Totals
    window_step: int = 1
    """Payloads of neighbouring windows can be joined only if they are cut at a multiple of this."""
    cross_site_bytes: int = 0
    """What other sites send to the one that rebuilds. Without sites, it is all that is sent."""
    plain_cross_site_bytes: int = 0
    """The same for plain decoding, with a sum from each site."""


@dataclass(frozen=True, kw_only=True)
class CacheInfo:
    """What a cache holds. `hits` and `misses` count plans, of which a read may ask for several."""

    limit_bytes: int
    memory_bytes: int
    plan_count: int
    hits: int
    misses: int


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """True if the shards agree. Otherwise `corrupt` names the bad ones, if that can be told."""

    consistent: bool
    corrupt: tuple[int, ...]
    stripe: int = 0
    """The one of a job's stripes that the verdict is on, or 0 if it is on all."""
    unchecked: bool = False
    """Nothing shows damage, but no check covers some shard. Only a non-MDS code gives that."""

    def __bool__(self) -> bool:
        return self.consistent


def from_struct(kind: type[T], struct: Any, **converted: Any) -> T:
    """Makes a dataclass from the struct's fields of the same names, and from `converted`."""
    names = (field.name for field in fields(kind))  # type: ignore[arg-type]
    copied = {name: getattr(struct, name) for name in names if name not in converted}
    return kind(**copied, **converted)


def to_verdict(struct: Any) -> Verdict:
    corrupt = tuple(struct.corrupt[0 : struct.corrupt_count])
    flags = {"consistent": bool(struct.consistent), "unchecked": bool(struct.unchecked)}
    return from_struct(Verdict, struct, corrupt=corrupt, **flags)


_WINDOW = ffi.typeof("regrow_window *")


def to_window(window: Window | int) -> Any:
    if not isinstance(window, Window):
        return ffi.new(_WINDOW, (unsigned(window, "window"), 0, lib.REGROW_TO_END))
    shard_len = unsigned(window.shard_len, "window.shard_len")
    width = lib.REGROW_TO_END if window.width is None else unsigned(window.width, "window.width")
    return ffi.new(_WINDOW, (shard_len, unsigned(window.offset, "window.offset"), width))


def list_ranges(function: Callable[..., int], *arguments: Any) -> list[Range]:
    total = ffi.new("size_t *")
    call(function, *arguments, 0, ffi.NULL, 0, total)
    out = ffi.new("regrow_range[]", total[0])
    call(function, *arguments, 0, out, len(out), total)
    return [Range(each.offset, each.len) for each in out]
