//! The folders of a store: its manifest, of which each has a copy, and where its shards are.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::atomic::{self, FolderLock};
use crate::manifest::{self, Manifest};
use crate::status::Status;

pub const MANIFEST_NAME: &str = "manifest.json";
pub const SHARD_PREFIX: &str = "shard-";
/// As many as Linux follows.
const MAX_LINKS: usize = 40;

pub fn shard_name(shard: usize) -> String {
    format!("{SHARD_PREFIX}{shard:02}")
}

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

fn read_manifest(path: &Path) -> Result<Manifest> {
    let mut bytes = Vec::new();
    let (file, _) = open_file(path)?;
    file.take(manifest::MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(Manifest::parse(&bytes)?)
}

/// Refuses to have a later release's manifest taken for a damaged one, and so written over.
pub fn check_replaceable(path: &Path) -> Result<()> {
    match read_manifest(path) {
        Err(error) if matches!(error.downcast_ref(), Some(manifest::Error::Version(2..))) => {
            Err(Status::BadManifest.error(format!(
                "cannot use {}: {error}; if no later release wrote it, remove it",
                path.display()
            )))
        }
        _ => Ok(()),
    }
}

/// Why a manifest, or the code that it names, cannot be used.
pub fn unusable(path: &Path, error: &anyhow::Error) -> anyhow::Error {
    let kind = error.downcast_ref().map(regrow::Error::kind);
    let ours = system_error(error).is_some() || kind == Some(regrow::ErrorKind::NoMemory);
    let status = if ours {
        Status::Failed
    } else {
        Status::BadManifest
    };
    status.error(format!("cannot use {}: {error}", path.display()))
}

pub struct Folders {
    pub all: Vec<PathBuf>,
    pub manifest: Manifest,
    /// One sound copy.
    pub manifest_path: PathBuf,
    /// The copies that are missing or damaged.
    pub bad_manifests: Vec<PathBuf>,
}

impl Folders {
    pub fn open(folders: &[PathBuf]) -> Result<Self> {
        check_distinct(folders)?;
        let (mut sound, mut bad) = (None, Vec::new());
        for path in folders.iter().map(|folder| folder.join(MANIFEST_NAME)) {
            match (read_manifest(&path), &sound) {
                (Ok(manifest), None) => sound = Some((path, manifest)),
                (Ok(manifest), Some((first, known))) if manifest != *known => {
                    let (first, second) = (first.display(), path.display());
                    let message = format!("{first} and {second} are of different stores");
                    return Err(Status::Usage.error(message));
                }
                (Ok(_), _) => {}
                (Err(error), _) => bad.push((path, error)),
            }
        }
        let Some((manifest_path, manifest)) = sound else {
            // A copy that is there says more than one that is not.
            let telling = bad
                .iter()
                .max_by_key(|(path, error)| (system_error(error).is_some(), path.exists()));
            return Err(match telling {
                Some((path, error)) => unusable(path, error),
                None => Status::Usage.error("no folder is named"),
            });
        };
        Ok(Self {
            all: folders.into(),
            manifest,
            manifest_path,
            bad_manifests: bad.into_iter().map(|(path, _)| path).collect(),
        })
    }

    pub fn manifests(&self) -> impl Iterator<Item = PathBuf> {
        self.all.iter().map(|folder| folder.join(MANIFEST_NAME))
    }

    /// Where each shard is, by preference with this length. One that is nowhere belongs in the
    /// folder that holds the fewest.
    pub fn shard_paths(&self, shards: usize, file_bytes: u64) -> Vec<PathBuf> {
        let path = |folder: usize, shard: usize| self.all[folder].join(shard_name(shard));
        let found = |shard: usize| {
            let length = |folder: &usize| path(*folder, shard).metadata().map(|it| it.len());
            let holds = |folder: &usize| path(*folder, shard).symlink_metadata().is_ok();
            let holders = (0..self.all.len()).filter(holds);
            holders.min_by_key(|folder| length(folder).ok() != Some(file_bytes))
        };
        let homes: Vec<Option<usize>> = (0..shards).map(found).collect();
        let mut counts = vec![0; self.all.len()];
        homes.iter().flatten().for_each(|&home| counts[home] += 1);
        let place = |(shard, home): (usize, Option<usize>)| {
            let home = home.unwrap_or_else(|| {
                let emptiest = (0..counts.len()).min_by_key(|&folder| counts[folder]);
                let home = emptiest.unwrap_or(0);
                counts[home] += 1;
                home
            });
            path(home, shard)
        };
        homes.into_iter().enumerate().map(place).collect()
    }
}
