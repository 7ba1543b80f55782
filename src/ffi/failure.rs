//! Why a call from C failed: the safe API's errors, and the mistakes that only C can make.

use std::any::Any;
use std::fmt;

use super::job::REGROW_MAX_SEGMENTS;
use crate::base::{Error, ErrorKind, MAX_SHARDS};

pub(super) type Result<T> = std::result::Result<T, Failure>;

/// An argument, or an entry of an array argument, as the header spells it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Name {
    pub(super) argument: &'static str,
    pub(super) index: Option<usize>,
}

impl Name {
    pub(super) fn entry(argument: &'static str, index: usize) -> Self {
        let index = Some(index);
        Self { argument, index }
    }
}

impl From<&'static str> for Name {
    fn from(argument: &'static str) -> Self {
        Self {
            argument,
            index: None,
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.index {
            Some(index) => write!(f, "{}[{index}]", self.argument),
            None => f.write_str(self.argument),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(transparent)]
    Library(#[from] Error),

    #[error("{name} is NULL")]
    Null { name: Name },

    #[error("{name} is NULL, but its length is {length}")]
    NullWithLength { name: Name, length: usize },

    #[error("{name} {reason}")]
    Unpaired { name: Name, reason: &'static str },

    #[error("{name} is not aligned to {alignment} bytes")]
    Misaligned { name: Name, alignment: usize },

    #[error("{name} has a length of {length}, which does not fit in memory")]
    ImpossibleLength { name: Name, length: usize },

    #[error("{name} is {number}, which is no value that this release knows")]
    UnknownValue { name: &'static str, number: u64 },

    #[error("{name} has another size than the entries before it")]
    UnequalSizes { name: Name },

    #[error("{name} has {count} segments, where the limit is {REGROW_MAX_SEGMENTS}")]
    TooManySegments { name: Name, count: usize },

    #[error("{name} has {count} entries, but no code has more than {MAX_SHARDS} shards")]
    TooManyShards { name: &'static str, count: usize },

    #[error(
        "{output} ({output_bytes} bytes) is written, and overlaps {other} ({other_bytes} bytes)"
    )]
    Overlap {
        output: Name,
        output_bytes: usize,
        other: Name,
        other_bytes: usize,
    },

    #[error("{name}->size is {size}; set it to the struct's sizeof ({least} to {most} bytes)")]
    StructSize {
        name: Name,
        size: usize,
        least: usize,
        most: usize,
    },

    #[error(
        "{name} sets an unknown field: byte {offset} is not zero, \
         and this release knows the first {known} bytes"
    )]
    UnknownField {
        name: Name,
        offset: usize,
        known: usize,
    },

    #[error("{name} has unknown flags {unknown:#x}; this release knows {known:#x}")]
    UnknownFlags {
        name: Name,
        unknown: u64,
        known: u64,
    },

    #[error("out has {bytes} bytes, but {needed} are needed")]
    TooShort { bytes: usize, needed: usize },

    #[error("the profile is not UTF-8 text: see byte {offset}")]
    ProfileEncoding { offset: usize },

    #[error("a bug in regrow: {}", panic_text(.0.as_ref()))]
    Panic(Box<dyn Any + Send>),
}

impl Failure {
    pub(super) fn kind(&self) -> ErrorKind {
        match self {
            Self::Library(error) => error.kind(),
            Self::Null { .. }
            | Self::NullWithLength { .. }
            | Self::Unpaired { .. }
            | Self::Misaligned { .. }
            | Self::TooManyShards { .. }
            | Self::Overlap { .. }
            | Self::StructSize { .. }
            | Self::UnknownField { .. }
            | Self::UnknownValue { .. }
            | Self::UnequalSizes { .. }
            | Self::UnknownFlags { .. } => ErrorKind::InvalidArgument,
            Self::ImpossibleLength { .. } | Self::TooShort { .. } => ErrorKind::BadLength,
            Self::ProfileEncoding { .. } => ErrorKind::BadProfile,
            Self::TooManySegments { .. } => ErrorKind::OverLimit,
            Self::Panic(_) => ErrorKind::Internal,
        }
    }
}

/// Refuses a field that is set without another that it needs.
pub(super) fn refuse_if(
    is_unpaired: bool,
    name: impl Into<Name>,
    reason: &'static str,
) -> Result<()> {
    if is_unpaired {
        let name = name.into();
        return Err(Failure::Unpaired { name, reason });
    }
    Ok(())
}

fn panic_text(payload: &(dyn Any + Send)) -> &str {
    let formatted = payload.downcast_ref::<String>().map(String::as_str);
    let literal = payload.downcast_ref::<&str>().copied();
    formatted.or(literal).unwrap_or("a panic without a message")
}
