"""Codes, and advice on choosing one."""

from collections.abc import Iterable, Sequence
from typing import Any

from typing_extensions import Buffer

from ._native import Loan, call, create, error, ffi, lib, size_of, sized, text
from ._plan import Plan
from ._update import Update
from ._values import Advice, Cost, Part, Strategy, Verdict, Window, from_struct


class Code:
    """The immutable erasure code that a profile names, such as "long k=10 m=4 sub_chunks=16"."""

    __slots__ = ("_handle", "_info", "__weakref__")

    def __init__(self, profile: str) -> None:
        if not isinstance(profile, str):
            raise TypeError(f"a profile is a str, not {type(profile).__name__}")
        if "\0" in profile:
            raise error(lib.REGROW_BAD_PROFILE, "the profile contains a NUL character")
        self._handle = create(
            "regrow_code", lib.regrow_code_new, lib.regrow_code_free, profile.encode()
        )
        self._info = sized("regrow_code_info")
        call(lib.regrow_code_get_info, self._handle, self._info)

    def __repr__(self) -> str:
        return f"regrow.Code({self.profile!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.profile,)

    @property
    def profile(self) -> str:
        """The canonical profile, which spells out every default: store this beside the shards."""
        return text(lib.regrow_code_profile(self._handle))

    @property
    def data_shards(self) -> int:
        """k: shards 0 to k-1 hold the data, unchanged."""
        return int(self._info.data_shards)

    @property
    def parity_shards(self) -> int:
        """m: shards k to k+m-1 hold the parity."""
        return int(self._info.parity_shards)

    @property
    def shard_count(self) -> int:
        """k + m."""
        return self.data_shards + self.parity_shards

    @property
    def sub_chunks(self) -> int:
        """A shard's length is any multiple of this."""
        return int(self._info.sub_chunks)

    def encode(self, data: Sequence[Buffer]) -> list[bytearray]:
        """Gives the m parity shards of k data shards of one length."""
        length = size_of(next(iter(data), None))
        parity = [bytearray(length) for _ in range(self.parity_shards)]
        self.encode_into(data, parity)
        return parity

    def encode_into(self, data: Sequence[Buffer], parity: Sequence[Buffer]) -> None:
        """As encode, into m buffers as long as the data shards."""
        with Loan() as loan:
            call(lib.regrow_encode, self._handle, *loan.inputs(data), *loan.outputs(parity))

    def decode(self, have: Sequence[Buffer | None], want: Iterable[int]) -> list[bytearray]:
        """Gives the shards numbered in `want`. `have` has k + m entries, None for absent shards."""
        wanted = list(want)
        for shard in wanted:
            if shard not in range(self.shard_count) or wanted.count(shard) > 1:
                raise error(
                    lib.REGROW_INVALID_ARGUMENT,
                    f"wanted shard {shard!r} is repeated, or not in range({self.shard_count})",
                )
        # To the library an empty output is not wanted, so it would not see this loss.
        present = sum(shard is not None for shard in have)
        length = max(map(size_of, have), default=0)
        if wanted and length == 0 and present < self.data_shards:
            raise error(
                lib.REGROW_UNRECOVERABLE,
                f"{present} shards are present, and decoding needs {self.data_shards}",
            )
        outputs = {shard: bytearray(length) for shard in wanted}
        self.decode_into(have, [outputs.get(shard) for shard in range(self.shard_count)])
        return list(outputs.values())

    def decode_into(self, have: Sequence[Buffer | None], want: Sequence[Buffer | None]) -> None:
        """As decode. `want` has k + m entries too: a buffer to fill, or None."""
        with Loan() as loan:
            inputs, count = loan.inputs(have)
            outputs, want_count = loan.outputs(want)
            if count != want_count:
                raise error(
                    lib.REGROW_INVALID_ARGUMENT,
                    f"have has {count} entries, want {want_count}; each needs {self.shard_count}",
                )
            call(lib.regrow_decode, self._handle, inputs, outputs, count)

    def verify(self, have: Sequence[Buffer | None]) -> Verdict:
        """Checks that more than k shards agree, and finds corrupt ones. `have` is as for decode."""
        out = sized("regrow_verdict")
        with Loan() as loan:
            call(lib.regrow_verify, self._handle, *loan.inputs(have), out)
        return Verdict(
            consistent=bool(out.consistent), corrupt=tuple(out.corrupt[0 : out.corrupt_count])
        )

    def plan(
        self,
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
    ) -> Plan:
        """Plans the repair of the shards `lost`. Make one plan and use it for every stripe.

        unavailable: further shards that cannot help.
        transfer_only: helpers can only send bytes as they are stored.
        equal_payloads: all helpers send equally much.
        spare_helper: add a helper, if one is left over, for Plan.check.
        strategy: the only strategy to use, even if another would send less.
        costs: one for each shard, to minimise for shards of about `cost_shard_len` bytes.
        sub_chunks: rebuild only these; see Code.parts.
        """
        if sub_chunks is not None and (not sub_chunks or sub_chunks.step != 1):
            raise error(
                lib.REGROW_INVALID_ARGUMENT,
                f"sub_chunks is {sub_chunks}, which is empty or has a step other than 1",
            )
        # The request only points at these arrays, so they need names to stay alive.
        lost_array = ffi.new("uint32_t[]", list(lost))
        unavailable_array = ffi.new("uint32_t[]", list(unavailable))
        cost_array = ffi.new("regrow_cost[]", [vars(cost) for cost in costs])
        request = sized(
            "regrow_request",
            lost=lost_array,
            lost_count=len(lost_array),
            unavailable=unavailable_array,
            unavailable_count=len(unavailable_array),
            flags=(lib.REGROW_PLAN_TRANSFER_ONLY if transfer_only else 0)
            | (lib.REGROW_PLAN_EQUAL_PAYLOADS if equal_payloads else 0)
            | (lib.REGROW_PLAN_SPARE_HELPER if spare_helper else 0),
            strategy=strategy,
            costs=cost_array,
            cost_count=len(cost_array),
            cost_shard_len=cost_shard_len,
            first_sub_chunk=sub_chunks.start if sub_chunks else 0,
            sub_chunk_count=len(sub_chunks or ()),
        )
        return Plan._create(lib.regrow_plan_new, self._handle, request)

    def parts(self, shard_len: int, offset: int, length: int) -> list[Part]:
        """Cuts a byte range of a lost shard into parts that can each be planned and repaired.

        They need not be in order: Plan.ranges of the lost shard says where each output belongs.
        """
        out, count = ffi.new("regrow_part[]", lib.REGROW_MAX_PARTS), ffi.new("size_t *")
        call(lib.regrow_code_parts, self._handle, shard_len, (offset, length), out, count)
        return [
            Part(
                sub_chunks=range(part.first_sub_chunk, part.first_sub_chunk + part.sub_chunk_count),
                window=from_struct(Window, part.window),
            )
            for part in out[0 : count[0]]
        ]

    def update(self, shard: int, shard_len: int, offset: int, length: int) -> Update:
        """Works out how a write to a byte range of a data shard changes the parity shards."""
        return Update._create(self._handle, shard, shard_len, (offset, length))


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
    query = sized(
        "regrow_query",
        data_shards=data_shards,
        parity_shards=parity_shards,
        shard_len=shard_len,
        least_read_bytes=least_read_bytes,
        flags=lib.REGROW_PLAN_TRANSFER_ONLY if transfer_only else 0,
    )
    handle = create("regrow_advice", lib.regrow_advice_new, lib.regrow_advice_free, query)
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
            )
        )
    return advice
