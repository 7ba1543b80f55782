//! What a helper sends: a subspace of its shard, in some basis.
//!
//! Each row of a payload is a sum of the shard's *symbols*. Those are its sub-chunks or, in a code
//! with one sub-chunk, the eight bits of a byte. Sums of bits have only factors of 1, so one algebra
//! serves both. The planner works on the rows, and compiles only the payloads of the plan that wins.

use std::sync::Arc;

use super::Shape;
use crate::base::memory::{Vec, shared};
use crate::base::wire::put;
use crate::field::ByteMap;
use crate::linear::{System, Term};
use crate::program::{Builder, Layout, PackedBuffer, Program, Row, SubChunks};

/// What one helper reads and sends.
#[derive(Clone, Debug)]
pub(crate) struct Payload {
    pub shard: usize,
    pub reads: SubChunks,
    basis: Basis,
}

#[derive(Clone, Debug, PartialEq)]
enum Basis {
    /// The sub-chunks that are read, as they are.
    Stored,
    /// Sums of sub-chunks, or of bits if the layout is packed. Empty rows at the end are padding.
    Sums(Layout, System),
    /// The program from the sub-chunks that are read to the rows. Finished plans hold these, and so
    /// do the schemes of `rs-tower`, whose sums would be too long to write out.
    Compiled(Arc<Program>),
    /// One output of a site's program, or nothing if the shard only goes into others.
    Joint(Arc<Joint>),
}

/// The program that makes the payloads of several shards of one site together.
#[derive(Debug, PartialEq)]
pub(crate) struct Joint {
    /// Its inputs: what each shard reads, ascending.
    pub members: Vec<Payload>,
    /// The members whose payloads are its outputs, ascending.
    pub senders: Vec<usize>,
    pub program: Program,
}

impl Joint {
    /// The payload of each member.
    pub(crate) fn payloads(self) -> Vec<Payload> {
        let joint = shared(self);
        joint.members.iter().map(|it| it.within(&joint)).collect()
    }
}

impl PartialEq for Payload {
    fn eq(&self, other: &Self) -> bool {
        let size = |payload: &Self| (payload.shard, payload.row_count());
        size(self) == size(other)
            && self.reads == other.reads
            && match (&self.basis, &other.basis) {
                (Basis::Sums(..), Basis::Compiled(_)) => self.clone().compiled() == *other,
                (Basis::Compiled(_), Basis::Sums(..)) => other == self,
                (ours, theirs) => ours == theirs,
            }
    }
}

impl Payload {
    /// Without a program, the helper sends what it reads.
    pub(crate) fn new(shard: usize, reads: SubChunks, program: Option<Program>) -> Self {
        let basis = program.map_or(Basis::Stored, |it| Basis::Compiled(shared(it)));
        Self {
            shard,
            reads,
            basis,
        }
    }

    /// The payload of a member of a joint.
    pub(crate) fn within(&self, joint: &Arc<Joint>) -> Self {
        let basis = Basis::Joint(joint.clone());
        Self {
            basis,
            ..self.as_stored()
        }
    }

    pub(crate) fn whole(shard: usize, shape: Shape) -> Self {
        Self::new(shard, SubChunks::all(shape.sub_chunks), None)
    }

    /// A payload of independent sums of sub-chunks, which may be numbered through the stripe.
    pub(crate) fn combining(shard: usize, shape: Shape, rows: &[Vec<Term>]) -> Self {
        Self::of_rows(shard, shape, Layout::Plain, rows).simplified()
    }

