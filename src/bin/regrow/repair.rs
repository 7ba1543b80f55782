//! `regrow repair`: missing and damaged shards are rebuilt.
//!
//! A shard that is plainly lost is rebuilt from the planned ranges alone. If the result fails its
//! checksum then a helper is damaged, and the repair starts again as a scan of the whole store.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::{fmt, fs};

use anyhow::{Context as _, Result, ensure};
use regrow::{Context, ErrorKind, Plan, Request, Window};
use serde::Serialize;

use crate::access::Access;
use crate::atomic::{self, Draft, unwritable};
use crate::folders::{self, links_from, resolve, shard_name};
use crate::layout::{Row, Stripe, is_dear_to_solve};
use crate::output;
use crate::rescue::rescue;
use crate::status::Status;
use crate::store::{Store, aside_path};

#[derive(clap::Args)]
pub struct Arguments {
    /// The store's folders, in any order; one that is gone is made again
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,
    /// Check every byte of every shard, even if some are missing
    #[arg(long)]
    scan: bool,
    /// Use only repairs in which helpers send bytes as they are stored
    #[arg(long)]
    transfer_only: bool,
}

#[derive(Default, Serialize)]
pub struct Report {
    repaired_shards: Vec<usize>,
    /// The copies of the manifest that were written again.
    repaired_manifests: Vec<String>,
    /// Whether every byte of the store was checked.
    scanned: bool,
    strategies: Vec<&'static str>,
    /// The blocks that were rebuilt, together.
    rebuilt_bytes: u64,
    /// The payloads that were given to rebuilds, also to one that then failed its checksum.
    sent_bytes: u64,
    /// What plain decoding would have sent for the same blocks.
    plain_sent_bytes: u64,
    /// All that was read from the shards' files, checksums included.
    read_bytes: u64,
}

struct StoreRepair<'a> {
    store: &'a Store,
    transfer_only: bool,
    context: Context,
    /// The latest plan, which the next stripe is likely to need too.
    plan: Option<Plan>,
    /// One for each shard.
    blocks: Vec<Vec<u8>>,
    payloads: Vec<u8>,
    drafts: BTreeMap<usize, Draft>,
    /// The sources that hold blocks of other shards, which the repair could not do without.
    misnamed: BTreeSet<usize>,
    report: Report,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let _locks = folders::lock(&arguments.dirs)?;
    let store = Store::open(&arguments.dirs)?;
    store.check_readable()?;
    let manifests = draft_manifests(&store)?;
    let mut repair = StoreRepair {
        store: &store,
        transfer_only: arguments.transfer_only,
        context: Context::new(),
        plan: None,
        blocks: vec![Vec::new(); store.code.shards()],
        payloads: Vec::new(),
        drafts: BTreeMap::new(),
        misnamed: BTreeSet::new(),
        report: Report::default(),
    };
    let lost = store.plainly_lost();
    for &shard in &lost {
        repair.start_draft(shard, 0)?;
    }
    let shards = store.paths().take(store.code.shards());
    let asides: Vec<PathBuf> = shards
        .filter_map(resolve)
        .map(|path| aside_path(&path))
        .collect();
    let was_interrupted = asides.iter().any(|aside| aside.exists());
    if arguments.scan || was_interrupted || lost.is_empty() || !repair.replace(&lost)? {
        repair.scan()?;
    }
    let StoreRepair {
        drafts,
        misnamed,
        mut report,
        ..
    } = repair;
    drafts.values().try_for_each(Draft::sync)?;
    for draft in manifests {
        draft.publish(true)?;
    }
    report.repaired_manifests = output::names(&store.folders.bad_manifests);
    for (shard, draft) in drafts {
        // Until every shard has its name, this file may be the only copy of another.
        let aside = aside_path(draft.path());
        if misnamed.contains(&shard) && !aside.exists() {
            fs::rename(draft.path(), &aside).with_context(|| unwritable(&aside))?;
        }
        draft.publish(true)?;
        report.repaired_shards.push(shard);
    }
    for aside in asides.iter().filter(|aside| aside.exists()) {
        fs::remove_file(aside).with_context(|| unwritable(aside))?;
    }
    report.read_bytes = store.read_bytes();
    Ok(report)
}

