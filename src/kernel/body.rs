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
    /// Whether its arithmetic is quick enough for the order of loads to matter.
    const IS_MEMORY_BOUND: bool = false;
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

    /// The same, for use some steps later: the level 2 cache is near enough.
    #[inline(always)]
    unsafe fn prefetch_for_later(at: *const u8) {
        // SAFETY: the contract is the same.
        unsafe { Self::prefetch(at) }
    }

    /// A store past the cache, to an address that is aligned to `BYTES`.
    #[inline(always)]
    unsafe fn stream(to: *mut u8, vector: Self::Vector) {
        // SAFETY: the contract is stricter.
        unsafe { Self::store(to, vector) }
    }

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
#[derive(Clone, Copy)]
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
    /// Whether to use streaming stores. Every piece of every output then starts on a cache line.
    pub streams: bool,
    /// Whether to fetch further along the inputs.
    pub fetches_ahead: bool,
    /// Other rows to fetch, in step with the inputs. The addresses need not be valid.
    pub fetches: *const *const u8,
    pub fetch_count: usize,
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
const PREFETCH_BYTES: usize = 256;
const PREFETCH_PIECES: usize = 8;

/// Runs a job with `M` multiplied outputs, which follow a sum if `SUM`. It takes `U` vectors at a
/// time, or `CACHED_U` if the job has no hints.
///
/// # Safety
/// The job is as [`Job`] describes and has those outputs, and the processor has `I`.
#[inline(always)]
pub(super) unsafe fn combine<
    I: Isa,
    const U: usize,
    const CACHED_U: usize,
    const M: usize,
    const SUM: bool,
>(
    job: &Job,
) {
    let (len, mut left) = (job.len, job.pieces);
    // SAFETY: each pass stays below `len`, and the cursors advance by the pieces that are done.
    unsafe {
        while len < U * I::BYTES && left >= U {
            let mut at = 0;
            while len - at >= I::BYTES {
                Pass::<I, U, M, SUM, false>::run::<ACROSS>(job, at, 0);
                at += I::BYTES;
            }
            if at < len {
                Pass::<I, U, M, SUM, true>::run::<ACROSS>(job, at, len - at);
            }
            left -= U;
            if left == 0 {
                return;
            }
            job.advance(U);
        }
        while left > 0 {
            let mut at = 0;
            if !(job.streams || job.fetches_ahead) {
                while len - at >= CACHED_U * I::BYTES {
                    Pass::<I, CACHED_U, M, SUM, false>::run::<CACHED>(job, at, 0);
                    at += CACHED_U * I::BYTES;
                }
            }
            while len - at >= U * I::BYTES {
                for i in 0..job.fetch_count {
                    for line in 0..(U * I::BYTES).div_ceil(64) {
                        I::prefetch_for_later((*job.fetches.add(i)).wrapping_add(at + 64 * line));
                    }
                }
                Pass::<I, U, M, SUM, false>::run::<ALONG>(job, at, 0);
                at += U * I::BYTES;
            }
            while len - at >= I::BYTES {
                Pass::<I, 1, M, SUM, false>::run::<ALONG>(job, at, 0);
                at += I::BYTES;
            }
            if at < len {
                Pass::<I, 1, M, SUM, true>::run::<ALONG>(job, at, len - at);
            }
            left -= 1;
            if left == 0 {
                return;
            }
            job.advance(1);
        }
    }
}

/// The ways of a pass: neighbouring vectors of one piece; the same, with no test for the job's
/// hints; and one vector from each of several pieces.
const ALONG: u8 = 0;
const CACHED: u8 = 1;
const ACROSS: u8 = 2;

/// The outputs for `U` vectors, or for part of one if `PART`, held in registers.
struct Pass<I: Isa, const U: usize, const M: usize, const SUM: bool, const PART: bool> {
    sum: [I::Vector; U],
    products: [[I::Vector; U]; M],
}

