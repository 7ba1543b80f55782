"""Shards that are lost, rotten, short or unlinked."""

import os
import struct

import crc32c
from cluster import MIB, Cluster, digest


def test_a_lost_server_is_spread_over_the_others(cluster: Cluster) -> None:
    lost = cluster.lose(cluster.servers[0])
    text = cluster.finish(cluster.begin("repair"))
    assert f"would rebuild shard {lost[0]} on" in text and "plain decoding" in text
    assert not cluster.repair()["unchecked"]
    assert sorted(len(it.shards()) for it in cluster.running()) == [3, 3, 4, 4]
    cluster.assert_whole()
    assert cluster.scrub()["sound"]


def test_two_lost_servers_are_too_many_and_nothing_is_touched(cluster: Cluster) -> None:
    cluster.lose(cluster.servers[0], cluster.servers[4])
    assert "only 9 sound shards" in cluster.repair(code=1)["error"]
    assert sum(cluster.listed().values()) == 9
    cluster.assert_no_wrong_shard()


def test_with_no_spare_shard_the_files_crcs_are_the_check(cluster: Cluster) -> None:
    name = list(cluster.files)[40]
    shard, offset = cluster.place_of(name)
    cluster.drop(*[it for it in cluster.order if it != shard][:4])
    assert "--checked-only" in cluster.repair("--checked-only", code=1)["error"]
    cluster.rot(shard, offset)
    refused = cluster.repair(code=1)
    key = name.split(",")[1][:-8]
    assert key in refused["damaged_files"] and "--accept-damage" in refused["error"]
    assert sum(cluster.listed().values()) == 10

    cluster.rot(shard, offset)
    assert cluster.repair()["unchecked"]
    cluster.assert_whole()


def test_damage_that_was_accepted_is_reported_by_every_scrub(cluster: Cluster) -> None:
    # This file spans several shards.
    name = list(cluster.files)[-3]
    shard, offset = cluster.place_of(name)
    cluster.drop(10, 11, 12, 13)
    cluster.rot(shard, offset)
    done = cluster.repair("--accept-damage", "--volume", "1", code=1)
    assert len(done["placed"]) == 4
    for _ in range(2):
        found = cluster.scrub(code=1)
        assert found["damaged_files"] == [name.split(",")[1][:-8]] and not found["rotten"]
        assert not cluster.repair("--scrub", code=1)["mended"]


def test_rot_in_different_windows_is_mended_window_by_window(cluster: Cluster) -> None:
    cluster.lose(cluster.servers[4])
    shards = sorted(shard for it in cluster.running() for shard in it.shards())[2:7]
    rotten = [cluster.rot(shard, window * MIB + 77) for window, shard in enumerate(shards)]
    paths = [cluster.holder(shard).shards()[shard] for shard in shards]
    before = [path.read_bytes() for path in paths]
    done = cluster.repair()
    assert done["rotten"] == rotten == sorted(done["mended"], key=lambda it: it["shard"])
    cluster.assert_whole()
    for window, (path, old) in enumerate(zip(paths, before, strict=True)):
        kept = path.with_name(f"{path.name}.replaced").read_bytes()
        assert kept == bytes(window * MIB) + old[window * MIB : (window + 1) * MIB]


def test_scrub_finds_rot_and_only_its_window_is_sent(cluster: Cluster) -> None:
    rotten = [cluster.rot(cluster.order[0], 3 * MIB)]
    assert cluster.scrub(code=1)["rotten"] == rotten
    assert "would mend" in cluster.finish(cluster.begin("repair", "--scrub"))
    done, sent = cluster.shards_sent(lambda: cluster.repair("--scrub"))
    assert done["mended"] == rotten and sent * cluster.shard_bytes < 5 * MIB
    cluster.assert_whole()
    assert cluster.scrub()["sound"]


