//! The simulator's event loop, which gives the driver an imaginary timer, workers and sockets.
//!
//! Every output of a replica passes the checks on its way.

use std::mem;
use std::time::Duration;
use std::vec::Drain;

use super::check::{Checked, Violation, require};
use super::coverage::Path;
use super::network::{Class, Datagram};
use super::random::RngExt;
use super::subject::{Plain, Subject};
use super::workers::{Job, Worker};
use super::world::{SimEvent, Topic, World, blame};
use super::{HOSTS, TWIN, twins};
use crate::driver::{self, ArchiveWork, Driver, Environment};
use crate::machine;
use crate::net::{Legend, Opened, Rejection, TraceAction, TraceEvent};
use crate::paxos::{
    DATAGRAM_BYTES, Event, Input, Message, Outgoing, Role, Slot, Stamp, Task, Time, Transfer, Write,
};

/// How many datagrams the sockets of a paused process hold.
const PAUSED_BUFFER: usize = 64;

/// A replica that asks for this many turns in a row, with no wait and no input, would burn a core.
const SPIN_LIMIT: u32 = 1000;

/// One host's surroundings, for the length of one turn.
struct Turn<'a, M: Plain> {
    world: &'a mut World<M>,
    host: usize,
    /// The turn had no input.
    is_idle: bool,
    /// The process died while it was sending.
    crashed: bool,
}

impl<M: Plain> Environment for Turn<'_, M> {
    type Error = Violation;

    fn driver(&mut self) -> &mut Driver {
        &mut self.world.running(self.host).driver
    }

    fn wall_clock(&mut self) -> Stamp {
        self.world.read_wall_clock(self.host)
    }

    fn set_timer(&mut self, due: Time) -> Checked {
        let (now, due) = (self.world.now, self.world.hosts[self.host].clock.when(due));
        let process = self.world.running(self.host);
        process.spins = if self.is_idle && due <= now { process.spins + 1 } else { 0 };
        require!(process.spins < SPIN_LIMIT, "no busy loop", "it keeps asking for a turn at once");
        self.world.wake(self.host, due.max(now + Duration::from_micros(1)));
        self.world.check_learned(self.host)
    }

    fn notify(&mut self, _: Time, event: Event) -> Checked {
        self.world.notify(self.host, event)
    }

    fn dispatch(
        &mut self,
        write: Option<Write>,
        tasks: Drain<Task>,
        transfers: Drain<Transfer>,
    ) -> Checked {
        let Turn { ref mut world, host, .. } = *self;
        if let Some(write) = write {
            let member = world.running(host).member;
            if host != TWIN {
                world.agreement.writing(member, &write.records)?;
            }
            world.assign(host, Worker::Journal, Job::Write(write))?;
        }
        for task in tasks {
            world.assign(host, Worker::Applier, Job::Task(Box::new(task)))?;
        }
        for transfer in transfers {
            world.assign(host, Worker::Archive, Job::Archive(ArchiveWork::Transfer(transfer)))?;
        }
        Ok(())
    }

    fn send(&mut self, now: Time, sends: &[Outgoing]) -> Checked {
        let untold = self.world.running(self.host).untold.as_mut();
        if let Some(untold) = untold.filter(|_| !sends.is_empty()) {
            untold.asking_since.get_or_insert(now);
        }
        let fatal = self.world.running(self.host).crash_on_send;
        let is_fatal =
            |send: &Outgoing| fatal.is_some_and(|on| on.overlaps(Class::of(&send.message)));
        self.crashed = sends.iter().any(is_fatal);
        for send in sends {
            if !self.crashed || self.world.random.bool() {
                self.world.send(self.host, send)?;
            }
        }
        Ok(())
    }
}

