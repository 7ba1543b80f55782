//! Removes what comes along when a profile is copied from a page, a terminal or a file.

use super::lexer::{self, Item, is_blank, is_line_end, syntax};
use super::settings::{Pair, ambiguous, fold};
use crate::base::memory::{StdVec, Vec, guarded};
use crate::base::{ProfileError, Result};

/// The keys and values of a pasted listing as they are spelt, for `regrow ceph-profile`, which gives
/// them Ceph's meaning and not ours.
pub fn listed_pairs(text: &str) -> Result<StdVec<Pair>> {
    guarded(|| {
        let text = plain(text);
        let (text, comments) = split_semicolon_comments(&text);
        if let Some(pair) = comments.iter().find(|comment| comment.contains('=')) {
            return Err(ambiguous_semicolon(pair).into());
        }
        let text = without_continuations(&without_command(&text)?.unwrap_or(text));
        let pairs = lexer::split(&text)?.into_iter().map(|item| match item {
            Item::Pair(key, value) => Ok((key.to_owned(), value.to_owned())),
            Item::Word(word) => Err(syntax(word, "it is not key=value")),
        });
        Ok(pairs.collect::<Result<Vec<_>, _>>()?.into_std())
    })
}

pub(super) fn plain(text: &str) -> String {
    without_frame(&visible(text))
}

/// `text` as it looks: without invisible marks, and with plain hyphens and line ends.
fn visible(text: &str) -> String {
    let plain = |c| match c {
        // The soft hyphen, joiners, marks of direction and variation selectors. U+202E stays, to be
        // refused: it shows 12 as 21.
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{180e}' => None,
        '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202d}' => None,
        '\u{2060}'..='\u{2069}' | '\u{fe00}'..='\u{fe0f}' => None,
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        c if is_line_end(c) => Some('\n'),
        c => Some(c),
    };
    let text = text.replace("\r\n", "\n");
    text.chars().filter_map(plain).collect()
}

/// `text` without Markdown's fences, YAML's markers, `//` comment lines, and the name of the option
/// that holds a profile in ceph.conf.
fn without_frame(text: &str) -> String {
    let mut kept = String::new();
    for line in text.lines() {
        let bare = line.trim_matches(is_blank);
        let is_fence = |language| {
            [
                "", "json", "yaml", "ini", "text", "sh", "bash", "shell", "console",
            ]
            .contains(&language)
        };
        if bare.strip_prefix("```").is_some_and(is_fence) || bare == "---" || bare.starts_with("//")
        {
            continue;
        }
        let is_option = |(name, _): &(&str, &str)| {
            fold(name.trim()).replace(' ', "_") == "osd_pool_default_erasure_code_profile"
        };
        let value = bare.split_once('=').filter(is_option).map(|pair| pair.1);
        kept.extend([value.unwrap_or(line), "\n"]);
    }
    kept
}

/// `text` without the backslashes that continue a shell's lines.
pub(super) fn without_continuations(text: &str) -> String {
    let lines = text.lines().map(|line| line.trim_end_matches(is_blank));
    let lines: Vec<&str> = lines.map(|line| line.trim_end_matches('\\')).collect();
    lines.join("\n")
}

/// If a line of `text` is `ceph osd erasure-code-profile set` or `get`: the text without the prompt,
/// the command, the profile's name and the options.
pub(super) fn without_command(text: &str) -> Result<Option<String>, ProfileError> {
    let lines: Vec<&str> = text.lines().map(|l| l.trim_matches(is_blank)).collect();
    for (first, line) in lines.iter().enumerate() {
        let Some((before, after)) = line.split_once("erasure-code-profile") else {
            continue;
        };
        let continued = lines[first..].iter().take_while(|l| l.ends_with('\\'));
        let end = (first + continued.count() + 1).min(lines.len());
        let (further, others) = (&lines[first + 1..end], [&lines[..first], &lines[end..]]);
        let others = others.concat();
        if !is_command(before, further, &others) {
            continue;
        }
        // A shell prompts for further lines with >.
        let further = further.iter().map(|line| line.trim_start_matches('>'));
        let parts: Vec<&str> = [after].into_iter().chain(further).collect();
        let arguments = without_continuations(&parts.join("\n"));
        let Some(("set" | "get", rest)) = first_word(&arguments) else {
            continue;
        };
        let Some((_, rest)) = first_word(rest).filter(|(name, _)| !name.contains('=')) else {
            return Err(syntax(after.trim(), "the command lacks a profile's name"));
        };
        let holds_a_pair = |line: &&&str| line.contains('=') && !line.starts_with('#');
        if let Some(earlier) = lines[..first].iter().find(holds_a_pair) {
            return Err(syntax(earlier, "it precedes the command; give one profile"));
        }
        let mut kept = String::new();
        let mut words = rest.split_inclusive(char::is_whitespace);
        while let Some(word) = words.next() {
            match word.trim().strip_prefix('-').map(|w| w.trim_matches('-')) {
                Some("force" | "yes-i-really-mean-it") => {}
                Some(option) if option.starts_with("format=") => {}
                Some("f" | "format") => drop(words.find(|word| !word.trim().is_empty())),
                _ => kept.push_str(word),
            }
        }
        return Ok(Some(format!("{kept}\n{}", others.join("\n"))));
    }
    Ok(None)
}

fn first_word(text: &str) -> Option<(&str, &str)> {
    let word = text.split_whitespace().next()?;
    Some((word, &text.trim_start()[word.len()..]))
}

/// Whether `before` is a prompt and the start of Ceph's command, and not part of a comment.
fn is_command(before: &str, further: &[&str], others: &[&str]) -> bool {
    let is_pair = |word: &str| word.contains('=') && !word.starts_with('-');
    if before.split_whitespace().any(is_pair) || !before.trim_end().ends_with("osd") {
        return false;
    }
    let is_comment = |line: &&str| line.starts_with('#');
    match before.split_once('#') {
        // Root's prompt, if it has further lines or is all there is.
        Some(("", _)) if further.is_empty() => others.iter().all(|l| l.is_empty() || is_comment(l)),
        Some(("", _)) => !further.iter().any(is_comment),
        Some((prompt, _)) => prompt.contains(['@', '~', ']', '/', ':', '.']),
        None => !before.starts_with(';'),
    }
}

/// `text` without what ceph.conf would take for `;` comments, and those comments. Within a profile
/// of one line, a `;` only separates.
pub(super) fn split_semicolon_comments(text: &str) -> (String, Vec<&str>) {
    let has_lines = text.trim().contains('\n');
    let (mut kept, mut comments) = (String::new(), Vec::new());
    for line in text.lines() {
        let mut starts = line.match_indices(';').map(|(at, _)| at);
        let start = starts.find(|&at| has_lines && (at == 0 || line[..at].ends_with(is_blank)));
        let (active, comment) = line.split_at(start.unwrap_or(line.len()));
        kept.extend([active, "\n"]);
        comments.extend(start.map(|_| comment));
    }
    (kept, comments)
}

pub(super) fn ambiguous_semicolon(comment: &str) -> ProfileError {
    let reason = "; starts a comment in ceph.conf, but separates pairs here; write # for a comment, \
                  or remove the ;";
    ambiguous(format!("{comment:?}"), reason)
}
