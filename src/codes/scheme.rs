//! What a family offers the planner: ways to repair a loss.

use std::ops::Range;

use super::{Family, Shape};
use crate::base::memory::{ToList, Vec, boxed, list};
use crate::base::wire::put;
use crate::base::{Result, Strategy, work};
use crate::field::ByteMap;
use crate::linear::Term;
use crate::program::{Builder, Layout, PackedInput, Program, Row, SubChunks};

/// The shards to rebuild and those that could help.
#[derive(Clone, Debug)]
pub(crate) struct Loss {
    /// Ascending.
    pub lost: Vec<usize>,
    /// The most welcome helpers come first.
    pub available: Vec<usize>,
}

impl Loss {
    /// The same loss with only these helpers available.
    pub(crate) fn with_only(&self, contributions: &[Contribution]) -> Self {
        self.keeping(|shard| {
            contributions
                .iter()
                .any(|contribution| contribution.shard == shard)
        })
    }

    /// The same loss with only `helpers` available, of which one leaves for another shard.
    pub(crate) fn swapped(&self, helpers: &[usize], leaving: usize, joining: usize) -> Self {
        self.keeping(|shard| shard == joining || (shard != leaving && helpers.contains(&shard)))
    }

    fn keeping(&self, keep: impl Fn(usize) -> bool) -> Self {
        let mut loss = self.clone();
        loss.available.retain(|&shard| keep(shard));
        loss
    }
}

/// What a request asks of its repair.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Constraints {
    pub transfer_only: bool,
    pub equal_payloads: bool,
    pub strategy: Option<Strategy>,
    /// The start and end of the sub-chunks that are wanted, unless all are. A rebuild may give only those.
    pub part: Option<(usize, usize)>,
}

impl Constraints {
    pub(crate) fn wanted(self, shape: Shape) -> Range<usize> {
        let (start, end) = self.part.unwrap_or((0, shape.sub_chunks));
        start..end
    }

    pub(crate) fn allows(self, strategy: Strategy) -> bool {
        self.strategy.is_none_or(|wanted| wanted == strategy)
    }
}

/// One helper's part in a repair.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Contribution {
    pub shard: usize,
    pub reads: SubChunks,
    /// From the sub-chunks read to the payload, unless they are the payload.
    pub program: Option<Program>,
}

impl Contribution {
    pub(crate) fn whole(shard: usize, sub_chunks: usize) -> Self {
        Self {
            shard,
            reads: SubChunks::all(sub_chunks),
            program: None,
        }
    }

    /// A helper that sends independent combinations of its symbols. If those span all the symbols
    /// in them, it sends the symbols instead, and need not compute.
    pub(crate) fn combining(shard: usize, shape: Shape, rows: &[Vec<Term>]) -> Self {
        let mut symbols: Vec<u32> = rows.iter().flatten().map(|term| term.symbol).collect();
        symbols.sort_unstable();
        symbols.dedup();
        let program = (symbols.len() > rows.len()).then(|| {
            let mut builder =
                Builder::new(Layout::Plain, [symbols.len() as u32], [rows.len() as u32]);
            let (input, output) = (builder.input(0), builder.output(0));
            let place = |term: &Term| symbols.partition_point(|&symbol| symbol < term.symbol);
            let term = |term: &Term| (input.plus(place(term)), term.factor);
            let row = |(at, terms): (usize, &Vec<Term>)| {
                Row::new(output.plus(at), terms.iter().map(term))
            };
            builder.sparse(rows.iter().enumerate().map(row));
            builder.finish()
        });
        let sub_chunks = symbols
            .iter()
            .map(|&symbol| symbol as usize % shape.sub_chunks);
        Self {
            shard,
            reads: SubChunks::from_ascending(sub_chunks),
            program,
        }
    }

