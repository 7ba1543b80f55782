"""The struct that says what to repair."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

from ._native import Loan, error, ffi, lib, sized, unsigned
from ._values import Cost, Medium, Strategy

_MEDIA = {None: 0, Medium.FLASH: lib.REGROW_PLAN_ON_FLASH, Medium.DISK: lib.REGROW_PLAN_ON_DISK}


def _per_shard(loan: Loan, numbers: Iterable[int] | None, name: str, bits: int) -> tuple[Any, int]:
    """An empty list is not NULL, so the library refuses it."""
    if numbers is None:
        return ffi.NULL, 0
    if isinstance(numbers, (Mapping, Set)):
        raise TypeError(f"{name} needs a number for each shard, not a {type(numbers).__name__}")
    items = [unsigned(number, f"{name}[{i}]", bits) for i, number in enumerate(numbers)]
    return loan.new(f"uint{bits}_t[]", items), len(items)


def _to_at(at: int | None, has_sites: bool) -> int:
    if at is None:
        return int(lib.REGROW_BEST_SITE)
    if unsigned(at, "at", 32) == lib.REGROW_BEST_SITE:
        raise OverflowError(f"at is {at}, but needs to be from 0 to 2**32 - 2")
    # Without sites, the library takes 0 for unset, and refuses any other site.
    return at if has_sites else 1


def to_request(
    loan: Loan,
    lost: Iterable[int],
    *,
    unavailable: Iterable[int] = (),
    transfer_only: bool = False,
    equal_payloads: bool = False,
    spare_helper: bool = False,
    strategy: Strategy = Strategy.ANY,
    costs: Sequence[Cost] = (),
    cost_shard_len: int = 0,
    sub_chunks: range | None = None,
    read_alignment: int = 0,
    medium: Medium | None = None,
    least_traffic: bool = False,
    sites: Iterable[int] | None = None,
    at: int | None = None,
    busy: Iterable[int] | None = None,
) -> Any:
    """A regrow_request, whose lists last as long as the loan."""
    if sub_chunks is not None and (not sub_chunks or sub_chunks.step != 1):
        raise error(
            lib.REGROW_INVALID_ARGUMENT,
            f"sub_chunks is {sub_chunks}, which is empty or has a step other than 1",
        )
    if medium not in _MEDIA:
        raise error(lib.REGROW_INVALID_ARGUMENT, f"medium is {medium!r}, which is no Medium")
    site_array, site_count = _per_shard(loan, sites, "sites", 32)
    busy_array, busy_count = _per_shard(loan, busy, "busy", 64)
    lost_array = loan.new("uint32_t[]", list(lost))
    unavailable_array = loan.new("uint32_t[]", list(unavailable))
    cost_array = loan.new("regrow_cost[]", [vars(cost) for cost in costs])
    return sized(
        "regrow_request",
        lost=lost_array if len(lost_array) else ffi.NULL,
        lost_count=len(lost_array),
        unavailable=unavailable_array,
        unavailable_count=len(unavailable_array),
        flags=(lib.REGROW_PLAN_TRANSFER_ONLY if transfer_only else 0)
        | (lib.REGROW_PLAN_EQUAL_PAYLOADS if equal_payloads else 0)
        | (lib.REGROW_PLAN_SPARE_HELPER if spare_helper else 0)
        | (lib.REGROW_PLAN_LEAST_TRAFFIC if least_traffic else 0)
        | _MEDIA[medium],
        strategy=strategy,
        costs=cost_array if len(cost_array) else ffi.NULL,
        cost_count=len(cost_array),
        cost_shard_len=cost_shard_len,
        first_sub_chunk=sub_chunks.start if sub_chunks else 0,
        sub_chunk_count=len(sub_chunks or ()),
        read_alignment=unsigned(read_alignment, "read_alignment"),
        sites=site_array,
        site_count=site_count,
        at=_to_at(at, sites is not None),
        busy=busy_array,
        busy_count=busy_count,
    )
