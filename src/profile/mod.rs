//! Profiles: the text that names a code, such as `long k=10 m=4 sub_chunks=16`.
//!
//! [`Profile::parse`] reads the text, in our own form or in Ceph's or Hadoop's, and finds the
//! family. The family then asks for each of its keys. The answers, defaults included, make up the
//! canonical text, so that text cannot disagree with the code that was built.

mod ceph;
mod hadoop;
mod lexer;
mod paste;
mod settings;
mod stock;
#[cfg(test)]
mod tests;

use crate::base::ProfileError;
use crate::base::memory::Vec;
use lexer::Item;
pub use paste::listed_pairs;
use settings::{Pair, Settings, as_flag, fold, invalid};
pub use stock::Stock;

/// The longest text that is read as a profile.
const MAX_PROFILE_BYTES: usize = 4096;

/// What the parser needs to know of a family.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Grammar {
    pub name: &'static str,
    /// The keys besides k and m, in canonical order: lower case, with `_` between words.
    pub keys: &'static [&'static str],
}

impl Grammar {
    fn all_keys(self) -> impl Iterator<Item = &'static str> {
        ["k", "m"].into_iter().chain(self.keys.iter().copied())
    }
}

/// A profile whose family and keys are known. Values are checked as the family asks for them.
#[derive(Debug)]
pub(crate) struct Profile {
    /// Whether to give up on a code whose coefficients take more than a moment to find.
    pub is_quick_search: bool,
    grammar: Grammar,
    given: Settings,
    /// What the getters returned, spelt canonically.
    answers: Vec<(&'static str, String)>,
}

impl Profile {
    /// Reads `text` as a profile of one of `families`.
    pub fn parse(text: &str, families: &[Grammar]) -> Result<Profile, ProfileError> {
        if text.len() > MAX_PROFILE_BYTES {
            return Err(ProfileError::TooLong {
                bytes: text.len(),
                limit: MAX_PROFILE_BYTES,
            });
        }
        let text = paste::plain(text);
        let mut given = read_settings(&text, families)?;
        let choices = families.iter().map(|family| family.name).collect();
        let Some(name) = given.take("code") else {
            return Err(ProfileError::NoFamily { choices });
        };
        let Some(grammar) = find_family(&name, families) else {
            return Err(ProfileError::UnknownFamily { name, choices });
        };
        given.check_keys(grammar.name, &grammar.all_keys().collect::<Vec<_>>())?;
        Ok(Profile {
            is_quick_search: false,
            grammar,
            given,
            answers: Vec::new(),
        })
    }

    pub fn family(&self) -> &'static str {
        self.grammar.name
    }

    /// The number given for `key`, or else `default`. Without a default the key is required.
    pub fn number(&mut self, key: &'static str, default: Option<u64>) -> Result<u64, ProfileError> {
        let family = self.family();
        let number = self.optional_number(key)?.or(default);
        let number = number.ok_or(ProfileError::Missing { key, family })?;
        self.answer(key, number);
        Ok(number)
    }

    /// The number given for `key`. If there is none, the canonical text leaves the key out.
    pub fn optional_number(&mut self, key: &'static str) -> Result<Option<u64>, ProfileError> {
        let number = self.given.number(key)?;
        if let Some(number) = number {
            self.answer(key, number);
        }
        Ok(number)
    }

    /// The numbers given for `key`, as in `4x4x3`. If there are none, the canonical text leaves the
    /// key out.
    pub fn optional_numbers(
        &mut self,
        key: &'static str,
    ) -> Result<Option<Vec<u64>>, ProfileError> {
        let numbers = self.given.numbers(key)?;
        if let Some(numbers) = &numbers {
            self.answer(key, spell_numbers(numbers));
        }
        Ok(numbers)
    }

    /// The text given for `key`, in lower case. If there is none, the canonical text leaves the key
    /// out.
    pub fn optional_text(&mut self, key: &'static str) -> Option<String> {
        let text = self.given.get(key)?.to_ascii_lowercase();
        self.answer(key, &text);
        Some(text)
    }

