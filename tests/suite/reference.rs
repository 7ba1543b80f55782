//! A slow, obvious implementation of every family: dense equations straight from the definitions,
//! solved by plain elimination. It shares nothing with the library. Where coefficients are searched,
//! the sizes are ones at which the first candidates, which come from a rule, are taken.

use itertools::{Itertools, iproduct};
use regrow::Context;

use crate::stripe::Stripe;
use crate::table::open;

type Matrix = Vec<Vec<u8>>;

fn mul(a: u8, b: u8) -> u8 {
    let double = |x: u8| x << 1 ^ if x >= 0x80 { 0x1d } else { 0 };
    (0..8)
        .rev()
        .fold(0, |sum, bit| double(sum) ^ (a * (b >> bit & 1)))
}

fn pow(a: u8, power: usize) -> u8 {
    (0..power).fold(1, |product, _| mul(product, a))
}

fn div(a: u8, b: u8) -> u8 {
    mul(a, pow(b, 254))
}

fn matrix(rows: usize, columns: usize, cell: impl Fn(usize, usize) -> u8) -> Matrix {
    (0..rows)
        .map(|row| (0..columns).map(|column| cell(row, column)).collect())
        .collect()
}

fn product(a: &Matrix, b: &Matrix) -> Matrix {
    let terms = |row: usize, column: usize| {
        (0..b.len())
            .filter(move |&i| a[row][i] != 0)
            .map(move |i| mul(a[row][i], b[i][column]))
    };
    matrix(a.len(), b[0].len(), |row, column| {
        terms(row, column).fold(0, |sum, term| sum ^ term)
    })
}

fn power(a: &Matrix, power: usize) -> Matrix {
    (0..power).fold(
        matrix(a.len(), a.len(), |i, j| u8::from(i == j)),
        |result, _| product(&result, a),
    )
}

/// Gauss-Jordan elimination on the given columns, which must all have pivots.
fn reduce(rows: &mut Matrix, columns: std::ops::Range<usize>) {
    for (rank, column) in columns.enumerate() {
        let found = (rank..rows.len())
            .find(|&row| rows[row][column] != 0)
            .expect("a pivot");
        rows.swap(rank, found);
        let scale = div(1, rows[rank][column]);
        let pivot = rows[rank]
            .iter()
            .map(|&cell| mul(cell, scale))
            .collect_vec();
        for row in rows.iter_mut().filter(|row| row[column] != 0) {
            let factor = row[column];
            row.iter_mut()
                .zip(&pivot)
                .for_each(|(cell, &other)| *cell ^= mul(factor, other));
        }
        rows[rank] = pivot;
    }
}

/// The columns are the sub-chunks of all shards in order, and then any further unknowns.
fn check(profile: &str, mut equations: Matrix) {
    let stripe = Stripe::new(&open(profile), &mut Context::new(), 1);
    let (data, parity) = stripe.shards.split_at(stripe.code.data_shards());
    let (data, parity, columns) = (data.concat(), parity.concat(), equations[0].len());
    reduce(&mut equations, data.len()..columns);
    let value = |row: &Vec<u8>| {
        row.iter()
            .zip(&data)
            .fold(0, |sum, (&a, &b)| sum ^ mul(a, b))
    };
    assert!(
        equations.iter().map(value).take(parity.len()).eq(parity),
        "{profile}"
    );
}

/// The checks `sum over i of block(i, t) f_i = 0` for `t < m`.
fn blocks(n: usize, m: usize, block: impl Fn(usize, usize) -> Matrix) -> Matrix {
    let rows = |t: usize| {
        let blocks = (0..n).map(|i| block(i, t)).collect_vec();
        (0..blocks[0].len())
            .map(move |row| blocks.iter().flat_map(|block| block[row].clone()).collect())
    };
    (0..m).flat_map(rows).collect()
}

fn powers(n: usize, m: usize, of_shard: impl Fn(usize) -> Matrix) -> Matrix {
    blocks(n, m, |i, t| power(&of_shard(i), t))
}

