//! The addresses that peers' heartbeats have lately given as their own.
//!
//! A peer is normally reached at one address, which the replica chooses. When heartbeats under one
//! name give two, the peer has either just moved or is running twice. To find out which, the
//! replica needs an answer from each, so both must be spoken to for a while.

use std::time::Duration;

use crate::paxos::{MAX_SEATS, Member, NodeId, Time};

/// How long a claim stands after the last heartbeat that made it.
const STANDS: Duration = Duration::from_secs(1);
const MAX_CLAIMS: usize = 4 * MAX_SEATS;

#[derive(Default)]
pub struct Claims(Vec<Claim>);

struct Claim {
    node: NodeId,
    address: Member,
    heard_at: Time,
}

impl Claims {
    pub fn note(&mut self, now: Time, node: NodeId, address: &Member) {
        self.0.retain(|claim| now < claim.heard_at + STANDS);
        let has_room = self.0.len() < MAX_CLAIMS;
        match self.0.iter_mut().find(|claim| claim.address == *address) {
            Some(claim) => claim.heard_at = now,
            None if has_room => {
                self.0.push(Claim { node, address: address.clone(), heard_at: now })
            }
            None => {}
        }
    }

    /// All the addresses that are claimed for `node` if there are several, and otherwise none.
    pub fn contested(&self, node: NodeId) -> Vec<Member> {
        let claims = self.0.iter().filter(|claim| claim.node == node);
        let is_contested = claims.clone().count() > 1;
        claims.filter(|_| is_contested).map(|claim| claim.address.clone()).collect()
    }
}
