"""Advice on choosing a code."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ._native import call, create, error, lib, sized, text
from ._values import from_struct


class Medium(enum.IntEnum):
    """What shards are stored on."""

    FLASH = 0
    DISK = 1


class Host(enum.IntEnum):
    """The kind of store that advice is for. CEPH is a pool with regrow's plugin."""

    ANY = 0
    CEPH = 1


@dataclass(frozen=True, kw_only=True)
class Advice:
    """A profile, and what repairing one of its shards costs. Traffic and reads are in shards.

    The fields mean what those of regrow_advice_info do. `advise` leaves those from `cost` on unset.
    """

    profile: str
    transfer_only: bool
    sub_chunks: int
    worst_sent: float
    mean_sent: float
    mean_read: float
    mean_seeks: float
    encode_products: float
    rebuild_products: float
    cost: float = 0.0
    shard_len: int = 0
    one_away_sent: float = 0.0
    two_lost_sent: float = 0.0
    is_sample: bool = False
    write_amplification: float = 0.0
    read_amplification: float = 0.0
    ceph_profile: str | None = None


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    """One profile to use, why, and some others by rising cost."""

    best: Advice
    reason: str
    alternatives: tuple[Advice, ...]


def _ask(
    function: Callable[..., int], transfer_only: bool, second_away: float | None, **fields: Any
) -> tuple[list[Advice], str]:
    if second_away is not None:
        # To the library, 0 means its default, and a negative share may mean never.
        if not 0 <= second_away <= 1:
            message = f"second_away is {second_away}, but needs to be from 0 to 1"
            raise error(lib.REGROW_INVALID_ARGUMENT, message)
        fields["second_away"] = second_away or lib.REGROW_NEVER_AWAY
    flags = lib.REGROW_PLAN_TRANSFER_ONLY if transfer_only else 0
    query = sized("regrow_query", flags=flags, **fields)
    handle = create("regrow_advice", function, lib.regrow_advice_free, query)
    info = sized("regrow_advice_info")
    advice = []
    for index in range(lib.regrow_advice_count(handle)):
        call(lib.regrow_advice_get, handle, index, info)
        advice.append(
            from_struct(
                Advice,
                info,
                profile=text(info.profile),
                transfer_only=bool(info.flags & lib.REGROW_PLAN_TRANSFER_ONLY),
                is_sample=bool(info.is_sample),
                ceph_profile=text(info.ceph_profile) if info.ceph_profile else None,
            )
        )
    return advice, text(lib.regrow_advice_reason(handle))


def recommend(
    data_shards: int,
    parity_shards: int,
    *,
    object_len: int = 0,
    shard_len: int = 0,
    medium: Medium = Medium.FLASH,
    host: Host = Host.ANY,
    transfer_only: bool = False,
    second_away: float | None = None,
    least_read_bytes: int = 0,
    patterns: int = 0,
) -> Recommendation:
    """Chooses a profile for a store. It may take seconds.

    object_len, shard_len: the length of a typical object, or else of a shard; by default 1 MiB.
    transfer_only: helpers cannot compute.
    second_away: the share of repairs in which a second shard is slow, away or lost. With None it
        is one in ten.
    least_read_bytes: leave out codes with shorter sub-chunks.
    patterns: how many cases to plan for each sampled figure. With 0, a fixed effort decides.
    """
    (best, *others), reason = _ask(
        lib.regrow_advice_recommend,
        transfer_only,
        second_away,
        data_shards=data_shards,
        parity_shards=parity_shards,
        object_len=object_len,
        shard_len=shard_len,
        medium=medium,
        host=host,
        least_read_bytes=least_read_bytes,
        patterns=patterns,
    )
    return Recommendation(best=best, reason=reason, alternatives=tuple(others))


def compare(
    data_shards: int,
    parity_shards: int,
    *,
    object_len: int = 0,
    shard_len: int = 0,
    medium: Medium = Medium.FLASH,
    host: Host = Host.ANY,
    transfer_only: bool = False,
    second_away: float | None = None,
    least_read_bytes: int = 0,
    patterns: int = 0,
) -> list[Advice]:
    """As advise, with each profile's costs on bad days, for small writes and for degraded reads.

    The options are those of recommend, but the samples are smaller.
    """
    advice, _ = _ask(
        lib.regrow_advice_compare,
        transfer_only,
        second_away,
        data_shards=data_shards,
        parity_shards=parity_shards,
        object_len=object_len,
        shard_len=shard_len,
        medium=medium,
        host=host,
        least_read_bytes=least_read_bytes,
        patterns=patterns,
    )
    return advice


def advise(
    data_shards: int,
    parity_shards: int,
    *,
    shard_len: int = 1 << 20,
    least_read_bytes: int = 0,
    transfer_only: bool = False,
) -> list[Advice]:
    """The profiles that no other beats on every cost, by sub-chunks. It may take seconds.

    Codes whose sub-chunks would be shorter than `least_read_bytes` are left out.
    """
    advice, _ = _ask(
        lib.regrow_advice_new,
        transfer_only,
        None,
        data_shards=data_shards,
        parity_shards=parity_shards,
        shard_len=shard_len,
        least_read_bytes=least_read_bytes,
    )
    return advice
