//! A network that loses, repeats, delays, garbles, partitions and overflows.
//!
//! It decides each datagram's fate as it is sent. The world carries it from there.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use fastrand::Rng;

use super::HOSTS;
use super::bottleneck::Bottleneck;
use super::coverage::{Coverage, Path};
use super::random::RngExt;
use crate::paxos::{Message, Role, Time};

/// Long enough for a datagram to outlive its ballot, its sender's boot, or a membership.
const LONG_DELAY: Duration = Duration::from_secs(2);

/// How many of the latest datagrams of one kind to one host can be echoed.
const ECHOES: usize = 6;

/// Echoes draw answers, which draw echoes, so a run has only so many.
const ECHO_BUDGET: u32 = 400;

/// What every link does to datagrams. The rates are chances for each one.
#[derive(Clone, Copy, Debug, Default)]
pub struct LinkModel {
    pub latency: Duration,
    pub jitter: Duration,
    pub loss: f64,
    pub duplication: f64,
    pub long_delay: f64,
    pub garbling: f64,
    /// That its sender at once receives an old datagram, which may then pass for the answer.
    pub echo: f64,
}

impl LinkModel {
    pub fn calm(latency: Duration) -> LinkModel {
        LinkModel { latency, ..LinkModel::default() }
    }
}

/// A class of datagrams, with a bit for each role and each kind of message.
#[derive(Clone, Copy, Debug)]
pub struct Class(u32);

impl Class {
    pub const ALL: Class = Class(u32::MAX);

    /// Those that are larger than [`Network::mtu`].
    pub const LARGE: Class = Class(1 << 31);

    pub fn role(destination: Role) -> Class {
        Class(1 << destination as u32)
    }

    /// The messages at this place in [`Message::KINDS`].
    pub fn kind(index: usize) -> Class {
        Class(1 << (Role::ALL.len() + index))
    }

    pub fn of(message: &Message) -> Class {
        Class(Class::role(message.destination()).0 | Class::kind(message.kind_index()).0)
    }

    pub fn overlaps(self, other: Class) -> bool {
        self.0 & other.0 != 0
    }
}

/// A set of hosts, by their numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hosts(u16);

impl Hosts {
    pub const ALL: Hosts = Hosts((1 << HOSTS.len()) - 1);

    pub fn one(host: usize) -> Hosts {
        Hosts(1 << host)
    }

    pub fn has(self, host: usize) -> bool {
        self.0 >> host & 1 == 1
    }

    pub fn with(self, host: usize) -> Hosts {
        Hosts(self.0 | 1 << host)
    }

    pub fn without(self, others: Hosts) -> Hosts {
        Hosts(self.0 & !others.0)
    }

    pub fn among(self, others: Hosts) -> Hosts {
        Hosts(self.0 & others.0)
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..HOSTS.len()).filter(move |&host| self.has(host))
    }

    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn pick(self, random: &mut Rng) -> Option<usize> {
        self.iter().nth(random.usize(..self.count().max(1)))
    }

    pub fn names(self) -> String {
        self.iter().map(|host| HOSTS[host]).collect::<Vec<_>>().join(",")
    }
}

impl FromIterator<usize> for Hosts {
    fn from_iter<I: IntoIterator<Item = usize>>(hosts: I) -> Hosts {
        hosts.into_iter().fold(Hosts::default(), Hosts::with)
    }
}

/// Stops a class of datagrams in one direction.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub from: Hosts,
    pub to: Hosts,
    pub class: Class,
    pub until: Time,
    /// What to count each datagram that it stops as.
    pub path: Path,
}

#[derive(Clone, Debug)]
pub struct Datagram {
    pub from: usize,
    pub to: usize,
    pub bytes: Vec<u8>,
}

