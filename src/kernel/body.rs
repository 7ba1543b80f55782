//! The loops of every kernel, written once over [`Isa`].
//!
//! Everything here is inlined into the entry points that [`routines`] defines, so that it is compiled
//! with their target features. A closure would not be, so there are none.

// The loops index several register arrays at once, and must unroll.
#![allow(clippy::needless_range_loop)]

use super::maps::{Entry, MapId};

/// An instruction set.
///
/// # Safety
/// Every method requires that the processor has the instruction set, and that pointers are valid
/// for `BYTES` bytes, or for `len` where that is given. No alignment is required.
pub(super) trait Isa {
    const BYTES: usize;
    type Vector: Copy;
    /// A vector, prepared for any number of maps.
    type Operand: Copy;
    /// A byte map in registers.
    type Map: Copy;

    unsafe fn zero() -> Self::Vector;
    unsafe fn xor(a: Self::Vector, b: Self::Vector) -> Self::Vector;
    unsafe fn prepare(vector: Self::Vector) -> Self::Operand;
    unsafe fn load_map(entry: &Entry) -> Self::Map;
    /// `sum + map(operand)`.
    unsafe fn mul_add(sum: Self::Vector, operand: Self::Operand, map: Self::Map) -> Self::Vector;

    /// A hint; the address need not be valid.
    #[inline(always)]
    unsafe fn prefetch(_: *const u8) {}

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self::Vector {
        // SAFETY: the caller vouches for a vector's worth of bytes.
        unsafe { from.cast::<Self::Vector>().read_unaligned() }
    }

    #[inline(always)]
    unsafe fn store(to: *mut u8, vector: Self::Vector) {
        // SAFETY: the caller vouches for a vector's worth of bytes.
        unsafe { to.cast::<Self::Vector>().write_unaligned(vector) }
    }

    /// Loads `len < BYTES` bytes.
    #[inline(always)]
    unsafe fn load_part(from: *const u8, len: usize) -> Self::Vector {
        // SAFETY: `len` bytes are readable, and fit the vector.
        unsafe {
            let mut vector = Self::zero();
            from.copy_to_nonoverlapping((&raw mut vector).cast(), len);
            vector
        }
    }

    /// Stores the first `len < BYTES` bytes.
    #[inline(always)]
    unsafe fn store_part(to: *mut u8, len: usize, vector: Self::Vector) {
        // SAFETY: `len` bytes are writable, and the vector has that many.
        unsafe { to.copy_from_nonoverlapping((&raw const vector).cast(), len) }
    }
}

/// Where an operand's current piece starts, and how far it is to the next.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub at: *mut u8,
    pub stride: usize,
}

/// One matrix applied to `pieces` pieces of `len` bytes.
///
/// `cursors` holds the inputs and then the outputs, each valid for every piece, and `cells` holds
/// `outputs` offsets into `entries` for each input. At any one position all inputs are read before
/// an output is written, so an output may also be an input.
pub(super) struct Job {
    pub cursors: *mut Cursor,
    pub inputs: usize,
    pub outputs: usize,
    /// If set, output 0 is the XOR of that many leading inputs.
    pub summed: Option<usize>,
    pub cells: *const MapId,
    pub entries: *const Entry,
    pub len: usize,
    pub pieces: usize,
}

impl Job {
    /// # Safety
    /// Every cursor has more than `pieces` pieces left.
    #[inline(always)]
    unsafe fn advance(&self, pieces: usize) {
        for i in 0..self.inputs + self.outputs {
            // SAFETY: as the caller vouches.
            unsafe {
                let cursor = &mut *self.cursors.add(i);
                cursor.at = cursor.at.add(pieces * cursor.stride);
            }
        }
    }
}

/// How far ahead of its loads a pass asks for memory.
const PREFETCH_BYTES: usize = 512;
const PREFETCH_PIECES: usize = 8;

