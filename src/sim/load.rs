//! Callers that keep a scripted cluster busy while time passes.

use std::time::Duration;

use super::callers::Request;
use super::check::Checked;
use super::subject::Registers;
use super::world::World;

/// How often the callers act.
const TICK: Duration = Duration::from_millis(1);

/// Keeps `in_flight` commands unanswered at one host, and submits `rate` more in each second.
pub struct Load {
    pub host: usize,
    in_flight: usize,
    rate: usize,
    bytes: usize,
    ticks: usize,
}

impl Load {
    pub fn new(host: usize, in_flight: usize, rate: usize, bytes: usize) -> Load {
        Load { host, in_flight, rate, bytes, ticks: 0 }
    }

    fn tick(&mut self, world: &mut World<Registers>) {
        let Some(process) = world.process(self.host) else { return };
        let answered = self.in_flight.saturating_sub(process.session.waiting.len());
        let due = (self.ticks + 1) * self.rate / 1000 - self.ticks * self.rate / 1000;
        self.ticks += 1;
        for _ in 0..answered + due {
            let serial = world.history.next_serial();
            world.submit(self.host, &Request::new(serial, serial, self.bytes));
        }
    }
}

impl World<Registers> {
    /// Lets `span` pass. Under load nothing is traced, since that would take most of the time.
    pub fn run_under(&mut self, loads: &mut [Load], span: Duration) -> Checked {
        let end = self.now + span;
        if loads.is_empty() {
            return self.run_until(end);
        }
        self.trace = None;
        while self.now < end {
            loads.iter_mut().for_each(|load| load.tick(self));
            self.run_until(end.min(self.now + TICK))?;
        }
        self.check_bounds()
    }
}
