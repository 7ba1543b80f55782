//! The known codes that a profile is easily mistaken for.

use regrow::{CLAY_SCALARS, Code, RS_MATRICES};

/// How far off a k may be. Each further one costs a wide code another six inversions.
const K_REACH: usize = 4;

/// The other codes with as many shards, and at most `most_k` of data.
pub fn of(code: &Code, most_k: usize) -> Vec<Code> {
    let (k, n) = (code.data_shards(), code.shards());
    let is_near = |other: &usize| other.abs_diff(k) <= K_REACH || *other == n - k;
    let mut profiles = Vec::new();
    for k in (1..=most_k).filter(is_near) {
        profiles.extend(RS_MATRICES.map(|matrix| format!("rs k={k} m={} matrix={matrix}", n - k)));
    }
    if let Some((clay, _)) = code.profile().split_once(" scalar=") {
        profiles.extend(CLAY_SCALARS.map(|scalar| format!("{clay} scalar={scalar}")));
    }
    let open = |profile: &String| {
        let lenient = |_| Code::new(&format!("{profile} allow_non_mds=yes"));
        Code::new(profile).or_else(lenient).ok()
    };
    let rivals = profiles.iter().filter_map(open);
    rivals.filter(|it| it.profile() != code.profile()).collect()
}

/// The profiles, in quotes and as short as a user would type them.
pub fn names<'a>(codes: impl IntoIterator<Item = &'a Code>) -> String {
    let name = |code: &Code| format!("\"{}\"", code.profile().replace(" allow_non_mds=no", ""));
    Vec::from_iter(codes.into_iter().map(name)).join(" and ")
}
