//! The choices that change a job's speed, and never its bytes.
//!
//! The best on one processor can be the worst on another, so they are data: measured for the
//! processors that we know, cautious for all others, and open to a caller who has measured.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::Caching;
use crate::base::memory::{guarded, text};
use crate::base::{Error, Result};
use crate::kernel::{Fetch, Hints, Kernel, MAX_GROUP, Processor};
use crate::program::{Layout, Program};

/// ISA-L's way: a line at a time, with nothing fetched ahead and ordinary stores. Only where a
/// program jumps between rows, which no processor can foresee, are they fetched for it.
const CAUTIOUS: &str = "one=narrow,none,store several=narrow,none,store steps=wide,none,store \
    packed=wide,l1:2048,store block=4096 packed_block=32768 large_from=131072 stream_from=1048576";

/// What differs from that on a processor, if its kernel's name ends so. All that apply do, in order.
const KNOWN: [(Processor, &str, &str); 4] = [
    (
        Processor::Zen3,
        "",
        "one=wide,l1:384,stream,by:8 several=wide,l1:256,store packed=wide,l1:1280,store \
         packed_block=4096 stream_from=2097152",
    ),
    (
        Processor::Zen4,
        "",
        "one=narrow,l2:1024,stream several=narrow,l2:1024,stream steps=wide,l1:256,stream \
         packed=wide,l2:8192,stream packed_block=8192",
    ),
    (
        Processor::Zen4,
        "avx2",
        "one=wide,l1:384,stream,by:8 several=wide,l1:256,store steps=wide,none,store \
         stream_from=2097152",
    ),
    (
        Processor::Zen5,
        "",
        "one=wide,l1:256,stream several=wide,l1:256,stream steps=wide,l1:256,stream \
         packed=wide,l1:2048,stream large_from=1048576",
    ),
];

