"""Jobs give the bytes of the plain calls, wherever those bytes lie."""

import random
import re
import tracemalloc
from array import array
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import pytest

import regrow
from regrow import Job, Operand, Task, Window

LONG = "long k=4 m=2 sub_chunks=4"
SIZE = 4096


def crc32c(data: bytes) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def stripe(
    profile: str = LONG, size: int = SIZE, seed: int = 0
) -> tuple[regrow.Code, list[bytearray]]:
    code = regrow.Code(profile)
    return code, code.split(random.Random(seed).randbytes(code.data_shards * size))


def blank(count: int, size: int = SIZE) -> list[bytearray]:
    return [bytearray(size) for _ in range(count)]


def cut(buffer: bytearray | None) -> list[memoryview] | None:
    """Uneven segments, one of them empty."""
    if buffer is None:
        return None
    view, third = memoryview(buffer), len(buffer) // 3
    return [view[:1], view[:0], view[1 : third + 1], view[third + 1 :]]


def run(task: Task, subject: Any, inputs: list[Any], outputs: list[Any], **more: Any) -> Any:
    return Job(task, subject, SIZE, [*map(cut, inputs)], [*map(cut, outputs)], **more).run()


def test_tasks_of_a_code() -> None:
    code, shards = stripe()
    data = bytearray().join(shards[:4])
    encoded, added, split, joined = blank(2), blank(2), blank(6), bytearray(len(data))
    assert run(Task.ENCODE, code, shards[:4], encoded, caching=regrow.Caching.BYPASS) is None
    for shard in 2, 0, 3, 1:
        run(Task.ENCODE_SHARD, code, [shards[shard]], added, shard=shard)
    assert encoded == added == code.encode(shards[:4])

    have, decoded = [None, *shards[1:5], None], bytearray(SIZE)
    run(Task.DECODE, code, have, [decoded, *[None] * 5])
    run(Task.SPLIT, code, [data], split)
    run(Task.JOIN, code, have, [joined])
    assert (decoded, split, joined) == (shards[0], shards, data)

    assert run(Task.VERIFY, code, shards, [])
    shards[2][9] ^= 1
    assert run(Task.VERIFY, code, shards, []) == regrow.Verdict(consistent=False, corrupt=(2,))


def test_tasks_of_a_plan() -> None:
    code, shards = stripe("product-matrix k=3 m=3 d=4")
    plan = code.plan([1], spare_helper=True)
    payloads, sums = [], blank(2, plan.info(SIZE).sum_bytes)
    for total in sums:
        run(Task.SUM_START, plan, [], [total], tag=5)
    for helper in plan.helpers(SIZE):
        payloads.append(payload := bytearray(helper.send_bytes))
        ranges = plan.ranges(helper.shard, SIZE)
        read = [memoryview(shards[helper.shard])[at : at + length] for at, length in ranges]
        Job(Task.HELPER, plan, SIZE, [read], [cut(payload)], shard=helper.shard).run()
        run(Task.SUM_ADD, plan, [payload], [sums[helper.shard % 2]], shard=helper.shard)
    rebuilt, summed = blank(1), blank(1)
    run(Task.REBUILD, plan, payloads, rebuilt)
    run(Task.SUM_MERGE, plan, sums[:1], sums[1:])
    with pytest.raises(regrow.BadDataError, match="tag 5"):
        run(Task.SUM_FINISH, plan, sums[1:], summed, tag=6)
    run(Task.SUM_FINISH, plan, sums[1:], summed, tag=5)
    assert rebuilt == summed == [shards[1]]
    assert run(Task.CHECK, plan, payloads, []).consistent
    payloads[0][0] ^= 1
    assert not run(Task.CHECK, plan, payloads, []).consistent


def test_fingerprints_stand_in_for_their_shards() -> None:
    code, shards = stripe()
    shards[3] = bytes(SIZE)
    prints = [bytearray(4 * 48) for _ in shards]
    for shard, fingerprint in zip(shards, prints, strict=True):
        run(Task.FINGERPRINT, code, [shard], [fingerprint], seed=7)
    assert list(code.verify(prints).corrupt) == [3]


def test_an_update_of_whole_shards_in_place() -> None:
    code, shards = stripe()
    new = shards[0][:10] + b"new" + shards[0][13:]
    whole = [Operand(shard, whole=True) for shard in (shards[0], new, *shards[4:])]
    update, computed = code.update(0, SIZE, 10, 3), blank(2)
    outputs = [Operand(shard, whole=True) for shard in computed]
    Job(Task.UPDATE_COMPUTE, update, inputs=whole, outputs=outputs).run()
    Job(Task.UPDATE, update, inputs=whole[:2], outputs=whole[2:]).run()
    assert computed == shards[4:] == code.encode([new, *shards[1:4]])


