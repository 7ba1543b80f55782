"""Writes and repairs stripes on disk: `write DIR PROFILE` or `repair DIR LOST OUT`."""

import os
import sys
from pathlib import Path

import regrow


def write(folder: Path, profile: str) -> None:
    code = regrow.Code(profile)
    data = [os.urandom(1000 * code.sub_chunks) for _ in range(code.data_shards)]
    folder.mkdir(parents=True, exist_ok=True)
    for number, shard in enumerate([*data, *code.encode(data)]):
        (folder / f"shard-{number}").write_bytes(shard)
    (folder / "profile").write_text(code.profile)


def repair(folder: Path, lost: int, out: Path) -> None:
    plan = regrow.Code((folder / "profile").read_text()).plan([lost])
    shard_len = (folder / f"shard-{plan.helpers(0)[0].shard}").stat().st_size
    payloads = []
    for helper in plan.helpers(shard_len):
        with open(folder / f"shard-{helper.shard}", "rb") as file:
            ranges = plan.ranges(helper.shard, shard_len)
            read = b"".join(os.pread(file.fileno(), length, offset) for offset, length in ranges)
        payloads.append(plan.compute(helper.shard, shard_len, read))
    out.write_bytes(plan.rebuild(shard_len, payloads)[0])


match sys.argv[1:]:
    case ["write", folder, profile]:
        write(Path(folder), profile)
    case ["repair", folder, lost, out]:
        repair(Path(folder), int(lost), Path(out))
    case _:
        sys.exit(__doc__)
