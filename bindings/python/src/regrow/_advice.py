"""Advice on choosing a code."""

import enum
from dataclasses import dataclass
from typing import Any

from ._native import call, create, error, lib, sized, text, unsigned
from ._values import Medium, from_struct


class Host(enum.IntEnum):
    """The kind of store that advice is for. CEPH is a pool with regrow's plugin."""

    ANY = 0
    CEPH = 1


@dataclass(frozen=True, kw_only=True)
class Advice:
    """A profile, and what repairing one of its shards costs. Traffic and reads are in shards.

    The fields mean what those of regrow_advice_info do.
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
    cost: float
    shard_len: int
    one_away_sent: float
    two_lost_sent: float
    is_sample: bool
    write_amplification: float
    read_amplification: float
    ceph_profile: str | None
    plain_sent: float
    lrc_sent: float | None
    """None if the stripe is too small for a locally repairable code."""


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    """One profile to use, why, and the alternatives."""

    best: Advice
    reason: str
    alternatives: tuple[Advice, ...]


def _entry(handle: Any, index: int) -> Advice:
    info = sized("regrow_advice_info")
    call(lib.regrow_advice_get, handle, index, info)
    return from_struct(
        Advice,
        info,
        profile=text(info.profile),
        transfer_only=bool(info.flags & lib.REGROW_PLAN_TRANSFER_ONLY),
        is_sample=bool(info.is_sample),
        ceph_profile=text(info.ceph_profile) if info.ceph_profile else None,
        lrc_sent=info.lrc_sent if info.lrc_sent >= 0 else None,
    )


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
    all_unbeaten: bool = False,
    sites: int = 0,
) -> Recommendation:
    """Chooses a profile for a store. It may take seconds.

    object_len, shard_len: the length of a typical object, or else of a shard; by default 1 MiB.
    transfer_only: helpers cannot compute.
    second_away: the share of repairs in which a second shard is slow, away or lost. With None it
        is one in ten.
    least_read_bytes: leave out codes with shorter sub-chunks.
    patterns: how many cases to plan for each sampled figure. With 0, a fixed effort decides.
    all_unbeaten: in place of a few alternatives by rising cost, give all profiles that no other
        beats on sub-chunks, traffic, bytes read, seeks and arithmetic at once, by sub-chunks.
    sites: how many racks or servers a stripe's shards are dealt out to, in turn. Every figure of
        what is sent then counts only what crosses sites.
    """
    if second_away is not None and not 0 <= second_away <= 1:
        message = f"second_away is {second_away}, but needs to be from 0 to 1"
        raise error(lib.REGROW_INVALID_ARGUMENT, message)
    query = sized(
        "regrow_query",
        data_shards=data_shards,
        parity_shards=parity_shards,
        object_len=object_len,
        shard_len=shard_len,
        medium=medium,
        host=host,
        flags=(lib.REGROW_PLAN_TRANSFER_ONLY if transfer_only else 0)
        | (lib.REGROW_ADVICE_ALL_UNBEATEN if all_unbeaten else 0),
        # To the library, 0 means its default.
        second_away=0 if second_away is None else second_away or lib.REGROW_NEVER_AWAY,
        least_read_bytes=least_read_bytes,
        patterns=patterns,
        sites=unsigned(sites, "sites", 32),
    )
    handle = create("regrow_advice", lib.regrow_advice_recommend, lib.regrow_advice_free, query)
    best, *others = (_entry(handle, index) for index in range(lib.regrow_advice_count(handle)))
    reason = text(lib.regrow_advice_reason(handle))
    return Recommendation(best=best, reason=reason, alternatives=tuple(others))
