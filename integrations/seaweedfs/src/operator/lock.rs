//! The cluster's lock, which keeps `weed shell` and the master's scripts from moving shards meanwhile.

use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep, timeout_at};

use crate::seaweed::master::{Lease, Master};

/// The master gives ten seconds. After those it would grant a new lease as if it were a renewal,
/// although another client may have had the lock in between.
const SAFE_TIME: Duration = Duration::from_secs(9);
const RENEW_EVERY: Duration = Duration::from_secs(3);
const RETRY_EVERY: Duration = Duration::from_millis(500);

/// The lease that this process has.
static HELD: Mutex<Option<(Master, Lease)>> = Mutex::new(None);

fn hold(held: Option<(Master, Lease)>) -> Option<(Master, Lease)> {
    std::mem::replace(&mut HELD.lock().expect("nothing panics here"), held)
}

/// If this fails, the lease runs out by itself.
async fn release() {
    if let Some((master, lease)) = hold(None) {
        drop(master.release(&lease).await);
    }
}

/// Runs `work` under the lock. It is dropped as soon as the lock may be lost.
pub async fn holding(
    master: &Master,
    patience: Duration,
    work: impl Future<Output = ()>,
) -> Result<()> {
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
            hold(Some((master.clone(), lease.clone())));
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
    tokio::select! {
        // After this process was suspended, the lock is looked at before the work goes on.
        biased;
        error = keep => {
            hold(None);
            return Err(error);
        }
        () = work => {}
    }
    release().await;
    Ok(())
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

/// Runs `work` until the process is asked to end, and then gives the lock back.
pub async fn until_interrupted(work: impl Future<Output = Result<()>>) -> Result<()> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    tokio::select! {
        outcome = work => return outcome,
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    release().await;
    Err(Interrupted.into())
}
