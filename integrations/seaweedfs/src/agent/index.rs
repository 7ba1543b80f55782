//! The server's own copies of a volume's index, and the agreed one that takes their place.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::{StreamExt, stream};

use super::Agent;
use super::staged::Staged;
use super::store::{Place, Source, has_shards};
use crate::protocol::{Index, Install, Survey, Surveyed, WINDOW_BYTES, pieces};
use crate::seaweed::checksums::Checksums;
use crate::seaweed::index::{Copy, Entries, Summary, mark, needles};
use crate::seaweed::server::{Content, Server};
use crate::seaweed::volume::Volume;
use crate::throttle::Throttle;

fn content_of(path: &Path) -> Result<Option<Content>> {
    let file = match std::fs::File::open(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        file => Arc::new(file.with_context(|| format!("cannot read {}", path.display()))?),
    };
    let ranges = stream::iter(pieces(0..file.metadata()?.len(), WINDOW_BYTES));
    let read = move |range| {
        let source = Source::File(file.clone());
        async move { source.read(range).await }
    };
    Ok(Some(ranges.then(read).boxed()))
}

impl Agent {
    /// The server hands out only one copy, but has one on each disk with shards of the volume.
    pub(super) async fn own_copies(&self, volume: &Volume, deleted: &[u64]) -> Result<Vec<Copy>> {
        let (store, mut copies) = (&self.store, Vec::new());
        let entry_bytes = store.server.status().await?.entry_bytes();
        for folder in store.folders().iter().filter(|it| has_shards(it, volume)) {
            let open = |extension| content_of(&folder.join(volume.file(extension)));
            if let Some(index) = open(".ecx")? {
                let journal = Copy::read_journal(open(".ecj")?).await?;
                copies.push(Copy::read(Some(index), journal, entry_bytes, deleted).await?);
            }
        }
        if copies.len() < store.find(volume, ".ecx").len() || copies.is_empty() {
            copies.push(store.server.index(volume, deleted).await?);
        }
        Ok(copies)
    }

    pub(super) async fn survey(&self, survey: Survey) -> Result<Surveyed> {
        survey.volume.check(&[])?;
        let copies = self.own_copies(&survey.volume, &survey.deleted).await?;
        self.store.server.survey(&survey, copies).await
    }

    /// All that the server has deleted. If its journal is gone, it is asked about every needle.
    pub(super) async fn own_deletions(
        &self,
        Install {
            volume,
            mounted,
            index,
            ..
        }: &Install,
    ) -> Result<Vec<u64>> {
        let (server, copies) = (&self.store.server, self.own_copies(volume, &[]).await?);
        let mut deleted = Vec::from_iter(copies.into_iter().flat_map(|it| it.deleted));
        if let Some(&shard) = mounted.first()
            && server.lacks_journal(volume).await?
        {
            let live = |content, bytes| needles(content, bytes, &index.deleted, |_| true);
            let keys = self
                .with_index(volume, index, live)
                .await?
                .into_iter()
                .map(|it| it.key);
            let ask = |key| async move {
                anyhow::Ok(
                    server
                        .has_deleted(volume.id, shard, key)
                        .await?
                        .then_some(key),
                )
            };
            let mut answers = stream::iter(Vec::from_iter(keys))
                .map(ask)
                .buffer_unordered(16);
            while let Some(key) = answers.next().await {
                deleted.extend(key?);
            }
        }
        Ok(deleted)
    }

    /// Gives `take` the index of one source after another, until it returns the agreed summary.
    pub(super) async fn with_index<T, F>(
        &self,
        volume: &Volume,
        index: &Index,
        take: impl Fn(Content, usize) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<(T, Summary)>>,
    {
        let entry_bytes = self.store.server.status().await?.entry_bytes();
        let mut failure = anyhow!("its servers do not agree on one");
        for source in &index.sources {
            let taking = async {
                let server = Server::new(&source.parse()?, &self.network)?;
                let content = server.open(volume, ".ecx").await?;
                take(content.context("it has gone")?, entry_bytes).await
            };
            failure = match taking.await {
                Ok((taken, summary)) if summary == index.summary => return Ok(taken),
                Ok(_) => anyhow!("it has changed since it was compared"),
                Err(error) => error,
            };
        }
        Err(failure.context("cannot get the volume's index"))
    }

    /// The agreed index with `deleted` marked, and the files that go with it, in the order in which
    /// they are to be put in place. A server that finds `.vif` without `.ecx` makes a plain volume.
    pub(super) async fn stage_index(
        &self,
        install: &Install,
        place: &Place,
        deleted: &[u64],
        throttle: &Throttle,
    ) -> Result<Vec<(&'static str, Staged)>> {
        let (volume, index) = (&install.volume, &install.index);
        ensure!(
            index.sources.len() > 1,
            "no two servers agree on the volume's index"
        );
        let copy = async |content, entry_bytes| {
            let (staged, mut summary) = (self.store.stage(&place.index)?, Summary::default());
            let mut entries = Entries::new(content, entry_bytes);
            while let Some(mut entries) = entries.next().await? {
                throttle.admit(entries.len() as u64).await;
                let offset = summary.bytes;
                mark(&mut entries, entry_bytes, &index.deleted);
                summary.add(&entries);
                mark(&mut entries, entry_bytes, deleted);
                staged.write(offset, entries.freeze()).await?;
            }
            Ok((staged, summary))
        };
        let small = async |content| {
            let staged = self.store.stage(&place.shards)?;
            staged.write(0, content).await.map(|()| staged)
        };
        let journal = deleted.iter().flat_map(|key| key.to_be_bytes()).collect();
        let mut files = vec![(".ecj", small(journal).await?)];
        files.push((".ecx", self.with_index(volume, index, copy).await?));
        if !index.info.is_empty() {
            files.push((".vif", small(index.info.clone()).await?));
        }
        // Checksums that a rebuilt shard does not match are of another encoding.
        let sources = index
            .sources
            .iter()
            .map(|it| Server::new(&it.parse()?, &self.network));
        let sums = Checksums::fetch(volume, &sources.collect::<Result<Vec<_>>>()?).await;
        if let Some((sums, file)) = sums.filter(|_| install.added().next().is_some())
            && install
                .added()
                .all(|it| sums.crc(it.windows.shard) == it.crc)
        {
            files.push((".ecsum", small(file).await?));
        }
        Ok(files)
    }
}
