//! Choosing a repair: the family offers schemes, and the cheapest that the request allows wins.

mod adapt;
mod request;
mod window;

pub use request::Request;
pub(crate) use window::Span;
pub use window::{Ranges, Window};

use xxhash_rust::xxh3::xxh3_64;

use crate::Strategy;
use crate::codes::{Family, Loss, Scheme, Shape, Share, SubChunks};
use crate::error::{Error, ErrorKind, Result};
use crate::program::{Builder, Program};

/// Everything that a plan holds.
pub(crate) struct Blueprint {
    pub id: u64,
    pub strategy: Strategy,
    pub shape: Shape,
    /// In the order of the request.
    pub lost: Vec<usize>,
    /// The sub-chunks of each lost shard that the plan rebuilds.
    pub rebuilt: SubChunks,
    /// In the order of their shards.
    pub shares: Vec<Share>,
    /// From the payloads to the lost shards, in the orders above.
    pub rebuild: Program,
}

/// A scheme that is known to work. Its outputs are in the order of the shards.
struct Choice {
    id: u64,
    strategy: Strategy,
    shares: Vec<Share>,
    rebuild: Program,
}

pub(crate) fn make(family: &dyn Family, profile: &str, request: &Request) -> Result<Blueprint> {
    let shape = family.shape();
    let mut loss = request.loss(shape.shards())?;
    let mut choice = choose(family, profile, request, &loss, None)?;
    // Hosts ask again with only the helpers available, and must get the same plan. So do we, until
    // nothing changes. With k shards or fewer there is only plain decoding.
    while (shape.data + 1..loss.available.len()).contains(&choice.shares.len()) {
        loss.available
            .retain(|&shard| choice.shares.iter().any(|share| share.shard == shard));
        choice = choose(family, profile, request, &loss, Some(choice))?;
    }
    let Choice {
        id,
        strategy,
        shares,
        mut rebuild,
    } = choice;
    let place = |shard: &usize| request.lost.iter().position(|lost| lost == shard);
    rebuild.move_outputs(&loss.lost.iter().filter_map(place).collect::<Vec<_>>());
    Ok(Blueprint {
        id,
        strategy,
        shape,
        lost: request.lost.clone(),
        rebuilt: SubChunks::all(shape.sub_chunks),
        shares,
        rebuild,
    })
}

/// The best scheme that works. `earlier` spares solving the same one again.
fn choose(
    family: &dyn Family,
    profile: &str,
    request: &Request,
    loss: &Loss,
    earlier: Option<Choice>,
) -> Result<Choice> {
    if loss.lost.is_empty() {
        let rebuild = Builder::for_shards(0, 0, 0).finish();
        return Ok(Choice {
            id: identify(profile, loss, &[]),
            strategy: Strategy::PlainDecoding,
            shares: Vec::new(),
            rebuild,
        });
    }
    let mut schemes = vec![Scheme::plain(family, loss)?];
    if loss.available.len() > family.shape().data {
        let offers = family.schemes_for(loss, request.wishes).into_iter();
        schemes.extend(offers.filter_map(|scheme| adapt::to_request(scheme, request)));
        schemes.sort_by_cached_key(|scheme| cost(&scheme.shares));
    }
    schemes.retain(|scheme| request.wishes.allows(scheme.strategy));
    let mut failure = match request.wishes.strategy {
        Some(strategy) if strategy != Strategy::PlainDecoding => Error::StrategyUnusable {
            strategy,
            lost: loss.lost.len(),
            available: loss.available.len(),
        },
        _ => Error::Internal("plain decoding failed"),
    };
    for Scheme {
        strategy,
        shares,
        rebuild,
    } in schemes
    {
        let id = identify(profile, loss, &shares);
        if earlier.as_ref().is_some_and(|earlier| earlier.id == id) {
            return earlier.ok_or(failure);
        }
        match rebuild() {
            Ok(Some(rebuild)) => {
                return Ok(Choice {
                    id,
                    strategy,
                    shares,
                    rebuild,
                });
            }
            Ok(None) => {}
            Err(error) if error.kind() == ErrorKind::OverLimit => failure = error,
            Err(error) => return Err(error),
        }
    }
    Err(failure)
}

/// Bytes sent, then bytes read, then helpers, at a width that needs no rounding.
fn cost(shares: &[Share]) -> (u64, u64, usize) {
    let total = |bytes: fn(&Share, u64) -> u64| shares.iter().map(|share| bytes(share, 8)).sum();
    (
        total(Share::send_bytes),
        total(Share::read_bytes),
        shares.len(),
    )
}

fn identify(profile: &str, loss: &Loss, shares: &[Share]) -> u64 {
    let mut bytes = Vec::with_capacity(512);
    bytes.extend(profile.bytes().chain([0]));
    bytes.extend((loss.lost.len() as u16).to_le_bytes());
    bytes.extend(loss.lost.iter().map(|&shard| shard as u8));
    for share in shares {
        bytes.extend([share.shard as u8, share.program.is_some().into()]);
        share.reads.write(&mut bytes);
        share
            .program
            .iter()
            .for_each(|program| program.write(&mut bytes));
    }
    xxh3_64(&bytes)
}
