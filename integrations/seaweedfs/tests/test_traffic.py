"""What crosses the network, by the counters of the interfaces."""

import json
from collections.abc import Callable, Iterator

import pytest
from cluster import MIB, Cluster, Server, digest, pause


@pytest.fixture(scope="module")
def shared_fourteen() -> Iterator[Cluster]:
    with Cluster(14, 12, racks=4) as cluster:
        yield cluster


@pytest.fixture
def fourteen(shared_fourteen: Cluster) -> Cluster:
    """Server i has shard i, and is in rack i mod 4."""
    shared_fourteen.reset()
    return shared_fourteen


@pytest.fixture(scope="module")
def eight() -> Iterator[Cluster]:
    with Cluster(8, 4) as cluster:
        yield cluster


def sent_for_first_server(cluster: Cluster, *arguments: str) -> float:
    """Loses that server, and holds the plan and the report of its repair against the wire."""
    cluster.lose(cluster.servers[0])
    planned = cluster.command("repair", *arguments)["volumes"][0]
    done, sent = cluster.shards_sent(lambda: cluster.repair(*arguments))
    assert sorted(done["placed"], key=lambda it: it["shard"]) == planned["placed"]
    assert not done["warnings"]
    assert done["traffic_bytes"] == pytest.approx(planned["traffic_bytes"], rel=0.01)
    assert 0 <= sent - done["traffic_bytes"] / cluster.shard_bytes < 0.25
    cluster.assert_whole()
    return sent


def test_one_of_five_servers_is_lost(cluster: Cluster) -> None:
    assert sent_for_first_server(cluster) <= 8.3


def test_one_of_seven_servers_is_lost(eight: Cluster) -> None:
    eight.reset("seven", among=7)
    assert sent_for_first_server(eight) <= 7.2


def test_one_of_eight_servers_is_lost(eight: Cluster) -> None:
    eight.reset("one of eight")
    assert sent_for_first_server(eight, "--no-spread") <= 7.4
    # To leave two on each, a server with only one shard must rebuild, and that fetches more.
    eight.reset("one of eight")
    assert sent_for_first_server(eight) <= 8.0
    assert [len(it.shards()) for it in eight.running()] == [2] * 7


def test_a_server_with_several_shards_sends_one_sum(cluster: Cluster) -> None:
    cluster.drop(cluster.order[3])
    done, sent = cluster.shards_sent(cluster.repair)
    assert sent < 3.3 and done["plain_decoding_bytes"] >= 7 * cluster.shard_bytes
    cluster.assert_whole()


def test_it_never_sends_more_than_ec_rebuild_does_for_the_same_result(eight: Cluster) -> None:
    cluster = eight

    def sent(repair: Callable[..., object], *arguments: str) -> tuple[float, list[int]]:
        cluster.reset("eight")
        assert len(cluster.lose(*cluster.servers[:2])) == 4
        _, shards = cluster.shards_sent(lambda: repair(*arguments))
        cluster.assert_whole()
        return shards, sorted(len(it.shards()) for it in cluster.running())

    stock, _ = sent(cluster.shell, "ec.rebuild -collection=c -apply")
    assert sent(cluster.repair, "--no-spread")[0] <= stock + 0.1
    # ec.rebuild leaves all four on one server, and it takes three moves to spread them.
    spread, counts = sent(cluster.repair)
    assert spread <= stock + 3.1 and max(counts) == 3


def test_one_lost_server_costs_at_most_six_and_a_half_shards(fourteen: Cluster) -> None:
    cluster = fourteen
    # On a new, empty server no shard is free.
    for number in [0, 13]:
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


def test_two_lost_servers_are_one_plan_and_go_to_two_servers(fourteen: Cluster) -> None:
    cluster = fourteen
    cluster.lose(cluster.servers[2], cluster.servers[11])
    done, sent = cluster.shards_sent(cluster.repair)
    assert len({it["server"] for it in done["placed"]}) == 2
    assert sent < done["plain_decoding_bytes"] / cluster.shard_bytes
    cluster.assert_whole()


def test_a_scrub_sends_next_to_nothing(fourteen: Cluster) -> None:
    found, sent = fourteen.shards_sent(fourteen.scrub)
    assert found["sound"] and sent < 0.05


