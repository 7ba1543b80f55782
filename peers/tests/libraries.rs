//! `rs` stores the same bytes as the libraries whose matrices it offers.

use anyhow::Result;
use reed_solomon_erasure::galois_8::ReedSolomon;
use regrow::{Code, Context, Request, Window};
use regrow_peers::isal::{Isal, Matrix};
use regrow_peers::jerasure::Jerasure;
use regrow_peers::stripe::{self, Shards};

const SHARD_BYTES: [usize; 5] = [1, 31, 64, 257, 4099];

/// Every size up to k=20, m=6, and some that reach the ends of the field.
fn sizes() -> impl Iterator<Item = (usize, usize)> {
    let small = (1..=20).flat_map(|k| (1..=6).map(move |m| (k, m)));
    small.chain([(20, 16), (33, 7), (64, 32), (3, 253), (250, 6), (255, 1)])
}

fn compare(settings: &str, peer: impl Fn(&[Vec<u8>], usize) -> Result<Shards>) -> Result<()> {
    for (k, m) in sizes() {
        let profile = format!("rs k={k} m={m} {settings}");
        let code = Code::new(&profile)?;
        for shard_bytes in SHARD_BYTES {
            let data = stripe::random_shards(k, shard_bytes);
            assert!(
                stripe::parity(&code, &data)? == peer(&data, m)?,
                "{profile}: the parity of {shard_bytes}-byte shards differs"
            );
        }
    }
    Ok(())
}

fn compare_with_isal(isal: &Isal) -> Result<()> {
    for (settings, matrix) in [
        ("matrix=cauchy", Matrix::Cauchy),
        (
            "matrix=isal-vandermonde allow_non_mds=yes",
            Matrix::Vandermonde,
        ),
    ] {
        compare(settings, |data, m| {
            Ok(isal.encoder(matrix, data.len(), m).apply(data))
        })?;
    }
    Ok(())
}

#[test]
fn parity_equals_debians_isal() -> Result<()> {
    compare_with_isal(&Isal::debian()?)
}

#[test]
fn parity_equals_recent_isal() -> Result<()> {
    compare_with_isal(&Isal::recent()?)
}

#[test]
fn parity_equals_jerasure() -> Result<()> {
    let jerasure = Jerasure::debian()?;
    compare("matrix=jerasure", |data, m| jerasure.parity(data, m))
}

#[test]
fn parity_equals_reed_solomon_erasure() -> Result<()> {
    // Making this peer's matrix is slow, so one serves all lengths.
    let last = std::cell::RefCell::new(ReedSolomon::new(1, 1)?);
    compare("matrix=backblaze", |data, m| {
        let mut peer = last.borrow_mut();
        if (peer.data_shard_count(), peer.parity_shard_count()) != (data.len(), m) {
            *peer = ReedSolomon::new(data.len(), m)?;
        }
        let mut parity = vec![vec![0; data[0].len()]; m];
        peer.encode_sep(data, &mut parity)?;
        Ok(parity)
    })
}

#[test]
fn a_stripe_that_isal_wrote_is_repaired_from_six_and_a_half_shards() -> Result<()> {
    const SHARD: usize = 64 << 10;
    let mut shards = stripe::random_shards(10, SHARD);
    shards.extend(
        Isal::debian()?
            .encoder(Matrix::Cauchy, 10, 4)
            .apply(&shards),
    );

    let code = Code::new("rs k=10 m=4 matrix=cauchy")?;
    for lost in 0..shards.len() {
        let mut survivors = shards.clone();
        survivors[lost].fill(0);
        let plan = code.plan(&Request::new([lost]))?;
        let payloads = stripe::payloads(&plan, &survivors)?;
        let sent_bytes: usize = payloads.iter().map(Vec::len).sum();
        assert!(
            sent_bytes <= SHARD * 13 / 2,
            "shard {lost} took {sent_bytes} bytes"
        );

        let mut rebuilt = [vec![0; SHARD]];
        let window = Window::whole(SHARD as u64);
        plan.rebuild(&mut Context::new(), window, &payloads, &mut rebuilt)?;
        assert!(rebuilt[0] == shards[lost], "shard {lost} came back wrong");
    }
    Ok(())
}