/// The drafts of the manifest's bad copies, in folders that are made if they are gone.
fn draft_manifests(store: &Store) -> Result<Vec<Draft>> {
    let text = store.folders.manifest.to_json()?;
    let draft = |path: &PathBuf| {
        folders::check_replaceable(path)?;
        let folder = atomic::folder_of(path);
        let is_here = |source: &usize| {
            atomic::folder_of(store.path(*source)) == folder && store.absence(*source).is_none()
        };
        let held: Vec<usize> = (0..store.paths().len()).filter(is_here).collect();
        let is_ours =
            |&source: &usize| store.stripes().any(|it| store.row_of(source, it).is_some());
        if !held.is_empty() && store.stripe_count() > 0 && !held.iter().any(is_ours) {
            return Err(Status::Usage.error(format!(
                "{} has shards, but neither they nor its manifest show them to be this store's; \
                 leave the folder out, or empty it",
                folder.display()
            )));
        }
        if !folder.is_dir() {
            fs::create_dir(folder).with_context(|| unwritable(folder))?;
            atomic::sync_folder_of(folder)?;
        }
        let access = Access::of(&store.folders.manifest_path)?;
        let draft = Draft::output(path, true, Some(&access))?;
        draft.write_at(text.as_bytes(), 0)?;
        Ok(draft)
    };
    store.folders.bad_manifests.iter().map(draft).collect()
}

/// The draft of a shard, on the disk that its name leads to and with the access that it had.
fn draft_of(store: &Store, shard: usize) -> Result<Draft> {
    let name = store.path(shard);
    let mut links: Vec<PathBuf> = links_from(name).collect();
    let path = links.pop().unwrap_or_default();
    let folder = atomic::folder_of(&path);
    let follow = || {
        let end = path.symlink_metadata();
        let is_file = end.as_ref().map_or(true, fs::Metadata::is_file);
        ensure!(is_file, "it is not a regular file");
        let owner = end.or_else(|_| folder.metadata())?.uid();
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
            format!(
                "{name} links to {path}, which cannot be mended; remove the link to mend it here"
            )
        })?;
    }
    let ours = resolve(name);
    let shards = store.paths().take(store.code.shards()).map(PathBuf::from);
    for other in shards
        .chain(store.folders.manifests())
        .filter(|other| other != name)
    {
        ensure!(
            ours.is_none() || resolve(&other) != ours,
            "{} and {} are the same file; remove the link",
            name.display(),
            other.display()
        );
    }
    let old = [path.clone(), aside_path(&path)]
        .into_iter()
        .find(|old| old.is_file());
    let access = old.map_or_else(|| store.access(), |old| Access::of(&old))?;
    Draft::new(&path, Some(&access))
}

