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

impl Source {
    pub fn path(&self) -> PathBuf {
        std::env::var_os(self.variable).map_or(self.default.clone(), PathBuf::from)
    }
}

/// A file in the checkout's `target/tools`.
pub fn tool_path(file: &str) -> PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR"))
        .with_file_name("target/tools")
        .join(file)
}

pub fn debian_path(file: &str) -> PathBuf {
    format!("/usr/lib/{}-linux-gnu/{file}", std::env::consts::ARCH).into()
}

/// A library that is never unloaded, so that pointers to its functions stay valid.
pub struct Library(&'static libloading::Library);

impl Library {
    pub fn load(source: Source) -> Result<Self> {
        let path = source.path();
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
