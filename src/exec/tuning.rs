//! The choices that change a job's speed, and never its bytes.
//!
//! The best on one processor can be the worst on another, so they are data: measured for the
//! processors that we know, cautious for all others, and open to a caller who has measured.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::Caching;
use crate::base::memory::{guarded, text};
use crate::base::{Error, Result};
use crate::kernel::Fetch::{self, Far, Near, Nothing};
use crate::kernel::{Hints, Kernel, MAX_GROUP, Processor};
use crate::program::{Layout, Program};

/// The kinds of program that have a style each, as the text names them.
const KINDS: [&str; 4] = ["one", "several", "steps", "packed"];
/// Each length's key, and its least and greatest value. The first two are powers of 2.
const LENGTHS: [(&str, u64, u64); 4] = [
    ("block", 256, 16384),
    ("packed_block", 512, 32768),
    ("large_from", 0, 1 << 40),
    ("stream_from", 0, 1 << 40),
];
/// Fetching ahead pays for rows at least this long.
const FETCH_FROM_BYTES: usize = 512;

const WIDE: bool = false;
const NARROW: bool = true;
const STORE: bool = false;
const STREAM: bool = true;

/// The arguments are in the order of a style's text, as in `wide,l1:384,stream,by:8`.
const fn style(is_narrow: bool, fetch: Fetch, ahead: u16, streams: bool, group: u8) -> Hints {
    Hints {
        is_large: true,
        is_narrow,
        fetch,
        ahead,
        streams,
        group,
    }
}

/// A processor's styles by [`KINDS`], and its lengths by [`LENGTHS`].
type Defaults = ([Hints; KINDS.len()], [u64; LENGTHS.len()]);

/// As ISA-L does: a line at a time, with nothing fetched ahead and ordinary stores. Only where a
/// program jumps between rows, which no processor can foresee, are they fetched for it.
const CAUTIOUS: Defaults = (
    [
        style(NARROW, Nothing, 0, STORE, 0),
        style(NARROW, Nothing, 0, STORE, 0),
        style(WIDE, Nothing, 0, STORE, 0),
        style(WIDE, Near, 2048, STORE, 0),
    ],
    [4096, 32768, 128 << 10, 1 << 20],
);
const ZEN_3: Defaults = (
    [
        style(WIDE, Near, 384, STREAM, 8),
        style(WIDE, Near, 256, STORE, 0),
        style(WIDE, Nothing, 0, STORE, 0),
        style(WIDE, Near, 1280, STORE, 0),
    ],
    [4096, 4096, 128 << 10, 2 << 20],
);
const ZEN_4: Defaults = (
    [
        style(NARROW, Far, 1024, STREAM, 0),
        style(NARROW, Far, 1024, STREAM, 0),
        style(WIDE, Near, 256, STREAM, 0),
        style(WIDE, Far, 8192, STREAM, 0),
    ],
    [4096, 8192, 128 << 10, 1 << 20],
);
const ZEN_4_AVX2: Defaults = (
    [
        style(WIDE, Near, 384, STREAM, 8),
        style(WIDE, Near, 256, STORE, 0),
        style(WIDE, Nothing, 0, STORE, 0),
        style(WIDE, Far, 8192, STREAM, 0),
    ],
    [4096, 8192, 128 << 10, 2 << 20],
);
const ZEN_5: Defaults = (
    [
        style(WIDE, Near, 256, STREAM, 0),
        style(WIDE, Near, 256, STREAM, 0),
        style(WIDE, Near, 256, STREAM, 0),
        style(WIDE, Near, 2048, STREAM, 0),
    ],
    [4096, 32768, 1 << 20, 1 << 20],
);

/// How a [`Context`](crate::Context) does its arithmetic: its kernel, and how it treats memory.
///
/// It is read from text such as `regrow tune` prints, and displays as such. Keys that the text
/// lacks keep the defaults for this processor and that kernel. Every tuning gives the same bytes.
///
/// ```
/// let tuning: regrow::Tuning = "kernel=portable one=wide,l2:1024,stream".parse()?;
/// assert_eq!(regrow::Context::with_tuning(tuning).kernel().name(), "portable");
/// # Ok::<(), regrow::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    pub(crate) kernel: Kernel,
    /// For large jobs, by [`KINDS`].
    styles: [Hints; KINDS.len()],
    /// By [`LENGTHS`].
    lengths: [u64; LENGTHS.len()],
}

