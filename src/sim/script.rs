//! A simulated cluster that does as it is told, for tests that tell one story.
//!
//! A command is a verb, words, and `key=value` options. Time passes only when asked for.
//! All the checks of a random run stay on.
//!
//! | Command | Does |
//! |---|---|
//! | `start` NODES `hosts=` | starts, with the first so many nodes in the hosts file |
//! | `kill`, `unplug`, `stop` NODES | kills; cuts the power; stops cleanly |
//! | `wipe`, `reset`, `copy`, `roll_back` NODES | harms a directory, or copies it for `roll_back` |
//! | `clone`, `misdirect`, `carry` NODES | copies a directory to the host `twin`; has a hosts file name that copy; kills a node and gives it another address |
//! | `rot` NODES `file= offset=` | flips a bit |
//! | `find_rot`, `poison` NODES, `mend` | has a read find damage; has the machine fail the next command; ends that |
//! | `fail` NODES `with=crash/full/sync after=` | strikes that many disk operations ahead |
//! | `pause`, `stall`, `stall_machine`, `slow`, `jump` NODES `for=` | holds the process, its disk or its state machine; sets the time of a sync; advances the clock |
//! | `set_clock` NODES `ahead=` or `behind=` | sets the wall clock wrong, or with neither right |
//! | `isolate` NODES, `cut from= to= kind=`, `loss` PERCENT, `heal` | breaks and mends the network |
//! | `limit` KBITS `from= to= queue=`, `mtu` BYTES `from= to=` | puts one narrow link, with a queue of so many bytes, under all those paths; has them drop larger datagrams |
//! | `load` NODES `in_flight= rate= bytes=` | keeps so many commands unanswered, or submits so many a second, during every `wait`; with neither, ends that |
//! | `record`, `replay` | delivers every datagram since `record` again, lost ones too |
//! | `submit` NODES `count= bytes= keyed= within= timer=`, `retry` NODES `command=` | writes, with a deadline or so as to set a timer |
//! | `read`, `queue`, `lead` NODES, `add`, `move`, `remove` NODES `at= host=` | the other calls |
//! | `add_observer`, `promote`, `demote` NODES `at=` | the calls for observers |
//! | `ask_reset` NODES | has the nodes call the roll, and resets those that pass |
//! | `install` NODES `version=` | stops the nodes, and gives them version 1.1, 2.1 or 2.2 |
//! | `wait` TIME, `answer` NODES, `settle` NODES | lets time pass; until the nodes, or all, have answered every call; and 20 ms more |
//! | `watch` TIME | lets time pass, and checks the nodes' claims to be writable and their logs' growth |
//! | `unapplied` NODES | shows the queued commands that they list as given up |
//! | `status` | shows each node's view |

use std::collections::BTreeMap;
use std::error::Error;
use std::str::FromStr;
use std::time::Duration;

use fastrand::Rng;

use super::HOSTS;
use super::bottleneck::{Bottleneck, Capacity, Traffic};
use super::callers::Request;
use super::coverage::Path;
use super::host::address;
use super::load::Load;
use super::network::{Class, Cut, Hosts};
use super::plan::Plan;
use super::subject::{self, Registers};
use super::upgrades::RELEASES;
use super::watchdog::{PATIENCE, Watchdog};
use super::world::{SimEvent, Topic, World};
use crate::machine::Encoding;
use crate::machine::Retention;
use crate::paxos::{Change, Founding, Member, Message, Operation, Status, Time, Version};
use crate::storage::simulated::DiskFault;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Long enough for a Commit that had no Accept to ride on.
const AFTERMATH: Duration = Duration::from_millis(20);

/// A cluster under a script. It serves this crate's own tests, and is no part of its stable API.
pub struct Script {
    world: World<Registers>,
    requests: Vec<Request>,
    loads: Vec<Load>,
}

/// What follows a command's verb.
struct Arguments<'a> {
    words: Vec<&'a str>,
    options: BTreeMap<&'a str, &'a str>,
}

impl<'a> Arguments<'a> {
    fn parse(text: &'a str) -> Arguments<'a> {
        let words = text.split_whitespace().filter(|word| !word.contains('=')).collect();
        let options = text.split_whitespace().filter_map(|word| word.split_once('=')).collect();
        Arguments { words, options }
    }

    fn get<T: FromStr>(&self, key: &str, usual: T) -> Result<T> {
        let Some(text) = self.options.get(key) else { return Ok(usual) };
        text.parse().map_err(|_| format!("{key} cannot be {text}").into())
    }

    fn text(&self, key: &str) -> Result<&'a str> {
        Ok(self.options.get(key).ok_or(format!("{key}= is missing"))?)
    }

    fn span(&self, key: &str) -> Result<Option<Duration>> {
        self.options.get(key).map(|text| duration(text)).transpose()
    }

