import array
import importlib.metadata
import mmap
import pickle
import random
import re
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import regrow

HEADER = (Path(__file__).parents[3] / "include" / "regrow.h").read_text(encoding="utf-8")
LONG = "long k=4 m=2 sub_chunks=4"
SIZE = 6400


def stripe(profile: str, size: int = SIZE) -> tuple[regrow.Code, list[bytes]]:
    code = regrow.Code(profile)
    data = [random.Random(seed).randbytes(size) for seed in range(code.data_shards)]
    return code, data + [bytes(shard) for shard in code.encode(data)]


def gather(shard: bytes, ranges: list[regrow.Range]) -> bytes:
    return b"".join(shard[offset : offset + length] for offset, length in ranges)


def send(
    plan: regrow.Plan, shards: list[bytes], window: regrow.Window | int = SIZE
) -> list[bytearray]:
    return [
        plan.compute(h.shard, window, gather(shards[h.shard], plan.ranges(h.shard, window)))
        for h in plan.helpers(window)
    ]


@pytest.mark.parametrize("profile", ["rs k=10 m=4", LONG, "plugin=clay k=4 m=2"])
@pytest.mark.parametrize("window", [SIZE, regrow.Window(SIZE, 7, 90), regrow.Window(SIZE, 500)])
@pytest.mark.parametrize("lost", [(1,), (5, 0)])
def test_repair(profile: str, window: regrow.Window | int, lost: tuple[int, ...]) -> None:
    code, shards = stripe(profile)
    plan = code.plan(lost)
    payloads = send(plan, shards, window)
    assert payloads == [
        plan.payload(h.shard, window, shards[h.shard]) for h in plan.helpers(window)
    ]
    assert plan.lost == lost
    assert plan.rebuild(window, payloads) == [
        gather(shards[s], plan.ranges(s, window)) for s in lost
    ]
    assert plan.info(window).totals.send_bytes == sum(map(len, payloads)) > 0


@pytest.mark.parametrize(
    ("profile", "sub_chunks"), [("rs k=10 m=4", None), (LONG, None), (LONG, range(1, 3))]
)
def test_amend(profile: str, sub_chunks: range | None) -> None:
    code, shards = stripe(profile)
    plan = code.plan([1], sub_chunks=sub_chunks)
    (failed, *arrived), sent = plan.helpers(SIZE), send(plan, shards)[1:]
    rest = code.amend(plan, [h.shard for h in arrived], unavailable=[failed.shard])
    assert [(k.shard, k.bytes) for k in rest.kept(SIZE)] == [
        (h.shard, h.send_bytes) for h in arrived
    ]
    expected = gather(shards[1], plan.ranges(1, SIZE))
    assert rest.rebuild(SIZE, sent + send(rest, shards)) == [expected]
    assert plan.kept(SIZE) == []
    with pytest.raises(regrow.InvalidArgumentError, match="not a helper"):
        code.amend(plan, [1])


def test_request_options() -> None:
    code = regrow.Code("rs k=10 m=4")
    assert any(h.must_compute for h in code.plan([0]).helpers(SIZE))
    assert not any(h.must_compute for h in code.plan([0], transfer_only=True).helpers(SIZE))
    assert len({h.send_bytes for h in code.plan([0], equal_payloads=True).helpers(SIZE)}) == 1
    assert 1 not in [h.shard for h in code.plan([0], unavailable={1}).helpers(SIZE)]
    assert str(code.plan([0], strategy=regrow.Strategy.PLAIN_DECODING).strategy) == "plain-decoding"
    costs = [regrow.Cost(per_byte_sent=1000 if shard == 2 else 1) for shard in range(14)]
    assert 2 not in [
        h.shard for h in code.plan([0], costs=costs, cost_shard_len=SIZE).helpers(SIZE)
    ]


