//! Files that appear whole or not at all.

use std::ffi::OsString;
use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, lchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::TempPath;
use xxhash_rust::xxh3::xxh3_64;

use crate::access::Access;

/// The longest name that leaves room for a draft's prefix and suffix on common file systems.
const MAX_NAME_BYTES: usize = 200;
const PARTIAL: &str = ".regrow-partial";
/// An earlier release gave this ending to a misnamed shard while it repaired.
const ASIDE: &str = ".regrow-aside";
/// The folder, beside a replaced file, in which its old bytes are kept.
pub const KEPT_FOLDER: &str = "regrow-kept";
const RANDOM_LETTERS: usize = 8;
const LOCK_NAME: &str = ".regrow-lock";
/// Bounded, for a file system whose inode numbers are not stable.
const LOCK_TRIES: usize = 100;

/// A file that is being written under a temporary name. Dropping it removes it.
///
/// The name is random, so a run can publish only what it wrote itself, whether or not locks work.
pub struct Draft {
    // Before `file`, so that the name goes while the lock is still held.
    temporary: Option<TempPath>,
    file: File,
    path: PathBuf,
    earlier: Vec<PathBuf>,
}

/// The name `.NAME` + `suffix`, for a file that belongs beside `path`.
pub fn hidden_name(path: &Path, suffix: &str) -> OsString {
    let name = path.file_name().unwrap_or_default();
    let mut hidden = OsString::from(".");
    if name.len() <= MAX_NAME_BYTES {
        hidden.push(name);
    } else {
        hidden.push(format!("{:016x}", xxh3_64(name.as_encoded_bytes())));
    }
    hidden.push(suffix);
    hidden
}

/// Whether a file has a name that it gets only while a run lasts.
pub fn is_leftover(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') && (name.contains(PARTIAL) || name.ends_with(ASIDE))
}

/// The paths, in order, in a folder whose names start with `prefix`; none if it cannot be listed.
pub fn starting_with(folder: &Path, prefix: &[u8]) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let mut paths: Vec<PathBuf> = entries
        .map_while(Result::ok)
        .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(prefix))
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}

impl Draft {
    /// The drafts of `path` that are on disk, from killed runs or live ones.
    pub fn all_of(path: &Path) -> Vec<PathBuf> {
        let prefix = hidden_name(path, PARTIAL);
        let lengths = [prefix.len(), prefix.len() + 1 + RANDOM_LETTERS];
        let mut drafts = starting_with(folder_of(path), prefix.as_encoded_bytes());
        drafts.retain(|draft| {
            let name = draft.file_name().unwrap_or_default();
            lengths.contains(&name.len()) && draft.is_file()
        });
        drafts
    }

    /// As [`beside`](Self::beside), but it removes the drafts that killed runs left.
    pub fn new(path: &Path, access: Option<&Access>) -> Result<Self> {
        let mut draft = Self::beside(path, access)?;
        for old in draft.earlier.drain(..) {
            // If it stays, it is in no one's way.
            let _ = fs::remove_file(old);
        }
        Ok(draft)
    }

    /// A draft beside any that killed runs left. Without `access`, it gets what any new file would.
    pub fn beside(path: &Path, access: Option<&Access>) -> Result<Self> {
        let create = || -> Result<Self> {
            let earlier = Self::all_of(path);
            for old in &earlier {
                // Some file systems lock only what is open for writing.
                let opened = File::options().write(true).open(old);
                if let Ok(file) = opened.or_else(|_| File::open(old)) {
                    lock(&file, path)?;
                }
            }
            let mode = if access.is_some() { 0o600 } else { 0o666 };
            let (file, temporary) = tempfile::Builder::new()
                .prefix(&hidden_name(path, &format!("{PARTIAL}-")))
                .rand_bytes(RANDOM_LETTERS)
                .permissions(Permissions::from_mode(mode))
                .tempfile_in(folder_of(path))?
                .into_parts();
            lock(&file, path)?;
            access.map_or(Ok(()), |access| access.give(&file))?;
            Ok(Self {
                temporary: Some(temporary),
                file,
                path: path.into(),
                earlier,
            })
        };
        create().with_context(|| unwritable(path))
    }

    /// A draft of a file that the user named, which may be there already only if `replace` is set.
    /// It then keeps its own access.
    pub fn output(path: &Path, replace: bool, access: Option<&Access>) -> Result<Self> {
        Self::new(path, Self::check_output(path, replace)?.as_ref().or(access))
    }

