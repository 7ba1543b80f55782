//! Encoding in two sparse stages, and decoding in layers.

use super::Msr;
use super::algebra::{Nodes, subsets};
use crate::base::memory::{Map, Vec, list};
use crate::base::{Error, Result};
use crate::field::gf256::mul;
use crate::linear::System;
use crate::program::{Builder, Program, Role, Row, Slot, solve};

pub(super) fn decoder(code: &Msr, sources: &[usize], wanted: &[usize]) -> Result<Program> {
    let (k, sub_chunks) = (code.sizes.k, code.shape.sub_chunks);
    let mut builder = Builder::for_shards(sub_chunks, sources.len(), wanted.len());
    let mut slots: Vec<Option<Slot>> = list![None; code.shape.shards()];
    let parities = &wanted[wanted.partition_point(|&shard| shard < k)..];
    for (shard, slot) in slots.iter_mut().enumerate() {
        if let Ok(index) = sources.binary_search(&shard) {
            *slot = Some(builder.input(index));
        } else if let Ok(index) = wanted.binary_search(&shard) {
            *slot = Some(builder.output(index));
        } else if shard < k && !parities.is_empty() {
            *slot = Some(builder.region(sub_chunks as u32));
        }
    }
    recover_data(code, &mut builder, sources, &slots)?;
    if !parities.is_empty() {
        encode(code, &mut builder, parities, &slots);
    }
    Ok(builder.finish())
}

/// First each product of `t` data nodes gives one value for each parity node, from the symbols that
/// those nodes hold for it. That is `m` multiplications for each data byte. A stored symbol is then
/// the XOR of the values of the products that contain its `t - 1` data nodes.
fn encode(code: &Msr, builder: &mut Builder, parities: &[usize], slots: &[Option<Slot>]) {
    let (t, data) = (code.sizes.t, code.data.nodes());
    let parities: Vec<usize> = parities.iter().map(|&shard| code.node(shard)).collect();
    let slot = |node: usize, product: &[usize]| {
        Some(slots[code.shard(node)?]?.plus(code.sub_chunk(node, product)))
    };
    let mut values: Map<Nodes, Vec<Slot>> = Map::default();
    for rest in subsets(&data[1..], t - 1) {
        let factors = |&parity: &usize| {
            let scale = code.data.scale(parity, &rest);
            let terms = code.data.expand(&rest.with(parity)).into_iter();
            terms
                .map(|(product, factor)| (product, mul(factor, scale)))
                .collect()
        };
        let factors: Vec<Vec<(Nodes, u8)>> = parities.iter().map(factors).collect();
        for (term, (product, _)) in factors[0].iter().enumerate() {
            let holders = &product[product.partition_point(|&node| node < code.sizes.zeros)..];
            if holders.is_empty() || values.contains_key(product) {
                continue;
            }
            let inputs: Vec<Slot> = holders
                .iter()
                .filter_map(|&node| slot(node, product))
                .collect();
            let outputs: Vec<Slot> = parities.iter().map(|_| builder.temporary()).collect();
            let weights = code.algebra.weights(product);
            builder.dense(&inputs, &outputs, |output, input| {
                let weight = weights[(t - holders.len() + input, parities[output])];
                mul(weight, factors[output][term].1)
            });
            values.insert(product.clone(), outputs);
        }
        let sum = |(index, &parity): (usize, &usize)| {
            let term = |(product, _): &(Nodes, u8)| Some((values.get(product)?[index], 1));
            Some(Row::new(
                slot(parity, &rest.with(parity))?,
                factors[0].iter().filter_map(term),
            ))
        };
        builder.sparse(parities.iter().enumerate().filter_map(sum));
    }
}

/// Solves for the data shards that have a slot but are no sources.
///
/// A parity node's symbols are dependent, so we take the products that leave out one lost node. The
/// equations then fall into small blocks, by how many lost nodes their products contain.
fn recover_data(
    code: &Msr,
    builder: &mut Builder,
    sources: &[usize],
    slots: &[Option<Slot>],
) -> Result<()> {
    let (k, sub_chunks) = (code.sizes.k, code.shape.sub_chunks);
    let Some(lost) = (0..k).find(|shard| !sources.contains(shard)) else {
        return Ok(());
    };
    let mut system = System::default();
    let mut weights = Map::default();
    for rest in subsets(
        &code.data.nodes().without(code.node(lost)),
        code.sizes.t - 1,
    ) {
        for &shard in sources.iter().filter(|&&shard| shard >= k) {
            let parity = code.node(shard);
            let product = rest.with(parity);
            for (sub_chunk, factor) in code.stored_terms(parity, &product) {
                system.add(shard * sub_chunks + sub_chunk, factor);
            }
            for (product, factor) in code.data.expand(&product) {
                let weights = weights
                    .entry(product.clone())
                    .or_insert_with(|| code.algebra.weights(&product));
                for (row, &node) in product.iter().enumerate() {
                    if let Some(shard) = code.shard(node) {
                        let symbol = shard * sub_chunks + code.sub_chunk(node, &product);
                        system.add(symbol, mul(factor, weights[(row, parity)]));
                    }
                }
            }
            system.close();
        }
    }
    let mut roles = Vec::new();
    for (shard, slot) in slots.iter().enumerate() {
        let is_source = sources.contains(&shard);
        roles.extend((0..sub_chunks).map(|row| match slot {
            Some(slot) if is_source => Role::Known(slot.plus(row)),
            Some(slot) if shard < k => Role::Wanted(slot.plus(row)),
            _ => Role::Unknown,
        }));
    }
    if !solve(builder, &system, roles)? {
        return Err(Error::Internal("an MDS code could not be decoded"));
    }
    Ok(())
}
