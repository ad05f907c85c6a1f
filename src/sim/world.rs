//! The machines, the network between them, and the one clock that drives it all.
//!
//! Nothing happens but what is taken from the event queue, earliest first, and time jumps from each
//! item to the next. Faults and callers act between two calls of [`World::run_until`].

use std::cmp::Ordering;
use std::collections::{BTreeMap, BinaryHeap};
use std::fmt;
use std::time::Duration;

use fastrand::Rng;

use super::bottleneck::uplinks;
use super::check::{Agreement, Checked, History, Violation, require};
use super::coverage::Coverage;
use super::host::Host;
use super::network::{Class, Datagram, Hosts, Network};
use super::plan::Plan;
use super::process::Process;
use super::subject::{Plain, Recipe};
use super::workers::Worker;
use super::{HOSTS, TWIN};
use crate::paxos::{MemberId, Message, NodeId, Time};

/// Hundreds of times as many events as a usual run has. Only a storm of messages that feeds
/// itself gets this far.
const RUNAWAY: u64 = 3_000_000;

/// Something that happens to one host.
pub enum SimEvent {
    Arrival(Datagram),
    /// Its loop wakes.
    Turn,
    /// A worker of the given boot finishes a job.
    Done(u64, Worker),
}

struct Scheduled {
    at: Time,
    /// Breaks ties, so that what was arranged first happens first.
    number: u64,
    host: usize,
    event: SimEvent,
}

impl Ord for Scheduled {
    fn cmp(&self, other: &Scheduled) -> Ordering {
        (other.at, other.number).cmp(&(self.at, self.number))
    }
}

impl PartialOrd for Scheduled {
    fn partial_cmp(&self, other: &Scheduled) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Scheduled {
    fn eq(&self, other: &Scheduled) -> bool {
        self.number == other.number
    }
}

impl Eq for Scheduled {}

/// What a line of the trace is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// A message that is sent or lost.
    Message,
    /// A fault, a warning, or an answer to a caller.
    News,
    /// Anything else: an arrival, a sync, a job.
    Detail,
}

pub struct Line {
    pub at: Time,
    pub topic: Topic,
    pub text: String,
}

/// A removal or a demotion that has passed its roll call, and so may be applied at any time.
pub struct Removal {
    pub target: usize,
    /// It is only a demotion.
    pub keeps_seat: bool,
    /// Where it was asked for: a host, and which of its boots.
    pub at: (usize, u64),
}

/// A user's check of a state machine.
pub type Invariant<M> = std::sync::Arc<dyn Fn(&M) -> Result<(), String> + Send + Sync>;

/// Hashes all that replicas must have in common.
pub type Contents<M> = std::sync::Arc<dyn Fn(&M) -> Result<u64, String> + Send + Sync>;

pub struct World<M: Plain> {
    pub now: Time,
    pub plan: Plan,
    pub random: Rng,
    pub hosts: Vec<Host<M>>,
    pub network: Network,
    pub agreement: Agreement,
    pub history: History,
    pub removals: Vec<Removal>,
    /// The furthest that each member's wall clock has been ahead.
    pub clock_leads: BTreeMap<MemberId, Duration>,
    pub invariant: Option<Invariant<M>>,
    pub contents: Option<Contents<M>>,
    pub coverage: Coverage,
    /// The host whose removal has just been asked for, until the callers have noticed.
    pub leaving: Option<usize>,
    /// The hosts whose removal has ever been asked for.
    pub dismissed: Hosts,
    /// How many messages of each kind have been sent.
    pub sent: [u64; Message::KINDS.len()],
    /// The lines that nobody has taken yet, if the run is traced.
    pub trace: Option<Vec<Line>>,
    /// A copy of every datagram, lost or not, while it is being recorded.
    pub recording: Option<Vec<Datagram>>,
    /// If it is set, each message is left here in place of the network, with whether it is a retry.
    pub diverted: Option<Vec<(Datagram, Message, bool)>>,
    /// Whether the trace names values, and the nodes behind ballots.
    pub traces_names: bool,
    events: BinaryHeap<Scheduled>,
    scheduled: u64,
}

impl<M: Plain> World<M> {
    /// A world in which no node has started yet.
    pub fn new(plan: Plan, recipe: &Recipe<M>, mut random: Rng) -> World<M> {
        let host = |number| {
            let seed = if number == TWIN { random.get_seed() } else { random.u64(..) };
            Host::new(number, &plan, recipe, seed)
        };
        let mut world = World {
            now: Time::ZERO,
            hosts: (0..HOSTS.len()).map(host).collect(),
            network: Network::new(plan.link, random.fork()),
            agreement: Agreement::new(plan.nodes),
            history: History::new(plan.short_memory),
            removals: Vec::new(),
            clock_leads: BTreeMap::new(),
            invariant: None,
            contents: None,
            coverage: Coverage::default(),
            leaving: None,
            dismissed: Hosts::default(),
            sent: Default::default(),
            trace: None,
            recording: None,
            diverted: None,
            traces_names: false,
            events: BinaryHeap::new(),
            scheduled: 0,
            plan,
            random,
        };
        world.network.bottlenecks.extend(world.plan.uplink.into_iter().flat_map(uplinks));
        world
    }