    /// The option that `key` names. The first option is the default.
    pub fn choice<T: Copy>(
        &mut self,
        key: &'static str,
        options: &[(&'static str, T)],
    ) -> Result<T, ProfileError> {
        let value = self.given.get(key).unwrap_or(options[0].0);
        let Some(&(name, option)) = options.iter().find(|(name, _)| fold(name) == fold(value))
        else {
            let names: Vec<_> = options.iter().map(|&(name, _)| name).collect();
            let reason = format!("the choices are {}", names.join(", "));
            return Err(invalid(key, value, reason));
        };
        self.answer(key, name);
        Ok(option)
    }

    /// Whether `key` is switched on. The default is no.
    pub fn flag(&mut self, key: &'static str) -> Result<bool, ProfileError> {
        let value = self.given.get(key).unwrap_or("no");
        let flag = as_flag(value).ok_or_else(|| invalid(key, value, "the choices are yes, no"))?;
        self.answer(key, if flag { "yes" } else { "no" });
        Ok(flag)
    }

    /// The family, then k, m and the family's keys with the values that the getters returned.
    pub fn canonical(&self) -> String {
        let mut text = self.family().to_owned();
        for key in self.grammar.all_keys() {
            if let Some((_, value)) = self.answers.iter().rfind(|(name, _)| *name == key) {
                text.extend([" ", key, "=", value]);
            }
        }
        text
    }

    fn answer(&mut self, key: &'static str, value: impl ToString) {
        debug_assert!(
            self.grammar.all_keys().any(|known| known == key),
            "{key} is not in the grammar of {}",
            self.family()
        );
        self.answers.push((key, value.to_string()));
    }
}

/// A list of numbers as a profile has it.
pub(crate) fn spell_numbers(numbers: &[impl ToString]) -> String {
    let words: Vec<String> = numbers.iter().map(ToString::to_string).collect();
    words.join("x")
}

fn find_family(name: &str, families: &[Grammar]) -> Option<Grammar> {
    let name = fold(name);
    families.iter().copied().find(|f| fold(f.name) == name)
}

/// The settings that `text` means, whether or not `;` starts a comment in it.
fn read_settings(text: &str, families: &[Grammar]) -> Result<Settings, ProfileError> {
    let separated = translate(text, families);
    let (uncommented, comments) = paste::split_semicolon_comments(text);
    let Some(first) = comments.first() else {
        return separated;
    };
    let commented = translate(&uncommented, families);
    let pair = comments.iter().find(|comment| comment.contains('='));
    let lacks_a_key = |given: &Settings| ["code", "k", "m"].iter().any(|k| given.get(k).is_none());
    match (&separated, &commented) {
        (Err(_), _) if pair.is_none() => commented,
        (Err(_), Err(_)) | (_, Err(ProfileError::Syntax { .. })) => separated,
        (_, Ok(without)) if lacks_a_key(without) => separated,
        (Ok(with), Ok(without)) if with.is_same_as(without) => separated,
        _ => Err(paste::ambiguous_semicolon(pair.unwrap_or(first))),
    }
}

/// Our settings for a profile in any of the forms that are read.
fn translate(text: &str, families: &[Grammar]) -> Result<Settings, ProfileError> {
    let arguments = paste::without_command(text)?;
    let policy = hadoop::names(text)?;
    let text = arguments.as_deref().or(policy.as_deref()).unwrap_or(text);
    let pairs = read_pairs(&paste::without_continuations(text), families)?;
    let find = |key: &str| pairs.iter().find(|pair| fold(&pair.0) == key);
    if let Some((_, plugin)) = find("plugin") {
        return ceph::translate(plugin, &pairs, families);
    }
    match ceph::missing_plugin(&pairs, arguments.is_some()) {
        Some(error) if find("code").is_none() || arguments.is_some() => Err(error),
        _ => Settings::of(&pairs),
    }
}

/// Collects the pairs of `text`. A bare word is a Hadoop policy, or else the value of `code`.
fn read_pairs(text: &str, families: &[Grammar]) -> Result<Vec<Pair>, ProfileError> {
    let mut pairs = Vec::new();
    let items = lexer::split(text)?;
    let is_plugin = |item: &Item| matches!(item, Item::Pair(key, _) if fold(key) == "plugin");
    let starts_with_family = !items.iter().any(is_plugin);
    for (position, item) in items.into_iter().enumerate() {
        match item {
            Item::Pair(key, value) => pairs.push((key.to_owned(), value.to_owned())),
            Item::Word(word) if hadoop::translate(word, &mut pairs)? => {}
            Item::Word(word) if word.starts_with(['[', '-', '$']) || word == "ceph" => {
                let reason = "give one profile, without other commands, options or headings";
                return Err(lexer::syntax(word, reason));
            }
            // An unknown word at the start is best reported as a misspelt family.
            Item::Word(word)
                if (position == 0 && starts_with_family)
                    || find_family(word, families).is_some() =>
            {
                pairs.push(("code".to_owned(), word.to_owned()));
            }
            Item::Word(word) => {
                let reason = "it is neither a family nor a key=value pair";
                return Err(lexer::syntax(word, reason));
            }
        }
    }
    Ok(pairs)
}
