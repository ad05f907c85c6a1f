//! Noticing that a data directory has gone back in time.
//!
//! Peers remember how many writes of promises and votes each member has synced. A node that has
//! just started does nothing but call the roll, of its peers and of every node in its hosts file,
//! until all have answered or a short wait is over. If one has seen more writes than the disk holds, this member id must never vote again.

use std::collections::BTreeMap;

use super::*;

/// How long a starting node waits for peers that do not answer.
const PATIENCE: Duration = Duration::from_millis(750);

const SEEN_KEPT: usize = 4 * MAX_SEATS;

#[derive(Debug)]
pub struct RollbackGuard {
    /// How many writes each member is known to have synced.
    seen: BTreeMap<MemberId, u64>,
    /// `seen` has changed since it was written.
    pub changed: bool,
    call: Option<RollCall>,
}

impl RollbackGuard {
    pub fn new(seen: BTreeMap<MemberId, u64>) -> RollbackGuard {
        RollbackGuard { seen, changed: false, call: None }
    }

    /// Calls the roll for a starting node. Returns whether it has done so for long enough.
    pub fn is_cleared(&mut self, peers: &mut Peers, io: &mut Io) -> bool {
        let call = self.call.get_or_insert(RollCall::first(io.now));
        call.ask(peers, io);
        io.due(call.began + PATIENCE) || peers.all.iter().all(|peer| call.answer(peer).is_some())
    }

    pub fn note_synced(&mut self, member: MemberId, writes: u64) {
        if writes > self.seen.get(&member).copied().unwrap_or(0) {
            self.seen.insert(member, writes);
            self.changed = true;
        }
    }

    /// This duty's part of a heartbeat.
    pub fn writes(&self, to: &Peer, log: &Log) -> Writes {
        let seen = to.member.and_then(|member| Some((member, *self.seen.get(&member)?)));
        Writes { synced: log.journal.writes(), seen }
    }

    /// What the disk should remember.
    pub fn record(&mut self) -> Record {
        self.changed = false;
        Record::Seen(self.seen.iter().map(|(&member, &writes)| (member, writes)).collect())
    }

    /// Forgets members that neither vote nor run, once there are many.
    pub fn prune(&mut self, log: &Log, peers: &Peers) {
        if self.seen.len() > SEEN_KEPT {
            self.seen.retain(|&id, _| log.electorate().includes(id) || peers.running(id).is_some());
        }
    }
}

/// Says how `said` shows that the directory of `own` has lost writes, if it does.
pub fn evidence(said: &Heartbeat, own: MemberId, log: &Log) -> Option<String> {
    let (name, held) = (&said.sender.name, log.journal.writes());
    let (_, writes) =
        said.writes.seen.filter(|&(member, writes)| member == own && writes > held)?;
    Some(format!(
        "{name} has seen this node sync {writes} writes, but its directory holds only {held}"
    ))
}
