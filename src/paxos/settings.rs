//! What a replica is told at start: its seats, its policy and its bounds.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::entry::Control;
use super::io::ChangeError;
use super::membership::Genesis;
use super::types::{ClusterId, MemberId, NodeId, Role};
use super::version::Version;

/// The most voters that a cluster can have.
pub const MAX_MEMBERS: usize = 15;

/// The most observers that it can have beside them.
pub const MAX_OBSERVERS: usize = 32;

pub const MAX_SEATS: usize = MAX_MEMBERS + MAX_OBSERVERS;

/// The largest command, once encoded: 1 MiB, and room for the encoding's own framing.
pub const MAX_COMMAND_BYTES: usize = (1 << 20) + 1024;

/// The default limit on UDP payload. It fits the smallest IPv6 packet, so IP never fragments.
pub const DATAGRAM_BYTES: usize = 1232;

/// The most that addressing and sealing add to a message.
pub const ENVELOPE_BYTES: usize = 64;

/// The most that a message adds to the one value it carries.
pub const MESSAGE_BYTES: usize = 96;

/// The least that a cluster's largest value can be.
pub const MIN_VALUE_BYTES: usize = 160;

/// A node's name, and where its peers reach it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// The node's name. Letter case does not matter.
    pub name: String,
    /// An IPv4 address, an IPv6 address or a DNS name.
    pub host: String,
    /// The UDP ports of its proposer, acceptor and learner.
    pub ports: [u16; 3],
}

impl Member {
    /// A member whose proposer, acceptor and learner listen on `ports`.
    ///
    /// ```
    /// let alice = synod::Member::new("alice", "127.0.0.1", [7101, 7102, 7103]);
    /// assert_eq!(alice.port(synod::Role::Acceptor), 7102);
    /// ```
    pub fn new(name: impl Into<String>, host: impl Into<String>, ports: [u16; 3]) -> Member {
        Member { name: name.into(), host: host.into(), ports }
    }

    /// The port on which `role` listens.
    pub fn port(&self, role: Role) -> u16 {
        self.ports[role as usize]
    }

    pub(crate) fn node(&self) -> NodeId {
        NodeId::of(&self.name)
    }

    pub(crate) fn is_at(&self, other: &Member) -> bool {
        self.host == other.host && self.ports == other.ports
    }

    /// Its host and ports, for a sentence.
    pub(crate) fn location(&self) -> String {
        let [proposer, acceptor, learner] = self.ports;
        format!("{} {proposer},{acceptor},{learner}", self.host)
    }
}

/// What a node does when it has a command and does not lead. It affects speed, never safety.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Policy {
    /// Take over from an idle or silent leader, and forward to a busy one.
    #[default]
    LastCommitter,
    /// Forward to the leader that the Bully algorithm elected. The last member ranks highest.
    Bully,
    /// Run both phases for every command: the textbook baseline.
    None,
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Policy::LastCommitter => "last-committer",
            Policy::Bully => "bully",
            Policy::None => "none",
        })
    }
}

/// The text names no [`Policy`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is no leader policy; use last-committer, bully or none")]
pub struct ParsePolicyError(String);

impl FromStr for Policy {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Policy, ParsePolicyError> {
        [Policy::LastCommitter, Policy::Bully, Policy::None]
            .into_iter()
            .find(|policy| policy.to_string().eq_ignore_ascii_case(text))
            .ok_or_else(|| ParsePolicyError(text.into()))
    }
}

/// When nodes with empty data directories may take it that there is no cluster yet, and found one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Founding {
    /// Only when every voter has answered that it is blank too. While one directory survives, no
    /// second cluster can come about.
    All,
    /// When a majority of the voters are blank, and the rest have been silent for two seconds.
    #[default]
    Majority,
    /// Never: this node only joins a cluster that exists.
    Never,
}

