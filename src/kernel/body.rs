//! The loops of every kernel, written once over [`Isa`].
//!
//! A *pass* computes `U` vectors of every output, and keeps them in registers meanwhile:
//!
//! ```text
//! for each piece, and each position in it, U vectors at a time:
//!     sums[output][u] = 0, or what the output holds if the call adds
//!     for each input:
//!         vectors[u] = load(input, position, u)
//!         sums[output][u] ^= map[input][output](vectors[u])
//!     store(output, position, u, sums[output][u])
//! ```
//!
//! So each byte is loaded or stored once, and a map is loaded once for `U` vectors. [`combine`] makes
//! the widest passes that fit, then passes of one vector, and last one of a part of a vector.
//!
//! Everything here is inlined into the entry points that [`routines`] defines, so that it is compiled
//! with their target features. A closure would not be, so none holds an intrinsic.

// The loops index several register arrays at once, and must unroll.
#![allow(clippy::needless_range_loop)]

use super::maps::{MapEntry, MapId};
use super::{LINE_BYTES, lines};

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
    unsafe fn load_map(entry: &MapEntry) -> Self::Map;
    /// `sum + map(operand)`.
    unsafe fn mul_add(sum: Self::Vector, operand: Self::Operand, map: Self::Map) -> Self::Vector;

    /// Hints for the level 1 and the level 2 cache. The address need not be valid.
    #[inline(always)]
    unsafe fn fetch_near(_: *const u8) {}

    #[inline(always)]
    unsafe fn fetch_far(_: *const u8) {}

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

/// Where an operand's first piece starts, and how far it is to the next.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub at: *mut u8,
    pub stride: usize,
}

impl Cursor {
    pub(super) const NOWHERE: Self = Self {
        at: std::ptr::null_mut(),
        stride: 0,
    };
}

/// Into which cache a pass fetches what lies further along its inputs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Fetch {
    #[default]
    Nothing,
    /// Level 1.
    Near,
    /// Level 2.
    Far,
}

/// How a step should treat memory. Nothing here changes its result.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Hints {
    /// Whether its inputs may have to come from memory.
    pub is_large: bool,
    /// Whether a pass takes one cache line of each input, or as much as the registers hold.
    pub is_narrow: bool,
    pub fetch: Fetch,
    /// How many bytes further along.
    pub ahead: u16,
    /// Whether to write the outputs past the cache, if they are aligned. Nothing may then touch
    /// those bytes again until there has been a fence.
    pub streams: bool,
    /// If not 0, the most inputs that are read side by side. A call with more does not stream.
    pub group: u8,
}

/// One matrix applied to `pieces` pieces of `len` bytes.
///
/// `cursors` holds the inputs and then the outputs, each valid for every piece, and `cells` holds
/// `outputs` offsets into `entries` for each input. At any one position all inputs are read before
/// an output is written, so an output may also be an input.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub cursors: *mut Cursor,
    pub inputs: usize,
    pub outputs: usize,
    /// If set, output 0 is the XOR of that many leading inputs.
    pub summed: Option<usize>,
    /// Whether the results are added to what the outputs hold.
    pub adds: bool,
    pub cells: *const MapId,
    pub entries: *const MapEntry,
    pub len: usize,
    pub pieces: usize,
    /// If it streams, every piece of every output starts on a cache line.
    pub hints: Hints,
    /// Other rows to fetch, in step with the inputs. The addresses need not be valid.
    pub fetches: *const *const u8,
    pub fetch_count: usize,
}

/// Runs a call with `M` multiplied outputs, which follow a sum if `SUM`. A pass takes `U` vectors, or
/// `WIDE_U` where that has been seen to pay.
///
/// # Safety
/// The call is as [`Call`] describes and has those outputs, and the processor has `I`.
#[inline(always)]
pub(super) unsafe fn combine<
    I: Isa,
    const U: usize,
    const WIDE_U: usize,
    const M: usize,
    const SUM: bool,