impl Tuning {
    /// [`from_environment`](Self::from_environment), or if that fails this processor's defaults.
    /// [`Code::new`](crate::Code::new) reports that failure. The environment is read once.
    pub fn detect() -> Self {
        Self::remembered().0
    }

    /// Fails if [`detect`](Self::detect) had to ignore the environment, and that is still unusable.
    pub(crate) fn check_environment() -> Result<()> {
        match Self::remembered() {
            (_, true) => Ok(()),
            (_, false) => Self::from_environment().map(drop),
        }
    }

    /// The process's tuning, and whether the environment could be used for it.
    #[allow(
        clippy::disallowed_types,
        reason = "no thread ever waits for this cell"
    )]
    fn remembered() -> (Self, bool) {
        // Only the first thread to get here sets the cell: one that waited could do so for ever in
        // the child of a `fork`. A box would not be freed when the library is unloaded.
        static CELL: std::sync::OnceLock<(Tuning, bool)> = std::sync::OnceLock::new();
        static IS_CLAIMED: AtomicBool = AtomicBool::new(false);
        if let Some(&known) = CELL.get() {
            return known;
        }
        let found = match Self::from_environment() {
            Ok(tuning) => (tuning, true),
            Err(_) => (Self::built_in(Kernel::detect()), false),
        };
        if !IS_CLAIMED.swap(true, Relaxed) {
            _ = CELL.set(found);
        }
        found
    }

    /// What the environment variable `REGROW_TUNING` says, or the defaults if it is not set.
    ///
    /// # Errors
    /// If it is not a tuning for this processor.
    pub fn from_environment() -> Result<Self> {
        let settings = std::env::var_os("REGROW_TUNING").unwrap_or_default();
        Self::over_defaults(&settings.to_string_lossy()).or_else(|(setting, reason)| {
            let setting = excerpt(setting)?;
            Err(Error::BadEnvironment { setting, reason })
        })
    }

    /// On failure, gives the setting at fault and the reason.
    fn over_defaults(settings: &str) -> Result<Self, (&str, &'static str)> {
        let with_kernel = |kernel| {
            let mut tuning = Self::built_in(kernel);
            tuning.read(settings).map(|()| tuning)
        };
        // The text may name a kernel, and the defaults depend on that.
        with_kernel(with_kernel(Kernel::detect())?.kernel)
    }

    /// The kernel that it uses.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    fn built_in(kernel: Kernel) -> Self {
        let (styles, lengths) = match Processor::detect() {
            None => CAUTIOUS,
            Some(Processor::Zen3) => ZEN_3,
            Some(Processor::Zen4) if kernel.name().ends_with("avx2") => ZEN_4_AVX2,
            Some(Processor::Zen4) => ZEN_4,
            Some(Processor::Zen5) => ZEN_5,
        };
        Self {
            kernel,
            styles,
            lengths,
        }
    }

    /// On failure, gives the setting at fault and the reason.
    fn read<'a>(&mut self, text: &'a str) -> Result<(), (&'a str, &'static str)> {
        let mut settings = text.split_whitespace();
        settings.try_for_each(|setting| self.set(setting).map_err(|reason| (setting, reason)))
    }

    fn set(&mut self, setting: &str) -> Result<(), &'static str> {
        let (key, value) = setting.split_once('=').ok_or("it is not key=value")?;
        if key == "kernel" {
            self.kernel = Kernel::named(value).ok_or("this processor has no such kernel")?;
        } else if let Some(kind) = KINDS.iter().position(|&kind| kind == key) {
            self.styles[kind] = read_style(value).ok_or(
                "a style is narrow or wide; then none, l1:BYTES or l2:BYTES, with 64 to 32768 bytes; \
                 then store or stream; then perhaps by:INPUTS, with 2 to 32; with commas between",
            )?;
        } else if let Some(index) = LENGTHS.iter().position(|length| length.0 == key) {
            let (_, least, most) = LENGTHS[index];
            let fits = |bytes: &u64| {
                (least..=most).contains(bytes) && (least == 0 || bytes.is_power_of_two())
            };
            self.lengths[index] = value.parse().ok().filter(fits).ok_or(match index {
                0 => "it must be a power of 2 from 256 to 16384",
                1 => "it must be a power of 2 from 512 to 32768",
                _ => "it must be a number of bytes, up to 2^40",
            })?;
        } else {
            return Err(
                "the keys are kernel, one, several, steps, packed, block, packed_block, \
                        large_from and stream_from",
            );
        }
        Ok(())
    }

    /// How much of each row, or of a packed window, all steps go through before they move on.
    #[inline]
    pub(super) fn block_bytes(&self, layout: Layout) -> usize {
        self.lengths[usize::from(layout == Layout::Packed)] as usize
    }

    /// How to treat memory in a job of so many stripes.
    #[inline]
    pub(crate) fn hints(
        &self,
        program: &Program,
        width: usize,
        stripes: u64,
        caching: Caching,
    ) -> Hints {
        let (needs, [.., large_from, stream_from]) = (program.needs(), self.lengths);
        let (row_bytes, kind) = match program.layout() {
            Layout::Packed => (width / 8, 3),
            Layout::Plain if !needs.is_one_step => (width, 2),
            Layout::Plain => (width, usize::from(program.steps()[0].tile.outputs() > 1)),
        };
        let bytes = (row_bytes as u64)
            .saturating_mul(needs.buffer_rows as u64)
            .saturating_mul(stripes);
        let style = self.styles[kind];
        let is_large = bytes > large_from && row_bytes >= FETCH_FROM_BYTES;
        let must_stream = caching == Caching::Bypass;
        Hints {
            is_large,
            streams: match caching {
                Caching::Auto => style.streams && bytes > stream_from,
                _ => must_stream,
            },
            group: style.group * u8::from(is_large && !must_stream),
            ..if is_large { style } else { Hints::default() }
        }
    }
}

