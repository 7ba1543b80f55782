//! Gives a rebuilt shard to the volume server, with the volume's index if that is new to it.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::{FutureExt, StreamExt, stream};

use super::Agent;
use super::store::{Digest, Staged};
use crate::protocol::{
    AgentClient, Fetch, Install, Installed, Volume, WINDOW_BYTES, extension, pieces,
};
use crate::seaweed::server::{Piece, Server};
use crate::throttle::Throttle;

/// The server mounts nothing of a volume without `.ecx`, so that comes last.
const INDEX_FILES: [&str; 4] = [".ecj", ".vif", ".ecsum", ".ecx"];

type IndexFile = (&'static str, Staged, Digest);

impl Agent {
    pub(super) async fn fetch(&self, fetch: Fetch) -> Result<Piece> {
        let (staged, end) = (
            self.find_staged(&fetch.ticket)?,
            fetch.ticket.volume.shard_bytes,
        );
        ensure!(
            fetch.offset < end,
            "the window is past the end of the shard"
        );
        let range = fetch.offset..end.min(fetch.offset + WINDOW_BYTES);
        let bytes = staged.source().read(range).await?;
        Ok(Piece { bytes })
    }

    pub(super) async fn install(&self, install: Install) -> Result<Installed> {
        let (store, ticket) = (&self.store, &install.ticket);
        let (volume, shard) = (&ticket.volume, ticket.shard);
        volume.check(&[shard])?;
        let mounted = store.server.mounted(volume).await?;
        ensure!(
            !mounted.contains(&shard),
            "the server has shard {shard} already"
        );
        store.check_can_add(!mounted.is_empty()).await?;

        let (throttle, mut traffic_bytes) = (Throttle::new(install.bytes_per_second), 0);
        let staged = match self.find_staged(ticket) {
            Ok(staged) => staged,
            Err(_) => {
                traffic_bytes += volume.shard_bytes;
                Arc::new(self.pull(&install, &throttle).await?)
            }
        };
        let mut index = Vec::new();
        if mounted.is_empty() {
            index = self
                .index(&install, store.folder_of(&staged), &throttle)
                .await?;
            traffic_bytes += index.iter().map(|file| file.2.0).sum::<u64>();
            self.keep_present_index(volume, &mut index).await?;
        }
        let digest = (volume.shard_bytes, ticket.crc);
        store
            .put(volume, &extension(shard), &staged, digest)
            .await?;
        for (extension, staged, digest) in &index {
            store.put(volume, extension, staged, *digest).await?;
        }
        store.server.mount(volume, shard).await?;
        Ok(Installed { traffic_bytes })
    }

    /// Copies the shard from the agent that rebuilt it.
    async fn pull(&self, install: &Install, throttle: &Throttle) -> Result<Staged> {
        let (ticket, volume) = (&install.ticket, &install.ticket.volume);
        let rebuilder = AgentClient::new(&install.rebuilder.parse()?, &self.network)?;
        let staged = self.store.stage(self.store.folder_for(volume))?;
        let window = async |offset| {
            throttle.admit(WINDOW_BYTES).await;
            let ticket = ticket.clone();
            rebuilder.fetch(Fetch { ticket, offset }).await
        };
        let windows = stream::iter(pieces(0..volume.shard_bytes, WINDOW_BYTES));
        let mut windows = windows.map(|range| window(range.start).boxed()).buffered(4);
        let mut digest = (0, 0);
        while let Some(piece) = windows.next().await {
            append(&staged, &mut digest, piece?).await?;
        }
        ensure!(
            digest == (volume.shard_bytes, ticket.crc),
            "the shard changed on its way from the server that rebuilt it"
        );
        Ok(staged)
    }

    /// The index files of the first server that gives them all.
    async fn index(
        &self,
        install: &Install,
        folder: &Path,
        throttle: &Throttle,
    ) -> Result<Vec<IndexFile>> {
        let mut outcome = Err(anyhow!("no server was named"));
        for source in &install.index_sources {
            let server = Server::new(&source.parse()?, &self.network)?;
            outcome = self
                .copy_index(&server, &install.ticket.volume, folder, throttle)
                .await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome.context("cannot copy the volume's index")
    }

    async fn copy_index(
        &self,
        server: &Server,
        volume: &Volume,
        folder: &Path,
        throttle: &Throttle,
    ) -> Result<Vec<IndexFile>> {
        let mut files = Vec::new();
        for extension in INDEX_FILES {
            let Some((bytes, mut rest)) = server.open(volume, extension).await? else {
                ensure!(extension != ".ecx", "a server with shards has no .ecx");
                continue;
            };
            let (staged, mut digest) = (self.store.stage(folder)?, (0, 0));
            let mut next = Some(Piece { bytes });
            while let Some(piece) = next {
                throttle.admit(piece.bytes.len() as u64).await;
                append(&staged, &mut digest, piece).await?;
                next = rest.next().await?;
            }
            files.push((extension, staged, digest));
        }
        Ok(files)
    }

    /// An index that the server has of the same length is this volume's, and may know of deletions
    /// that no other server does. So only the files that it lacks are left to be written.
    async fn keep_present_index(&self, volume: &Volume, index: &mut Vec<IndexFile>) -> Result<()> {
        let present = self.store.digest(volume, ".ecx").await?;
        if present.map(|it| it.0) == index.last().map(|file| file.2.0) {
            for extension in INDEX_FILES {
                if self.store.server.open(volume, extension).await?.is_some() {
                    index.retain(|file| file.0 != extension);
                }
            }
        }
        Ok(())
    }
}

async fn append(staged: &Staged, digest: &mut Digest, Piece { bytes }: Piece) -> Result<()> {
    let offset = digest.0;
    *digest = (
        offset + bytes.len() as u64,
        crc32c::crc32c_append(digest.1, &bytes),
    );
    staged.write(offset, bytes).await
}
