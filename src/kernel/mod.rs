//! SIMD: one generic body, a thin module per instruction set, and the choice between them.
//!
//! The rest of the crate reaches memory only through [`Frame`] and [`Region`], which check every access.

mod body;
mod frame;
mod gather;
mod groups;
mod lines;
mod maps;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod processor;
mod region;
mod segments;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
#[cfg_attr(fuzzing, allow(dead_code))]
mod x86;

use std::ffi::CStr;
use std::fmt;

use once_cell::race::OnceRef;

pub(crate) use body::{Fetch, Hints};
pub(crate) use frame::{
    Extent, Frame, FrameSize, FrameStore, Grid, LINE_BYTES, MAX_WHOLE_OPERANDS, Place, Slot,
};
pub(crate) use groups::MAX_GROUP;
pub(crate) use maps::{MapId, MapTable, Tile};
pub(crate) use processor::Processor;
pub(crate) use region::Region;
#[cfg(feature = "ffi")]
pub(crate) use segments::RawSegment;
pub(crate) use segments::{Bookmark, Bytes, Segments};

/// The most outputs of one pass over the inputs: more would not fit AVX2's registers.
pub(crate) const MAX_OUTPUTS: usize = 4;

/// The entry points for one instruction set.
struct Routines {
    name: &'static CStr,
    supported: fn() -> bool,
    /// By whether the first output is a sum, and by the number of outputs.
    combine: [[unsafe fn(&body::Call); MAX_OUTPUTS]; 2],
    mul_add: unsafe fn(&mut [u8], &[u8], &maps::MapEntry),
}

/// Fastest first. The fuzzer gets few, as each takes long to instrument.
static ALL: &[&Routines] = &[
    #[cfg(all(target_arch = "x86_64", not(fuzzing)))]
    &x86::GFNI_AVX512,
    #[cfg(all(target_arch = "x86_64", not(fuzzing)))]
    &x86::GFNI_AVX2,
    #[cfg(all(target_arch = "x86_64", not(fuzzing)))]
    &x86::AVX512,
    #[cfg(target_arch = "x86_64")]
    &x86::AVX2,
    #[cfg(target_arch = "aarch64")]
    &neon::NEON,
    &portable::PORTABLE,
];

/// Orders streaming stores before whatever the caller does next, such as waking another thread.
fn fence() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE.
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}

/// The arithmetic routines for an instruction set that this processor has.
///
/// Every kernel gives the same bytes; they differ in speed alone.
#[derive(Clone, Copy)]
pub struct Kernel(&'static Routines);

impl Kernel {
    /// The fastest kernel that this processor can run.
    pub fn detect() -> Self {
        static FASTEST: OnceRef<Routines> = OnceRef::new();
        let find = || {
            Self::available()
                .next()
                .map_or(&portable::PORTABLE, |kernel| kernel.0)
        };
        Self(FASTEST.get_or_init(find))
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::available().find(|kernel| kernel.name().eq_ignore_ascii_case(name))
    }

    /// Every kernel that this processor can run, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        ALL.iter()
            .copied()
            .filter(|set| (set.supported)())
            .map(Self)
    }

    /// The name by which a tuning's `kernel=` selects this kernel, such as `avx2`.
    pub fn name(self) -> &'static str {
        self.0.name.to_str().unwrap_or_default()
    }

    #[cfg(feature = "ffi")]
    pub(crate) fn c_name(self) -> &'static CStr {
        self.0.name
    }

    /// # Safety
    /// The call is as [`body::Call`] describes.
    #[inline(always)]
    unsafe fn combine(self, call: &body::Call) {
        // SAFETY: the caller's promise.
        unsafe {
            if groups::suits(call) {
                groups::run(self, call);
            } else {
                self.combine_at_once(call);
            }
        }
    }

    /// # Safety
    /// The same.
    #[inline(always)]
    unsafe fn combine_at_once(self, call: &body::Call) {
        let combine = self.0.combine[usize::from(call.summed.is_some())][call.outputs - 1];
        // SAFETY: the routine is for this call's outputs, and a `Kernel` exists only for a supported
        // instruction set.
        unsafe { combine(call) }
    }

    /// Adds `factor * source` to `target`, which must be equally long.
    pub(crate) fn mul_add(self, target: &mut [u8], source: &[u8], factor: u8) {
        assert_eq!(target.len(), source.len());
        // SAFETY: a `Kernel` exists only for a supported instruction set, and the lengths agree.
        unsafe { (self.0.mul_add)(target, source, &maps::SCALARS[usize::from(factor)]) }
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Kernel").field(&self.name()).finish()
    }
}
