//! What a family offers the planner: ways to repair a loss.

use super::{Family, Shape, SubChunks};
use crate::Strategy;
use crate::error::Result;
use crate::linear::Term;
use crate::program::{Builder, Layout, Program, Row};
use crate::wire::put;

/// The shards to rebuild and those that could help.
#[derive(Clone, Debug)]
pub(crate) struct Loss {
    /// Ascending.
    pub lost: Vec<usize>,
    /// The most welcome helpers come first.
    pub available: Vec<usize>,
}

/// What a request asks of its repair.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wishes {
    pub transfer_only: bool,
    pub equal_payloads: bool,
    pub strategy: Option<Strategy>,
}

impl Wishes {
    pub(crate) fn allows(self, strategy: Strategy) -> bool {
        self.strategy.is_none_or(|wanted| wanted == strategy)
    }
}

/// One helper's part in a repair.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Share {
    pub shard: usize,
    pub reads: SubChunks,
    /// From the sub-chunks read to the payload, unless they are the payload.
    pub program: Option<Program>,
}

impl Share {
    pub(crate) fn whole(shard: usize, sub_chunks: usize) -> Self {
        Self {
            shard,
            reads: SubChunks::all(sub_chunks),
            program: None,
        }
    }

    /// A helper that sends independent combinations of its symbols. If those span all the symbols
    /// in them, it sends the symbols instead, and need not compute.
    pub(super) fn combining(shard: usize, shape: Shape, rows: &[Vec<Term>]) -> Self {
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

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        put(out, self.shard);
        self.reads.write(out);
        put(out, self.program.is_some());
        self.program.iter().for_each(|program| program.write(out));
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
    pub shares: Vec<Share>,
    /// Makes the program from the payloads to the lost shards, or finds that they are not enough.
    pub rebuild: Box<dyn FnOnce() -> Result<Option<Program>> + 'a>,
}

impl<'a> Scheme<'a> {
    /// Plain decoding from whole shards.
    pub(crate) fn plain(family: &'a dyn Family, loss: &'a Loss) -> Result<Self> {
        let sources = family.sources(&loss.available, &loss.lost)?;
        let sub_chunks = family.shape().sub_chunks;
        let shares = sources
            .iter()
            .map(|&shard| Share::whole(shard, sub_chunks))
            .collect();
        Ok(Self {
            strategy: Strategy::PlainDecoding,
            shares,
            rebuild: Box::new(move || family.decoder(&sources, &loss.lost).map(Some)),
        })
    }
}
