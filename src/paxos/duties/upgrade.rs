//! Raising the agreed version, in two steps.
//!
//! An older program skips an entry that it does not know, and would go on by the old rules. So
//! first, once every voter is heard to have a higher version, each *marks* its directory, which
//! older programs then refuse to open. Only when every voter says that its mark is on disk is the
//! raise proposed. The entry names the voters that it was checked against, and is void if they have
//! changed. From then on no older program is admitted.

use super::*;

#[derive(Debug)]
pub struct Upgrade {
    /// The highest version that this program has.
    pub own: Version,
    /// The mark that is on disk, and the one in the write in flight.
    pub marked: Version,
    writing: Version,
}

impl Upgrade {
    pub fn new(own: Version, marked: Version) -> Upgrade {
        Upgrade { own, marked, writing: marked }
    }

    pub fn note_writing(&mut self, mark: Version) {
        self.writing = mark;
    }

    pub fn note_synced(&mut self) {
        self.marked = self.writing;
    }

    /// Step 1: the version that a voter may mark its directory with.
    pub fn mark(&self, log: &Log, peers: &Peers, now: Time) -> Option<Version> {
        if log.agreed.version() == self.own {
            return None;
        }
        // A newcomer that is still catching up would be locked out, so it counts too.
        let heard = peers.reachable(now).filter(|peer| !peer.blank).map(Peer::version);
        let voters = lowest(|said| said.version, self.own, log, peers, now)?;
        Some(heard.fold(voters, Version::common))
    }

    /// Step 2: the entry that raises the version, if every voter's mark allows one.
    pub fn raise(&self, log: &Log, peers: &Peers, now: Time) -> Option<Bytes> {
        let agreed = log.agreed.version();
        if agreed.covers(self.marked) {
            return None;
        }
        let version = lowest(|said| said.marked, self.marked, log, peers, now)?;
        let (epoch, window) = (log.electorate().epoch(), log.limits.window_at(version));
        let raise = Control::Raise { version, epoch, window };
        (!agreed.covers(version)).then(|| raise.to_entry())
    }

    /// Whether to take anything but heartbeats from `peer`, which runs on the directory `member`.
    /// A voter is always taken, since the version is raised only when every voter has it.
    pub fn admits(&self, peer: &Peer, member: MemberId, mark: Version, log: &Log) -> bool {
        let version = if peer.member == Some(member) { peer.version() } else { Version::FIRST };
        let votes = log.agreed.cluster().is_some() && log.electorate().includes(member);
        self.own.covers(peer.trailer().agreed) && (version.covers(mark) || votes)
    }
}

/// What every voter says, at the least. `None` if one is silent or knows of other voters, or if
/// they may be changing.
fn lowest(
    says: fn(Trailer) -> Version,
    own: Version,
    log: &Log,
    peers: &Peers,
    now: Time,
) -> Option<Version> {
    let electorate = Some(log.electorate()).filter(|electorate| electorate.switch().is_none())?;
    let mut others = electorate.current().0.iter().filter(|&&voter| voter != peers.own.member);
    others.try_fold(own, |lowest, &voter| {
        let said = peers.running(voter).filter(|peer| peer.is_reachable(now))?.trailer();
        (said.epoch == electorate.epoch() && !said.unsettled).then(|| lowest.common(says(said)))
    })
}
