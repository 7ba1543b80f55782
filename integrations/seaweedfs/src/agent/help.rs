//! Scans: the fingerprints and checksums of an agent's shards, and the check of their needles.

use anyhow::{Context as _, Result, ensure};

use super::store::Source;
use super::{Agent, blocking};
use crate::prints::fingerprint;
use crate::protocol::{Answer, MOST_SCAN_BYTES, Read, ShardAnswer, WINDOW_BYTES, pieces};
use crate::rpc::Damaged;
use crate::seaweed::index;
use crate::seaweed::needles::{Checker, Layout, Needle};

impl Agent {
    pub(super) async fn help(&self, read: Read) -> Result<Answer> {
        check(&read)?;
        let mut sources = Vec::new();
        for &shard in &read.shards {
            let needles = match read.layout.filter(|_| shard < read.volume.data_shards) {
                Some(layout) => self.needles_in(&read, layout, shard).await?,
                None => Vec::new(),
            };
            sources.push((self.store.open(&read.volume, shard), needles));
        }
        answer(&read, sources).await
    }

    /// The needles that have bytes in the request's range of a data shard.
    async fn needles_in(&self, read: &Read, layout: Layout, shard: u32) -> Result<Vec<Needle>> {
        let (server, volume) = (&self.store.server, &read.volume);
        let windows = pieces(read.offset..read.offset + read.bytes, WINDOW_BYTES);
        let starts = Vec::from_iter(windows.map(|it| layout.locate(volume, shard, it.start)));
        let is_in_range = |needle: &Needle| {
            let first = starts.partition_point(|start| start + WINDOW_BYTES <= needle.offset);
            starts.get(first).is_some_and(|&start| start < needle.end())
        };
        let entry_bytes = server.status().await?.entry_bytes();
        let content = server.open(volume, ".ecx").await?;
        let content = content.context("the server has no index")?;
        Ok(index::needles(content, entry_bytes, &[], is_in_range)
            .await?
            .0)
    }
}

fn check(read: &Read) -> Result<()> {
    read.volume.check(&read.shards)?;
    ensure!(
        read.bytes <= MOST_SCAN_BYTES,
        "a request may read at most {MOST_SCAN_BYTES} bytes of a shard"
    );
    ensure!(
        read.offset.saturating_add(read.bytes) <= read.volume.shard_bytes,
        "the range passes the end of the shard"
    );
    ensure!(
        [read.offset, read.block_bytes]
            .iter()
            .all(|it| it.is_multiple_of(WINDOW_BYTES)),
        "fingerprints and checksums are of whole windows"
    );
    Ok(())
}

/// `sources` has the bytes and the needles of each of the request's shards.
pub(super) async fn answer(read: &Read, sources: Vec<(Source, Vec<Needle>)>) -> Result<Answer> {
    let (mut answer, code, seed) = (Answer::default(), read.volume.code()?, read.seed);
    for ((source, needles), &shard) in sources.into_iter().zip(&read.shards) {
        let mut found = ShardAnswer::default();
        let mut needles = read.layout.map(|layout| (Checker::new(layout), needles));
        for range in pieces(read.offset..read.offset + read.bytes, WINDOW_BYTES) {
            if (range.start - read.offset).checked_rem(read.block_bytes) == Some(0) {
                found.crcs.push(0);
            }
            let place = read
                .layout
                .map_or(0, |it| it.locate(&read.volume, shard, range.start));
            let piece = match source.read(range).await {
                Err(error) if error.is::<Damaged>() => {
                    found.fingerprints.push(Vec::new());
                    continue;
                }
                piece => piece.with_context(|| format!("cannot read shard {shard}"))?,
            };
            let code = code.clone();
            (found, needles) = blocking(move || {
                found.fingerprints.push(fingerprint(&code, seed, &piece)?);
                if let Some(crc) = found.crcs.last_mut() {
                    *crc = crc32c::crc32c_append(*crc, &piece);
                }
                if let Some((checker, needles)) = &mut needles {
                    checker.scan(needles, place, &piece);
                }
                Ok((found, needles))
            })
            .await?;
        }
        found.needles = needles.map(|it| it.0.findings());
        answer.shards.push(found);
    }
    Ok(answer)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::seaweed::volume::Volume;

    #[test]
    fn requests_past_the_bounds_are_refused() {
        let mut sound = Read::default();
        sound.volume = Volume {
            data_shards: 10,
            parity_shards: 4,
            shard_bytes: 1 << 30,
            ..sound.volume
        };
        sound.bytes = MOST_SCAN_BYTES;
        assert!(check(&sound).is_ok());
        let changes: [fn(&mut Read); 4] = [
            |it| it.bytes += 1,
            |it| it.offset = u64::MAX,
            |it| it.block_bytes = 1,
            |it| it.shards = vec![0; 1000],
        ];
        for change in changes {
            let mut read = sound.clone();
            change(&mut read);
            assert!(check(&read).is_err(), "{read:?}");
        }
    }
}