    /// The checks of [`output`](Self::output). Returns the access of the file that is there.
    pub fn check_output(path: &Path, replace: bool) -> Result<Option<Access>> {
        match fs::symlink_metadata(path) {
            Ok(old) if !old.is_file() => {
                bail!("{} exists and is not a regular file", path.display())
            }
            Ok(_) if !replace => bail!("{} exists; pass --force to replace it", path.display()),
            Ok(_) => Ok(Some(Access::of(path)?)),
            Err(_) => Ok(None),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// The drafts of the same file that killed runs left.
    pub fn earlier(&self) -> &[PathBuf] {
        &self.earlier
    }

    /// From now on, dropping the draft leaves it on disk.
    pub fn outlive_failure(&mut self) {
        if let Some(temporary) = &mut self.temporary {
            temporary.disable_cleanup(true);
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
    pub fn publish(mut self, replace: bool) -> Result<()> {
        self.sync()?;
        self.rename(replace)?;
        sync_folder_of(&self.path).inspect_err(|_| {
            if !replace {
                // It would stand in the way of a rerun.
                let _ = fs::remove_file(&self.path);
            }
        })
    }

    /// Gives the file its name. After a failure it is still a draft.
    pub fn rename(&mut self, replace: bool) -> Result<()> {
        let mut temporary = self.temporary.take().context("a file was named twice")?;
        if !replace {
            let Err(failure) = temporary.persist_noclobber(&self.path) else {
                return Ok(());
            };
            temporary = failure.path;
            // A file system without hard links may have no way to look and rename in one step.
            if !is_unsupported(&failure.error) || self.path.symlink_metadata().is_ok() {
                self.temporary = Some(temporary);
                return Err(failure.error).with_context(|| unwritable(&self.path));
            }
        }
        let renamed = fs::rename(&temporary, &self.path);
        if renamed.is_ok() {
            temporary.disable_cleanup(true);
        }
        self.temporary = renamed.is_err().then_some(temporary);
        renamed.with_context(|| unwritable(&self.path))
    }

    /// Leaves the file on disk as a draft, taking its name back if it has one. Returns where it is.
    pub fn abandon(self) -> io::Result<PathBuf> {
        if let Some(temporary) = self.temporary {
            return Ok(temporary.keep()?);
        }
        let draft = self.path.with_file_name(hidden_name(&self.path, PARTIAL));
        fs::rename(&self.path, &draft).map(|()| draft)
    }
}

/// Moves a file into [`KEPT_FOLDER`] beside it, durably, under a name that nothing there has.
/// Returns where it is.
pub fn keep(path: &Path) -> Result<PathBuf> {
    let mut folder = folder_of(path).to_owned();
    // The commands look no deeper for what is kept.
    if !folder
        .canonicalize()
        .is_ok_and(|it| it.ends_with(KEPT_FOLDER))
    {
        folder.push(KEPT_FOLDER);
    }
    let numbered = |number: u64| {
        let mut name = path.file_name().unwrap_or_default().to_owned();
        name.push(format!(".{number}"));
        folder.join(name)
    };
    let is_free = |name: &PathBuf| name.symlink_metadata().is_err();
    let kept = (1..).map(numbered).find(is_free).unwrap_or_default();
    if let (Ok(()), Ok(outer)) = (fs::create_dir(&folder), folder_of(path).metadata()) {
        // After root's run, the outer folder's owner must still be able to keep and remove files.
        let _ = lchown(&folder, Some(outer.uid()), Some(outer.gid()));
    }
    fs::create_dir_all(&folder)
        .with_context(|| format!("cannot make the folder {}", folder.display()))?;
    fs::rename(path, &kept)
        .with_context(|| format!("cannot keep {} as {}", path.display(), kept.display()))?;
    sync_folder_of(&kept)?;
    sync_folder_of(path)?;
    Ok(kept)
}

pub fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// Whether an error says that the file system does not offer a call, and not that the call failed.
pub fn is_unsupported(error: &io::Error) -> bool {
    let codes = [libc::EINVAL, libc::ENOTSUP, libc::EBADF];
    matches!(
        error.kind(),
        ErrorKind::Unsupported | ErrorKind::PermissionDenied
    ) || error
        .raw_os_error()
        .is_some_and(|code| codes.contains(&code))
}

pub fn sync_folder_of(path: &Path) -> Result<()> {
    let folder = folder_of(path);
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if is_unsupported(&error) => Ok(()),
        result => result.with_context(|| unwritable(folder)),
    }
}

/// Keeps other writers out of a folder for as long as it lives.
pub struct FolderLock {
    // Before the file, so that the name goes while the lock is still held.
    _name: Option<TempPath>,
    _file: File,
}

/// `None` on a file system that has no locks, which is still usable.
pub fn lock_folder(folder: &Path) -> Result<Option<FolderLock>> {
    let held = |_name, _file| Ok(Some(FolderLock { _name, _file }));
    if let Ok(file) = File::open(folder)
        && lock(&file, folder)?
    {
        return held(None, file);
    }
    // A folder cannot be opened for writing, which some file systems ask for.
    let path = folder.join(LOCK_NAME);
    for _ in 0..LOCK_TRIES {
        let created = File::create_new(&path);
        let Ok(file) = created.or_else(|_| File::options().write(true).open(&path)) else {
            return Ok(None);
        };
        let locked = lock(&file, folder)?;
        // The last holder may have removed the file since it was opened.
        let ours = file.metadata()?.ino();
        if !locked || path.metadata().is_ok_and(|named| named.ino() == ours) {
            return held(Some(TempPath::try_from_path(path)?), file);
        }
    }
    Ok(None)
}

/// Says whether the file system could lock the file.
fn lock(file: &File, path: &Path) -> Result<bool> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("another process is writing {}", path.display()),
        result => Ok(result.is_ok()),
    }
}

pub fn unwritable(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
