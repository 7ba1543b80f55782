"""The struct that says what to repair."""

from collections.abc import Iterable, Sequence
from typing import Any

from ._native import Loan, error, ffi, lib, sized, unsigned
from ._values import Cost, Strategy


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
) -> Any:
    """A regrow_request, whose lists last as long as the loan."""
    if sub_chunks is not None and (not sub_chunks or sub_chunks.step != 1):
        raise error(
            lib.REGROW_INVALID_ARGUMENT,
            f"sub_chunks is {sub_chunks}, which is empty or has a step other than 1",
        )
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
        | (lib.REGROW_PLAN_SPARE_HELPER if spare_helper else 0),
        strategy=strategy,
        costs=cost_array if len(cost_array) else ffi.NULL,
        cost_count=len(cost_array),
        cost_shard_len=cost_shard_len,
        first_sub_chunk=sub_chunks.start if sub_chunks else 0,
        sub_chunk_count=len(sub_chunks or ()),
        read_alignment=unsigned(read_alignment, "read_alignment"),
    )
