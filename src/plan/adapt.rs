//! Fits a scheme to hosts whose helpers cannot compute, or must all send equally much.

use super::Request;
use crate::codes::{Scheme, Share, SubChunks};
use crate::program::{Builder, Layout, Program, Row};

/// The scheme as the request's flags need it, unless that could never beat plain decoding.
pub(super) fn to_request<'a>(mut scheme: Scheme<'a>, request: &Request) -> Option<Scheme<'a>> {
    if request.wishes.transfer_only {
        scheme = send_what_is_read(scheme)?;
    }
    if request.wishes.equal_payloads {
        scheme = pad(scheme)?;
    }
    Some(scheme)
}

fn is_packed(share: &Share) -> bool {
    share
        .program
        .as_ref()
        .is_some_and(|program| program.layout() == Layout::Packed)
}

/// Moves the helpers' arithmetic to the new node.
fn send_what_is_read(mut scheme: Scheme<'_>) -> Option<Scheme<'_>> {
    // Helpers that send bits of each byte have read their whole shards.
    if scheme.shares.iter().any(is_packed) {
        return None;
    }
    let stages = scheme
        .shares
        .iter_mut()
        .map(|share| share.program.take())
        .collect();
    Some(with_stages(scheme, stages))
}

/// Makes every payload as long as the longest: by reading more, or with zeros where helpers compute.
fn pad(mut scheme: Scheme<'_>) -> Option<Scheme<'_>> {
    if scheme.shares.iter().any(is_packed)
        && scheme.shares.iter().any(|share| share.program.is_none())
    {
        return None;
    }
    let longest = scheme.shares.iter().map(Share::payload_rows).max()?;
    let mut stages = Vec::new();
    for share in &mut scheme.shares {
        let rows = share.payload_rows();
        stages.push(match &mut share.program {
            _ if rows == longest => None,
            Some(program) => {
                let mut builder = Builder::new(
                    program.layout(),
                    program.input_rows().iter().copied(),
                    [longest],
                );
                let output = builder.output(0);
                builder.call(program, &[builder.input(0)], &[output]);
                builder.sparse((rows..longest).map(|row| Row::new(output.plus(row as usize), [])));
                *program = builder.finish();
                Some(pick_rows(program.layout(), longest, 0..rows as usize))
            }
            None => {
                let needed: Vec<usize> = share.reads.iter().collect();
                let filler = (0..).filter(|sub_chunk| needed.binary_search(sub_chunk).is_err());
                let mut padded: Vec<usize> = needed
                    .iter()
                    .copied()
                    .chain(filler)
                    .take(longest as usize)
                    .collect();
                padded.sort_unstable();
                share.reads = SubChunks::from_ascending(padded.iter().copied());
                let places = needed
                    .iter()
                    .map(|sub_chunk| padded.partition_point(|other| other < sub_chunk));
                Some(pick_rows(Layout::Plain, longest, places))
            }
        });
    }
    Some(with_stages(scheme, stages))
}

/// A program that copies some rows of its input.
fn pick_rows(
    layout: Layout,
    input_rows: u32,
    rows: impl ExactSizeIterator<Item = usize>,
) -> Program {
    let mut builder = Builder::new(layout, [input_rows], [rows.len() as u32]);
    let (input, output) = (builder.input(0), builder.output(0));
    builder.sparse(
        rows.enumerate()
            .map(|(to, from)| Row::new(output.plus(to), [(input.plus(from), 1)])),
    );
    builder.finish()
}

/// The scheme with a rebuild that first passes each payload through its stage, if it has one.
fn with_stages(scheme: Scheme<'_>, stages: Vec<Option<Program>>) -> Scheme<'_> {
    if stages.iter().all(Option::is_none) {
        return scheme;
    }
    let rebuild = scheme.rebuild;
    let rebuild = Box::new(move || Ok(rebuild()?.map(|program| program.after(&stages))));
    Scheme { rebuild, ..scheme }
}
