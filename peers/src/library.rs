//! Finds and loads the C peers.

use anyhow::{Context, Result};
use std::path::PathBuf;

/// Where to look for a shared library.
pub struct Source {
    /// The environment variable that overrides `default`.
    pub variable: &'static str,
    /// A full path: by name alone, the loader would return whichever release is loaded already.
    pub default: PathBuf,
    /// The command that puts the library at `default`.
    pub install: &'static str,
}

pub fn debian_path(file: &str) -> PathBuf {
    format!("/usr/lib/{}-linux-gnu/{file}", std::env::consts::ARCH).into()
}

/// A library that is never unloaded, so that pointers to its functions stay valid.
pub struct Library(&'static libloading::Library);

impl Library {
    pub fn load(source: Source) -> Result<Self> {
        let path = std::env::var_os(source.variable).map_or(source.default, PathBuf::from);
        // SAFETY: the peers' initialisers ask nothing of the program that loads them.
        let library = unsafe { libloading::Library::new(&path) }.with_context(|| {
            format!(
                "cannot load {}: run `{}`, or set {} to the library's path",
                path.display(),
                source.install,
                source.variable
            )
        })?;
        Ok(Self(Box::leak(Box::new(library))))
    }

    /// # Safety
    ///
    /// `F` must be a pointer to a function with the signature of `name`.
    pub unsafe fn function<F: Copy>(&self, name: &str) -> Result<F> {
        // SAFETY: the caller vouches for the type.
        let symbol = unsafe { self.0.get::<F>(name.as_bytes()) };
        Ok(*symbol.with_context(|| format!("the library has no function {name}"))?)
    }
}
