//! Looking at the cluster.

use std::collections::BTreeMap;
use std::time::Duration;

use synod::{Member, MemberStatus, Standing, Traffic};

use super::model::{Download, MemberRole, Seat, Server, Servers, Stats, Version};
use crate::app::Actor;
use crate::app::service::Service;
use crate::hosts::Url;

impl Service {
    /// The cluster as this node sees it.
    pub fn servers(&self) -> Servers {
        let (status, head) = (self.node().status(), *self.head().borrow());
        let standing = match status.standing {
            Standing::Forming => "forming",
            Standing::Voter => "voter",
            Standing::Observer => "observer",
            Standing::Removed => "removed",
            _ => "joining",
        };
        let urls = self.urls();
        let with_url = |server: Server| {
            let name = &server.seat.name;
            let url =
                if name == self.node().name() { urls.own.as_ref() } else { urls.of_other(name) };
            Server { url: url.map(Url::to_string), ..server }
        };
        Servers {
            name: status.name,
            leader: status.leader,
            applied: head.applied,
            digest: format!("{:016x}", head.digest),
            nodes: status.members.into_iter().map(server).map(with_url).collect(),
            cluster: status.cluster.map(|id| format!("{id:016x}")),
            version: Some(version(status.version)),
            policy: status.policy.to_string(),
            standing: standing.into(),
            writable: status.writable,
            waiting_for: status.waiting_for,
            cause: status.cause.map(|cause| cause.name().into()),
            warnings: status.warnings,
            chosen: status.chosen,
            replayed: status.replayed_commands,
            pending: status.pending,
            queued: status.queued,
            socket_buffer_bytes: Some(status.socket_buffer_bytes),
            download: status.download.map(|download| Download {
                from: download.from,
                received_bytes: download.received_bytes,
                total_bytes: download.total_bytes,
            }),
        }
    }

    /// The same, as `actor` is told it. Warnings are for operators, and the digest would confirm a
    /// guess at a hidden tweet.
    pub(in crate::app) fn servers_for(&self, actor: &Actor) -> Servers {
        match actor {
            Actor::Node => self.servers(),
            Actor::Person(_) => {
                Servers { warnings: Vec::new(), digest: String::new(), ..self.servers() }
            }
        }
    }

    pub(in crate::app) fn stats(&self) -> Stats {
        let stats = self.node().stats();
        let by_type = |traffic: &Traffic| -> BTreeMap<_, _> {
            traffic.iter().map(|(kind, tally)| (kind.to_owned(), tally.datagrams)).collect()
        };
        let counters = [
            ("commits", stats.commit_latency.count()),
            ("retries", stats.retried.total().datagrams),
            ("syncs", stats.syncs),
            ("ballots_started", stats.ballots_started),
            ("ballots_won", stats.ballots_won),
            ("leader_changes", stats.leader_changes),
            ("elections", stats.elections),
            ("holes_filled", stats.holes_filled),
            ("checkpoints", stats.checkpoints),
            ("snapshots_installed", stats.snapshots_installed),
            ("unsent", stats.unsent),
            ("malformed", stats.malformed),
            ("unauthentic", stats.unauthentic),
            ("replayed", stats.replayed),
            ("unproven", stats.unproven),
            ("foreign", stats.foreign),
        ];
        Stats {
            datagrams_sent: stats.sent.total().datagrams,
            bytes_sent: stats.sent.total().bytes,
            sent: by_type(&stats.sent),
            received: stats.received.total().datagrams,
            received_by_type: by_type(&stats.received),
            dropped: stats.dropped.total().datagrams,
            dropped_by_type: by_type(&stats.dropped),
            counters: counters.map(|(name, count)| (name.to_owned(), count)).into(),
        }
    }
}

fn version(synod::Version { engine, application, .. }: synod::Version) -> Version {
    Version { engine, application }
}

fn server(status: MemberStatus) -> Server {
    let Member { name, host, ports: [proposer, acceptor, learner], .. } = status.member;
    Server {
        seat: Seat {
            name,
            host,
            proposer,
            acceptor,
            learner,
            role: MemberRole::of(status.observer),
        },
        reachable: status.reachable,
        voter: status.voter,
        version: status.version.map(version),
        round_trip_ms: status.round_trip.map(millis),
        bits_per_second: status.rate.map(|bytes| bytes * 8),
        loss_percent: status.loss.map(|share| (share * 1000.0).round() / 10.0),
        last_heard_ms: status.last_heard.map(millis),
        lag: status.lag,
        diverged: status.diverged,
        url: None,
    }
}

/// A duration as JSON gives it: in milliseconds, to the microsecond.
pub(super) fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}