    fn word(&self) -> Result<&'a str> {
        Ok(self.words.first().ok_or("an argument is missing")?)
    }

    fn hosts(&self) -> Result<Hosts> {
        self.words.iter().map(|name| host(name)).collect()
    }

    fn side(&self, key: &str) -> Result<Hosts> {
        self.options.get(key).map_or(Ok(Hosts::ALL), |name| host(name).map(Hosts::one))
    }
}

fn host(name: &str) -> Result<usize> {
    Ok(HOSTS.iter().position(|&host| host == name).ok_or(format!("there is no host {name}"))?)
}

fn duration(text: &str) -> Result<Duration> {
    Ok(match text.split_at(text.find(char::is_alphabetic).unwrap_or(0)) {
        (count, "us") => Duration::from_micros(count.parse()?),
        (count, "ms") => Duration::from_millis(count.parse()?),
        (count, "s") => Duration::from_secs(count.parse()?),
        _ => return Err(format!("{text} is no time").into()),
    })
}

fn release(text: &str) -> Result<Version> {
    let found = RELEASES.into_iter().find(|version| version.to_string() == text);
    Ok(found.ok_or(format!("there is no version {text}"))?)
}

fn kind(name: &str) -> Result<usize> {
    let place = Message::KINDS.iter().position(|&kind| kind == name);
    Ok(place.ok_or(format!("there is no message {name}"))?)
}

impl Script {
    /// Takes the number of nodes and any options, such as `3 policy=bully window=4`. The cluster
    /// is formed and at rest, unless `started=false`.
    ///
    /// # Errors
    ///
    /// If an argument is not understood, or a check fails.
    pub fn new(arguments: &str) -> Result<Script> {
        let arguments = Arguments::parse(arguments);
        let mut plan =
            Plan::calm(arguments.word()?.parse()?, arguments.get("policy", Default::default())?);
        plan.observers = arguments.get("observers", 0)?;
        let limits = &mut plan.limits;
        limits.window = arguments.get("window", limits.window)?;
        limits.first_window = arguments.get("first_window", limits.first_window)?;
        limits.backlog_slots = arguments.get("backlog_slots", limits.backlog_slots)?;
        limits.value_bytes = arguments.get("value_bytes", limits.value_bytes)?;
        limits.retain_bytes = arguments.get("retain_bytes", limits.retain_bytes)?;
        limits.queue_commands = arguments.get("queue_commands", limits.queue_commands)?;
        limits.checkpoint_every = arguments.get("checkpoint_every", limits.checkpoint_every)?;
        limits.checkpoint_bytes = arguments.get("checkpoint_bytes", limits.checkpoint_bytes)?;
        plan.version = arguments.text("version").map_or(Ok(plan.version), release)?;
        plan.founding = match arguments.text("founding").unwrap_or("majority") {
            "all" => Founding::All,
            "majority" => Founding::Majority,
            other => return Err(format!("a cluster cannot be founded by {other}").into()),
        };
        if arguments.text("keys").is_ok() {
            let (keys, retired_keys) =
                (arguments.get("keys", 0)?, arguments.get("retired_keys", 1)?);
            plan.short_memory = Some(Retention { keys, retired_keys, ..Retention::default() });
        }
        plan.sealed = arguments.get("sealed", false)?;
        plan.persistent = arguments.get("persistent", false)?;
        plan.commits = arguments.get("commits", false)?;
        plan.link.latency = arguments.text("latency").map_or(Ok(plan.link.latency), duration)?;

        let recipe = subject::plain(Registers::default);
        let mut world = World::new(plan, &recipe, Rng::with_seed(arguments.get("seed", 1)?));
        if arguments.get("started", true)? {
            (0..world.plan.seats()).try_for_each(|host| world.start(host))?;
            world.run_until(Duration::from_millis(1250) + world.plan.link.latency * 30)?;
        }
        world.trace = Some(Vec::new());
        Ok(Script { world, requests: Vec::new(), loads: Vec::new() })
    }

    /// Runs one command, and returns the messages and the news that came of it.
    ///
    /// # Errors
    ///
    /// If the command is not understood, or a check fails.
    pub fn run(&mut self, command: &str) -> Result<String> {
        let (verb, arguments) = command.trim().split_once(' ').unwrap_or((command.trim(), ""));
        let done = self.perform(verb, &Arguments::parse(arguments));
        let lines = self.world.trace.replace(Vec::new()).into_iter().flatten();
        let lines = lines.filter(|line| line.topic != Topic::Detail);
        let output: String = lines.map(|line| line.text + "\n").collect();
        match done {
            Ok(()) => Ok(output),
            Err(error) => {
                Err(format!("{output}{error}\n{}", self.world.describe().join("\n")).into())
            }
        }
    }