impl<I: Isa, const U: usize, const M: usize, const SUM: bool, const PART: bool>
    Pass<I, U, M, SUM, PART>
{
    /// # Safety
    /// As [`combine`]; `U` vectors from `at`, or `part` bytes if `PART`, lie within the piece.
    #[inline(always)]
    unsafe fn run<const WAY: u8>(job: &Job, at: usize, part: usize) {
        let (cursors, cells, entries, inputs) = (job.cursors, job.cells, job.entries, job.inputs);
        let (fetches, streams) = (
            WAY != CACHED && job.fetches_ahead,
            WAY != CACHED && job.streams,
        );
        let first_product = usize::from(SUM);
        let summed = if SUM { job.summed.unwrap_or(0) } else { 0 };
        // SAFETY: the indices stay below the job's counts, and the caller vouches for the bytes.
        unsafe {
            let mut pass = Self {
                sum: [I::zero(); U],
                products: [[I::zero(); U]; M],
            };
            let used = if M > 0 { inputs } else { summed };
            macro_rules! add_input {
                ($i:expr) => {{
                    let vectors = Self::load::<WAY>(*cursors.add($i), at, part, fetches);
                    if SUM && (M == 0 || $i < summed) {
                        for u in 0..U {
                            pass.sum[u] = I::xor(pass.sum[u], vectors[u]);
                        }
                    }
                    pass.multiply(
                        vectors,
                        cells.add($i * (M + first_product) + first_product),
                        entries,
                    );
                }};
            }
            // Processors learn the stride of each load instruction and fetch ahead of it. So giving
            // each input an instruction of its own makes a pass over cold memory half as fast again.
            // They come in pairs, whose products one three-way XOR can add.
            macro_rules! add_inputs {
                ($($pair:literal)*) => {'all: {
                    let (mut done, mut end) = (0, used);
                    if I::IS_MEMORY_BOUND && U > 1 && !PART {
                        if used % 2 == 1 {
                            end -= 1;
                            add_input!(end);
                        }
                        $(
                            if end == 2 * $pair {
                                break 'all;
                            }
                            add_input!(done);
                            add_input!(done + 1);
                            done += 2;
                        )*
                    }
                    for i in done..end {
                        add_input!(i);
                    }
                }};
            }
            add_inputs!(0 1 2 3 4 5 6 7 8 9);
            if SUM {
                Self::store::<WAY>(*cursors.add(inputs), at, part, streams, pass.sum);
            }
            for o in 0..M {
                let to = *cursors.add(inputs + first_product + o);
                Self::store::<WAY>(to, at, part, streams, pass.products[o]);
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
    unsafe fn load<const WAY: u8>(
        from: Cursor,
        at: usize,
        part: usize,
        fetches: bool,
    ) -> [I::Vector; U] {
        let (spacing, ahead) = match WAY == ACROSS {
            true => (from.stride, from.stride.wrapping_mul(PREFETCH_PIECES)),
            false => (I::BYTES, PREFETCH_BYTES),
        };
        // SAFETY: as the caller vouches.
        unsafe {
            let mut vectors = [I::zero(); U];
            for u in 0..U {
                let from = from.at.add(at + u * spacing);
                if !PART && fetches && (WAY == ACROSS || (u * I::BYTES).is_multiple_of(64)) {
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
    unsafe fn store<const WAY: u8>(
        to: Cursor,
        at: usize,
        part: usize,
        streams: bool,
        vectors: [I::Vector; U],
    ) {
        let spacing = if WAY == ACROSS { to.stride } else { I::BYTES };
        // SAFETY: as the caller vouches.
        unsafe {
            for u in 0..U {
                let to = to.at.add(at + u * spacing);
                if PART {
                    I::store_part(to, part, vectors[u]);
                } else if streams {
                    I::stream(to, vectors[u]);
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
        unsafe fn combine<const CACHED_U: usize, const M: usize, const SUM: bool>(job: &$crate::kernel::body::Job) {
            // SAFETY: the contract is that of the generic function.
            unsafe { $crate::kernel::body::combine::<$isa, $unroll, CACHED_U, M, SUM>(&{ *job }) }
        }
        // A function for each shape: as one, an unoptimised build would need megabytes of stack.
        // With one output there are registers for twice as many vectors.
        const COMBINE: [[unsafe fn(&$crate::kernel::body::Job); $crate::kernel::MAX_OUTPUTS]; 2] = [
            [
                combine::<{ 2 * $unroll }, 1, false>,
                combine::<$unroll, 2, false>,
                combine::<$unroll, 3, false>,
                combine::<$unroll, 4, false>,
            ],
            [
                combine::<{ 2 * $unroll }, 0, true>,
                combine::<$unroll, 1, true>,
                combine::<$unroll, 2, true>,
                combine::<$unroll, 3, true>,
            ],
        ];
        $(#[target_feature(enable = $feature)])*
        unsafe fn mul_add(target: &mut [u8], source: &[u8], entry: &$crate::kernel::maps::Entry) {
            // SAFETY: the contract is that of the generic function.
            unsafe { $crate::kernel::body::mul_add::<$isa>(target, source, entry) }
        }
        $crate::kernel::Routines { name: $name, supported: || $supported, combine: COMBINE, mul_add }
    }};
}
pub(super) use routines;
