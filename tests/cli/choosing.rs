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
fn a_plan_takes_sites_by_name() {
    let sandbox = Sandbox::new(0);
    let command = |rest: &str| format!("plan -p 'rs k=10 m=4' --shard-size 8 --lost 0,7 {rest}");
    let sites = "--sites 'a, b,c,d,e,f,rack 7,a,b,c,d,e,f,rack 7'";
    for (at, most, chosen) in [("--at b", 48, "b"), ("--at new", 62, "new"), ("", 48, "")] {
        let plan = sandbox.json(0, &command(&format!("{sites} {at}")));
        let crossing = plan["cross_site_bytes"].as_u64().unwrap();
        assert!(crossing <= most && plan["plain"]["cross_site_bytes"].as_u64() > Some(most));
        assert!(plan["at"] == chosen || (at.is_empty() && plan["at"] != "a"));
        let others = plan["sites"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["site"] != plan["at"]);
        assert_eq!(
            others
                .map(|it| it["send_bytes"].as_u64().unwrap())
                .sum::<u64>(),
            crossing
        );
    }
    let flat = sandbox.json(0, &command(""));
    assert_eq!(flat["cross_site_bytes"], flat["totals"]["send_bytes"]);
    sandbox.fails(2, &command("--sites a,b,a"), "each of the 14 shards");
    sandbox.fails(2, &command("--sites a,,b"), "empty");
    sandbox.fails(2, &command("--at a"), "--sites");
    let small = |rest: &str| format!("plan -p 'rs k=2 m=2' --lost 0 {rest}");
    let clean = sandbox.json(0, &small("--sites a,b,b,c"));
    for pasted in [
        "[a, b, b, c]",
        r#"["a","b","b","c"]"#,
        "a b b c",
        "a; b; b; c;",
        "a\r\nb\r\nb\r\nc\r\n",
    ] {
        assert_eq!(
            sandbox.json(0, &small(&format!("--sites '{pasted}' --at best"))),
            clean
        );
    }
    sandbox.fails(2, &small("--sites a,b,c,c."), "one site or two");
    sandbox.fails(2, &small("--sites a,b,b,c --at A"), "one site or two");
    sandbox.fails(
        2,
        &small("--sites 0=a,1=b,2=b,3=c"),
        "not the name of one site",
    );
    sandbox.fails(2, &command(&format!("{sites} --at a,b")), "one site");
}

#[test]
fn advice_says_where_others_do_as_well() {
    let sandbox = Sandbox::new(0);
    let advise = |rest: &str| {
        sandbox.json(
            0,
            &format!("advise --k 6 --m 3 --shard-size 64KiB --least-read 4KiB {rest}"),
        )
    };
    let says =
        |advice: &serde_json::Value, words| advice["reason"].as_str().unwrap().contains(words);
    let (three, five, flat) = (advise("--sites 3"), advise("--sites 5"), advise(""));
    assert!(three["plain_sent"] == 2.0 && three["recommended"]["mean_sent"] == 2.0);
    assert!(
        says(&three, "saves nothing over plain decoding with a sum")
            && (says(&three, "sends less") || says(&three, "is as good"))
    );
    assert!(five["recommended"]["mean_sent"].as_f64() < five["plain_sent"].as_f64());
    assert!(says(&five, "Without regrow") && says(&advise("--sites 2"), "loses the data"));
    // Eight shards are in groups of four, and the global parity takes six.
    assert!(flat["lrc_sent"] == (8.0 * 3.0 + 6.0) / 9.0 && flat["plain_sent"] == 6.0);
    sandbox.fails(2, "advise --k 6 --m 3 --sites 1", "at least two sites");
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
    assert!(svg.contains("one lost and one away") && svg.contains("two lost"));
    sandbox.fails(1, command, "--force");

    let limited = sandbox.json(0, &format!("{command} --force --transfer-only"));
    let profiles = limited["profiles"].as_array().unwrap();
    assert!(!profiles.is_empty() && profiles.iter().all(|row| row["transfer_only"] == true));
    sandbox.fails(2, "advise --k 0 --m 2", "k");
}

#[test]
fn advice_names_one_profile_that_stores_and_repairs() {
    let sandbox = Sandbox::new(0);
    let command =
        "advise -k 4 -m 2 --object-size 1G --medium disk --transfer-only --second-away 25%";
    let advice = sandbox.json(0, command);
    assert_eq!(advice["store"]["second_away"], 0.25);
    let best = &advice["recommended"];
    let alternatives = advice["alternatives"].as_array().unwrap();
    assert!(alternatives.iter().any(|row| row["mean_sent"] == 4.0));
    for row in alternatives
        .iter()
        .chain(advice["profiles"].as_array().unwrap())
    {
        assert!(row["cost"].as_f64() >= best["cost"].as_f64(), "{row}");
        for figure in [
            "one_away_sent",
            "two_lost_sent",
            "write_amplification",
            "read_amplification",
        ] {
            assert!(row[figure].as_f64() >= Some(1.0), "{row}");
        }
    }

    let profile = best["profile"].as_str().unwrap();
    let store = Sandbox::with_store(40_960, profile);
    store.lose(1);
    let sent = store.json(0, "repair s --transfer-only")["sent_bytes"].as_f64();
    assert_eq!(
        sent.map(|bytes| bytes / 10_240.0),
        best["worst_sent"].as_f64()
    );
    store.assert_decodes();

    let text = |flags| {
        let output = sandbox.shell(&format!("\"$0\" {command} {flags}"));
        String::from_utf8(output.stdout).unwrap()
    };
    let (brief, full) = (text(""), text("--all"));
    assert!(brief.contains(&format!("\n\n    {profile}\n\n")), "{brief}");
    assert!(
        brief
            .replace('\n', " ")
            .contains(advice["reason"].as_str().unwrap())
    );
    let rows = |text: &str| {
        text.lines()
            .filter(|line| line.starts_with(' ') && line.contains("k=4"))
            .count()
    };
    assert_eq!(rows(&brief), 2 + alternatives.len());
    assert_eq!(
        rows(&full) - rows(&brief),
        advice["profiles"].as_array().unwrap().len()
    );
    assert!(text("--ceph").contains("erasure-code-profile set NAME plugin=regrow code="));
}

#[test]
fn advice_refuses_bad_values() {
    let sandbox = Sandbox::new(0);
    for (flags, cause) in [
        ("--second-away 2", "from 0 to 1"),
        ("--second-away -1%", "from 0 to 1"),
        ("--second-away nan", "from 0 to 1"),
        ("--medium tape", "flash, disk"),
        ("--object-size 0", "above 0"),
        ("--object-size 1M --shard-size 1M", "cannot be used with"),
        ("--shard-size 9999T", "bytes in a shard"),
        ("--patterns 0", "--patterns"),
    ] {
        sandbox.fails(2, &format!("advise -k 4 -m 2 {flags}"), cause);
    }
}
