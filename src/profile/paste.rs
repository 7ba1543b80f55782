//! Removes what comes along when a profile is copied from a page, a terminal or a file.

use super::lexer::{self, Item, is_blank, syntax};
use super::settings::{Pair, ambiguous, fold};
use crate::base::memory::{StdVec, Vec, guarded};
use crate::base::{ProfileError, Result};

/// The keys and values of a pasted listing as they are spelt, for `regrow ceph-profile`, which gives
/// them Ceph's meaning and not ours.
pub fn listed_pairs(text: &str) -> Result<StdVec<Pair>> {
    guarded(|| {
        let text = plain(text)?;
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

/// `text` as it looks: without invisible marks, and with plain hyphens and line ends.
pub(super) fn plain(text: &str) -> Result<String, ProfileError> {
    let visible = |c| match c {
        // The byte-order mark and the zero-width space.
        '\u{feff}' | '\u{200b}' => Some(' '),
        // The soft hyphen, joiners, marks of direction and variation selectors. U+202E stays, to be
        // refused: it shows 12 as 21.
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{180e}' => None,
        '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202d}' => None,
        '\u{2060}'..='\u{2069}' | '\u{fe00}'..='\u{fe0f}' => None,
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        '\r' | '\u{85}' | '\u{2028}' | '\u{2029}' => Some('\n'),
        c => Some(c),
    };
    let text = String::from_iter(text.replace("\r\n", "\n").chars().filter_map(visible));
    text.lines().map(str::trim).try_for_each(refuse_markup)?;
    Ok(text)
}

/// Such lines could otherwise pass for keys that Ceph ignores, or be refused for another cause.
fn refuse_markup(line: &str) -> Result<(), ProfileError> {
    let option = "osd_pool_default_erasure_code_profile";
    let markup = [
        ("```", "remove Markdown's fences"),
        ("//", "a comment starts with #"),
        (">", "remove the shell's prompts"),
        (option, "give only the option's value"),
    ];
    let folded = fold(line).replace(' ', "_");
    let found = markup.iter().find(|(start, _)| folded.starts_with(start));
    found.map_or(Ok(()), |(_, remedy)| Err(syntax(line, remedy)))
}

/// `text` without the backslashes that continue a shell's lines.
pub(super) fn without_continuations(text: &str) -> String {
    let lines = text.lines().map(|l| l.trim_end().trim_end_matches('\\'));
    lines.collect::<Vec<_>>().join("\n")
}

/// If a line of `text` is `ceph osd erasure-code-profile set` or `get`: the text without the command,
/// the profile's name and the options.
pub(super) fn without_command(text: &str) -> Result<Option<String>, ProfileError> {
    let lines: Vec<&str> = text.lines().map(str::trim).collect();
    for (first, line) in lines.iter().enumerate() {
        let Some((before, _)) = line.split_once("erasure-code-profile") else {
            continue;
        };
        let continued = lines[first..].iter().take_while(|l| l.ends_with('\\'));
        let end = (first + continued.count() + 1).min(lines.len());
        let is_pair = |word: &str| word.contains('=') && !word.starts_with('-');
        let is_comment = line.starts_with(';')
            || before.split_whitespace().any(is_pair)
            || lines[first..end].iter().all(|l| l.starts_with('#'));
        let command = without_continuations(&lines[first..end].join("\n"));
        let (_, arguments) = first_word(&command[before.len()..]);
        let (verb, arguments) = first_word(arguments);
        if is_comment || !before.trim_end().ends_with("osd") || !matches!(verb, "set" | "get") {
            continue;
        }
        if before.contains('#') {
            return Err(syntax(
                line,
                "# starts a comment; remove the shell's prompt",
            ));
        }
        let (name, arguments) = first_word(arguments);
        if name.is_empty() || name.contains('=') {
            return Err(syntax(line, "the command lacks a profile's name"));
        }
        let holds_a_pair = |line: &&&str| line.contains('=') && !line.starts_with('#');
        if let Some(earlier) = lines[..first].iter().find(holds_a_pair) {
            return Err(syntax(earlier, "it precedes the command; give one profile"));
        }
        let mut kept = String::new();
        let mut words = arguments.split_inclusive(char::is_whitespace);
        while let Some(word) = words.next() {
            match word.trim().strip_prefix('-').map(|w| w.trim_matches('-')) {
                Some("force" | "yes-i-really-mean-it") => {}
                Some(option) if option.starts_with("format=") => {}
                Some("f" | "format") => drop(words.find(|word| !word.trim().is_empty())),
                _ => kept.push_str(word),
            }
        }
        let others = lines[..first].iter().chain(&lines[end..]);
        kept.extend(others.flat_map(|line| ["\n", line]));
        return Ok(Some(kept));
    }
    Ok(None)
}

/// The first word of `text`, which is empty if there is none, and what follows it.
fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_once(char::is_whitespace).unwrap_or((text, ""))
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