pub struct Network {
    pub link: LinkModel,
    pub cuts: Vec<Cut>,
    /// What a cut of [`Class::LARGE`] lets through, in bytes of payload.
    pub mtu: usize,
    pub bottlenecks: Vec<Bottleneck>,
    /// Between these hosts, neither the link model nor a cut does any harm.
    pub healed: Hosts,
    /// When the last datagram on each link arrives.
    last_arrival: [[Time; HOSTS.len()]; HOSTS.len()],
    /// The latest datagrams to each host by their kinds, lost ones included.
    recent: BTreeMap<(usize, &'static str), VecDeque<Datagram>>,
    echoes_left: u32,
    random: Rng,
}

impl Network {
    pub fn new(link: LinkModel, random: Rng) -> Network {
        let (cuts, bottlenecks, healed, last_arrival, recent) = Default::default();
        let (mtu, echoes_left) = (1000, ECHO_BUDGET);
        Network { link, cuts, mtu, bottlenecks, healed, last_arrival, recent, echoes_left, random }
    }

    /// When `datagram` arrives, and when its duplicate does. It may be garbled on the way.
    pub fn send(
        &mut self,
        mut now: Time,
        datagram: &mut Datagram,
        mut class: Class,
        coverage: &mut Coverage,
    ) -> [Option<Time>; 2] {
        let (from, to, link) = (datagram.from, datagram.to, self.link);
        self.cuts.retain(|cut| now < cut.until);
        for bottleneck in self.bottlenecks.iter_mut().filter(|it| it.carries(from, to)) {
            let Some(passed_at) = bottleneck.pass(now, datagram.bytes.len()) else {
                coverage.hit(Path::Overflow);
                return [None, None];
            };
            now = passed_at;
        }
        if self.healed.has(from) && self.healed.has(to) {
            return [Some(now + link.latency + self.random.up_to(link.jitter)), None];
        }
        if datagram.bytes.len() > self.mtu {
            class.0 |= Class::LARGE.0;
        }
        let stops = |cut: &&Cut| cut.from.has(from) && cut.to.has(to) && cut.class.overlaps(class);
        let cut = self.cuts.iter().find(stops).map(|cut| cut.path);
        if let Some(path) = cut.or_else(|| self.random.chance(link.loss).then_some(Path::Lost)) {
            coverage.hit(path);
            return [None, None];
        }
        if self.random.chance(link.garbling) {
            coverage.hit(Path::Garbled);
            let position = self.random.usize(..datagram.bytes.len());
            datagram.bytes[position] ^= 1 << self.random.u8(..8);
        }
        let arrival = now + self.delay(link.long_delay, coverage);
        let last = std::mem::replace(&mut self.last_arrival[from][to], arrival);
        coverage.add(Path::Reordered, (arrival < last).into());
        let duplicated = self.random.chance(link.duplication);
        coverage.add(Path::Duplicated, duplicated.into());
        [Some(arrival), duplicated.then(|| now + self.delay(0.3, coverage))]
    }

    /// An old datagram for the sender of `datagram`. Chance alone would seldom bring a stale reply
    /// at the very moment when a new one is awaited.
    pub fn echo(&mut self, datagram: &Datagram, message: &Message) -> Option<Datagram> {
        if self.link.echo == 0.0 || self.echoes_left == 0 || self.healed.count() > 0 {
            return None;
        }
        let recent = self.recent.entry((datagram.to, message.kind())).or_default();
        recent.push_front(datagram.clone());
        recent.truncate(ECHOES);
        let kind = match message {
            Message::Heartbeat(_) => return None,
            Message::Prepare { .. } => "promise",
            Message::Accept(_) => "accepted",
            Message::Probe(_) => "report",
            _ => self.random.pick(&Message::KINDS),
        };
        let old = self.recent.get(&(datagram.from, kind))?.get(self.random.usize(..ECHOES));
        let old = old.filter(|_| self.random.chance(self.link.echo))?;
        self.echoes_left -= 1;
        Some(old.clone())
    }

    fn delay(&mut self, long_chance: f64, coverage: &mut Coverage) -> Duration {
        if self.random.chance(long_chance) {
            coverage.hit(Path::Delayed);
            return self.link.latency + self.random.scaled(LONG_DELAY);
        }
        self.link.latency + self.random.up_to(self.link.jitter)
    }
}
