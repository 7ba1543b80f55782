//! The paper's schemes exactly as it states them, over every subfield, run on real data.

use super::*;
use crate::api::{Code, Context, Plan};
use crate::base::Strategy;
use crate::codes::families::rs::matrices::Kind;
use crate::codes::families::rs::trace::TraceRepair;
use crate::codes::{Payload, Shape};
use crate::plan::{NewNode, PlanBody, Window};
use crate::program::SubChunks;

const SHARD_BYTES: usize = 64;

/// The code of length 256 with the first `lost` shards lost.
fn full_length(k: usize, lost: usize) -> Punctured {
    let shards: Vec<usize> = (0..256).collect();
    let grs = Kind::Backblaze.grs(k, 256 - k).unwrap();
    Punctured::new(&grs, 256 - k, &shards[..lost], &shards[lost..])
}

fn field(size: usize) -> Subfield {
    let mut fields = Subfield::ALL.into_iter();
    fields.find(|field| field.size() == size).unwrap()
}

/// Rebuilds the first `lost` shards, and returns the bits sent for each byte of a shard.
fn bits_sent(k: usize, lost: usize, words: &Words) -> usize {
    let (m, context) = (256 - k, &mut Context::new());
    let mut random = Random::new(1);
    let mut shards = vec![[0; SHARD_BYTES]; 256];
    shards.as_flattened_mut().fill_with(|| random.byte());
    let (data, parity) = shards.split_at_mut(k);
    let code = Code::new(&format!("rs k={k} m={m} matrix=backblaze")).unwrap();
    code.encode(context, data, parity).unwrap();

    let (lost, helpers): (Vec<_>, Vec<_>) = ((0..lost).collect(), (words.len() / 8..256).collect());
    let repair = TraceRepair::new(&Kind::Backblaze.checks(k, m), words, &lost, &helpers).unwrap();
    let (shape, strategy) = (Shape::new(k, m, 1).unwrap(), Strategy::Collisions);
    let repair = repair
        .into_scheme(shape, strategy)
        .solve()
        .unwrap()
        .unwrap();
    let plan = Plan::new(PlanBody {
        kept: Default::default(),
        id: 0,
        strategy,
        shape,
        lost: lost.clone(),
        rebuilt: SubChunks::all(1),
        due: repair.payloads.into_iter().map(Payload::compiled).collect(),
        new_node: Some(
            NewNode::new(shape, strategy, repair.rebuild, None)
                .unwrap()
                .into(),
        ),
        plain: Vec::new(),
        available: 0,
        costs: Vec::new(),
        widening: Default::default(),
        sites: None,
    });
    let window = Window::whole(SHARD_BYTES as u64);
    let mut payloads = Vec::new();
    for helper in plan.helpers(window).unwrap() {
        let (read, mut payload) = (&shards[helper.shard], vec![0; helper.send_bytes as usize]);
        plan.helper_compute(context, helper.shard, window, read, &mut payload)
            .unwrap();
        payloads.push(payload);
    }
    let mut rebuilt = vec![[0; SHARD_BYTES]; lost.len()];
    plan.rebuild(context, window, &payloads, &mut rebuilt)
        .unwrap();
    assert_eq!(rebuilt, shards[..lost.len()]);
    8 * payloads.concat().len() / SHARD_BYTES
}

#[test]
fn theorem_2_costs_what_its_formula_says() {
    for (k, q, lost, padded, s) in [(128, 2, 3, 4, 4), (192, 4, 2, 2, 2), (240, 16, 1, 1, 1)] {
        let words = full_length(k, padded).subspace_polynomials(field(q), s);
        let formula = (256 - padded) * (8 - field(q).bits() * s);
        assert_eq!(bits_sent(k, lost, &words), formula, "k={k}");
    }
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_figures_of_each_theorem_are_reproduced() {
    let folder = std::env::var("REGROW_SHARED").expect("REGROW_SHARED names the figures' folder");
    let text = std::fs::read_to_string(folder + "/figures/reed-solomon.csv").unwrap();
    let lines = Vec::from_iter(text.lines().filter(|line| line.starts_with("mbw_")));
    assert!(!lines.is_empty());
    for line in lines {
        let row: Vec<&str> = line.split(',').collect();
        let setting = |key| row[4].split(';').find_map(|pair| pair.strip_prefix(key));
        let number = |key| setting(key).map(|text| text.parse::<usize>().unwrap());
        let (k, lost) = (row[3].parse().unwrap(), row[5].split('+').count());
        let code = full_length(k, number("padded_to=").unwrap_or(lost));
        let field = field(number("B=").unwrap());
        let words = match number("s=") {
            Some(dimension) => code.subspace_polynomials(field, dimension),
            None => {
                let multipliers = setting("delta=").unwrap_or("1").split('/');
                let multipliers = multipliers.map(|text| text.parse().unwrap());
                code.trace_polynomials(field, &multipliers.collect::<Vec<u8>>())
            }
        };
        assert_eq!(bits_sent(k, lost, &words).to_string(), row[6], "{line}");
    }
}
