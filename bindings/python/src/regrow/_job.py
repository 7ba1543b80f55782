"""Jobs: the general form of every call that does arithmetic."""

import enum
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, cast

from typing_extensions import Buffer

from ._code import Code
from ._native import Loan, call, ffi, lib, sized, unsigned
from ._plan import Plan
from ._update import Update
from ._values import Verdict, Window, to_verdict, to_window

_SEGMENTS = ffi.typeof("regrow_segment[]")
_OPERAND_BYTES = ffi.sizeof("regrow_operand")


class Task(enum.IntEnum):
    """What a job does. It takes the buffers of the `_into` call of that name, in the same order.

    HELPER is Plan.compute, and UPDATE is Update.apply. ENCODE_SHARD adds one data shard to the m
    parities, which start as zeros. Later releases may add members.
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
    whole: it is a whole shard or payload, of which only the job's window is used, in place.
    stride: bytes from one stripe's start to the next's, or 0 if they follow one another.
    checksums: 32-bit items, such as an array("I"), to get the CRC32C of each block.
    """

    segments: Buffer | Sequence[Buffer] = field(default=(), repr=False)
    _: KW_ONLY
    short: bool = False
    whole: bool = False
    stride: int = 0
    checksums: Buffer | None = field(default=None, repr=False)


_Given = Operand | Buffer | Sequence[Buffer] | None


@dataclass(frozen=True, eq=False)
class Job:
    """A task on a window of one or more stripes. Its buffers are lent only during a call.

    subject: the Code, Plan or Update that the task needs.
    window: a Window, or a shard's length. UPDATE ignores it.
    inputs, outputs: for each, an Operand, only its segments, or None for an absent shard.
    shard: the data shard of ENCODE_SHARD, or the helper of HELPER and SUM_ADD.
    stripe_count: every operand holds its part of this many stripes.
    checksum_len: the length of a block, for the operands that have checksums.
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

    def run(self) -> Verdict | None:
        """Fills the outputs. VERIFY and CHECK give a verdict instead."""
        verdict = self._call(lib.regrow_run)
        return to_verdict(verdict) if self.task in (Task.VERIFY, Task.CHECK) else None

    def scratch(self) -> int:
        """The bytes of scratch memory that run needs. No buffer is touched."""
        out = ffi.new("uint64_t *")
        self._call(lib.regrow_job_scratch, out)
        return int(out[0])

    def _call(self, function: Callable[..., int], *arguments: Any) -> Any:
        if not isinstance(self.task, Task):
            raise TypeError(f"task needs a Task, not {type(self.task).__name__}")
        needed = Code if self.task <= Task.JOIN else Update if self.task is Task.UPDATE else Plan
        if not isinstance(self.subject, needed):
            raise TypeError(
                f"subject needs a regrow.{needed.__name__} for {self.task.name}, "
                f"not {type(self.subject).__name__}"
            )
        verdict, window = sized("regrow_verdict"), to_window(self.window)
        with Loan() as loan:
            inputs = _operands(loan, self.inputs, False, "inputs")
            outputs = _operands(loan, self.outputs, True, "outputs")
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
                verdict=verdict,
                **{needed.__name__.lower(): self.subject._handle},
            )
            call(function, job, *arguments)
        return verdict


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
        "segments": loan.new(_SEGMENTS, spans),
        "segment_count": len(spans),
    }
    if not isinstance(given, Operand):
        return struct
    struct["flags"] = (lib.REGROW_OPERAND_SHORT if given.short else 0) | (
        lib.REGROW_OPERAND_WHOLE if given.whole else 0
    )
    struct["stride"] = unsigned(given.stride, f"{name}.stride")
    if given.checksums is not None:
        room, room_bytes = loan.output(given.checksums, f"{name}.checksums")
        if (item_bytes := memoryview(given.checksums).itemsize) != 4:
            raise TypeError(
                f'{name}.checksums needs items of 4 bytes, as in an array("I"), not of {item_bytes}'
            )
        # An empty buffer may lie anywhere, and NULL would ask for no checksums.
        pointer = ffi.cast("uint32_t *", room) if room_bytes else loan.new("uint32_t[]", [0])
        struct |= {"checksums": pointer, "checksum_count": room_bytes // 4}
    return struct
