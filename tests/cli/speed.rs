//! `regrow bench` and `regrow tune`. What they measure is not tested, since that depends on the machine.

use crate::sandbox::Sandbox;

#[test]
fn bench_times_each_repair_that_it_is_asked_for() {
    let sandbox = Sandbox::new(0);
    let report = sandbox.json(
        0,
        "bench -p 'rs k=3 m=2' -p 'clay k=4 m=2' --shard-size 64KiB",
    );
    let rows = report["codes"].as_array().unwrap();
    let sent: Vec<_> = rows
        .iter()
        .map(|row| row["sent_bytes"].as_u64().unwrap() >> 10)
        .collect();
    assert!(matches!(sent[..], [192, ..192, 160]), "{sent:?}");
    for row in rows {
        let [encode, rebuild, whole] =
            ["encode", "rebuild", "whole_repair"].map(|key| row[key].as_f64().unwrap());
        assert!(encode > 0.0 && whole > 0.0 && whole <= rebuild);
        assert_eq!(whole < rebuild, row["strategy"] == "trace-table");
    }
    sandbox.fails(2, "bench --shard-size 1GiB", "256MiB");
}

#[test]
fn what_tune_prints_is_taken_from_the_environment() {
    let sandbox = Sandbox::new(0);
    let tuning = String::from_utf8(sandbox.shell("\"$0\" tune").stdout).unwrap();
    let bench = |tuning: &str| {
        sandbox.shell(&format!(
            "REGROW_TUNING='{tuning}' \"$0\" bench -p 'rs k=2 m=1' --shard-size 4KiB"
        ))
    };
    let changed = tuning.replace("stream_from=", "stream_from=7");
    assert!(tuning.lines().count() == 1 && changed != tuning);
    assert!(
        String::from_utf8(bench(&changed).stdout)
            .unwrap()
            .contains(&changed)
    );

    let refused = bench("block=100");
    assert_eq!(refused.status.code(), Some(2));
    let message = String::from_utf8(refused.stderr).unwrap();
    assert!(
        message.contains("REGROW_TUNING")
            && message.contains("block=100")
            && message.contains("power of 2")
    );
}
