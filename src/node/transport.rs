//! A node's three sockets, with the wire, the faults, the counts and the trace in their places.

use std::collections::BTreeMap;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use mio::{Registry, Token};

use super::listening::OwnName;
use super::stats::{HANDSHAKE, Stats};
use super::trace::Tracers;
use super::warnings::Warnings;
use crate::net::{
    AddressBook, Describe, Fate, Faults, Inbox, Legend, Opened, Rejection, Socket, TraceAction,
    TraceEvent, Wire, segments_per_send,
};
use crate::paxos::{Envelope, Input, Message, NodeId, Outgoing, Replica, Role, Time};

/// How many bytes a delay may hold back. Past that it loses messages, as a real link would.
const MAX_DELAYED_BYTES: usize = 32 << 20;

/// A message that has arrived, and the size of its datagram.
struct Arrival(Envelope, Message, usize);

pub struct Transport {
    name: String,
    /// By role, and none once the node has stopped.
    sockets: Vec<Socket>,
    /// Where the first of them is bound.
    local: SocketAddr,
    offload: bool,
    /// The name that they follow, if any.
    pub own_name: Option<OwnName>,
    inbox: Option<Inbox>,
    pub wire: Wire,
    pub addresses: AddressBook,
    pub faults: Faults,
    /// By when they are due, and then by order of arrival.
    delayed: BTreeMap<(Time, u64), Arrival>,
    delayed_ever: u64,
    delayed_bytes: usize,
    run: Vec<u8>,
    /// The one newer version that is warned of, since anybody can claim any number of them.
    newer_version: Option<u8>,
    pub stats: Stats,
    tracers: Tracers,
    /// Names the commands in a trace.
    describe: Describe,
    pub warnings: Warnings,
}

impl Transport {
    pub fn new(
        name: &str,
        sockets: [UdpSocket; 3],
        offload: bool,
        registry: &Registry,
        wire: Wire,
        faults: Faults,
    ) -> io::Result<Transport> {
        let (local, sockets) = register(sockets, offload, registry)?;
        // Reserved ports outlive their node, and what reached them meanwhile is stale.
        let mut inbox = Inbox::new();
        for socket in &sockets {
            (0..4096).take_while(|_| socket.receive(&mut inbox)).for_each(drop);
        }
        Ok(Transport {
            name: name.to_owned(),
            sockets,
            local,
            offload,
            own_name: None,
            inbox: Some(inbox),
            wire,
            addresses: AddressBook::new(local.ip()),
            faults,
            delayed: BTreeMap::new(),
            delayed_ever: 0,
            delayed_bytes: 0,
            run: Vec::new(),
            newer_version: None,
            stats: Stats::default(),
            tracers: Tracers::default(),
            describe: |_| None,
            warnings: Warnings::new(name),
        })
    }

    /// Frees the ports and ends the traces.
    pub fn close(&mut self) {
        self.sockets.clear();
        self.own_name = None;
        self.inbox = None;
        self.delayed.clear();
        self.tracers = Tracers::default();
        self.warnings.close();
    }

    pub fn socket_buffer_bytes(&self) -> usize {
        self.sockets.iter().filter_map(|socket| socket.buffer_bytes().ok()).min().unwrap_or(0)
    }

    /// Follows the DNS names of the peers, and this node's own.
    pub fn refresh_addresses(&mut self, now: Time, registry: &Registry) {
        self.addresses.refresh(now);
        let Some(name) = &mut self.own_name else { return };
        let Some(bound) = name.poll(now, self.local, || self.addresses.is_a_peer_silent(now))
        else {
            return;
        };
        match bound.and_then(|sockets| Ok(register(sockets, self.offload, registry)?)) {
            Ok(moved) => {
                (self.local, self.sockets) = moved;
                self.addresses.move_to(self.local.ip());
                let text = format!("this node's address has changed to {}", self.local.ip());
                self.warnings.log(now, &text);
            }
            Err(error) => {
                self.warnings.raise(now, &format!("cannot follow this node's name: {error}"));
            }
        }
    }

    pub fn trace_messages(&mut self, describe: Describe) -> Receiver<TraceEvent> {
        self.describe = describe;
        if self.sockets.is_empty() { mpsc::channel().1 } else { self.tracers.add() }
    }

    pub fn listen_to_warnings(&mut self) -> Receiver<String> {
        let receiver = self.warnings.listen();
        if self.sockets.is_empty() {
            self.warnings.close();
        }
        receiver
    }

