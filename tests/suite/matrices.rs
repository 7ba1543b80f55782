//! The matrices of zfec and Swift, and those that a profile spells out.

use itertools::Itertools;
use regrow::{Code, Context, ErrorKind, Request, Strategy, Verdict};

use crate::stripe::Stripe;
use crate::table::open;
use crate::traffic::{measure, worst};

/// A code's parity rows, read off its encoding of unit vectors.
fn rows_of(profile: &str) -> Vec<Vec<u8>> {
    let code = open(profile);
    let k = code.data_shards();
    let unit = |shard| (0..k).map(|at| u8::from(at == shard)).collect_vec();
    let mut rows = vec![vec![0; k]; code.parity_shards()];
    let data = (0..k).map(unit).collect_vec();
    code.encode(&mut Context::new(), &data, &mut rows).unwrap();
    rows
}

fn spelt(rows: &[Vec<u8>]) -> String {
    let hex = |row: &Vec<u8>| row.iter().map(|byte| format!("{byte:02x}")).join("");
    let (k, m) = (rows[0].len(), rows.len());
    format!("rs k={k} m={m} rows={}", rows.iter().map(hex).join("-"))
}

#[test]
fn zfec_and_swift_are_repaired_from_54_bits() {
    for matrix in ["zfec", "swift-vand-inv"] {
        let code = open(&format!("rs k=10 m=4 matrix={matrix}"));
        assert!(worst(&measure(&code, 1, 200)) <= 6.75, "{matrix}");
    }
}

#[test]
fn a_named_matrix_that_is_spelt_out_gets_its_table() {
    let code = open(&spelt(&rows_of("rs k=10 m=4 matrix=jerasure")));
    let plan = code.plan(&Request::new([3])).unwrap();
    assert_eq!(plan.strategy(), Strategy::TraceTable);
    assert!(code.profile().contains(" matrix=custom rows=0101"));
    assert_eq!(open(code.profile()).profile(), code.profile());
}

#[test]
fn any_reed_solomon_matrix_is_known_for_one_at_any_size() {
    // With rows in another order, it is none of the named ones.
    let mut rows = rows_of("rs k=40 m=45 matrix=zfec");
    rows.reverse();
    let (code, context) = (open(&spelt(&rows)), &mut Context::new());
    assert!(code.capabilities().is_mds);
    assert_eq!(open(code.profile()).profile(), code.profile());
    let mut stripe = Stripe::new(&code, context, 64);
    let plan = stripe.plan(&Request::new([40]));
    assert!(stripe.run(context, &plan, stripe.whole()).sent < 30 * 64);

    let wrong = (0..85).step_by(4).collect_vec();
    wrong.iter().for_each(|&shard| stripe.shards[shard][5] ^= 7);
    let verdict = code.verify(context, &stripe.shards);
    assert_eq!(verdict, Ok(Verdict::Corrupt(wrong)));
}

/// Small entries give many matrices that are not MDS, and some with a row or a column of zeros.
#[test]
fn a_matrix_is_called_mds_exactly_if_every_loss_is_repaired() {
    let (mut rng, context) = (fastrand::Rng::with_seed(19), &mut Context::new());
    let mut kinds = [0, 0];
    for round in 0..150 {
        let (k, m, most) = (rng.usize(1..=4), rng.usize(1..=3), [1, 3, 255][round % 3]);
        let mut row = |_| (0..k).map(|_| rng.u8(..=most)).collect_vec();
        let profile = spelt(&(0..m).map(&mut row).collect_vec());
        let code = open(&format!("{profile} allow_non_mds=yes"));
        let stripe = Stripe::new(&code, context, 16);
        let mut survives_all = true;
        for lost in (1..=m).flat_map(|count| (0..k + m).combinations(count)) {
            // A search for a trace repair takes milliseconds, so only one loss gets it.
            let request = Request::new(lost.clone()).transfer_only(lost != [0]);
            match code.plan(&request) {
                Ok(plan) => drop(stripe.run(context, &plan, stripe.whole())),
                Err(error) if error.kind() == ErrorKind::Unrecoverable => survives_all = false,
                Err(error) => panic!("{profile}: {error}"),
            }
        }
        assert_eq!(code.capabilities().is_mds, survives_all, "{profile}");
        assert_eq!(Code::new(&profile).is_ok(), survives_all, "{profile}");
        let verdict = code.verify(context, &stripe.shards).unwrap();
        assert!(matches!(
            verdict,
            Verdict::Consistent | Verdict::Unchecked(_)
        ));
        kinds[usize::from(survives_all)] += 1;
    }
    assert!(kinds.iter().all(|&count| count > 30), "{kinds:?}");
}

