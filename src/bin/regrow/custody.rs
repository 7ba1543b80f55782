//! Whose each file is, and what may be done to it. A store's commands replace and remove files only
//! through this module, so that none of them lowers what can be recovered.
//!
//! A file is *worthless* in two cases, and in any other it is kept.
//! - All its bytes are in the file that takes its place.
//! - It has this store's rows and is no longer than a shard, and a scan has found or rebuilt every block.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow, ensure};
use serde::Serialize;

use crate::access::Access;
use crate::atomic::{self, Draft, unwritable};
use crate::folders::{is_damage, links_from, open_file, resolve, system_error};
use crate::holdings::{Folder, Holdings, unusable};
use crate::layout::Row;
use crate::manifest::{self, Manifest};
use crate::status::Status;
use crate::store::Store;

const COMPARED_BYTES: usize = 64 << 10;
/// Another store's row has another seal, and so differs in about eight bytes or more.
const MOST_WRONG_ROW_BYTES: usize = 3;

/// Whether a source has one of this store's rows, but for a little damage.
fn has_our_rows(store: &Store, source: usize) -> Result<bool> {
    for stripe in store.stripes() {
        let theirs = store.row_bytes(source, stripe);
        if !theirs.is_empty()
            && let Some(row) = store.row(stripe)?
        {
            let same = row.bytes().iter().zip(&theirs).filter(|(a, b)| a == b);
            if row.bytes().len() - same.count() <= MOST_WRONG_ROW_BYTES {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Two versions of a file can share blocks. So a block counts only where the file has lost the row
/// that would list it, and which would tell the versions apart.
fn is_ours(store: &Store, source: usize) -> Result<bool> {
    if has_our_rows(store, source)? {
        return Ok(true);
    }
    let fits = store.length(source) <= Some(store.shard_file_bytes());
    for stripe in store.stripes().take_while(|_| fits) {
        let mut block = vec![0; stripe.block_bytes];
        if store.read(source, stripe.block_offset, &mut block)
            && let Some(row) = store.row(stripe)?
            && Row::lists(row.bytes(), &block)
        {
            let theirs = store.row_bytes(source, stripe);
            let is_cut = theirs.len() < row.bytes().len() || theirs.ends_with(&[0; 4]);
            if is_cut || !Row::lists(&theirs, &block) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Refuses a folder that a repair would give this store's manifest, if it may be another store's.
pub fn check_folders(store: &Store) -> Result<()> {
    'folders: for (index, folder) in store.holdings.folders.iter().enumerate() {
        let Err(error) = &folder.manifest else {
            continue;
        };
        let is_later = matches!(error.downcast_ref(), Some(manifest::Error::Version(2..)));
        let may_be_sound = system_error(error).is_some_and(|error| !is_damage(error));
        // A mode that shuts out even the owner is damage, whatever the file holds.
        let is_shut = Access::of(&folder.manifest_path).is_ok_and(|it| !it.lets_owner_read());
        if is_later || may_be_sound && !is_shut {
            return Err(unusable(&folder.manifest_path, error));
        }
        if folder.spare_claims().any(|(_, it)| *it == store.manifest) {
            continue;
        }
        for source in store.sources_in(index) {
            if is_ours(store, source)? {
                continue 'folders;
            }
        }
        let filled = folder.files.iter().find(|entry| entry.has_bytes());
        let spare = folder.spare_claims().next().map(|(path, _)| path);
        let is_foreign = error
            .downcast_ref()
            .is_some_and(manifest::Error::is_other_json);
        let foreign = is_foreign.then_some(&folder.manifest_path);
        if let Some(path) = filled.map(|entry| &entry.path).or(spare).or(foreign) {
            store.check_readable()?;
            return Err(Status::Usage.error(format!(
                "{} holds {}, and nothing there shows the folder to be this store's; name a new \
                 folder in its place",
                folder.path.display(),
                path.display()
            )));
        }
    }
    Ok(())
}

fn occupied(path: &Path) -> anyhow::Error {
    let origin = match atomic::is_leftover(path) {
        true => "is from an interrupted run, which `regrow repair` may finish",
        false => "exists",
    };
    anyhow!(
        "{} {origin}, and a store is never overwritten; choose another folder",
        path.display()
    )
}

/// Refuses to encode into folders that hold any of a store, unless their drafts of the manifest
/// show that an interrupted run was writing this very one.
pub fn check_vacant(holdings: &Holdings, is_this_store: impl Fn(&Manifest) -> bool) -> Result<()> {
    for folder in &holdings.folders {
        let named = Some(&folder.manifest_path).filter(|path| path.symlink_metadata().is_ok());
        let other = folder.spare_claims().find(|(_, it)| !is_this_store(it));
        let is_resumed = folder.spare_claims().next().is_some();
        let shard = (folder.files.iter()).find(|entry| entry.is_in_view() && !is_resumed);
        let obstacle = named.or(other.map(|(path, _)| path));
        if let Some(path) = obstacle.or(shard.map(|entry| &entry.path)) {
            return Err(occupied(path));
        }
    }
    Ok(())
}

/// The drafts of a new store's shards, less those that an interrupted run has put in place.
pub fn not_yet_named(mut shards: Vec<Draft>) -> Result<Vec<Draft>> {
    shards.retain(|draft| {
        let length = |metadata: fs::Metadata| metadata.len();
        let is_whole =
            draft.path().metadata().map(length).ok() == draft.file().metadata().map(length).ok();
        !(is_whole && is_within(draft.path(), draft.file()))
    });
    let mut paths = shards.iter().map(Draft::path);
    match paths.find(|path| path.symlink_metadata().is_ok()) {
        Some(path) => Err(occupied(path)),
        None => Ok(shards),
    }
}

/// Refuses to decode over a manifest, a file that may hold blocks, or what one of them links to.
pub fn check_output(store: &Store, file: &Path) -> Result<()> {
    let mut own = store.paths().chain(store.manifest_paths());
    let file_name = resolve(file);
    ensure!(
        file_name.is_none() || !own.any(|path| resolve(path) == file_name),
        "{} is one of the store's own files",
        file.display()
    );
    Ok(())
}

/// The draft of a folder's manifest. The folder is made if it is gone.
pub fn draft_manifest(store: &Store, folder: &Folder) -> Result<Draft> {
    if !folder.path.is_dir() {
        fs::create_dir(&folder.path).with_context(|| unwritable(&folder.path))?;
        atomic::sync_folder_of(&folder.path)?;
    }
    let old = Draft::check_output(&folder.manifest_path, true)?.filter(Access::lets_owner_read);
    let access = old.map_or_else(|| Access::of(&store.manifest_path), Ok)?;
    let draft = Draft::beside(&folder.manifest_path, Some(&access))?;
    draft.write_at(store.manifest.to_json()?.as_bytes(), 0)?;
    Ok(draft)
}

/// The draft for a shard's place, on the disk that its name leads to and with the access that it had.
pub fn draft_shard(store: &Store, place: usize) -> Result<Draft> {
    // Under any name that starts as a shard's does, what the link leads to is still found.
    const ADVICE: &str = "add .old to the link's name";
    let name = store.path(place);
    let mut links: Vec<PathBuf> = links_from(name).collect();
    let path = links.pop().unwrap_or_default();
    let follow = || {
        let end = path.symlink_metadata();
        let is_file = end.as_ref().map_or(true, fs::Metadata::is_file);
        ensure!(is_file, "it is not a regular file");
        let owner = end.or_else(|_| atomic::folder_of(&path).metadata())?.uid();
        // Or anyone who can write to a store could have root's repair overwrite any file.
        let trusted = [0, rustix::process::geteuid().as_raw(), owner];
        for link in &links {
            let maker = link.symlink_metadata()?.uid();
            ensure!(trusted.contains(&maker), "the link is another user's");
        }
        Ok(())
    };
    if !links.is_empty() {
        follow().with_context(|| {
            let (name, path) = (name.display(), path.display());
            format!("{name} links to {path}, which cannot be mended; {ADVICE} to mend it here")
        })?;
    }
    let ours = resolve(name);
    for other in store.named_paths().filter(|other| *other != name) {
        ensure!(
            ours.is_none() || resolve(other) != ours,
            "{} and {} are the same file; {ADVICE}",
            name.display(),
            other.display()
        );
    }
    ensure!(
        links.is_empty() || store.length(place).unwrap_or(0) == 0 || is_ours(store, place)?,
        "{} links to {}, which holds nothing of this store; {ADVICE}",
        name.display(),
        path.display()
    );
    let access = if path.is_file() {
        Access::of(&path)?
    } else {
        store.access()?
    };
    Draft::beside(&path, Some(&access))
}

/// Whether `new` has all the bytes of `old`, each at its offset.
fn is_within(old: &Path, new: &File) -> bool {
    // A draft reads as zeros where it was not yet written.
    let has_gaps = atomic::is_leftover(old);
    let Ok((old, length)) = open_file(old) else {
        return false;
    };
    let (mut before, mut after) = (vec![0; COMPARED_BYTES], vec![0; COMPARED_BYTES]);
    (0..length).step_by(COMPARED_BYTES).all(|offset| {
        let bytes = (length - offset).min(COMPARED_BYTES as u64) as usize;
        let (before, after) = (&mut before[..bytes], &mut after[..bytes]);
        old.read_exact_at(before, offset).is_ok()
            && new.read_exact_at(after, offset).is_ok()
            && (before == after
                || has_gaps && before.iter().zip(after).all(|(a, b)| a == b || *a == 0))
    })
}

/// The files that a run has kept.
#[derive(Default, Serialize)]
pub struct Kept(Vec<Move>);

#[derive(Serialize)]
struct Move {
    from: String,
    to: String,
}

impl Kept {
    /// Makes some changes. If they fail half-way, the error says what was kept.
    fn by(changes: impl FnOnce(&mut Self) -> Result<()>) -> Result<Self> {
        let mut kept = Self::default();
        match changes(&mut kept) {
            Err(error) if kept.0.is_empty() => Err(error),
            Err(error) => Err(anyhow!("{error:#}\n{}", kept.to_string().trim_end())),
            Ok(()) => Ok(kept),
        }
    }

    fn keep(&mut self, path: &Path) -> Result<()> {
        self.0.push(Move {
            to: atomic::keep(path)?.display().to_string(),
            from: path.display().to_string(),
        });
        Ok(())
    }

    /// Keeps the file that a draft is about to replace, unless the draft has all its bytes.
    fn make_way(&mut self, draft: &Draft) -> Result<()> {
        let path = draft.path();
        if path.symlink_metadata().is_ok() && !is_within(path, draft.file()) {
            self.keep(path)?;
        }
        Ok(())
    }

    /// Clears away a leftover, once the files that it may have been meant for are in place.
    fn clear(&mut self, leftover: &Path, named: &[PathBuf], is_worthless: bool) -> Result<()> {
        let name = leftover.file_name().unwrap_or_default().as_encoded_bytes();
        let has_it = |path: &PathBuf| {
            name.starts_with(atomic::hidden_name(path, ".").as_encoded_bytes())
                && open_file(path).is_ok_and(|(file, _)| is_within(leftover, &file))
        };
        if is_worthless || named.iter().any(has_it) {
            // If it stays, it is in no one's way.
            let _ = fs::remove_file(leftover);
        } else if leftover.exists() {
            self.keep(leftover)?;
        }
        Ok(())
    }
}

impl fmt::Display for Kept {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.0.iter()).try_for_each(|Move { from, to }| writeln!(f, "Kept {from} as {to}"))
    }
}

/// Clears away what interrupted runs left, now that a new store's files are in place.
pub fn finish_encoding(holdings: &Holdings, named: &[PathBuf]) -> Result<Kept> {
    Kept::by(|kept| (holdings.leftovers()).try_for_each(|path| kept.clear(path, named, false)))
}

/// Gives its name to a file that the user named.
pub fn finish_output(draft: Draft, replace: bool) -> Result<Kept> {
    let named = [draft.path().to_owned()];
    Kept::by(|kept| {
        if replace {
            draft.sync()?;
            kept.make_way(&draft)?;
        }
        let leftovers = draft.earlier().to_vec();
        draft.publish(replace)?;
        (leftovers.iter()).try_for_each(|path| kept.clear(path, &named, false))
    })
}

/// Gives a repair's drafts their names. Those of shards are listed by their places.
pub fn finish_repair(
    store: &Store,
    mut manifests: Vec<Draft>,
    mut shards: BTreeMap<usize, Draft>,
    is_scanned: bool,
) -> Result<Kept> {
    let is_worthless = |source: usize| -> Result<bool> {
        let fits = store.length(source) <= Some(store.shard_file_bytes());
        Ok(is_scanned && fits && has_our_rows(store, source)?)
    };
    for draft in manifests.iter().chain(shards.values()) {
        draft.sync()?;
        atomic::sync_folder_of(draft.path())?;
    }
    // An old file may hold another shard's blocks. Once it is gone, a draft may be their only copy.
    (manifests.iter_mut().chain(shards.values_mut())).for_each(Draft::outlive_failure);
    Kept::by(|kept| {
        for (draft, folder) in (manifests.into_iter()).zip(store.holdings.without_sound_manifest())
        {
            // One that could be corrected says just what its replacement does.
            if folder.manifest.is_err() {
                kept.make_way(&draft)?;
            }
            draft.publish(true)?;
        }
        for (place, draft) in shards {
            if !draft.path().exists() || !is_worthless(place)? {
                kept.make_way(&draft)?;
            }
            draft.publish(true)?;
        }
        let named: Vec<PathBuf> = store.named_paths().filter_map(resolve).collect();
        for leftover in store.holdings.leftovers() {
            let source = store.paths().position(|path| path == leftover);
            kept.clear(leftover, &named, source.map_or(Ok(false), is_worthless)?)?;
        }
        Ok(())
    })
}
