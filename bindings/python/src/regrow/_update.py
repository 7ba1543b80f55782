"""Small writes to an encoded stripe."""

from collections.abc import Sequence
from typing import Any

from typing_extensions import Buffer

from ._native import Loan, call, create, lib
from ._values import Range, list_ranges


class Update:
    """How one range of one data shard enters the parity shards, from Code.update.

    It is immutable, and serves that range of any stripe of the same length.
    """

    __slots__ = ("_handle", "__weakref__")
    _handle: Any

    def __init__(self) -> None:
        raise TypeError("an Update comes from Code.update")

    @classmethod
    def _create(cls, *arguments: Any) -> "Update":
        update = object.__new__(cls)
        update._handle = create(
            "regrow_update", lib.regrow_update_new, lib.regrow_update_free, *arguments
        )
        return update

    def ranges(self, shard: int) -> list[Range]:
        """The ranges of parity shard `shard` that the write changes. The first is number k."""
        return list_ranges(lib.regrow_update_ranges, self._handle, shard)

    def apply(self, old: Buffer, new: Buffer, parity: Sequence[Buffer | None]) -> None:
        """Brings the parities from the range's old bytes to its new ones, in place.

        Each of the m entries is that shard's ranges joined, or None to leave the shard out.
        """
        with Loan() as loan:
            call(
                lib.regrow_update_apply,
                self._handle,
                loan.input(old, "old"),
                loan.input(new, "new"),
                *loan.outputs(parity, "parity"),
            )
