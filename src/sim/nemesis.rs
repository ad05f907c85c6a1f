//! The random source of faults. Whatever it breaks here mends in time; `operator` does the rest.

use std::time::Duration;

use fastrand::Rng;

use super::HOSTS;
use super::check::Checked;
use super::coverage::Path;
use super::network::{Class, Cut, Hosts};
use super::operator::Operator;
use super::random::RngExt;
use super::subject::Plain;
use super::world::{Topic, World};
use crate::paxos::{Message, Role, Time};
use crate::storage::simulated::DiskFault;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Partition,
    OneWay,
    Partial,
    Role,
    Kind,
    Mtu,
    Crash,
    Blackout,
    CrashOnSend,
    Disk(DiskFault),
    CleanStop,
    Pause,
    ClockJump,
    StallDisk,
    StallMachine,
    RotSnapshot,
    RotState,
    FailCommand,
    Harm,
    Membership,
    Promotion,
    Blunder,
    Release,
    Carry,
    Twin,
}

const FAULTS: &[Fault] = &[
    Fault::Partition,
    Fault::OneWay,
    Fault::Partial,
    Fault::Role,
    Fault::Kind,
    Fault::Mtu,
    Fault::Crash,
    Fault::Blackout,
    Fault::CrashOnSend,
    Fault::Disk(DiskFault::Crash),
    Fault::Disk(DiskFault::Full),
    Fault::Disk(DiskFault::FailedSync),
    Fault::CleanStop,
    Fault::Pause,
    Fault::ClockJump,
    Fault::StallDisk,
    Fault::StallMachine,
    Fault::RotSnapshot,
    Fault::RotState,
    Fault::FailCommand,
    Fault::Harm,
    Fault::Membership,
    Fault::Promotion,
    Fault::Blunder,
    Fault::Release,
    Fault::Carry,
    Fault::Twin,
];

pub struct Nemesis {
    /// The faults of this run, the favoured ones several times.
    faults: Vec<Fault>,
    /// The longest time between two faults.
    pause: Duration,
    /// The longest that a fault lasts, or a node stays down.
    longest: Duration,
    restarts: [Option<Time>; HOSTS.len()],
    pub operator: Operator,
    pub next_fault: Time,
}

impl Nemesis {
    /// A nemesis that strikes some dozens of times within `span`.
    pub fn draw(span: Duration, random: &mut Rng) -> Nemesis {
        let weighted = |&fault| vec![fault; random.pick(&[0, 0, 0, 1, 1, 4])];
        Nemesis {
            faults: FAULTS.iter().flat_map(weighted).collect(),
            pause: span / random.pick(&[2, 4, 8]),
            longest: span / random.pick(&[1, 2, 8]),
            restarts: Default::default(),
            operator: Operator::default(),
            next_fault: if random.chance(0.2) { Time::ZERO } else { span / 10 },
        }
    }

    /// Starts the nodes that have been down for long enough.
    pub fn revive<M: Plain>(&mut self, world: &mut World<M>) -> Checked {
        self.operator.revert(world);
        for host in self.operator.startable(world).iter() {
            let downtime = || world.now + world.random.scaled(self.longest) / 2;
            if *self.restarts[host].get_or_insert_with(downtime) <= world.now {
                self.restarts[host] = None;
                // A sync that fails during recovery can cost the directory, so none is left armed.
                world.hosts[host].disk.mend();
                if world.random.chance(0.1) {
                    world.hosts[host].disk.arm(DiskFault::Crash, world.random.u32(..12));
                }
                self.operator.start(world, host)?;
            }
        }
        Ok(())
    }