/// The star matrix on the digit `a / weight % m`. A centre of `m` makes it diagonal.
fn star(
    size: usize,
    weight: usize,
    m: usize,
    centre: usize,
    value: impl Fn(usize) -> u8,
) -> Matrix {
    let digit = |a: usize| a / weight % m;
    matrix(size, size, |a, b| match () {
        () if a == b => value(digit(a)),
        () if digit(a) == centre && a - centre * weight == b - digit(b) * weight => {
            value(centre) ^ value(digit(b))
        }
        () => 0,
    })
}

/// The parity rows of Reed-Solomon with these points. For Jerasure the last is at infinity, and
/// the first row and column are scaled to ones.
fn vandermonde_parity(k: usize, m: usize, point: fn(usize) -> u8, jerasure: bool) -> Matrix {
    let at_infinity = |j: usize| jerasure && j == k + m - 1;
    let mut rows = matrix(k, k + m, |i, j| {
        if at_infinity(j) {
            u8::from(i == k - 1)
        } else {
            pow(point(j), i)
        }
    });
    reduce(&mut rows, 0..k);
    let cell = |p: usize, j: usize| rows[j][k + p];
    matrix(m, k, |p, j| {
        if jerasure {
            div(mul(cell(p, j), cell(0, 0)), mul(cell(0, j), cell(p, 0)))
        } else {
            cell(p, j)
        }
    })
}

fn systematic(parity: &Matrix) -> Matrix {
    let (m, k) = (parity.len(), parity[0].len());
    matrix(m, k + m, |p, j| {
        if j < k {
            parity[p][j]
        } else {
            u8::from(j == k + p)
        }
    })
}

#[test]
fn reed_solomon() {
    check(
        "rs k=5 m=3",
        systematic(&matrix(3, 5, |p, j| div(1, ((5 + p) ^ j) as u8))),
    );
    check(
        "rs k=5 m=3 matrix=isal-vandermonde",
        systematic(&matrix(3, 5, |p, j| pow(2, p * j))),
    );
    check(
        "rs k=5 m=3 matrix=backblaze",
        systematic(&vandermonde_parity(5, 3, |j| j as u8, false)),
    );
    check(
        "rs k=5 m=3 matrix=jerasure",
        systematic(&vandermonde_parity(5, 3, |j| j as u8, true)),
    );
    let after_zero = |j: usize| j.checked_sub(1).map_or(0, |power| pow(2, power));
    check(
        "rs k=5 m=3 matrix=zfec",
        systematic(&vandermonde_parity(5, 3, after_zero, false)),
    );
    check(
        "rs k=5 m=3 matrix=swift-vand-inv",
        systematic(&vandermonde_parity(5, 3, |j| pow(2, j), false)),
    );
    check(
        "rs k=3 m=2 rows=0102FF-a00304",
        systematic(&vec![vec![1, 2, 255], vec![160, 3, 4]]),
    );
}

#[test]
fn long_and_diagonal() {
    for (variant, classes) in [("c4", 8), ("transfer", 6)] {
        let shard = |i: usize| {
            star(9, [3, 1][i % 2], 3, i % classes / 2, |u| {
                pow(0x80, 3 * i + u)
            })
        };
        check(
            &format!("long k=7 m=3 sub_chunks=9 variant={variant}"),
            powers(10, 3, shard),
        );
    }
    let value = |i: usize, u: usize| {
        pow(
            2,
            4 * (i / 6) + 2 * (i % 2) + (u ^ usize::from(i % 6 / 2 == 2)),
        )
    };
    check(
        "long k=6 m=2 sub_chunks=4",
        powers(8, 2, |i| {
            star(4, [2, 1][i % 2], 2, i % 6 / 2, |u| value(i, u))
        }),
    );

    let diagonal = |m: usize, value: &dyn Fn(usize, usize) -> u8| {
        powers(8, m, |i| star(m * m, [m, 1][i % 2], m, m, |t| value(i, t)))
    };
    check(
        "diagonal k=5 m=3",
        diagonal(3, &|i, t| pow(2, i / 6 * 6 + i % 2 * 3 + (t + i / 2) % 3)),
    );
    check(
        "diagonal k=5 m=3 variant=c1",
        diagonal(3, &|i, t| {
            mul(pow(pow(2, 85), t + i / 2 % 3), pow(2, i / 6 * 2 + i % 2))
        }),
    );
    check(
        "diagonal k=4 m=4 variant=c1",
        diagonal(4, &|i, t| pow(2, 4 * i + t)),
    );
}

