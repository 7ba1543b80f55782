//! `regrow repair`: missing and damaged shards are rebuilt.
//!
//! A shard that is plainly lost is rebuilt from the planned ranges alone. If the result fails its
//! checksum then a helper is damaged, and the repair starts again as a scan of the whole store.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use regrow::{Cache, Context, ErrorKind, Request, Window};
use serde::Serialize;

use crate::atomic::Draft;
use crate::custody::{self, Kept};
use crate::holdings::shard_name;
use crate::layout::{Row, Stripe};
use crate::rescue::rescue;
use crate::spread::Spread;
use crate::store::Store;
use crate::{folders, output};

/// Room for the plan of any code that `encode` takes.
const PLAN_CACHE_BYTES: u64 = 64 << 20;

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
    repaired_shards: BTreeSet<usize>,
    /// The copies of the manifest that were written again.
    repaired_manifests: Vec<String>,
    kept: Kept,
    #[serde(flatten)]
    spread: Spread,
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
    plans: Cache,
    /// One for each shard.
    blocks: Vec<Vec<u8>>,
    payloads: Vec<u8>,
    /// By their places.
    drafts: BTreeMap<usize, Draft>,
    report: Report,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let _locks = folders::lock(&arguments.dirs)?;
    let store = Store::open(&arguments.dirs)?;
    store.check_readable()?;
    custody::check_folders(&store)?;
    let manifests = (store.holdings.without_sound_manifest())
        .map(|folder| custody::draft_manifest(&store, folder))
        .collect::<Result<_>>()?;
    let mut repair = StoreRepair {
        store: &store,
        transfer_only: arguments.transfer_only,
        context: Context::new(),
        plans: Cache::new(PLAN_CACHE_BYTES),
        blocks: vec![Vec::new(); store.code.shards()],
        payloads: Vec::new(),
        drafts: BTreeMap::new(),
        report: Report::default(),
    };
    let lost = store.plainly_lost();
    for &place in &lost {
        repair.start_draft(place, 0)?;
    }
    let needs_scan = arguments.scan
        || lost.is_empty()
        || lost.iter().any(|&place| place >= store.code.shards())
        || store.holdings.leftovers().next().is_some();
    if needs_scan || !repair.replace(&lost)? {
        repair.scan()?;
    }
    let StoreRepair { drafts, report, .. } = repair;
    Ok(Report {
        repaired_shards: drafts.keys().map(|&place| store.places[place]).collect(),
        repaired_manifests: store.bad_manifests(),
        kept: custody::finish_repair(&store, manifests, drafts, report.scanned)?,
        spread: store.spread(|_| true, arguments.dirs.len())?,
        read_bytes: store.read_bytes(),
        ..report
    })
}

impl StoreRepair<'_> {
    /// Rebuilds whole shards from the planned ranges, and says whether that was enough.
    fn replace(&mut self, lost: &[usize]) -> Result<bool> {
        let store = self.store;
        let progress = output::progress("repairing", Some(store.file_bytes()));
        for stripe in store.stripes() {
            let Some(row) = store.stored_row(stripe) else {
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
            let findings = store.check(stripe, &mut self.blocks)?;
            store.check_readable()?;
            let row = findings
                .row
                .ok_or_else(|| store.without_checksums(stripe))?;
            let mut lost = findings.bad_blocks;
            if !lost.is_empty() && !self.rebuild(stripe, &row, &lost, true)? {
                lost.iter().for_each(|&shard| self.blocks[shard].clear());
                rescue(store, stripe, &row, &mut self.blocks, &mut lost)?;
                if !lost.is_empty() && !self.rebuild(stripe, &row, &lost, true)? {
                    return Err(store.beyond_repair(stripe, &lost));
                }
            }
            for place in findings.damaged {
                self.start_draft(place, stripe.index)?;
            }
            self.write(stripe, &row)?;
            progress.inc(stripe.data_bytes as u64);
        }
        Ok(())
    }

    /// Begins a place's replacement, if it has none, with the stripes that were found sound.
    fn start_draft(&mut self, place: usize, sound_stripes: u64) -> Result<()> {
        let Entry::Vacant(entry) = self.drafts.entry(place) else {
            return Ok(());
        };
        let (store, mut block) = (self.store, Vec::new());
        let path = store.path(place);
        let draft = entry.insert(custody::draft_shard(store, place)?);
        for stripe in store
            .stripes()
            .take_while(|stripe| stripe.index < sound_stripes)
        {
            let row = store
                .row(stripe)?
                .ok_or_else(|| store.without_checksums(stripe))?;
            ensure!(
                store.read_block(place, stripe, &row, &mut block),
                "{} changed during the repair; run it again",
                path.display()
            );
            draft.write_at(&block, stripe.block_offset)?;
            draft.write_at(row.bytes(), stripe.row_offset)?;
        }
        Ok(())
    }

    fn write(&self, stripe: Stripe, row: &Row) -> Result<()> {
        self.drafts.iter().try_for_each(|(&place, draft)| {
            draft.write_at(&self.blocks[self.store.places[place]], stripe.block_offset)?;
            draft.write_at(row.bytes(), stripe.row_offset)
        })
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
        let request = Request::new(lost.iter().copied()).transfer_only(self.transfer_only);
        let plan = match self.plans.plan(&self.store.code, &request) {
            Err(error) if error.kind() == ErrorKind::Unrecoverable => return Ok(false),
            plan => plan?,
        };
        let window = Window::whole(stripe.block_bytes as u64);
        let helpers = plan.helpers(window)?;
        let sent_bytes: u64 = helpers.iter().map(|helper| helper.send_bytes).sum();
        self.payloads.resize(sent_bytes as usize, 0);
        let (mut room, mut payloads, mut read) = (&mut self.payloads[..], Vec::new(), Vec::new());
        for helper in helpers {
            let shard = helper.shard;
            let payload;
            (payload, room) = room.split_at_mut(helper.send_bytes as usize);
            if in_memory {
                plan.payload(
                    &mut self.context,
                    shard,
                    window,
                    &self.blocks[shard],
                    payload,
                )?;
            } else {
                read.clear();
                for range in plan.ranges(shard, window)? {
                    let (filled, offset) = (read.len(), stripe.block_offset + range.start);
                    read.resize(filled + (range.end - range.start) as usize, 0);
                    if !self.store.read(shard, offset, &mut read[filled..]) {
                        return Ok(false);
                    }
                }
                plan.helper_compute(&mut self.context, shard, window, &read, payload)?;
            }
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
            let bytes = self.read_bytes;
            writeln!(f, "Nothing to repair: all {bytes} bytes are sound.")?;
            return write!(f, "{}{}", self.kept, self.spread);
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
        writeln!(f, "Read {} bytes, {extent}.", self.read_bytes)?;
        write!(f, "{}{}", self.kept, self.spread)
    }
}
