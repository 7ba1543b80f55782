"""Jobs: the general form of every call that does arithmetic."""

import enum
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, cast

from typing_extensions import Buffer

from ._code import Code
from ._errors import BadChecksumError
from ._native import Loan, call, ffi, lib, sized, unsigned
from ._plan import Plan
from ._update import Update
from ._values import Verdict, Window, to_verdict, to_window

_SEGMENTS = ffi.typeof("regrow_segment[]")
_OPERAND_BYTES = ffi.sizeof("regrow_operand")


class Task(enum.IntEnum):
    """What a job does. It takes the buffers of the `_into` call of that name, in the same order.

    HELPER is Plan.compute, UPDATE is Update.apply, and UPDATE_COMPUTE is Update.compute.
    ENCODE_SHARD adds one data shard to the m parities, which start as zeros. FINGERPRINT hashes
    one shard into 48 bytes for each sub-chunk; those of a stripe's shards are a stripe too, to
    verify and decode in their place. SITE is Plan.site_compute, but any other input than those of
    the site's helpers must be None. Later releases may add members.
    """

    ENCODE = 1
    ENCODE_SHARD = 2
    DECODE = 3
    VERIFY = 4
    SPLIT = 5
    JOIN = 6
    HELPER = 7
    REBUILD = 8
    CHECK = 9
    SUM_START = 10
    SUM_ADD = 11
    SUM_MERGE = 12
    SUM_FINISH = 13
    UPDATE = 14
    UPDATE_COMPUTE = 15
    FINGERPRINT = 16
    SITE = 17


class Caching(enum.IntEnum):
    """Whether a job leaves its outputs in the processor's cache. The bytes are the same."""

    AUTO = 0
    KEEP = 1
    BYPASS = 2


@dataclass(frozen=True, eq=False)
class Operand:
    """Where the bytes of a job's input or output lie.

    segments: a buffer, or a sequence of buffers of any lengths that count as one.
    short: the bytes may end early. The rest are zeros in an input, and dropped from an output.
        An input that is not data to encode may do so only as far as the job's object_len explains.
    whole: it is a whole shard or payload, of which only the job's window is used, in place.
    stride: bytes from one stripe's start to the next's, or 0 if they follow one another.
    checksums: 32-bit items, such as an array("I"), with the CRC32C of each block. The job writes an
        output's. For an input, set one of the next two.
    compare_checksums: the job raises BadChecksumError if the input differs from them.
    write_checksums: it writes them.
    """

    segments: Buffer | Sequence[Buffer] = field(default=(), repr=False)
    _: KW_ONLY
    short: bool = False
    whole: bool = False
    stride: int = 0
    checksums: Buffer | None = field(default=None, repr=False)
    compare_checksums: bool = False
    write_checksums: bool = False


_Given = Operand | Buffer | Sequence[Buffer] | None


