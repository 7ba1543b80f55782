//! The pairs of a pasted listing as they are spelt, for `regrow ceph-profile`, which gives them
//! Ceph's meaning and not ours.

use super::lexer::{self, Item};
use super::paste;
use crate::base::memory::{StdVec, Vec, guarded};
use crate::base::{ProfileError, Result};

/// The keys and values in `text`, without the comments and all else that a profile may come with.
#[doc(hidden)]
pub fn listed_pairs(text: &str) -> Result<StdVec<(String, String)>> {
    guarded(|| Ok(read(text)?.into_std()))
}

fn read(text: &str) -> Result<Vec<(String, String)>, ProfileError> {
    let text = paste::without_frame(&paste::visible(text));
    let (text, comments) = paste::split_semicolon_comments(&text);
    if let Some(pair) = comments.iter().find(|comment| comment.contains('=')) {
        return Err(super::ambiguous_semicolon(pair));
    }
    let text = paste::without_command(&text)?.unwrap_or(text);
    let text = paste::without_continuations(&text);
    let mut pairs = Vec::new();
    for item in lexer::split(&text)? {
        match item {
            Item::Pair(key, value) => pairs.push((key.to_owned(), value.to_owned())),
            Item::Word(word) => return Err(lexer::syntax(word, "it is not key=value")),
        }
    }
    Ok(pairs)
}
