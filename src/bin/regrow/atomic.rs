//! Files that appear whole or not at all.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::TempPath;
use xxhash_rust::xxh3::xxh3_64;

/// The longest name that leaves room for a draft's prefix and suffix on common file systems.
const MAX_NAME_BYTES: usize = 200;

/// A file that is being written under a temporary name. Dropping it removes it.
pub struct Draft {
    // Before `file`, so that the name goes while the lock is still held.
    temporary: TempPath,
    file: File,
    path: PathBuf,
}

impl Draft {
    /// Always the same for one path, so that a rerun clears away what a killed run left.
    pub fn temporary_path(path: &Path) -> PathBuf {
        let name = path.file_name().unwrap_or_default();
        let mut temporary = OsString::from(".");
        if name.len() <= MAX_NAME_BYTES {
            temporary.push(name);
        } else {
            temporary.push(format!("{:016x}", xxh3_64(name.as_encoded_bytes())));
        }
        temporary.push(".regrow-partial");
        path.with_file_name(temporary)
    }

    pub fn new(path: &Path) -> Result<Self> {
        let temporary = Self::temporary_path(path);
        let create = || -> Result<Self> {
            if temporary.is_file() {
                let _stale = lock(File::open(&temporary)?, path)?;
                fs::remove_file(&temporary)?;
            }
            let file = lock(File::create_new(&temporary)?, path)?;
            let draft = Self {
                temporary: TempPath::try_from_path(&temporary)?,
                file,
                path: path.into(),
            };
            if let Some(old) = fs::metadata(path).ok().filter(fs::Metadata::is_file) {
                draft.file.set_permissions(old.permissions())?;
            }
            Ok(draft)
        };
        create().with_context(|| unwritable(path))
    }

    /// A draft of a file that the user named, which may be there already only if `replace` is set.
    pub fn output(path: &Path, replace: bool) -> Result<Self> {
        match fs::symlink_metadata(path) {
            Ok(old) if !old.is_file() => {
                bail!("{} exists and is not a regular file", path.display())
            }
            Ok(_) if !replace => bail!("{} exists; pass --force to replace it", path.display()),
            _ => Self::new(path),
        }
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.file
            .write_all_at(bytes, offset)
            .with_context(|| unwritable(&self.path))
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_all().with_context(|| unwritable(&self.path))
    }

    /// Gives the file its name, durably.
    pub fn publish(self, replace: bool) -> Result<()> {
        self.sync()?;
        let renamed = if replace {
            self.temporary.persist(&self.path)
        } else {
            self.temporary.persist_noclobber(&self.path)
        };
        renamed
            .map_err(|failure| failure.error)
            .with_context(|| unwritable(&self.path))?;
        sync_folder_of(&self.path)
    }
}

pub fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

pub fn sync_folder_of(path: &Path) -> Result<()> {
    let folder = folder_of(path);
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .with_context(|| unwritable(folder))
}

/// Keeps other writers out of a folder for as long as the result lives.
pub fn lock_folder(folder: &Path) -> Result<File> {
    lock(
        File::open(folder).with_context(|| unwritable(folder))?,
        folder,
    )
}

fn lock(file: File, path: &Path) -> Result<File> {
    // A file system that has no locks is still usable.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        bail!("another process is writing {}", path.display());
    }
    Ok(file)
}

pub fn unwritable(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
