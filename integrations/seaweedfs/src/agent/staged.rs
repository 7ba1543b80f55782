//! Files that are being made, and how they take their place without the loss of what was there.

use std::fs::{File, Permissions};
use std::io::Seek;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use tempfile::NamedTempFile;

use super::blocking;
use super::store::Source;

/// A file under a name that the server ignores. It is removed when this is dropped.
pub struct Staged {
    name: NamedTempFile,
    file: Arc<File>,
    prefix: String,
}

impl Staged {
    pub fn new(folder: &Path, prefix: &str) -> Result<Self> {
        let name = tempfile::Builder::new().prefix(prefix).tempfile_in(folder);
        let name = name.with_context(|| format!("cannot write in {}", folder.display()))?;
        let (file, prefix) = (Arc::new(name.as_file().try_clone()?), prefix.to_owned());
        Ok(Self { name, file, prefix })
    }

    pub fn source(&self) -> Source {
        Source::File(self.file.clone())
    }

    pub async fn write(&self, offset: u64, content: Bytes) -> Result<()> {
        let file = self.file.clone();
        let written = blocking(move || Ok(file.write_all_at(&content, offset)?)).await;
        written.with_context(|| format!("cannot write {}", self.name.path().display()))
    }

    /// Puts a copy at `path`, and sets aside what is there.
    pub fn copy_to(&self, path: &Path) -> Result<()> {
        let copy = Self::new(folder_of(path), &self.prefix)?;
        (&*self.file).rewind()?;
        std::io::copy(&mut &*self.file, &mut &*copy.file)?;
        copy.move_to(path)
    }

    /// The same with the file itself, if it is in that folder.
    pub fn move_to(&self, path: &Path) -> Result<()> {
        let folder = folder_of(path);
        if !is_same(folder, folder_of(self.name.path())) {
            return self.copy_to(path);
        }
        // The server opens an index for writing, and an agent that runs as root must leave it able to.
        if rustix::process::geteuid().is_root() {
            let owner = folder.metadata()?;
            std::os::unix::fs::fchown(&self.file, Some(owner.uid()), Some(owner.gid()))?;
        }
        self.file.set_permissions(Permissions::from_mode(0o644))?;
        self.file.sync_all()?;
        // A link keeps the old file, so that the name is never missing.
        if path.metadata().is_ok_and(|it| it.len() > 0) {
            std::fs::hard_link(path, name_to_keep(path))?;
        }
        std::fs::rename(self.name.path(), path)?;
        Ok(File::open(folder)?.sync_all()?)
    }

    /// Writes these ascending ranges into the file at `path`, which the server may be reading. What
    /// they held is kept first, at the same offsets of a file with holes.
    pub fn patch(&self, path: &Path, ranges: &[Range<u64>]) -> Result<()> {
        let shard = File::options().read(true).write(true).open(path)?;
        let (kept, old_bytes) = (
            Self::new(folder_of(path), &self.prefix)?,
            shard.metadata()?.len(),
        );
        let read = |file: &File, range: Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            file.read_exact_at(&mut bytes, range.start).map(|()| bytes)
        };
        // The last window of a short shard is right as far as it goes, and has nothing to keep.
        for range in ranges.iter().filter(|it| it.start < old_bytes) {
            let held = range.start..range.end.min(old_bytes);
            let new = read(&self.file, held.clone())?;
            if let Some(old) = read(&shard, held).ok().filter(|old| *old != new) {
                kept.file.write_all_at(&old, range.start)?;
            }
        }
        if kept.file.metadata()?.len() > 0 {
            kept.move_to(&name_to_keep(path))?;
        }
        for range in ranges {
            shard.write_all_at(&read(&self.file, range.clone())?, range.start)?;
        }
        Ok(shard.sync_all()?)
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

pub fn is_same(one: &Path, other: &Path) -> bool {
    let identity = |it: &Path| it.metadata().ok().map(|it| (it.dev(), it.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}

/// `NAME.replaced`, or else the first free one of `NAME.2.replaced` and so on. Servers ignore these.
pub fn name_to_keep(path: &Path) -> PathBuf {
    let (mut name, mut number) = (path.with_added_extension("replaced"), 1);
    while name.exists() {
        number += 1;
        name = path.with_added_extension(format!("{number}.replaced"));
    }
    name
}
