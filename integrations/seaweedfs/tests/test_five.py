"""Five servers with several shards each, and the accidents that a repair must survive."""

import json
import shutil
import struct
import subprocess
import time
from collections.abc import Iterator

import crc32c
import pytest
from cluster import MASTER, MIB, Cluster, end, pause, resume, wait_until


@pytest.fixture(scope="module")
def shared() -> Iterator[Cluster]:
    with Cluster(5, 12) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared: Cluster) -> Cluster:
    shared.reset()
    return shared


def drop_shard(cluster: Cluster, shard: int) -> None:
    (server,) = (it for it in cluster.servers if shard in it.shards())
    end(server.weed)
    server.shards()[shard].unlink()
    cluster.start(server)


def test_a_lost_server_is_spread_over_the_others(cluster: Cluster) -> None:
    assert cluster.lose(cluster.servers[0]) == [0, 5, 10]
    text = cluster.finish(cluster.begin("repair"))
    assert "would rebuild shard 0 on" in text and "plain decoding" in text
    done = cluster.repair()
    assert not done["unchecked"]
    assert sorted(len(it.shards()) for it in cluster.running()) == [3, 3, 4, 4]
    cluster.assert_whole()


def test_a_server_with_several_shards_sends_one_sum(cluster: Cluster) -> None:
    drop_shard(cluster, 3)
    done, sent = cluster.shards_sent(cluster.repair)
    assert sent < 3.2 and done["plain_decoding_bytes"] == 8 * cluster.shard_bytes
    cluster.assert_whole()


def test_two_lost_servers_are_too_many_and_nothing_is_touched(cluster: Cluster) -> None:
    cluster.lose(cluster.servers[0], cluster.servers[4])
    assert "only 9 sound shards" in cluster.repair(code=1)["error"]
    assert sum(cluster.listed().values()) == 9
    cluster.assert_no_wrong_shard()


def test_with_only_k_shards_the_repair_says_that_it_is_unchecked(cluster: Cluster) -> None:
    drop_shard(cluster, 1)
    cluster.lose(cluster.servers[0])
    assert "too few shards" in cluster.repair("--checked-only", code=1)["error"]
    assert cluster.repair()["unchecked"]
    cluster.assert_whole()


def test_a_rotten_helper_is_named_with_two_spare_shards(cluster: Cluster) -> None:
    cluster.lose(cluster.servers[4])
    cluster.rot(6, 3 * MIB)
    assert [it["shard"] for it in cluster.repair()["rotten"]] == [6]
    cluster.assert_whole(but=[6])


def write_ecsum(cluster: Cluster, block: int) -> None:
    """The release under test has no such file, so this makes one in the format of later ones."""

    def number(value: int) -> bytes:
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)

    def nested(field: int, content: bytes) -> bytes:
        return number(field << 3 | 2) + number(len(content)) + content

    body = b"\x08\x01\x10" + number(block)
    for shard in range(14):
        data = (cluster.saved / f"c_1.ec{shard:02}").read_bytes()
        crcs = [crc32c.crc32c(data[at : at + block]) for at in range(0, len(data), block)]
        packed = nested(3, struct.pack(f"<{len(crcs)}I", *crcs))
        body += nested(5, b"\x08" + number(shard) + b"\x10" + number(len(data)) + packed)
    head = b"ECSU" + struct.pack(">HII", 1, len(body), crc32c.crc32c(body))
    for server in cluster.running():
        if server.shards():
            (server.folder / "c_1.ecsum").write_bytes(head + body)


def test_with_one_spare_shard_only_stored_checksums_name_it(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[0])
    cluster.rot(6, 9 * MIB)
    assert "too few are left to tell which" in cluster.repair(code=1)["error"]
    assert cluster.command("scrub", code=1)["volumes"][0]["inconsistent"]
    assert not cluster.servers[0].shards()

    write_ecsum(cluster, 8 * MIB)
    assert [it["shard"] for it in cluster.command("scrub", code=1)["volumes"][0]["rotten"]] == [6]
    done = cluster.repair("--checked-only")
    assert [it["shard"] for it in done["rotten"]] == [6] and not done["unchecked"]
    assert (cluster.servers[0].folder / "c_1.ecsum").exists()
    cluster.assert_whole(but=[6])


def test_a_rerun_finishes_after_either_program_is_killed(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[4])
    process, _ = cluster.begin_slow_repair()
    end(process)
    wait_until(lambda: not cluster.servers[4].staged(), "the agent gives up")
    assert not cluster.servers[4].shards()

    # The killed command's lock runs out, and a killed rebuilder is replaced by another server.
    process, rebuilder = cluster.begin_slow_repair()
    cluster.stop_agent(rebuilder)
    assert "tried elsewhere" in cluster.finish(process)
    assert rebuilder.staged() and not rebuilder.shards()
    cluster.start_agents(rebuilder)
    cluster.assert_whole()