def test_threads_share_a_cache_of_reads() -> None:
    code, shards = stripe(LONG)
    cache = regrow.Cache(1 << 20)

    def serve(cache: regrow.Cache | None) -> None:
        for offset, length in (0, 0), (1595, 9), (100, 5000):
            read = code.read([5, 1], SIZE, offset, length, cache=cache)
            sent = [each for part in read.parts for each in send(part.plan, shards, part.window)]
            assert read.rebuild(sent) == [shards[s][offset : offset + length] for s in (5, 1)]
            assert read.totals.send_bytes == sum(map(len, sent))

    serve(None)
    serve(cache)
    cold = cache.info()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(serve, [cache] * 8))
    warm = cache.info()
    assert warm.misses == cold.misses == warm.plan_count and warm.hits > cold.hits
    assert 0 < warm.memory_bytes <= warm.limit_bytes == 1 << 20


def test_read_options_and_errors() -> None:
    code = regrow.Code("rs k=4 m=2")
    (part,) = code.read(
        [0], SIZE, 600, 9, unavailable=[1], transfer_only=True, read_alignment=512
    ).parts
    assert [part.plan.ranges(shard, part.window) for shard in (1, 2)] == [[], [(512, 512)]]
    with pytest.raises(regrow.BadLengthError, match="not within"):
        code.read([0], SIZE, SIZE, 1)
    with pytest.raises(OverflowError, match="offset"):
        code.read([0], SIZE, -1, 1)
    with pytest.raises(TypeError, match="needs a Cache"):
        code.read([0], SIZE, 0, 1, cache={})
    with pytest.raises(regrow.InvalidArgumentError, match="payloads"):
        code.read([0], SIZE, 0, 1).rebuild([])


def test_read_alignment() -> None:
    code, shards = stripe("rs k=4 m=2")
    plan, window = (
        code.plan([0], transfer_only=True, read_alignment=512),
        regrow.Window(SIZE, 600, 9),
    )
    assert plan.ranges(1, window) == [(512, 512)]
    assert plan.rebuild(window, send(plan, shards, window)) == [shards[0][600:609]]


def test_capabilities() -> None:
    code = regrow.Code("plugin=clay k=4 m=2")
    assert (code.family, code.good_shard_multiple, code.is_mds) == ("clay", 8 * 4096, True)
    assert (code.transfer_shards, code.repair_helpers) == (6, 5)
    assert not regrow.Code("rs k=10 m=6 matrix=isal-vandermonde allow_non_mds=yes").is_mds


def test_decode_and_verify() -> None:
    code, shards = stripe(LONG)
    assert code.decode([None, *shards[1:5], None], [5, 0]) == [shards[5], shards[0]]
    assert code.verify(shards)
    shards[2] = bytes(SIZE)
    verdict = code.verify(shards)
    assert not verdict and verdict.corrupt == (2,)


def test_export_and_pickle() -> None:
    code, shards = stripe(LONG)
    plan = pickle.loads(pickle.dumps(code)).plan([1])
    assert pickle.loads(pickle.dumps(plan)).rebuild(SIZE, send(plan, shards)) == [shards[1]]
    part = regrow.Plan.from_bytes(plan.to_bytes(helper=0))
    assert part.id == plan.id and send(part, shards) == send(plan, shards)[:1]


def test_sums() -> None:
    code, shards = stripe(LONG)
    plan = code.plan([1])
    sums = [plan.sum_start(SIZE, tag=1), plan.sum_start(SIZE, tag=1)]
    with pytest.raises(regrow.BadDataError, match="tag 2"):
        plan.sum_merge(SIZE, plan.sum_start(SIZE, tag=2), sums[0])
    for helper, payload in zip(plan.helpers(SIZE), send(plan, shards), strict=True):
        plan.sum_add(helper.shard, SIZE, payload, sums[helper.shard % 2])
    plan.sum_merge(SIZE, *sums)
    assert plan.sum_finish(SIZE, sums[1]) == [shards[1]]


def test_check() -> None:
    code, shards = stripe("rs k=4 m=2")
    plan = code.plan([1], spare_helper=True, transfer_only=True)
    payloads = send(plan, shards)
    assert plan.check(SIZE, payloads)
    payloads[0][9] ^= 1
    assert not plan.check(SIZE, payloads)


