//! The cluster's lock, which keeps `weed shell` and the master's scripts from moving shards meanwhile.

use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::time::{Instant, sleep, timeout_at};

use crate::seaweed::master::{Lease, Master};

/// The master gives ten seconds. After those it would grant a new lease as if it were a renewal,
/// although another client may have had the lock in between.
const SAFE_TIME: Duration = Duration::from_secs(9);
const RENEW_EVERY: Duration = Duration::from_secs(3);
const RETRY_EVERY: Duration = Duration::from_millis(500);

/// Runs `work` under the lock. It is dropped as soon as the lock may be lost.
pub async fn holding<T>(
    master: &Master,
    patience: Duration,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let began = Instant::now();
    let (mut lease, mut safe_until) = loop {
        let asked = Instant::now();
        match master.lease(&Lease::default()).await {
            Ok(lease) => break (lease, asked + SAFE_TIME),
            Err(_) if began.elapsed() < patience => sleep(RETRY_EVERY).await,
            Err(error) => return Err(error.context("cannot take the cluster's lock")),
        }
    };
    let keep = async {
        let (mut pause, mut cause) = (RENEW_EVERY, anyhow!("it was not renewed in time"));
        loop {
            sleep(pause).await;
            let asked = Instant::now();
            if asked >= safe_until {
                return cause.context("the cluster's lock was lost");
            }
            pause = RETRY_EVERY;
            match timeout_at(safe_until, master.lease(&lease)).await {
                Ok(Ok(next)) => (lease, safe_until, pause) = (next, asked + SAFE_TIME, RENEW_EVERY),
                Ok(Err(error)) => cause = error,
                Err(_) => pause = Duration::ZERO,
            }
        }
    };
    let outcome = tokio::select! {
        // After this process was suspended, the lock is looked at before the work goes on.
        biased;
        error = keep => return Err(error),
        error = interrupted() => Err(error),
        outcome = work => outcome,
    };
    // If this fails, the lease runs out by itself.
    drop(master.release(&lease).await);
    outcome
}

/// The process was asked to end.
#[derive(Debug)]
pub struct Interrupted;

impl std::fmt::Display for Interrupted {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

pub async fn interrupted() -> anyhow::Error {
    use tokio::signal::unix::{SignalKind, signal};
    match signal(SignalKind::terminate()) {
        Ok(mut terminate) => tokio::select! {
            _ = terminate.recv() => Interrupted.into(),
            _ = tokio::signal::ctrl_c() => Interrupted.into(),
        },
        Err(error) => error.into(),
    }
}
