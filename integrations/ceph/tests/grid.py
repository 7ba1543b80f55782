"""The profiles of the differential test, valid and not."""

import random
import subprocess
from collections.abc import Iterator
from itertools import product

Profile = dict[str, str]

RELEASE = int(subprocess.check_output(["ceph-conf", "--version"]).split()[2].split(b".")[0])


def parse(pairs: str) -> Profile:
    """A ~ stands for a space within a value."""
    split = (pair.partition("=") for pair in pairs.split())
    return {key: value.replace("~", " ") for key, _, value in split}


# Each way to store bytes that regrow has too.
SERVED_KINDS = [
    "plugin=isa",
    "plugin=isa technique=reed_sol_van",
    "plugin=isa technique=cauchy",
    "plugin=jerasure technique=reed_sol_van",
    "plugin=jerasure technique=reed_sol_r6_op",
    "plugin=jerasure_generic technique=reed_sol_van",
    "plugin=clay",
    "plugin=clay technique=reed_sol_r6_op",
    "plugin=clay scalar_mds=isa",
    "plugin=clay scalar_mds=isa technique=cauchy",
]
OTHER_KINDS = [
    "plugin=jerasure",
    "plugin=jerasure technique=reed_sol_van w=16",
    "plugin=jerasure technique=reed_sol_r6_op w=32",
    "plugin=jerasure technique=cauchy_good packetsize=8",
]
SIZES = ["", "k=3", "m=2", "k= m=", "k=1 m=2", "k=4 m=0", "k=10 m=4", "k=7 m=3", "k=4 m=5"] + [
    f"k={k} m={m}" for k, m in product((2, 3, 5), (1, 2, 3))
]
# Around the limits of isa's Vandermonde matrix, which Clay meets with its padding.
LARGE_SIZES = ["k=21 m=4", "k=22 m=4", "k=32 m=3", "k=33 m=3", "k=40 m=2"]
# Ceph 20's isa aborts on an XOR of more than 32 shards.
LARGE_SIZES += ["k=33 m=1" if RELEASE < 20 else "k=32 m=1"]

# Keys that change nothing that regrow cannot serve, whatever the plugin.
HARMLESS_KEYS = """
    colour=blue K=6 M=1 D=4 W=16 Technique=cauchy scalar-mds=isa SCALAR_MDS=isa Plugin=lrc
    code=long matrix=cauchy scalar=isa sub_chunks=4 allow_non_mds=yes alignment=4096 alignment=x
    repair=whole-chunks repair=sub-chunks repair=never
    packetsize=x directory=/nowhere ruleset-root=old
    note=a~"b"~#c=d note=it's {=} k=04 k=+4 k=~4 m=002 w= w=8 w=08 d=
    mapping= mapping=DDDD__ mapping=DDDDcc mapping=______ Mapping=_DDDD_
    jerasure-per-chunk-alignment=true jerasure-per-chunk-alignment=yes
    jerasure-per-chunk-alignment=TRUE jerasure-per-chunk-alignment=1
    jerasure-per-chunk-alignment=false jerasure-per-chunk-alignment=
    jerasure_per_chunk_alignment=true stripe_unit=64K crush-root= crush-root=it's~mine
    crush-failure-domain=rack crush-device-class=ssd crush_root=other crush-locality=rack
    crush-num-failure-domains=3 crush-osds-per-failure-domain=2 crush-num-failure-domains=
"""
# Keys that some plugin refuses, or that only the stock one serves.
RISKY_KEYS = """
    k=4x k=4~ k=0x4 k=4.0 k=-4 k=four k=~ k=99999999999 m=-1 m=2, w=16 w=7 w=x w=-8
    d=3 d=4 d=5 d=6 d=x d=+5 technique= technique=CAUCHY technique=reed-sol-van technique=nonesuch
    scalar_mds= scalar_mds=ISA scalar_mds=jerasure scalar_mds=nonesuch
    mapping=DD__ mapping=DDDD____ mapping=_DDDD_ mapping=DD_DD_
"""
RANDOM_MIXES = 150