impl<M: Plain> World<M> {
    pub fn run_until(&mut self, end: Time) -> Checked {
        while let Some((host, event)) = self.next_event(end)? {
            let happened = match event {
                SimEvent::Arrival(datagram) => {
                    self.arrive(datagram);
                    Ok(())
                }
                SimEvent::Turn => self.turn(host),
                SimEvent::Done(boot, worker) => self.finish_job(host, boot, worker),
            };
            happened.map_err(|violation| blame(host, violation))?;
        }
        Ok(())
    }

    /// Gives the host a turn at `at` or a little later, unless it has one sooner.
    pub fn wake(&mut self, host: usize, at: Time) {
        let at = at + self.random.up_to(self.plan.lateness);
        if let Some(process) = self.process(host).filter(|process| at < process.next_turn) {
            process.next_turn = at;
            self.schedule(at, host, SimEvent::Turn);
        }
    }

    fn arrive(&mut self, datagram: Datagram) {
        let host = datagram.to;
        let is_paused = self.now < self.hosts[host].paused_until;
        let Some(process) = self.process(host) else { return };
        if is_paused && process.received.len() >= PAUSED_BUFFER {
            return self.coverage.hit(Path::Overrun);
        }
        process.received.push(datagram);
        self.wake(host, self.now);
    }

    fn turn(&mut self, host: usize) -> Checked {
        let (now, clock, paused_until) =
            (self.now, self.hosts[host].clock, self.hosts[host].paused_until);
        let Some(process) = self.process(host).filter(|process| process.next_turn == now) else {
            return Ok(());
        };
        process.next_turn = Time::MAX;
        if now < paused_until {
            self.wake(host, paused_until);
            return Ok(());
        }
        let reading = clock.read(now);
        let is_idle = process.inputs.is_empty() && process.received.is_empty();
        process.inputs.drain(..).for_each(|input| process.driver.replica.step(reading, input));
        for datagram in mem::take(&mut process.received) {
            self.receive(host, datagram, reading);
        }
        if self.reset_if_unnoticeable(host, reading)? {
            return Ok(());
        }
        let mut turn = Turn { world: self, host, is_idle, crashed: false };
        driver::turn(&mut turn, reading)?;
        if turn.crashed {
            self.coverage.hit(Path::CrashInSend);
            self.crash(host, self.hosts[host].crash_cuts_power);
            return Ok(());
        }
        self.follow_halt(host)
    }

    fn receive(&mut self, host: usize, mut datagram: Datagram, reading: Time) {
        let engine = self.hosts[host].version.engine;
        let process = self.hosts[host].process.as_mut().expect("the host is running");
        match process.wire.decode(reading, &mut datagram.bytes) {
            // An older program refuses what it cannot read.
            Ok(Opened::Message(envelope, _)) if u32::from(envelope.engine) > engine => {}
            Ok(Opened::Message(envelope, message)) => {
                if let Message::Heartbeat(said) = &message {
                    self.note_witness(datagram.from, host, said);
                }
                self.trace_message(TraceAction::Received, datagram.from, host, &message);
                self.running(host).driver.replica.step(reading, Input::Message(envelope, message));
            }
            Ok(Opened::Greeting) => self.coverage.hit(Path::Handshake),
            Err(Rejection::Replayed) => self.coverage.hit(Path::Replay),
            Ok(Opened::Unproven(..)) | Err(_) => {}
        }
        self.send_handshakes(host);
    }

    fn send_handshakes(&mut self, host: usize) {
        while let Some(handshake) = self.running(host).wire.poll_handshake() {
            let in_use = self.route(host, handshake.to).or(self.host_of(handshake.to));
            let second = |claimed| self.machine_at(claimed).filter(|&to| Some(to) != in_use);
            if let Some(to) = handshake.at.as_ref().map_or(in_use, second) {
                let datagram = Datagram { from: host, to, bytes: handshake.datagram };
                self.transmit(datagram, Class::role(Role::Learner));
            }
        }
    }