    /// Feeds the replica one batch from one socket, and tells whether more may be waiting there.
    pub fn receive(&mut self, now: Time, role: Role, replica: &mut Replica) -> bool {
        let Some(mut inbox) = self.inbox.take() else { return false };
        let more = self.sockets[role as usize].receive(&mut inbox);
        inbox.for_each(|datagram| self.open(now, role, datagram, replica));
        self.inbox = Some(inbox);
        self.send_handshakes(now);
        more
    }

    /// Feeds the replica the delayed messages that are due, and tells when the next one is.
    pub fn release(&mut self, now: Time, replica: &mut Replica) -> Option<Time> {
        while let Some(first) = self.delayed.first_entry() {
            if first.key().0 > now {
                return Some(first.key().0);
            }
            let arrival = first.remove();
            self.delayed_bytes -= arrival.2;
            self.deliver(now, arrival, replica);
        }
        None
    }

    /// Sends everything, with as few system calls as equal sizes allow.
    pub fn send(&mut self, now: Time, sends: &[Outgoing], replica: &Replica) {
        let same_path = |a: &Outgoing, b: &Outgoing| {
            a.to == b.to && a.message.kind_index() == b.message.kind_index()
        };
        for mut rest in sends.chunk_by(same_path) {
            while !rest.is_empty() {
                let (count, segment_bytes) = self.next_run(rest);
                self.send_run(now, replica, &rest[..count], segment_bytes);
                rest = &rest[count..];
            }
        }
        self.send_handshakes(now);
    }

    /// How many of `sends` can leave in one call, and the size to pad all but the last to.
    /// A datagram is never padded by more than a quarter.
    fn next_run(&self, sends: &[Outgoing]) -> (usize, usize) {
        if sends.len() == 1 || !self.sockets[sends[0].message.source() as usize].sends_runs() {
            return (1, 0);
        }
        let (mut count, mut smallest, mut largest) = (0, usize::MAX, 0);
        for bytes in sends.iter().map(|send| self.wire.size(&send.message)) {
            let segment_bytes = largest.max(bytes);
            if smallest < segment_bytes - segment_bytes / 5
                || count >= segments_per_send(segment_bytes)
            {
                break;
            }
            (count, smallest, largest) = (count + 1, smallest.min(bytes), segment_bytes);
        }
        (count, largest)
    }

    fn send_run(&mut self, now: Time, replica: &Replica, run: &[Outgoing], padded_bytes: usize) {
        let Outgoing { to, message: first, .. } = &run[0];
        let envelope = replica.envelope(*to);
        let Some(address) = self.addresses.address(*to, first.destination()) else {
            return self.stats.unsent += run.len() as u64;
        };
        self.run.clear();
        for (place, send) in run.iter().enumerate() {
            let min_bytes = if place + 1 < run.len() { padded_bytes } else { 0 };
            self.wire.encode(envelope, &send.message, min_bytes, &mut self.run);
        }
        let segment_bytes = if run.len() > 1 { padded_bytes } else { self.run.len() };
        for send in run {
            let action = if send.retry { TraceAction::Retried } else { TraceAction::Sent };
            self.trace(action, *to, &send.message, replica);
        }
        match self.sockets[first.source() as usize].send(address, &self.run, segment_bytes) {
            Ok(()) => {
                for (send, datagram) in run.iter().zip(self.run.chunks(segment_bytes)) {
                    self.stats.sent.count(first.kind_index(), datagram.len());
                    if send.retry {
                        self.stats.retried.count(first.kind_index(), datagram.len());
                    }
                }
            }
            Err(error) => {
                self.stats.unsent += run.len() as u64;
                if error.kind() != io::ErrorKind::WouldBlock {
                    let peer = self.peer_name(*to);
                    let mut text = format!("cannot send to {peer}: {error}");
                    if self.local.ip().is_loopback() && !address.ip().is_loopback() {
                        text += "; this node listens on loopback, so set `bind` and restart it";
                    }
                    self.warnings.raise(now, &text);
                }
            }
        }
    }

    fn send_handshakes(&mut self, now: Time) {
        while let Some(handshake) = self.wire.poll_handshake() {
            let (socket, bytes) =
                (&mut self.sockets[Role::Learner as usize], handshake.datagram.len());
            let address = match handshake.at {
                None => self.addresses.address(handshake.to, Role::Learner),
                Some(claimed) => match self.addresses.second_address(now, claimed) {
                    None => continue,
                    second => second,
                },
            };
            match address {
                Some(address) if socket.send(address, &handshake.datagram, bytes).is_ok() => {
                    self.stats.sent.count(HANDSHAKE, bytes);
                }
                _ => self.stats.unsent += 1,
            }
        }
    }