fn read_style(text: &str) -> Option<Hints> {
    let mut words = text.split(',');
    let choose = |word, no, yes| (word == no || word == yes).then_some(word == yes);
    let number =
        |word: &str, range: RangeInclusive<u16>| word.parse().ok().filter(|it| range.contains(it));
    let is_narrow = choose(words.next()?, "wide", "narrow")?;
    let (fetch, ahead) = match words.next()? {
        "none" => (Nothing, 0),
        word => {
            let (cache, bytes) = word.split_once(':')?;
            let is_far = choose(cache, "l1", "l2")?;
            (if is_far { Far } else { Near }, number(bytes, 64..=32768)?)
        }
    };
    let streams = choose(words.next()?, "store", "stream")?;
    let group = match words.next() {
        Some(word) => number(word.strip_prefix("by:")?, 2..=MAX_GROUP.into())? as u8,
        None => 0,
    };
    (words.next().is_none()).then_some(style(is_narrow, fetch, ahead, streams, group))
}

struct Style(Hints);

impl fmt::Display for Style {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(hints) = self;
        f.write_str(if hints.is_narrow { "narrow," } else { "wide," })?;
        match hints.fetch {
            Nothing => f.write_str("none")?,
            Near => write!(f, "l1:{}", hints.ahead)?,
            Far => write!(f, "l2:{}", hints.ahead)?,
        }
        f.write_str(if hints.streams { ",stream" } else { ",store" })?;
        if hints.group > 0 {
            write!(f, ",by:{}", hints.group)?;
        }
        Ok(())
    }
}

impl FromStr for Tuning {
    type Err = Error;

    fn from_str(settings: &str) -> Result<Self> {
        Self::over_defaults(settings).or_else(|(setting, reason)| {
            let setting = excerpt(setting)?;
            Err(Error::BadTuning { setting, reason })
        })
    }
}

/// Enough of a setting for a message.
fn excerpt(setting: &str) -> Result<String> {
    guarded(|| Ok(text(&setting[..setting.floor_char_boundary(64)])))
}

impl fmt::Display for Tuning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "kernel={}", self.kernel.name())?;
        for (kind, style) in KINDS.iter().zip(self.styles) {
            write!(f, " {kind}={}", Style(style))?;
        }
        for ((key, ..), bytes) in LENGTHS.iter().zip(self.lengths) {
            write!(f, " {key}={bytes}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_processors_defaults_are_a_tuning_that_users_could_write() {
        for (styles, lengths) in [CAUTIOUS, ZEN_3, ZEN_4, ZEN_4_AVX2, ZEN_5] {
            let kernel = Kernel::detect();
            let text = Tuning {
                kernel,
                styles,
                lengths,
            }
            .to_string();
            assert_eq!(text.parse::<Tuning>().unwrap().to_string(), text);
        }
    }
}