#[test]
fn flex_and_mixed_radices() {
    for (variant, classes) in [("c4", 8), ("transfer", 6)] {
        let shard = |i: usize| {
            star(9, [3, 1][i % 2], 3, i % classes / 2, |u| {
                pow(0x80, 3 * i + u)
            })
        };
        check(
            &format!("flex k=5 m=5 d=7 sub_chunks=9 variant={variant}"),
            powers(10, 5, shard),
        );
    }
    let digits = [0, 1, 2, 0, 1, 2, 0, 2, 2];
    let centres = [0, 0, 0, 1, 1, 1, 2, 2, 3];
    let shard = |i: usize| {
        let (weight, radix) = [(8, 3), (4, 2), (1, 4)][digits[i % 9]];
        star(24, weight, radix, centres[i % 9], |u| pow(0x80, 4 * i + u))
    };
    check(
        "long k=7 m=4 variant=transfer radices=3x2x4",
        powers(11, 4, shard),
    );
}

#[test]
fn shift() {
    for (variant, c) in [("c2", 2), ("c3", 0x80)] {
        let shard = |i: usize| {
            let cell = |a: usize, b: usize| {
                let (high, low) = (a / 3, a % 3);
                let (next, weight) = match (i % 3, variant) {
                    (0, _) => ((high + 1) % 3 * 3 + low, if high == 0 { c } else { 1 }),
                    (1, "c2") => (
                        high * 3 + (low + 1) % 3,
                        if low == 0 { mul(c, c) } else { 1 },
                    ),
                    (1, _) => (
                        high * 3 + (low + 1) % 3,
                        if (high + low) % 3 == 0 { c } else { 1 },
                    ),
                    _ => (a, 1),
                };
                if b == next {
                    mul(weight, pow(c, i / 3))
                } else {
                    0
                }
            };
            matrix(9, 9, cell)
        };
        check(
            &format!("shift k=5 m=3 variant={variant}"),
            powers(8, 3, shard),
        );
    }
}

#[test]
fn sliding() {
    check(
        "sliding k=1 m=4",
        powers(5, 4, |j| star(64, 1 << j, 4, 4, |x| pow(2, 4 * j + x))),
    );
    let block = |j: usize, p: usize| match j.checked_sub(5) {
        None => power(&star(8, [2, 1][j % 2], 4, j / 2, |u| pow(2, 4 * j + u)), p),
        Some(parity) => matrix(8, 8, |a, b| u8::from(a == b && parity == p)),
    };
    check("sliding-transfer k=5 m=4", blocks(9, 4, block));
}

#[test]
fn less() {
    let group = [0, 0, 1, 1, 2, 2, 3];
    let cell = |row: usize, column: usize| {
        let (word, shard) = (row / 4, column / 3);
        if group[shard] == word || column % 3 == word {
            pow(pow(2, column), row % 4)
        } else {
            0
        }
    };
    check("less k=3 m=4 sub_chunks=3", matrix(12, 21, cell));
}

#[test]
fn clay() {
    // Nodes 0 to 2 hold data, node 3 is padding, and the last two hold parity.
    let isa = |k, m| matrix(m, k, |p, j| pow(2, p * j));
    let jerasure = |k, m| vandermonde_parity(k, m, |j| j as u8, true);
    for (name, code) in [
        ("isa", &isa as &dyn Fn(usize, usize) -> Matrix),
        ("jerasure", &jerasure),
    ] {
        let (scalar, pair) = (systematic(&code(4, 2)), code(2, 2));
        let mut equations = vec![vec![0; 40]; 16];
        for (z, row, node) in iproduct!(0..8usize, 0..2, 0..6usize) {
            let (x, place) = (node % 2, 2 - node / 2);
            let weight = scalar[row][node];
            let mut add = |node: usize, layer: usize, factor: u8| {
                if node != 3 {
                    equations[2 * z + row][8 * (node - usize::from(node > 3)) + layer] ^=
                        mul(weight, factor);
                }
            };
            if z >> place & 1 == x {
                add(node, z, 1);
            } else {
                add(node, z, pair[1 - x][1 - x]);
                add(node ^ 1, z ^ 1 << place, pair[1 - x][x]);
            }
        }
        check(&format!("clay k=3 m=2 scalar={name}"), equations);
    }
}

