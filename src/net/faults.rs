//! Loss, delay and narrow links on command.
//!
//! Faults act on messages as they arrive, once they are unsealed, so a rule can name the sender
//! and spare heartbeats. The same seed and the same arrivals give the same losses.

use std::fmt;
use std::time::Duration;

use crate::paxos::{Message, NodeId, Role, Time};

/// How long a message may wait behind others at a limit.
const QUEUE: Duration = Duration::from_millis(100);

/// What IPv4 and UDP add to a datagram, which a real link has to carry too.
const HEADER_BYTES: usize = 28;

/// A rule that makes a node lose, delay or limit the messages that reach it.
///
/// ```
/// use std::time::Duration;
/// use synod::{Fault, Role};
///
/// assert_eq!(Fault::drop_next(3).at(Role::Acceptor).to_string(), "drop acceptor 3");
/// assert_eq!(Fault::drop_share(1.0).sent_by("bob").to_string(), "drop all 100% from bob");
/// let slow = Fault::delay(Duration::from_millis(80), Duration::from_millis(20));
/// assert_eq!(slow.to_string(), "delay 80ms 20ms");
/// assert_eq!(Fault::limit(1_500_000).to_string(), "limit 1.5Mbit/s");
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fault {
    /// What happens to a message.
    pub effect: Effect,
    /// The socket at which the rule applies, or `None` for all three.
    pub role: Option<Role>,
    /// The sender to which it applies, or `None` for every sender.
    pub from: Option<String>,
    /// How many messages it has discarded or, if it is a delay, delayed.
    pub hits: u64,
}

/// What a [`Fault`] does.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Effect {
    /// Discards this many more messages, and is not spent on heartbeats.
    DropNext(u64),
    /// Discards each message, heartbeats too, with this chance from 0 to 1.
    DropShare(f64),
    /// Holds each message back.
    #[non_exhaustive]
    Delay {
        /// The mean delay.
        latency: Duration,
        /// The most by which a delay differs from the mean, either way.
        jitter: Duration,
    },
    /// Passes the messages through one narrow link. Those that would wait in its queue for more
    /// than 100 ms are discarded.
    #[non_exhaustive]
    Limit {
        /// The link's rate, which counts IP and UDP headers too.
        bits_per_second: u64,
    },
}

impl Fault {
    /// Discards the next `count` messages other than heartbeats.
    pub fn drop_next(count: u64) -> Fault {
        Fault::new(Effect::DropNext(count))
    }

    /// Discards each message with the chance `share`, from 0 to 1.
    pub fn drop_share(share: f64) -> Fault {
        Fault::new(Effect::DropShare(share))
    }

    /// Delays each message by `latency`, give or take up to `jitter`.
    pub fn delay(latency: Duration, jitter: Duration) -> Fault {
        Fault::new(Effect::Delay { latency, jitter })
    }

    /// Lets messages through no faster than a link of this rate would.
    pub fn limit(bits_per_second: u64) -> Fault {
        Fault::new(Effect::Limit { bits_per_second })
    }

    /// Narrows the rule to the socket of one role.
    #[must_use]
    pub fn at(self, role: Role) -> Fault {
        Fault { role: Some(role), ..self }
    }

    /// Narrows the rule to one sender.
    #[must_use]
    pub fn sent_by(self, name: impl Into<String>) -> Fault {
        Fault { from: Some(name.into()), ..self }
    }

    /// Whether the rule delays messages, and does not discard them.
    pub fn is_delay(&self) -> bool {
        matches!(self.effect, Effect::Delay { .. })
    }

    pub(crate) fn kind(&self) -> FaultKind {
        match self.effect {
            Effect::DropNext(_) | Effect::DropShare(_) => FaultKind::Drop,
            Effect::Delay { .. } => FaultKind::Delay,
            Effect::Limit { .. } => FaultKind::Limit,
        }
    }

    fn new(effect: Effect) -> Fault {
        Fault { effect, role: None, from: None, hits: 0 }
    }

    fn is_harmless(&self) -> bool {
        match self.effect {
            Effect::DropNext(count) => count == 0,
            Effect::DropShare(share) => share.is_nan() || share <= 0.0,
            Effect::Delay { latency, jitter } => latency.is_zero() && jitter.is_zero(),
            Effect::Limit { bits_per_second } => bits_per_second == 0,
        }
    }
}

