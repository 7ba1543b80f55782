//! Why a profile was refused.

use super::memory::StdVec;

/// Why a profile was refused. Each message names the text at fault and, where there is a list
/// of them, the valid choices.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProfileError {
    /// The text is longer than any profile may be.
    #[error("the profile has {bytes} bytes, over the limit of {limit}")]
    TooLong {
        /// The length of the text.
        bytes: usize,
        /// The greatest length allowed.
        limit: usize,
    },
    /// The text is not a family and `key=value` pairs.
    #[error("cannot read the profile at {near:?}: {reason}")]
    Syntax {
        /// The text at fault.
        near: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The text does not say which code it means.
    #[error(
        "the profile names no family, as in \"rs k=10 m=4\"; the families are {}; \
         a profile from Ceph needs its plugin= instead",
        .choices.join(", ")
    )]
    NoFamily {
        /// The families of this release.
        choices: StdVec<&'static str>,
    },
    /// This release has no family of that name.
    #[error("unknown family {name:?}; the families are {}", .choices.join(", "))]
    UnknownFamily {
        /// The name given.
        name: String,
        /// The families of this release.
        choices: StdVec<&'static str>,
    },
    /// The family, or the Ceph plugin, has no such key.
    #[error("unknown key {key:?} for {family}; its keys are {}", .choices.join(", "))]
    UnknownKey {
        /// The key given.
        key: String,
        /// The family, or the Ceph plugin.
        family: &'static str,
        /// The keys that it takes.
        choices: StdVec<&'static str>,
    },
    /// One key has two different values.
    #[error("{key} is given as both {first:?} and {second:?}; keep one")]
    Conflict {
        /// The key. The family counts as the key `code`.
        key: String,
        /// One value.
        first: String,
        /// The other.
        second: String,
    },
    /// A key that has no default is absent.
    #[error("the profile lacks {key}=, which {family} needs")]
    Missing {
        /// The absent key.
        key: &'static str,
        /// The family that needs it.
        family: &'static str,
    },
    /// A key has a value that the family cannot take.
    #[error("{key}={value} is not valid: {reason}")]
    Invalid {
        /// The key.
        key: &'static str,
        /// Its value.
        value: String,
        /// What would be valid.
        reason: String,
    },
    /// A Ceph profile or a Hadoop policy asks for bytes that no family reproduces.
    #[error("{setting} is not supported: {reason}")]
    Unsupported {
        /// The setting, such as `w=16`.
        setting: String,
        /// Why, or what is supported in its place.
        reason: String,
    },
    /// The text can be read in ways that give different bytes.
    #[error("{setting} is ambiguous: {reason}")]
    Ambiguous {
        /// The text at fault, or what is absent.
        setting: String,
        /// The readings, and how to choose one.
        reason: String,
    },
}
