use super::*;
use crate::base::Strategy;
use crate::base::memory::{ToList, Vec, list};
use crate::base::random::Random;
use crate::codes::any_subset;
use crate::codes::{self, Loss};
use crate::exec::{Tuning, Workspace};
use crate::linear::Matrix;

fn run(program: &Program, inputs: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let inputs: Vec<&[u8]> = inputs.iter().map(|shard| &shard[..]).collect();
    let mut outputs: Vec<Vec<u8>> = program
        .output_rows()
        .iter()
        .map(|&rows| list![0; rows as usize])
        .collect();
    let mut slices: Vec<&mut [u8]> = outputs.iter_mut().map(|shard| &mut shard[..]).collect();
    Workspace::default()
        .try_plain(program, &Tuning::detect(), 1, &inputs, &mut slices)
        .unwrap();
    outputs
}

/// A stripe of one byte for each sub-chunk.
struct Stripe<'a>(&'a dyn Family, Vec<Vec<u8>>);

impl<'a> Stripe<'a> {
    fn new(code: &'a dyn Family, mut byte: impl FnMut(usize) -> u8) -> Self {
        let Shape {
            data, sub_chunks, ..
        } = code.shape();
        let shard = |shard| {
            (shard * sub_chunks..(shard + 1) * sub_chunks)
                .map(&mut byte)
                .collect()
        };
        let mut stripe = Self(code, (0..data).map(shard).collect());
        stripe
            .1
            .extend(stripe.decode(&(0..data).collect::<Vec<_>>()));
        stripe
    }

    fn random(code: &'a dyn Family) -> Self {
        let mut random = Random::new(1);
        Self::new(code, |_| random.byte())
    }

    fn pick(&self, shards: &[usize]) -> Vec<Vec<u8>> {
        shards.iter().map(|&shard| self.1[shard].clone()).collect()
    }

    fn decode(&self, sources: &[usize]) -> Vec<Vec<u8>> {
        let program = self.0.decoder(sources, &self.0.shape().without(sources));
        run(&program.unwrap(), &self.pick(sources))
    }

    fn check_decoding(&self, sources: &[usize]) {
        assert!(
            self.decode(sources) == self.pick(&self.0.shape().without(sources)),
            "{sources:?}"
        );
    }

    /// Returns the sub-chunks that each helper sent.
    fn check_repair(&self, lost: &[usize], helpers: &[usize]) -> Vec<usize> {
        let loss = Loss {
            lost: lost.to_list(),
            available: helpers.to_list(),
        };
        let scheme = self
            .0
            .schemes(&loss, &[], Constraints::default())
            .pop()
            .unwrap();
        assert_eq!(scheme.strategy, Strategy::Regenerating, "{loss:?}");
        let payload = |payload: &codes::Payload| {
            let read = payload
                .reads
                .iter()
                .map(|at| self.1[payload.shard][at])
                .collect();
            match payload.clone().compiled().program() {
                Some(program) => run(program, &[read]).remove(0),
                None => read,
            }
        };
        let payloads: Vec<Vec<u8>> = scheme.payloads.iter().map(payload).collect();
        let rebuild = (scheme.rebuild)()
            .unwrap()
            .unwrap_or_else(|| panic!("{loss:?}"));
        assert!(run(&rebuild, &payloads) == self.pick(lost), "{loss:?}");
        payloads.iter().map(|list| list.len()).collect()
    }

    /// Decodes from every `stride`-th set of `k` shards, and repairs from every such set of `d`.
    fn check_sets(&self, d: usize, stride: usize, lost_per_set: usize) {
        let (shape, mut random) = (self.0.shape(), Random::new(2));
        let (n, k) = (shape.shards(), shape.data);
        let all: Vec<usize> = (0..n).collect();
        subsets(&all, k)
            .iter()
            .rev()
            .step_by(stride)
            .for_each(|sources| self.check_decoding(sources));
        for helpers in subsets(&all, d).iter().step_by(stride) {
            for &lost in random.choose(&mut shape.without(helpers), lost_per_set.min(n - d)) {
                assert_eq!(
                    self.check_repair(&[lost], helpers),
                    list![shape.sub_chunks / (d - k + 1); d]
                );
            }
        }
    }
}

/// The (9, 5, 6, 6) code of the paper's section 5.1, over the subfield GF(16).
fn papers_code() -> Msr {
    let points = [0x00, 0x0a, 0x44, 0xdd, 0x92, 0x0b, 0x45, 0xdc, 0x93];
    let powers = |exponents: [usize; 3]| {
        Matrix::from_fn(3, 9, |row, node| gf256::pow(points[node], exponents[row]))
    };
    let algebra = Algebra {
        form: Symmetry::Symmetric,
        x: powers([0, 2, 6]),
        second: powers([0, 1, 3]),
    };
    let sizes = Sizes::new(5, 4, 6);
    Msr::new(sizes, sizes.shape().unwrap(), algebra)
}

