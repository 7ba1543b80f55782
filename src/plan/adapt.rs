//! Fits a scheme to hosts whose helpers cannot compute, or must all send equally much.

use super::Request;
use crate::base::memory::{Vec, boxed};
use crate::codes::{Contribution, Scheme};
use crate::program::{Builder, Layout, Program, Row, SubChunks};

/// The scheme as the request's flags need it, unless that could never beat plain decoding.
pub(super) fn to_request<'a>(mut scheme: Scheme<'a>, request: &Request) -> Option<Scheme<'a>> {
    if request.constraints.transfer_only {
        scheme = send_what_is_read(scheme)?;
    }
    if request.constraints.equal_payloads {
        let stages = pad(&mut scheme.contributions)?;
        scheme = with_stages(scheme, stages);
    }
    Some(scheme)
}

/// Moves the helpers' arithmetic to the new node.
fn send_what_is_read(mut scheme: Scheme<'_>) -> Option<Scheme<'_>> {
    // Helpers that send bits of each byte have read their whole shards.
    if scheme.contributions.iter().any(Contribution::is_packed) {
        return None;
    }
    let stages = scheme
        .contributions
        .iter_mut()
        .map(|contribution| contribution.program.take())
        .collect();
    Some(with_stages(scheme, stages))
}

/// Makes every payload as long as the longest: by reading more, or with zeros where helpers compute.
/// Returns the stages that undo this.
pub(super) fn pad(contributions: &mut [Contribution]) -> Option<Vec<Option<Program>>> {
    if contributions.iter().any(Contribution::is_packed)
        && contributions
            .iter()
            .any(|contribution| contribution.program.is_none())
    {
        return None;
    }
    let longest = contributions.iter().map(Contribution::payload_rows).max()?;
    let mut stages = Vec::new();
    for contribution in contributions {
        let rows = contribution.payload_rows();
        stages.push(match &mut contribution.program {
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
                let needed: Vec<usize> = contribution.reads.iter().collect();
                let filler = (0..).filter(|sub_chunk| needed.binary_search(sub_chunk).is_err());
                let mut padded: Vec<usize> = needed
                    .iter()
                    .copied()
                    .chain(filler)
                    .take(longest as usize)
                    .collect();
                padded.sort_unstable();
                contribution.reads = SubChunks::from_ascending(padded.iter().copied());
                let places = needed
                    .iter()
                    .map(|sub_chunk| padded.partition_point(|other| other < sub_chunk));
                Some(pick_rows(Layout::Plain, longest, places))
            }
        });
    }
    Some(stages)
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
    let rebuild = boxed(move || Ok(rebuild()?.map(|program| program.after(&stages))));
    Scheme { rebuild, ..scheme }
}
