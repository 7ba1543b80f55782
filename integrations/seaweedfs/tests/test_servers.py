"""Servers with several disks, in maintenance or with leftovers, and who is admitted."""

import os
import shutil

import pytest
from cluster import MASTER, Cluster


def test_a_shard_goes_to_its_type_of_disk_and_an_index_to_its_folder(cluster: Cluster) -> None:
    server = cluster.servers[4]
    cluster.lose(server)
    server.first_disk, server.index_folder = "ssd", cluster.root / "indexes"
    server.more_disks = {cluster.root / "slow": "hdd", cluster.root / "fast": "ssd"}
    # The right disk has the least room.
    cluster.shrink_disk(cluster.root / "slow", 64 << 20)
    cluster.start(server)
    cluster.start_agents(server)
    cluster.repair()
    assert [path.parent.name for path in server.shards().values()] == ["slow"] * 2
    assert [path.parent.name for path in server.files("c_1.ec[xj]")] == ["indexes"] * 2
    cluster.restart(server)
    cluster.assert_whole()


def test_shards_that_are_split_over_a_servers_disks_all_help(cluster: Cluster) -> None:
    server, second = cluster.servers[0], cluster.root / "second"
    lost = cluster.lose(cluster.servers[4])
    cluster.stop(server)
    second.mkdir()
    for path in server.files("c_1.ec[xs]*") + server.files("c_1.vif"):
        shutil.copy(path, second)
    for path in list(server.shards().values())[1:]:
        shutil.move(path, second)
    server.more_disks = {second: "hdd"}
    # 4.18 cannot serve the second disk's shards, and its master lists only those.
    cluster.start(server, settles=False)
    cluster.start_agents(server)
    done = cluster.repair()
    assert {it["shard"] for it in done["placed"]} >= set(lost)
    assert not done["warnings"] and not done["unchecked"]
    cluster.delete(list(cluster.files)[:20])
    cluster.command("repair", "--apply", "--scrub")
    assert cluster.scrub()["sound"] and not server.files("*.replaced")
    cluster.assert_no_wrong_shard()


@pytest.mark.parametrize("obstacle", ["maintenance", ".dat", "--dir"])
def test_a_server_that_must_not_get_a_shard_gets_none(cluster: Cluster, obstacle: str) -> None:
    server = cluster.servers[4]
    cluster.replace(server)
    if obstacle == "maintenance":
        cluster.shell(f"volumeServer.state --nodes {server.address} --maintenanceOn")
    elif obstacle == ".dat":
        (server.folder / "c_1.dat").touch()
    else:
        cluster.start_agents(server, folders=False)
    for other in cluster.servers[:4]:
        cluster.stop_agent(other)
    assert obstacle in cluster.repair(code=1)["error"]
    cluster.start_agents(*cluster.servers[:4])
    assert not cluster.repair()["warnings"]
    assert not server.files("c_1.ec*")
    cluster.assert_whole()


def test_a_folder_that_is_not_the_servers_is_neither_scrubbed_nor_changed(cluster: Cluster) -> None:
    new, neighbour, moved = cluster.servers[4], cluster.servers[0], cluster.servers[1]
    cluster.replace(new)
    copy = shutil.copytree(moved.folder, cluster.root / "copy")
    for server, wrong in ((new, neighbour.folder), (moved, copy)):
        own, server.folder = server.folder, wrong
        cluster.start_agents(server)
        server.folder = own
    rotten = [cluster.rot(min(moved.shards()), 7000)]
    assert cluster.scrub(code=1)["rotten"] == rotten
    done = cluster.repair(code=1)
    assert f"--dir {copy} is not one of its folders" in done["error"]
    assert not done["remaining"]["lost"] and not new.shards() and not neighbour.files("*.replaced")
    shutil.rmtree(copy)


def test_a_slip_in_a_name_is_no_all_clear(cluster: Cluster) -> None:
    for choice in (["--collection", "typo"], ["--volume", "99"]):
        assert choice[1] in cluster.command("scrub", *choice, code=3)["error"]


def test_files_in_the_way_are_kept(cluster: Cluster) -> None:
    server = cluster.servers[4]
    shard, _ = cluster.replace(server)
    other = cluster.order[0]
    for number in (shard, other):
        (server.folder / f"c_1.ec{number:02}").write_bytes(b"the start of a shard")
    (server.folder / f"c_1.ec{shard:02}.replaced").write_bytes(b"kept earlier")
    cluster.repair()
    assert {path.name: path.read_bytes() for path in server.files("*.replaced")} == {
        f"c_1.ec{shard:02}.replaced": b"kept earlier",
        f"c_1.ec{shard:02}.2.replaced": b"the start of a shard",
        f"c_1.ec{other:02}.replaced": b"the start of a shard",
    }
    cluster.restart(server)
    cluster.assert_whole()


def test_a_wrong_key_gets_nothing(cluster: Cluster) -> None:
    wrong = cluster.root / "wrong"
    wrong.write_bytes(os.urandom(32))
    for command in [["repair", "--apply"], ["scrub"]]:
        assert "same key" in cluster.command(*command, key=wrong, code=3)["error"]
    wrong.write_bytes(os.urandom(31))
    assert "at least 32" in cluster.finish(cluster.begin("scrub", key=wrong), code=2)

    # A client that trusts any agent still needs a certificate, and there is no plain text.
    call = f"{cluster.servers[1].host}:28080/regrow.v3.Agent/Status"
    assert cluster.curl("-i", "-k", "--http2", "-d", "", f"https://{call}") == b""
    assert cluster.curl("-i", "--http2-prior-knowledge", "-d", "", f"http://{call}") == b""


def test_with_mtls_an_agent_admits_no_one_whom_its_server_would_refuse() -> None:
    with Cluster(4, 1, mtls=True) as cluster:
        cluster.lose(cluster.servers[3])
        cluster.start_agents(*cluster.running(), key=False)
        member, cluster.tls = cluster.tls, []
        refusal = cluster.command("scrub", key=cluster.key, code=3)["error"]
        assert MASTER.split(":")[0] in refusal and "--tls-ca" in refusal

        cluster.tls = cluster.certificate("agent", "outsider")
        assert "subject of its own" in cluster.command("scrub", code=3)["error"]
        cluster.start_agents(*cluster.running(), key=False)
        assert "cannot reach its volume server" in cluster.command("scrub", code=3)["error"]

        # The agents take a renewed certificate without a restart.
        cluster.certificate("agent", "member")
        cluster.tls = member
        cluster.repair()
        assert cluster.scrub()["sound"]
        cluster.assert_whole()
