//! Repairs of only some sub-chunks, which fetch only what those depend on.

use std::ops::Range;

use crate::codes::{Scheme, Share, SubChunks};
use crate::error::Result;
use crate::program::{Builder, Layout, Program};

/// The scheme, cut down to the wanted sub-chunks, if it works. Its cost is known only once it is solved.
pub(super) fn cut<'a>(scheme: Scheme<'a>, wanted: Range<usize>) -> Result<Option<Scheme<'a>>> {
    let Some(whole) = (scheme.rebuild)()? else {
        return Ok(None);
    };
    whole.check_pruning_memory()?;
    let (shares, rebuild) = pruned(&scheme.shares, &whole, &wanted.clone().collect::<Vec<_>>())
        .unwrap_or_else(|| (scheme.shares, whole.then_rows(wanted)));
    Ok(Some(Scheme {
        strategy: scheme.strategy,
        shares,
        rebuild: Box::new(|| Ok(Some(rebuild))),
    }))
}

fn pruned(shares: &[Share], whole: &Program, wanted: &[usize]) -> Option<(Vec<Share>, Program)> {
    let (rebuild, needed) = whole.pruned(wanted)?;
    let mut kept = Vec::new();
    for (share, rows) in shares
        .iter()
        .zip(&needed)
        .filter(|(_, rows)| !rows.is_empty())
    {
        let (program, places) = match &share.program {
            Some(program) => program
                .pruned(rows)
                .map(|(program, mut places)| (Some(program), places.remove(0)))?,
            None => (None, rows.clone()),
        };
        let reads = places
            .iter()
            .map(|&place| share.reads.member(place as u64) as usize);
        kept.push(Share {
            shard: share.shard,
            reads: SubChunks::from_ascending(reads),
            program,
        });
    }
    let output_rows = rebuild.output_rows().iter().copied();
    let mut builder = Builder::new(
        Layout::Plain,
        kept.iter().map(Share::payload_rows),
        output_rows,
    );
    let mut payloads = builder.inputs().into_iter();
    let inputs: Vec<_> = needed
        .iter()
        .map(|rows| {
            if rows.is_empty() {
                None
            } else {
                payloads.next()
            }
        })
        .collect();
    builder.call_without(&rebuild, &inputs, &builder.outputs());
    Some((kept, builder.finish()))
}