    /// Moves time on to the next event and returns it with its host, or to `end` if that is sooner.
    pub fn next_event(&mut self, end: Time) -> Checked<Option<(usize, SimEvent)>> {
        if self.events.peek().is_none_or(|next| next.at > end) {
            self.now = end.max(self.now);
            return Ok(None);
        }
        let Scheduled { at, host, event, .. } = self.events.pop().expect("it was there");
        self.now = at;
        require!(self.scheduled < RUNAWAY, "no runaway", "{RUNAWAY} things have happened");
        Ok(Some((host, event)))
    }

    pub fn schedule(&mut self, at: Time, host: usize, event: SimEvent) {
        self.scheduled += 1;
        self.events.push(Scheduled { at, number: self.scheduled, host, event });
    }

    /// Hands a datagram to the network. Returns whether it will arrive.
    pub fn transmit(&mut self, mut datagram: Datagram, class: Class) -> bool {
        if let Some(recording) = &mut self.recording {
            recording.push(datagram.clone());
        }
        let [first, second] = self.network.send(self.now, &mut datagram, class, &mut self.coverage);
        if let Some(at) = second {
            self.schedule(at, datagram.to, SimEvent::Arrival(datagram.clone()));
        }
        if let Some(at) = first {
            self.schedule(at, datagram.to, SimEvent::Arrival(datagram));
        }
        first.is_some()
    }

    pub fn note(&mut self, topic: Topic, text: impl fmt::Display) {
        if let Some(trace) = &mut self.trace {
            trace.push(Line { at: self.now, topic, text: text.to_string() });
        }
    }

    /// Adds news of one host to the trace.
    pub fn report(&mut self, host: usize, text: impl fmt::Display) {
        self.note(Topic::News, format_args!("{} {text}", HOSTS[host]));
    }

    pub fn process(&mut self, host: usize) -> Option<&mut Process<M>> {
        self.hosts[host].process.as_deref_mut()
    }

    /// The process of a host that is known to be running.
    pub fn running(&mut self, host: usize) -> &mut Process<M> {
        self.process(host).expect("the host is running")
    }

    /// The hosts that pass `test`. The twin is never among them.
    pub fn those(&self, test: impl Fn(&Host<M>) -> bool) -> Hosts {
        (0..TWIN).filter(|&host| test(&self.hosts[host])).collect()
    }

    pub fn host_of(&self, node: NodeId) -> Option<usize> {
        self.hosts.iter().position(|host| host.node == node)
    }

    /// The hosts that have a seat, as far as the log is chosen.
    pub fn seated(&self) -> Hosts {
        if self.is_formed() {
            self.agreement.seats().filter_map(|(node, _)| self.host_of(node)).collect()
        } else {
            (0..self.plan.nodes).collect()
        }
    }

    /// Those of them that are observers.
    pub fn observers(&self) -> Hosts {
        self.those(|host| self.agreement.is_observer(host.node))
    }

    /// The rest, which vote or will once they have asked to.
    pub fn voter_seats(&self) -> Hosts {
        self.seated().without(self.observers())
    }

    /// Whether `removal` may yet take effect.
    pub fn is_pending(&self, removal: &Removal) -> bool {
        if removal.keeps_seat { self.voter_seats() } else { self.seated() }.has(removal.target)
    }

    /// Gives `host` a hosts file with its own line and every seat's.
    pub fn update_hosts_file(&mut self, host: usize) {
        if self.is_formed() {
            self.hosts[host].listed_observers = self.observers();
        }
        self.hosts[host].hosts_file = self.seated().with(host);
    }

    pub fn is_formed(&self) -> bool {
        self.agreement.chosen().0 > 0
    }

    /// One line for each host that has ever run, and one for the truth.
    pub fn describe(&self) -> Vec<String> {
        let hosts = self.hosts.iter().filter(|host| host.member.is_some());
        let mut lines: Vec<String> = hosts.map(|host| host.describe(self.now)).collect();
        lines.push(format!(
            "in truth: chosen={} applied={} seated={}",
            self.agreement.chosen(),
            self.history.end(),
            self.seated().names()
        ));
        lines
    }
}

/// Says at which host a check failed.
pub fn blame(host: usize, Violation { check, detail }: Violation) -> Violation {
    Violation { check, detail: format!("at {}, {detail}", HOSTS[host]) }
}
