"""A server for each shard, where trace repair does the saving."""

import json
import os
from collections.abc import Iterator

import pytest
from cluster import MIB, Cluster, pause


@pytest.fixture(scope="module")
def shared() -> Iterator[Cluster]:
    with Cluster(14, 16) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared: Cluster) -> Cluster:
    shared.reset()
    return shared


def test_one_lost_server_costs_at_most_six_and_a_half_shards(cluster: Cluster) -> None:
    # On a new, empty server no shard is free.
    for number in [0, 6, 13]:
        assert cluster.replace(cluster.servers[number]) == [number]
        planned = cluster.command("repair")["volumes"][0]
        assert planned["state"] == "planned" and not cluster.servers[number].shards()
        assert planned["plain_decoding_bytes"] == 10 * cluster.shard_bytes
        done, sent = cluster.shards_sent(cluster.repair)
        assert done["placed"] == [{"shard": number, "server": cluster.servers[number].address}]
        assert done["traffic_bytes"] / cluster.shard_bytes <= sent <= 6.5
        assert done["traffic_bytes"] == pytest.approx(planned["traffic_bytes"], rel=0.01)
    cluster.lose(cluster.servers[3])
    assert cluster.shards_sent(cluster.repair)[1] <= 6.0
    cluster.assert_whole()
    assert cluster.command("repair", "--apply")["volumes"] == []


def test_two_lost_servers_are_one_plan_and_go_to_two_servers(cluster: Cluster) -> None:
    cluster.lose(cluster.servers[2], cluster.servers[11])
    done, sent = cluster.shards_sent(cluster.repair)
    assert len({it["server"] for it in done["placed"]}) == 2
    assert sent < done["plain_decoding_bytes"] / cluster.shard_bytes
    cluster.assert_whole()


def test_scrub_and_repair_name_a_rotten_shard(cluster: Cluster) -> None:
    report, sent = cluster.shards_sent(lambda: cluster.command("scrub"))
    assert report["volumes"][0]["sound"] and sent * cluster.shard_bytes < 200_000
    rotten = [{"shard": 7, "server": cluster.rot(7, 9 * MIB + 5).address}]
    assert cluster.command("scrub", code=1)["volumes"][0]["rotten"] == rotten
    cluster.replace(cluster.servers[1])
    assert cluster.repair()["rotten"] == rotten
    cluster.assert_whole(but=[7])


def test_helpers_that_die_or_stall_are_amended_round(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[4])

    def repair() -> str:
        # Every other agent makes the amended plan at once, on one machine, and must answer in time.
        process, _ = cluster.begin_slow_repair("--timeout", "30")
        cluster.stop_agent(cluster.servers[8])
        pause(cluster.servers[12].agent)
        return cluster.finish(process)

    output, sent = cluster.shards_sent(repair)
    died, stalled = json.loads(output)["volumes"][0]["warnings"]
    assert cluster.servers[8].address in died and cluster.servers[12].address in stalled
    assert sent < 8
    cluster.assert_whole()


def test_agents_can_be_rolled_out_one_by_one(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[0], folders=False)
    cluster.stop_agent(cluster.servers[5])
    cluster.start_agents(cluster.servers[6], folders=False)
    assert cluster.shards_sent(cluster.repair)[1] < 7
    unchecked = cluster.command("scrub", code=1)["volumes"][0]["unchecked"]
    assert [it["shard"] for it in unchecked] == [5]

    cluster.replace(cluster.servers[1])
    for server in cluster.servers[2:] + cluster.servers[:1]:
        cluster.stop_agent(server)
    cluster.rot(2, 15 * MIB)
    assert [it["shard"] for it in cluster.repair()["rotten"]] == [2]
    cluster.rot(2, 15 * MIB)
    cluster.assert_whole()


def test_a_wrong_key_gets_nothing(cluster: Cluster) -> None:
    cluster.lose(cluster.servers[0])
    wrong = cluster.root / "wrong"
    wrong.write_bytes(os.urandom(32))
    for command in [["repair", "--apply"], ["scrub"]]:
        assert "same key" in cluster.command(*command, key=wrong, code=3)["error"]
    wrong.write_bytes(os.urandom(31))
    assert "at least 32" in cluster.finish(cluster.begin("scrub", key=wrong), code=2)

    # A client that trusts any agent still needs a certificate, and there is no plain text.
    call = f"{cluster.servers[1].host}:28080/regrow.v1.Agent/Status"
    assert cluster.curl("-i", "-k", "--http2", "-d", "", f"https://{call}") == b""
    assert cluster.curl("-i", "--http2-prior-knowledge", "-d", "", f"http://{call}") == b""
    assert sum(cluster.listed().values()) == 13
    cluster.repair()
    cluster.assert_whole()
