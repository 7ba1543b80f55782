//! Operands as daemons hold them: in segments, with gaps between stripes, and with checksums.

use fastrand::Rng;
use itertools::Itertools;
use regrow::Context;
use regrow::job::{Caching, Input, Job, Outcome, Output};

use crate::stripe::UNWRITTEN;

/// What checksums hold before a job.
const UNSET: u32 = 0xdead_beef;

/// CRC32C from its definition, a byte at a time.
pub fn crc32c(bytes: &[u8]) -> u32 {
    const TABLE: [u32; 256] = {
        let (mut table, mut step) = ([0; 256], 0);
        while step < 256 * 8 {
            let value = if step % 8 == 0 {
                step as u32 / 8
            } else {
                table[step / 8]
            };
            table[step / 8] = (value >> 1) ^ (0x82f6_3b78 * (value & 1));
            step += 1;
        }
        table
    };
    !bytes.iter().fold(!0, |crc: u32, &byte| {
        TABLE[usize::from(crc as u8 ^ byte)] ^ (crc >> 8)
    })
}

/// One operand: what each stripe holds before a job, and what it should hold afterwards.
#[derive(Clone, Default)]
pub struct Held {
    before: Vec<Vec<u8>>,
    after: Vec<Vec<u8>>,
    is_whole: bool,
    /// If it may be cut short, how many stripes must stay. An input loses only zeros at its end.
    short_after: Option<usize>,
    /// For a whole operand, whether its window suits any checksums.
    has_checksums: bool,
}

impl Held {
    pub fn changing(before: Vec<Vec<u8>>, after: Vec<Vec<u8>>) -> Self {
        Self {
            before,
            after,
            has_checksums: true,
            ..Self::default()
        }
    }

    pub fn input(stripes: impl IntoIterator<Item = Vec<u8>>) -> Self {
        let stripes = stripes.into_iter().collect_vec();
        Self::changing(stripes.clone(), stripes)
    }

    pub fn output(stripes: impl IntoIterator<Item = Vec<u8>>) -> Self {
        let after = stripes.into_iter().collect_vec();
        Self::changing(
            after
                .iter()
                .map(|bytes| vec![UNWRITTEN; bytes.len()])
                .collect(),
            after,
        )
    }

    pub fn absent() -> Self {
        Self::default()
    }

    pub fn whole(self) -> Self {
        Self {
            is_whole: true,
            has_checksums: false,
            ..self
        }
    }

    pub fn short_after(self, stripes: usize) -> Self {
        Self {
            short_after: Some(stripes),
            ..self
        }
    }
}

/// A [`Held`], laid out at random.
struct Laid {
    segments: Vec<Vec<u8>>,
    expected: Vec<u8>,
    stride: usize,
    is_whole: bool,
    is_short: bool,
    /// The table before the job and after it. One that is to be written ends in [`UNSET`].
    checksums: Option<Tables>,
}

impl Laid {
    fn new(held: &Held, is_output: bool, style: u8, block: usize, rng: &mut Rng) -> Self {
        let len = held.before.first().map_or(0, Vec::len);
        let gap = if len > 0 && rng.u8(..4) == 0 {
            rng.usize(1..100)
        } else {
            0
        };
        let join = |stripes: &[Vec<u8>]| stripes.join(&vec![7; gap][..]);
        let (mut before, mut expected) = (join(&held.before), join(&held.after));
        let short_after = held.short_after.filter(|_| rng.u8(..3) > 0);
        if let Some(stripes) = short_after {
            let zeros = before.iter().rev().take_while(|&&byte| byte == 0).count();
            let cut = if is_output {
                rng.usize(..=before.len())
            } else {
                zeros
            };
            before.truncate((before.len() - cut).max((stripes * (len + gap)).saturating_sub(gap)));
            expected.truncate(before.len());
        }
        let (mut segments, mut rest) = (Vec::new(), &before[..]);
        while !rest.is_empty() {
            let len = match if style == 5 { rng.u8(..5) } else { style } {
                0 => rest.len(),
                1 => 4096,
                2 => {
                    if segments.is_empty() {
                        100
                    } else {
                        2048
                    }
                }
                3 => rng.usize(..6000),
                _ => rng.usize(..40 + before.len() / 100),
            };
            let segment;
            (segment, rest) = rest.split_at(len.min(rest.len()));
            segments.push(segment.to_vec());
        }
        let checksums = (held.has_checksums && block > 0 && len > 0 && rng.bool()).then(|| {
            let stripes = expected
                .chunks(len + gap)
                .map(|stripe| &stripe[..len.min(stripe.len())]);
            let mut wanted = stripes
                .flat_map(|stripe| stripe.chunks(block).map(crc32c))
                .collect_vec();
            if !is_output && rng.bool() {
                return (wanted.clone(), wanted);
            }
            wanted.push(UNSET);
            (vec![UNSET; wanted.len()], wanted)
        });
        Self {
            segments,
            expected,
            stride: if gap > 0 { len + gap } else { 0 },
            is_whole: held.is_whole,
            is_short: short_after.is_some(),
            checksums,
        }
    }
}