/// The bounds on everything that a replica holds. The simulator shrinks them to reach rare paths.
#[derive(Clone, Debug)]
pub struct Limits {
    /// How many slots may be undecided. The founder's choice holds for the cluster, until a raise
    /// of the version brings a larger one.
    pub window: u64,
    /// The window under engine version 1, whose leader sends all of it at once.
    pub first_window: u64,
    /// The largest slot value, 160 or more. Slot 0 fixes the founder's choice for the cluster.
    pub value_bytes: usize,
    /// How many slots may be voted on or chosen ahead of the state machine; two windows at least.
    pub backlog_slots: u64,
    /// How much may wait for the disk before the replica stops taking more in.
    pub unsynced_bytes: usize,
    /// How many of this node's commands may be unanswered.
    pub queue_commands: usize,
    /// How large those commands may be together.
    pub queue_bytes: usize,
    /// How much applied log is kept for peers. One that is heard to lag, or is fetching a
    /// snapshot, gets up to 8 times as much.
    pub retain_bytes: usize,
    /// A quiet node checkpoints after this many commands.
    pub checkpoint_every: u64,
    /// A busy node checkpoints after this much log, or its last checkpoint's size if larger.
    pub checkpoint_bytes: u64,
}

impl Limits {
    /// The window of a cluster at `version`.
    pub fn window_at(&self, version: Version) -> u64 {
        if version.engine >= 2 { self.window } else { self.first_window.min(self.window) }
    }
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            window: 8192,
            first_window: 512,
            value_bytes: DATAGRAM_BYTES - ENVELOPE_BYTES - MESSAGE_BYTES,
            backlog_slots: 16_384,
            unsynced_bytes: 16 << 20,
            queue_commands: 65_536,
            queue_bytes: 32 << 20,
            retain_bytes: 8 << 20,
            checkpoint_every: 5,
            checkpoint_bytes: 16 << 20,
        }
    }
}

/// Everything that configures a replica.
#[derive(Clone, Debug)]
pub struct Settings {
    /// This node, as it stands in `hosts`.
    pub own: Member,
    /// The first seats, if the cluster has yet to form; afterwards only a source of addresses.
    pub hosts: Vec<Member>,
    /// Those of `hosts` that are observers.
    pub observers: Vec<Member>,
    pub policy: Policy,
    pub founding: Founding,
    /// The highest version that this node's program has.
    pub version: Version,
    pub limits: Limits,
}

impl Settings {
    pub fn new(own: Member, hosts: Vec<Member>) -> Settings {
        let (observers, policy, founding, limits) = Default::default();
        Settings { own, hosts, observers, policy, founding, version: Version::CURRENT, limits }
    }

    /// Those of `hosts` that are no observers.
    pub fn voters(&self) -> Vec<Member> {
        self.hosts.iter().filter(|host| !self.observers.contains(host)).cloned().collect()
    }

    pub fn is_observer(&self) -> bool {
        self.observers.iter().any(|observer| observer.node() == self.own.node())
    }

    /// Says why no cluster can be founded on these settings, if none can.
    pub fn check(&self) -> Result<(), String> {
        let voters = self.voters();
        if voters.len() > MAX_MEMBERS {
            return Err(ChangeError::Full.to_string());
        } else if self.observers.len() > MAX_OBSERVERS {
            return Err(ChangeError::ObserversFull.to_string());
        }
        if !self.hosts.iter().any(|host| host.node() == self.own.node()) {
            return Err(format!("{} is not among the members", self.own.name));
        }
        for (place, host) in self.hosts.iter().enumerate() {
            if let Some(twin) = self.hosts[..place].iter().find(|twin| twin.node() == host.node()) {
                return Err(format!(
                    "the names {} and {} cannot be told apart",
                    twin.name, host.name
                ));
            }
        }
        if voters.is_empty() {
            return Err("every member is an observer, and a cluster needs a voter".into());
        }
        let seats = voters.into_iter().map(|host| (host, Some(MemberId(u64::MAX)))).collect();
        let Limits { window, value_bytes, .. } = self.limits;
        // The few bytes that version 2 adds fit the room that an Accept leaves beside its value.
        let (cluster, version) = (ClusterId(u64::MAX), Version::FIRST);
        let founding = Genesis { cluster, window, value_bytes, seats, version, observers: 0 };
        let bytes = 1 + Control::Found(founding).to_entry().len();
        let limit = value_bytes.max(Limits::default().value_bytes);
        if bytes > limit {
            return Err(format!(
                "the members' names and addresses take {bytes} bytes, and must fit the {limit} of \
                 one slot; start with fewer members and add the rest"
            ));
        }
        Ok(())
    }
}
