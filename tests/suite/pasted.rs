//! Profiles as people paste them: each gives the code that it means, or the cause of the doubt.

use regrow::{Code, Context, ErrorKind, Request};
use xxhash_rust::xxh3::xxh3_64;

use crate::stripe::{Stripe, patterns};
use crate::table::open;

#[track_caller]
fn assert_all_mean(meant: &str, texts: &[&str]) {
    for text in texts {
        let code = Code::new(text).unwrap_or_else(|error| panic!("{text:?} gave: {error}"));
        assert_eq!(code.profile(), open(meant).profile(), "{text:?}");
    }
}

#[track_caller]
fn refusal(text: &str, fragments: &[&str]) -> String {
    let Err(error) = Code::new(text) else {
        panic!("{text:?} is accepted");
    };
    let message = error.to_string();
    assert_eq!(error.kind(), ErrorKind::BadProfile, "{message}");
    for fragment in fragments {
        assert!(message.contains(fragment), "{text:?} gave: {message}");
    }
    message
}

#[test]
fn sizes_that_a_monitor_may_fill_in_must_be_given() {
    for plugin in ["jerasure", "isa"] {
        for (given, absent) in [("", "k="), ("m=2", "k="), ("k=4", "m="), ("k=4 m=", "m=")] {
            let text = format!("plugin={plugin} {given}");
            refusal(&text, &["ambiguous", &format!("without {absent}")]);
        }
    }
    assert_all_mean("clay k=4 m=2", &["plugin=clay"]);
}