def test_a_check_is_given_or_planning_fails() -> None:
    code = regrow.Code("clay k=5 m=3 d=6")
    assert code.plan([0], spare_helper=True).info(0).can_check
    with pytest.raises(regrow.UnrecoverableError, match="every payload"):
        code.plan([0], spare_helper=True, strategy=regrow.Strategy.REGENERATING)


def test_payload_needs_the_whole_shard_of_a_helper() -> None:
    code, shards = stripe(LONG)
    plan = code.plan([1])
    with pytest.raises(regrow.BadLengthError, match=str(SIZE - 1)):
        plan.payload(0, SIZE, shards[0][1:])
    with pytest.raises(regrow.InvalidArgumentError, match="not a helper"):
        plan.payload(1, SIZE, shards[1])


def test_cached_plans() -> None:
    (code, shards), cache = stripe(LONG), regrow.Cache(1 << 20)
    first, second = code.plan([1], cache=cache), code.plan([1], cache=cache)
    assert (cache.info().misses, cache.info().hits) == (1, 1)
    assert first.id == code.plan([1]).id
    with pytest.raises(regrow.InvalidArgumentError, match="6"):
        code.plan([6], cache=cache)
    with pytest.raises(TypeError, match="cache needs a Cache"):
        code.plan([1], cache={})
    del first, cache
    assert second.rebuild(SIZE, send(second, shards)) == [shards[1]]


def test_update() -> None:
    code, shards = stripe(LONG)
    update = code.update(0, SIZE, 10, 3)
    parity = bytearray(gather(shards[5], update.ranges(5)))
    computed = update.compute(shards[0][10:13], b"new", [None, parity])
    update.apply(shards[0][10:13], b"new", [None, parity])
    assert computed == [None, parity]
    fresh = code.encode([shards[0][:10] + b"new" + shards[0][13:], *shards[1:4]])
    assert parity == gather(fresh[1], update.ranges(5)) != gather(shards[5], update.ranges(5))


def test_advice_and_version() -> None:
    found, few = regrow.recommend(4, 2, all_unbeaten=True), regrow.recommend(4, 2)
    assert found.best == few.best and len(found.alternatives) > len(few.alternatives)
    advice = [found.best, *found.alternatives]
    assert min(each.worst_sent for each in advice) == 2.5
    assert all(regrow.Code(each.profile).sub_chunks == each.sub_chunks for each in advice)
    assert regrow.version() == importlib.metadata.version("regrow") and regrow.kernel_name()


def test_recommend() -> None:
    found = regrow.recommend(3, 2, object_len=3 << 20, second_away=0)
    assert regrow.Code(found.best.profile).sub_chunks == found.best.sub_chunks
    assert found.reason and found.best.ceph_profile is None and found.best.shard_len >= 1 << 20
    assert 0 < found.best.cost <= found.alternatives[0].cost
    assert regrow.recommend(3, 2, object_len=3 << 20).best.cost > found.best.cost
    others = regrow.recommend(3, 2, all_unbeaten=True).alternatives
    assert {each.one_away_sent for each in others} == {3}
    ceph = regrow.recommend(3, 2, host=regrow.Host.CEPH, medium=regrow.Medium.DISK)
    assert "plugin=regrow" in ceph.best.ceph_profile
    with pytest.raises(regrow.InvalidArgumentError, match="second_away is -1"):
        regrow.recommend(3, 2, second_away=-1)


def test_errors() -> None:
    code, shards = stripe(LONG)
    for kind, action in [
        (regrow.BadProfileError, lambda: regrow.Code("rs k=4 m=2\0 and more")),
        (regrow.BadLengthError, lambda: code.encode([b"x"] * 4)),
        (regrow.BadDataError, lambda: regrow.Plan.from_bytes(b"no plan")),
        (regrow.UnrecoverableError, lambda: code.plan([0, 1, 2])),
        (regrow.UnrecoverableError, lambda: code.decode([None] * 6, [0])),
        (regrow.InvalidArgumentError, lambda: code.encode([])),
        (regrow.InvalidArgumentError, lambda: code.decode(shards, [-1])),
        (regrow.InvalidArgumentError, lambda: code.decode_into(shards, [None])),
        (regrow.InvalidArgumentError, lambda: code.plan([0], sub_chunks=range(0))),
        (regrow.InvalidArgumentError, lambda: code.plan([0]).compute(0, SIZE, b"")),
        (OverflowError, lambda: code.plan([1 << 32])),
        (BufferError, lambda: code.encode_into(shards[:4], shards[4:])),
        (BufferError, lambda: code.encode([memoryview(s)[::2] for s in shards[:4]])),
        (TypeError, lambda: code.encode(["text"] * 4)),
    ]:
        with pytest.raises(kind):
            action()
    with pytest.raises(ValueError, match="nonsense") as caught:
        regrow.Code("nonsense k=4 m=2")
    assert pickle.loads(pickle.dumps(caught.value)).status_name == "REGROW_BAD_PROFILE"


