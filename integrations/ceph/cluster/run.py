#!/usr/bin/python3
"""Tests or measures libec_regrow.so in throwaway Ceph clusters on loopback.

Needs ceph-mon, ceph-osd and python3-rados. TMPDIR must be on a disk, for disk reads to count.
"""

import argparse
import random
import resource
import signal
import sys
import time
from pathlib import Path

import checks
import faults
import takeover
import tentacle
import traffic
from cluster import RELEASE, Failure

CHECKS = {
    "recovery": checks.recovery,
    "takeover-by-profile": takeover.by_profile,
    "takeover-by-name": takeover.by_name,
    "back-to-stock": takeover.back_to_stock,
    "package-upgrade": takeover.package_upgrade,
    "read-error": faults.read_error,
    "silent-damage": faults.silent_damage,
    "whole-chunks": faults.whole_chunks,
    "traffic": traffic.check,
}
if RELEASE >= 20:
    CHECKS["partial-reads"] = tentacle.partial_reads
    CHECKS["optimizations"] = tentacle.optimizations
    CHECKS["upgrade"] = takeover.upgrade
JOBS = {**CHECKS, "measure": traffic.measure}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plugin", type=Path, help="the path of libec_regrow.so")
    parser.add_argument(
        "jobs", nargs="*", help=f"of {', '.join(JOBS)}; by default the first {len(CHECKS)}"
    )
    parser.add_argument("--seed", default="0", help="chooses the OSDs' ids and the shards' places")
    arguments = parser.parse_args()
    if not arguments.plugin.is_file():
        parser.error(f"{arguments.plugin} is not a file")
    for name in arguments.jobs:
        if name not in JOBS:
            parser.error(f"no job is called '{name}'; the jobs are: {', '.join(JOBS)}")

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # Exiting by an exception lets the cluster stop its daemons.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _frame: sys.exit(128 + number))

    for name in arguments.jobs or CHECKS:
        start = time.monotonic()
        random.seed(f"{arguments.seed} {RELEASE} {name}")
        try:
            JOBS[name](arguments.plugin)
        except Failure as failure:
            sys.exit(f"{name}: FAILED: {failure}")
        print(f"{name}: ok in {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
