//! Looking at the cluster, and changing who is in it.

use std::collections::BTreeMap;

use synod::{Member, MemberStatus, Pending, Standing, Traffic};

use super::{Service, millis};
use crate::app::state::Refusal;
use crate::app::{Done, Download, Error, Options, Reply, Seat, Server, Servers, Stats};
use crate::hosts::{parse_host, parse_name, same_name};

impl Service {
    /// The cluster as this node sees it.
    pub fn servers(&self) -> Servers {
        let (status, head) = (self.node().status(), *self.0.head.borrow());
        let standing = match status.standing {
            Standing::Forming => "forming",
            Standing::Voter => "voter",
            Standing::Removed => "removed",
            _ => "joining",
        };
        Servers {
            name: status.name,
            leader: status.leader,
            applied: head.applied,
            digest: format!("{:016x}", head.digest),
            nodes: status.members.into_iter().map(server).collect(),
            cluster: status.cluster.map(|id| format!("{id:016x}")),
            policy: status.policy.to_string(),
            standing: standing.into(),
            writable: status.writable,
            waiting_for: status.waiting_for,
            warnings: status.warnings,
            chosen: status.chosen,
            replayed: status.replayed_commands,
            pending: status.pending,
            queued: status.queued,
            download: status.download.map(|download| Download {
                from: download.from,
                received_bytes: download.received_bytes,
                total_bytes: download.total_bytes,
            }),
        }
    }

    pub(super) fn stats(&self) -> Stats {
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

    pub(super) async fn add_member(&self, seat: Seat, options: &Options) -> Result<Reply, Error> {
        let member = member(seat)?;
        let (name, mut everybody) = (member.name.clone(), self.names());
        everybody.push(name.clone());
        let message = format!(
            "{name} has a seat, and votes once it has caught up. The hosts files of {} each need \
             every member, {} included; then start it with `synod node {name}`",
            everybody.join(", "),
            line(&member),
        );
        self.change(self.node().add_member(member), message, options).await
    }

    pub(super) async fn move_member(&self, seat: Seat, options: &Options) -> Result<Reply, Error> {
        let member = member(seat)?;
        let message = format!(
            "{} has a new address. Put {} in the hosts files of {}",
            member.name,
            line(&member),
            self.names().join(", "),
        );
        self.change(self.node().move_member(member), message, options).await
    }

    pub(super) async fn remove_member(
        &self,
        name: &str,
        options: &Options,
    ) -> Result<Reply, Error> {
        let name = self.member(name).unwrap_or_else(|_| name.to_owned());
        let message = format!(
            "{name} is removed, and stops once the others can do without it. Take it out of the \
             hosts files"
        );
        self.change(self.node().remove_member(&name), message, options).await
    }

    pub(super) async fn lead(&self, options: &Options) -> Result<Reply, Error> {
        self.node().lead(self.timeout(options)).await.map_err(|error| self.explain(error))?;
        Ok(Reply::Done(Done { message: format!("{} leads", self.node().name()) }))
    }

    /// The member that `user` names, as the cluster spells it.
    pub(super) fn member(&self, user: &str) -> Result<String, Error> {
        let members = self.names();
        let found = members.iter().find(|member| same_name(member, user)).cloned();
        found.ok_or_else(|| Refusal::UnknownUser { user: user.into(), members }.into())
    }

    /// Adds what the node waits for to a want of a majority.
    pub(super) fn explain(&self, cause: synod::Error) -> Error {
        let mut error = Error::from(cause.clone());
        if cause == synod::Error::NoMajority
            && let Some(awaited) = self.node().status().waiting_for
        {
            error.message = format!("{}: {awaited}", error.message);
        }
        error
    }

    fn names(&self) -> Vec<String> {
        self.node().status().members.into_iter().map(|status| status.member.name).collect()
    }

    /// Sees a change of membership through, or queues it as a write would be.
    async fn change(
        &self,
        mut change: Pending<Result<(), synod::Error>>,
        message: String,
        options: &Options,
    ) -> Result<Reply, Error> {
        if let Ok(outcome) = tokio::time::timeout(self.timeout(options), &mut change).await {
            outcome?;
            return Ok(Reply::Done(Done { message }));
        }
        self.0.news.follow_change(message, change);
        self.queue().await.map(Reply::Write)
    }
}

fn server(status: MemberStatus) -> Server {
    let Member { name, host, ports: [proposer, acceptor, learner], .. } = status.member;
    Server {
        seat: Seat { name, host, proposer, acceptor, learner },
        reachable: status.reachable,
        voter: status.voter,
        round_trip_ms: status.round_trip.map(millis),
        last_heard_ms: status.last_heard.map(millis),
        lag: status.lag,
        diverged: status.diverged,
    }
}

/// Checks a seat as the hosts file would, since it must go into one.
fn member(Seat { name, host, proposer, acceptor, learner }: Seat) -> Result<Member, Error> {
    let name = parse_name(&name).map_err(Error::invalid)?;
    let host = parse_host(&host).map_err(Error::invalid)?;
    Ok(Member::new(name, host, [proposer, acceptor, learner]))
}

/// A member as a line of `hosts.txt`.
fn line(Member { name, host, ports: [proposer, acceptor, learner], .. }: &Member) -> String {
    format!("`{host} {name} {proposer} {acceptor} {learner}`")
}
