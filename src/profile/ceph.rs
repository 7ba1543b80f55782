//! Ceph's profiles as people type them, for `Code::new`.
//!
//! [`stock`](super::stock) says what Ceph makes of one. Here values may be in any case, and a profile
//! is refused if its writer may have meant other bytes than Ceph would store.

use super::Grammar;
use super::settings::{Pair, Settings, ambiguous, fold, invalid};
use super::stock::{Plugin, PluginReader, StoredCode, check_mapping, check_word_size};
use crate::base::ProfileError;
use crate::base::memory::Vec;

/// Our settings for the `pairs` of a profile that names `plugin`.
pub(super) fn translate(
    plugin: &str,
    pairs: &[Pair],
    families: &[Grammar],
) -> Result<Settings, ProfileError> {
    // To Ceph an empty value is an absent one.
    let pairs: Vec<&Pair> = pairs.iter().filter(|pair| !pair.1.is_empty()).collect();
    let plugin = match fold(plugin).as_str() {
        "regrow" => return regrow(&pairs, families),
        name => Plugin::named(name)?,
    };
    let (known, ignored): (Vec<&Pair>, _) = pairs
        .into_iter()
        .partition(|(key, _)| known_keys(plugin).any(|known| known == key));
    let given = Settings::of(known)?;
    for pair in ignored {
        check_ignored(plugin, pair, &given, families)?;
    }
    Settings::of(&layout(plugin, &given)?.pairs())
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

fn known_keys(plugin: Plugin) -> impl Iterator<Item = &'static str> {
    ["plugin"].iter().chain(plugin.keys()).copied()
}

fn layout(plugin: Plugin, given: &Settings) -> Result<StoredCode, ProfileError> {
    let as_stored = |key: &'static str| match (key, given.get(key)?) {
        ("technique" | "scalar_mds", name) => Some((key.to_owned(), fold(name))),
        (_, value) => Some((key.to_owned(), value.to_owned())),
    };
    let pairs: Vec<Pair> = known_keys(plugin).filter_map(as_stored).collect();
    let mut reader = PluginReader::new(plugin, &pairs);
    let layout = reader.layout()?;

    // A monitor fills in 2 for k and m, but only for the cluster's default plugin: jerasure up to
    // Ceph 19, isa from 20. Otherwise the plugin's own defaults hold.
    let name = fold(given.get("plugin").unwrap_or_default());
    for (key, default) in &reader.defaults {
        if matches!(&*name, "isa" | "jerasure") && matches!(*key, "k" | "m") && default != "2" {
            return Err(ambiguous(
                format!("plugin={name} without {key}="),
                format!(
                    "the plugin takes {key}={default}, but a monitor may fill in {key}=2, \
                     depending on the Ceph release; give k and m as \
                     `ceph osd erasure-code-profile get` prints them"
                ),
            ));
        }
    }
    Ok(layout)
}

/// Refuses a pair that Ceph ignores if its writer may have meant it to change the bytes.
fn check_ignored(
    plugin: Plugin,
    (key, value): &Pair,
    given: &Settings,
    families: &[Grammar],
) -> Result<(), ProfileError> {
    let folded = fold(key);
    if leaves_bytes_alone(&folded) {
        return Ok(());
    }
    if let Some(meant) = known_keys(plugin).find(|known| resembles(key, known)) {
        let mut corrected = given.clone();
        let used = corrected.take(meant);
        corrected.set(meant, value)?;
        let is_harmless = match meant {
            "plugin" => used.as_ref() == Some(value),
            _ => layout(plugin, given).is_ok_and(|stored| layout(plugin, &corrected) == Ok(stored)),
        };
        if is_harmless {
            return Ok(());
        }
        let used = used.map_or(format!("the default {meant}"), |v| format!("{meant}={v}"));
        return Err(ambiguous(
            format!("{key}={value}"),
            format!(
                "Ceph ignores the key {key:?} and uses {used}; remove it to match a pool that \
                 exists, or else write {meant}={value}"
            ),
        ));
    }
    let is_ours = |family: &Grammar| family.keys.contains(&folded.as_str());
    let may_hide_a_key = !key.is_ascii() || key.contains('\\');
    // Our `d` is also Ceph's, and listings of other plugins carry it harmlessly.
    if folded == "code" || (folded != "d" && families.iter().any(is_ours)) || may_hide_a_key {
        return Err(ProfileError::UnknownKey {
            key: key.escape_default().to_string(),
            family: plugin.pair(),
            choices: plugin.keys().to_vec(),
        });
    }
    Ok(())
}

/// Whether `typed` differs from `key` only in case, punctuation or a doubled letter; or, if `key`
/// is a whole word, by two edits, by an affix or by being cut short.
fn resembles(typed: &str, key: &str) -> bool {
    let [typed, key] = [typed, key].map(|word| {
        let mut letters: Vec<u8> = word.to_ascii_lowercase().bytes().collect();
        letters.retain(u8::is_ascii_alphanumeric);
        letters.dedup();
        letters
    });
    let holds = |long: &[u8], short: &[u8]| {
        short.len() >= 3 && (long.starts_with(short) || long.ends_with(short))
    };
    let is_close = strsim::generic_levenshtein(&typed, &key) <= 2;
    typed == key || key.len() > 3 && (holds(&typed, &key) || holds(&key, &typed) || is_close)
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

/// But for the keys of Ceph and of the plugin, it is a profile of our own, and read as strictly.
fn regrow(pairs: &[&Pair], families: &[Grammar]) -> Result<Settings, ProfileError> {
    let sets_bytes = |(key, _): &&Pair| {
        let key = fold(key);
        !leaves_bytes_alone(&key) && !matches!(key.as_str(), "alignment" | "repair")
    };
    let mut settings = Settings::of(pairs.iter().copied().filter(sets_bytes))?;
    check_mapping(settings.get("mapping"))?;
    check_word_size(settings.number("w")?.unwrap_or(8))?;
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