/// The kinds of program that have a style each, as the text names them.
const KINDS: [&str; 4] = ["one", "several", "steps", "packed"];
/// Each length's key, and its least and greatest value. The first two are powers of 2.
const LENGTHS: [(&str, u64, u64); 4] = [
    ("block", 256, 16384),
    ("packed_block", 512, 32768),
    ("large_from", 0, 1 << 40),
    ("stream_from", 0, 1 << 40),
];
const NO_SUCH_KERNEL: &str = "this processor has no such kernel";
const WORD_COUNT: usize = 1 + KINDS.len() + LENGTHS.len();
/// Fetching ahead pays for rows at least this long.
const FETCH_FROM_BYTES: usize = 512;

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
        // The numbers of a tuning, and whether they are set. A lock would not survive a `fork`, and a
        // box would not be freed when the library is unloaded. Threads that race store the same.
        static WORDS: [AtomicU64; WORD_COUNT] = [const { AtomicU64::new(0) }; WORD_COUNT];
        static IS_SET: AtomicBool = AtomicBool::new(false);
        if IS_SET.load(Acquire) {
            return Self::from_words(WORDS.each_ref().map(|word| word.load(Relaxed)));
        }
        let tuning = Self::from_environment().unwrap_or_else(|_| Self::built_in(Kernel::detect()));
        WORDS
            .iter()
            .zip(tuning.to_words())
            .for_each(|(word, value)| word.store(value, Relaxed));
        IS_SET.store(true, Release);
        tuning
    }

    /// Fails as [`from_environment`](Self::from_environment) does, until that has once succeeded.
    pub(crate) fn check_environment() -> Result<()> {
        static IS_USABLE: AtomicBool = AtomicBool::new(false);
        if !IS_USABLE.load(Relaxed) {
            Self::from_environment()?;
            IS_USABLE.store(true, Relaxed);
        }
        Ok(())
    }

    fn to_words(self) -> impl Iterator<Item = u64> {
        let kernel = Kernel::available().position(|kernel| kernel.name() == self.kernel.name());
        let style = |hints: Hints| {
            u64::from(hints.group) << 24
                | u64::from(hints.ahead) << 8
                | (hints.fetch as u64) << 2
                | u64::from(hints.is_narrow) << 1
                | u64::from(hints.streams)
        };
        [kernel.unwrap_or(0) as u64]
            .into_iter()
            .chain(self.styles.map(style))
            .chain(self.lengths)
    }

    fn from_words(words: [u64; WORD_COUNT]) -> Self {
        let style = |word: u64| Hints {
            is_large: true,
            is_narrow: word & 2 != 0,
            fetch: [Fetch::Nothing, Fetch::Near, Fetch::Far][(word >> 2 & 3) as usize],
            ahead: (word >> 8) as u16,
            streams: word & 1 != 0,
            group: (word >> 24) as u8,
        };
        Self {
            kernel: Kernel::available()
                .nth(words[0] as usize)
                .unwrap_or_else(Kernel::detect),
            styles: std::array::from_fn(|kind| style(words[1 + kind])),
            lengths: std::array::from_fn(|index| words[1 + KINDS.len() + index]),
        }
    }

    /// What the environment variables `REGROW_KERNEL` and `REGROW_TUNING` say, if they are set.
    ///
    /// # Errors
    /// If the first is not a kernel of this processor, or the second is not a tuning for it.
    pub fn from_environment() -> Result<Self> {
        let value = |variable| std::env::var_os(variable).unwrap_or_default();
        let refuse = |variable, (setting, reason): (&str, &'static str)| {
            let setting = excerpt(setting)?;
            Err(Error::BadEnvironment {
                variable,
                setting,
                reason,
            })
        };
        let (kernel, tuning) = (value("REGROW_KERNEL"), value("REGROW_TUNING"));
        let kernel = kernel.to_string_lossy();
        if !kernel.trim().is_empty() && Kernel::named(&kernel).is_none() {
            return refuse("REGROW_KERNEL", (&kernel, NO_SUCH_KERNEL));
        }
        Self::over_defaults(&tuning.to_string_lossy())
            .or_else(|fault| refuse("REGROW_TUNING", fault))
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
        let mut tuning = Self {
            kernel,
            styles: Default::default(),
            lengths: Default::default(),
        };
        let processor = Processor::detect();
        let known = KNOWN
            .iter()
            .filter(|known| Some(known.0) == processor && kernel.name().ends_with(known.1));
        for text in [CAUTIOUS].into_iter().chain(known.map(|known| known.2)) {
            let outcome = tuning.read(text);
            debug_assert!(outcome.is_ok());
        }
        tuning
    }

    /// On failure, gives the setting at fault and the reason.
    fn read<'a>(&mut self, text: &'a str) -> Result<(), (&'a str, &'static str)> {
        let mut settings = text.split_whitespace();
        settings.try_for_each(|setting| self.set(setting).map_err(|reason| (setting, reason)))
    }

    fn set(&mut self, setting: &str) -> Result<(), &'static str> {
        let (key, value) = setting.split_once('=').ok_or("it is not key=value")?;
        if key == "kernel" {
            self.kernel = Kernel::named(value).ok_or(NO_SUCH_KERNEL)?;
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
            .saturating_mul(needs.outer_rows as u64)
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
    let mut choose = |options: [&str; 2]| {
        words
            .next()
            .and_then(|word| options.iter().position(|&option| option == word))
    };
    let is_narrow = choose(["wide", "narrow"])? == 1;
    let (fetch, ahead) = match words.next()?.split_once(':') {
        Some(("l1", bytes)) => (Fetch::Near, bytes.parse().ok()?),
        Some(("l2", bytes)) => (Fetch::Far, bytes.parse().ok()?),
        _ => (Fetch::Nothing, 0),
    };
    let hints = Hints {
        is_large: true,
        is_narrow,
        fetch,
        ahead,
        streams: words.next()? == "stream",
        group: match words.next() {
            Some(word) => word
                .strip_prefix("by:")?
                .parse()
                .ok()
                .filter(|group| (2..=MAX_GROUP).contains(group))?,
            None => 0,
        },
    };
    // Writing it out again shows whether the words that were not looked at are right.
    let mut written = arrayvec::ArrayString::<32>::new();
    fmt::write(&mut written, format_args!("{}", Style(hints))).ok()?;
    (*written == *text && (fetch == Fetch::Nothing || (64..=32768).contains(&ahead)))
        .then_some(hints)
}

struct Style(Hints);

impl fmt::Display for Style {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(hints) = self;
        f.write_str(if hints.is_narrow { "narrow," } else { "wide," })?;
        match hints.fetch {
            Fetch::Nothing => f.write_str("none")?,
            Fetch::Near => write!(f, "l1:{}", hints.ahead)?,
            Fetch::Far => write!(f, "l2:{}", hints.ahead)?,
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
    fn every_processors_settings_can_be_read() {
        for text in KNOWN.map(|known| known.2).into_iter().chain([CAUTIOUS]) {
            let mut tuning = Tuning::built_in(Kernel::detect());
            assert_eq!(tuning.read(text), Ok(()));
            let words: Vec<u64> = tuning.to_words().collect();
            let stored = Tuning::from_words(words.try_into().unwrap());
            assert_eq!(stored.to_string(), tuning.to_string());
        }
    }
}
