//! What a set of folders holds, and which store its manifests say that it is.
//!
//! Names only say where to look. Whose a file is, and so what may be done to it, is for
//! [`custody`](crate::custody) to decide.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use crate::atomic::{self, KEPT_FOLDER};
use crate::folders::{check_distinct, open_file, resolve, system_error};
use crate::manifest::{self, Manifest};
use crate::status::Status;

pub const MANIFEST_NAME: &str = "manifest.json";
const FIND_A_COPY: &str = "Name every folder of the store, since each has a copy. Encoding the same file \
                           with the same profile elsewhere also makes one";
const SHARD_PREFIX: &str = "shard-";

pub fn shard_name(shard: usize) -> String {
    format!("{SHARD_PREFIX}{shard:02}")
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It has this shard's name.
    Shard(usize),
    /// Its name only starts as a shard's does.
    Stray,
    /// An interrupted run left it, under a hidden name.
    Leftover,
    /// An earlier run moved it to the folder of kept files.
    Kept,
}

pub struct Entry {
    pub path: PathBuf,
    pub kind: Kind,
}

impl Entry {
    pub fn is_in_view(&self) -> bool {
        matches!(self.kind, Kind::Shard(_) | Kind::Stray)
    }

    pub fn has_bytes(&self) -> bool {
        let metadata = self.path.metadata();
        metadata.is_ok_and(|it| it.is_file() && it.len() > 0)
    }
}

pub struct Folder {
    pub path: PathBuf,
    pub manifest_path: PathBuf,
    /// What the manifest says, if need be with one byte corrected.
    pub manifest: Result<Manifest>,
    /// Whether the manifest needed no correction.
    pub has_sound_manifest: bool,
    /// The manifest's drafts and kept copies, with what each says.
    pub spare_manifests: Vec<(Entry, Option<Manifest>)>,
    /// Every file that may hold blocks.
    pub files: Vec<Entry>,
}

impl Folder {
    fn survey(path: &Path) -> Self {
        let manifest_path = path.join(MANIFEST_NAME);
        let read = read_manifest(&manifest_path);
        let with_claim = |entry: Entry| {
            let text = read_text(&entry.path).unwrap_or_default();
            (entry, Manifest::parse(&text).ok())
        };
        // A folder that cannot be listed may still let its shards be opened.
        let named = (0..regrow::MAX_SHARDS).map(|shard| Entry {
            path: path.join(shard_name(shard)),
            kind: Kind::Shard(shard),
        });
        let mut files: Vec<Entry> = named
            .filter(|entry| entry.path.symlink_metadata().is_ok())
            .collect();
        let links = files.iter().filter(|entry| entry.path.is_symlink());
        let targets: Vec<PathBuf> = links.filter_map(|link| resolve(&link.path)).collect();
        for path in atomic::starting_with(path, SHARD_PREFIX.as_bytes()) {
            if path.is_file() && files.iter().all(|entry| entry.path != path) {
                let kind = Kind::Stray;
                files.push(Entry { path, kind });
            }
        }
        files.extend(spares(&path.join(SHARD_PREFIX), ""));
        files.extend(targets.iter().flat_map(|target| spares(target, ".")));
        Self {
            path: path.into(),
            has_sound_manifest: matches!(read, Ok((_, true))),
            manifest: read.map(|(manifest, _)| manifest),
            spare_manifests: spares(&manifest_path, ".").map(with_claim).collect(),
            manifest_path,
            files,
        }
    }

    /// The drafts and kept copies of the manifest that can be read.
    pub fn spare_claims(&self) -> impl Iterator<Item = (&PathBuf, &Manifest)> {
        let spares = self.spare_manifests.iter();
        spares.filter_map(|(entry, claim)| Some((&entry.path, claim.as_ref()?)))
    }
}

