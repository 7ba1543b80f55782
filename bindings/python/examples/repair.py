"""Encodes a stripe, loses a shard, and rebuilds it from a fraction of the other shards."""

import os

import regrow

SHARD_LEN = 1 << 20
LOST = 3


def main() -> None:
    code = regrow.Code("long k=10 m=4 sub_chunks=64")
    data = [os.urandom(SHARD_LEN) for _ in range(code.data_shards)]
    shards: list[bytes | bytearray] = [*data, *code.encode(data)]

    plan = code.plan([LOST])
    payloads = []
    for helper in plan.helpers(SHARD_LEN):
        # This part runs on the host that holds the helper's shard.
        payloads.append(plan.payload(helper.shard, SHARD_LEN, shards[helper.shard]))

    [rebuilt] = plan.rebuild(SHARD_LEN, payloads)
    if rebuilt != shards[LOST]:
        raise SystemExit("the rebuilt shard differs from the lost one")
    sent = sum(map(len, payloads)) / SHARD_LEN
    print(
        f"rebuilt shard {LOST} from {sent:g} shards' worth of bytes instead of {code.data_shards}"
    )


if __name__ == "__main__":
    main()