>(
    call: &Call,
) {
    let (len, hints) = (call.len, call.hints);
    let is_wide = !hints.is_narrow || I::BYTES < LINE_BYTES;
    let (mut piece, mut at, mut fetched) = (0, 0, (0, 0));
    // Runs passes of one kind along the piece, for as long as they fit.
    macro_rules! passes {
        ($vectors:expr, $mode:ident) => {
            let bytes = if $mode == ACROSS {
                I::BYTES
            } else {
                $vectors * I::BYTES
            };
            while len - at >= bytes {
                call.fetch_others::<I>(at, bytes, &mut fetched);
                Pass::<I, { $vectors }, M, SUM, $mode, false>::run(call, piece, at, 0);
                at += bytes;
            }
        };
    }
    // SAFETY: each pass stays below `len`, within the call's pieces.
    unsafe {
        if const { I::IS_MEMORY_BOUND && I::BYTES == LINE_BYTES } && !is_wide && lines::suits(call)
        {
            at = match hints.fetch {
                Fetch::Nothing => lines::run::<I, false>(call, M + usize::from(SUM)),
                Fetch::Far => lines::run::<I, true>(call, M + usize::from(SUM)),
                Fetch::Near => 0,
            };
        }
        if is_wide && call.pieces == 1 {
            // With GFNI, wider passes gain only on what is cached.
            let may_widen = WIDE_U > U && !(I::IS_MEMORY_BOUND && hints.is_large);
            if hints.fetch == Fetch::Nothing && !hints.streams && (may_widen || WIDE_U == U) {
                passes!(WIDE_U, PLAIN);
            } else if hints.fetch == Fetch::Near && may_widen && !I::IS_MEMORY_BOUND {
                passes!(WIDE_U, NEAR);
            } else if hints.fetch == Fetch::Near {
                passes!(U, NEAR);
            }
            if at == len {
                return;
            }
        }
        // Packed rows are pieces of one line. A pass over several loads each map less often.
        if const { !I::IS_MEMORY_BOUND && WIDE_U > U && U * I::BYTES == LINE_BYTES } {
            while len == LINE_BYTES && call.pieces - piece >= WIDE_U / U {
                Pass::<I, WIDE_U, M, SUM, LINES, false>::run(call, piece, 0, 0);
                piece += WIDE_U / U;
            }
        }
        while is_wide && len < U * I::BYTES && call.pieces - piece >= U {
            passes!(U, ACROSS);
            if at < len {
                Pass::<I, U, M, SUM, ACROSS, true>::run(call, piece, at, len - at);
            }
            (piece, at) = (piece + U, 0);
        }
        while piece < call.pieces {
            if is_wide {
                passes!(U, ANY);
            }
            passes!(1, ANY);
            if at < len {
                Pass::<I, 1, M, SUM, ANY, true>::run(call, piece, at, len - at);
            }
            (piece, at) = (piece + 1, 0);
        }
    }
}

impl Call {
    /// Fetches as much of the other rows as a pass takes of its own. With GFNI they advance side by
    /// side. Slower passes gain from one row after another, from `next`: a row and an offset in it.
    ///
    /// # Safety
    /// The processor has `I`.
    #[inline(always)]
    pub(super) unsafe fn fetch_others<I: Isa>(
        &self,
        at: usize,
        bytes: usize,
        next: &mut (usize, usize),
    ) {
        for turn in 0..self.fetch_count {
            let (row, at) = if I::IS_MEMORY_BOUND {
                (turn, at)
            } else {
                *next
            };
            if row >= self.fetch_count {
                return;
            }
            for line in 0..bytes.div_ceil(LINE_BYTES) {
                // SAFETY: the list has that many rows, and their addresses need not be valid.
                unsafe {
                    I::fetch_far((*self.fetches.add(row)).wrapping_add(at + LINE_BYTES * line))
                }
            }
            *next = if at + bytes < self.len {
                (row, at + bytes)
            } else {
                (row + 1, 0)
            };
        }
    }
}

// A pass's mode says where its `U` vectors lie, and which hints it need not test for. Each mode is
// compiled on its own, because a test in the inner loop costs as much as a multiplication.

/// Vector `u` is at `piece * stride + at + u * BYTES`. This suits any call.
const ANY: u8 = 0;
/// Vector `u` is at `at + u * BYTES`: the call has one piece. It neither fetches nor streams.
const PLAIN: u8 = 1;
/// As [`PLAIN`], but it fetches ahead into the level 1 cache, and may stream.
const NEAR: u8 = 2;
/// Vector `u` is at `(piece + u) * stride + at`, for pieces that are shorter than `U` vectors.
const ACROSS: u8 = 3;
/// As [`ACROSS`], for pieces of one cache line: it takes all vectors of one line, then of the next.
const LINES: u8 = 4;