def test_short_shards_are_made_whole_where_they_are(cluster: Cluster) -> None:
    shards = cluster.order[:4]
    for shard, length in zip(shards, [1, MIB, 3 * MIB + 5, 0], strict=True):
        os.truncate(cluster.holder(shard).shards()[shard], length)
    done = cluster.repair()
    assert sorted(it["shard"] for it in done["mended"]) == sorted(shards) and not done["placed"]
    cluster.assert_whole()
    assert not any(it.files("*.replaced") for it in cluster.servers)


def test_a_short_shard_without_an_agent_gets_a_new_copy_and_stays_reported(
    cluster: Cluster,
) -> None:
    server = cluster.servers[4]
    cluster.stop_agent(server)
    cluster.stop(server)
    for path in server.shards().values():
        os.truncate(path, MIB)
    cluster.start(server)
    done = cluster.repair(code=1)
    assert sorted(it["shard"] for it in done["placed"]) == sorted(server.shards())
    assert f"{server.address}: it has no agent" in done["error"]
    cluster.start_agents(server)
    assert len(cluster.repair()["mended"]) == 2
    cluster.assert_no_wrong_shard()


def test_unlinked_shards_are_saved_from_the_servers_that_have_them_open(cluster: Cluster) -> None:
    first, second = cluster.servers[0], cluster.servers[4]
    unlinked = [cluster.located(it) for it in sorted([*first.shards(), *second.shards()])]
    for path in [*first.shards().values(), *second.files("c_1.*")]:
        path.unlink()
    found = cluster.scrub(code=1)
    assert sorted(found["unlinked"], key=lambda it: it["shard"]) == unlinked
    done, sent = cluster.shards_sent(cluster.repair)
    assert len(done["mended"]) == 5 and sent < 0.2
    cluster.restart(first, second)
    cluster.assert_whole()


def write_ecsum(cluster: Cluster, is_stale: bool) -> None:
    """In the format of the releases that have one."""

    def number(value: int) -> bytes:
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)

    def nested(field: int, content: bytes) -> bytes:
        return number(field << 3 | 2) + number(len(content)) + content

    block = 4 * MIB
    body = b"\x08\x01\x10" + number(block)
    for shard in range(14):
        data = (cluster.saved / f"c_1.ec{shard:02}").read_bytes()
        crcs = [
            crc32c.crc32c(data[at : at + block]) ^ is_stale for at in range(0, len(data), block)
        ]
        packed = nested(3, struct.pack(f"<{len(crcs)}I", *crcs))
        body += nested(5, b"\x08" + number(shard) + b"\x10" + number(len(data)) + packed)
    head = b"ECSU" + struct.pack(">HII", 1, len(body), crc32c.crc32c(body))
    for server in (it for it in cluster.running() if it.shards()):
        (server.folder / "c_1.ecsum").write_bytes(head + body)


def test_with_one_spare_shard_only_current_checksums_name_the_rotten_one(cluster: Cluster) -> None:
    write_ecsum(cluster, is_stale=True)
    assert cluster.scrub()["sound"]
    new = cluster.servers[0]
    cluster.replace(new)
    rotten = [cluster.rot(cluster.order[1], 5 * MIB)]
    assert "too few are left to tell which" in cluster.repair(code=1)["error"]
    found = cluster.scrub(code=1)
    assert found["inconsistent"] and not found["rotten"] and not new.shards()

    real = cluster.saved / "c_1.ecsum"
    write_ecsum(cluster, is_stale=False)
    for server in cluster.servers[1:] if real.exists() else []:
        (server.folder / real.name).write_bytes(real.read_bytes())
    assert cluster.scrub(code=1)["rotten"] == rotten
    done = cluster.repair("--checked-only")
    assert done["mended"] == rotten and not done["unchecked"]
    assert digest(new.folder / real.name) == digest(cluster.servers[1].folder / real.name)
    cluster.assert_whole()


def test_stale_checksums_condemn_nothing_and_are_not_passed_on(cluster: Cluster) -> None:
    write_ecsum(cluster, is_stale=True)
    cluster.replace(cluster.servers[0])
    assert not cluster.repair()["rotten"]
    assert cluster.servers[0].shards() and not cluster.servers[0].files("*.ecsum")
    cluster.assert_whole()
