//! Gives a volume server rebuilt shards and windows, with the index and the deletions that go with them.
//!
//! Everything is staged first. The steps that change the server's files then run to their end, in an
//! order that leaves it nothing to delete or misread if it restarts in between.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};

use super::staged::{Staged, name_to_keep};
use super::store::{Place, Source};
use super::{Agent, blocking};
use crate::protocol::{AgentClient, Fetch, Install, Installed, Ticket, WINDOW_BYTES};
use crate::seaweed::index::Summary;
use crate::seaweed::server::Piece;
use crate::seaweed::volume::{MOST_SHARDS, extension};
use crate::throttle::Throttle;

/// A server tells the master of mounts and unmounts through two queues, and they must arrive in order.
const REMOUNT_PAUSE: Duration = Duration::from_millis(100);

impl Install {
    /// The tickets of shards that are new to the server.
    pub(super) fn added(&self) -> impl Iterator<Item = &Ticket> {
        let tickets = self.tickets.iter();
        tickets.filter(|it| !self.mounted.contains(&it.windows.shard))
    }
}

/// All that is ready to be put in place.
#[derive(Default)]
struct Changes {
    index: Vec<(&'static str, Staged)>,
    /// Each with its CRC.
    shards: Vec<(u32, Arc<Staged>, u32)>,
    patches: Vec<(u32, Arc<Staged>, Vec<Range<u64>>)>,
}

impl Agent {
    pub(super) async fn fetch(&self, fetch: Fetch) -> Result<Piece> {
        ensure!(fetch.bytes <= WINDOW_BYTES, "it is more than a window");
        let range = fetch.offset..fetch.offset.saturating_add(fetch.bytes);
        let bytes = self.find_staged(fetch.ticket)?.source().read(range).await?;
        Ok(Piece { bytes })
    }

    pub(super) async fn install(self: Arc<Self>, install: Install) -> Result<Installed> {
        let (store, volume) = (&self.store, &install.volume);
        volume.check(&install.mounted)?;
        volume.check(&install.unlinked)?;
        let place = store.place(volume, install.disk_type.as_deref()).await?;
        let (throttle, mut traffic_bytes) = (Throttle::new(install.bytes_per_second), 0);
        let mut changes = Changes::default();
        let all_windows = Vec::from_iter(volume.windows().map(|it| volume.window(it)));

        for &shard in &install.unlinked {
            let open = &Source::Server(store.server.clone(), volume.id, shard);
            let copied = self.copy(&place.shards, &all_windows, |range| open.read(range));
            let (staged, crc) = copied
                .await
                .context("cannot copy a shard out of the server")?;
            changes.shards.push((shard, staged, crc));
        }
        for ticket in &install.tickets {
            let shard = ticket.windows.shard;
            volume.check_windows(&ticket.windows)?;
            let ranges = Vec::from_iter(ticket.windows.numbers.iter().map(|&it| volume.window(it)));
            let staged = match self.find_staged(ticket.number) {
                Ok(staged) => staged,
                Err(_) => {
                    traffic_bytes += ranges.iter().map(|it| it.end - it.start).sum::<u64>();
                    self.pull(&install, ticket, &place, &ranges, &throttle)
                        .await?
                }
            };
            if install.mounted.contains(&shard) {
                changes.patches.push((shard, staged, ranges));
            } else {
                ensure!(
                    ranges == all_windows,
                    "the server has no shard {shard} to mend"
                );
                store.check_takes_shards(volume).await?;
                changes.shards.push((shard, staged, ticket.crc));
            }
        }

        let has = |folder: &Path| folder.join(volume.file(".ecx")).exists();
        // The server may have a folder for indexes that the agent was not told of.
        let is_elsewhere =
            store.find(volume, ".ecx").is_empty() && store.server.has_file(volume, ".ecx").await?;
        let has_index = has(&place.shards) || has(&place.index) || is_elsewhere;
        let is_mounted = !install.mounted.is_empty();
        let index = &install.index;
        let mut deleted =
            BTreeSet::from_iter(index.deleted.iter().chain(&index.deleted_later).copied());
        let is_in_use = has_index && is_mounted;
        if install.replaces_index || !(changes.shards.is_empty() || is_in_use) {
            ensure!(
                !is_elsewhere,
                "its index is in a folder that --dir does not name"
            );
            deleted.extend(self.own_deletions(&install).await?);
            let deleted = Vec::from_iter(deleted);
            changes.index = self
                .stage_index(&install, &place, &deleted, &throttle)
                .await?;
            traffic_bytes += index.summary.bytes;
        } else if install.needs_deletions {
            // Readers learn of a deletion from the server that has the needle's shard.
            let own = self.own_copies(volume, &Vec::from_iter(deleted)).await?;
            let served =
                BTreeSet::from_iter(own.into_iter().flat_map(|it| it.served).map(|it| it.key));
            let deletions =
                stream::iter(served).map(|key| store.server.delete(volume, key).boxed());
            let deletions = deletions.buffer_unordered(8).try_collect::<()>().await;
            deletions.context("cannot give the server the volume's deletions")?;
        }

        tokio::spawn(self.commit(install, place, changes)).await??;
        Ok(Installed { traffic_bytes })
    }