    /// The sub-chunks that hold some of the shard's symbols, which may be numbered through the stripe.
    pub(crate) fn reading<'a>(
        shard: usize,
        shape: Shape,
        terms: impl Iterator<Item = &'a Term>,
    ) -> Self {
        let mut read = Vec::from_iter(terms.map(|term| term.symbol as usize % shape.sub_chunks));
        read.sort_unstable();
        read.dedup();
        Self::new(shard, SubChunks::from_ascending(read), None)
    }

    /// A payload of independent sums of the shard's symbols, which may be numbered so too.
    pub(crate) fn spanning(shard: usize, shape: Shape, rows: &[Vec<Term>]) -> Self {
        Self::of_rows(shard, shape, shape.symbols().0, rows).simplified()
    }

    /// A payload of the parity of each byte under each of some independent masks.
    pub(crate) fn tracing(shard: usize, shape: Shape, masks: &[u8]) -> Self {
        Self::spanning(shard, shape, &Vec::from_iter(masks.iter().map(bits_of)))
    }

    fn of_rows(
        shard: usize,
        shape: Shape,
        layout: Layout,
        rows: impl IntoIterator<Item: AsRef<[Term]>>,
    ) -> Self {
        let mut sums = System::default();
        for row in rows {
            for term in row.as_ref() {
                let sub_chunk = term.symbol as usize % shape.sub_chunks;
                match layout {
                    Layout::Plain => sums.add(sub_chunk, term.factor),
                    Layout::Packed => sums.add(term.symbol as usize % 8, term.factor),
                }
            }
            sums.close();
        }
        let stored = Self::reading(shard, shape, sums.equations().flatten());
        Self {
            basis: Basis::Sums(layout, sums),
            ..stored
        }
    }

    /// If the rows span all that is read for them, the helper sends that, and need not compute.
    fn simplified(self) -> Self {
        match self.send_bytes(8) < self.read_bytes(8) {
            true => self,
            false => Self::new(self.shard, self.reads, None),
        }
    }

    /// The payload of a helper that reads the same, and sends it unchanged.
    pub(crate) fn as_stored(&self) -> Self {
        Self::new(self.shard, self.reads.clone(), None)
    }

    /// The payload with `count` rows, by reading more or, where the helper computes, with zeros.
    pub(crate) fn padded(&self, shape: Shape, count: u32) -> Option<Self> {
        let missing = (count - self.row_count()) as usize;
        if missing == 0 {
            return Some(self.clone());
        } else if self.is_computed() {
            let rows = self.rows(shape)?;
            let zeros = std::iter::repeat_n(&[][..], count as usize - rows.len());
            let rows = rows.equations().chain(zeros);
            return Some(Self::of_rows(self.shard, shape, self.size().0, rows));
        }
        let mut read: Vec<usize> = self.reads.iter().collect();
        let unread = (0..).filter(|sub_chunk| read.binary_search(sub_chunk).is_err());
        read.append(&mut unread.take(missing).collect());
        read.sort_unstable();
        Some(Self::new(self.shard, SubChunks::from_ascending(read), None))
    }

    /// The payload of only these rows, ascending, which reads no more than they need.
    pub(crate) fn selected(&self, shape: Shape, rows: &[usize]) -> Option<Self> {
        let reading = |places: &[usize], program| {
            let read = places
                .iter()
                .map(|&at| self.reads.member(at as u64) as usize);
            Self::new(self.shard, SubChunks::from_ascending(read), program)
        };
        Some(match &self.basis {
            Basis::Stored => reading(rows, None),
            Basis::Sums(layout, sums) => {
                let rows = rows.iter().map(|&at| sums.equation(at));
                Self::of_rows(self.shard, shape, *layout, rows)
            }
            Basis::Compiled(program) => {
                let (program, places) = program.pruned(rows.iter().copied())?;
                reading(&places[0], Some(program))
            }
            Basis::Joint(_) => return None,
        })
    }

    /// Each row in terms of the shard's symbols. `None` if it takes other shards', and for a program
    /// that is too large to take apart.
    pub(crate) fn rows(&self, shape: Shape) -> Option<System> {
        let mut rows = System::default();
        match &self.basis {
            Basis::Sums(_, sums) => return Some(sums.clone()),
            Basis::Joint(_) => return None,
            _ if shape.sub_chunks == 1 => {
                (self.masks().iter()).for_each(|mask| rows.push_sum([&bits_of(mask)[..]]));
            }
            Basis::Stored => self.reads.iter().for_each(|at| rows.push([(at, 1)])),
            Basis::Compiled(program) => {
                let term = |it: &Term| (self.reads.member(it.symbol.into()) as usize, it.factor);
                (program.dependence_on(0)?.iter()).for_each(|row| rows.push(row.iter().map(term)));
            }
        }
        Some(rows)
    }

    /// The rows of a payload of bits, each as a mask. Padding has none.
    pub(crate) fn masks(&self) -> Vec<u8> {
        let mut masks = match &self.basis {
            // A joint payload is never padded, and only the number of its masks has a meaning.
            Basis::Stored | Basis::Joint(_) => ByteMap::scalar(1).0,
            Basis::Sums(_, sums) => {
                let mask = |row: &[Term]| row.iter().map(|term| 1 << term.symbol).sum();
                let mut masks = sums.equations().map(mask);
                std::array::from_fn(|_| masks.next().unwrap_or(0))
            }
            Basis::Compiled(program) => program.first_row_maps(0)[0].transposed().0,
        };
        masks[(self.send_bytes(8) as usize).min(8)..].fill(0);
        masks.into_iter().take_while(|&mask| mask != 0).collect()
    }

    /// The same payload in the form that a finished plan holds.
    pub(crate) fn compiled(self) -> Self {
        let program = match &self.basis {
            Basis::Sums(Layout::Plain, sums) => self.summing(sums),
            Basis::Sums(Layout::Packed, _) => self.packing(),
            _ => return self,
        };
        Self::new(self.shard, self.reads, Some(program))
    }

    fn summing(&self, sums: &System) -> Program {
        let read: Vec<usize> = self.reads.iter().collect();
        let mut builder = Builder::new(Layout::Plain, [read.len() as u32], [self.row_count()]);
        let (input, output) = (builder.input(0), builder.output(0));
        let place = |term: &Term| read.partition_point(|&at| at < term.symbol as usize);
        let term = |term: &Term| (input.plus(place(term)), term.factor);
        let row = |(at, sum): (usize, &[Term])| Row::new(output.plus(at), sum.iter().map(term));
        builder.sparse(sums.equations().enumerate().map(row));
        builder.finish()
    }

    fn packing(&self) -> Program {
        let masks = self.masks();
        let map = ByteMap(std::array::from_fn(|bit| *masks.get(bit).unwrap_or(&0))).transposed();
        Program::packed(&[PackedBuffer::SHARD], &[self.as_buffer()], |_, _| map)
    }

    /// How a packed program takes a payload of bits.
    pub(crate) fn as_buffer(&self) -> PackedBuffer {
        PackedBuffer {
            bits: self.masks().len(),
            rows: self.send_bytes(8) as u32,
        }
    }

    /// What the helper of a finished plan runs, unless it sends what it reads or is in a joint.
    #[inline]
    pub(crate) fn program(&self) -> Option<&Program> {
        match &self.basis {
            Basis::Stored | Basis::Joint(_) => None,
            Basis::Compiled(program) => Some(program),
            Basis::Sums(..) => unreachable!("a plan compiles its payloads"),
        }
    }

    #[inline]
    pub(crate) fn joint(&self) -> Option<&Arc<Joint>> {
        match &self.basis {
            Basis::Joint(joint) => Some(joint),
            _ => None,
        }
    }

    /// Whether both are outputs of the same joint.
    pub(crate) fn is_joined_to(&self, other: &Self) -> bool {
        (self.joint().zip(other.joint())).is_some_and(|(ours, theirs)| Arc::ptr_eq(ours, theirs))
    }

    /// Writes it after the `earlier` ones of its list, which may have written its joint.
    pub(crate) fn write(&self, earlier: &[Self], out: &mut Vec<u8>) {
        put(out, self.shard);
        self.reads.write(out);
        let Some(joint) = self.joint() else {
            put(out, self.is_computed());
            return self.program().iter().for_each(|program| program.write(out));
        };
        if let Some(first) = earlier.iter().position(|it| it.is_joined_to(self)) {
            return [3, first].into_iter().for_each(|number| put(out, number));
        }
        [2, joint.members.len()]
            .into_iter()
            .for_each(|number| put(out, number));
        for member in &joint.members {
            put(out, member.shard);
            member.reads.write(out);
            put(out, joint.senders.contains(&member.shard));
        }
        joint.program.write(out);
    }

    #[inline]
    pub(crate) fn is_computed(&self) -> bool {
        !matches!(self.basis, Basis::Stored)
    }

    /// Whether it holds some bits of each byte.
    #[inline]
    pub(crate) fn is_packed(&self) -> bool {
        self.size().0 == Layout::Packed
    }

    #[inline]
    pub(crate) fn row_count(&self) -> u32 {
        self.size().1
    }

    #[inline]
    pub(crate) fn read_bytes(&self, width: u64) -> u64 {
        self.reads.len() * width
    }

    #[inline]
    pub(crate) fn send_bytes(&self, width: u64) -> u64 {
        let (layout, rows) = self.size();
        layout.bytes(rows, width)
    }

    #[inline]
    fn size(&self) -> (Layout, u32) {
        match &self.basis {
            Basis::Stored => (Layout::Plain, self.reads.len() as u32),
            Basis::Sums(layout, sums) => (*layout, sums.len() as u32),
            Basis::Compiled(program) => (program.layout(), program.output_rows()[0]),
            Basis::Joint(joint) => match joint.senders.binary_search(&self.shard) {
                Ok(output) => (joint.program.layout(), joint.program.output_rows()[output]),
                Err(_) => (Layout::Plain, 0),
            },
        }
    }
}

fn bits_of(mask: &u8) -> Vec<Term> {
    let bits = (0..8).filter(|bit| mask >> bit & 1 == 1);
    bits.map(|symbol| Term { symbol, factor: 1 }).collect()
}