    fn open(&mut self, now: Time, role: Role, datagram: &mut [u8], replica: &mut Replica) {
        match self.wire.decode(now, datagram) {
            Ok(Opened::Message(envelope, message)) if message.destination() == role => {
                self.judge(now, Arrival(envelope, message, datagram.len()), replica);
            }
            Ok(Opened::Message(..)) => self.reject(now, Rejection::Misdirected),
            Ok(Opened::Greeting) => self.stats.received.count(HANDSHAKE, datagram.len()),
            Ok(Opened::Unproven(envelope, sender)) => {
                // A namesake in another cluster with the same key never gets to see the challenge.
                let own = replica.envelope(envelope.from).cluster;
                if own.zip(envelope.cluster).is_some_and(|(own, theirs)| own != theirs) {
                    self.reject(now, Rejection::Misdirected);
                } else {
                    self.stats.unproven += 1;
                }
                sender.into_iter().for_each(|sender| self.addresses.introduce(sender));
            }
            Err(rejection) => self.reject(now, rejection),
        }
    }

    fn reject(&mut self, now: Time, mut rejection: Rejection) {
        if let Rejection::Version(version) = &mut rejection {
            *version = *self.newer_version.get_or_insert(*version);
        }
        *match rejection {
            Rejection::Malformed | Rejection::Version(_) => &mut self.stats.malformed,
            Rejection::Sealed | Rejection::Unsealed | Rejection::Unauthentic => {
                &mut self.stats.unauthentic
            }
            Rejection::Misdirected => &mut self.stats.foreign,
            // Networks do duplicate datagrams, so this is nothing to warn of.
            Rejection::Replayed => return self.stats.replayed += 1,
        } += 1;
        self.warnings.raise(now, &format!("refused a datagram: {rejection}"));
    }

    fn judge(&mut self, now: Time, arrival: Arrival, replica: &mut Replica) {
        let Arrival(envelope, message, bytes) = &arrival;
        match self.faults.judge(now, envelope.from, message, *bytes) {
            Fate::Deliver => self.deliver(now, arrival, replica),
            Fate::Delay(delay) if self.delayed_bytes < MAX_DELAYED_BYTES => {
                self.delayed_ever += 1;
                self.delayed_bytes += bytes;
                // The poller rounds a timeout up to a millisecond, and this centres its error.
                let due = now.saturating_add(delay.saturating_sub(Duration::from_micros(500)));
                self.delayed.insert((due, self.delayed_ever), arrival);
            }
            Fate::Delay(_) | Fate::Drop => {
                self.stats.dropped.count(message.kind_index(), *bytes);
                self.trace(TraceAction::Dropped, envelope.from, message, replica);
            }
        }
    }

    fn deliver(&mut self, now: Time, arrival: Arrival, replica: &mut Replica) {
        let Arrival(envelope, message, bytes) = arrival;
        self.stats.received.count(message.kind_index(), bytes);
        self.trace(TraceAction::Received, envelope.from, &message, replica);
        if let Message::Heartbeat(heartbeat) = &message
            && heartbeat.timing.listens
        {
            self.addresses.confirm(now, envelope.from);
        }
        replica.step(now, Input::Message(envelope, message));
    }

    fn trace(&mut self, action: TraceAction, peer: NodeId, message: &Message, replica: &Replica) {
        if self.tracers.want(message) {
            let peer = self.peer_name(peer);
            let (from, to) = match action {
                TraceAction::Sent | TraceAction::Retried => (&self.name, &peer),
                TraceAction::Received | TraceAction::Dropped => (&peer, &self.name),
            };
            let legend =
                Legend { name_of: &|member| replica.name_of(member), describe: self.describe };
            let text = legend.message(message);
            self.tracers.publish(&TraceEvent::new(action, from, to, message, text));
        }
    }

    fn peer_name(&self, peer: NodeId) -> String {
        self.addresses.name(peer).map_or_else(|| peer.to_string(), str::to_owned)
    }
}

/// Registers each socket under the index of its role, and tells where the first is bound.
fn register(
    sockets: [UdpSocket; 3],
    offload: bool,
    registry: &Registry,
) -> io::Result<(SocketAddr, Vec<Socket>)> {
    let local = sockets[0].local_addr()?;
    let sockets = sockets.into_iter().enumerate();
    let sockets = sockets.map(|(role, socket)| Socket::new(socket, offload, registry, Token(role)));
    Ok((local, sockets.collect::<io::Result<_>>()?))
}
