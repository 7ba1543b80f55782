//! Ceph's erasure-code profiles, rewritten as the family that stores the same bytes.
//!
//! An absent key takes the plugin's own default. A monitor may fill in others from its
//! configuration, but then `ceph osd erasure-code-profile get` prints them.

use super::ProfileError;
use super::settings::{Settings, fold, invalid, unsupported};

const SUPPORTED_PLUGINS: &str = "the supported plugins are isa, jerasure, clay and regrow";

/// Replaces the settings of Ceph's `plugin` by ours.
pub(super) fn translate(plugin: &str, settings: &mut Settings) -> Result<(), ProfileError> {
    let rewrite = match fold(plugin).as_str() {
        "isa" => isa,
        // Old pools name one build of the plugin; all builds store the same bytes.
        "jerasure" | "jerasure_generic" | "jerasure_sse3" | "jerasure_sse4" | "jerasure_neon" => {
            jerasure
        }
        "clay" => clay,
        // But for the plugin's two keys, it is a profile of our own.
        "regrow" => |settings: &mut Settings| {
            settings.discard(|key, _| matches!(key, "alignment" | "repair"));
            Ok(())
        },
        "lrc" | "shec" => {
            return Err(unsupported(
                format!("plugin={plugin}"),
                format!("it is not an MDS code; {SUPPORTED_PLUGINS}"),
            ));
        }
        _ => return Err(invalid("plugin", plugin, SUPPORTED_PLUGINS)),
    };
    // To Ceph an empty value is an absent one.
    settings.discard(|key, value| value.is_empty() || leaves_bytes_alone(key));
    if let Some(mapping) = settings.get("mapping") {
        return Err(unsupported(
            format!("mapping={mapping}"),
            "it reorders the shards, and here the data shards always come first",
        ));
    }
    if let Some(bits) = settings.number("w")?.filter(|&bits| bits != 8) {
        return Err(unsupported(
            format!("w={bits}"),
            "only w=8, the field of 256 elements, is supported",
        ));
    }
    settings.take("w");
    rewrite(settings)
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

fn isa(settings: &mut Settings) -> Result<(), ProfileError> {
    settings.check_keys("plugin=isa", &["k", "m", "technique"])?;
    let technique = technique(settings, "isa", &["reed_sol_van", "cauchy"])?;
    let (k, m) = sizes(settings, 7, 3)?;
    // Ceph 16 refuses these sizes, so there are no bytes to match.
    if technique == "reed_sol_van" && (k > 32 || m > 4 || (m == 4 && k > 21)) {
        return Err(unsupported(
            format!("plugin=isa technique=reed_sol_van with k={k} m={m}"),
            "Ceph allows that matrix only up to k=32 for m<=3 and k=21 for m=4; \
             technique=cauchy has no such limit",
        ));
    }
    // With one parity shard the plugin stores plain XOR, whatever the technique. That is the
    // first row of ISA-L's Vandermonde matrix, but not of its Cauchy matrix.
    if technique == "cauchy" && m != 1 {
        reed_solomon(settings, "cauchy")
    } else {
        reed_solomon(settings, "isal-vandermonde")
    }
}

fn jerasure(settings: &mut Settings) -> Result<(), ProfileError> {
    settings.check_keys("plugin=jerasure", &["k", "m", "technique"])?;
    if technique(settings, "jerasure", &["reed_sol_van", "reed_sol_r6_op"])? == "reed_sol_van" {
        sizes(settings, 7, 3)?;
        return reed_solomon(settings, "jerasure");
    }
    // RAID-6's P and Q are the first two rows of ISA-L's Vandermonde matrix.
    match sizes(settings, 7, 2)? {
        (_, 2) => reed_solomon(settings, "isal-vandermonde"),
        (_, m) => Err(invalid(
            "m",
            &m.to_string(),
            "technique=reed_sol_r6_op needs m=2",
        )),
    }
}

fn clay(settings: &mut Settings) -> Result<(), ProfileError> {
    settings.check_keys("plugin=clay", &["k", "m", "d", "scalar_mds", "technique"])?;
    technique(settings, "clay", &["reed_sol_van"])?;
    sizes(settings, 4, 2)?;
    if let Some(scalar) = settings.take("scalar_mds") {
        if !matches!(fold(&scalar).as_str(), "jerasure" | "isa") {
            return Err(unsupported(
                format!("scalar_mds={scalar}"),
                "plugin=clay is supported with jerasure or isa",
            ));
        }
        settings.set("scalar", &scalar)?;
    }
    settings.set("code", "clay")
}

/// Removes the technique and returns it. The first of `supported` is the default.
fn technique(
    settings: &mut Settings,
    plugin: &str,
    supported: &[&'static str],
) -> Result<&'static str, ProfileError> {
    let Some(given) = settings.take("technique") else {
        return Ok(supported[0]);
    };
    let found = supported.iter().find(|&&name| name == fold(&given));
    found.copied().ok_or_else(|| {
        let names = supported.join(" or ");
        unsupported(
            format!("technique={given}"),
            format!("plugin={plugin} is supported with {names}"),
        )
    })
}

/// Fills in the plugin's default k and m where they are absent, and returns both.
fn sizes(settings: &mut Settings, k: u64, m: u64) -> Result<(u64, u64), ProfileError> {
    let k = settings.number("k")?.unwrap_or(k);
    let m = settings.number("m")?.unwrap_or(m);
    settings.set("k", &k.to_string())?;
    settings.set("m", &m.to_string())?;
    Ok((k, m))
}

fn reed_solomon(settings: &mut Settings, matrix: &str) -> Result<(), ProfileError> {
    settings.set("code", "rs")?;
    settings.set("matrix", matrix)
}
