//! Ceph's erasure-code profiles, rewritten as the family that stores the same bytes.
//!
//! Ceph matches keys exactly, and stores but ignores those that its plugin does not know.

use super::Grammar;
use super::settings::{Pair, Settings, ambiguous, fold, invalid, unsupported};
use super::spelling::resembles;
use crate::base::ProfileError;
use crate::base::memory::Vec;

const SUPPORTED_PLUGINS: &str = "the supported plugins are isa, jerasure, clay and regrow";

/// One of Ceph's own plugins.
struct Plugin {
    name: &'static str,
    /// The keys that set its bytes.
    keys: &'static [&'static str],
    translate: fn(&Settings) -> Result<Stored, ProfileError>,
}

const ISA: Plugin = Plugin {
    name: "plugin=isa",
    keys: &["plugin", "k", "m", "technique", "mapping"],
    translate: isa,
};
const JERASURE: Plugin = Plugin {
    name: "plugin=jerasure",
    keys: &["plugin", "k", "m", "technique", "w", "mapping"],
    translate: jerasure,
};
const CLAY: Plugin = Plugin {
    name: "plugin=clay",
    keys: &[
        "plugin",
        "k",
        "m",
        "d",
        "scalar_mds",
        "technique",
        "mapping",
    ],
    translate: clay,
};

/// The code that a pool stores.
#[derive(PartialEq)]
struct Stored {
    k: u64,
    m: u64,
    matrix: Matrix,
    /// Clay's `d`, if the code is Clay.
    helpers: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Matrix {
    Jerasure,
    Vandermonde,
    Cauchy,
}

/// Our settings for the `pairs` of a profile that names `plugin`.
pub(super) fn translate(
    plugin: &str,
    pairs: &[Pair],
    families: &[Grammar],
) -> Result<Settings, ProfileError> {
    // To Ceph an empty value is an absent one.
    let pairs: Vec<&Pair> = pairs.iter().filter(|pair| !pair.1.is_empty()).collect();
    let plugin = match fold(plugin).as_str() {
        "isa" => ISA,
        // Old pools name one build of the plugin; all builds store the same bytes.
        "jerasure" | "jerasure_generic" | "jerasure_sse3" | "jerasure_sse4" | "jerasure_neon" => {
            JERASURE
        }
        "clay" => CLAY,
        "regrow" => return regrow(&pairs, families),
        "lrc" | "shec" => {
            return Err(unsupported(
                format!("plugin={plugin}"),
                format!("it is not an MDS code; {SUPPORTED_PLUGINS}"),
            ));
        }
        _ => return Err(invalid("plugin", plugin, SUPPORTED_PLUGINS)),
    };
    let (known, ignored): (Vec<&Pair>, _) = pairs
        .into_iter()
        .partition(|(key, _)| plugin.keys.contains(&key.as_str()));
    let given = Settings::of(known)?;
    let stored = plugin.read(&given);
    for pair in ignored {
        plugin.check_ignored(pair, &given, stored.as_ref().ok(), families)?;
    }
    stored?.settings()
}

/// The refusal of a profile that names neither a family nor a plugin, if it is meant for Ceph.
pub(super) fn missing_plugin(pairs: &[Pair], is_command: bool) -> Option<ProfileError> {
    let is_cephs = |(key, _): &Pair| {
        leaves_bytes_alone(&fold(key))
            || ["plugin", "technique", "scalar_mds", "w", "failure-domain"]
                .iter()
                .any(|known| resembles(key, known))
    };
    (is_command || pairs.iter().any(is_cephs)).then(|| {
        ambiguous(
            "a Ceph profile without plugin=",
            "the default depends on the Ceph release: jerasure up to 19, isa from 20; add the \
             plugin= that `ceph osd erasure-code-profile get` prints",
        )
    })
}

impl Plugin {
    fn read(&self, given: &Settings) -> Result<Stored, ProfileError> {
        check_mapping(given)?;
        (self.translate)(given)
    }

