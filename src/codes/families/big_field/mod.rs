//! Reed-Solomon codes over large fields of characteristic 2, whose repair approaches or meets the
//! cut-set bound.
//!
//! A shard is one element of the field, and each of its sub-chunks is a coordinate over GF(2): every
//! bit of a sub-chunk belongs to another word of the code. The only operation is thus XOR. Shard `j`
//! has a point `x_j`, and the checks are `sum x_j^t c_j = 0` for `t < m`.

pub(in crate::codes) mod extension;
mod polynomial;
pub(in crate::codes) mod tower;
mod tower_repair;

use crate::base::memory::joined;
use crate::codes::Shape;
use crate::program::{Builder, Program, Tensor, TensorBuilder};

/// Arithmetic with the shards' points, as steps. No result may overlap `from`.
trait Field {
    /// `to = x_shard * from + sum of plus`. `to` may be among `plus`.
    fn multiply(
        &self,
        builder: &mut TensorBuilder,
        shard: usize,
        from: &Tensor,
        plus: &[Tensor],
        to: &Tensor,
    );

    /// `to = from / (x_a + x_b)`, for `a < b`.
    fn divide(&self, builder: &mut TensorBuilder, a: usize, b: usize, from: &Tensor, to: &Tensor);

    /// `value` times the product of `x_shard + x_other`, which vanishes at the others' points.
    /// A temporary `value` is used up.
    fn times_vanishing(
        &self,
        builder: &mut TensorBuilder,
        shard: usize,
        others: &[usize],
        mut value: Tensor,
    ) -> Tensor {
        for &other in others {
            let product = builder.take(value.lengths());
            self.multiply(builder, shard, &value, &[], &product);
            self.multiply(
                builder,
                other,
                &value,
                std::slice::from_ref(&product),
                &product,
            );
            builder.give_back(std::mem::replace(&mut value, product));
        }
        value
    }

    /// Undoes [`times_vanishing`](Self::times_vanishing), into `to`.
    fn over_vanishing(
        &self,
        builder: &mut TensorBuilder,
        shard: usize,
        others: &[usize],
        mut value: Tensor,
        to: &Tensor,
    ) {
        for (index, &other) in others.iter().enumerate() {
            let quotient = if index + 1 == others.len() {
                to.clone()
            } else {
                builder.take(to.lengths())
            };
            self.divide(
                builder,
                shard.min(other),
                shard.max(other),
                &value,
                &quotient,
            );
            builder.give_back(std::mem::replace(&mut value, quotient));
        }
        if others.is_empty() {
            builder.sum(to, [value.clone()]);
            builder.give_back(value);
        }
    }

    /// Each wanted shard comes from the check that vanishes on the other absent ones.
    fn decoder(
        &self,
        shape: Shape,
        lengths: &[usize],
        sources: &[usize],
        wanted: &[usize],
    ) -> Program {
        let mut builder = TensorBuilder::new(Builder::for_shards(
            shape.sub_chunks,
            sources.len(),
            wanted.len(),
        ));
        for (output, &shard) in wanted.iter().enumerate() {
            let others = shape.without(&joined([sources, &[shard]]));
            let sum = builder.take(lengths);
            for (input, &source) in sources.iter().enumerate() {
                let stored = Tensor::new(builder.builder.input(input), lengths);
                let term = self.times_vanishing(&mut builder, source, &others, stored);
                builder.sum(
                    &sum,
                    (input > 0)
                        .then(|| sum.clone())
                        .into_iter()
                        .chain([term.clone()]),
                );
                builder.give_back(term);
            }
            let output = Tensor::new(builder.builder.output(output), lengths);
            self.over_vanishing(&mut builder, shard, &others, sum, &output);
        }
        builder.finish()
    }
}
