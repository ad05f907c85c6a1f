//! What callers can ask of a node, and a random workload of such calls.

use std::time::Duration;

use super::check::{Call, Checked, require};
use super::coverage::Path;
use super::host::Host;
use super::network::Hosts;
use super::random::RngExt;
use super::subject::{Numbered, Plain};
use super::world::{Topic, World, blame};
use crate::machine::Encoding;
use crate::paxos::{KeyHash, Refusal, Stamp, Time};

/// The serial number of a command that must be refused for its key.
pub const CLASH: usize = usize::MAX;

/// A command as its caller keeps it, so that it can be sent again.
#[derive(Clone)]
pub struct Request {
    pub serial: usize,
    pub key: Option<KeyHash>,
    deadline: Option<Stamp>,
    bytes: Vec<u8>,
}

impl Request {
    pub fn new<C: serde::Serialize>(serial: usize, command: C, padding_bytes: usize) -> Request {
        Request::encoded(Encoding::Compact, None, serial, command, padding_bytes)
    }

    pub fn encoded<C: serde::Serialize>(
        encoding: Encoding,
        deadline: Option<Stamp>,
        serial: usize,
        command: C,
        padding_bytes: usize,
    ) -> Request {
        let (mut bytes, padding) = (Vec::new(), vec![serial as u8; padding_bytes]);
        encoding
            .encode(&Numbered { serial, padding, command, due: deadline }, &mut bytes)
            .expect("a command encodes");
        Request { serial, key: None, deadline, bytes }
    }

    /// Adds an idempotency key, which is that of the command with the serial number `key`.
    pub fn keyed(self, key: usize) -> Request {
        Request { key: Some(KeyHash { key: key as u128, request: self.serial as u64 }), ..self }
    }
}

impl<M: Plain> World<M> {
    /// The hosts that take calls.
    pub fn taking_calls(&self) -> Hosts {
        self.those(|host| {
            host.paused_until <= self.now && host.process.as_ref().is_some_and(|p| !p.closing)
        })
    }

    /// Submits at a running host. Returns whether the node took the command.
    pub fn submit(&mut self, host: usize, request: &Request) -> bool {
        let &Request { serial, key, deadline, ref bytes } = request;
        let keyed_at = key.map(|_| self.hosts[host].applied().unwrap_or_default());
        let process = self.hosts[host].process.as_mut().expect("the host is running");
        if deadline.is_some() && process.driver.replica.version().engine < 2 {
            return self.refused(host, Refusal::Busy);
        }
        match process.driver.replica.submit(bytes, key, deadline) {
            Ok(id) if serial == CLASH => {
                process.session.waiting.push_back(Call { id, serial: None, clashes: true });
            }
            Ok(id) => self.history.taken(
                process.member,
                &mut process.session,
                id,
                (serial, deadline),
                keyed_at,
            ),
            Err(refusal) => return self.refused(host, refusal),
        }
        let name = self.hosts[host].name;
        self.note(Topic::Detail, format_args!("{name} takes #{serial}, {} bytes", bytes.len()));
        self.wake(host, self.now);
        true
    }

    pub fn read(&mut self, host: usize, patience: Duration) {
        let (deadline, floor) = (self.deadline(host, patience), self.history.end());
        let process = self.running(host);
        process.session.reads.push_back((process.driver.replica.read(deadline), floor));
        let name = self.hosts[host].name;
        self.note(Topic::Detail, format_args!("{name} begins a read"));
    }

    pub fn queue(&mut self, host: usize) {
        let process = self.running(host);
        let covered = process.session.unanswered().collect();
        process.session.queueing.push_back((process.driver.replica.queue(), covered));
        self.wake(host, self.now);
    }

    pub fn lead(&mut self, host: usize, patience: Duration) {
        let deadline = self.deadline(host, patience);
        if let Err(error) = self.running(host).driver.replica.lead(deadline) {
            self.refused(host, Refusal::Change(error));
        }
    }

    /// Begins a clean stop.
    pub fn close(&mut self, host: usize) {
        self.running(host).driver.replica.close();
        self.running(host).closing = true;
        self.wake(host, self.now);
    }