    /// The view of a node, while it runs.
    pub fn status(&self, name: &str) -> Option<Status> {
        let host = &self.world.hosts[host(name).ok()?];
        Some(host.process.as_ref()?.driver.replica.status(host.clock.read(self.world.now)))
    }

    /// How many messages of each kind have been sent since the last call, heartbeats apart.
    pub fn take_sent(&mut self) -> BTreeMap<&'static str, u64> {
        let counts = Message::KINDS.into_iter().zip(std::mem::take(&mut self.world.sent));
        counts.filter(|&(kind, count)| count > 0 && kind != "heartbeat").collect()
    }

    /// What the narrow links have been offered since the last call.
    pub fn take_traffic(&mut self) -> Traffic {
        self.world.network.bottlenecks.iter_mut().map(Bottleneck::take_traffic).sum()
    }

    /// Delivers what `source` has recorded to this cluster's nodes of the same names.
    pub fn overhear(&mut self, source: &mut Script) {
        self.world.recording = source.world.recording.take();
        self.replay();
    }

    fn perform(&mut self, verb: &str, arguments: &Arguments) -> Result {
        let world = &mut self.world;
        let cut = |from, to, class| Cut { from, to, class, until: Time::MAX, path: Path::Lost };
        match verb {
            "wait" => world.run_under(&mut self.loads, duration(arguments.word()?)?)?,
            "watch" => world.watch(duration(arguments.word()?)?)?,
            "answer" => self.await_answers(arguments.hosts()?)?,
            "settle" => {
                self.await_answers(arguments.hosts()?)?;
                self.world
                    .run_until(self.world.now + AFTERMATH + self.world.plan.link.latency * 2)?;
            }
            "status" => {
                let hosts = world.hosts.iter().filter(|host| host.member.is_some());
                let lines: Vec<_> = hosts.map(|host| host.describe(world.now)).collect();
                world.note(Topic::News, lines.join("\n"));
            }
            "isolate" => {
                let (side, rest) = (arguments.hosts()?, Hosts::ALL.without(arguments.hosts()?));
                world
                    .network
                    .cuts
                    .extend([cut(side, rest, Class::ALL), cut(rest, side, Class::ALL)]);
            }
            "cut" => {
                let class = arguments
                    .text("kind")
                    .map_or(Ok(Class::ALL), |name| kind(name).map(Class::kind))?;
                world.network.cuts.push(cut(arguments.side("from")?, arguments.side("to")?, class));
            }
            "loss" => world.network.link.loss = arguments.word()?.parse::<f64>()? / 100.0,
            "limit" => {
                let kilobits = arguments.word()?.parse()?;
                let capacity =
                    Capacity { kilobits, queue_bytes: arguments.text("queue")?.parse()? };
                let (from, to) = (arguments.side("from")?, arguments.side("to")?);
                world.network.bottlenecks.push(Bottleneck::new(from, to, capacity));
            }
            "mtu" => {
                world.network.mtu = arguments.word()?.parse()?;
                let (from, to) = (arguments.side("from")?, arguments.side("to")?);
                world.network.cuts.push(cut(from, to, Class::LARGE));
            }
            "mend" => world.mend_machines(),
            "heal" => world.network.cuts.clear(),
            "record" => world.recording = Some(Vec::new()),
            "replay" => self.replay(),
            _ => {
                arguments.word().map_err(|_| format!("{verb} is no command, or needs a node"))?;
                for name in &arguments.words {
                    self.operate(verb, host(name)?, arguments)?;
                }
            }
        }
        Ok(())
    }

    /// Does something to one host.
    fn operate(&mut self, verb: &str, host: usize, arguments: &Arguments) -> Result {
        let (span, world) = (|| duration(arguments.text("for")?), &mut self.world);
        match verb {
            "start" => {
                if let count @ 1.. = arguments.get("hosts", 0)? {
                    world.hosts[host].hosts_file = (0..count).collect();
                } else if world.hosts[host].boots == 0
                    && host != super::TWIN
                    && (world.is_formed() || host >= world.plan.seats())
                {
                    world.update_hosts_file(host);
                }
                world.start(host)?;
            }
            "kill" | "unplug" => world.crash(host, verb == "unplug"),
            "poison" => world.fail_next_command(Hosts::one(host)),
            "wipe" => world.wipe(host),
            "reset" => world.reset(host, false)?,
            "clone" => world.clone_host(host),
            "misdirect" => world.hosts[host].names_twin = true,
            "carry" => world.carry(host),
            "copy" => world.copy_directory(host),
            "roll_back" => world.roll_back(host).then_some(()).ok_or("the copy lacks no vote")?,
            "rot" => {
                world.rot(host, arguments.text("file")?, Some(arguments.get("offset", 0)? * 8))
            }
            "fail" => {
                let fault = match arguments.text("with")? {
                    "crash" => DiskFault::Crash,
                    "full" => DiskFault::Full,
                    "sync" => DiskFault::FailedSync,
                    other => return Err(format!("there is no disk fault {other}").into()),
                };
                world.hosts[host].crash_cuts_power = arguments.get("unplug", true)?;
                world.hosts[host].disk.arm(fault, arguments.get("after", 0)?);
            }
            "pause" => world.hosts[host].paused_until = world.now + span()?,
            "stall" => world.hosts[host].disk_stalled_until = world.now + span()?,
            "stall_machine" => world.hosts[host].machine_stalled_until = world.now + span()?,
            "unapplied" => {
                for (serial, in_doubt) in world.read_unapplied(host)? {
                    let fate = if in_doubt { "unknown" } else { "not applied" };
                    world.report(host, format_args!("lists #{serial}: {fate}"));
                }
            }
            "slow" => world.hosts[host].disk_time = span()?,
            "jump" => world.hosts[host].clock.start += span()?,
            "set_clock" => {
                let millis = |key| {
                    arguments.span(key).map(|span| span.unwrap_or_default().as_millis() as i64)
                };
                world.set_clock(host, millis("ahead")? - millis("behind")?);
            }
            "install" => world.install(host, release(arguments.text("version")?)?),
            "add" | "add_observer" | "promote" | "demote" | "move" | "remove" => {
                let at = self::host(arguments.text("at")?)?;
                let member =
                    Member { host: arguments.get("host", HOSTS[host].into())?, ..address(host) };
                let change = match verb {
                    "add" => Change::Add(member),
                    "add_observer" => Change::AddObserver(member),
                    "promote" => Change::Promote(member.name),
                    "demote" => Change::Demote(member.name),
                    "move" => Change::Move(member),
                    _ => Change::Remove(member.name),
                };
                world.process(at).ok_or("that node is down")?;
                world.operate(at, Operation::Change(change));
            }
            _ => self.call(verb, host, arguments)?,
        }
        Ok(())
    }

    /// Asks something of one running node.
    fn call(&mut self, verb: &str, host: usize, arguments: &Arguments) -> Result {
        let world = &mut self.world;
        world.process(host).ok_or(format!("{} is down", HOSTS[host]))?;
        match verb {
            "submit" => {
                for _ in 0..arguments.get("count", 1)? {
                    let serial = world.history.next_serial();
                    let timed =
                        arguments.span("timer")?.map(|it| Registers::timed(it.as_millis() as u64));
                    let deadline = arguments.span("within")?.map(|it| world.wall_clock(host) + it);
                    let (value, bytes) =
                        (timed.unwrap_or(serial as u64), arguments.get("bytes", 0)?);
                    let request =
                        Request::encoded(Encoding::Compact, deadline, serial, value, bytes);
                    let request = if arguments.get("keyed", false)? {
                        request.keyed(serial)
                    } else {
                        request
                    };
                    if world.submit(host, &request) {
                        self.requests.push(request);
                    }
                }
            }
            "load" => {
                let (in_flight, rate) = (arguments.get("in_flight", 0)?, arguments.get("rate", 0)?);
                let load = Load::new(host, in_flight, rate, arguments.get("bytes", 0)?);
                self.loads.retain(|old| old.host != host);
                self.loads.extend((in_flight > 0 || rate > 0).then_some(load));
            }
            "retry" => {
                let request = self.requests.get(arguments.text("command")?.parse::<usize>()?);
                world.submit(host, request.ok_or("there is no such command")?);
            }
            "read" => world.read(host, PATIENCE),
            "find_rot" => world.find_rot(host),
            "queue" => world.queue(host),
            "lead" => world.lead(host, PATIENCE),
            "ask_reset" => world.operate(host, Operation::Reset),
            "stop" => world.close(host),
            _ => return Err(format!("{verb} is no command").into()),
        }
        Ok(())
    }

    /// Runs until `hosts`, or all, have answered every call.
    fn await_answers(&mut self, hosts: Hosts) -> Result {
        let world = &mut self.world;
        let (mut watchdog, step) = (Watchdog::start(world), world.plan.link.latency);
        let hosts = if hosts.count() == 0 { Hosts::ALL } else { hosts };
        let is_busy = |world: &World<Registers>| {
            let mut processes = hosts.iter().filter_map(|host| world.hosts[host].process.as_ref());
            processes.any(|process| !process.session.is_idle())
        };
        while is_busy(world) {
            if watchdog.has_stalled(world, hosts) {
                return Err(format!(
                    "calls are still unanswered after {PATIENCE:?} at a standstill"
                )
                .into());
            }
            world.run_until(world.now + step)?;
        }
        Ok(world.check_bounds()?)
    }

    fn replay(&mut self) {
        for datagram in self.world.recording.take().into_iter().flatten() {
            self.world.schedule(self.world.now, datagram.to, SimEvent::Arrival(datagram));
        }
    }
}
