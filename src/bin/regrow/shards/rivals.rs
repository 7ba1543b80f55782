//! The known codes that a profile is easily mistaken for.

use regrow::{Code, Context, Verdict};

const MATRICES: [&str; 6] = [
    "cauchy",
    "backblaze",
    "jerasure",
    "isal-vandermonde",
    "zfec",
    "swift-vand-inv",
];
const CLAY_SCALARS: [&str; 3] = ["jerasure", "isa", "isa-cauchy"];

/// The other codes with the same k and m under which the blocks are sound, or have fewer than
/// `corrupt_count` corrupt ones. Each comes with a short profile.
pub fn that_fit(code: &Code, blocks: &[Vec<u8>], corrupt_count: usize) -> Vec<(String, Code)> {
    let (k, m) = (code.data_shards(), code.parity_shards());
    let mut profiles = Vec::from(MATRICES.map(|matrix| format!("rs k={k} m={m} matrix={matrix}")));
    if let Some((clay, _)) = code.profile().split_once(" scalar=") {
        profiles.extend(CLAY_SCALARS.map(|scalar| format!("{clay} scalar={scalar}")));
    }
    let fitting = |profile: String| {
        let tries = [profile.clone(), format!("{profile} allow_non_mds=yes")];
        let mut opened = tries
            .into_iter()
            .filter_map(|profile| Code::new(&profile).ok().map(|rival| (profile, rival)));
        let (profile, rival) = opened.next()?;
        let fits = match rival.verify(&mut Context::new(), blocks).ok()? {
            Verdict::Consistent => true,
            Verdict::Corrupt(shards) => shards.len() < corrupt_count,
            _ => false,
        };
        (fits && rival.profile() != code.profile()).then_some((profile, rival))
    };
    profiles.into_iter().filter_map(fitting).collect()
}
