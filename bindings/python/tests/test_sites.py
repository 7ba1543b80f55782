import array
import pickle
from typing import Any

import pytest
from test_regrow import LONG, SIZE, gather, stripe

import regrow

PAIRS = [shard // 2 for shard in range(14)]


def send(
    plan: regrow.Plan, shards: list[bytes], window: regrow.Window | int = SIZE
) -> dict[int, Any]:
    """Each site works from its own part of the plan and its own shards."""
    sent = {}
    for site in plan.sites(window):
        ours = [h.shard for h in plan.helpers(window) if h.site == site.site]
        part = regrow.Plan.from_bytes(plan.to_bytes(helper=ours[0]))
        held = [shard if i in ours else None for i, shard in enumerate(shards)]
        reads = [it and gather(it, part.ranges(i, window)) for i, it in enumerate(held)]
        sent[site.site] = payload = part.site_compute(site.site, window, reads)
        assert payload == part.site_payload(site.site, window, held)
        assert payload == plan.site_payload(site.site, window, shards)
        assert site.cross_site_bytes == (0 if site.site == plan.at else len(payload))
    return sent


@pytest.mark.parametrize("profile", ["rs k=10 m=4", LONG, "clay k=4 m=2"])
@pytest.mark.parametrize("window", [SIZE, regrow.Window(SIZE, 512, 90)])
@pytest.mark.parametrize("lost", [(1,), (5, 0)])
@pytest.mark.parametrize("at", [0, 2**32 - 2, None])
def test_repair(
    profile: str, window: regrow.Window | int, lost: tuple[int, ...], at: int | None
) -> None:
    code, shards = stripe(profile)
    plan = pickle.loads(pickle.dumps(code.plan(lost, sites=PAIRS[: len(shards)], at=at)))
    sent, info = send(plan, shards, window), plan.info(window)
    expected = [gather(shards[s], plan.ranges(s, window)) for s in lost]
    assert plan.rebuild(window, plan.cut(window, sent)) == expected
    crossed = sum(len(payload) for site, payload in sent.items() if site != plan.at)
    assert 0 < crossed == info.cross_site_bytes <= info.plain_cross_site_bytes
    assert at in (None, plan.at)


def test_an_aligned_plan_beats_sums_and_can_be_amended() -> None:
    code, shards = stripe("rs k=10 m=4")
    plan = code.plan([0], sites=PAIRS, at=0)
    assert plan.strategy == regrow.Strategy.ALIGNED
    assert any(site.must_combine for site in plan.sites(SIZE))
    assert plan.info(SIZE).cross_site_bytes <= 4 * SIZE < plan.info(SIZE).plain_cross_site_bytes

    payloads = zip(plan.helpers(SIZE), plan.cut(SIZE, send(plan, shards)), strict=True)
    arrived = {h.shard: payload for h, payload in payloads if h.site != 3}
    rest = code.amend(plan, arrived, unavailable=[6], sites=PAIRS, at=0)
    kept = [arrived[it.shard] for it in rest.kept(SIZE)]
    assert rest.rebuild(SIZE, kept + rest.cut(SIZE, send(rest, shards))) == [shards[0]]
    assert rest.at == 0


def test_a_read_has_sites() -> None:
    code, shards = stripe(LONG)
    read = code.read([0], SIZE, 1500, 2000, sites=PAIRS[:6], at=0)
    payloads, crossed = [], 0
    for part in read.parts:
        sent = send(part.plan, shards, part.window)
        payloads += part.plan.cut(part.window, sent)
        crossed += sum(len(payload) for site, payload in sent.items() if site != 0)
    assert read.rebuild(payloads) == [shards[0][1500:3500]]
    assert read.cross_site_bytes == crossed < read.totals.send_bytes


def test_no_at_means_the_best_site() -> None:
    code, sites = regrow.Code("rs k=4 m=2"), [0, 1, 2, 5, 5, 5]
    assert code.plan([0], sites=sites).at == 5
    assert code.plan([0], sites=sites, at=0).at == 0
    assert code.plan([0]).at is None


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"sites": PAIRS[:13]}, regrow.InvalidArgumentError, "13 entries, but needs 14"),
        ({"sites": []}, regrow.InvalidArgumentError, "site_count is 0"),
        ({"busy": [1, 2]}, regrow.InvalidArgumentError, "2 entries, but needs 14"),
        ({"at": 0}, regrow.InvalidArgumentError, "not the sites of the shards"),
        ({"medium": "disk"}, regrow.InvalidArgumentError, "medium is 'disk'"),
        ({"sites": dict(enumerate(PAIRS))}, TypeError, "not a dict"),
        ({"sites": [-1] * 14}, OverflowError, r"sites\[0\] is -1"),
        ({"sites": [2**32] * 14}, OverflowError, r"sites\[0\] is 4294967296"),
        ({"sites": PAIRS, "at": -1}, OverflowError, "at is -1"),
        ({"sites": PAIRS, "at": 2**32 - 1}, OverflowError, "at is 4294967295"),
        ({"sites": PAIRS, "at": 2**32}, OverflowError, "at is 4294967296"),
        ({"busy": [-1] * 14}, OverflowError, r"busy\[0\] is -1"),
    ],
)
def test_wrong_requests(options: dict[str, Any], kind: type[Exception], message: str) -> None:
    with pytest.raises(kind, match=message):
        regrow.Code("rs k=10 m=4").plan([0], **options)