    /// Checks that what each running node holds is within its limits.
    pub fn check_bounds(&self) -> Checked {
        self.check_versions()?;
        self.check_time()?;
        let limits = &self.plan.limits;
        // A limit stops a node from taking more in, and what it has taken may still land.
        let window_bytes = (limits.backlog_slots + limits.window) as usize * 2 * limits.value_bytes;
        let check = |host: &Host<M>| {
            let Some(process) = &host.process else { return Ok(()) };
            let status = process.driver.replica.status(host.clock.read(self.now));
            let own = process.session.waiting.iter();
            let own = own.filter(|call| call.id.origin == process.driver.replica.origin()).count();
            require!(own <= limits.queue_commands + 1, "bounded queues", "{own} commands wait");
            let (slots, bytes) = (status.unapplied_slots, status.unsynced_bytes);
            require!(
                slots <= limits.backlog_slots + limits.window || status.chosen <= process.recovered,
                "bounded queues",
                "{slots} slots wait for the state machine"
            );
            require!(
                bytes <= limits.unsynced_bytes + window_bytes + 2 * limits.queue_bytes,
                "bounded queues",
                "{bytes} bytes wait for the disk"
            );
            Ok(())
        };
        (0..)
            .zip(&self.hosts)
            .try_for_each(|(number, host)| check(host).map_err(|v| blame(number, v)))
    }

    /// The host's own reading of the moment `patience` from now. The host is woken too.
    fn deadline(&mut self, host: usize, patience: Duration) -> Time {
        self.wake(host, self.now);
        self.hosts[host].clock.read(self.now) + patience
    }

    pub fn refused(&mut self, host: usize, refusal: Refusal) -> bool {
        match refusal {
            Refusal::Busy => {
                self.coverage.hit(Path::Busy);
                self.report(host, "is busy");
            }
            Refusal::TooLarge => self.report(host, "refuses a command that is too large"),
            Refusal::Change(error) => self.report(host, format_args!("refuses: {error}")),
        }
        false
    }
}

/// Makes a command from a random number.
pub type Generator<C> = std::sync::Arc<dyn Fn(u64) -> C + Send + Sync>;

/// Callers with habits drawn from the seed.
pub struct Workload<C> {
    generator: Generator<C>,
    /// The longest pause between two calls.
    pause: Duration,
    largest_burst: usize,
    /// The chance that a call goes to the same node as the one before.
    loyalty: f64,
    large: f64,
    keyed: f64,
    impatient: f64,
    /// The chance that a command has a deadline.
    hurried: f64,
    reading: f64,
    queueing: f64,
    leading: f64,
    host: usize,
    retriable: Vec<Request>,
    pub next_call: Time,
}

impl<C: serde::Serialize> Workload<C> {
    /// A workload that makes some dozens of calls within `span`.
    pub fn draw(
        generator: Generator<C>,
        span: Duration,
        random: &mut fastrand::Rng,
    ) -> Workload<C> {
        Workload {
            generator,
            pause: span / random.pick(&[4, 10, 10, 25]),
            largest_burst: random.pick(&[1, 1, 4, 12]),
            loyalty: random.pick(&[0.0, 0.5, 0.9]),
            large: random.pick(&[0.0, 0.02, 0.1]),
            keyed: random.pick(&[0.0, 0.2, 0.5]),
            impatient: random.pick(&[0.0, 0.3]),
            hurried: random.pick(&[0.0, 0.0, 0.3]),
            reading: random.pick(&[0.1, 0.3, 0.5]),
            queueing: random.pick(&[0.0, 0.1, 0.4]),
            leading: random.pick(&[0.0, 0.02, 0.5]),
            host: 0,
            retriable: Vec::new(),
            next_call: Time::ZERO,
        }
    }

