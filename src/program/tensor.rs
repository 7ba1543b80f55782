//! Steps on whole arrays of rows, for programs with too many rows to name one by one.

use std::cmp::Reverse;

use super::{Axis, Builder, Program, Slot, Walk};
use crate::base::memory::{ToList, Vec};
use crate::kernel::MapId;

/// Rows, arranged along axes.
#[derive(Clone, Debug)]
pub(crate) struct Tensor {
    first: Slot,
    lengths: Vec<usize>,
    strides: Vec<usize>,
}

impl Tensor {
    /// Rows that follow one another, with the last axis running fastest.
    pub(crate) fn new(first: Slot, lengths: &[usize]) -> Self {
        let stride = |axis: usize| lengths[axis + 1..].iter().product();
        Self {
            first,
            lengths: lengths.to_list(),
            strides: (0..lengths.len()).map(stride).collect(),
        }
    }

    pub(crate) fn lengths(&self) -> &[usize] {
        &self.lengths
    }

    pub(crate) fn rows(&self) -> usize {
        self.lengths.iter().product()
    }

    /// `count` indices of an axis, `step` apart.
    pub(crate) fn every(&self, axis: usize, start: usize, count: usize, step: usize) -> Self {
        debug_assert!(count == 0 || start + (count - 1) * step < self.lengths[axis]);
        let mut part = self.clone();
        part.first = self.first.plus(start * self.strides[axis]);
        part.lengths[axis] = count;
        part.strides[axis] *= step;
        part
    }

    pub(crate) fn range(&self, axis: usize, start: usize, count: usize) -> Self {
        self.every(axis, start, count, 1)
    }

    pub(crate) fn at(&self, axis: usize, index: usize) -> Self {
        self.range(axis, index, 1)
    }
}

/// A builder of sums of tensors, whose temporary ones can be handed back for reuse.
pub(crate) struct TensorBuilder {
    pub builder: Builder,
    /// Each region's first row, its size, and whether it is in use.
    regions: Vec<(Slot, usize, bool)>,
}

impl TensorBuilder {
    pub(crate) fn new(builder: Builder) -> Self {
        Self {
            builder,
            regions: Vec::new(),
        }
    }

    pub(crate) fn finish(self) -> Program {
        self.builder.finish()
    }

    pub(crate) fn take(&mut self, lengths: &[usize]) -> Tensor {
        let rows = lengths.iter().product();
        let fitting = self
            .regions
            .iter_mut()
            .filter(|region| !region.2 && region.1 >= rows);
        if let Some(region) = fitting.min_by_key(|region| region.1) {
            region.2 = true;
            return Tensor::new(region.0, lengths);
        }
        let first = self.builder.region(rows as u32);
        self.regions.push((first, rows, true));
        Tensor::new(first, lengths)
    }

    /// Hands back a tensor. One that is not temporary is ignored.
    pub(crate) fn give_back(&mut self, tensor: Tensor) {
        for region in &mut self.regions {
            region.2 &= region.0.buffer != tensor.first.buffer;
        }
    }

    /// Sets `output` to the XOR of equally shaped inputs, each of which is `output` or apart from it.
    pub(crate) fn sum(&mut self, output: &Tensor, inputs: impl IntoIterator<Item = Tensor>) {
        if output.rows() == 0 {
            return;
        }
        let operands: Vec<Tensor> = inputs.into_iter().chain([output.clone()]).collect();
        debug_assert!(
            operands
                .iter()
                .all(|operand| operand.lengths == output.lengths)
        );
        // Innermost first. An axis that carries on where the last one ends is joined to it.
        let mut axes: Vec<(usize, Vec<usize>)> = Vec::new();
        for (axis, &length) in output
            .lengths
            .iter()
            .enumerate()
            .rev()
            .filter(|axis| *axis.1 > 1)
        {
            let strides: Vec<usize> = operands
                .iter()
                .map(|operand| operand.strides[axis])
                .collect();
            match axes.last_mut() {
                Some((turns, inner))
                    if inner.iter().zip(&strides).all(|(a, b)| a * *turns == *b) =>
                {
                    *turns *= length
                }
                _ => axes.push((length, strides)),
            }
        }
        // The kernel takes a run of rows and one more axis in a call, so that should be the longest.
        axes.sort_by_key(|(turns, strides)| {
            (strides.iter().any(|&stride| stride != 1), Reverse(*turns))
        });
        let axis = |(turns, strides): (usize, Vec<usize>)| Axis {
            turns: turns as u32,
            walks: strides
                .into_iter()
                .map(|stride| Walk::Stride(stride as u32))
                .collect(),
        };
        let slots: Vec<Slot> = operands.iter().map(|operand| operand.first).collect();
        let (inputs, outputs) = slots.split_at(slots.len() - 1);
        let cells = inputs.iter().map(|_| MapId::ONE);
        self.builder.step(
            inputs,
            outputs,
            cells,
            axes.into_iter().rev().map(axis).collect(),
        );
    }
}