/// Shows the rule as it is typed at the prompt.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = self.role.map_or("all".to_owned(), |role| role.to_string());
        match self.effect {
            Effect::DropNext(count) => write!(f, "drop {role} {count}")?,
            Effect::DropShare(share) => write!(f, "drop {role} {}%", (share * 1e6).round() / 1e4)?,
            Effect::Delay { latency, jitter } => {
                write!(f, "delay {latency:?}")?;
                if !jitter.is_zero() {
                    write!(f, " {jitter:?}")?;
                }
            }
            Effect::Limit { bits_per_second } => {
                write!(f, "limit {}Mbit/s", bits_per_second as f64 / 1e6)?;
            }
        }
        if self.role.is_some() && self.kind() != FaultKind::Drop {
            write!(f, " at {role}")?;
        }
        self.from.iter().try_for_each(|name| write!(f, " from {name}"))
    }
}

/// A role and a sender have at most one rule of each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    Drop,
    Delay,
    Limit,
}

/// What becomes of one message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Deliver,
    Drop,
    Delay(Duration),
}

struct Rule {
    fault: Fault,
    /// The id of the sender that it names.
    from: Option<NodeId>,
    /// When a limit's link will have passed all that it has taken.
    free_at: Time,
}

/// The rules in force at one node.
pub struct Faults {
    rules: Vec<Rule>,
    random: fastrand::Rng,
}

impl Faults {
    /// Enough for a rule of each kind on every socket for every member.
    const MAX_RULES: usize = 192;

    pub fn new(seed: u64) -> Faults {
        Faults { rules: Vec::new(), random: fastrand::Rng::with_seed(seed) }
    }

    /// Replaces the rule of the same kind for the same role and sender. Returns false when full.
    pub fn insert(&mut self, fault: Fault) -> bool {
        let from = fault.from.as_deref().map(NodeId::of);
        let scope = (fault.kind(), fault.role, from);
        self.rules.retain(|rule| (rule.fault.kind(), rule.fault.role, rule.from) != scope);
        if fault.is_harmless() {
            return true;
        }
        let fits = self.rules.len() < Faults::MAX_RULES;
        if fits {
            self.rules.push(Rule { fault: Fault { hits: 0, ..fault }, from, free_at: Time::ZERO });
        }
        fits
    }

    pub fn remove(&mut self, kind: FaultKind) {
        self.rules.retain(|rule| rule.fault.kind() != kind);
    }

    /// The rules, oldest first. A spent count stays, to show what it discarded.
    pub fn rules(&self) -> impl Iterator<Item = &Fault> {
        self.rules.iter().map(|rule| &rule.fault)
    }

    /// Applies every rule that matches a message in a datagram of `bytes`. Any of them may discard
    /// it. Delays add up, and come after the wait at the slowest limit.
    pub fn judge(&mut self, now: Time, sender: NodeId, message: &Message, bytes: usize) -> Fate {
        let (mut delay, mut passed_at) = (Duration::ZERO, now);
        for Rule { fault, from, free_at } in &mut self.rules {
            if from.is_some_and(|from| from != sender)
                || fault.role.is_some_and(|role| role != message.destination())
            {
                continue;
            }
            match &mut fault.effect {
                Effect::DropNext(left @ 1..) if !matches!(message, Message::Heartbeat(_)) => {
                    *left -= 1;
                }
                Effect::DropShare(share) if self.random.f64() < *share => {}
                Effect::Delay { latency, jitter } => {
                    let offset = (*jitter).min(Duration::MAX / 4).mul_f64(2.0 * self.random.f64());
                    delay = delay
                        .saturating_add(latency.saturating_add(offset).saturating_sub(*jitter));
                    fault.hits += 1;
                    continue;
                }
                Effect::Limit { .. } if *free_at > now + QUEUE => {}
                Effect::Limit { bits_per_second } => {
                    let bits = 8 * (bytes + HEADER_BYTES) as u64;
                    let takes = Duration::from_nanos(bits * 1_000_000_000 / *bits_per_second);
                    *free_at = now.max(*free_at) + takes;
                    passed_at = passed_at.max(*free_at);
                    continue;
                }
                _ => continue,
            }
            fault.hits += 1;
            return Fate::Drop;
        }
        let delay = delay.saturating_add(passed_at - now);
        if delay.is_zero() { Fate::Deliver } else { Fate::Delay(delay) }
    }
}
