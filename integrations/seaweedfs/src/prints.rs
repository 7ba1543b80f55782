//! The fingerprints of one window of a volume's shards, which are a stripe of its code.

use anyhow::Result;
use regrow::job::{FINGERPRINT_BYTES, Input, Job, Output, Task};
use regrow::{Code, Context, Verdict, Window};

pub fn fingerprint(code: &Code, seed: u64, window: &[u8]) -> Result<Vec<u8>> {
    let mut print = vec![0; FINGERPRINT_BYTES];
    let job = Job::new(
        Task::Fingerprint(code, 0),
        Window::whole(window.len() as u64),
    );
    let (input, output) = (Input::new(window), Output::new(&mut print));
    job.seed(seed)
        .run(&mut Context::new(), &[input], &mut [output])?;
    Ok(print)
}

/// The shards that disagree with the others, or `None` if some do and they do not tell which. More
/// than k of the fingerprints must be there, and the others are empty.
pub fn rotten(code: &Code, stripe: &[Vec<u8>]) -> Result<Option<Vec<usize>>> {
    Ok(match code.verify(&mut Context::new(), stripe)? {
        Verdict::Consistent => Some(Vec::new()),
        // In a volume's last row most shards are zeros. If others were wiped, they would outvote the data.
        Verdict::Corrupt(shards) => {
            let mut others = (0..stripe.len()).filter(|it| !shards.contains(it));
            others
                .any(|it| stripe[it].iter().any(|&byte| byte != 0))
                .then_some(shards)
        }
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wiped_parities_do_not_outvote_the_only_data() {
        let code = Code::new("rs k=10 m=4 matrix=backblaze").unwrap();
        let mut stripe = vec![vec![0; FINGERPRINT_BYTES]; 14];
        stripe[0].fill(7);
        let (data, parity) = stripe.split_at_mut(10);
        code.encode(&mut Context::new(), data, parity).unwrap();
        for (wiped, blamed) in [(10, Some(vec![10])), (11, Some(vec![10, 11])), (12, None)] {
            stripe[wiped].fill(0);
            assert_eq!(rotten(&code, &stripe).unwrap(), blamed);
        }
    }
}
