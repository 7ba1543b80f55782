//! A tuning changes no byte, and bad text is refused with the cause.

use fastrand::Rng;
use regrow::tuning::Kernel;
use regrow::{Context, ErrorKind, Request, Tuning};

use crate::stripe::{Stripe, tries};
use crate::table::open;

fn random_tuning(kernel: Kernel, rng: &mut Rng) -> String {
    let mut text = format!("kernel={}", kernel.name());
    for kind in ["one", "several", "steps", "packed"] {
        let words = [
            &["narrow", "wide"][..],
            &["none", "l1:64", "l2:32768"],
            &["store", "stream", "store,by:2", "stream,by:5"],
        ];
        text += &format!(
            " {kind}={}",
            words.map(|words| words[rng.usize(..words.len())]).join(",")
        );
    }
    let (block, packed_block) = (256 << rng.u32(..7), 512 << rng.u32(..7));
    let [large, stream] = [0; 2].map(|_| [0, 0, 1u64 << 40][rng.usize(..3)]);
    text + &format!(
        " block={block} packed_block={packed_block} large_from={large} stream_from={stream}"
    )
}

#[test]
fn every_tuning_gives_the_same_bytes() {
    let mut rng = Rng::with_seed(15);
    for profile in [
        "rs k=6 m=3",
        "rs k=3 m=1",
        "long k=4 m=2",
        "clay k=4 m=2",
        "rs-extension k=3 m=2",
    ] {
        let code = open(profile);
        let plan = code.plan(&Request::new([1])).unwrap();
        // Streaming stores need whole lines.
        for width in [8256, 20_001] {
            let expected = Stripe::new(&code, &mut Context::new(), width);
            let payloads = expected.payloads(&mut Context::new(), &plan, expected.whole());
            for kernel in Kernel::available().flat_map(|kernel| vec![kernel; tries(&code, 6)]) {
                let text = random_tuning(kernel, &mut rng);
                let mut context = Context::with_tuning(text.parse().unwrap());
                assert_eq!(context.tuning().to_string(), text);
                assert!(
                    Stripe::new(&code, &mut context, width).shards == expected.shards,
                    "{profile}: {text}"
                );
                assert!(
                    expected.payloads(&mut context, &plan, expected.whole()) == payloads,
                    "{profile}: {text}"
                );
                expected.run(&mut context, &plan, expected.whole());
            }
        }
    }
}

#[test]
fn bad_text_is_refused_with_the_cause() {
    for (setting, cause) in [
        ("fast", "key=value"),
        ("speed=9", "the keys are kernel"),
        ("kernel=sse9", "no such kernel"),
        ("one=wide", "narrow or wide"),
        ("one=wide,l3:64,store", "l1:BYTES"),
        ("one=wide,l1:63,store", "64 to 32768"),
        ("one=wide,none,store,store", "store or stream"),
        ("steps=wide,none,streaming", "store or stream"),
        ("one=wide,none,store,by:33", "2 to 32"),
        ("block=3000", "power of 2"),
        ("packed_block=256", "from 512"),
        ("large_from=-1", "number of bytes"),
    ] {
        let error = format!("block=4096\n{setting}")
            .parse::<Tuning>()
            .unwrap_err();
        let message = error.to_string();
        assert!(
            error.kind() == ErrorKind::InvalidArgument
                && message.contains(setting)
                && message.contains(cause),
            "{message}"
        );
    }
}
