//! The keys of a profile with their values, before any family has looked at them.

use crate::base::ProfileError;
use crate::base::memory::Vec;

/// A key and its value, spelt as they were given.
pub(super) type Pair = (String, String);

/// Each key once, in the order given. Keys are held in lower case with `_` for `-`.
#[derive(Clone, Debug, Default)]
pub(super) struct Settings(Vec<Pair>);

impl Settings {
    pub fn of<'a>(pairs: impl IntoIterator<Item = &'a Pair>) -> Result<Self, ProfileError> {
        let mut settings = Self::default();
        for (key, value) in pairs {
            settings.set(key, value)?;
        }
        Ok(settings)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        let agrees = |(key, value): &Pair| other.get(key).is_some_and(|v| same_value(v, value));
        self.0.len() == other.0.len() && self.0.iter().all(agrees)
    }

    /// Adds a pair. A key may be repeated only with the same value.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), ProfileError> {
        let key = fold(key);
        match self.get(&key) {
            None => self.0.push((key, value.to_owned())),
            Some(first) if same_value(first, value) => {}
            Some(first) => {
                return Err(ProfileError::Conflict {
                    first: first.to_owned(),
                    second: value.to_owned(),
                    key,
                });
            }
        }
        Ok(())
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(name, _)| name == key)?;
        Some(value)
    }

    pub fn take(&mut self, key: &str) -> Option<String> {
        let at = self.0.iter().position(|(name, _)| name == key)?;
        Some(self.0.remove(at).1)
    }

    pub fn number(&self, key: &'static str) -> Result<Option<u64>, ProfileError> {
        let Some(value) = self.get(key) else {
            return Ok(None);
        };
        if !is_digits(value) {
            return Err(invalid(key, value, "it must be a whole number, in digits"));
        }
        match value.parse() {
            Ok(number) => Ok(Some(number)),
            Err(_) => Err(invalid(key, value, "the number is too large")),
        }
    }

    pub fn numbers(&self, key: &'static str) -> Result<Option<Vec<u64>>, ProfileError> {
        let Some(value) = self.get(key) else {
            return Ok(None);
        };
        let words = value.split(['x', 'X']);
        if !words.clone().all(is_digits) {
            let reason = "it must be whole numbers with x between them, such as 4x4x3x3";
            return Err(invalid(key, value, reason));
        }
        match words.map(str::parse).collect() {
            Ok(numbers) => Ok(Some(numbers)),
            Err(_) => Err(invalid(key, value, "a number is too large")),
        }
    }

    /// Refuses the first key that is not among `known`.
    pub fn check_keys(
        &self,
        family: &'static str,
        known: &[&'static str],
    ) -> Result<(), ProfileError> {
        match self.0.iter().find(|(key, _)| !known.contains(&&**key)) {
            None => Ok(()),
            Some((key, _)) => Err(ProfileError::UnknownKey {
                key: key.clone(),
                family,
                choices: known.to_vec(),
            }),
        }
    }
}

/// The spelling by which names are compared: lower case, with `_` for `-`.
pub(super) fn fold(name: &str) -> String {
    name.to_ascii_lowercase().replace('-', "_")
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn as_flag(value: &str) -> Option<bool> {
    match fold(value).as_str() {
        "yes" | "true" | "on" | "1" => Some(true),
        "no" | "false" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn same_value(a: &str, b: &str) -> bool {
    if is_digits(a) && is_digits(b) {
        return a.trim_start_matches('0') == b.trim_start_matches('0');
    }
    fold(a) == fold(b) || as_flag(a).is_some_and(|flag| as_flag(b) == Some(flag))
}

pub(super) fn invalid(key: &'static str, value: &str, reason: impl Into<String>) -> ProfileError {
    let mut reason = reason.into();
    // It may look just like the valid one.
    if let Some(odd) = value.chars().find(|c| !c.is_ascii()) {
        reason += &format!(" (the value holds U+{:04X})", u32::from(odd));
    }
    ProfileError::Invalid {
        key,
        value: value.to_owned(),
        reason,
    }
}

pub(super) fn ambiguous(setting: impl Into<String>, reason: impl Into<String>) -> ProfileError {
    ProfileError::Ambiguous {
        setting: setting.into(),
        reason: reason.into(),
    }
}

pub(super) fn unsupported(setting: impl Into<String>, reason: impl Into<String>) -> ProfileError {
    ProfileError::Unsupported {
        setting: setting.into(),
        reason: reason.into(),
    }
}