    /// Refuses a pair that Ceph ignores if its writer may have meant it to change the bytes.
    fn check_ignored(
        &self,
        (key, value): &Pair,
        given: &Settings,
        stored: Option<&Stored>,
        families: &[Grammar],
    ) -> Result<(), ProfileError> {
        let folded = fold(key);
        if leaves_bytes_alone(&folded) {
            return Ok(());
        }
        if let Some(meant) = self.keys.iter().find(|known| resembles(key, known)) {
            let mut corrected = given.clone();
            let used = corrected.take(meant);
            corrected.set(meant, value)?;
            let is_harmless = match *meant {
                "plugin" => used.as_ref() == Some(value),
                _ => stored.is_some() && self.read(&corrected).ok().as_ref() == stored,
            };
            if is_harmless {
                return Ok(());
            }
            let used = used.map_or(format!("the default {meant}"), |v| format!("{meant}={v}"));
            return Err(ambiguous(
                format!("{key}={value}"),
                format!(
                    "Ceph ignores the key {key:?} and uses {used}; remove it to match a pool \
                     that exists, or else write {meant}={value}"
                ),
            ));
        }
        let is_ours = |family: &Grammar| family.keys.contains(&folded.as_str());
        let may_hide_a_key = !key.is_ascii() || key.contains('\\');
        // Our `d` is also Ceph's, and listings of other plugins carry it harmlessly.
        if folded == "code" || (folded != "d" && families.iter().any(is_ours)) || may_hide_a_key {
            return Err(ProfileError::UnknownKey {
                key: key.escape_default().to_string(),
                family: self.name,
                choices: self.keys[1..].to_vec(),
            });
        }
        Ok(())
    }
}

impl Stored {
    fn settings(self) -> Result<Settings, ProfileError> {
        let (matrix, scalar) = match self.matrix {
            Matrix::Jerasure => ("jerasure", "jerasure"),
            Matrix::Vandermonde => ("isal-vandermonde", "isa"),
            Matrix::Cauchy => ("cauchy", "isa-cauchy"),
        };
        let mut settings = Settings::default();
        settings.set("k", &self.k.to_string())?;
        settings.set("m", &self.m.to_string())?;
        if let Some(d) = self.helpers {
            settings.set("code", "clay")?;
            settings.set("d", &d.to_string())?;
            settings.set("scalar", scalar)?;
        } else {
            settings.set("code", "rs")?;
            settings.set("matrix", matrix)?;
        }
        Ok(settings)
    }
}

/// Keys about placement, loading and the length of a shard. `packetsize` matters only to the
/// bit-matrix techniques, which are refused.
fn leaves_bytes_alone(key: &str) -> bool {
    key.starts_with("crush_")
        || key.starts_with("ruleset_")
        || matches!(
            key,
            "directory" | "stripe_unit" | "packetsize" | "jerasure_per_chunk_alignment"
        )
}

/// Ceph puts the places marked `D` first and the others after them, each in their order.
fn check_mapping(given: &Settings) -> Result<(), ProfileError> {
    match given.get("mapping") {
        Some(mapping) if mapping.trim_start_matches('D').contains('D') => Err(unsupported(
            format!("mapping={mapping}"),
            "it reorders the shards, and here the data shards always come first",
        )),
        _ => Ok(()),
    }
}

fn check_word_size(given: &Settings) -> Result<(), ProfileError> {
    match given.number("w")? {
        None | Some(8) => Ok(()),
        Some(bits) => Err(unsupported(
            format!("w={bits}"),
            "only w=8, the field of 256 elements, is supported",
        )),
    }
}

/// But for the keys of Ceph and of the plugin, it is a profile of our own, and read as strictly.
fn regrow(pairs: &[&Pair], families: &[Grammar]) -> Result<Settings, ProfileError> {
    let sets_bytes = |(key, _): &&Pair| {
        let key = fold(key);
        !leaves_bytes_alone(&key) && !matches!(key.as_str(), "alignment" | "repair")
    };
    let mut settings = Settings::of(pairs.iter().copied().filter(sets_bytes))?;
    check_mapping(&settings)?;
    check_word_size(&settings)?;
    for key in ["plugin", "mapping", "w"] {
        settings.take(key);
    }
    // Rook passes on only this key of a profile, beside the plugin's name.
    if let Some(technique) = settings.take("technique") {
        if super::find_family(&technique, families).is_none() {
            let reason = "with plugin=regrow it must name a family, such as clay; for the bytes of \
                          a stock plugin, use the profile that `regrow ceph-profile` prints";
            return Err(invalid("technique", &technique, reason));
        }
        settings.set("code", &technique)?;
    }
    if settings.get("code").is_none() {
        let reason = "it names no family; add one, as in code=clay";
        return Err(ambiguous("plugin=regrow without code=", reason));
    }
    Ok(settings)
}

fn isa(given: &Settings) -> Result<Stored, ProfileError> {
    let (k, m) = (size(given, "k", 7)?, size(given, "m", 3)?);
    Ok(Stored {
        k,
        m,
        matrix: isa_matrix(given, "plugin=isa", k, m)?,
        helpers: None,
    })
}

fn jerasure(given: &Settings) -> Result<Stored, ProfileError> {
    check_word_size(given)?;
    let is_raid6 = is_raid6(given, "plugin=jerasure")?;
    let k = size(given, "k", 7)?;
    let m = size(given, "m", if is_raid6 { 2 } else { 3 })?;
    Ok(Stored {
        k,
        m,
        matrix: jerasure_matrix(is_raid6, m)?,
        helpers: None,
    })
}

fn clay(given: &Settings) -> Result<Stored, ProfileError> {
    let k = given.number("k")?.unwrap_or(4);
    let m = given.number("m")?.unwrap_or(2);
    let most = k.saturating_add(m.saturating_sub(1));
    let d = given.number("d")?.unwrap_or(most);
    if !(k..=most).contains(&d) {
        let reason = format!("it must be from k={k} to k+m-1={most}");
        return Err(invalid("d", &d.to_string(), reason));
    }
    let scalar = given.get("scalar_mds").unwrap_or("jerasure");
    let matrix = match fold(scalar).as_str() {
        "jerasure" => jerasure_matrix(is_raid6(given, "plugin=clay scalar_mds=jerasure")?, m)?,
        "isa" => {
            // The scalar code also covers the padding that fills the last column.
            let column = (d - k).saturating_add(1);
            let padding = (column - k.saturating_add(m) % column) % column;
            let name = "plugin=clay scalar_mds=isa";
            isa_matrix(given, name, k.saturating_add(padding), m)?
        }
        _ => {
            return Err(unsupported(
                format!("scalar_mds={scalar}"),
                "plugin=clay is supported with jerasure or isa",
            ));
        }
    };
    // With d=k nothing is coupled, and the scalar code is all that is left.
    let helpers = (d > k).then_some(d);
    Ok(Stored {
        k,
        m,
        matrix,
        helpers,
    })
}

fn isa_matrix(given: &Settings, name: &str, k: u64, m: u64) -> Result<Matrix, ProfileError> {
    if has_other_technique(given, name, "cauchy")? {
        // With one parity shard the plugin stores plain XOR, whatever the technique. That is the
        // first row of ISA-L's Vandermonde matrix, but not of its Cauchy matrix.
        return Ok(if m == 1 {
            Matrix::Vandermonde
        } else {
            Matrix::Cauchy
        });
    }
    if k > 32 || m > 4 || (m == 4 && k > 21) {
        return Err(unsupported(
            format!("{name} technique=reed_sol_van, with a matrix for k={k} m={m},"),
            "the bytes depend on the Ceph release. Up to 20.2 it refuses that matrix beyond k=32 \
             for m<=3 and k=21 for m=4; later releases switch to technique=cauchy, so write that \
             if the pool is theirs",
        ));
    }
    Ok(Matrix::Vandermonde)
}

fn jerasure_matrix(is_raid6: bool, m: u64) -> Result<Matrix, ProfileError> {
    match (is_raid6, m) {
        (false, _) => Ok(Matrix::Jerasure),
        // RAID-6's P and Q are the first two rows of ISA-L's Vandermonde matrix.
        (true, 2) => Ok(Matrix::Vandermonde),
        (true, _) => Err(invalid(
            "m",
            &m.to_string(),
            "technique=reed_sol_r6_op needs m=2",
        )),
    }
}

fn is_raid6(given: &Settings, name: &str) -> Result<bool, ProfileError> {
    has_other_technique(given, name, "reed_sol_r6_op")
}

/// Whether the technique is `other` rather than the default. Any third one is refused.
fn has_other_technique(given: &Settings, name: &str, other: &str) -> Result<bool, ProfileError> {
    let technique = given.get("technique").unwrap_or("reed_sol_van");
    match fold(technique).as_str() {
        "reed_sol_van" => Ok(false),
        folded if folded == other => Ok(true),
        _ => Err(unsupported(
            format!("technique={technique}"),
            format!("{name} is supported with reed_sol_van or {other}"),
        )),
    }
}

/// The value of k or m. A monitor fills in 2 for both, but only for the cluster's default plugin:
/// jerasure up to Ceph 19, isa from 20. Otherwise the plugin's own `default` holds.
fn size(given: &Settings, key: &'static str, default: u64) -> Result<u64, ProfileError> {
    let plugin = fold(given.get("plugin").unwrap_or_default());
    match given.number(key)? {
        Some(size) => Ok(size),
        None if default == 2 || !matches!(plugin.as_str(), "isa" | "jerasure") => Ok(default),
        None => Err(ambiguous(
            format!("plugin={plugin} without {key}="),
            format!(
                "the plugin takes {key}={default}, but a monitor may fill in {key}=2, depending on \
                 the Ceph release; give k and m as `ceph osd erasure-code-profile get` prints them"
            ),
        )),
    }
}
