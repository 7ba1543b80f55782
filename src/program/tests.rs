use super::*;
use crate::base::memory::{Vec, list};
use crate::base::random::Random;
use crate::exec::{Tuning, Workspace};
use crate::field::gf256;
use crate::linear::System;

fn run(program: &Program, width: usize, input: &[u8]) -> Vec<u8> {
    let mut output = list![0xee; program.output_rows()[0] as usize * width];
    Workspace::default()
        .try_plain(
            program,
            &Tuning::detect(),
            width,
            &[input],
            &mut [&mut output],
        )
        .unwrap();
    output
}

#[test]
fn rolled_steps_compute_what_their_rows_say() {
    let mut random = Random::new(3);
    let nested: Vec<usize> = (0..120)
        .map(|i| i % 10 + i / 10 % 4 * 20 + i / 40 * 90)
        .collect();
    let strided: Vec<usize> = (0..90).map(|i| 3 * i).collect();
    let scattered: Vec<usize> = (0..50).map(|_| random.below(280)).collect();
    for (sources, axes, listed) in [
        (nested, 3, false),
        (strided, 1, false),
        (scattered, 1, true),
    ] {
        let mut builder = Builder::new(Layout::Plain, [300], [sources.len() as u32]);
        let (input, output) = (builder.input(0), builder.output(0));
        for (row, &source) in sources.iter().enumerate() {
            builder.sparse([Row::new(
                output.plus(row),
                [(input.plus(source), 3), (input.plus(source + 10), 1)],
            )]);
        }
        let program = builder.finish();
        assert_eq!(
            (program.steps.len(), program.steps[0].axes.len()),
            (1, axes)
        );
        assert_eq!(
            matches!(program.steps[0].axes[0].walks[0], Walk::List(_)),
            listed
        );
        for width in [1, 3, 16, 100] {
            let data: Vec<u8> = (0..300 * width).map(|_| random.byte()).collect();
            let bytes = sources
                .iter()
                .flat_map(|source| source * width..(source + 1) * width);
            let expected: Vec<u8> = bytes
                .map(|at| gf256::mul(data[at], 3) ^ data[at + 10 * width])
                .collect();
            assert_eq!(run(&program, width, &data), expected);
        }
    }
}

/// Solves for symbols 2 and 3, given 0 and 1 as the bytes 5 and 9.
fn solved(equations: &[&[(usize, u8)]]) -> Option<Vec<u8>> {
    let mut system = System::default();
    equations
        .iter()
        .for_each(|terms| system.push(terms.iter().copied()));
    let mut builder = Builder::for_shards(2, 1, 1);
    let (input, output) = (builder.input(0), builder.output(0));
    let roles = list![
        Role::Known(input),
        Role::Known(input.plus(1)),
        Role::Wanted(output),
        Role::Wanted(output.plus(1)),
    ];
    solve(&mut builder, &system, roles)
        .unwrap()
        .then(|| run(&builder.finish(), 1, &[5, 9]))
}

#[test]
fn the_solver_passes_over_dependent_equations_and_idle_unknowns() {
    let sum: &[(usize, u8)] = &[(0, 1), (2, 1), (3, 1)];
    let weighted: &[(usize, u8)] = &[(4, 1), (2, 1), (3, 2)];
    let auxiliary: &[(usize, u8)] = &[(4, 1), (1, 1)];
    let idle: &[(usize, u8)] = &[(5, 1), (6, 1), (2, 7)];
    let second = gf256::div(5 ^ 9, 3);
    assert_eq!(
        solved(&[sum, sum, idle, weighted, auxiliary]),
        Some(list![5 ^ second, second])
    );
    assert_eq!(solved(&[sum, sum]), None);
    assert_eq!(solved(&[sum, weighted, idle]), None);
}

#[test]
fn a_packed_programs_scratch_follows_its_window() {
    let mut builder = Builder::new(Layout::Packed, [8], [8]);
    builder.region(1000);
    let (program, mut workspace) = (builder.finish(), Workspace::default());
    workspace
        .try_plain(&program, &Tuning::detect(), 1, &[&[1]], &mut [&mut [0]])
        .unwrap();
    assert!(workspace.size().total_bytes() < 70_000);
}
