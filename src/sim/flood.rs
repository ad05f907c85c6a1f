//! More commands at once than a narrow link can carry, in a cluster that is otherwise well.
//!
//! A sender that takes no notice of the link loses most of what it sends to the link's queue, and
//! then sends that again. This is congestion collapse, and it must not happen.

use std::time::Duration;

use super::bottleneck::{Bottleneck, Capacity, Traffic, uplinks};
use super::callers::Workload;
use super::check::{Checked, require};
use super::coverage::Path;
use super::network::Hosts;
use super::subject::Plain;
use super::watchdog::{PATIENCE, Watchdog};
use super::world::World;
use crate::paxos::Policy;

const KILOBITS: u64 = 5000;

/// Each path is paced by itself, and needs room for a few datagrams in the queue that they share.
const QUEUE_BYTES_PER_NODE: u64 = 8000;

/// A flood is commands of this many slots, one after the other.
const SLOTS: usize = 100;

/// The link has just become narrow, so the first command is not judged. A peer that then falls behind
/// has its own pace to learn. Collapse is overflow that goes on through all these further commands.
const JUDGED: usize = 3;

const TICK: Duration = Duration::from_millis(20);

impl<M: Plain> World<M> {
    pub fn flood(&mut self, workload: &mut Workload<M::Command>) -> Checked {
        let writers = self.taking_calls().among(self.seated());
        let Some(host) = writers.pick(&mut self.random) else { return Ok(()) };
        self.coverage.hit(Path::Flood);
        let queue_bytes = QUEUE_BYTES_PER_NODE * self.taking_calls().count().max(3) as u64;
        let narrow = Capacity { kilobits: KILOBITS, queue_bytes };
        self.report(host, format_args!("floods {narrow:?}"));
        self.network.bottlenecks = uplinks(narrow).collect();
        self.write_and_wait(workload, host)?;
        for chance in 1..=JUDGED {
            let Traffic { offered, overflowed } = self.write_and_wait(workload, host)?;
            // The stated limit: with no leader, a ballot ends before its losses show.
            if self.plan.policy == Policy::None || overflowed <= offered / 4 + queue_bytes {
                break;
            }
            require!(
                chance < JUDGED,
                "no congestion collapse",
                "{overflowed} of {offered} bytes overflowed the queues"
            );
        }
        Ok(())
    }

    /// Returns once every node has the command. The writer alone may be a majority.
    fn write_and_wait(
        &mut self,
        workload: &mut Workload<M::Command>,
        host: usize,
    ) -> Checked<Traffic> {
        if self.taking_calls().has(host) {
            workload.write_bulk(self, host, SLOTS * self.plan.limits.value_bytes);
        }
        let mut watchdog = Watchdog::start(self);
        while self.process(host).is_some_and(|process| !process.session.waiting.is_empty()) {
            require!(
                !watchdog.has_stalled(self, Hosts::ALL),
                "no congestion collapse",
                "nothing was chosen for {PATIENCE:?}"
            );
            self.run_until(self.now + TICK)?;
        }
        let (mut watchdog, chosen) = (Watchdog::start(self), self.agreement.chosen().0);
        let lags = |world: &Self, host| world.status_of(host).is_some_and(|it| it.chosen < chosen);
        while self.taking_calls().among(self.seated()).iter().any(|host| lags(self, host)) {
            let has_stalled = watchdog.has_stalled(self, Hosts::ALL);
            require!(
                !has_stalled,
                "no congestion collapse",
                "a node fetched nothing for {PATIENCE:?}"
            );
            self.run_until(self.now + TICK)?;
        }
        Ok(self.network.bottlenecks.iter_mut().map(Bottleneck::take_traffic).sum())
    }
}