def test_short_operands() -> None:
    code, shards = stripe()
    data = [shards[0], shards[1][:100], b"", b""]
    parity = bytearray(SIZE)
    inputs = [
        shards[0],
        Operand(data[1], short=True),
        Operand(short=True),
        Operand(b"", short=True),
    ]
    Job(Task.ENCODE, code, SIZE, inputs, [parity, Operand(short=True)]).run()
    padded = code.encode([shard.ljust(SIZE, b"\0") for shard in data])
    assert parity == padded[0]

    # The object ends in shard 1, and shard 0 is missing.
    have, decoded = [Operand(short=True), *inputs[1:], *padded], bytearray(SIZE)
    job = Job(Task.DECODE, code, SIZE, have, [decoded, *[None] * 5])
    with pytest.raises(regrow.BadLengthError, match="object's length"):
        job.run()
    replace(job, object_len=SIZE + 100).run()
    assert decoded == shards[0]


def test_consistent_covers_every_shard_that_was_given() -> None:
    code, shards = stripe()
    with pytest.raises(regrow.BadLengthError, match="shard 0 is empty"):
        code.verify([b"", *shards[1:]])
    verdict = regrow.Code("rs k=2 m=1 rows=0100 allow_non_mds=yes").verify([b"a", b"b", b"a"])
    assert verdict.unchecked and not verdict


def test_a_window_of_whole_shards() -> None:
    code, shards = stripe()
    plan, window, lost = code.plan([1]), Window(SIZE, 7, 90), bytearray(SIZE)
    payloads = []
    for helper in plan.helpers(window):
        payloads.append(bytearray(helper.send_bytes))
        read = Operand(shards[helper.shard], whole=True)
        Job(Task.HELPER, plan, window, [read], payloads[-1:], shard=helper.shard).run()
    Job(Task.REBUILD, plan, window, payloads, [Operand(lost, whole=True)]).run()
    assert lost == bytes(b if 7 <= at % 1024 < 97 else 0 for at, b in enumerate(shards[1]))
    assert plan.info(SIZE).window_step == 1
    assert regrow.Code("rs k=10 m=4").plan([0]).info(SIZE).window_step == 512


def test_many_stripes() -> None:
    code, size, count = regrow.Code(LONG), 24, 9
    stripes = [stripe(LONG, size, seed)[1] for seed in range(count)]
    objects = memoryview(b"".join(shard for shards in stripes for shard in shards[:4]))
    data = [Operand(objects[i * size :], stride=4 * size) for i in range(4)]
    parity = blank(2, count * size)
    Job(Task.ENCODE, code, size, data, parity, stripe_count=count).run()
    assert parity == [b"".join(shards[i] for shards in stripes) for i in (4, 5)]
    parity[1][6 * size] ^= 1
    verdict = Job(Task.VERIFY, code, size, [*data, *parity], stripe_count=count).run()
    assert verdict == regrow.Verdict(consistent=False, corrupt=(5,), stripe=6)
    parity[0][8 * size] ^= 1
    verdicts = Job(Task.VERIFY, code, size, [*data, *parity], stripe_count=count).verdicts()
    assert len(verdicts) == count
    assert [(each.stripe, each.corrupt) for each in verdicts if not each] == [(6, (5,)), (8, (4,))]


def test_checksums() -> None:
    assert crc32c(b"123456789") == 0xE3069283
    code, shards = stripe()
    sums = [array("I", [0] * 5) for _ in shards]
    buffers = shards[:4] + blank(2)
    operands = [
        Operand(deque(cut(b)), checksums=s, write_checksums=True)
        for b, s in zip(buffers, sums, strict=True)
    ]
    Job(Task.ENCODE, code, SIZE, operands[:4], operands[4:], checksum_len=1000).run()
    for shard, found in zip(shards, sums, strict=True):
        assert list(found) == [crc32c(shard[at : at + 1000]) for at in range(0, SIZE, 1000)]

    stored = [memoryview(table).toreadonly() for table in sums]
    have = [
        Operand(shard, checksums=table, compare_checksums=True)
        for shard, table in zip(shards, stored, strict=True)
    ]
    job = Job(Task.VERIFY, code, SIZE, have, checksum_len=1000)
    assert job.run()
    shards[2][3000] ^= 1
    with pytest.raises(regrow.BadChecksumError, match="shard 2") as caught:
        job.run()
    assert (caught.value.input, caught.value.block) == (2, 3)
    with pytest.raises(regrow.InvalidArgumentError, match="COMPARE_CHECKSUMS"):
        replace(job, inputs=[Operand(shards[0], checksums=sums[0]), *have[1:]]).run()


