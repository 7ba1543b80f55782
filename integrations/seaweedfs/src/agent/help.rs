//! A helper's work: fingerprints, checksums and payloads of its shards.

use anyhow::{Context as _, Result, ensure};
use bytes::Bytes;
use regrow::{Context, Plan, Window};

use super::store::Source;
use super::{Agent, blocking};
use crate::fingerprint::Fingerprint;
use crate::protocol::{Answer, MOST_SCAN_BYTES, Read, ShardAnswer, WINDOW_BYTES, pieces};

impl Agent {
    pub(super) async fn help(&self, read: Read) -> Result<Answer> {
        check(&read)?;
        let mut plan = None;
        if let Some(recipe) = &read.recipe {
            let made = plan.insert(self.plan(&read.volume, recipe).await?);
            ensure!(
                made.id() == read.plan_id,
                "it is of a release that plans otherwise"
            );
        }
        let mut sources = Vec::new();
        for &shard in &read.shards {
            sources.push(self.store.open(&read.volume, shard).await?);
        }
        answer(&read, sources, plan).await
    }
}

fn check(read: &Read) -> Result<()> {
    read.volume.check(&read.shards)?;
    let most = read
        .recipe
        .as_ref()
        .map_or(MOST_SCAN_BYTES, |_| WINDOW_BYTES);
    ensure!(
        read.bytes <= most,
        "a request may read at most {most} bytes of a shard"
    );
    ensure!(
        read.offset.saturating_add(read.bytes) <= read.volume.shard_bytes,
        "the range passes the end of the shard"
    );
    ensure!(
        read.block_bytes.is_multiple_of(WINDOW_BYTES),
        "checksums are of whole windows"
    );
    Ok(())
}

/// `sources` are those of the request's shards. With a plan, its range is one window.
pub(super) async fn answer(
    read: &Read,
    sources: Vec<Source>,
    plan: Option<Plan>,
) -> Result<Answer> {
    let (mut answer, window) = (Answer::default(), Window::whole(read.bytes));
    let mut sum = None;
    if let Some(plan) = plan.as_ref().filter(|_| read.as_sum) {
        plan.sum_start(
            window,
            sum.insert(vec![0; plan.sum_bytes(window)? as usize]),
        )?;
    }
    for (source, &shard) in sources.iter().zip(&read.shards) {
        let (mut print, mut found) = (Fingerprint::new(read.seed), ShardAnswer::default());
        for range in pieces(read.offset..read.offset + read.bytes, WINDOW_BYTES) {
            let place = (range.start - read.offset).checked_rem(read.block_bytes);
            let piece = source.read(range).await;
            let piece = piece.with_context(|| format!("cannot read shard {shard}"))?;
            let plan = plan.clone();
            (print, found, sum) = blocking(move || {
                print.add(&piece);
                if let Some(place) = place {
                    let before = if place == 0 { None } else { found.crcs.pop() };
                    found
                        .crcs
                        .push(crc32c::crc32c_append(before.unwrap_or(0), &piece));
                }
                if let Some(plan) = plan {
                    found.payload = contribute(&plan, shard as usize, piece, sum.as_mut())?;
                }
                Ok((print, found, sum))
            })
            .await?;
        }
        found.fingerprint = print.finish();
        answer.shards.push(found);
    }
    answer.sum = sum.unwrap_or_default().into();
    Ok(answer)
}

/// The shard's payload. It is empty if the shard does not help, or the payload went into the sum.
fn contribute(plan: &Plan, shard: usize, read: Bytes, sum: Option<&mut Vec<u8>>) -> Result<Bytes> {
    let (window, context) = (Window::whole(read.len() as u64), &mut Context::new());
    let Some(helper) = plan
        .helpers(window)?
        .into_iter()
        .find(|it| it.shard == shard)
    else {
        return Ok(Bytes::new());
    };
    let mut payload = read;
    if helper.must_compute {
        let mut computed = vec![0; helper.send_bytes as usize];
        plan.helper_compute(context, shard, window, &payload, &mut computed)?;
        payload = computed.into();
    }
    if let Some(sum) = sum {
        plan.sum_add(context, window, shard, &payload, sum)?;
        payload.clear();
    }
    Ok(payload)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::{Recipe, Round, Volume};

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
        let changes: [fn(&mut Read); 5] = [
            |it| it.bytes += 1,
            |it| it.recipe = Some(Recipe::default()),
            |it| it.offset = u64::MAX,
            |it| it.block_bytes = 1,
            |it| it.shards = vec![0; 1000],
        ];
        for change in changes {
            let mut read = sound.clone();
            change(&mut read);
            assert!(check(&read).is_err(), "{read:?}");
        }
        let code = sound.volume.code().unwrap();
        for (rounds, is_allowed) in [(0, false), (3, true), (4, false)] {
            let (lost, rounds) = (vec![0], vec![Round::default(); rounds]);
            assert_eq!(Recipe { lost, rounds }.plan(&code).is_ok(), is_allowed);
        }
    }
}