def test_a_server_that_is_sent_half_a_shard_does_not_keep_it(cluster: Cluster) -> None:
    target = cluster.servers[4]
    cluster.replace(target, folders=False)
    slow = ["tbf", "rate", "100mbit", "burst", "256kb", "latency", "1s"]
    tc = ["tc", "-n", target.namespace, "qdisc"]
    subprocess.run([*tc, "add", "dev", "lo", "root", *slow], check=True)
    process = cluster.begin("repair", "--apply")
    wait_until(lambda: any(it.stat().st_size for it in target.shards().values()), "it is written")
    cluster.stop_agent(target)
    subprocess.run([*tc, "del", "dev", "lo", "root"], check=True)
    cluster.finish(process)
    assert not target.shards()
    cluster.assert_whole()


def test_files_in_the_way_are_kept(cluster: Cluster) -> None:
    target = cluster.servers[4]
    cluster.replace(target)
    good = shutil.copy(cluster.saved / "c_1.ec04", target.folder)
    inode = target.shards()[4].stat().st_ino
    (target.folder / "c_1.ec09").write_bytes(b"the start of a shard")
    cluster.repair()
    assert target.shards()[4].stat().st_ino == inode, good
    assert (target.folder / "c_1.ec09.replaced").read_bytes() == b"the start of a shard"
    cluster.assert_whole()


def test_a_disk_that_fills_up_gets_no_shard(cluster: Cluster) -> None:
    target = cluster.servers[4]
    cluster.lose(target)
    cluster.shrink_disk(target, 40 * MIB)
    cluster.start(target)
    cluster.start_agents(target)
    process, rebuilder = cluster.begin_slow_repair()
    assert rebuilder is target
    with pytest.raises(OSError, match="No space"):
        (target.folder / "filler").write_bytes(bytes(40 * MIB))
    assert "No space left" in cluster.finish(process)
    assert not target.shards()
    cluster.assert_whole()


def test_nothing_is_mounted_without_the_lock(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[4])
    process, _ = cluster.begin_slow_repair()
    pause(process)
    second = cluster.command("repair", "--apply", "--lock-wait", "0", code=3)
    assert "already locked" in second["error"]
    # The shell gets the lock once the lease has run out, and by then the shards are rebuilt.
    cluster.shell()
    resume(process)
    assert "lock was lost" in cluster.finish(process, code=3)
    assert not cluster.servers[4].shards()
    cluster.repair()
    cluster.assert_whole()


def test_the_cap_on_bandwidth_holds(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[4])
    began = time.monotonic()
    done = cluster.repair("--bandwidth", "30")
    assert done["traffic_bytes"] / (time.monotonic() - began) <= 30e6


def test_memory_stays_below_the_length_of_a_shard(cluster: Cluster) -> None:
    assert all(0 < mib < 256 for mib in cluster.peak_memory(300 * MIB))


def test_watch_waits_for_the_grace_period_and_serves_metrics(cluster: Cluster) -> None:
    def metric(name: str) -> int:
        lines = cluster.curl("127.0.0.1:29333/metrics").decode().splitlines()
        found = [it.split()[1] for it in lines if it.startswith(f"regrow_seaweedfs_{name} ")]
        return int(found[0]) if found else -1

    options = ["--watch", "--grace", "4", "--interval", "0.2", "--json"]
    process = cluster.begin("repair", "--apply", *options)
    wait_until(lambda: metric("volumes") == 1, "it has looked")
    began = time.monotonic()
    cluster.lose(cluster.servers[4])
    wait_until(lambda: metric("lost_shards") == 2, "it sees the loss")
    wait_until(lambda: metric("repaired_shards_total") == 2, "it repairs")
    assert time.monotonic() - began >= 4 and metric("damaged_volumes") == 0
    assert 0 < metric("traffic_bytes_total") < metric("plain_decoding_bytes_total")
    process.terminate()
    states = [json.loads(it)["volumes"][0]["state"] for it in cluster.finish(process).splitlines()]
    assert (states[0], states[-1]) == ("waiting", "repaired")
    cluster.assert_whole()


def test_a_cluster_with_mtls_needs_no_key_file() -> None:
    with Cluster(5, 2, mtls=True) as cluster:
        cluster.lose(cluster.servers[1])
        cluster.start_agents(*cluster.running(), key=False)
        certificates, cluster.tls = cluster.tls, []
        refusal = cluster.command("scrub", key=cluster.key, code=3)["error"]
        assert MASTER.split(":")[0] in refusal and "--tls-ca" in refusal
        cluster.tls = certificates
        assert "same key" in cluster.command("scrub", key=cluster.key, code=3)["error"]
        cluster.repair()
        assert cluster.command("scrub")["volumes"][0]["sound"]
        cluster.assert_whole()