impl StoreRepair<'_> {
    /// Rebuilds whole shards from the planned ranges, and says whether that was enough.
    fn replace(&mut self, lost: &[usize]) -> Result<bool> {
        let store = self.store;
        let progress = output::progress("repairing", Some(store.file_bytes()));
        for stripe in store.stripes() {
            let Some(row) = store.row(stripe) else {
                return Ok(false);
            };
            if !self.rebuild(stripe, &row, lost, false)? {
                return Ok(false);
            }
            self.write(stripe, &row)?;
            progress.inc(stripe.data_bytes as u64);
        }
        Ok(true)
    }

    /// Checks every block, and rebuilds the bad ones of each stripe from the rest of that stripe.
    fn scan(&mut self) -> Result<()> {
        let store = self.store;
        let progress = output::progress("scanning", Some(store.file_bytes()));
        self.report.scanned = true;
        (self.report.rebuilt_bytes, self.report.plain_sent_bytes) = (0, 0);
        for stripe in store.stripes() {
            let mut findings = store.check(stripe, &mut self.blocks);
            let lost = &findings.bad_blocks;
            let is_planned =
                lost.is_empty() || self.plan.as_ref().is_some_and(|plan| plan.lost() == lost);
            if !is_planned && is_dear_to_solve(&store.code) {
                self.blocks.fill(Vec::new());
                self.plan(lost)?;
                findings = store.check(stripe, &mut self.blocks);
            }
            store.check_readable()?;
            let row = findings
                .row
                .ok_or_else(|| store.without_checksums(stripe))?;
            let mut lost = findings.bad_blocks;
            if !lost.is_empty() && !self.rebuild(stripe, &row, &lost, true)? {
                lost.iter().for_each(|&shard| self.blocks[shard].clear());
                let misnamed = rescue(store, stripe, &row, &mut self.blocks, &mut lost)?;
                self.misnamed
                    .extend(misnamed.iter().map(|(source, _)| source));
                if !lost.is_empty() && !self.rebuild(stripe, &row, &lost, true)? {
                    return Err(store.beyond_repair(stripe, &lost));
                }
            }
            for shard in findings.damaged {
                self.start_draft(shard, stripe.index)?;
            }
            self.write(stripe, &row)?;
            progress.inc(stripe.data_bytes as u64);
        }
        Ok(())
    }

    /// Begins a shard's replacement, if it has none, with the stripes that were found sound.
    fn start_draft(&mut self, shard: usize, sound_stripes: u64) -> Result<()> {
        let Entry::Vacant(entry) = self.drafts.entry(shard) else {
            return Ok(());
        };
        let (store, mut block) = (self.store, Vec::new());
        let path = store.path(shard);
        let draft = entry.insert(draft_of(store, shard)?);
        for stripe in store
            .stripes()
            .take_while(|stripe| stripe.index < sound_stripes)
        {
            let row = store
                .row(stripe)
                .ok_or_else(|| store.without_checksums(stripe))?;
            ensure!(
                store.read_block(shard, stripe, &row, &mut block),
                "{} changed during the repair; run it again",
                path.display()
            );
            draft.write_at(&block, stripe.block_offset)?;
            draft.write_at(row.bytes(), stripe.row_offset)?;
        }
        Ok(())
    }

    fn write(&self, stripe: Stripe, row: &Row) -> Result<()> {
        self.drafts.iter().try_for_each(|(&shard, draft)| {
            draft.write_at(&self.blocks[shard], stripe.block_offset)?;
            draft.write_at(row.bytes(), stripe.row_offset)
        })
    }

    /// `None` if the other shards are not enough.
    fn plan(&mut self, lost: &[usize]) -> Result<Option<Plan>> {
        if self.plan.as_ref().is_none_or(|plan| plan.lost() != lost) {
            self.plan = None;
            let request = Request::new(lost.iter().copied()).transfer_only(self.transfer_only);
            match self.store.code.plan(&request) {
                Err(error) if error.kind() == ErrorKind::Unrecoverable => {}
                plan => self.plan = Some(plan?),
            }
        }
        Ok(self.plan.clone())
    }

    /// Rebuilds the lost blocks into `blocks`, and says whether they match their checksums.
    /// The helpers' ranges come from `blocks` if they are `in_memory`, and else from the files.
    fn rebuild(
        &mut self,
        stripe: Stripe,
        row: &Row,
        lost: &[usize],
        in_memory: bool,
    ) -> Result<bool> {
        let Some(plan) = self.plan(lost)? else {
            return Ok(false);
        };
        let window = Window::whole(stripe.block_bytes as u64);
        let helpers = plan.helpers(window)?;
        let sent_bytes: u64 = helpers.iter().map(|helper| helper.send_bytes).sum();
        self.payloads.resize(sent_bytes as usize, 0);
        let (mut room, mut payloads, mut read) = (&mut self.payloads[..], Vec::new(), Vec::new());
        for helper in helpers {
            read.clear();
            for range in plan.ranges(helper.shard, window)? {
                let (start, end, filled) = (range.start as usize, range.end as usize, read.len());
                if in_memory {
                    read.extend(&self.blocks[helper.shard][start..end]);
                    continue;
                }
                read.resize(filled + end - start, 0);
                if !self.store.read(
                    helper.shard,
                    stripe.block_offset + range.start,
                    &mut read[filled..],
                ) {
                    return Ok(false);
                }
            }
            let payload;
            (payload, room) = room.split_at_mut(helper.send_bytes as usize);
            plan.helper_compute(&mut self.context, helper.shard, window, &read, payload)?;
            payloads.push(payload);
        }
        let blocks = self.blocks.iter_mut().enumerate();
        let mut outputs: Vec<&mut Vec<u8>> = blocks
            .filter_map(|(shard, block)| lost.contains(&shard).then_some(block))
            .collect();
        outputs
            .iter_mut()
            .for_each(|block| block.resize(stripe.block_bytes, 0));
        plan.rebuild(&mut self.context, window, &payloads, &mut outputs)?;

        let report = &mut self.report;
        report.sent_bytes += sent_bytes;
        report.rebuilt_bytes += (lost.len() * stripe.block_bytes) as u64;
        report.plain_sent_bytes += (self.store.code.data_shards() * stripe.block_bytes) as u64;
        if !report.strategies.contains(&plan.strategy().name()) {
            report.strategies.push(plan.strategy().name());
        }
        Ok(lost
            .iter()
            .all(|&shard| row.matches(shard, &self.blocks[shard])))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.repaired_shards.is_empty() && self.repaired_manifests.is_empty() {
            return writeln!(
                f,
                "Nothing to repair: all {} bytes are sound.",
                self.read_bytes
            );
        }
        let names: Vec<String> = self
            .repaired_shards
            .iter()
            .copied()
            .map(shard_name)
            .chain(self.repaired_manifests.clone())
            .collect();
        writeln!(f, "Repaired {}", names.join(", "))?;
        if self.plain_sent_bytes > 0 {
            writeln!(
                f,
                "Sent {} bytes ({}), {:.1}% of the {} that plain decoding sends.",
                self.sent_bytes,
                self.strategies.join(", "),
                100.0 * self.sent_bytes as f64 / self.plain_sent_bytes as f64,
                self.plain_sent_bytes
            )?;
        }
        let extent = if self.scanned {
            "to check every shard"
        } else {
            "only the planned ranges and checksums; --scan checks the rest too"
        };
        writeln!(f, "Read {} bytes, {extent}.", self.read_bytes)
    }
}