def must_serve() -> Iterator[Profile]:
    """Valid profiles that may not be left to the stock library."""
    for kind, key in product(SERVED_KINDS, ["", *HARMLESS_KEYS.split()]):
        yield parse(f"{kind} k=4 m=2 {key}")
    for kind in SERVED_KINDS:
        yield parse(kind)
        # Ceph 20 refuses Clay with d=k.
        has_d_of_k = "clay" in kind and RELEASE < 20
        if "r6_op" not in kind and (has_d_of_k or "clay" not in kind):
            yield parse(f"{kind} k=4 m=1")
        if "jerasure" not in kind:
            yield parse(f"{kind} k=4 m=2 w=16")
        if has_d_of_k:
            yield parse(f"{kind} k=4 m=2 d=4")


def layered() -> Iterator[Profile]:
    """Stock codes that load isa or jerasure by name, for their layers."""
    # With l=k+m, stock lrc skips its first layer and leaves those parities unset.
    for k, m, locality in ((4, 2, 3), (2, 2, 2), (8, 4, 3), (8, 4, 6), (6, 3, 3)):
        yield parse(f"plugin=lrc k={k} m={m} l={locality}")
    for inner in (
        "plugin=isa",
        "plugin=isa~technique=cauchy",
        "plugin=jerasure~w=16",
        "plugin=jerasure~K=9~jerasure-per-chunk-alignment=true",
    ):
        layers = ",".join(f'["{row}","{inner}"]' for row in ("_cDD_cDD", "cDDD____", "____cDDD"))
        yield parse(f"plugin=lrc mapping=__DD__DD layers=[{layers}]")
    yield parse('plugin=lrc mapping=DDDD__ layers=[["DDDDcc","plugin=clay"]]')


def profiles() -> list[Profile]:
    grid = [*must_serve(), *layered()]
    for kind, size in product(SERVED_KINDS + OTHER_KINDS, SIZES):
        grid.append(parse(f"{kind} {size}"))
    for kind, size in product(SERVED_KINDS, LARGE_SIZES):
        # With d=k, Clay has one sub-chunk at any size.
        grid.append(parse(f"{kind} {size} d={parse(size)['k']}"))
    for kind, key in product(SERVED_KINDS, RISKY_KEYS.split()):
        grid.append(parse(f"{kind} k=4 m=2 {key}"))
    for kind, (k, m) in product(SERVED_KINDS, ((2, 4), (4, 3), (5, 4))):
        if "clay" in kind:
            grid += [parse(f"{kind} k={k} m={m} d={d}") for d in range(k - 1, k + m + 1)]
    grid += [
        parse("plugin=clay k=2 m=2 technique=cauchy_good"),
        parse("plugin=clay k=4 m=2 scalar_mds=shec"),
        parse("plugin=clay k=21 m=4 d=22 scalar_mds=isa"),
        parse("plugin=clay k=253 m=2 d=253"),
        parse("plugin=isa technique=cauchy k=253 m=2"),
        parse("plugin=isa technique=cauchy k=254 m=2"),
        parse("plugin=isa technique=cauchy k=125 m=2"),
        parse("plugin=isa technique=cauchy k=126 m=2"),
        parse("plugin=isa technique=cauchy k=2 m=32"),
        parse("plugin=isa technique=cauchy k=2 m=33"),
        parse("plugin=shec k=4 m=3 c=2"),
    ]
    mixer = random.Random(1)
    for _ in range(RANDOM_MIXES):
        keys = mixer.sample(HARMLESS_KEYS.split(), 4)
        keys.append(mixer.choice(RISKY_KEYS.split() + [""] * 30))
        grid.append(parse(" ".join([mixer.choice(SERVED_KINDS), "k=4 m=2", *keys])))
    return list({tuple(sorted(profile.items())): profile for profile in grid}.values())