/// Runs a job, `U` vectors at a time.
///
/// # Safety
/// The job is as [`Job`] describes, and the processor has `I`.
#[inline(always)]
pub(super) unsafe fn combine<I: Isa, const U: usize>(job: &Job) {
    // SAFETY: passed on from the caller; the arms match the job's number of outputs.
    unsafe {
        match (job.outputs, job.summed.is_some()) {
            (1, true) => pieces::<I, U, 0, true>(job),
            (2, true) => pieces::<I, U, 1, true>(job),
            (3, true) => pieces::<I, U, 2, true>(job),
            (4, true) => pieces::<I, U, 3, true>(job),
            (1, false) => pieces::<I, U, 1, false>(job),
            (2, false) => pieces::<I, U, 2, false>(job),
            (3, false) => pieces::<I, U, 3, false>(job),
            (4, false) => pieces::<I, U, 4, false>(job),
            _ => unreachable!("a tile has one to four outputs"),
        }
    }
}

/// # Safety
/// As [`combine`], for a job with `M` multiplied outputs that follow a sum if `SUM`.
#[inline(always)]
unsafe fn pieces<I: Isa, const U: usize, const M: usize, const SUM: bool>(job: &Job) {
    let (len, mut left) = (job.len, job.pieces);
    // SAFETY: each pass stays below `len`, and the cursors advance by the pieces that are done.
    unsafe {
        while len < U * I::BYTES && left >= U {
            let mut at = 0;
            while len - at >= I::BYTES {
                Pass::<I, U, M, SUM, false>::run::<true>(job, at, 0);
                at += I::BYTES;
            }
            if at < len {
                Pass::<I, U, M, SUM, true>::run::<true>(job, at, len - at);
            }
            left -= U;
            if left == 0 {
                return;
            }
            job.advance(U);
        }
        while left > 0 {
            let mut at = 0;
            while len - at >= U * I::BYTES {
                Pass::<I, U, M, SUM, false>::run::<false>(job, at, 0);
                at += U * I::BYTES;
            }
            while len - at >= I::BYTES {
                Pass::<I, 1, M, SUM, false>::run::<false>(job, at, 0);
                at += I::BYTES;
            }
            if at < len {
                Pass::<I, 1, M, SUM, true>::run::<false>(job, at, len - at);
            }
            left -= 1;
            if left == 0 {
                return;
            }
            job.advance(1);
        }
    }
}

/// The outputs for `U` vectors, or for part of one if `PART`, held in registers.
struct Pass<I: Isa, const U: usize, const M: usize, const SUM: bool, const PART: bool> {
    sum: [I::Vector; U],
    products: [[I::Vector; U]; M],
}