    /// Stages these ranges of a shard, and gives their CRC.
    async fn copy<F: Future<Output = Result<Bytes>> + Send>(
        &self,
        folder: &Path,
        ranges: &[Range<u64>],
        read: impl Fn(Range<u64>) -> F + Sync,
    ) -> Result<(Arc<Staged>, u32)> {
        let (staged, mut crc) = (self.store.stage(folder)?, 0);
        let mut pieces = stream::iter(0..ranges.len())
            .map(|at| read(ranges[at].clone()))
            .buffered(4);
        for range in ranges {
            let piece = pieces.next().await.context("a window is missing")??;
            crc = crc32c::crc32c_append(crc, &piece);
            staged.write(range.start, piece).await?;
        }
        Ok((Arc::new(staged), crc))
    }

    /// Copies a ticket's windows from the agent that rebuilt them.
    async fn pull(
        &self,
        install: &Install,
        ticket: &Ticket,
        place: &Place,
        ranges: &[Range<u64>],
        throttle: &Throttle,
    ) -> Result<Arc<Staged>> {
        let rebuilder = &AgentClient::new(&install.rebuilder.parse()?, &self.network)?;
        let fetch = |range: Range<u64>| async move {
            let (ticket, offset, bytes) = (ticket.number, range.start, range.end - range.start);
            throttle.admit(bytes).await;
            Ok(rebuilder
                .fetch(Fetch {
                    ticket,
                    offset,
                    bytes,
                })
                .await?
                .bytes)
        };
        let (staged, crc) = self.copy(&place.shards, ranges, fetch).await?;
        ensure!(
            crc == ticket.crc,
            "the shard changed on its way from the server that rebuilt it"
        );
        Ok(staged)
    }

    async fn commit(
        self: Arc<Self>,
        install: Install,
        place: Place,
        changes: Changes,
    ) -> Result<()> {
        let (server, volume) = (&self.store.server, &install.volume);
        let crcs = Vec::from_iter(changes.shards.iter().map(|it| (it.0, it.2)));
        let (agent, given) = (self.clone(), install.clone());
        let stale = blocking(move || agent.write(&given, &place, &changes)).await?;

        for &(shard, crc) in &crcs {
            let mut found = Summary::default();
            if let Some(mut content) = server.open(volume, &extension(shard)).await? {
                while let Some(piece) = content.next().await {
                    found.add(&piece?);
                }
            }
            if found
                != (Summary {
                    bytes: volume.shard_bytes,
                    crc,
                })
            {
                let name = volume.file(&extension(shard));
                for path in self.store.find(volume, &extension(shard)) {
                    std::fs::rename(&path, name_to_keep(&path))?;
                }
                anyhow::bail!(
                    "the server does not read {name} as it was written: are its folders --dir?"
                );
            }
        }
        if !stale.is_empty() {
            server.set_mounted(volume, &stale, false).await?;
            tokio::time::sleep(REMOUNT_PAUSE).await;
        }
        let added = install.added().map(|it| it.windows.shard);
        server
            .set_mounted(volume, &Vec::from_iter(added.chain(stale)), true)
            .await
    }

    /// Gives the mounted shards that the server must open again.
    fn write(&self, install: &Install, place: &Place, changes: &Changes) -> Result<Vec<u32>> {
        let (store, volume) = (&self.store, &install.volume);
        let mut stale = BTreeSet::from_iter(install.unlinked.iter().copied());
        let mut leftovers = Vec::new();
        if install.added().next().is_some() {
            // The server would mount these at its next start, or delete all shards beside them.
            let unmounted = (0..MOST_SHARDS).filter(|it| !install.mounted.contains(it));
            leftovers.extend(unmounted.map(extension));
            leftovers.extend(install.mounted.is_empty().then(|| ".ecsum".into()));
        }
        for path in leftovers.iter().flat_map(|it| store.find(volume, it)) {
            std::fs::rename(&path, name_to_keep(&path))?;
        }

        let is_wholly_new = store.find(volume, ".ecx").is_empty();
        for (extension, staged) in &changes.index {
            let is_index = [".ecx", ".ecj"].contains(extension);
            let folder = if is_index {
                &place.index
            } else {
                &place.shards
            };
            let mut paths = BTreeSet::from_iter(store.find(volume, extension));
            if is_wholly_new || !paths.contains(&place.shards.join(volume.file(extension))) {
                paths.insert(folder.join(volume.file(extension)));
            }
            for path in paths {
                staged
                    .copy_to(&path)
                    .with_context(|| format!("cannot write {}", path.display()))?;
            }
            // A shard that has no file would be lost by unmounting it.
            let has_file = |shard: &&u32| !store.find(volume, &self::extension(**shard)).is_empty();
            stale.extend(install.mounted.iter().filter(has_file));
        }
        for (shard, staged, _) in &changes.shards {
            let path = place.shards.join(volume.file(&extension(*shard)));
            staged
                .move_to(&path)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        for (shard, staged, ranges) in &changes.patches {
            let paths = store.find(volume, &extension(*shard));
            let path = paths
                .first()
                .with_context(|| format!("shard {shard} has no file"))?;
            if path.metadata()?.len() != volume.shard_bytes {
                stale.insert(*shard);
            }
            staged
                .patch(path, ranges)
                .with_context(|| format!("cannot mend {}", path.display()))?;
        }
        Ok(stale.into_iter().collect())
    }
}