    /// A helper that sends the parity of each byte under each of some independent masks. With eight
    /// of those it sends the bytes instead.
    pub(crate) fn tracing(shard: usize, masks: &[u8]) -> Self {
        let map = ByteMap(std::array::from_fn(|bit| {
            masks.get(bit).copied().unwrap_or(0)
        }));
        let packer = || {
            Program::packed(&[PackedInput::unpadded(8)], &[masks.len()], |_, _| {
                map.transposed()
            })
        };
        Self {
            program: (masks.len() < 8).then(packer),
            ..Self::whole(shard, 1)
        }
    }

    /// The masks of the bits that it sends of each byte, in a code of one sub-chunk. Padding has none.
    pub(crate) fn masks(&self) -> Vec<u8> {
        let Some(program) = &self.program else {
            return ByteMap::scalar(1).0.to_list();
        };
        let most = program.layout().bytes(self.payload_rows(), 8) as usize;
        let masks = program.first_row_maps(0)[0].transposed().0.into_iter();
        masks.take(most).take_while(|&mask| mask != 0).collect()
    }

    /// Each row of the payload, in terms of the shard's sub-chunks. `None` if it is packed, or its
    /// program is too large to take apart.
    pub(crate) fn payload_terms(&self) -> Option<Vec<Vec<Term>>> {
        let term = |place: u32, factor| Term {
            symbol: self.reads.member(place.into()) as u32,
            factor,
        };
        let Some(program) = &self.program else {
            work::spend(100 * self.payload_rows() as usize);
            let rows = 0..self.payload_rows();
            return Some(rows.map(|row| list![term(row, 1)]).collect());
        };
        let row = |row: &Vec<Term>| {
            row.iter()
                .map(|read| term(read.symbol, read.factor))
                .collect()
        };
        Some(program.dependence_on(0)?.iter().map(row).collect())
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        put(out, self.shard);
        self.reads.write(out);
        put(out, self.program.is_some());
        self.program.iter().for_each(|program| program.write(out));
    }

    /// Whether it sends some bits of each byte.
    #[inline]
    pub(crate) fn is_packed(&self) -> bool {
        self.program
            .as_ref()
            .is_some_and(|program| program.layout() == Layout::Packed)
    }

    pub(crate) fn payload_rows(&self) -> u32 {
        self.program
            .as_ref()
            .map_or(self.reads.len() as u32, |program| program.output_rows()[0])
    }

    #[inline]
    pub(crate) fn read_bytes(&self, width: u64) -> u64 {
        self.reads.len() * width
    }

    #[inline]
    pub(crate) fn send_bytes(&self, width: u64) -> u64 {
        match &self.program {
            Some(program) => program.layout().bytes(self.payload_rows(), width),
            None => self.read_bytes(width),
        }
    }
}

/// A candidate repair. Its cost is known at once; it is solved only if it is chosen.
pub(crate) struct Scheme<'a> {
    pub strategy: Strategy,
    /// In the order of their shards.
    pub contributions: Vec<Contribution>,
    /// Makes the program from the payloads to the lost shards, or finds that they are not enough.
    pub rebuild: Box<dyn FnOnce() -> Result<Option<Program>> + 'a>,
}

impl<'a> Scheme<'a> {
    /// A scheme that is known to work.
    pub(crate) fn solved(
        strategy: Strategy,
        contributions: Vec<Contribution>,
        rebuild: Program,
    ) -> Self {
        Self {
            strategy,
            contributions,
            rebuild: boxed(|| Ok(Some(rebuild))),
        }
    }

    /// Plain decoding from whole shards.
    pub(crate) fn plain(family: &'a dyn Family, loss: &Loss, rows: Range<usize>) -> Result<Self> {
        let lost = loss.lost.clone();
        let sources = family.sources(&loss.available, &loss.lost)?;
        let sub_chunks = family.shape().sub_chunks;
        let contributions = sources
            .iter()
            .map(|&shard| Contribution::whole(shard, sub_chunks))
            .collect();
        Ok(Self {
            strategy: Strategy::PlainDecoding,
            contributions,
            rebuild: boxed(move || family.part_decoder(&sources, &lost, rows).map(Some)),
        })
    }
}
