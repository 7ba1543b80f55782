"""Codes."""

from collections.abc import Iterable, Sequence
from typing import Any

from typing_extensions import Buffer

from ._cache import Cache, hold
from ._native import Loan, call, create, error, ffi, lib, size_of, sized, text, unsigned
from ._plan import Plan
from ._read import Read
from ._request import to_request
from ._update import Update
from ._values import Cost, Medium, Strategy, Verdict, to_verdict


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

    @property
    def family(self) -> str:
        """The family, such as "rs" or "clay", however the profile was written."""
        return text(self._info.family)

    @property
    def good_shard_multiple(self) -> int:
        """Shards whose length is a multiple of this have sub-chunks of whole 4 KiB blocks."""
        return int(self._info.good_shard_multiple)

    @property
    def transfer_shards(self) -> int:
        """How many shards the code's own repair rebuilds from bytes sent as they are stored."""
        return int(self._info.transfer_shards)

    @property
    def repair_helpers(self) -> int:
        """The code's own repair of one shard needs at least this many helpers."""
        return int(self._info.repair_helpers)

    @property
    def is_mds(self) -> bool:
        """Whether any k shards give all others. Only allow_non_mds=yes admits a code without it."""
        return bool(self._info.is_mds)

    def encode(self, data: Sequence[Buffer]) -> list[bytearray]:
        """Gives the m parity shards of k data shards of one length."""
        length = size_of(next(iter(data), None), "data[0]")
        parity = [bytearray(length) for _ in range(self.parity_shards)]
        self.encode_into(data, parity)
        return parity

    def encode_into(self, data: Sequence[Buffer], parity: Sequence[Buffer]) -> None:
        """As encode, into m buffers as long as the data shards."""
        with Loan() as loan:
            call(
                lib.regrow_encode,
                self._handle,
                *loan.inputs(data, "data"),
                *loan.outputs(parity, "parity"),
            )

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
        length = max((size_of(shard, f"have[{i}]") for i, shard in enumerate(have)), default=0)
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
            inputs, count = loan.inputs(have, "have")
            outputs, want_count = loan.outputs(want, "want")
            if count != want_count:
                raise error(
                    lib.REGROW_INVALID_ARGUMENT,
                    f"have has {count} entries, want {want_count}; each needs {self.shard_count}",
                )
            call(lib.regrow_decode, self._handle, inputs, outputs, count)

    def verify(self, have: Sequence[Buffer | None]) -> Verdict:
        """Checks that more than k shards agree, and finds corrupt ones. `have` is as for decode."""
        for shard, given in enumerate(have):
            if given is not None and size_of(given, f"have[{shard}]") == 0:
                raise error(lib.REGROW_BAD_LENGTH, f"shard {shard} is empty; None marks it absent")
        out = sized("regrow_verdict")
        with Loan() as loan:
            call(lib.regrow_verify, self._handle, *loan.inputs(have, "have"), out)
        return to_verdict(out)

    def shard_len(self, object_len: int, *, block_len: int = 1) -> int:
        """The least length of a shard with which one stripe holds an object of that many bytes.

        Each sub-chunk is then whole blocks of `block_len`, as checksums of windows need.
        """
        out = ffi.new("uint64_t *")
        lengths = unsigned(object_len, "object_len"), unsigned(block_len, "block_len")
        call(lib.regrow_code_aligned_shard_len, self._handle, *lengths, out)
        return int(out[0])

    def split(self, data: Buffer) -> list[bytearray]:
        """Gives the k + m shards of an object. Store its length: the shards do not hold it."""
        length = self.shard_len(size_of(data, "data"))
        shards = [bytearray(length) for _ in range(self.shard_count)]
        self.split_into(data, shards)
        return shards

    def split_into(self, data: Buffer, shards: Sequence[Buffer | None]) -> None:
        """As split, into k + m buffers of at least shard_len. None leaves a data shard out."""
        with Loan() as loan:
            call(
                lib.regrow_split,
                self._handle,
                loan.input(data, "data"),
                *loan.outputs(shards, "shards"),
            )

    def join(self, have: Sequence[Buffer | None], object_len: int) -> bytearray:
        """Gives an object back from any k of its shards. `have` is as for decode."""
        data = bytearray(unsigned(object_len, "object_len"))
        self.join_into(have, data)
        return data

    def join_into(self, have: Sequence[Buffer | None], data: Buffer) -> None:
        """As join, into a buffer of the object's length."""
        with Loan() as loan:
            call(
                lib.regrow_join, self._handle, *loan.inputs(have, "have"), loan.output(data, "data")
            )

    def plan(
        self,
        lost: Iterable[int],
        *,
        cache: Cache | None = None,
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
        sites: Iterable[int] | None = None,
        at: int | None = None,
        busy: Iterable[int] | None = None,
    ) -> Plan:
        """Plans the repair of the shards `lost`. Make one plan and use it for every stripe.

        cache: plan only if this lacks the plan, and keep it there.
        unavailable: further shards that cannot help.
        transfer_only: helpers can only send bytes as they are stored.
        equal_payloads: all helpers send equally much.
        spare_helper: add a helper, so that Plan.check covers every payload, or else fail.
        strategy: the only strategy to use, even if another would send less.
        costs: one for each shard, to minimise for shards of about `cost_shard_len` bytes.
        sub_chunks: rebuild only these; Code.read works them out for a byte range.
        read_alignment: helpers read whole blocks of this many bytes, and send the same payloads.
            The choice of a plan weighs the wider reads only if `cost_shard_len` is set.
        medium: helpers read through gaps that are too short to skip on it. That is weighed as
            `read_alignment` is.
        sites: the rack or server of every shard, lost ones too, as any 32-bit numbers. The plan
            then minimises what crosses to the site that rebuilds. See Plan.sites.
        at: that site, which may hold no shard. With None, the plan chooses the best: see Plan.at.
        busy: how busy each shard's helper is, such as the bytes that a recovery has asked of it so
            far. The plan spares the busiest where it can.
        """
        with Loan() as loan:
            request = to_request(
                loan,
                lost,
                unavailable=unavailable,
                transfer_only=transfer_only,
                equal_payloads=equal_payloads,
                spare_helper=spare_helper,
                strategy=strategy,
                costs=costs,
                cost_shard_len=cost_shard_len,
                sub_chunks=sub_chunks,
                read_alignment=read_alignment,
                medium=medium,
                sites=sites,
                at=at,
                busy=busy,
            )
            if cache is None:
                return Plan._create(lib.regrow_plan_new, self._handle, request)
            with hold(cache) as held:
                return Plan._create(lib.regrow_cache_plan, held, self._handle, request)

    def amend(
        self,
        earlier: Plan,
        arrived: Iterable[int],
        *,
        unavailable: Iterable[int] = (),
        transfer_only: bool = False,
        equal_payloads: bool = False,
        strategy: Strategy = Strategy.ANY,
        costs: Sequence[Cost] = (),
        cost_shard_len: int = 0,
        read_alignment: int = 0,
        medium: Medium | None = None,
        sites: Iterable[int] | None = None,
        at: int | None = None,
    ) -> Plan:
        """Plans the rest of the repair `earlier`, of which some payloads have arrived.

        arrived: the shards of its helpers whose payloads are here whole.
        unavailable: every shard that can send no more, even if its payload arrived.

        The other options are those of plan, and are not taken over from `earlier`. The new plan's
        helpers send only what is missing, and its rebuild takes the Plan.kept payloads and then
        theirs. It can be amended in turn, and has no spare helper and no partial sums.
        """
        if not isinstance(earlier, Plan):
            raise TypeError(f"earlier needs a Plan, not {type(earlier).__name__}")
        # In a shard of one byte for each sub-chunk, the output's place is the sub-chunks rebuilt.
        lost, sub_chunks = earlier.lost, None
        for first, count in earlier.ranges(lost[0], earlier.info(0).sub_chunks) if lost else ():
            sub_chunks = range(first, first + count)
        with Loan() as loan:
            request = to_request(
                loan,
                lost,
                unavailable=unavailable,
                transfer_only=transfer_only,
                equal_payloads=equal_payloads,
                strategy=strategy,
                costs=costs,
                cost_shard_len=cost_shard_len,
                sub_chunks=sub_chunks,
                read_alignment=read_alignment,
                medium=medium,
                sites=sites,
                at=at,
            )
            shards = loan.new("uint32_t[]", list(arrived))
            return Plan._create(
                lib.regrow_plan_amend, self._handle, earlier._handle, shards, len(shards), request
            )

    def read(
        self,
        lost: Iterable[int],
        shard_len: int,
        offset: int,
        length: int,
        *,
        cache: Cache | None = None,
        unavailable: Iterable[int] = (),
        transfer_only: bool = False,
        equal_payloads: bool = False,
        spare_helper: bool = False,
        strategy: Strategy = Strategy.ANY,
        costs: Sequence[Cost] = (),
        read_alignment: int = 0,
        medium: Medium | None = None,
        sites: Iterable[int] | None = None,
        at: int | None = None,
        busy: Iterable[int] | None = None,
        least_traffic: bool = False,
    ) -> Read:
        """Finds the cheapest way to get a byte range of the shards `lost`.

        Without a cache it plans anew, which takes milliseconds. The other options are those of
        plan, and are weighed for this range. List a lost shard that is not wanted as unavailable.

        least_traffic: send the least, whatever helpers must read for that. Without this or costs,
            they read at most 1.5 times the least that they could.
        """
        wanted = unsigned(offset, "offset"), unsigned(length, "length")
        with Loan() as loan:
            request = to_request(
                loan,
                lost,
                unavailable=unavailable,
                transfer_only=transfer_only,
                equal_payloads=equal_payloads,
                spare_helper=spare_helper,
                strategy=strategy,
                costs=costs,
                read_alignment=read_alignment,
                medium=medium,
                sites=sites,
                at=at,
                busy=busy,
                least_traffic=least_traffic,
            )
            return Read._create(
                self._handle, cache, request, unsigned(shard_len, "shard_len"), wanted
            )

    def update(self, shard: int, shard_len: int, offset: int, length: int) -> Update:
        """Works out how a write to a byte range of a data shard changes the parity shards."""
        return Update._create(self._handle, shard, shard_len, (offset, length))
