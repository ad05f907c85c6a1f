//! Loss and delay on command.
//!
//! Faults act on messages as they arrive, once they are unsealed, so a rule can name the sender
//! and spare heartbeats. The same seed and the same arrivals give the same losses.

use std::fmt;
use std::time::Duration;

use crate::paxos::{Message, NodeId, Role};

/// A rule that makes a node lose or delay the messages that reach it.
///
/// ```
/// use std::time::Duration;
/// use synod::{Fault, Role};
///
/// assert_eq!(Fault::drop_next(3).at(Role::Acceptor).to_string(), "drop acceptor 3");
/// assert_eq!(Fault::drop_share(1.0).sent_by("bob").to_string(), "drop all 100% from bob");
/// let slow = Fault::delay(Duration::from_millis(80), Duration::from_millis(20));
/// assert_eq!(slow.to_string(), "delay 80ms 20ms");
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
    /// How many messages it has discarded or delayed.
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

    fn new(effect: Effect) -> Fault {
        Fault { effect, role: None, from: None, hits: 0 }
    }

    fn is_harmless(&self) -> bool {
        match self.effect {
            Effect::DropNext(count) => count == 0,
            Effect::DropShare(share) => share.is_nan() || share <= 0.0,
            Effect::Delay { latency, jitter } => latency.is_zero() && jitter.is_zero(),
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
                if self.role.is_some() {
                    write!(f, " at {role}")?;
                }
            }
        }
        self.from.iter().try_for_each(|name| write!(f, " from {name}"))
    }
}

/// What becomes of one message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Deliver,
    Drop,
    Delay(Duration),
}

/// The rules in force at one node.
pub struct Faults {
    /// Each rule, with the id of the sender that it names.
    rules: Vec<(Fault, Option<NodeId>)>,
    random: fastrand::Rng,
}

impl Faults {
    /// Enough for a loss and a delay on every socket for every member.
    const MAX_RULES: usize = 128;

    pub fn new(seed: u64) -> Faults {
        Faults { rules: Vec::new(), random: fastrand::Rng::with_seed(seed) }
    }

    /// Replaces the loss, or the delay, for the same role and sender. Returns false when full.
    pub fn insert(&mut self, fault: Fault) -> bool {
        let from = fault.from.as_deref().map(NodeId::of);
        let scope = (fault.is_delay(), fault.role, from);
        self.rules.retain(|(rule, from)| (rule.is_delay(), rule.role, *from) != scope);
        if fault.is_harmless() {
            return true;
        }
        let fits = self.rules.len() < Faults::MAX_RULES;
        if fits {
            self.rules.push((Fault { hits: 0, ..fault }, from));
        }
        fits
    }

    pub fn remove(&mut self, mut unwanted: impl FnMut(&Fault) -> bool) {
        self.rules.retain(|(rule, _)| !unwanted(rule));
    }

    /// The rules, oldest first. A spent count stays, to show what it discarded.
    pub fn rules(&self) -> impl Iterator<Item = &Fault> {
        self.rules.iter().map(|(rule, _)| rule)
    }

    /// Applies every rule that matches: any of them may discard the message, and delays add up.
    pub fn judge(&mut self, sender: NodeId, message: &Message) -> Fate {
        let mut delay = Duration::ZERO;
        for (rule, from) in &mut self.rules {
            if from.is_some_and(|from| from != sender)
                || rule.role.is_some_and(|role| role != message.destination())
            {
                continue;
            }
            match &mut rule.effect {
                Effect::DropNext(left @ 1..) if !matches!(message, Message::Heartbeat(_)) => {
                    *left -= 1;
                }
                Effect::DropShare(share) if self.random.f64() < *share => {}
                Effect::Delay { latency, jitter } => {
                    let offset = (*jitter).min(Duration::MAX / 4).mul_f64(2.0 * self.random.f64());
                    delay = delay
                        .saturating_add(latency.saturating_add(offset).saturating_sub(*jitter));
                    rule.hits += 1;
                    continue;
                }
                _ => continue,
            }
            rule.hits += 1;
            return Fate::Drop;
        }
        if delay.is_zero() { Fate::Deliver } else { Fate::Delay(delay) }
    }
}