    pub fn inject<M: Plain>(&mut self, world: &mut World<M>) -> Checked {
        self.next_fault = world.now + world.random.scaled(self.pause);
        let running = world.those(|host| host.process.is_some());
        let (Some(host), false) = (running.pick(&mut world.random), self.faults.is_empty()) else {
            return Ok(());
        };
        let until = world.now + world.random.scaled(self.longest);
        let (fault, cuts_power) = (world.random.pick(&self.faults), world.random.chance(0.7));
        world.hosts[host].crash_cuts_power = cuts_power;
        match fault {
            Fault::Partition | Fault::OneWay | Fault::Partial | Fault::Role | Fault::Kind => {
                partition(world, fault, host, until);
            }
            Fault::Mtu => {
                world.network.mtu = world.random.pick(&[250, 500, 1000]);
                partition(world, fault, host, until);
            }
            Fault::Crash => world.crash(host, cuts_power),
            Fault::Blackout => {
                world.coverage.hit(Path::Blackout);
                Hosts::ALL.iter().for_each(|host| world.crash(host, true));
            }
            Fault::CrashOnSend => {
                world.running(host).crash_on_send = Some(any_kind(&mut world.random).1)
            }
            Fault::Disk(fault) => world.hosts[host].disk.arm(fault, world.random.u32(..16)),
            Fault::CleanStop => world.close(host),
            Fault::ClockJump => world.jump_clock(host),
            Fault::Pause => *hold(world, host, Path::Pause, until) = until,
            Fault::StallDisk => *hold(world, host, Path::Stall, until) = until,
            Fault::StallMachine => *hold(world, host, Path::SlowMachine, until) = until,
            Fault::RotSnapshot => {
                running.iter().for_each(|host| world.rot(host, "snapshot.", None))
            }
            Fault::RotState => world.damage_state(host),
            Fault::FailCommand => {
                world.mend_machines();
                let hosts = world.random.pick(&[
                    Hosts::ALL,
                    Hosts::ALL,
                    Hosts::one(host),
                    Hosts::default(),
                ]);
                world.fail_next_command(hosts);
            }
            Fault::Harm => self.operator.harm(world, host)?,
            Fault::Blunder => self.operator.blunder(world),
            Fault::Release => world.change_release(host),
            Fault::Carry => world.carry(host),
            Fault::Twin => world.run_twin(host)?,
            Fault::Promotion => self.operator.change_role(world, host),
            Fault::Membership => self.operator.change_members(world, host),
        }
        Ok(())
    }
}

/// Announces that something of the host's stands still, and returns the place for its end.
fn hold<M: Plain>(world: &mut World<M>, host: usize, path: Path, until: Time) -> &mut Time {
    world.coverage.hit(path);
    world.report(host, format_args!("suffers {path:?} until {until:?}"));
    let host = &mut world.hosts[host];
    match path {
        Path::Pause => &mut host.paused_until,
        Path::Stall => &mut host.disk_stalled_until,
        _ => &mut host.machine_stalled_until,
    }
}

/// A kind of message, mostly one of those that agreement rests on.
fn any_kind(random: &mut Rng) -> (&'static str, Class) {
    let kinds = if random.bool() { 6 } else { Message::KINDS.len() };
    let index = random.usize(..kinds);
    (Message::KINDS[index], Class::kind(index))
}

fn partition<M: Plain>(world: &mut World<M>, fault: Fault, host: usize, until: Time) {
    let (seated, one, random) = (world.seated(), Hosts::one(host), &mut world.random);
    let side = seated.iter().filter(|_| random.chance(0.25)).collect::<Hosts>().with(host);
    let (rest, role) = (Hosts::ALL.without(side), random.pick(&Role::ALL));
    let (kind, class) = any_kind(random);
    let (from, to, class, path) = match fault {
        Fault::OneWay if random.bool() => (side, rest, Class::ALL, Path::OneWayPartition),
        Fault::OneWay => (rest, side, Class::ALL, Path::OneWayPartition),
        Fault::Partial => {
            let other = seated.without(one).pick(random).unwrap_or(host);
            (one, Hosts::one(other), Class::ALL, Path::PartialPartition)
        }
        Fault::Role => (Hosts::ALL, side, Class::role(role), Path::RolePartition),
        Fault::Kind if random.bool() => (Hosts::ALL, rest, class, Path::KindPartition),
        Fault::Kind => (Hosts::ALL, side, class, Path::KindPartition),
        Fault::Mtu => (Hosts::ALL, side, Class::LARGE, Path::TooLarge),
        _ => (side, rest, Class::ALL, Path::FullPartition),
    };
    world.network.cuts.push(Cut { from, to, class, until, path });
    if matches!(fault, Fault::Partition | Fault::Partial) {
        world.network.cuts.push(Cut { from: to, to: from, class, until, path });
    }
    if world.trace.is_some() {
        let what = match fault {
            Fault::Role => role.to_string(),
            Fault::Kind => kind.into(),
            Fault::Mtu => format!("more than {} bytes", world.network.mtu),
            _ => "all".into(),
        };
        let names = |hosts: Hosts| hosts.among(seated).names();
        let (from, to) = (names(from), names(to));
        world.note(
            Topic::News,
            format_args!("{path:?}: {what} from {from} to {to} until {until:?}"),
        );
    }
}