@dataclass(frozen=True, eq=False)
class Job:
    """A task on a window of one or more stripes. Its buffers are lent only during a call.

    subject: the Code, Plan or Update that the task needs.
    window: a Window, or a shard's length. An update needs none.
    inputs, outputs: for each, an Operand, only its segments, or None for an absent shard.
    shard: the input of ENCODE_SHARD and FINGERPRINT, or the helper of HELPER and SUM_ADD.
    stripe_count: every operand holds its part of this many stripes.
    checksum_len: the length of a block, for the operands that have checksums.
    object_len: how many bytes of an object the stripes hold. It tells a short operand that holds
        the object's end from one that is cut or missing.
    tag: that of the first stripe's sum; later stripes count on from it. SUM_START writes it, and
        the other tasks on sums refuse any other.
    seed: for FINGERPRINT, which refuses 0. Draw a new one at random for each check.
    site: the one whose payload SITE makes.
    """

    task: Task
    subject: Code | Plan | Update
    window: Window | int = 0
    inputs: Sequence[_Given] = field(default=(), repr=False)
    outputs: Sequence[_Given] = field(default=(), repr=False)
    _: KW_ONLY
    shard: int = 0
    stripe_count: int = 1
    checksum_len: int = 0
    caching: Caching = Caching.AUTO
    object_len: int = 0
    tag: int = 0
    seed: int = 0
    site: int = 0

    def run(self) -> Verdict | None:
        """Fills the outputs. VERIFY and CHECK give a verdict instead."""
        if self.task not in (Task.VERIFY, Task.CHECK):
            self._call(lib.regrow_run)
            return None
        verdict = sized("regrow_verdict")
        self._call(lib.regrow_run, verdict=verdict)
        return to_verdict(verdict)

    def verdicts(self) -> list[Verdict]:
        """Does a VERIFY or CHECK in one pass, and gives the verdict on each stripe."""
        # A wrong stripe_count is refused before it is taken for a length.
        self.scratch()
        count = max(self.stripe_count, 1)
        found = ffi.new("regrow_verdict[]", [(ffi.sizeof("regrow_verdict"),)] * count)
        self._call(lib.regrow_run, verdict=found, verdict_count=count)
        return [to_verdict(each) for each in found]

    def scratch(self) -> int:
        """The bytes of scratch memory that run needs. No buffer is touched."""
        out = ffi.new("uint64_t *")
        self._call(lib.regrow_job_scratch, out)
        return int(out[0])

    def _call(self, function: Callable[..., int], *arguments: Any, **fields: Any) -> None:
        if not isinstance(self.task, Task):
            raise TypeError(f"task needs a Task, not {type(self.task).__name__}")
        on_code = self.task <= Task.JOIN or self.task == Task.FINGERPRINT
        on_update = self.task in (Task.UPDATE, Task.UPDATE_COMPUTE)
        needed = Code if on_code else Update if on_update else Plan
        if not isinstance(self.subject, needed):
            raise TypeError(
                f"subject needs a regrow.{needed.__name__} for {self.task.name}, "
                f"not {type(self.subject).__name__}"
            )
        mismatch, window = ffi.new("regrow_mismatch *"), to_window(self.window)
        with Loan() as loan:
            inputs = _operands(loan, self.inputs, False, "inputs")
            outputs = _operands(loan, self.outputs, True, "outputs")
            if any(each.flags & lib.REGROW_OPERAND_COMPARE_CHECKSUMS for each in inputs):
                fields["mismatch"] = mismatch
            job = sized(
                "regrow_job",
                task=self.task,
                shard=unsigned(self.shard, "shard", 32),
                window=window[0],
                stripe_count=unsigned(self.stripe_count, "stripe_count"),
                inputs=inputs,
                input_count=len(inputs),
                outputs=outputs,
                output_count=len(outputs),
                checksum_len=unsigned(self.checksum_len, "checksum_len"),
                caching=unsigned(self.caching, "caching"),
                object_len=unsigned(self.object_len, "object_len"),
                tag=unsigned(self.tag, "tag"),
                seed=unsigned(self.seed, "seed"),
                site=unsigned(self.site, "site", 32),
                **fields,
                **{needed.__name__.lower(): self.subject._handle},
            )
            try:
                call(function, job, *arguments)
            except BadChecksumError as refusal:
                refusal.input, refusal.block = mismatch.input, mismatch.block
                raise


def _is_list(value: object) -> bool:
    """Bytes, arrays and strings are sequences too, but not of buffers."""
    if isinstance(value, (bytes, bytearray, memoryview, str)):
        return False
    if isinstance(value, (list, tuple)):
        return True
    try:
        memoryview(cast(Buffer, value)).release()
    except TypeError:
        return isinstance(value, Sequence)
    except ValueError:
        pass  # A closed buffer, which the loan refuses by name.
    return False


def _operands(loan: Loan, given: Sequence[_Given], writable: bool, name: str) -> Any:
    if not _is_list(given):
        raise TypeError(f"{name} needs a list of operands, not {type(given).__name__}")
    items = [_operand(loan, each, writable, f"{name}[{i}]") for i, each in enumerate(given)]
    return loan.new("regrow_operand[]", items)


def _operand(loan: Loan, given: _Given, writable: bool, name: str) -> dict[str, Any]:
    segments: Any = given.segments if isinstance(given, Operand) else given
    if _is_list(segments):
        spans = loan.lend(segments, writable, name + "[{}]")
        if any(segment is None for segment in segments):
            raise TypeError(f"{name} has None as a segment, which needs to be a buffer")
    else:
        spans = loan.lend((segments,), writable, name)
    struct = {
        "size": _OPERAND_BYTES,
        "segments": loan.new(_SEGMENTS, spans) if spans else ffi.NULL,
        "segment_count": len(spans),
    }
    if not isinstance(given, Operand):
        return struct
    flags = {
        lib.REGROW_OPERAND_SHORT: given.short,
        lib.REGROW_OPERAND_WHOLE: given.whole,
        lib.REGROW_OPERAND_COMPARE_CHECKSUMS: given.compare_checksums,
        lib.REGROW_OPERAND_WRITE_CHECKSUMS: given.write_checksums,
    }
    struct["flags"] = sum(flag for flag, is_set in flags.items() if is_set)
    struct["stride"] = unsigned(given.stride, f"{name}.stride")
    if given.checksums is not None:
        lend = loan.input if given.compare_checksums else loan.output
        room, room_bytes = lend(given.checksums, f"{name}.checksums")
        if (item_bytes := memoryview(given.checksums).itemsize) != 4:
            raise TypeError(
                f'{name}.checksums needs items of 4 bytes, as in an array("I"), not of {item_bytes}'
            )
        # An empty buffer may lie anywhere, and NULL would ask for no checksums.
        pointer = ffi.cast("uint32_t *", room) if room_bytes else loan.new("uint32_t[]", [0])
        struct |= {"checksums": pointer, "checksum_count": room_bytes // 4}
    return struct