@pytest.mark.parametrize("length", [0, 1, 16, 1001])
def test_objects(length: int) -> None:
    code, data = regrow.Code(LONG), random.Random(length).randbytes(length)
    shards, size = code.split(data), code.shard_len(length)
    assert size == -(-length // 16) * 4
    assert code.shard_len(length, block_len=512) == (2048 if length else 0)
    assert b"".join(shards[:4]) == data.ljust(4 * size, b"\0")
    assert code.join([None, None, *shards[2:]], length) == data
    parity = blank(2, size)
    code.split_into(data, [None] * 4 + parity)
    assert parity == shards[4:] == code.encode(shards[:4])


def test_scratch_and_trim() -> None:
    code, shards = stripe()
    parity = blank(2)
    job = Job(Task.ENCODE, code, SIZE, [*map(cut, shards[:4])], parity)
    assert ThreadPoolExecutor(1).submit(regrow.trim).result() == regrow.trim() == 0
    needed = job.scratch()
    assert parity == blank(2)
    job.run()
    assert regrow.trim(1 << 40) >= needed > 0
    assert regrow.trim() == 0


def test_segments_are_not_copied() -> None:
    size = 1 << 20
    code, shards = stripe(LONG, size)
    parity = blank(2, size)
    job = Job(Task.ENCODE, code, size, [*map(cut, shards[:4])], [*map(cut, parity)])
    tracemalloc.start()
    job.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size // 8 and parity == shards[4:]


def test_bad_jobs_are_named_and_write_nothing() -> None:
    code, shards = stripe()
    parity, other = blank(2), bytearray(SIZE)
    good = Job(Task.ENCODE, code, SIZE, shards[:4], parity, checksum_len=1024)

    def last(operand: Any) -> Job:
        return replace(good, outputs=[parity[0], operand])

    for kind, words, job in [
        (TypeError, "task needs a Task", replace(good, task="encode")),
        (TypeError, "subject needs a regrow.Plan", replace(good, task=Task.REBUILD)),
        (TypeError, "inputs needs a list", replace(good, inputs=shards[0])),
        (TypeError, "window needs an int", replace(good, window=None)),
        (OverflowError, "window.offset is -1", replace(good, window=Window(SIZE, -1))),
        (OverflowError, "stripe_count is -1", replace(good, stripe_count=-1)),
        (TypeError, "outputs[1] needs a writable", last("text")),
        (TypeError, "outputs[1] has None as a segment", last([other, None])),
        (BufferError, "outputs[1][1] needs a writable", last([other, b"read-only"])),
        (BufferError, "outputs[1] needs a writable, contiguous", last(memoryview(other)[::2])),
        (OverflowError, "outputs[1].stride is -4", last(Operand(other, stride=-4))),
        (TypeError, "outputs[1].checksums needs a", last(Operand(other, checksums=[0] * 4))),
        (TypeError, "items of 4 bytes", last(Operand(other, checksums=array("Q", [0] * 4)))),
        (regrow.BadLengthError, "checksums", last(Operand(other, checksums=array("I")))),
        (regrow.BadLengthError, "17", last(bytearray(17))),
        (regrow.InvalidArgumentError, "overlap", last(parity[0])),
        (regrow.InvalidArgumentError, "inputs", replace(good, inputs=shards[:3])),
        (regrow.InvalidArgumentError, "caching", replace(good, caching=9)),
    ]:
        with pytest.raises(kind, match=re.escape(words)) as caught:
            job.run()
        assert caught.traceback and [*parity, other] == blank(3)
        # Only a buffer that is no longer lent can change its length.
        parity[0].append(0)
        parity[0].pop()
    with pytest.raises(TypeError, match="data needs a buffer"):
        code.split("text")
    with pytest.raises(BufferError, match=r"shards\[5\] needs a writable"):
        code.split_into(b"", [None] * 5 + [b"read-only"])
    with pytest.raises(regrow.UnrecoverableError):
        code.join([None] * 6, 10)


def test_tune() -> None:
    with pytest.raises(regrow.Error, match="power of 2"):
        regrow.tune("block=100")
    regrow.tune("kernel=portable block=256")
    try:
        test_scratch_and_trim()
    finally:
        regrow.tune("")
