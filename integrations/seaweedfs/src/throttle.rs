//! A cap on bandwidth.

use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};

pub struct Throttle {
    /// 0 for no cap.
    bytes_per_second: u64,
    /// When the bytes that were let through so far are paid for.
    free_at: Mutex<Instant>,
}

impl Throttle {
    pub fn new(bytes_per_second: u64) -> Self {
        Self {
            bytes_per_second,
            free_at: Mutex::new(Instant::now()),
        }
    }

    /// Waits until these bytes may be asked for. Idle time earns no credit.
    pub async fn admit(&self, bytes: u64) {
        if self.bytes_per_second > 0 {
            let mut free_at = self.free_at.lock().await;
            let turn = Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64);
            *free_at = (*free_at + turn).max(Instant::now());
            sleep_until(*free_at).await;
        }
    }
}