/// The outputs for `U` vectors, or for parts of them if `PART`, held in registers.
struct Pass<
    'a,
    I: Isa,
    const U: usize,
    const M: usize,
    const SUM: bool,
    const MODE: u8,
    const PART: bool,
> {
    call: &'a Call,
    /// Its first piece, where it starts in that, and if `PART` how many bytes it takes.
    piece: usize,
    at: usize,
    part: usize,
    sum: [I::Vector; U],
    products: [[I::Vector; U]; M],
}

/// # Safety
/// For every method: as [`combine`], and the pass's bytes lie within the call's pieces.
impl<I: Isa, const U: usize, const M: usize, const SUM: bool, const MODE: u8, const PART: bool>
    Pass<'_, I, U, M, SUM, MODE, PART>
{
    #[inline(always)]
    unsafe fn run(call: &Call, piece: usize, at: usize, part: usize) {
        let first_product = call.inputs + usize::from(SUM);
        // SAFETY: the operands' numbers stay below the call's counts.
        unsafe {
            let mut pass = Pass::<I, U, M, SUM, MODE, PART> {
                call,
                piece,
                at,
                part,
                sum: [I::zero(); U],
                products: [[I::zero(); U]; M],
            };
            if call.adds {
                if SUM {
                    pass.sum = pass.load(call.inputs);
                }
                for o in 0..M {
                    pass.products[o] = pass.load(first_product + o);
                }
            }
            let summed = if SUM { call.summed.unwrap_or(0) } else { 0 };
            if I::IS_MEMORY_BOUND && U > 1 && !PART && MODE != ANY {
                pass.add_inputs_unrolled(summed);
            } else {
                for input in 0..summed {
                    pass.add_input(input, true);
                }
                for input in summed..if M > 0 { call.inputs } else { 0 } {
                    pass.add_input(input, false);
                }
            }
            if SUM {
                pass.store(call.inputs, pass.sum);
            }
            for o in 0..M {
                pass.store(first_product + o, pass.products[o]);
            }
        }
    }

    /// Processors learn the stride of each load instruction, and fetch ahead of it. So each of the
    /// first twenty inputs gets an instruction of its own, which can make a pass over cold memory
    /// half as fast again. They come in pairs, whose products one three-way XOR can add.
    #[inline(always)]
    unsafe fn add_inputs_unrolled(&mut self, summed: usize) {
        let mut count = if M > 0 { self.call.inputs } else { summed };
        // SAFETY: every input is below `count`.
        unsafe {
            if count % 2 == 1 {
                count -= 1;
                self.add_input(count, M == 0 || count < summed);
            }
            macro_rules! pairs_from {
                ($($first:literal)*) => {$(
                    if count == $first {
                        return;
                    }
                    self.add_input($first, M == 0 || $first < summed);
                    self.add_input($first + 1, M == 0 || $first + 1 < summed);
                )*};
            }
            pairs_from!(0 2 4 6 8 10 12 14 16 18);
            for input in 20..count {
                self.add_input(input, M == 0 || input < summed);
            }
        }
    }

    /// Adds an input's products to the outputs, and the input itself to the sum if it `is_summed`.
    #[inline(always)]
    unsafe fn add_input(&mut self, input: usize, is_summed: bool) {
        // SAFETY: the input has a cell for each output, which is an offset into the entries.
        unsafe {
            let vectors = self.load(input);
            for u in 0..if SUM && is_summed { U } else { 0 } {
                self.sum[u] = I::xor(self.sum[u], vectors[u]);
            }
            let cells = self
                .call
                .cells
                .add(input * (M + usize::from(SUM)) + usize::from(SUM));
            let entry = |o: usize| &*self.call.entries.byte_add((*cells.add(o)).0 as usize);
            // Whichever are fewer stay in registers: the maps, or the prepared vectors.
            if M > 0 && M < U {
                let mut maps = [I::load_map(entry(0)); M];
                for o in 1..M {
                    maps[o] = I::load_map(entry(o));
                }
                for u in 0..U {
                    let operand = I::prepare(vectors[u]);
                    for o in 0..M {
                        self.products[o][u] = I::mul_add(self.products[o][u], operand, maps[o]);
                    }
                }
                return;
            }
            let mut operands = [I::prepare(vectors[0]); U];
            for u in 1..U {
                operands[u] = I::prepare(vectors[u]);
            }
            for o in 0..M {
                let map = I::load_map(entry(o));
                for u in 0..U {
                    self.products[o][u] = I::mul_add(self.products[o][u], operands[u], map);
                }
            }
        }
    }

    /// Where each of an operand's vectors is.
    #[inline(always)]
    unsafe fn addresses(&self, operand: usize) -> [*mut u8; U] {
        // SAFETY: the operand exists, and has the pass's bytes.
        unsafe {
            let cursor = *self.call.cursors.add(operand);
            let before = if MODE == PLAIN || MODE == NEAR {
                0
            } else {
                self.piece * cursor.stride
            };
            let mut addresses = [cursor.at.add(before + self.at); U];
            for u in 1..U {
                let bytes = u * I::BYTES;
                addresses[u] = addresses[0].add(match MODE {
                    ACROSS => u * cursor.stride,
                    LINES => bytes / LINE_BYTES * cursor.stride + bytes % LINE_BYTES,
                    _ => bytes,
                });
            }
            addresses
        }
    }

    #[inline(always)]
    unsafe fn load(&self, operand: usize) -> [I::Vector; U] {
        let Hints { fetch, ahead, .. } = self.call.hints;
        let fetch = if MODE == NEAR { Fetch::Near } else { fetch };
        // SAFETY: the pass's bytes are readable, and what is fetched need not be.
        unsafe {
            let (from, mut vectors) = (self.addresses(operand), [I::zero(); U]);
            if MODE != PLAIN && !PART && fetch != Fetch::Nothing {
                for u in 0..U {
                    let later = from[u].wrapping_add(ahead.into());
                    match fetch {
                        _ if MODE != ACROSS && !(u * I::BYTES).is_multiple_of(LINE_BYTES) => {}
                        Fetch::Near => I::fetch_near(later),
                        _ => I::fetch_far(later),
                    }
                }
            }
            for u in 0..U {
                vectors[u] = if PART {
                    I::load_part(from[u], self.part)
                } else {
                    I::load(from[u])
                };
            }
            vectors
        }
    }

    #[inline(always)]
    unsafe fn store(&self, operand: usize, vectors: [I::Vector; U]) {
        // SAFETY: the pass's bytes are writable, and aligned if the call streams.
        unsafe {
            let to = self.addresses(operand);
            for u in 0..U {
                if PART {
                    I::store_part(to[u], self.part, vectors[u]);
                } else if MODE != PLAIN && self.call.hints.streams {
                    I::stream(to[u], vectors[u]);
                } else {
                    I::store(to[u], vectors[u]);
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
pub(super) unsafe fn mul_add<I: Isa>(target: &mut [u8], source: &[u8], entry: &MapEntry) {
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
        unsafe fn combine<const WIDE_U: usize, const M: usize, const SUM: bool>(call: &$crate::kernel::body::Call) {
            // SAFETY: the contract is that of the generic function.
            unsafe { $crate::kernel::body::combine::<$isa, $unroll, WIDE_U, M, SUM>(&{ *call }) }
        }
        // A function for each shape: as one, an unoptimised build would need megabytes of stack.
        // With one output there are registers for twice as many vectors, and with two for four.
        const COMBINE: [[unsafe fn(&$crate::kernel::body::Call); $crate::kernel::MAX_OUTPUTS]; 2] = [
            [
                combine::<{ 2 * $unroll }, 1, false>,
                combine::<{ if $unroll < 4 { 4 } else { $unroll } }, 2, false>,
                combine::<$unroll, 3, false>,
                combine::<$unroll, 4, false>,
            ],
            [
                combine::<{ 2 * $unroll }, 0, true>,
                combine::<{ if $unroll < 4 { 4 } else { $unroll } }, 1, true>,
                combine::<$unroll, 2, true>,
                combine::<$unroll, 3, true>,
            ],
        ];
        $(#[target_feature(enable = $feature)])*
        unsafe fn mul_add(target: &mut [u8], source: &[u8], entry: &$crate::kernel::maps::MapEntry) {
            // SAFETY: the contract is that of the generic function.
            unsafe { $crate::kernel::body::mul_add::<$isa>(target, source, entry) }
        }
        $crate::kernel::Routines { name: $name, supported: || $supported, combine: COMBINE, mul_add }
    }};
}
pub(super) use routines;
