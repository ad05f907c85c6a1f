//! How much one person may ask of this node, so that nobody can starve the others.
//!
//! Each has a bucket of credit that refills at a steady rate. A request takes one unit, a batch one
//! for each write, and a large reply one for every 16 KiB.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::app::{Code, Error, Person, PersonLimits};

/// A full bucket holds this many seconds' worth.
const BURST_SECONDS: f64 = 10.0;
const REPLY_BYTES_PER_UNIT: usize = 16 << 10;
/// Requests that are under way, each of which may hold a connection while it waits for a majority.
const MAX_REQUESTS: usize = 64;

/// The quota of everybody who has come to this node since it started.
pub(super) struct Quotas {
    limits: PersonLimits,
    by_person: Mutex<HashMap<u64, Arc<Quota>>>,
}

/// One person's, shared by all their tokens.
pub(super) struct Quota {
    limits: PersonLimits,
    /// The credit, which may be below zero, and when it was last worked out.
    bucket: Mutex<(f64, Instant)>,
    requests: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    /// The node runs one search at a time, and a person joins the queue for that only once.
    pub searching: tokio::sync::Mutex<()>,
}

impl Quotas {
    pub fn new(limits: PersonLimits) -> Quotas {
        Quotas { limits, by_person: Mutex::default() }
    }

    pub fn of(&self, person: &Person) -> Arc<Quota> {
        let new = || Arc::new(Quota::new(self.limits, Instant::now()));
        self.by_person.lock().entry(person.since).or_insert_with(new).clone()
    }
}

impl Quota {
    fn new(limits: PersonLimits, now: Instant) -> Quota {
        Quota {
            limits,
            bucket: Mutex::new((f64::INFINITY, now)),
            requests: Arc::new(Semaphore::new(MAX_REQUESTS)),
            streams: Arc::new(Semaphore::new(limits.streams as usize)),
            searching: ().into(),
        }
    }

    /// Admits a request, which may wait up to `patience` for its credit.
    pub async fn begin_request(&self, patience: Duration) -> Result<OwnedSemaphorePermit, Error> {
        let permit = self.requests.clone().try_acquire_owned().map_err(|_| {
            busy(format!("you have {MAX_REQUESTS} requests under way; wait for their answers"))
        })?;
        let wait = self.take(1.0, patience, Instant::now())?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        Ok(permit)
    }

    /// Pays for the rest of a batch, whose request has paid for the first write.
    pub fn begin_batch(&self, writes: usize) -> Result<(), Error> {
        let most = self.capacity();
        if writes as f64 > most {
            let message = format!("a person's batch holds at most {most} writes; split it");
            return Err(Error::new(Code::TooLarge, message));
        }
        self.take(writes.saturating_sub(1) as f64, Duration::ZERO, Instant::now()).map(drop)
    }

    pub fn begin_stream(&self) -> Result<OwnedSemaphorePermit, Error> {
        self.streams.clone().try_acquire_owned().map_err(|_| {
            busy(format!("you have {} streams open at this node; close one", self.limits.streams))
        })
    }

    /// Pays for a reply that has been made already, on credit if need be.
    pub fn charge_reply(&self, bytes: usize) {
        let _ = self.take((bytes / REPLY_BYTES_PER_UNIT) as f64, Duration::MAX, Instant::now());
    }

    /// Takes `units` if the bucket will have held them within `patience`, and says when it will.
    fn take(&self, units: f64, patience: Duration, now: Instant) -> Result<Duration, Error> {
        let rate = f64::from(self.limits.requests_per_second);
        let (credit, counted) = &mut *self.bucket.lock();
        let earned = now.saturating_duration_since(*counted).as_secs_f64() * rate;
        (*credit, *counted) = ((*credit + earned).min(self.capacity()), now);
        let wait = Duration::from_secs_f64((units - *credit).max(0.0) / rate);
        if wait > patience {
            return Err(busy(format!("you are over the limit of {rate} requests a second")));
        }
        *credit -= units;
        Ok(wait)
    }

    fn capacity(&self) -> f64 {
        f64::from(self.limits.requests_per_second) * BURST_SECONDS
    }
}

fn busy(message: String) -> Error {
    Error::new(Code::Busy, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_allows_a_burst_and_then_its_rate() {
        let start = Instant::now();
        let quota = Quota::new(PersonLimits { requests_per_second: 4, streams: 1 }, start);
        let admitted = |seconds| {
            let now = start + Duration::from_secs(seconds);
            (0..100).filter(|_| quota.take(1.0, Duration::ZERO, now).is_ok()).count()
        };
        assert_eq!([admitted(0), admitted(0), admitted(2), admitted(3600)], [40, 0, 8, 40]);
        let patient = quota.take(1.0, Duration::from_secs(1), start + Duration::from_secs(3600));
        assert_eq!(patient, Ok(Duration::from_millis(250)));
    }
}
