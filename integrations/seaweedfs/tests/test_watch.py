"""`repair --watch`, left to itself."""

import json
import os
import subprocess
import time
from pathlib import Path

from cluster import MIB, Cluster, end, wait_until


def watch(cluster: Cluster, *options: str, key: Path | None = None) -> subprocess.Popen[str]:
    return cluster.begin("repair", "--apply", "--watch", "--interval", "0.2", *options, key=key)


def test_it_waits_for_the_grace_period_and_serves_metrics(cluster: Cluster) -> None:
    process = watch(cluster, "--grace", "3", "--json")
    cluster.wait_for_metrics(volumes=1, damaged_volumes=0, unscrubbed_volumes=0)
    began = time.monotonic()
    cluster.lose(cluster.servers[4])
    cluster.wait_for_metrics(lost_shards=2, damaged_volumes=1)
    cluster.wait_for_metrics(repaired_shards_total=2, damaged_volumes=0)
    assert time.monotonic() - began >= 3
    metrics = cluster.metrics()
    assert 0 < metrics["traffic_bytes_total"] <= 1.01 * metrics["plain_decoding_bytes_total"]
    process.terminate()
    states = [json.loads(it)["volumes"][0]["state"] for it in cluster.finish(process).splitlines()]
    assert states == ["waiting", "repaired"]
    cluster.assert_whole()


def test_it_mends_every_kind_of_damage_without_a_restart(cluster: Cluster) -> None:
    servers = [server.weed for server in cluster.servers]
    watch(cluster, "--scrub-every", "1")
    rotten, short, unlinked = cluster.order[:3]
    cluster.rot(rotten, 2 * MIB)
    os.truncate(cluster.holder(short).shards()[short], 4 * MIB + 1)
    cluster.holder(unlinked).shards()[unlinked].unlink()
    os.truncate(cluster.servers[3].folder / "c_1.ecx", 32)
    cluster.wait_for_metrics(repaired_shards_total=3, damaged_volumes=0, damaged_shards=0)
    cluster.assert_whole()
    assert cluster.scrub()["sound"] and all(it and it.poll() is None for it in servers)


def test_it_repairs_several_volumes_at_once_and_lets_the_shell_in(cluster: Cluster) -> None:
    cluster.reset("several", volumes=6)
    cluster.replace(cluster.servers[4])
    watch(cluster, "--grace", "0", "--parallel", "3", "--bandwidth", "60", "--scrub-every", "0")
    cluster.wait_for_metrics(repairs_in_progress=3, damaged_volumes=6, lost_shards=12)
    wait_until(lambda: len(cluster.servers[4].staged()) > 2, "several are under way")
    shell = cluster.spawn_shell()
    assert shell.stdin
    shell.stdin.write("lock\n")
    shell.stdin.flush()
    cluster.wait_for_metrics(damaged_volumes=3, lost_shards=6)
    time.sleep(4)
    assert cluster.metrics()["repaired_shards_total"] == 6
    shell.communicate("unlock\n")
    cluster.wait_for_metrics(damaged_volumes=0, repaired_shards_total=12)
    cluster.assert_whole()


def test_it_backs_off_from_a_hopeless_volume_until_something_changes(cluster: Cluster) -> None:
    cluster.stop(cluster.servers[0], cluster.servers[4])
    watch(cluster, "--grace", "0")
    cluster.wait_for_metrics(stuck_volumes=1, lost_shards=5, failed_repairs_total=4)
    # By now the wait has doubled to 3.2 seconds.
    time.sleep(2.5)
    assert cluster.metrics()["failed_repairs_total"] == 4
    cluster.start(cluster.servers[0])
    cluster.wait_for_metrics(stuck_volumes=0, damaged_volumes=0)
    cluster.assert_whole()


def test_the_metrics_never_call_healthy_what_they_cannot_see(cluster: Cluster) -> None:
    wrong = cluster.root / "wrong"
    wrong.write_bytes(os.urandom(32))
    up = [f'agent_up{{server="{it.address}"}}' for it in cluster.servers]
    process = watch(cluster, key=wrong)
    cluster.wait_for_metrics(unscrubbed_volumes=1, **dict.fromkeys(up, 0))
    assert "last_pass_timestamp_seconds" not in cluster.metrics()
    end(process)

    cluster.stop_agent(cluster.servers[0])
    watch(cluster, "--timeout", "1")
    cluster.wait_for_metrics(**{it: int(it != up[0]) for it in up})
    wait_until(lambda: cluster.metrics()["scrubs_total"], "it has scrubbed")
    assert cluster.metrics()["unscrubbed_volumes"] == 1
    with cluster.master_paused():
        cluster.wait_for_metrics(master_up=0)
        assert "damaged_volumes" not in cluster.metrics()


def test_the_caps_on_bandwidth_hold(cluster: Cluster) -> None:
    began = time.monotonic()
    cluster.command("scrub", "--scrub-bandwidth", "40")
    assert 14 * cluster.shard_bytes / (time.monotonic() - began) <= 40e6
    cluster.reset("caps", volumes=2)
    cluster.replace(cluster.servers[4])
    began = time.monotonic()
    done = cluster.command("repair", "--apply", "--bandwidth", "30")["volumes"]
    assert sum(it["traffic_bytes"] for it in done) / (time.monotonic() - began) <= 30e6
