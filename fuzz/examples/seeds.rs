//! Writes a first corpus for each target, under the current directory.

use std::{fs, io};

use regrow::{Code, Cost, Medium, Request, Window};
use regrow_fuzz::{PLANS, PROFILES, dealt, noise};

fn write(target: &str, seeds: impl IntoIterator<Item = impl AsRef<[u8]>>) -> io::Result<()> {
    fs::create_dir_all(format!("corpus/{target}"))?;
    let mut seeds = seeds.into_iter().enumerate();
    seeds.try_for_each(|(index, seed)| fs::write(format!("corpus/{target}/seed-{index}"), seed))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let spellings = [
        "plugin=jerasure technique=reed_sol_van k=4 m=2 w=8",
        "plugin=clay\nk=4\nm=2\nd=5\nscalar_mds=isa",
        "RS-3-2-1024k",
        "rs k=5 m=3 matrix=isal-vandermonde",
        "rs-extension k=2 m=3 base=3",
        "sliding-transfer k=3 m=2",
        "diagonal k=4 m=3 variant=c1",
        "flex k=4 m=4 d=5 sub_chunks=8 variant=transfer",
        "long k=4 m=3 variant=transfer radices=2x3",
    ];
    write("profile", PROFILES.into_iter().chain(spellings))?;

    let mut exports = Vec::new();
    for (code, plan) in &*PLANS {
        let costs = vec![Cost::default(); code.shards()];
        exports.push(plan.export()?);
        let arrived = [plan.helper(0, Window::whole(0))?.shard];
        // A plan for only some sub-chunks is another repair.
        if let Ok(amended) = code.amend(plan, &arrived, &Request::new(plan.lost().to_vec())) {
            exports.push(amended.export()?);
        }
        exports.push(plan.export_helper(plan.helper(0, Window::whole(0))?.shard)?);
        exports.push(
            code.plan(&Request::new([1]).costs(costs, 64 * code.sub_chunks()))?
                .export()?,
        );
    }
    // Version 4: a medium, or sites that combine their shards. The last code's plans are aligned.
    for profile in PROFILES.into_iter().chain(["rs k=6 m=3"]) {
        let code = Code::new(profile)?;
        exports.push(
            code.plan(&Request::new([1]).medium(Medium::Flash))?
                .export()?,
        );
        for (request, site_count) in [
            (Request::new([1]), 5),
            (Request::new([3, 0]), 2),
            (Request::new([0]).spare_helper(true), 3),
        ] {
            let plan = code.plan(&dealt(&code, request, site_count))?;
            let helpers = plan.helpers(Window::whole(0))?;
            let arrived = helpers.iter().filter(|it| it.site == helpers[0].site);
            let arrived = Vec::from_iter(arrived.map(|it| it.shard));
            let rest = dealt(&code, Request::new(plan.lost().to_vec()), site_count);
            exports.push(plan.export()?);
            exports.push(plan.export_helper(arrived[0])?);
            exports.push(code.amend(&plan, &arrived, &rest)?.export()?);
        }
    }
    // The target takes a plan without its checksum.
    write(
        "plan",
        exports.iter().map(|bytes| &bytes[..bytes.len() - 8]),
    )?;

    let manifest = r#"{"format":"regrow-store","version":1,"profile":"rs k=4 m=2","file_bytes":1000,
        "file_checksum":"00000000000000ab","block_bytes":64,"checksum":"0"}"#;
    write("manifest", [manifest])?;
    for target in ["sums", "c_calls", "jobs"] {
        write(target, (0..64).map(|seed| noise(200, seed)))?;
    }
    Ok(())
}