impl<I: Isa, const U: usize, const M: usize, const SUM: bool, const PART: bool>
    Pass<I, U, M, SUM, PART>
{
    /// # Safety
    /// As [`pieces`]; `U` vectors from `at`, or `part` bytes if `PART`, lie within the piece.
    /// If `ACROSS`, the vectors are those at `at` in `U` pieces instead.
    #[inline(always)]
    unsafe fn run<const ACROSS: bool>(job: &Job, at: usize, part: usize) {
        let (cursors, cells, entries, inputs) = (job.cursors, job.cells, job.entries, job.inputs);
        let first_product = usize::from(SUM);
        let summed = if SUM { job.summed.unwrap_or(0) } else { 0 };
        // SAFETY: the indices stay below the job's counts, and the caller vouches for the bytes.
        unsafe {
            let mut pass = Self {
                sum: [I::zero(); U],
                products: [[I::zero(); U]; M],
            };
            for i in 0..summed {
                let vectors = Self::load::<ACROSS>(*cursors.add(i), at, part);
                for u in 0..U {
                    pass.sum[u] = I::xor(pass.sum[u], vectors[u]);
                }
                pass.multiply(vectors, cells.add(i * (M + 1) + 1), entries);
            }
            if M > 0 {
                for i in summed..inputs {
                    let vectors = Self::load::<ACROSS>(*cursors.add(i), at, part);
                    let cells = cells.add(i * (M + first_product) + first_product);
                    pass.multiply(vectors, cells, entries);
                }
            }
            if SUM {
                Self::store::<ACROSS>(*cursors.add(inputs), at, part, pass.sum);
            }
            for o in 0..M {
                let to = *cursors.add(inputs + first_product + o);
                Self::store::<ACROSS>(to, at, part, pass.products[o]);
            }
        }
    }

    /// # Safety
    /// `cells` points at `M` offsets into `entries`.
    #[inline(always)]
    unsafe fn multiply(
        &mut self,
        vectors: [I::Vector; U],
        cells: *const MapId,
        entries: *const Entry,
    ) {
        // SAFETY: as the caller vouches.
        unsafe {
            let mut operands = [I::prepare(vectors[0]); U];
            for u in 1..U {
                operands[u] = I::prepare(vectors[u]);
            }
            for o in 0..M {
                let map = I::load_map(&*entries.byte_add((*cells.add(o)).0 as usize));
                for u in 0..U {
                    self.products[o][u] = I::mul_add(self.products[o][u], operands[u], map);
                }
            }
        }
    }

    /// # Safety
    /// The pass's bytes are readable.
    #[inline(always)]
    unsafe fn load<const ACROSS: bool>(from: Cursor, at: usize, part: usize) -> [I::Vector; U] {
        let (spacing, ahead) = match ACROSS {
            true => (from.stride, from.stride.wrapping_mul(PREFETCH_PIECES)),
            false => (I::BYTES, PREFETCH_BYTES),
        };
        // SAFETY: as the caller vouches.
        unsafe {
            let mut vectors = [I::zero(); U];
            for u in 0..U {
                let from = from.at.add(at + u * spacing);
                if !PART && (ACROSS || (u * I::BYTES).is_multiple_of(64)) {
                    I::prefetch(from.wrapping_add(ahead));
                }
                vectors[u] = if PART {
                    I::load_part(from, part)
                } else {
                    I::load(from)
                };
            }
            vectors
        }
    }

    /// # Safety
    /// The pass's bytes are writable.
    #[inline(always)]
    unsafe fn store<const ACROSS: bool>(
        to: Cursor,
        at: usize,
        part: usize,
        vectors: [I::Vector; U],
    ) {
        let spacing = if ACROSS { to.stride } else { I::BYTES };
        // SAFETY: as the caller vouches.
        unsafe {
            for u in 0..U {
                let to = to.at.add(at + u * spacing);
                if PART {
                    I::store_part(to, part, vectors[u]);
                } else {
                    I::store(to, vectors[u]);
                }
            }
        }
    }
}

/// `target += entry(source)`: the row operation of Gaussian elimination.
///
/// # Safety
/// The slices are equally long, and the processor has `I`.
#[inline(always)]
pub(super) unsafe fn mul_add<I: Isa>(target: &mut [u8], source: &[u8], entry: &Entry) {
    let (len, mut to, mut from) = (target.len(), target.as_mut_ptr(), source.as_ptr());
    // SAFETY: the whole vectors and the rest add up to `len`.
    unsafe {
        let map = I::load_map(entry);
        for _ in 0..len / I::BYTES {
            I::store(to, I::mul_add(I::load(to), I::prepare(I::load(from)), map));
            (to, from) = (to.add(I::BYTES), from.add(I::BYTES));
        }
        let rest = len % I::BYTES;
        if rest > 0 {
            let operand = I::prepare(I::load_part(from, rest));
            I::store_part(to, rest, I::mul_add(I::load_part(to, rest), operand, map));
        }
    }
}

/// The `Routines` of an instruction set that works on `$unroll` vectors at a time.
macro_rules! routines {
    ($name:literal, $isa:ty, $unroll:literal, $supported:expr $(, $feature:literal)*) => {{
        $(#[target_feature(enable = $feature)])*
        unsafe fn combine(job: &$crate::kernel::body::Job) {
            // SAFETY: the contract is that of the generic function.
            unsafe { $crate::kernel::body::combine::<$isa, $unroll>(job) }
        }
        $(#[target_feature(enable = $feature)])*
        unsafe fn mul_add(target: &mut [u8], source: &[u8], entry: &$crate::kernel::maps::Entry) {
            // SAFETY: the contract is that of the generic function.
            unsafe { $crate::kernel::body::mul_add::<$isa>(target, source, entry) }
        }
        $crate::kernel::Routines { name: $name, supported: || $supported, combine, mul_add }
    }};
}
pub(super) use routines;
