//! Names, links and locks of folders and files, and what the system's errors say of them.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::atomic::{self, FolderLock};
use crate::status::Status;

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// `path`, and then where each symbolic link leads, whether or not the last one leads to a file.
pub fn links_from(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let next = |link: &PathBuf| Some(atomic::folder_of(link).join(link.read_link().ok()?));
    std::iter::successors(Some(path.into()), next).take(MAX_LINKS + 1)
}

/// The one name of the file that `path` leads to, or would lead to if that existed.
pub fn resolve(path: &Path) -> Option<PathBuf> {
    let end = links_from(path).last()?;
    let folder = atomic::folder_of(&end).canonicalize().ok()?;
    Some(folder.join(end.file_name()?))
}

/// Refuses two names for one file or folder.
pub fn check_distinct(paths: &[PathBuf]) -> Result<()> {
    let one_name = |path: &PathBuf| {
        let found = path.canonicalize().ok().or_else(|| resolve(path));
        found.unwrap_or_else(|| path.clone())
    };
    let names: Vec<PathBuf> = paths.iter().map(one_name).collect();
    for (second, name) in names.iter().enumerate() {
        if let Some(first) = names[..second].iter().position(|other| other == name) {
            let (first, second) = (paths[first].display(), paths[second].display());
            return Err(Status::Usage.error(format!("{first} and {second} are the same")));
        }
    }
    Ok(())
}

/// Keeps other writers out of those of the folders that exist.
pub fn lock(folders: &[PathBuf]) -> Result<Vec<Option<FolderLock>>> {
    check_distinct(folders)?;
    let existing = folders.iter().filter(|folder| folder.is_dir());
    existing.map(|folder| atomic::lock_folder(folder)).collect()
}

/// A file, and its length.
pub fn open_file(path: &Path) -> Result<(File, u64)> {
    // Opening a pipe would wait for ever.
    let metadata = fs::metadata(path)?;
    ensure!(metadata.is_file(), "it is not a regular file");
    Ok((File::open(path)?, metadata.len()))
}

/// The system's error, unless that only says that there is no such file.
pub fn system_error(error: &anyhow::Error) -> Option<&io::Error> {
    let absent = [libc::ENOENT, libc::ENOTDIR, libc::ELOOP];
    let error = error.downcast_ref::<io::Error>()?;
    (!absent.contains(&error.raw_os_error()?)).then_some(error)
}

/// Whether an error is how a disk or a file system reports bytes that it has lost.
pub fn is_damage(error: &io::Error) -> bool {
    let codes = [
        libc::EIO,
        libc::EBADMSG,
        libc::ENXIO,
        libc::ENODEV,
        #[cfg(target_os = "linux")]
        libc::EUCLEAN,
        #[cfg(target_os = "linux")]
        libc::ENODATA,
    ];
    error
        .raw_os_error()
        .is_some_and(|code| codes.contains(&code))
}
