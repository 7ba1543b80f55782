"""Small writes to an encoded stripe."""

from collections.abc import Sequence
from typing import Any

from typing_extensions import Buffer

from ._native import Loan, call, create, error, lib, size_of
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

    def compute(
        self, old: Buffer, new: Buffer, parity: Sequence[Buffer | None]
    ) -> list[bytearray | None]:
        """Gives the parities for the range's new bytes, from those for its old ones.

        Each of the m entries is that shard's ranges joined, or None to leave the shard out.
        No input changes, so the call can be repeated.
        """
        fresh = [
            None if each is None else bytearray(size_of(each, f"parity[{i}]"))
            for i, each in enumerate(parity)
        ]
        self.compute_into(old, new, parity, fresh)
        return fresh

    def compute_into(
        self,
        old: Buffer,
        new: Buffer,
        old_parity: Sequence[Buffer | None],
        new_parity: Sequence[Buffer | None],
    ) -> None:
        """As compute, into buffers as long as the old parities."""
        with Loan() as loan:
            inputs, count = loan.inputs(old_parity, "old_parity")
            outputs, new_count = loan.outputs(new_parity, "new_parity")
            if count != new_count:
                raise error(
                    lib.REGROW_INVALID_ARGUMENT,
                    f"old_parity has {count} entries, but new_parity has {new_count}",
                )
            data = loan.input(old, "old"), loan.input(new, "new")
            call(lib.regrow_update_compute, self._handle, *data, inputs, outputs, count)

    def apply(self, old: Buffer, new: Buffer, parity: Sequence[Buffer | None]) -> None:
        """As compute, but in place. It is not safe to repeat: applying it twice undoes it."""
        with Loan() as loan:
            call(
                lib.regrow_update_apply,
                self._handle,
                loan.input(old, "old"),
                loan.input(new, "new"),
                *loan.outputs(parity, "parity"),
            )
