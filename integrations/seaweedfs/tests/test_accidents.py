"""Programs that are killed, disks that fill up, and a lock that is lost."""

import pytest
from cluster import MIB, Cluster, end, pause, resume, wait_until


def test_a_rerun_finishes_after_either_program_is_killed(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[4])
    process, rebuilder = cluster.begin_slow_repair()
    end(process)
    wait_until(lambda: not rebuilder.staged(), "the agent gives up")
    assert not cluster.servers[4].shards()

    # The killed command's lock runs out, and a killed rebuilder is replaced by another server.
    process, rebuilder = cluster.begin_slow_repair()
    cluster.stop_agent(rebuilder)
    assert "tried elsewhere" in cluster.finish(process)
    assert rebuilder.staged()
    cluster.start_agents(rebuilder)
    cluster.assert_whole()


@pytest.mark.parametrize("last", [".ecj", ".ecx", ".vif"])
def test_a_server_that_restarts_during_an_install_loses_nothing(
    cluster: Cluster, last: str
) -> None:
    server = cluster.servers[4]
    cluster.replace(server)
    cluster.repair()
    cluster.stop(server)
    order = [".ecj", ".ecx", ".vif", ".ecsum"]
    written = sorted(server.files("c_1.*"), key=lambda it: it.stat().st_ctime_ns)
    assert [it.suffix for it in written[:3]] == order[:3]
    for path in written[order.index(last) + 1 :]:
        path.unlink()
    cluster.start(server)
    assert len(cluster.repair()["placed"]) == len(server.shards()) == 2
    cluster.restart(server)
    cluster.assert_whole()


def test_a_disk_that_fills_up_gets_no_shard(cluster: Cluster) -> None:
    target = cluster.servers[4]
    cluster.lose(target)
    cluster.shrink_disk(target.folder, 40 * MIB)
    cluster.start(target)
    cluster.start_agents(target)
    process, _ = cluster.begin_slow_repair()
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


def test_an_interrupted_command_gives_the_lock_back(cluster: Cluster) -> None:
    cluster.replace(cluster.servers[4])
    process, _ = cluster.begin_slow_repair()
    process.terminate()
    assert "interrupted" in cluster.finish(process, code=3)
    cluster.repair("--lock-wait", "0")
    cluster.assert_whole()


def test_memory_stays_below_the_length_of_a_shard(cluster: Cluster) -> None:
    assert all(0 < mib < 256 for mib in cluster.peak_memory(300 * MIB))
