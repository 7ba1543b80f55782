//! `regrow plan` and `regrow advise`.

use std::fs;

use crate::sandbox::Sandbox;

#[test]
fn a_plan_foretells_what_a_repair_sends() {
    let sandbox = Sandbox::with_store(40_960, "rs k=10 m=4");
    sandbox.lose(3);
    let command = "plan --profile 'rs k=10 m=4' --lost 3 --shard-size 4KiB";
    let plan = sandbox.json(0, command);
    assert_eq!(
        plan["totals"]["send_bytes"],
        sandbox.json(0, "repair s")["sent_bytes"]
    );
    assert_eq!(plan["plain"]["send_bytes"], 40_960);
    assert_eq!(plan["cut_set_bytes"], 4096 * 13 / 4);
    for limit in ["--transfer-only", "--unavailable 0,1,2"] {
        let plan = sandbox.json(0, &format!("{command} {limit}"));
        assert_eq!(plan["strategy"], "plain-decoding");
    }
    let equal = sandbox.json(0, &format!("{command} --equal-payloads"));
    let helpers = equal["helpers"].as_array().unwrap();
    assert!(
        helpers
            .iter()
            .all(|helper| helper["send_bytes"] == helpers[0]["send_bytes"])
    );
    sandbox.fails(2, &format!("{command} --lost 14"), "no shard 14");
    sandbox.fails(4, &format!("{command} --lost 0,1,2,4"), "too many");
}

#[test]
fn sizes_take_suffixes() {
    let sandbox = Sandbox::new(0);
    let command = |size| format!("plan -p 'rs k=2 m=1' --lost 0 --shard-size '{size}'");
    for (size, bytes) in [
        ("77", 77),
        ("4k", 4096),
        ("4 KiB", 4096),
        ("4kB", 4000),
        ("1.5M", 3 << 19),
    ] {
        assert_eq!(sandbox.json(0, &command(size))["shard_bytes"], bytes);
    }
    for size in ["", "0", "M", "4Q", "4é", "1.2.3", "99999999999T", "9999T"] {
        sandbox.fails(2, &command(size), "--shard-size");
    }
}

#[test]
fn advice_is_listed_and_drawn() {
    let sandbox = Sandbox::new(0);
    let command = "advise --k 4 --m 2 --chart c.svg";
    let advice = sandbox.json(0, command);
    let profiles = advice["profiles"].as_array().unwrap();
    assert!(profiles.iter().any(|row| row["worst_sent"] == 2.5));
    let svg = fs::read_to_string(sandbox.path("c.svg")).unwrap();
    assert!(svg.contains("cut-set bound 2.50") && svg.trim_end().ends_with("</svg>"));
    sandbox.fails(1, command, "--force");

    let limited = sandbox.json(0, &format!("{command} --force --transfer-only"));
    let profiles = limited["profiles"].as_array().unwrap();
    assert!(!profiles.is_empty() && profiles.iter().all(|row| row["transfer_only"] == true));
    sandbox.fails(2, "advise --k 0 --m 2", "k");
}