/// The leftovers and kept files of every file whose path starts with `stem` and then `suffix`.
fn spares(stem: &Path, suffix: &str) -> impl Iterator<Item = Entry> + use<> {
    let (folder, hidden) = (atomic::folder_of(stem), atomic::hidden_name(stem, suffix));
    let mut plain = stem.file_name().unwrap_or_default().to_owned();
    plain.push(suffix);
    let mut leftovers = atomic::starting_with(folder, hidden.as_encoded_bytes());
    leftovers.retain(|path| atomic::is_leftover(path));
    let kept = [plain, hidden]
        .map(|name| atomic::starting_with(&folder.join(KEPT_FOLDER), name.as_encoded_bytes()));
    let leftovers = leftovers.into_iter().map(|path| (path, Kind::Leftover));
    let all = leftovers.chain(kept.concat().into_iter().map(|path| (path, Kind::Kept)));
    all.filter(|(path, _)| path.is_file())
        .map(|(path, kind)| Entry { path, kind })
}

fn read_text(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let (file, _) = open_file(path)?;
    file.take(manifest::MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// What a manifest says, and whether that needed no correction.
fn read_manifest(path: &Path) -> Result<(Manifest, bool)> {
    let bytes = read_text(path)?;
    match Manifest::parse(&bytes) {
        Ok(manifest) => Ok((manifest, true)),
        Err(error) => Ok((Manifest::correct(&bytes).ok_or(error)?, false)),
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

pub struct Holdings {
    pub folders: Vec<Folder>,
}

impl Holdings {
    pub fn survey(folders: &[PathBuf]) -> Result<Self> {
        check_distinct(folders)?;
        if let Some(file) = folders.iter().find(|it| it.exists() && !it.is_dir()) {
            let message = format!(
                "{} is not a folder; check the arguments' order",
                file.display()
            );
            return Err(Status::Usage.error(message));
        }
        let folders = folders.iter().map(|path| Folder::survey(path)).collect();
        Ok(Self { folders })
    }

    pub fn files(&self) -> impl Iterator<Item = &Entry> {
        self.folders.iter().flat_map(|folder| &folder.files)
    }

    pub fn leftovers(&self) -> impl Iterator<Item = &PathBuf> {
        let spares = self.folders.iter().flat_map(|it| &it.spare_manifests);
        let all = self.files().chain(spares.map(|(entry, _)| entry));
        all.filter(|entry| entry.kind == Kind::Leftover)
            .map(|entry| &entry.path)
    }

    /// The folders whose manifest is missing or damaged.
    pub fn without_sound_manifest(&self) -> impl Iterator<Item = &Folder> {
        self.folders.iter().filter(|it| !it.has_sound_manifest)
    }

    /// The one store that the folders hold, and where a copy of its manifest is.
    pub fn store(&self) -> Result<(&PathBuf, &Manifest)> {
        let folders = || self.folders.iter();
        let mut claims: Vec<_> = folders()
            .filter_map(|it| Some((&it.manifest_path, it.manifest.as_ref().ok()?)))
            .collect();
        if claims.is_empty() {
            claims.extend(folders().flat_map(Folder::spare_claims));
        }
        let Some(&(path, manifest)) = claims.first() else {
            // A copy that is there says more than one that is not.
            let telling = folders()
                .filter_map(|it| Some((&it.manifest_path, it.manifest.as_ref().err()?)))
                .max_by_key(|(path, error)| (system_error(error).is_some(), path.exists()));
            return Err(match telling {
                Some((path, _)) if !atomic::folder_of(path).exists() => {
                    let folder = atomic::folder_of(path).display();
                    Status::BadManifest.error(format!(
                        "there is no folder {folder}, and no {MANIFEST_NAME}"
                    ))
                }
                Some((path, error)) if system_error(error).is_some() => unusable(path, error),
                Some((path, error)) => unusable(path, &anyhow!("{error}. {FIND_A_COPY}")),
                None => Status::Usage.error("no folder is named"),
            });
        };
        if let Some((other, _)) = claims.iter().find(|(_, claim)| *claim != manifest) {
            let (first, second) = (path.display(), other.display());
            let message = format!("{first} and {second} are of different stores");
            return Err(Status::Usage.error(message));
        }
        // An empty file has no checksums for shards to fail, so only their length can contradict it.
        let mut filled = self.files().filter(|it| it.is_in_view() && it.has_bytes());
        if manifest.file_bytes == 0
            && let Some(shard) = filled.next()
        {
            return Err(Status::BadManifest.error(format!(
                "{} is the manifest of an empty file, but {} is not empty, so they are of \
                 different stores",
                path.display(),
                shard.path.display()
            )));
        }
        Ok((path, manifest))
    }
}
