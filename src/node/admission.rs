//! Which submitted commands the replica is given. One that is refused here has left no trace.
//!
//! A command may need a version that the cluster is not known to have agreed on. If a member stands
//! in the way, it is refused with that member's name. Otherwise the raise is near, or this node is
//! still catching up, and the command waits in the submission queue, with all that follow it.

use std::cell::OnceCell;

use super::error::Error;
use crate::paxos::{MemberStatus, Replica, Status, Time, Version};

pub enum Verdict {
    Take,
    Refuse(Error),
    /// With the refusal for a command that can wait no longer.
    Wait(Error),
}

/// Judges the commands of one turn.
pub struct Admission {
    now: Time,
    agreed: Version,
    fail_fast: bool,
    /// Most turns never need it.
    status: OnceCell<Status>,
}

impl Admission {
    pub fn new(now: Time, agreed: Version, fail_fast: bool) -> Admission {
        Admission { now, agreed, fail_fast, status: OnceCell::new() }
    }

    pub fn judge(&self, needs: Version, replica: &Replica) -> Verdict {
        let status = || self.status.get_or_init(|| replica.status(self.now));
        if self.fail_fast && !status().writable {
            let cause = status().waiting_for.as_deref().unwrap_or("a majority");
            return Verdict::Refuse(Error::NotWritable(cause.into()));
        } else if self.agreed.covers(needs) {
            return Verdict::Take;
        }
        let holdout = holdout(status(), needs);
        let refusal = self.refusal(needs, holdout);
        if holdout.is_some() { Verdict::Refuse(refusal) } else { Verdict::Wait(refusal) }
    }

    fn refusal(&self, needs: Version, holdout: Option<&MemberStatus>) -> Error {
        let version = needs.application;
        if version > self.agreed.application {
            return match holdout {
                Some(it) => Error::NeedsUpgrade { version, member: it.member.name.clone() },
                None => Error::NotWritable(format!("agreement on application version {version}")),
            };
        }
        let reason = match holdout {
            Some(it) if lacks(it, needs) => {
                format!("{} runs version 1; upgrade it", it.member.name)
            }
            Some(it) => {
                format!("{} must be running for the cluster to agree on it", it.member.name)
            }
            None => "this node has yet to hear that every member has it".into(),
        };
        Error::Invalid(format!(
            "the command's type or deadline needs engine version 2, and {reason}"
        ))
    }
}

/// A member that keeps the cluster from agreeing on `needs`.
fn holdout(status: &Status, needs: Version) -> Option<&MemberStatus> {
    let older = status.members.iter().find(|it| it.voter && lacks(it, needs));
    // These only delay a raise. A node that is not writable may have missed one that is past.
    let delays = |it: &&MemberStatus| if it.reachable { lacks(it, needs) } else { it.voter };
    older.or_else(|| status.members.iter().find(delays).filter(|_| status.writable))
}

fn lacks(member: &MemberStatus, needs: Version) -> bool {
    member.version.is_some_and(|version| !version.covers(needs))
}
