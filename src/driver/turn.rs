//! One turn of the event loop, and the halt that ends the turns.

use std::mem;
use std::vec::Drain;

use super::halt::{Halt, Stop};
use crate::paxos::{Event, Outgoing, Output, Replica, Ruling, Stamp, Task, Time, Transfer, Write};
use crate::storage::{Dir, amnesia};

/// The timer, the workers, the sockets and the callers of one replica.
pub trait Environment {
    /// What ends a turn early. Only the simulator has such a thing: a check that fails.
    type Error;

    fn driver(&mut self) -> &mut Driver;

    /// What the wall clock shows. It may jump either way.
    fn wall_clock(&mut self) -> Stamp;

    /// Arranges for another turn at `due` or sooner.
    fn set_timer(&mut self, due: Time) -> Result<(), Self::Error>;

    /// Tells whoever waits for `event`. If it calls for a halt, the driver has seen to that.
    fn notify(&mut self, now: Time, event: Event) -> Result<(), Self::Error>;

    /// Queues work for the journal, the applier and the archive, and waits for none of it.
    fn dispatch(
        &mut self,
        write: Option<Write>,
        tasks: Drain<Task>,
        transfers: Drain<Transfer>,
    ) -> Result<(), Self::Error>;

    fn send(&mut self, now: Time, sends: &[Outgoing]) -> Result<(), Self::Error>;
}

/// Polls a replica that has not halted, and carries out all that it asks for.
pub fn turn<E: Environment>(environment: &mut E, now: Time) -> Result<(), E::Error> {
    let wall_clock = environment.wall_clock();
    let driver = environment.driver();
    driver.replica.set_wall_clock(wall_clock);
    let due = driver.replica.poll(now);
    if let Some(reason) = driver.replica.amnesia() {
        driver.halt(Halt::Amnesia(reason.into()));
        return Ok(());
    }
    let mut output = mem::take(driver.replica.output());
    driver.note_halts(&output.events);
    let is_running = driver.halt.is_none();

    let Output { sends, write, tasks, transfers, events } = &mut output;
    environment.set_timer(due)?;
    events.drain(..).try_for_each(|event| environment.notify(now, event))?;
    if is_running {
        environment.dispatch(write.take(), tasks.drain(..), transfers.drain(..))?;
    }
    // A node that is leaving may have last words.
    environment.send(now, sends)?;
    sends.clear();

    let driver = environment.driver();
    // The buffers go back, so that a turn allocates nothing.
    *driver.replica.output() = output;
    if driver.replica.is_closed() {
        driver.halt(Halt::Stop(Stop::Shutdown));
    }
    Ok(())
}

/// A replica, and whether it still runs.
pub struct Driver {
    pub replica: Replica,
    halt: Option<Halt>,
    /// The data directory, which stays locked until the node has ended.
    dir: Option<Dir>,
}

impl Driver {
    pub fn new(replica: Replica, dir: Dir) -> Driver {
        Driver { replica, halt: None, dir: Some(dir) }
    }

    pub fn halted(&self) -> Option<&Halt> {
        self.halt.as_ref()
    }

    /// Stops driving the replica, and returns the reason that now stands. That is the first one,
    /// except that a stop overrides a fresh start.
    ///
    /// Amnesia is on disk when this returns. The workers may take any time to end, and the node
    /// may be killed before they have.
    pub fn halt(&mut self, mut halt: Halt) -> &Halt {
        let was_noted = self.halt.take_if(|earlier| matches!(earlier, Halt::Amnesia(_))).is_some();
        if let Halt::Amnesia(reason) = &halt
            && !was_noted
            && let Some(dir) = &self.dir
            && let Err(error) = amnesia::note(dir, self.replica.member(), reason)
        {
            halt = Halt::Stop(Stop::Storage(format!(
                "{reason}, and it cannot record that ({error}); reset it before it starts again"
            )));
        }
        self.halt.get_or_insert(halt)
    }

    /// Records why the node has ended, in place of any earlier reason, and lets its directory go.
    pub fn end(&mut self, stop: Stop) {
        (self.halt, self.dir) = (Some(Halt::Stop(stop)), None);
    }

    /// Carries on with a blank replica, unless the node was stopped meanwhile. Returns the old one.
    pub fn restart(&mut self, replica: Replica) -> Replica {
        self.halt.take_if(|halt| matches!(halt, Halt::Amnesia(_)));
        mem::replace(&mut self.replica, replica)
    }

    fn note_halts(&mut self, events: &[Event]) {
        for event in events {
            match event {
                Event::Ruled(Ruling::Reset) => self.halt(Halt::Reset { force: false }),
                Event::Removed => self.halt(Halt::Stop(Stop::Removed)),
                Event::Failed(reason) => self.halt(Halt::Stop(Stop::Storage(reason.clone()))),
                _ => continue,
            };
        }
    }
}