    /// Checks the values that the replica has learned, whether or not it will ever pass them on.
    fn check_learned(&mut self, host: usize) -> Checked {
        let process = self.hosts[host].process.as_mut().expect("the host is running");
        while let Some(value) = process.driver.replica.chosen_value(process.learned) {
            self.agreement.learned(process.learned, value)?;
            process.learned += 1;
        }
        Ok(())
    }

    /// Notes that the machine holds the slots below `end`, whose values may be gone.
    pub fn skip_learned(&mut self, host: usize, end: Slot) {
        let process = self.running(host);
        process.learned = end.max(process.learned);
    }

    fn send(&mut self, from: usize, Outgoing { to, message, retry }: &Outgoing) -> Checked {
        if from == TWIN && self.is_twin_unchecked() {
            return Ok(());
        }
        let process = self.running(from);
        let member = process.member;
        let mut bytes = Vec::with_capacity(256);
        process.wire.encode(process.driver.replica.envelope(*to), message, 0, &mut bytes);
        require!(bytes.len() <= DATAGRAM_BYTES, "datagram size", "{message} takes {}", bytes.len());
        self.sent[message.kind_index()] += 1;
        self.coverage.add(Path::Retry, (*retry).into());
        if let Some(to) = self.route(from, *to) {
            let action = if *retry { TraceAction::Retried } else { TraceAction::Sent };
            self.trace_message(action, from, to, message);
            let datagram = Datagram { from, to, bytes };
            if let Some(diverted) = &mut self.diverted {
                diverted.push((datagram, message.clone(), *retry));
                return self.agreement.sent(member, message);
            }
            if let Some(old) = self.network.echo(&datagram, message) {
                self.coverage.hit(Path::Echoed);
                self.schedule(self.now + self.plan.link.latency, from, SimEvent::Arrival(old));
            }
            if !self.transmit(datagram, Class::of(message)) {
                self.trace_message(TraceAction::Dropped, from, to, message);
            }
        }
        self.send_handshakes(from);
        if from == TWIN {
            twins::check_silent(message)
        } else {
            self.agreement.sent(member, message)
        }
    }

    fn trace_message(&mut self, action: TraceAction, from: usize, to: usize, message: &Message) {
        if self.trace.is_some() && !matches!(message, Message::Heartbeat(_)) {
            let topic =
                if action == TraceAction::Received { Topic::Detail } else { Topic::Message };
            let host_of = |member| self.hosts.iter().find(|host| host.member == Some(member));
            let name_of = &|member| host_of(member).map(|host| host.name.to_owned());
            let legend = Legend { name_of, describe: machine::describe::<Subject<M>> };
            let text =
                if self.traces_names { legend.message(message) } else { message.to_string() };
            self.note(topic, TraceEvent::new(action, HOSTS[from], HOSTS[to], message, text));
        }
    }

    fn notify(&mut self, host: usize, event: Event) -> Checked {
        let applied = self.hosts[host].applied().unwrap_or_default();
        let process = self.hosts[host].process.as_mut().expect("the host is running");
        match event {
            Event::Readable(number) => {
                let reads = self.history.readable(&mut process.session, number, applied)?;
                self.coverage.add(Path::Read, reads);
                for _ in 0..reads {
                    self.report(host, format_args!("reads the state at index {applied}"));
                }
            }
            Event::Queued(number) => {
                self.history.stored(process.member, &mut process.session, number);
                self.coverage.hit(Path::Queued);
                self.report(host, "has queued its commands on disk");
            }
            Event::Ruled(ruling) => self.note_ruling(host, ruling),
            Event::Leading => self.note(Topic::Detail, format_args!("{} leads", HOSTS[host])),
            Event::Addresses(members) => {
                let machines = members.iter().filter_map(|address| self.machine_at(address));
                self.running(host).addresses = machines.collect();
            }
            Event::Warning(text) => {
                self.report(host, format_args!("warns: {text}"));
                self.check_warning(&text)?;
            }
            Event::Removed | Event::Failed(_) => {}
        }
        Ok(())
    }
}
