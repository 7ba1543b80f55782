//! regrow stores the bytes that `ceph-erasure-code-tool` writes.

use anyhow::{Context, Result, ensure};
use regrow::Code;
use regrow_peers::stripe;
use std::process::Command;

fn tool(arguments: &[&str]) -> Result<String> {
    let output = Command::new("ceph-erasure-code-tool")
        .args(["--no-mon-config", "-c", "/dev/null"])
        .args(arguments)
        .output()
        .context("cannot run ceph-erasure-code-tool, which is in Debian's ceph-osd")?;
    ensure!(output.status.success(), "{arguments:?}: {output:?}");
    Ok(String::from_utf8(output.stdout)?)
}

fn compare(profile: &str) -> Result<()> {
    let code = Code::new(profile)?;
    let shard_bytes = 128 * code.sub_chunks() as usize;
    let mut shards = stripe::random_shards(code.data_shards(), shard_bytes);
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("object").display().to_string();
    std::fs::write(&file, shards.concat())?;
    let all: Vec<String> = (0..code.shards()).map(|shard| shard.to_string()).collect();
    tool(&[
        "encode",
        profile,
        &shard_bytes.to_string(),
        &all.join(","),
        &file,
    ])?;

    shards.extend(stripe::parity(&code, &shards)?);
    for (shard, ours) in shards.iter().enumerate() {
        let theirs = std::fs::read(format!("{file}.{shard}"))?;
        ensure!(theirs == *ours, "{profile}: shard {shard} differs");
    }
    Ok(())
}

#[test]
fn clay_equals_cephs_for_every_d_and_with_padding_nodes() -> Result<()> {
    for (k, m) in [
        (2, 1),
        (5, 1),
        (2, 2),
        (4, 2),
        (5, 2),
        (6, 3),
        (8, 3),
        (3, 4),
        (8, 4),
        (10, 4),
    ] {
        for d in k..k + m {
            let scalars = ["jerasure", "isa", "isa,technique=cauchy"];
            let raid6 = (m == 2).then_some("jerasure,technique=reed_sol_r6_op");
            for scalar in scalars.into_iter().chain(raid6) {
                compare(&format!(
                    "plugin=clay,k={k},m={m},d={d},scalar_mds={scalar}"
                ))?;
            }
        }
    }
    compare("plugin=clay,k=6,m=5,d=8,scalar_mds=isa,technique=cauchy")?;
    compare("plugin=clay,k=4,m=6,d=7")?;
    compare("plugin=clay")
}

#[test]
fn cephs_spellings_and_defaults_give_cephs_bytes() -> Result<()> {
    [
        "plugin=isa,k=7,m=3",
        "plugin=isa,technique=cauchy,k=8,m=5",
        "plugin=isa,technique=cauchy,k=3,m=1",
        "plugin=isa,technique=reed_sol_van,k=21,m=4,crush-failure-domain=osd",
        // The tool needs the technique that a monitor would fill in.
        "plugin=jerasure,technique=reed_sol_van,k=7,m=3",
        "plugin=jerasure,technique=reed_sol_van,k=3,m=1",
        "plugin=jerasure,technique=reed_sol_van,k=9,m=5,w=8,jerasure-per-chunk-alignment=true",
        "plugin=jerasure,technique=reed_sol_r6_op,k=5",
        "plugin=clay,k=5,m=3,technique=reed_sol_van,crush-root=default",
        "plugin=clay,scalar_mds=isa,technique=cauchy",
        "plugin=jerasure,technique=reed_sol_van,k=4,m=2,failure-domain=host,d=5,scalar_mds=isa",
        "plugin=jerasure,technique=reed_sol_van,k=4,m=2,mapping=DDDD__",
        "plugin=isa,k=4,m=2,w=16,mapping=DD____",
        "plugin=isa,k=4,m=2,mapping=DDD",
        "plugin=clay,w=16,mapping=DDDD__",
        "plugin=clay,scalar-mds=jerasure,K=4",
    ]
    .into_iter()
    .try_for_each(compare)
}