def test_wrong_sites_and_payloads() -> None:
    code, shards = stripe("rs k=4 m=2")
    plan = code.plan([0], sites=PAIRS[:6], at=0, strategy=regrow.Strategy.PLAIN_DECODING)
    for make in plan.site_compute, plan.site_payload:
        with pytest.raises(regrow.InvalidArgumentError, match="site 9 has no helper"):
            make(9, SIZE, shards)
        with pytest.raises(regrow.InvalidArgumentError, match="needs 6"):
            make(1, SIZE, shards[:4])
        with pytest.raises(regrow.BadLengthError, match="shard 2"):
            make(1, SIZE, [None] * 6)
        for site in -1, 2**32 + 1:
            with pytest.raises(OverflowError, match="site is"):
                make(site, SIZE, shards)

    sent = send(plan, shards)
    assert plan.cut(SIZE, sent | {1: array.array("I", sent[1])}) == plan.cut(SIZE, sent)
    with pytest.raises(regrow.BadLengthError, match="site 1 has 6401 bytes, but needs 6400"):
        plan.cut(SIZE, sent | {1: sent[1] + b"x"})
    with pytest.raises(regrow.BadLengthError, match="site 0 has 0 bytes"):
        plan.cut(SIZE, {})
    with pytest.raises(regrow.InvalidArgumentError, match="site 9 has no helper"):
        plan.cut(SIZE, sent | {9: b""})


def test_a_medium_joins_ranges() -> None:
    def ranges(medium: regrow.Medium | None, sub_chunk_len: int) -> int:
        plan = regrow.Code("clay k=4 m=2").plan([0], medium=medium)
        return plan.info(regrow.Window(8 * sub_chunk_len, 0, 100)).totals.range_count

    assert (ranges(None, 1024), ranges(regrow.Medium.FLASH, 1024)) == (20, 5)
    assert (ranges(regrow.Medium.FLASH, 65536), ranges(regrow.Medium.DISK, 65536)) == (20, 5)


def test_least_traffic_reads_more_to_send_less() -> None:
    code = regrow.Code("rs k=4 m=8")
    usual, least = (code.read([0], 4096, 0, 4096, least_traffic=it).totals for it in (False, True))
    assert least.send_bytes < usual.send_bytes and least.read_bytes > usual.read_bytes


@pytest.mark.parametrize("shard", range(1, 6))
def test_the_busiest_helper_rests(shard: int) -> None:
    code, busy = regrow.Code("rs k=4 m=2"), [2**40 * (it == shard) for it in range(6)]
    read = code.read([0], SIZE, 0, 100, transfer_only=True, busy=busy)
    for plan in code.plan([0], transfer_only=True, busy=busy), read.parts[0].plan:
        assert shard not in [h.shard for h in plan.helpers(SIZE)]


def test_advice_counts_what_crosses_sites() -> None:
    flat, racked = regrow.recommend(4, 2).best, regrow.recommend(4, 2, sites=3).best
    assert (flat.plain_sent, racked.plain_sent) == (4, 2) and racked.mean_sent < flat.mean_sent
    assert regrow.recommend(2, 1).best.lrc_sent is None
    assert 0 < regrow.recommend(4, 3).best.lrc_sent < 4
    with pytest.raises(OverflowError, match="sites is -1"):
        regrow.recommend(4, 2, sites=-1)