def test_a_failure_leaves_buffers_unlocked() -> None:
    short = bytearray(b"x")
    with pytest.raises(regrow.BadLengthError) as caught:
        regrow.Code(LONG).encode([short] * 4)
    short += b"y"
    assert caught.traceback and short == b"xy"


def test_any_buffer_is_taken_without_a_copy(tmp_path: Path) -> None:
    size = 1 << 20
    code, shards = stripe(LONG, size)
    (tmp_path / "shard").write_bytes(shards[0])
    with (
        open(tmp_path / "shard") as file,
        mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped,
    ):
        data = [mapped, array.array("I", shards[1]), memoryview(b"x" + shards[2])[1:], shards[3]]
        parity = [array.array("Q", bytes(size)), mmap.mmap(-1, size)]
        tracemalloc.start()
        code.encode_into(data, parity)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < size // 8 and [bytes(shard) for shard in parity] == shards[4:]


def test_threads_share_a_plan() -> None:
    code, shards = stripe(LONG)
    plan = code.plan([1])
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: plan.rebuild(SIZE, send(plan, shards)), range(100)))
    assert results == [[shards[1]]] * 100


def test_the_gil_is_released() -> None:
    code, shards = stripe(LONG, 1 << 20)
    parity = code.encode(shards[:4])
    go, ran = threading.Event(), threading.Event()
    thread = threading.Thread(target=lambda: (go.wait(), ran.set()))
    interval = sys.getswitchinterval()
    # With no forced switches, the other thread runs only if this one lets go.
    sys.setswitchinterval(1000)
    try:
        thread.start()
        go.set()
        for _ in range(10_000):
            if ran.is_set():
                break
            code.encode_into(shards[:4], parity)
        assert ran.is_set()
    finally:
        sys.setswitchinterval(interval)
        thread.join()


def test_constants_match_the_header() -> None:
    for kind in regrow.Strategy, regrow.Task, regrow.Caching, regrow.Medium, regrow.Host:
        defined = re.findall(rf"#define REGROW_{kind.__name__.upper()}_(\w+) (\d+)", HEADER)
        assert {each.name: each.value for each in kind} == {n: int(v) for n, v in defined}
    statuses = re.findall(r"#define REGROW_\w+ (-\d+)\n", HEADER)
    assert set(regrow._native._ERRORS) == set(map(int, statuses))


def test_the_other_tests_reach_the_whole_header(called: set[str]) -> None:
    """The free functions count too: no test calls them, so objects must free themselves."""
    special_cases = {"regrow_sum_start", "regrow_code_shard_len"}
    declared = re.findall(r"(?m)^\w[\w *]*?\b(regrow_\w+)\(", HEADER)
    # The calls for Ceph's plugins have no use here.
    assert called | special_cases == {name for name in declared if "_ceph_" not in name}


def test_the_readme_lists_only_calls_that_exist() -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    rows = [line for line in readme.splitlines() if line.startswith("| ")]
    assert len(rows) > 10
    for row in rows:
        owner: object = regrow
        for path in re.findall(r"`([\w.]+)", row):
            kind, _, name = path.rpartition(".")
            owner = getattr(regrow, kind) if kind else owner
            in_package = not kind and hasattr(regrow, name)
            assert in_package or name in {*dir(owner), *getattr(owner, "__annotations__", ())}, path
