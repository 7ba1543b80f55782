"""Shards that zfec and pyeclib really wrote."""

import random

import pytest

import regrow

zfec = pytest.importorskip("zfec")
ec_iface = pytest.importorskip("pyeclib.ec_iface")

SHARD_BYTES = 4096
FRAGMENT_HEADER_BYTES = 80
SIZES = [(2, 1), (4, 2), (3, 7), (10, 4), (17, 3), (20, 12)]


def data_shards(k: int) -> list[bytes]:
    return [random.Random(shard).randbytes(SHARD_BYTES) for shard in range(k)]


def assert_serves(profile: str, shards: list[bytes]) -> None:
    code = regrow.Code(profile)
    assert code.encode(shards[: code.data_shards]) == shards[code.data_shards :]
    for lost in (0, len(shards) - 1):
        plan = code.plan(lost=[lost])
        payloads = [
            plan.compute(helper.shard, SHARD_BYTES, shards[helper.shard])
            for helper in plan.helpers(SHARD_BYTES)
        ]
        assert plan.rebuild(SHARD_BYTES, payloads) == [shards[lost]]


@pytest.mark.parametrize(("k", "m"), [*SIZES, (1, 3), (200, 56)])
def test_zfec(k: int, m: int) -> None:
    shards = [bytes(block) for block in zfec.Encoder(k, k + m).encode(data_shards(k))]
    assert_serves(f"rs k={k} m={m} matrix=zfec", shards)


@pytest.mark.parametrize(("k", "m"), SIZES)
@pytest.mark.parametrize(
    ("backend", "matrix"),
    [
        ("isa_l_rs_vand_inv", "swift-vand-inv"),
        ("isa_l_rs_cauchy", "cauchy"),
        ("isa_l_rs_vand", "isal-vandermonde allow_non_mds=yes"),
    ],
)
def test_pyeclib(k: int, m: int, backend: str, matrix: str) -> None:
    driver = ec_iface.ECDriver(k=k, m=m, ec_type=backend)
    fragments = driver.encode(b"".join(data_shards(k)))
    shards = [fragment[FRAGMENT_HEADER_BYTES:] for fragment in fragments]
    assert_serves(f"rs k={k} m={m} matrix={matrix}", shards)
