//! A network whose messages have numbers, and can be dropped, delayed or duplicated on their way.

use fastrand::Rng;

use super::recording::{Fate, Flight, NodeView, Presence, Tick};
use crate::net::Legend;
use crate::paxos::{Message, Promise, Slot, Value};
use crate::sim::network::Datagram;

/// How far a message gets before chance or a partition ends it.
const DOOM: f32 = 0.6;

/// How far a duplicate trails its original.
const COPY_LAG: Tick = 40;

/// A message on its way.
#[derive(Clone)]
pub struct Carried {
    pub flight: usize,
    pub datagram: Datagram,
    pub message: Message,
    /// When it is to end, and how.
    due: Tick,
    fate: Fate,
}

pub struct Links {
    pub flights: Vec<Flight>,
    pub loss_percent: u8,
    carried: Vec<Carried>,
    random: Rng,
}

/// About 10 ms. Links differ a little, so that the messages of a broadcast arrive one by one.
fn latency(from: usize, to: usize) -> Tick {
    92 + 8 * (from + to) as Tick
}

fn detail(message: &Message, legend: Legend) -> String {
    let first = |values: &[Value]| match values {
        [] => String::new(),
        [only] => legend.value(only),
        [first, more @ ..] => format!("{} +{}", legend.value(first), more.len()),
    };
    match message {
        Message::Promise(Promise { votes, .. }) if !votes.is_empty() => {
            format!("voted {}", legend.value(&votes[0].value))
        }
        Message::Prepare { ballot, .. }
        | Message::Promise(Promise { ballot, .. })
        | Message::Reject { promised: ballot } => legend.ballot(*ballot).to_string(),
        Message::Accept(accept) => first(&accept.values),
        Message::Report(report) => first(&report.values),
        Message::Accepted { end, .. }
        | Message::Voted { end, .. }
        | Message::Commit { chosen: end, .. } => {
            format!("slot {}", end.since(Slot(1)))
        }
        Message::Forward(forward) if !forward.entries.is_empty() => {
            legend.entries(&forward.entries)
        }
        Message::Probe(_) => "(0,0)".into(),
        _ => String::new(),
    }
}

impl Carried {
    /// The share of the way at which it is to end.
    fn reach(&self) -> f32 {
        if matches!(self.fate, Fate::Lost | Fate::Cut) { DOOM } else { 1.0 }
    }
}

impl Links {
    pub fn new(seed: u64) -> Links {
        let random = Rng::with_seed(seed);
        Links { flights: Vec::new(), loss_percent: 0, carried: Vec::new(), random }
    }

    /// Sends a message, or a retry of one.
    pub fn send(
        &mut self,
        now: Tick,
        (datagram, message, retry): (Datagram, Message, bool),
        legend: Legend,
        nodes: &[NodeView],
    ) {
        let Datagram { from, to, .. } = datagram;
        let fate = match self.random.u8(..100) {
            _ if nodes[from].side != nodes[to].side => Fate::Cut,
            draw if draw < self.loss_percent => Fate::Lost,
            _ => Fate::Delivered,
        };
        self.flights.push(Flight {
            from,
            to,
            roles: [message.source(), message.destination()],
            kind: message.kind(),
            text: legend.message(&message),
            detail: detail(&message, legend),
            retry,
            copy: false,
            path: vec![(now, 0.0)],
            fate: Fate::Flying,
        });
        let flight = self.flights.len() - 1;
        let mut carried = Carried { flight, datagram, message, due: now, fate };
        carried.due += (latency(from, to) as f32 * carried.reach()) as Tick;
        self.carried.push(carried);
    }

    /// Ends the flights that are due. Heartbeats apart, only one ends in a tick, so that each
    /// message is a step of its own.
    pub fn land(&mut self, now: Tick, nodes: &[NodeView]) -> Vec<Carried> {
        let mut has_room = true;
        let lands = |carried: &mut Carried| {
            let is_heartbeat = matches!(carried.message, Message::Heartbeat(_));
            carried.due <= now && (is_heartbeat || std::mem::take(&mut has_room))
        };
        let landed: Vec<_> = self.carried.extract_if(.., lands).collect();
        for carried in &landed {
            let flight = &mut self.flights[carried.flight];
            let (from, to) = (&nodes[flight.from], &nodes[flight.to]);
            flight.path.push((now, carried.reach()));
            flight.fate = match carried.fate {
                Fate::Delivered if from.side != to.side => Fate::Cut,
                Fate::Delivered if to.presence == Presence::Down => Fate::Unheard,
                fate => fate,
            };
        }
        landed
    }

    pub fn drop(&mut self, now: Tick, flight: usize) -> Result<(), String> {
        let place = self.mark(now, flight)?;
        self.carried.remove(place);
        self.flights[flight].fate = Fate::Dropped;
        Ok(())
    }

    pub fn delay(&mut self, now: Tick, flight: usize, by: Tick) -> Result<(), String> {
        let place = self.mark(now, flight)?;
        self.carried[place].due += by;
        Ok(())
    }

    pub fn duplicate(&mut self, now: Tick, flight: usize) -> Result<(), String> {
        let place = self.mark(now, flight)?;
        let (mut copy, mut carried) = (self.flights[flight].clone(), self.carried[place].clone());
        copy.path.drain(..copy.path.len() - 1);
        copy.copy = true;
        (carried.flight, carried.due) = (self.flights.len(), carried.due + COPY_LAG);
        self.flights.push(copy);
        self.carried.push(carried);
        Ok(())
    }

    /// Whether anything but heartbeats is on its way.
    pub fn is_busy(&self) -> bool {
        self.carried.iter().any(|carried| !self.flights[carried.flight].is_heartbeat())
    }

    /// Every flight. The path of one that is still on its way ends where it is due to.
    pub fn into_flights(mut self) -> Vec<Flight> {
        for carried in &self.carried {
            self.flights[carried.flight].path.push((carried.due, carried.reach()));
        }
        self.flights
    }

    /// Notes in its path how far a message has come, and returns its place among those carried.
    fn mark(&mut self, now: Tick, flight: usize) -> Result<usize, String> {
        let place = self.carried.iter().position(|carried| carried.flight == flight);
        let place = place.ok_or(format!("message {flight} is not on its way"))?;
        let (carried, path) = (&self.carried[place], &mut self.flights[flight].path);
        let (since, share) = path[path.len() - 1];
        let elapsed = (now - since) as f32 / (carried.due.max(now) - since).max(1) as f32;
        path.push((now, share + (carried.reach() - share) * elapsed));
        Ok(place)
    }
}