#[test]
fn the_papers_own_code_decodes_and_repairs_from_every_set() {
    let code = papers_code();
    let stripe = Stripe::random(&code);
    stripe.check_sets(6, 1, usize::MAX);
    any_subset(9, 2, |lost| {
        let mut sent = stripe.check_repair(lost, &code.shape.without(lost));
        sent.sort_unstable();
        assert_eq!(sent, [3, 4, 5, 5, 5, 5]);
        false
    });
}

/// Multiplies the second vectors out monomial by monomial, and applies a random `phi`.
#[test]
fn stripes_are_what_the_definition_of_each_form_gives() {
    let with_points = |form, k, m, d| {
        let sizes = Sizes::new(k, m, d);
        let stars = match sizes.t {
            2 => vectors::product_matrix(sizes).unwrap(),
            _ => search::find_all(false, k, m, |_| sizes).unwrap(),
        };
        Msr::new(
            sizes,
            sizes.shape().unwrap(),
            Algebra::from_points(form, sizes.t, sizes.frame(), &stars),
        )
    };
    let forms = [Symmetry::Symmetric, Symmetry::Exterior].into_iter();
    let codes = forms.flat_map(|form| [with_points(form, 4, 4, 6), with_points(form, 7, 3, 8)]);
    for code in codes.chain([papers_code()]) {
        let Algebra { form, x, second } = &code.algebra;
        let symbol = |node: usize, product: &Nodes| {
            let mut monomials = list![(Vec::new(), 1)];
            for &factor in product.iter() {
                let times = |(variables, weight): (Vec<usize>, u8)| {
                    let term = move |row| {
                        (
                            crate::base::memory::joined([&variables[..], &[row]]),
                            gf256::mul(weight, second[(row, factor)]),
                        )
                    };
                    (0..second.rows()).map(term)
                };
                monomials = monomials.into_iter().flat_map(times).collect();
            }
            let value = |(mut variables, weight): (Vec<usize>, u8)| {
                variables.sort_unstable();
                let vanishes = *form == Symmetry::Exterior
                    && variables.windows(2).any(|pair| pair[0] == pair[1]);
                let mut phi = Random::new(
                    variables
                        .iter()
                        .fold(0, |seed, &row| seed * 100 + row as u64),
                );
                let sum =
                    (0..x.rows()).fold(0, |sum, row| sum ^ gf256::mul(x[(row, node)], phi.byte()));
                if vanishes { 0 } else { gf256::mul(sum, weight) }
            };
            let sum = monomials.into_iter().map(value).fold(0, |a, b| a ^ b);
            gf256::mul(sum, code.scale(node, product))
        };
        let shard = |node| {
            code.stored_products(node)
                .iter()
                .map(|product| symbol(node, product))
                .collect()
        };
        let expected: Vec<Vec<u8>> = (0..code.sizes.nodes()).map(shard).collect();
        let data = expected.iter().flatten().copied().collect::<Vec<u8>>();
        assert_eq!(
            Stripe::new(&code, |at| data[at]).1,
            expected,
            "{form:?} {:?}",
            code.sizes
        );
    }
}

#[test]
fn the_known_answer_holds() {
    let (_, code) = codes::open("atrahasis k=10 m=4 d=12").unwrap();
    let stripe = Stripe::new(&*code, |at| (7 * at + 1) as u8);
    let starts: Vec<&[u8]> = stripe.1[10..].iter().map(|shard| &shard[..4]).collect();
    assert_eq!(
        *starts,
        [0xadbd_144c_u32, 0xf97b_ad39, 0xe0b3_1517, 0x25cb_d099].map(u32::to_be_bytes)
    );
}

/// The longest code of each row of the table in this form, and its `d`.
fn table_codes(form: &str) -> Vec<(String, usize)> {
    let code = |row: &search::TableRow| {
        let profile = format!("{} form={form}", row.longest_profile().unwrap());
        let d = profile.split(['=', ' ']).nth(6).unwrap().parse().unwrap();
        (profile, d)
    };
    table_rows().iter().map(code).collect()
}

#[test]
fn shipped_vectors_work_on_sampled_sets() {
    for (profile, d) in ["exterior", "symmetric"].into_iter().flat_map(table_codes) {
        let (_, code) = codes::open(&profile).unwrap();
        let shape = code.shape();
        let stride = binomial(shape.shards(), shape.data) * shape.sub_chunks / 1000 + 1;
        Stripe::random(&*code).check_sets(d, stride, 1);
    }
}

#[test]
#[ignore = "takes minutes, unless REGROW_MDS_SECONDS bounds it"]
fn shipped_vectors_survive_every_loss() {
    // The forms differ only by a change of basis within each node.
    search::Portion::from_environment().check(&table_codes("exterior"), |(profile, d), portion| {
        let (_, code) = codes::open(profile).unwrap();
        let (stripe, shape, mut random) = (Stripe::random(&*code), code.shape(), Random::new(2));
        portion.sets(profile, shape.shards(), &[shape.data, *d], |set| {
            if set.len() == shape.data {
                return stripe.check_decoding(set);
            }
            let lost = random.choose(&mut shape.without(set), 1)[0];
            let sent = shape.sub_chunks / (d - shape.data + 1);
            assert_eq!(stripe.check_repair(&[lost], set), list![sent; *d]);
        });
    });
}
