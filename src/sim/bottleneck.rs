//! A link with a rate, and before it a queue that drops what does not fit.

use std::iter::Sum;
use std::time::Duration;

use fastrand::Rng;

use super::HOSTS;
use super::network::Hosts;
use super::random::RngExt;
use crate::paxos::Time;

/// What IPv4 and UDP add to a datagram.
const HEADER_BYTES: u64 = 28;

#[derive(Clone, Copy, Debug)]
pub struct Capacity {
    /// In each second.
    pub kilobits: u64,
    pub queue_bytes: u64,
}

impl Capacity {
    pub fn draw(random: &mut Rng) -> Capacity {
        let kilobits = random.pick(&[2000, 5000, 20_000, 100_000]);
        Capacity { kilobits, queue_bytes: random.pick(&[8000, 16_000, 64_000]) }
    }

    /// How long the link takes over `bytes`.
    pub fn time_for(self, bytes: u64) -> Duration {
        Duration::from_nanos(bytes * 8_000_000 / self.kilobits)
    }
}

/// The bytes that a narrow link was given, and those of them that found its queue full.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct Traffic {
    pub offered: u64,
    pub overflowed: u64,
}

impl Sum for Traffic {
    fn sum<I: Iterator<Item = Traffic>>(all: I) -> Traffic {
        all.fold(Traffic::default(), |sum, more| Traffic {
            offered: sum.offered + more.offered,
            overflowed: sum.overflowed + more.overflowed,
        })
    }
}

/// One link, which all the paths between two sets of hosts share.
#[derive(Debug)]
pub struct Bottleneck {
    from: Hosts,
    to: Hosts,
    capacity: Capacity,
    /// When the last datagram in its queue has passed.
    free_at: Time,
    traffic: Traffic,
}

impl Bottleneck {
    pub fn new(from: Hosts, to: Hosts, capacity: Capacity) -> Bottleneck {
        Bottleneck { from, to, capacity, free_at: Time::ZERO, traffic: Traffic::default() }
    }

    pub fn carries(&self, from: usize, to: usize) -> bool {
        self.from.has(from) && self.to.has(to)
    }

    /// When a datagram with this payload has passed, unless the queue is full.
    pub fn pass(&mut self, now: Time, payload_bytes: usize) -> Option<Time> {
        let bytes = payload_bytes as u64 + HEADER_BYTES;
        let passed_at = self.free_at.max(now) + self.capacity.time_for(bytes);
        self.traffic.offered += bytes;
        if passed_at > now + self.capacity.time_for(self.capacity.queue_bytes) {
            self.traffic.overflowed += bytes;
            return None;
        }
        self.free_at = passed_at;
        Some(passed_at)
    }

    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }
}

/// A link for each host, which all that it sends must share.
pub fn uplinks(capacity: Capacity) -> impl Iterator<Item = Bottleneck> {
    (0..HOSTS.len()).map(move |host| Bottleneck::new(Hosts::one(host), Hosts::ALL, capacity))
}
