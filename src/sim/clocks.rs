//! Wall clocks that are skewed and that jump, and the checks on the agreed time and on timers.

use std::time::Duration;

use super::check::{Checked, require};
use super::coverage::Path;
use super::random::RngExt;
use super::subject::Plain;
use super::watchdog::PATIENCE;
use super::world::World;
use crate::paxos::{MemberId, Stamp};

/// What a right clock shows when a run begins: a day in January 2027.
const START: Stamp = Stamp(1_800_000_000_000);

const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

/// How long an idle cluster is given to finish what it had begun, and is then listened to.
const QUIET: Duration = Duration::from_secs(1);

/// A machine may have timers without end, so only this many are waited for.
const TIMERS_AWAITED: usize = 3;

impl<M: Plain> World<M> {
    /// What the host's wall clock shows.
    pub fn wall_clock(&self, host: usize) -> Stamp {
        Stamp((START + self.now).0.saturating_add_signed(self.hosts[host].clock_error_millis))
    }

    /// Reads the wall clock for the host's node, and notes how far ahead its member has ever been.
    pub fn read_wall_clock(&mut self, host: usize) -> Stamp {
        if let Ok(lead @ 1..) = u64::try_from(self.hosts[host].clock_error_millis) {
            let member = self.running(host).member;
            let furthest = self.clock_leads.entry(member).or_default();
            *furthest = Duration::from_millis(lead).max(*furthest);
        }
        self.wall_clock(host)
    }

    /// Sets every wall clock wrong by up to two seconds.
    pub fn skew_clocks(&mut self) {
        self.coverage.hit(Path::Skew);
        for host in &mut self.hosts {
            host.clock_error_millis = self.random.i64(-2000..=2000);
        }
    }

    /// Has the host's wall clock jump either way, or puts it right.
    pub fn jump_clock(&mut self, host: usize) {
        let most = self.random.pick(&[Duration::ZERO, Duration::from_secs(5), YEAR, YEAR]);
        let millis = self.random.scaled(most).as_millis() as i64;
        let sign = self.random.pick(&[-1, 1, 1]);
        self.set_clock(host, sign * millis);
    }

    pub fn set_clock(&mut self, host: usize, error_millis: i64) {
        self.coverage.hit(Path::ClockJump);
        self.hosts[host].clock_error_millis = error_millis;
        self.report(host, format_args!("has its wall clock off by {error_millis} ms"));
    }

    /// Checks that the agreed time is one that the clocks of some majority have reached.
    pub fn check_time(&self) -> Checked {
        // A node reckons its peers' clocks on with its own, which may run at twice the speed.
        let right = START + self.now * 2 + Duration::from_secs(1);
        let lead = self.agreement.time().since(right);
        let has_led =
            |member: MemberId| self.clock_leads.get(&member).is_some_and(|it| *it >= lead);
        require!(
            lead.is_zero() || self.agreement.configurations().iter().any(|it| it.majority(has_led)),
            "time is a majority's",
            "the agreed time is {lead:?} ahead, and no majority of the clocks ever was"
        );
        Ok(())
    }

    /// Checks a healed cluster that nobody writes to: its timers fire, and then it falls silent.
    pub fn check_idle(&mut self) -> Checked {
        for _ in 0..TIMERS_AWAITED {
            let (index, timer) = self.furthest_timer();
            let Some(timer) = timer else { return self.check_silence() };
            // The clocks may be a year behind the agreed time, and the timer a year after it.
            let due = timer.max(self.agreement.time());
            let error_millis = due.0.min(1 << 62) as i64 - (START + self.now).0 as i64;
            self.hosts.iter_mut().for_each(|host| host.clock_error_millis = error_millis);
            // A restart of every node leaves no leader, and no timer but those in checkpoints and logs.
            if self.random.bool() {
                for host in self.seated().iter() {
                    self.crash(host, false);
                    self.start(host)?;
                }
            }
            let deadline = self.now + PATIENCE;
            while self.furthest_timer().0 <= index && timer.0 < 1 << 62 {
                require!(self.now < deadline, "timers fire", "one has been due for {PATIENCE:?}");
                self.run_until(self.now + Duration::from_millis(40))?;
            }
        }
        Ok(())
    }

    /// The index of the machine that has applied the most, and its next timer.
    fn furthest_timer(&self) -> (u64, Option<Stamp>) {
        let timers = self.seated().iter().filter_map(|host| {
            self.hosts[host].loader.reader().read(|subject, index| {
                (index, subject.machine().next_timer().map(|(time, _)| Stamp::due_at(time)))
            })
        });
        timers.max().unwrap_or_default()
    }

    fn check_silence(&mut self) -> Checked {
        self.run_until(self.now + QUIET)?;
        let (ticks, commands) = (self.agreement.ticks(), self.history.end());
        self.run_until(self.now + QUIET)?;
        self.coverage.hit(Path::Silence);
        require!(
            self.agreement.ticks() == ticks || self.history.end() > commands,
            "an idle cluster is silent",
            "it has no timer, and went on choosing ticks"
        );
        Ok(())
    }
}
