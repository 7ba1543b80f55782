//! Splits a profile's text into bare words and pairs: `key=value`, or `key: value` as in JSON.

use crate::base::ProfileError;
use crate::base::memory::Vec;

/// Opening and closing quotes. Word processors and chat programs substitute the curly ones.
const QUOTES: [(char, char); 5] = [('"', '"'), ('\'', '\''), ('`', '`'), ('“', '”'), ('‘', '’')];

/// One part of a profile, spelt as it was typed but without quotes.
#[derive(Debug, PartialEq)]
pub(super) enum Item<'a> {
    Word(&'a str),
    Pair(&'a str, &'a str),
}

pub(super) fn split(text: &str) -> Result<Vec<Item<'_>>, ProfileError> {
    let mut items = Vec::new();
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(is_separator);
        if rest.is_empty() {
            return Ok(items);
        }
        if rest.starts_with('#') {
            rest = rest.trim_start_matches(|c| !is_line_end(c));
        } else if let Some(body) = rest.strip_prefix('{') {
            let (inside, after) = body
                .split_once('}')
                .ok_or_else(|| syntax(rest, "the brace is never closed"))?;
            let is_outside = |item: &Item| matches!(item, Item::Pair(..));
            if body.contains('{') || items.iter().any(is_outside) {
                return Err(syntax(rest, "give one profile, in one pair of braces"));
            }
            items.extend(split(inside)?);
            rest = after;
        } else {
            let quotation = quoted(rest)?;
            let (name, after) = quotation.map_or_else(|| word(rest, &['=', ':']), Ok)?;
            rest = match after.trim_start_matches(is_blank).strip_prefix(['=', ':']) {
                Some(_) if name.is_empty() => {
                    return Err(syntax(rest, "there is no key before the value"));
                }
                Some(after) => {
                    let (value, after) = value(after)?;
                    items.push(Item::Pair(name, value));
                    after
                }
                // Quotes copied from a command line may enclose a pair or the whole profile. Each
                // level uses up one kind of quote, which bounds the recursion.
                None if quotation.is_some() => {
                    items.extend(split(name)?);
                    after
                }
                None => {
                    items.push(Item::Word(name));
                    after
                }
            };
        }
    }
}

/// The value at the start of `text`, which follows an `=`, and what comes after it.
fn value(text: &str) -> Result<(&str, &str), ProfileError> {
    let start = text.trim_start_matches(is_blank);
    if let Some((inside, after)) = quoted(start)? {
        return Ok((inside.trim_matches(is_blank), after));
    }
    if start.starts_with('{') {
        return Err(syntax(start, "give one profile, without what is around it"));
    }
    if start.starts_with('#') && start.len() < text.len() {
        return Ok(("", start));
    }
    let (value, after) = word(start, &['='])?;
    if !after.trim_start_matches(is_blank).starts_with('=') {
        Ok((value, after))
    } else if start.len() < text.len() {
        // Ceph prints empty values: in "crush-device-class= k=4", the k is the next key.
        Ok(("", start))
    } else {
        Err(syntax(
            start,
            "a value runs into another =; put a space or a comma between pairs",
        ))
    }
}

/// The unquoted word, possibly empty, at the start of `text`, and what comes after it.
fn word<'a>(text: &'a str, ends: &[char]) -> Result<(&'a str, &'a str), ProfileError> {
    let end = text.find(|c| is_separator(c) || ends.contains(&c) || c == '#');
    let (word, after) = text.split_at(end.unwrap_or(text.len()));
    printable(word)?;
    // Ceph allows a # in a value. Taken for a comment, it would drop the pairs that follow.
    let comment = after
        .strip_prefix('#')
        .and_then(|rest| rest.split(is_line_end).next());
    if comment.is_some_and(|comment| comment.contains('=')) {
        return Err(syntax(
            text,
            "quote a value that holds a #, or put a space before a comment",
        ));
    }
    Ok((word, after))
}

/// If `text` starts with a quote: what it encloses, and what comes after the closing quote.
fn quoted(text: &str) -> Result<Option<(&str, &str)>, ProfileError> {
    for (open, close) in QUOTES {
        if let Some(rest) = text.strip_prefix(open) {
            let (inside, after) = rest
                .split_once(close)
                .ok_or_else(|| syntax(text, "the quote is never closed"))?;
            printable(inside)?;
            return Ok(Some((inside, after)));
        }
    }
    Ok(None)
}

/// Keys and values end up in messages, which go to terminals and into C strings.
fn printable(text: &str) -> Result<(), ProfileError> {
    match text.find(|c: char| (c.is_control() && !c.is_whitespace()) || c == '\u{202e}') {
        Some(at) => Err(syntax(&text[at..], "it holds a control character")),
        None => Ok(()),
    }
}

pub(super) fn is_line_end(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// Space within a line. The byte-order mark and the zero-width space are invisible, so they count.
pub(super) fn is_blank(c: char) -> bool {
    (c.is_whitespace() && !is_line_end(c)) || matches!(c, '\u{feff}' | '\u{200b}')
}

fn is_separator(c: char) -> bool {
    is_blank(c) || is_line_end(c) || matches!(c, ',' | ';')
}

pub(super) fn syntax(near: &str, reason: &'static str) -> ProfileError {
    ProfileError::Syntax {
        near: near.chars().take(32).collect(),
        reason,
    }
}
