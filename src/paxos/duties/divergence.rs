//! Noticing that two replicas have applied the same commands to different effect.

use std::collections::VecDeque;

use super::*;

const MILESTONES_KEPT: usize = 256;

#[derive(Debug, Default)]
pub struct Digests {
    /// Of the commands and their outputs.
    outputs: Series,
    /// Of the state, if the machine offers one.
    states: Option<Series>,
}

/// One digest: as it stands, and at the latest milestones.
#[derive(Debug, Default)]
struct Series {
    latest: Digest,
    milestones: VecDeque<Digest>,
}

impl Digests {
    pub fn note(&mut self, progress: &mut Progress) {
        self.outputs.note(progress.digest, progress.milestones.drain(..));
        if let Some([latest, milestone]) = progress.states {
            let states = self.states.get_or_insert_default();
            let is_new = states.milestones.back() != Some(&milestone);
            states.note(latest, is_new.then_some(milestone));
        }
    }

    /// This duty's part of a heartbeat.
    pub fn offered(&self) -> [Digest; 2] {
        self.outputs.offered()
    }

    /// This duty's part of a heartbeat's trailer.
    pub fn offered_states(&self) -> Option<[Digest; 2]> {
        self.states.as_ref().map(Series::offered)
    }

    /// Two versions of an application may keep the same state in different forms, so states are
    /// compared only with a peer that runs the same one as `own`.
    pub fn compare(&self, said: &Heartbeat, own: Version, peer: &mut Peer, io: &mut Io) {
        let is_alike = said.trailer.version.application == own.application;
        let states = self.states.as_ref().zip(said.trailer.states).filter(|_| is_alike);
        let found = (self.outputs.mismatch(said.digests).map(|index| (index, "digest")))
            .or_else(|| Some((states.and_then(|(own, theirs)| own.mismatch(theirs))?, "state")));
        if let Some((index, what)) = found.filter(|_| !peer.diverged) {
            peer.diverged = true;
            let name = &said.sender.name;
            io.tell(Event::Warning(format!(
                "DIVERGED: after {index} commands, {name}'s {what} differs from this node's; the \
                 state machine is not deterministic, or the two run different code"
            )));
        }
    }
}

impl Series {
    fn note(&mut self, latest: Digest, milestones: impl IntoIterator<Item = Digest>) {
        self.latest = latest;
        self.milestones.extend(milestones);
        self.milestones.drain(..self.milestones.len().saturating_sub(MILESTONES_KEPT));
    }

    fn offered(&self) -> [Digest; 2] {
        [self.latest, self.milestones.back().copied().unwrap_or_default()]
    }

    /// The latest index that both know, if they differ there.
    fn mismatch(&self, theirs: [Digest; 2]) -> Option<u64> {
        let mut own = std::iter::once(&self.latest).chain(self.milestones.iter().rev());
        let (own, theirs) = own.find_map(|own| {
            Some((own, theirs.iter().find(|theirs| theirs.index == own.index && own.index > 0)?))
        })?;
        (own.hash != theirs.hash).then_some(own.index)
    }
}