def test_helpers_that_die_or_stall_are_amended_round(fourteen: Cluster) -> None:
    cluster = fourteen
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


def test_agents_can_be_rolled_out_one_by_one(fourteen: Cluster) -> None:
    cluster = fourteen
    cluster.replace(cluster.servers[0])
    cluster.stop_agent(cluster.servers[5])
    cluster.start_agents(cluster.servers[6], folders=False)
    assert cluster.shards_sent(cluster.repair)[1] < 7
    unchecked = cluster.command("scrub", code=1)["volumes"][0]["unchecked"]
    assert [it["shard"] for it in unchecked] == [5]

    cluster.replace(cluster.servers[1])
    for server in cluster.servers[2:] + cluster.servers[:1]:
        cluster.stop_agent(server)
    rotten = [cluster.rot(2, 9 * MIB)]
    done = cluster.repair(code=1)
    assert done["rotten"] == done["remaining"]["rotten"] == rotten
    assert [it["shard"] for it in done["placed"]] == [1, 2]
    assert digest(cluster.servers[1].shards()[2]) == cluster.original[2]


def test_with_scarce_racks_two_shards_cross_them(fourteen: Cluster) -> None:
    cluster = fourteen
    cluster.lose(cluster.servers[2])
    # The agent of another server in its rack reads this one.
    cluster.stop_agent(cluster.servers[5])
    by_servers = cluster.command("repair")["volumes"][0]
    planned = cluster.command("repair", "--scarce", "racks")["volumes"][0]
    assert planned["cross_rack_bytes"] == 2 * cluster.shard_bytes < by_servers["cross_rack_bytes"]
    (done, sent), crossed = cluster.shards_across_racks(
        lambda: cluster.shards_sent(lambda: cluster.repair("--scarce", "racks"))
    )
    assert done["placed"] == by_servers["placed"] and not done["warnings"]
    assert done["cross_rack_bytes"] / cluster.shard_bytes <= crossed <= 2.1
    assert 0 <= sent - done["traffic_bytes"] / cluster.shard_bytes < 0.25
    for name in ["traffic_bytes", "cross_rack_bytes"]:
        assert done[name] == pytest.approx(planned[name], rel=0.01)
    cluster.assert_whole()


def make_gatherers(cluster: Cluster, *numbers: int) -> list[Server]:
    """Gives each of these servers the shard of a neighbour, and so the most in its rack."""
    takers, givers = ([cluster.servers[it - step] for it in numbers] for step in (0, 4))
    cluster.stop(*takers, *givers)
    for taker, giver in zip(takers, givers, strict=True):
        (path,) = giver.shards().values()
        path.rename(taker.folder / path.name)
    cluster.start(*takers)
    return takers


def test_a_rack_goes_on_without_agents_that_die_and_round_rot(fourteen: Cluster) -> None:
    cluster = fourteen
    cluster.replace(cluster.servers[2])
    rotten = [cluster.rot(1, 10 * MIB)]
    # Two racks have four shards, and both help. One loses a helper, and one its gatherer.
    helper, (_, gatherer) = cluster.servers[4], make_gatherers(cluster, 12, 13)

    def repair() -> str:
        process, _ = cluster.begin_slow_repair("--scarce", "racks")
        cluster.stop_agent(helper)
        cluster.stop_agent(gatherer)
        return cluster.finish(process)

    output, crossed = cluster.shards_across_racks(repair)
    done = json.loads(output)["volumes"][0]
    named = sorted(warning.split(": ")[0] for warning in done["warnings"])
    assert named == [f"went on without the agent of {it.address}" for it in (helper, gatherer)]
    assert done["mended"] == rotten and crossed < 3.5
    cluster.assert_whole()


def test_a_server_that_its_rack_cannot_reach_is_left_to_the_rebuilder(fourteen: Cluster) -> None:
    cluster = fourteen
    cluster.replace(cluster.servers[2])
    (gatherer,) = make_gatherers(cluster, 13)
    with cluster.parted(gatherer, cluster.servers[5]):
        done, crossed = cluster.shards_across_racks(lambda: cluster.repair("--scarce", "racks"))
    assert f"gathering from {cluster.servers[5].address}" in done["warnings"][-1]
    assert not done["unchecked"] and crossed < 4
    cluster.assert_whole()
