//! A long time in which heartbeats get through and some other messages do not.
//!
//! Such a cluster looks well and may get nothing done. Its nodes must not call themselves writable
//! meanwhile, and their logs must not grow without end.

use std::collections::BTreeMap;
use std::time::Duration;

use super::check::{Checked, require};
use super::coverage::Path;
use super::network::{Class, Cut, Hosts};
use super::subject::Plain;
use super::world::{Topic, World, blame};
use crate::paxos::{Message, Record, Status, Time};

/// Longer than a node may take to notice that it gets nowhere.
const CLAIM_LIMIT: Duration = Duration::from_secs(9);

const TICK: Duration = Duration::from_millis(100);

/// What a write takes on a real disk beyond its values. A simulated one has smaller sectors.
const WRITE_BYTES: u64 = 4096;
const RECORD_BYTES: u64 = 48;

/// Where a node was when a watch on it began: its boot, its position, and the time on its clock.
type Watch = Option<((u64, u64), Time)>;

/// A node's log, at one position of one boot.
struct Usage {
    at: (u64, u64),
    bytes: u64,
    /// How much of that is the latest vote in a slot, or a queued entry.
    live_bytes: u64,
}

impl<M: Plain> World<M> {
    /// Keeps some kinds of message from some hosts for `span`.
    pub fn cut_kinds(&mut self, span: Duration) {
        let victim = self.seated().pick(&mut self.random).map_or(Hosts::ALL, Hosts::one);
        let (kinds, to): (&[&str], _) = match self.random.u8(..6) {
            0 => (&["promise", "accepted"], Hosts::ALL),
            1 | 2 => (&["accept", "commit", "report", "piece"], victim),
            _ => (&["accept"], Hosts::ALL),
        };
        self.coverage.hit(Path::Standstill);
        self.note(Topic::News, format_args!("{kinds:?} do not reach {} for {span:?}", to.names()));
        let (from, until, path) = (Hosts::ALL, self.now + span, Path::KindPartition);
        let places = (0..).zip(Message::KINDS).filter(|(_, kind)| kinds.contains(kind));
        let cut = |(place, _)| Cut { from, to, class: Class::kind(place), until, path };
        self.network.cuts.extend(places.map(cut));
    }

    /// Lets `span` pass, and checks what the nodes claim meanwhile and how their logs grow.
    pub fn watch(&mut self, span: Duration) -> Checked {
        let before: Vec<_> = Hosts::ALL.iter().map(|host| self.usage(host)).collect();
        let (end, mut watches) = (self.now + span, vec![[None; 2]; before.len()]);
        while self.now < end {
            self.run_until(end.min(self.now + TICK))?;
            for (host, watches) in watches.iter_mut().enumerate() {
                self.check_claim(host, watches).map_err(|violation| blame(host, violation))?;
            }
        }
        for (host, before) in before.into_iter().enumerate() {
            if let Some(before) = before {
                self.check_growth(host, &before).map_err(|violation| blame(host, violation))?;
            }
        }
        Ok(())
    }

    pub fn status_of(&self, host: usize) -> Option<Status> {
        let host = &self.hosts[host];
        Some(host.process.as_ref()?.driver.replica.status(host.clock.read(self.now)))
    }

    /// A node that has a command to answer, or slots to catch up on, must move on or own up.
    fn check_claim(&self, host: usize, watches: &mut [Watch; 2]) -> Checked {
        let (Some(status), Some(process)) = (self.status_of(host), &self.hosts[host].process)
        else {
            return Ok(());
        };
        let (name, now) = (self.hosts[host].name, self.hosts[host].clock.read(self.now));
        let at = (self.hosts[host].boots, status.chosen - status.unapplied_slots);
        let trails = status.unapplied_slots > 0
            || status.members.iter().any(|own| own.member.name == name && own.lag > 0);
        let is_asked = process.session.unanswered().next().is_some();
        for (watch, has_work) in watches.iter_mut().zip([trails, is_asked]) {
            let since = watch.filter(|(then, _)| *then == at).map_or(now, |(_, since)| since);
            *watch = (status.writable && has_work).then_some((at, since));
            require!(
                watch.is_none() || now < since + CLAIM_LIMIT,
                "writable is true",
                "it has called itself writable for {CLAIM_LIMIT:?}, and applied no slot"
            );
        }
        Ok(())
    }

    fn check_growth(&self, host: usize, before: &Usage) -> Checked {
        let Some(after) = self.usage(host).filter(|after| after.at == before.at) else {
            return Ok(());
        };
        let (limits, geometry) = (&self.plan.limits, self.plan.geometry);
        // A checkpoint may wait for as much log as the last one took.
        let files = self.hosts[host].disk.files().into_iter();
        let state = files.filter(|(path, _)| !path.to_string_lossy().contains("log"));
        let usual = limits.retain_bytes as u64 + 3 * limits.checkpoint_bytes;
        let usual = usual + state.map(|(_, bytes)| bytes as u64).sum::<u64>();
        // Space is freed by whole segments, each of which holds this much at most.
        let segment = geometry.segment_bytes / geometry.sector_bytes as u64 * WRITE_BYTES;
        let limit = before.bytes + usual + segment + 7 * (WRITE_BYTES + after.live_bytes);
        require!(
            after.bytes <= limit,
            "bounded disk",
            "with nothing chosen, its log grew from {} to {} bytes",
            before.bytes,
            after.bytes
        );
        Ok(())
    }

    /// `None` if the node is down, or its log cannot be read, or it has no state and so frees none.
    fn usage(&self, host: usize) -> Option<Usage> {
        let process = self.hosts[host].process.as_ref();
        let data_dir = &process.filter(|it| it.driver.replica.damage().is_none())?.data_dir;
        let log = data_dir.read_log(&data_dir.identity().ok()?).ok()?;
        let chosen = self.status_of(host)?.chosen;
        let (mut bytes, mut live) = (0, BTreeMap::new());
        for record in &log.records {
            let (name, size) = match record {
                Record::Voted(vote) if vote.slot.0 >= chosen => (Ok(vote.slot), vote.value.len()),
                Record::Queued { entry, .. } => (Err(&entry[..]), entry.len()),
                Record::Promised { .. } => {
                    bytes += WRITE_BYTES;
                    continue;
                }
                _ => continue,
            };
            bytes += RECORD_BYTES + size as u64;
            let largest = live.entry(name).or_insert(0);
            *largest = (RECORD_BYTES + size as u64).max(*largest);
        }
        Some(Usage { at: (self.hosts[host].boots, chosen), bytes, live_bytes: live.values().sum() })
    }
}