#[test]
fn a_bad_matrix_is_refused_with_the_cause() {
    let mut unlike = rows_of("rs k=30 m=6");
    unlike[3][7] ^= 1;
    for (profile, cause) in [
        ("rs k=2 m=2 rows=0101-0101", "loss of shards [0, 1]"),
        ("rs k=2 m=2 rows=0101", "needs 2 rows"),
        ("rs k=2 m=2 rows=0101-010", "4 hexadecimal digits"),
        ("rs k=2 m=2 rows=0101-01g2", "\"01g2\""),
        ("rs k=2 m=2 matrix=custom", "rows="),
        ("rs k=2 m=2 matrix=zfec rows=0101-0102", "matrix=custom"),
        ("rs k=200 m=10 rows=01", "1800"),
        ("rs k=250 m=6 matrix=swift-vand-inv", "255 shards"),
        (&spelt(&unlike), "250000 losses"),
    ] {
        let message = Code::new(profile).unwrap_err().to_string();
        assert!(message.contains(cause), "{profile}: {message}");
    }
}

/// Two local groups of five data shards, each with an XOR, and two global parities.
fn lrc() -> Code {
    let group = |first| {
        (0..10)
            .map(|at| u8::from((first..first + 5).contains(&at)))
            .collect_vec()
    };
    let rows = [vec![group(0), group(5)], rows_of("rs k=10 m=2")].concat();
    open(&format!("{} allow_non_mds=yes", spelt(&rows)))
}

#[test]
fn a_locally_repairable_code_repairs_from_its_local_group() {
    let context = &mut Context::new();
    let mut stripe = Stripe::new(&lrc(), context, 64);
    let others = [5, 6, 7, 8, 9, 11, 12, 13];
    for away in [&[][..], &others] {
        let request = Request::new([2])
            .unavailable(away.to_vec())
            .transfer_only(true);
        assert_eq!(stripe.repair(context, &request).read, 5 * 64);
        assert!(stripe.repair(context, &request.transfer_only(false)).sent <= 5 * 64);
        stripe.decode(context, &[&[2], away].concat(), &[2]);
    }
    let checked = stripe.plan(&Request::new([2]).spare_helper(true));
    let mut payloads = stripe.payloads(context, &checked, stripe.whole());
    assert_eq!(checked.check(context, stripe.whole(), &payloads), Ok(true));
    payloads[0][0] ^= 1;
    assert_eq!(checked.check(context, stripe.whole(), &payloads), Ok(false));

    others
        .iter()
        .for_each(|&shard| stripe.shards[shard].clear());
    assert_eq!(
        stripe.code.verify(context, &stripe.shards),
        Ok(Verdict::Consistent)
    );
    stripe.shards[0][9] ^= 1;
    assert_eq!(
        stripe.code.verify(context, &stripe.shards),
        Ok(Verdict::Inconsistent)
    );
}

/// The rank of rows of zeros and ones, which is the same over GF(2) and GF(256).
fn rank(rows: impl Iterator<Item = u32>) -> usize {
    let mut basis: Vec<u32> = Vec::new();
    for row in rows {
        let rest = basis
            .iter()
            .fold(row, |rest, &known| rest.min(rest ^ known));
        basis.extend((rest != 0).then_some(rest));
    }
    basis.len()
}

#[test]
fn whatever_the_shards_determine_is_decoded_from_the_fewest() {
    let (mut rng, context) = (fastrand::Rng::with_seed(22), &mut Context::new());
    let mut counts = [0; 3];
    for _ in 0..300 {
        let (k, m) = (rng.usize(2..=6), rng.usize(2..=5));
        let parity = (0..m).map(|_| rng.u32(1..1 << k)).collect_vec();
        let bits = |row: &u32| (0..k).map(|at| (row >> at & 1) as u8).collect_vec();
        let profile = spelt(&parity.iter().map(bits).collect_vec());
        let stripe = Stripe::new(&open(&format!("{profile} allow_non_mds=yes")), context, 8);
        let rows = (0..k).map(|at| 1 << at).chain(parity).collect_vec();

        let mut shards = (0..k + m).collect_vec();
        rng.shuffle(&mut shards);
        let (absent, present) = shards.split_at(rng.usize(2..k + m));
        let lost = &absent[..rng.usize(1..=2)];
        let rank_of = |set: &[usize]| rank(set.iter().map(|&shard| rows[shard]));
        let determines = |set: &Vec<usize>| rank_of(set) == rank_of(&[set, lost].concat());
        let request = Request::new(lost.to_vec())
            .unavailable(absent.to_vec())
            .transfer_only(true);
        match present.iter().copied().powerset().find(determines) {
            Some(fewest) => {
                let read = stripe.repair(context, &request).read;
                assert_eq!(read, 8 * fewest.len(), "{profile} {request:?}");
                stripe.decode(context, absent, lost);
                counts[usize::from(present.len() < k)] += 1;
            }
            None => {
                assert_eq!(
                    stripe.code.plan(&request).unwrap_err().kind(),
                    ErrorKind::Unrecoverable
                );
                counts[2] += 1;
            }
        }
    }
    assert!(counts.iter().all(|&count| count > 10), "{counts:?}");
}