macro_rules! described {
    ($operand:expr, $traits:expr, $with_checksums:expr) => {{
        let (stride, is_whole, is_short, checksums) = $traits;
        let mut operand = $operand.stride(stride as u64);
        operand = if is_whole { operand.whole() } else { operand };
        operand = if is_short { operand.short() } else { operand };
        match checksums {
            Some(tables) => $with_checksums(operand, tables),
            None => operand,
        }
    }};
}

type Tables = (Vec<u32>, Vec<u32>);

fn checksummed_input<'a>(input: Input<'a>, (table, _): &'a mut Tables) -> Input<'a> {
    match table.last() != Some(&UNSET) {
        true => input.compare_checksums(table),
        false => input.write_checksums(table),
    }
}

fn checksummed_output<'a>(output: Output<'a>, (table, _): &'a mut Tables) -> Output<'a> {
    output.checksums(table)
}

/// Runs a job on operands in a random layout, and checks every byte and checksum of each.
#[track_caller]
pub fn run(
    job: Job,
    inputs: &[Held],
    outputs: &[Held],
    context: &mut Context,
    rng: &mut Rng,
) -> Outcome {
    let (seed, style) = (rng.get_seed(), rng.u8(..6));
    let block = [0, 0, 77, 512, 4096, 5000, 65536][rng.usize(..7)];
    let caching = [Caching::Auto, Caching::Keep, Caching::Bypass][rng.usize(..3)];
    let job = job.checksum_bytes(block as u64).caching(caching);
    let mut lay = |side: &[Held], is_output| {
        side.iter()
            .map(|held| Laid::new(held, is_output, style, block, rng))
            .collect_vec()
    };
    let (mut inputs, mut outputs) = (lay(inputs, false), lay(outputs, true));
    let what = format!("{job:?} in style {style}, from seed {seed}");

    let (lists, traits): (Vec<_>, Vec<_>) = (inputs.iter_mut())
        .map(|laid| {
            let list = laid.segments.iter().map(Vec::as_slice).collect_vec();
            (
                list,
                (
                    laid.stride,
                    laid.is_whole,
                    laid.is_short,
                    laid.checksums.as_mut(),
                ),
            )
        })
        .unzip();
    let given = lists
        .iter()
        .zip(traits)
        .map(|(list, traits)| described!(Input::segments(list), traits, checksummed_input));
    let given = given.collect_vec();
    let (mut lists, traits): (Vec<_>, Vec<_>) = (outputs.iter_mut())
        .map(|laid| {
            let list = laid
                .segments
                .iter_mut()
                .map(Vec::as_mut_slice)
                .collect_vec();
            (
                list,
                (
                    laid.stride,
                    laid.is_whole,
                    laid.is_short,
                    laid.checksums.as_mut(),
                ),
            )
        })
        .unzip();
    let made = lists
        .iter_mut()
        .zip(traits)
        .map(|(list, traits)| described!(Output::segments(list), traits, checksummed_output));
    let outcome = job.run(context, &given, &mut made.collect_vec());
    let outcome = outcome.unwrap_or_else(|error| panic!("{what}: {error}"));

    for (index, laid) in inputs.iter().chain(&outputs).enumerate() {
        assert!(
            laid.segments.concat() == laid.expected,
            "operand {index} of {what}"
        );
        if let Some((table, expected)) = &laid.checksums {
            assert!(
                table == expected,
                "the checksums of operand {index} of {what}"
            );
        }
    }
    outcome
}