    pub fn call<M: Plain<Command = C>>(&mut self, world: &mut World<M>) {
        self.next_call = world.now + world.random.scaled(self.pause);
        let open = world.taking_calls();
        if !open.has(self.host) || !world.random.chance(self.loyalty) {
            let Some(host) = open.pick(&mut world.random) else { return };
            self.host = host;
        }
        if world.random.chance(self.reading) {
            let patience = world.random.scaled(Duration::from_secs(8));
            // A stale read is likeliest at the node that trails the most.
            let hindmost = open.iter().min_by_key(|&host| world.hosts[host].applied());
            let host = hindmost.filter(|_| world.random.bool()).unwrap_or(self.host);
            return world.read(host, patience);
        }
        if world.random.chance(self.leading)
            && let Some(rival) = open.pick(&mut world.random)
        {
            world.lead(rival, Duration::from_millis(100));
        }
        if !self.retriable.is_empty() && world.random.chance(self.keyed / 2.0) {
            self.retry(world);
        }
        for _ in 0..=world.random.usize(..self.largest_burst) {
            self.write(world, self.host);
        }
        if world.random.chance(self.queueing) {
            world.queue(self.host);
        }
    }

    /// Queues a command at a node whose removal has just been asked for. Chance alone would seldom
    /// bring the two together.
    pub fn call_on_leaver<M: Plain<Command = C>>(&mut self, world: &mut World<M>) {
        if let Some(host) = world.leaving.take().filter(|&host| world.taking_calls().has(host)) {
            for _ in 0..=world.random.usize(..self.largest_burst) {
                self.write(world, host);
            }
            world.queue(host);
        }
    }

    /// Submits a command with this much padding. Returns whether the node took it.
    pub fn write_bulk<M: Plain<Command = C>>(
        &mut self,
        world: &mut World<M>,
        host: usize,
        bytes: usize,
    ) -> bool {
        let command = (self.generator)(world.random.u64(..));
        let serial = world.history.next_serial();
        world.submit(host, &Request::encoded(world.plan.encoding, None, serial, command, bytes))
    }

    /// Submits a new command. Returns whether the node took it.
    pub fn write<M: Plain<Command = C>>(&mut self, world: &mut World<M>, host: usize) -> bool {
        let value_bytes = world.plan.limits.value_bytes;
        let most = if world.random.chance(self.large) { 6 * value_bytes } else { value_bytes / 3 };
        let (serial, command) =
            (world.history.next_serial(), (self.generator)(world.random.u64(..)));
        let takes_deadline = world.running(host).driver.replica.version().engine >= 2;
        let deadline = (takes_deadline && world.random.chance(self.hurried))
            .then(|| world.wall_clock(host) + world.random.scaled(Duration::from_secs(1)));
        let mut request = Request::encoded(
            world.plan.encoding,
            deadline,
            serial,
            command,
            world.random.usize(..most),
        );
        if world.random.chance(self.keyed) {
            request = request.keyed(serial);
        }
        let taken = world.submit(host, &request);
        if taken && request.key.is_some() {
            // An impatient caller tries another node at once, which is always safe.
            if world.random.chance(self.impatient)
                && can_retry(world)
                && let Some(other) = world.taking_calls().pick(&mut world.random)
            {
                world.submit(other, &request);
            }
            self.retriable.push(request);
        }
        taken
    }

    /// Sends a recent keyed command again, or now and then another one under its key.
    fn retry<M: Plain<Command = C>>(&mut self, world: &mut World<M>) {
        let recent = self.retriable.len().saturating_sub(6)..self.retriable.len();
        let mut request = self.retriable[world.random.usize(recent)].clone();
        if !can_retry(world) || !world.history.remembers(request.serial) {
            return;
        }
        let is_held =
            world.plan.short_memory.is_none() && world.history.index(request.serial).is_some();
        if is_held && world.random.chance(0.2) {
            request = Request::encoded(world.plan.encoding, None, CLASH, (self.generator)(0), 0)
                .keyed(request.serial);
        }
        world.submit(self.host, &request);
    }
}

/// Before engine version 2, a retry is applied again if the table turns over while it waits.
fn can_retry<M: Plain>(world: &World<M>) -> bool {
    world.plan.short_memory.is_none() || world.agreement.version().engine >= 2
}