#[test]
fn maps_are_read_as_ceph_and_scripts_print_them() {
    assert_all_mean(
        "rs k=6 m=3",
        &[
            r#"{"k": "6", "m": "3", "plugin": "isa", "technique": "cauchy"}"#,
            r#"{"crush-device-class":"","k":6,"m":3,"plugin":"isa","technique":"cauchy"}"#,
            "\n{\r\n    \"code\": \"rs\",\r\n    \"k\": 6,\r\n    \"m\": 3\r\n}\r\n",
            "```json\n// exported\n{\"code\": \"rs\", \"k\": 6, \"m\": 3}\n```\n",
            "---\ncode: rs\nk: 6\nm: 3\n",
            "osd pool default erasure code profile = plugin=isa technique=cauchy k=6 m=3",
            "osd_pool_default_erasure_code_profile=\"plugin=isa technique=cauchy k=6 m=3\"",
            "{'k': '6', 'm': '3', 'plugin': 'isa', 'technique': 'cauchy'}",
            "{crush-device-class=,k=6,m=3,plugin=isa,technique=cauchy}",
            "crush-device-class:\nk: 6\nm: '3'\nplugin: isa\ntechnique: cauchy\n",
        ],
    );
    assert_all_mean(
        "rs k=4 m=2 matrix=jerasure",
        &["{crush-root=default,k=4,m=2,plugin=jerasure,technique=reed_sol_van}"],
    );
    refusal("{k=4,m=2,plugin=isa", &["never closed"]);
    refusal("{k=4,m=2,plugin=isa} {technique=cauchy}", &["one profile"]);
    refusal(r#"{"a": {"k": "4"}, "b": {"m": "2"}}"#, &["one profile"]);
}

#[test]
fn cephs_commands_are_read_with_their_prompts_and_options() {
    let set = "ceph osd erasure-code-profile set cold";
    let get = "ceph osd erasure-code-profile get cold";
    let texts = [
        format!("$ sudo {set} \\\n  plugin=clay k=5 m=3 --force"),
        format!("{set} \\\r\n> plugin=clay \\\r\n> k=5\\\r\n> m=3\r\n"),
        format!("[root@mon ~]# {set} plugin=clay k=5 m=3 --force --yes-i-really-mean-it"),
        format!("# {set} plugin=clay k=5 m=3"),
        format!("# {set} k=5 m=3 \\\n  plugin=clay"),
        format!("root@mon:~# {get}\nk=5\nm=3\nplugin=clay\n"),
        format!("$ {get} -f json\n{{\"k\":\"5\",\"m\":\"3\",\"plugin\":\"clay\"}}"),
        format!("# {set} k=9 \\\n#  m=1\nclay k=5 m=3"),
        format!("# {set} k=9\nclay k=5 m=3"),
        format!("clay k=5 m=3 # not {set} k=9"),
        "```\nclay \\\n k=5\\ \nm=3\n```".to_owned(),
    ];
    assert_all_mean("clay k=5 m=3", &texts.each_ref().map(String::as_str));
    refusal(&format!("{set} plugin=clay\n{set}2 k=5"), &["one profile"]);
    refusal(&format!("m=3\n{set} plugin=clay"), &["m=3", "precedes"]);
    refusal("cold plugin=clay", &["\"cold\"", "neither"]);
    refusal(&format!("{set} plugin=clay --frce"), &["--frce"]);
    refusal(
        "ceph osd erasure-code-profile set k=5 plugin=clay",
        &["name"],
    );
}

#[test]
fn keys_that_ceph_ignores_are_ignored() {
    assert_all_mean(
        "rs k=4 m=2 matrix=jerasure",
        &[
            "failure-domain=host k=4 m=2 plugin=jerasure technique=reed_sol_van w=8",
            "crush-failure-domain=host crush_failure_domain=osd k=4 m=2 plugin=jerasure",
            "plugin=jerasure k=4 m=2 d=5 l=3 c=2 scalar_mds=isa name=cold mapping=DDDD__",
            "plugin=jerasure k=4 K=4 m=2 W=8 Technique=reed_sol_van",
        ],
    );
    assert_all_mean("clay k=4 m=2", &["plugin=clay w=16 mapping=DD____"]);
    assert_all_mean("rs k=4 m=2", &["plugin=isa technique=cauchy k=4 m=2 w=16"]);
    refusal("plugin=isa k=4 m=2 mapping=DD_DD_", &["reorders"]);
    for own in ["rs", "plugin=regrow code=rs"] {
        refusal(&format!("{own} k=4 m=2 matirx=jerasure"), &["matirx"]);
        refusal(&format!("{own} k=4 m=2 failure-domain=host"), &["unknown"]);
    }
}

#[test]
fn a_near_miss_of_a_key_that_sets_cephs_bytes_is_ambiguous() {
    for (rest, pair, used) in [
        ("isa k=4 m=2", "tecnique=cauchy", "the default technique"),
        ("isa k=4 m=2", "tehcnique=cauchy", "the default technique"),
        ("isa k=4 m=2", "tech=cauchy", "the default technique"),
        ("isa k=4 m=2", "ec-technique=cauchy", "default technique"),
        ("isa k=2 m=2", "K=6", "k=2"),
        ("isa m=2", "K=6", "the default k"),
        ("jerasure k=4 m=2", "W=16", "the default w"),
        ("jerasure k=4 m=2", "plugn=isa", "plugin=jerasure"),
        ("clay", "scalar-mds=isa", "the default scalar_mds"),
        ("clay", "scalar=isa", "the default scalar_mds"),
        ("clay", "--m=3", "the default m"),
        ("clay m=3", "D=5", "the default d"),
    ] {
        let text = format!("plugin={rest} {pair}");
        refusal(&text, &[pair, "ambiguous", "Ceph ignores", used]);
    }
    refusal("Plugin=isa k=4 m=2", &["Plugin=isa", "the default plugin"]);
    refusal("plugin=clay \u{43a}=6", &["43a"]);
    refusal("plugin=isa k=4 m=2 matrix=cauchy", &["matrix"]);
}

#[test]
fn a_ceph_profile_without_its_plugin_is_not_pointed_to_rs() {
    for text in [
        "k=4 m=2 crush-failure-domain=host",
        "k=4 m=2 technique=reed_sol_van",
        "k=4 m=2 plugn=isa",
        "ceph osd erasure-code-profile set cold k=4 m=2",
    ] {
        let message = refusal(text, &["plugin=", "Ceph release"]);
        assert!(!message.contains("rs "), "{message}");
    }
    refusal("k=4 m=2", &["no family", "plugin="]);
}

#[test]
fn policies_are_read_as_hadoop_and_ozone_print_them() {
    let listed = "ErasureCodingPolicy=[Name=RS-6-3-1024k, Schema=[ECSchema=[Codec=rs, \
        numDataUnits=6, numParityUnits=3]], CellSize=1048576, Id=1], State=ENABLED";
    assert_all_mean(
        "rs k=6 m=3",
        &[
            listed,
            &format!("Erasure Coding Policies:\n{listed}\n"),
            "ECSchema=[Codec=rs, numDataUnits=6, numParityUnits=3]",
            "rs-6-3-1024",
            "RS-6-3-1048576",
            "rs-6-3-1MB",
            "EC{rs-6-3-1024k}",
            "EC/ECReplicationConfig{data=6, parity=3, ecChunkSize=1048576, codec=rs}",
        ],
    );
    refusal(&format!("{listed}\n{listed}"), &["several policies"]);
    refusal(&listed.replace("Units=6", "Units=5"), &["\"6\"", "\"5\""]);
    refusal(&listed.replace("=rs", "=rs-legacy"), &["RS-LEGACY"]);
    refusal(&format!("{listed} matrix=jerasure"), &["jerasure"]);
}

#[test]
fn a_semicolon_that_may_start_a_comment_is_ambiguous_if_it_matters() {
    for text in [
        "plugin=isa\nk=4\nm=2\n;technique=cauchy",
        "plugin=isa\r\nk=4\r\nm=2 ; technique=cauchy\r\n",
        "plugin=jerasure\nk=4\n  ; m=3",
        "rs\nk=4\nm=2\n;matrix=jerasure",
    ] {
        refusal(text, &["ambiguous", "comment"]);
    }
    assert_all_mean(
        "rs k=4 m=2",
        &[
            "plugin=isa; k=4; m=2 ; technique=cauchy\n",
            "plugin=isa;\nk=4;\nm=2;technique=cauchy;\n",
            "; Bob's pool\nplugin=isa\nk=4 ; data\nm=2\ntechnique=cauchy",
            "plugin=isa\nk=4\nm=2\ntechnique=cauchy\n;crush-root=ssd",
            "rs\n;k=4\n;m=2",
        ],
    );
}

#[test]
fn invisible_characters_are_dropped_and_lookalikes_named() {
    for mark in "\u{200e}\u{200f}\u{200d}\u{202a}\u{202c}\u{2060}\u{2069}\u{ad}\u{fe0f}".chars() {
        let text = format!("{mark}rs k{mark}=10{mark} m={mark}4 matrix=cau{mark}chy");
        assert_all_mean("rs k=10 m=4", &[&text]);
    }
    assert_all_mean("rs k=6 m=3", &["RS\u{2011}6\u{2013}3\u{2010}1024k"]);
    refusal("rs k=\u{202e}12 m=4", &["202e"]);
    refusal("rs k=1\u{41e} m=4", &["U+041E"]);
}

#[test]
fn every_clay_of_cephs_over_bytes_has_a_family() {
    for (keys, meant) in [
        ("k=2 m=1", "rs k=2 m=1 matrix=jerasure"),
        ("k=4 m=3 d=4", "rs k=4 m=3 matrix=jerasure"),
        ("d=4 scalar_mds=isa technique=cauchy", "rs k=4 m=2"),
        (
            "m=1 scalar_mds=isa technique=cauchy",
            "rs k=4 m=1 matrix=isal-vandermonde",
        ),
        ("technique=reed_sol_r6_op", "clay k=4 m=2 scalar=isa"),
        (
            "scalar_mds=isa technique=cauchy",
            "clay k=4 m=2 scalar=isa-cauchy",
        ),
    ] {
        assert_all_mean(meant, &[&format!("plugin=clay {keys}")]);
    }
    refusal("plugin=clay d=3", &["k=4", "k+m-1=5"]);
    refusal("plugin=clay m=3 technique=reed_sol_r6_op", &["needs m=2"]);
}

/// The hashes are of the parity chunks that `ceph-erasure-code-tool` 16.2.15 wrote for this data.
#[test]
fn cephs_rarer_clays_store_cephs_bytes() {
    for (keys, hash) in [
        ("scalar_mds=isa technique=cauchy", "a9bda52e699e92e4"),
        (
            "k=5 m=3 scalar_mds=isa technique=cauchy",
            "345cc1c09a4ff4a1",
        ),
        (
            "k=3 m=5 d=4 scalar_mds=isa technique=cauchy",
            "d55e07338fe1030b",
        ),
        ("k=5 m=2 technique=reed_sol_r6_op", "ac5854d24ab72b81"),
        ("k=2 m=1", "7c30ae36d129c61d"),
        ("k=4 m=3 d=4", "38e144edc043f9d1"),
        (
            "k=3 m=1 scalar_mds=isa technique=cauchy",
            "fcde342ec9dbf7fc",
        ),
    ] {
        let code = open(&format!("plugin=clay {keys}"));
        let shard_bytes = 128 * code.sub_chunks() as usize;
        let indices = 0..(shard_bytes * code.data_shards()) as u64;
        let data: Vec<u8> = indices.map(|at| xxh3_64(&at.to_le_bytes()) as u8).collect();
        let data: Vec<&[u8]> = data.chunks(shard_bytes).collect();
        let mut parity = vec![vec![0; shard_bytes]; code.parity_shards()];
        code.encode(&mut Context::new(), &data, &mut parity)
            .unwrap();
        assert_eq!(
            format!("{:016x}", xxh3_64(&parity.concat())),
            hash,
            "{keys}"
        );
    }
}

#[test]
fn bytes_that_depend_on_the_ceph_release_are_refused_as_such() {
    for text in [
        "plugin=isa k=8 m=5",
        "plugin=isa k=22 m=4 technique=reed_sol_van",
        "plugin=clay scalar_mds=isa k=4 m=5 d=5",
        // 31 data shards and two of padding.
        "plugin=clay scalar_mds=isa k=31 m=3",
    ] {
        refusal(text, &["Ceph release", "technique=cauchy"]);
    }
}

#[test]
fn clay_over_the_cauchy_matrix_is_mds_and_repairs_at_the_bound() {
    let context = &mut Context::new();
    for (k, m, d) in [(4, 2, 5), (5, 3, 7), (3, 5, 4)] {
        let code = open(&format!("clay k={k} m={m} d={d} scalar=isa-cauchy"));
        let stripe = Stripe::new(&code, context, 3);
        for lost in patterns(k + m, m, 100) {
            stripe.decode(context, &lost, &lost);
        }
        for shard in 0..k + m {
            let plan = stripe.plan(&Request::new([shard]));
            stripe.run(context, &plan, stripe.whole());
            let sent = stripe.payloads(context, &plan, stripe.whole()).concat();
            assert_eq!(sent.len() * (d - k + 1), d * stripe.shard_bytes());
        }
    }
}
