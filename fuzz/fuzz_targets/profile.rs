//! Any text gives an error, or a code whose canonical profile opens the same code.
#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};
use regrow::{Code, Context, ErrorKind};
use regrow_fuzz::stripe;

/// Whether the text might name a code that rightly takes seconds to find. Larger numbers than
/// these are no count of shards.
fn may_be_slow(text: &str) -> bool {
    let numbers = text
        .split(|c: char| !c.is_ascii_digit())
        .filter_map(|digits| digits.parse::<u64>().ok());
    let mut counts: Vec<u64> = numbers.filter(|&number| number <= 256).collect();
    counts.sort_unstable();
    let most = if text.to_lowercase().contains("less") {
        10
    } else {
        24
    };
    counts.iter().rev().take(3).sum::<u64>() > most
}

fuzz_target!(|text: &str| -> Corpus {
    if may_be_slow(text) {
        return Corpus::Reject;
    }
    match Code::new(text) {
        Err(error) => {
            assert!(
                matches!(error.kind(), ErrorKind::BadProfile | ErrorKind::OverLimit),
                "{error}"
            );
            assert!(!error.to_string().is_empty());
        }
        Ok(code) => {
            let again = Code::new(code.profile()).unwrap();
            let facts = |code: &Code| (code.data_shards(), code.parity_shards(), code.sub_chunks());
            assert_eq!(
                (again.profile(), facts(&again)),
                (code.profile(), facts(&code))
            );
            if code.sub_chunks() <= 16 {
                let encoded = |code| stripe(code, &mut Context::new(), again.sub_chunks() as usize);
                assert_eq!(encoded(&again), encoded(&code));
            }
        }
    }
    Corpus::Keep
});
