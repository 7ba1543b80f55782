//! Profiles: the text that names a code, such as `long k=10 m=4 sub_chunks=16`.
//!
//! [`Profile::parse`] reads the text, in our own form or in Ceph's or Hadoop's, and finds the
//! family. The family then asks for each of its keys. The answers, defaults included, make up the
//! canonical text, so that text cannot disagree with the code that was built.

mod ceph;
mod error;
mod hadoop;
mod lexer;
mod settings;
#[cfg(test)]
mod tests;

pub use error::ProfileError;
use lexer::Item;
use settings::{Settings, as_flag, fold, invalid};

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
    pub is_hasty: bool,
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
        let mut given = read_settings(text, families)?;
        if let Some(plugin) = given.take("plugin") {
            ceph::translate(&plugin, &mut given)?;
        }
        let choices = families.iter().map(|family| family.name).collect();
        let Some(name) = given.take("code") else {
            return Err(ProfileError::NoFamily { choices });
        };
        let Some(grammar) = find_family(&name, families) else {
            return Err(ProfileError::UnknownFamily { name, choices });
        };
        given.check_keys(grammar.name, &grammar.all_keys().collect::<Vec<_>>())?;
        Ok(Profile {
            is_hasty: false,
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

fn find_family(name: &str, families: &[Grammar]) -> Option<Grammar> {
    let name = fold(name);
    families.iter().copied().find(|f| fold(f.name) == name)
}

/// Collects the pairs of `text`. A bare word is a Hadoop policy, or else the value of `code`.
fn read_settings(text: &str, families: &[Grammar]) -> Result<Settings, ProfileError> {
    let mut settings = Settings::default();
    for (position, item) in lexer::split(text)?.into_iter().enumerate() {
        match item {
            Item::Pair(key, value) => settings.set(key, value)?,
            Item::Word(word) if hadoop::translate(word, &mut settings)? => {}
            Item::Word(word) if word.ends_with(':') => {
                return Err(lexer::syntax(word, "write key=value, not key: value"));
            }
            Item::Word(word) if word.starts_with(['[', '-', '\\']) || word == "ceph" => {
                return Err(lexer::syntax(
                    word,
                    "give the key=value pairs alone, without the command or heading around them",
                ));
            }
            // An unknown word at the start is best reported as a misspelt family.
            Item::Word(word) if position == 0 || find_family(word, families).is_some() => {
                settings.set("code", word)?;
            }
            Item::Word(word) => {
                return Err(lexer::syntax(
                    word,
                    "it is neither a family nor a key=value pair",
                ));
            }
        }
    }
    Ok(settings)
}
