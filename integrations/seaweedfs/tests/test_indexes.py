"""Deleted files stay deleted, and an index is installed only after it has been compared."""

import json
import os
import shutil

import pytest
from cluster import Cluster, Server


def with_most_data(cluster: Cluster) -> Server:
    """The server with the most files in its shards."""
    shards = [cluster.place_of(name)[0] for name in cluster.files]
    return max(cluster.servers, key=lambda it: sum(shard in it.shards() for shard in shards))


@pytest.mark.parametrize("is_replaced", [True, False])
def test_files_that_were_deleted_during_an_outage_stay_deleted(
    cluster: Cluster, is_replaced: bool
) -> None:
    server = with_most_data(cluster)
    if is_replaced:
        cluster.replace(server)
    else:
        cluster.lose(server)
    cluster.stop_agent(next(it for it in cluster.running() if it.shards()))
    cluster.delete(list(cluster.files)[::2])
    cluster.repair()
    cluster.assert_whole()
    cluster.restart(*cluster.running())
    cluster.assert_whole()


def test_so_do_those_that_are_deleted_during_the_repair(cluster: Cluster) -> None:
    cluster.replace(with_most_data(cluster))
    process, _ = cluster.begin_slow_repair()
    cluster.delete(list(cluster.files)[1:40:4])
    cluster.finish(process)
    cluster.restart(*cluster.running())
    cluster.assert_whole()


@pytest.mark.parametrize("damage", ["cut", "size"])
def test_a_damaged_index_is_replaced_and_never_copied(cluster: Cluster, damage: str) -> None:
    cluster.delete(list(cluster.files)[::8])
    new, first = cluster.servers[4], cluster.servers[0]
    cluster.stop(first)
    index = bytearray((first.folder / "c_1.ecx").read_bytes())
    if damage == "cut":
        del index[len(index) // 2 :]
    else:
        index[2 * len(index) // len(cluster.files) - 1] ^= 1
    (first.folder / "c_1.ecx").write_bytes(index)
    cluster.start(first)
    assert cluster.scrub(code=1)["damaged_indexes"] == [first.address]

    cluster.drop(min(new.shards()))
    assert cluster.repair()["mended_indexes"] == [first.address]
    assert (first.folder / "c_1.ecx.replaced").read_bytes() == index
    cluster.assert_files(first, new)
    assert cluster.scrub()["sound"]


def test_a_new_server_gets_no_index_that_only_one_server_has(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[4])
    for server in cluster.servers[:3]:
        os.truncate(server.folder / "c_1.ecx", 160)
    done = cluster.repair(code=1)
    assert cluster.servers[3].address in done["damaged_indexes"]
    assert not cluster.servers[4].files("c_1.*")
    assert (cluster.servers[3].folder / "c_1.ecx").stat().st_size > 160


def as_older_encoding(cluster: Cluster, server: Server) -> None:
    info = json.loads((cluster.saved / "c_1.vif").read_text())
    info["datFileSize"] = str(int(info["datFileSize"]) - 8)
    if "encodeTsNs" in info["ecShardConfig"]:
        info["ecShardConfig"]["encodeTsNs"] = "1"
    (server.folder / "c_1.vif").write_text(json.dumps(info))
    index = (cluster.saved / "c_1.ecx").read_bytes()
    (server.folder / "c_1.ecx").write_bytes(index[: -len(index) // len(cluster.files)])


def test_a_server_with_an_older_encodings_index_gets_no_shard(cluster: Cluster) -> None:
    server = cluster.servers[4]
    cluster.replace(server)
    as_older_encoding(cluster, server)
    cluster.repair()
    assert [it.name for it in server.files("c_1.*")] == ["c_1.ecx", "c_1.vif"]
    cluster.assert_whole()


def test_shards_of_an_older_encoding_are_neither_used_nor_touched(cluster: Cluster) -> None:
    server = cluster.servers[4]
    cluster.stop(server)
    as_older_encoding(cluster, server)
    old = os.urandom(cluster.shard_bytes)
    for path in server.shards().values():
        path.write_bytes(old)
    cluster.start(server)
    done = cluster.repair("--scrub", code=1)
    assert [it["shard"] for it in done["foreign"]] == sorted(server.shards()) == done["lost"]
    assert all(path.read_bytes() == old for path in server.shards().values())
    cluster.lose(server)
    cluster.assert_whole()


def test_a_volume_with_a_stray_plain_replica_is_seen(cluster: Cluster) -> None:
    server = cluster.servers[4]
    lost = cluster.lose(server)
    shutil.copytree(cluster.plain, server.folder, ignore=shutil.ignore_patterns("vol_dir.uuid"))
    cluster.start(server)
    cluster.start_agents(server)
    found = cluster.scrub(code=1)
    assert found["lost"] == lost and "plain volume" in found["warnings"][0]
    cluster.repair()
    assert not server.shards()
    cluster.assert_whole()


def test_a_server_that_returns_after_a_repair_shares_its_deletions(cluster: Cluster) -> None:
    server, names = with_most_data(cluster), list(cluster.files)
    cluster.delete(names[0:30:3])
    cluster.stop(server)
    cluster.repair()
    cluster.restart(*cluster.running())
    cluster.delete(names[1:30:3])
    cluster.start(server)
    assert server.address in cluster.scrub(code=1)["damaged_indexes"]
    assert server.address in cluster.repair("--scrub")["mended_indexes"]
    for reader in cluster.servers:
        cluster.assert_files(reader)
    assert cluster.scrub()["sound"]


def test_deletions_survive_the_unlinking_of_a_journal(cluster: Cluster) -> None:
    server, names = with_most_data(cluster), list(cluster.files)
    cluster.delete(names[0:30:3])
    (server.folder / "c_1.ecj").unlink()
    cluster.delete(names[1:30:3])
    cluster.command("repair", "--apply", "--scrub")
    cluster.restart(server)
    cluster.assert_whole()