/// The file is a linear function of an `x` and a monomial in the second vectors' coordinates.
fn multilinear(
    profile: &str,
    exterior: bool,
    frame: usize,
    zeros: usize,
    points: &[u8],
    exponents: &[usize],
) {
    let t = exponents.len();
    let length = if exterior { frame } else { frame - t + 1 };
    let monomials = (0..length)
        .combinations_with_replacement(t)
        .filter(|set| !exterior || set.iter().all_unique())
        .collect_vec();
    let differences = |nodes: Vec<usize>| {
        nodes
            .iter()
            .tuple_combinations()
            .fold(1, |all, (&i, &j)| mul(all, points[i] ^ points[j]))
    };
    let mut symbols = Vec::new();
    for (node, &point) in points.iter().enumerate() {
        let others = (0..frame).filter(|&other| other != if node < frame { node } else { 0 });
        for set in others.combinations(t - 1) {
            let lagrange = |&j: &usize| {
                let others = (0..frame).filter(|&i| i != j);
                others.fold(1, |all, i| {
                    mul(all, div(point ^ points[i], points[j] ^ points[i]))
                })
            };
            let scale = match (node < frame, exterior) {
                (true, _) => 1,
                (false, true) => set.iter().map(lagrange).fold(1, mul),
                (false, false) => div(
                    differences((0..frame).filter(|i| !set.contains(i)).collect()),
                    differences((0..length).collect()),
                ),
            };
            let factors = [&set[..], &[node]].concat();
            let coefficient = |monomial: &Vec<usize>| {
                let term = |order: Vec<&usize>| {
                    factors
                        .iter()
                        .zip(order)
                        .fold(scale, |all, (&i, &e)| mul(all, pow(points[i], e)))
                };
                monomial
                    .iter()
                    .permutations(t)
                    .unique()
                    .map(term)
                    .fold(0, |sum, term| sum ^ term)
            };
            let row = monomials
                .iter()
                .map(coefficient)
                .cartesian_product(exponents);
            symbols.push(
                row.map(|(coefficient, &e)| mul(coefficient, pow(point, e)))
                    .collect_vec(),
            );
        }
    }
    let unstored = zeros * symbols.len() / points.len();
    let stored = |row: usize| (unstored..symbols.len()).map(move |column| u8::from(column == row));
    check(
        profile,
        symbols
            .iter()
            .enumerate()
            .map(|(row, symbol)| stored(row).chain(symbol.clone()).collect())
            .collect(),
    );
}

#[test]
fn product_matrix_and_atrahasis() {
    let powers_of_2 = (0..7).map(|h| pow(2, h)).collect_vec();
    for (form, exterior) in [("symmetric", false), ("skew", true)] {
        multilinear(
            &format!("product-matrix k=3 m=3 d=5 form={form}"),
            exterior,
            4,
            1,
            &powers_of_2,
            &[0, 3],
        );
    }
    for (form, exterior) in [("symmetric", false), ("exterior", true)] {
        let points = [0, 1, 2, 3, 4, 5, 6, 8, 9];
        multilinear(
            &format!("atrahasis k=6 m=2 d=7 form={form}"),
            exterior,
            7,
            1,
            &points,
            &[0, 2, 4, 7],
        );
    }
}

#[test]
fn large_fields() {
    let times_b = matrix(32, 32, |row, column| {
        u8::from(row == column + 1 || (column == 31 && [0, 2, 3, 7].contains(&row)))
    });
    check(
        "rs-extension k=3 m=2",
        powers(5, 2, |j| power(&times_b, 1 << j)),
    );

    let point = |j: usize| {
        let (degree, weight, middle) = [(3, 35, 1), (5, 7, 2), (7, 1, 1)][j];
        let index = move |a: usize| a / weight % degree;
        matrix(210, 210, |a, b| {
            let along_axis = a - index(a) * weight == b - index(b) * weight;
            let follows = index(b) == index(a) + 1
                || (index(a) == degree - 1 && [0, middle].contains(&index(b)));
            u8::from(along_axis && follows)
        })
    };
    check("rs-tower k=1 m=2", powers(3, 2, point));
}
