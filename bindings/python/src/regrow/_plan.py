"""Repair plans."""

from collections.abc import Mapping, Sequence
from typing import Any

from typing_extensions import Buffer

from ._native import Loan, call, create, error, ffi, lib, size_of, sized, unsigned
from ._values import (
    Helper,
    KeptPayload,
    PlanInfo,
    Range,
    Site,
    Strategy,
    Totals,
    Window,
    from_struct,
    list_ranges,
    to_window,
)


class Plan:
    """How to repair one pattern of losses, from Code.plan, Code.amend or Plan.from_bytes.

    It is immutable, serves any shard length, and may outlive its code. A `window` is a Window, or
    a shard's length for the whole shard.
    """

    __slots__ = ("_handle", "__weakref__")
    _handle: Any

    def __init__(self) -> None:
        raise TypeError("a Plan comes from Code.plan or Plan.from_bytes")

    @classmethod
    def _create(cls, function: Any, *arguments: Any) -> "Plan":
        plan = object.__new__(cls)
        plan._handle = create("regrow_plan", function, lib.regrow_plan_free, *arguments)
        return plan

    @classmethod
    def from_bytes(cls, data: Buffer) -> "Plan":
        """Imports what to_bytes gave, in this or an earlier release and in any language."""
        with Loan() as loan:
            return cls._create(lib.regrow_plan_import, loan.input(data, "data"))

    def to_bytes(self, *, helper: int | None = None) -> bytes:
        """Exports the plan, or only what the helper of shard `helper` and its site need."""
        export: tuple[Any, ...] = (lib.regrow_plan_export, self._handle)
        if helper is not None:
            export = (lib.regrow_plan_export_helper, self._handle, helper)
        length = ffi.new("size_t *")
        call(*export, (ffi.NULL, 0), length)
        out = ffi.new("uint8_t[]", length[0])
        call(*export, (out, len(out)), length)
        return bytes(ffi.buffer(out, length[0]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<regrow.Plan {self.id:016x}: {self.strategy!s}, lost {list(self.lost)}>"

    @property
    def id(self) -> int:
        """Payloads fit together if the plans that made them have the same id."""
        return int(lib.regrow_plan_id(self._handle))

    @property
    def strategy(self) -> Strategy:
        """How the plan repairs, which shows whether it had to fall back."""
        return Strategy(lib.regrow_plan_strategy(self._handle))

    @property
    def lost(self) -> tuple[int, ...]:
        """The shards that are rebuilt, in the order of the outputs."""
        shards = ffi.new("uint32_t[]", self._info(0).lost_count)
        for index in range(len(shards)):
            call(lib.regrow_plan_lost, self._handle, index, shards + index)
        return tuple(shards)

    @property
    def at(self) -> int | None:
        """The site that rebuilds, or None in a plan without sites."""
        at = int(self._info(0).at)
        return None if at == lib.REGROW_BEST_SITE else at

    def _info(self, window: Window | int) -> Any:
        info = sized("regrow_plan_info")
        call(lib.regrow_plan_get_info, self._handle, to_window(window), info)
        return info

    def info(self, window: Window | int) -> PlanInfo:
        """The plan's shape, and what the repair of `window` costs."""
        info = self._info(window)
        return from_struct(
            PlanInfo,
            info,
            strategy=Strategy(info.strategy),
            can_check=bool(info.can_check),
            totals=from_struct(Totals, info.totals),
            plain=from_struct(Totals, info.plain),
        )

    def helpers(self, window: Window | int) -> list[Helper]:
        """The helpers, in the order in which rebuild takes their payloads."""
        info, span = sized("regrow_helper_info"), to_window(window)
        helpers = []
        for index in range(lib.regrow_plan_helper_count(self._handle)):
            call(lib.regrow_plan_helper, self._handle, index, span, info)
            computes, unchecked = bool(info.must_compute), bool(info.unchecked)
            helpers.append(from_struct(Helper, info, must_compute=computes, unchecked=unchecked))
        return helpers

    def kept(self, window: Window | int) -> list[KeptPayload]:
        """The payloads of earlier plans, which rebuild takes before the helpers'. See Code.amend.

        They come round by round, and within a round in the order of their shards.
        """
        shard, length, span = ffi.new("uint32_t *"), ffi.new("uint64_t *"), to_window(window)
        kept = []
        for index in range(lib.regrow_plan_kept_count(self._handle)):
            call(lib.regrow_plan_kept, self._handle, index, span, shard, length)
            kept.append(KeptPayload(shard=shard[0], bytes=length[0]))
        return kept

    def ranges(self, shard: int, window: Window | int) -> list[Range]:
        """What a helper reads, or where a lost shard's output belongs, in ascending order."""
        return list_ranges(lib.regrow_plan_ranges, self._handle, shard, to_window(window))

    def _new_payload(self, shard: int, window: Window | int) -> bytearray:
        info, span = sized("regrow_helper_info"), to_window(window)
        for index in range(lib.regrow_plan_helper_count(self._handle)):
            call(lib.regrow_plan_helper, self._handle, index, span, info)
            if info.shard == shard:
                return bytearray(info.send_bytes)
        raise error(lib.REGROW_INVALID_ARGUMENT, f"shard {shard!r} is not a helper of this plan")

    def payload(self, shard: int, window: Window | int, whole_shard: Buffer) -> bytearray:
        """On a helper: its payload from all of its shard, of which only the ranges are touched.

        To read no more than those from a disk, use compute.
        """
        payload = self._new_payload(shard, window)
        self.payload_into(shard, window, whole_shard, payload)
        return payload

    def payload_into(
        self, shard: int, window: Window | int, whole_shard: Buffer, payload: Buffer
    ) -> None:
        """As payload, into a buffer of the helper's `send_bytes`."""
        # The module of jobs imports this one.
        from ._job import Job, Operand, Task

        whole = Operand(whole_shard, whole=True)
        Job(Task.HELPER, self, window, [whole], [payload], shard=shard).run()

    def compute(self, shard: int, window: Window | int, read: Buffer) -> bytearray:
        """On a helper: turns its ranges, joined in order, into its payload."""
        payload = self._new_payload(shard, window)
        self.compute_into(shard, window, read, payload)
        return payload

    def compute_into(self, shard: int, window: Window | int, read: Buffer, payload: Buffer) -> None:
        """As compute, into a buffer of the helper's `send_bytes`."""
        with Loan() as loan:
            call(
                lib.regrow_helper_compute,
                self._handle,
                shard,
                to_window(window),
                loan.input(read, "read"),
                loan.output(payload, "payload"),
            )

    def sites(self, window: Window | int) -> list[Site]:
        """The sites that have a helper. The one that rebuilds may be among them.

        In a plan without sites, each helper is a site with its shard's number.
        """
        info, span = sized("regrow_site_info"), to_window(window)
        sites = []
        for index in range(lib.regrow_plan_site_count(self._handle)):
            call(lib.regrow_plan_site, self._handle, index, span, info)
            combines, totals = bool(info.must_combine), from_struct(Totals, info.totals)
            sites.append(from_struct(Site, info, must_combine=combines, totals=totals))
        return sites

    def _new_site_payload(self, site: int, window: Window | int) -> bytearray:
        return bytearray(sum(it.totals.send_bytes for it in self.sites(window) if it.site == site))

    def site_payload(
        self, site: int, window: Window | int, whole_shards: Sequence[Buffer | None]
    ) -> bytearray:
        """As site_compute, but from whole shards, of which only the ranges are touched."""
        payload = self._new_site_payload(site, window)
        self.site_payload_into(site, window, whole_shards, payload)
        return payload

    def site_payload_into(
        self,
        site: int,
        window: Window | int,
        whole_shards: Sequence[Buffer | None],
        payload: Buffer,
    ) -> None:
        """As site_payload, into a buffer of the site's `totals.send_bytes`."""
        from ._job import Job, Operand, Task

        ours = {helper.shard for helper in self.helpers(window) if helper.site == site}
        inputs = [
            Operand(whole, whole=True) if shard in ours and whole is not None else None
            for shard, whole in enumerate(whole_shards)
        ]
        Job(Task.SITE, self, window, inputs, [payload], site=site).run()

    def site_compute(
        self, site: int, window: Window | int, reads: Sequence[Buffer | None]
    ) -> bytearray:
        """At a site: turns what its helpers read into its payload.

        `reads` has an entry for every shard: a helper's ranges, joined in order. Those of all but
        the site's helpers are ignored, and may be None.
        """
        payload = self._new_site_payload(site, window)
        self.site_compute_into(site, window, reads, payload)
        return payload

    def site_compute_into(
        self, site: int, window: Window | int, reads: Sequence[Buffer | None], payload: Buffer
    ) -> None:
        """As site_compute, into a buffer of the site's `totals.send_bytes`."""
        with Loan() as loan:
            call(
                lib.regrow_site_compute,
                self._handle,
                unsigned(site, "site", 32),
                to_window(window),
                *loan.inputs(reads, "reads"),
                loan.output(payload, "payload"),
            )

    def cut(self, window: Window | int, sent: Mapping[int, Buffer]) -> list[memoryview]:
        """On the new node: cuts the payload of each site into those of the helpers, for rebuild.

        `sent` maps the number of each of Plan.sites to its payload. The results are views of those.
        """
        if not isinstance(sent, Mapping):
            raise TypeError(f"sent needs a mapping of sites, not {type(sent).__name__}")
        lengths = {it.site: it.totals.send_bytes for it in self.sites(window)}
        for site in sent.keys() - lengths.keys():
            raise error(lib.REGROW_INVALID_ARGUMENT, f"site {site!r} has no helper in this plan")
        for site, length in lengths.items():
            if (given := size_of(sent.get(site), f"sent[{site}]")) != length:
                message = f"the payload of site {site} has {given} bytes, but needs {length}"
                raise error(lib.REGROW_BAD_LENGTH, message)
        views = {site: memoryview(sent.get(site, b"")).cast("B") for site in lengths}
        return [views[it.site][it.site_offset :][: it.send_bytes] for it in self.helpers(window)]

    def _new_outputs(self, window: Window | int) -> list[bytearray]:
        info = self._info(window)
        return [bytearray(info.output_bytes) for _ in range(info.lost_count)]

    def rebuild(self, window: Window | int, payloads: Sequence[Buffer]) -> list[bytearray]:
        """On the new node: gives `window` of each lost shard. A damaged payload goes unnoticed."""
        lost = self._new_outputs(window)
        self.rebuild_into(window, payloads, lost)
        return lost

    def rebuild_into(
        self, window: Window | int, payloads: Sequence[Buffer], lost: Sequence[Buffer]
    ) -> None:
        """As rebuild, into a buffer of `output_bytes` for each lost shard."""
        with Loan() as loan:
            call(
                lib.regrow_rebuild,
                self._handle,
                to_window(window),
                *loan.inputs(payloads, "payloads"),
                *loan.outputs(lost, "lost"),
            )

    def check(self, window: Window | int, payloads: Sequence[Buffer]) -> bool:
        """Whether the payloads agree with the spare helper's. It needs `spare_helper=True`.

        Any one damaged payload that spoils the rebuild is noticed.
        """
        consistent = ffi.new("uint32_t *")
        with Loan() as loan:
            call(
                lib.regrow_plan_check,
                self._handle,
                to_window(window),
                *loan.inputs(payloads, "payloads"),
                consistent,
            )
        return bool(consistent[0])

    def sum_start(self, window: Window | int, *, tag: int = 0) -> bytearray:
        """The sum of no payloads. A sum holds any set of them, and can be sent as it is.

        Sums merge only if their tags are equal, so give each stripe its own. 0 is no tag.
        """
        total = bytearray(self._info(window).sum_bytes)
        self.sum_start_into(window, total, tag=tag)
        return total

    def sum_start_into(self, window: Window | int, total: Buffer, *, tag: int = 0) -> None:
        """As sum_start, into a buffer of `sum_bytes`."""
        with Loan() as loan:
            call(
                lib.regrow_sum_start_tagged,
                self._handle,
                to_window(window),
                unsigned(tag, "tag"),
                loan.output(total, "total"),
            )

    def sum_add(self, shard: int, window: Window | int, payload: Buffer, total: Buffer) -> None:
        """Adds the payload of the helper that holds `shard` to the sum `total`, in place."""
        with Loan() as loan:
            call(
                lib.regrow_sum_add,
                self._handle,
                to_window(window),
                shard,
                loan.input(payload, "payload"),
                loan.output(total, "total"),
            )

    def sum_merge(self, window: Window | int, other: Buffer, total: Buffer) -> None:
        """Adds the sum `other` to the sum `total`, in place."""
        with Loan() as loan:
            call(
                lib.regrow_sum_merge,
                self._handle,
                to_window(window),
                loan.input(other, "other"),
                loan.output(total, "total"),
            )

    def sum_finish(self, window: Window | int, total: Buffer) -> list[bytearray]:
        """Gives what rebuild does, from the sum of all payloads."""
        lost = self._new_outputs(window)
        self.sum_finish_into(window, total, lost)
        return lost

    def sum_finish_into(self, window: Window | int, total: Buffer, lost: Sequence[Buffer]) -> None:
        """As sum_finish, into a buffer of `output_bytes` for each lost shard."""
        with Loan() as loan:
            call(
                lib.regrow_sum_finish,
                self._handle,
                to_window(window),
                loan.input(total, "total"),
                *loan.outputs(lost, "lost"),
            )
