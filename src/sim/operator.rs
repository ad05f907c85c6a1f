//! An operator who loses directories, and who resets and changes members at any moment.
//!
//! What is asked of a running node is for that node to refuse. What no node can refuse, such as a
//! lost disk, is kept within what a cluster can survive: every configuration that is still needed
//! keeps a majority of intact directories, and no disk fails between a roll call and its effect.
//! Under the founding rule "majority", blank nodes are kept from being a majority of their hosts
//! file, since they would then found a cluster of their own.

use super::check::Checked;
use super::coverage::Path;
use super::host::address;
use super::network::Hosts;
use super::random::RngExt;
use super::subject::Plain;
use super::world::World;
use super::{HOSTS, TWIN};
use crate::paxos::{Change, Founding, Member, MemberId, Operation};

/// A seat whose address is mistyped, so that nobody ever takes it.
const NOBODY: &str = "nobody";

#[derive(Default)]
pub struct Operator {
    just_copied: Option<usize>,
    /// The hosts that have been moved to an address that nobody has.
    mistyped: Hosts,
    /// The hosts whose addition has been asked for.
    invited: Hosts,
    /// The hosts whose promotion has ever been asked for.
    promoted: Hosts,
}

impl<M: Plain> World<M> {
    /// The host that holds the directory `member`, whole.
    pub fn intact(&self, member: MemberId) -> Option<usize> {
        self.those(|host| host.member == Some(member) && !host.harmed).iter().next()
    }

    /// Whether the blank nodes would still be too few to found a cluster with `host`.
    fn can_go_blank(&self, host: usize) -> bool {
        if self.observers().has(host) {
            return true;
        }
        let seats = self.voter_seats().with(host);
        let blank = self.those(|host| host.boots > 0 && !host.knows_cluster && !host.removed);
        let most = match self.plan.founding {
            Founding::Majority => seats.count() / 2,
            _ => seats.count() - 1,
        };
        blank.among(seats).with(host).count() <= most
    }
}

impl Operator {
    /// The hosts that are down and have reason to run.
    pub fn startable<M: Plain>(&self, world: &World<M>) -> Hosts {
        let (down, seated) = (world.those(|host| host.process.is_none()), world.seated());
        let departed = world.those(|host| host.boots == 0 || host.removed);
        down.without(departed.without(seated))
    }

    /// Starts a host. A newcomer gets its hosts file first, and may have to wait its turn. One that
    /// was removed and has been added again is reset.
    pub fn start<M: Plain>(&self, world: &mut World<M>, host: usize) -> Checked {
        if std::mem::take(&mut world.hosts[host].removed) {
            world.update_hosts_file(host);
            world.reset(host, false)?;
        } else if self.invited.has(host) && world.hosts[host].boots == 0 {
            if !world.can_go_blank(host) {
                return Ok(());
            }
            world.update_hosts_file(host);
        }
        world.start(host)
    }

    /// Wipes, resets, rots or rolls back the directory of a running host, if that is survivable.
    pub fn harm<M: Plain>(&mut self, world: &mut World<M>, host: usize) -> Checked {
        if !can_lose(world, host, self.promoted) {
            return Ok(());
        }
        if world.roll_back(host) {
            return Ok(());
        }
        match world.random.u8(..8) {
            0 if world.can_go_blank(host) => world.wipe(host),
            1 => world.reset(host, false)?,
            2 | 3 => {
                let name =
                    world.random.pick(&["data/log/", "data/checkpoint", "data/state", "data/id"]);
                world.rot(host, name, None);
                if world.random.chance(0.7) {
                    world.crash(host, false);
                }
            }
            4 | 5 => {
                world.copy_directory(host);
                self.just_copied = Some(host);
            }
            _ => world.seated().iter().for_each(|host| {
                if world.process(host).is_some() && !world.hosts[host].harmed {
                    world.copy_directory(host);
                }
            }),
        }
        Ok(())
    }

    /// Rolls back a directory that has only just been copied, as soon as it has voted since. Most
    /// of its peers have then not seen it further on.
    pub fn revert<M: Plain>(&mut self, world: &mut World<M>) {
        let promoted = self.promoted;
        self.just_copied
            .take_if(|&mut host| !can_lose(world, host, promoted) || world.roll_back(host));
    }

    /// Asks the running host `at` to add, remove or move a member.
    pub fn change_members<M: Plain>(&mut self, world: &mut World<M>, at: usize) {
        let seated = world.seated();
        let Some(target) = seated.pick(&mut world.random) else { return };
        let newcomer = (world.plan.seats()..TWIN).find(|&host| !self.invited.has(host));
        let returning = world.those(|host| host.removed).without(seated).pick(&mut world.random);
        let change = match (world.random.u8(..8), returning.or(newcomer)) {
            _ if world.running(at).closing => return,
            (0..3, Some(newcomer)) if seated.count() < 7 => {
                self.invited = self.invited.with(newcomer);
                world.removals.retain(|removal| removal.target != newcomer);
                if !world.hosts[at].harmed {
                    world.copy_directory(at);
                }
                let add = if world.random.chance(0.3) { Change::AddObserver } else { Change::Add };
                add(address(newcomer))
            }
            (0..6, _) if may_operate(world) => Change::Remove(address(target).name),
            (6, _) if world.random.bool() => Change::Add(Member::new(NOBODY, "nowhere", [1, 2, 3])),
            (6, _) => Change::Remove(NOBODY.into()),
            _ => self.relocation(world, target),
        };
        world.operate(at, Operation::Change(change));
    }

    /// Asks the running host `at` to promote an observer, or to demote a voter.
    pub fn change_role<M: Plain>(&mut self, world: &mut World<M>, at: usize) {
        let among = if world.random.bool() { world.observers() } else { world.seated() };
        let Some(target) = among.pick(&mut world.random) else { return };
        if world.running(at).closing || !may_operate(world) {
            return;
        }
        let change = if world.observers().has(target) {
            self.promoted = self.promoted.with(target);
            world.removals.retain(|removal| removal.target != target || !removal.keeps_seat);
            Change::Promote(address(target).name)
        } else {
            Change::Demote(address(target).name)
        };
        world.operate(at, Operation::Change(change));
    }

    /// Asks many nodes at once to reset themselves, or to remove, demote or move another.
    pub fn blunder<M: Plain>(&mut self, world: &mut World<M>) {
        if !may_operate(world) {
            return;
        }
        // Version 1 announces no intent, which is a stated limit.
        let open = world.those(|host| {
            host.version.engine > 1 && host.process.as_ref().is_some_and(|it| !it.closing)
        });
        let share = world.random.pick(&[0.3, 1.0]);
        for at in open.iter() {
            let target = world.seated().pick(&mut world.random).unwrap_or(at);
            let operation = match world.random.u8(..8) {
                _ if !world.random.chance(share) => continue,
                0 => Operation::Change(Change::Remove(address(target).name)),
                1 => Operation::Change(self.relocation(world, target)),
                2 => Operation::Change(Change::Demote(address(target).name)),
                _ => Operation::Reset,
            };
            world.operate(at, operation);
        }
    }

    fn relocation<M: Plain>(&mut self, world: &mut World<M>, target: usize) -> Change {
        let mut host = format!("{}.{}", HOSTS[target], world.random.u8(..3));
        if !self.mistyped.has(target) && world.random.bool() {
            self.mistyped = self.mistyped.with(target);
            world.coverage.hit(Path::Typo);
            host.insert(0, 'x');
        }
        Change::Move(Member { host, ..address(target) })
    }
}

/// Whether the cluster has formed, and no roll call or removal is under way.
pub fn is_settled<M: Plain>(world: &World<M>) -> bool {
    let mut processes = world.hosts.iter().filter_map(|host| host.process.as_ref());
    world.agreement.needed()[0].first.0 > 0
        && processes.all(|process| process.session.operations.is_empty())
        && world.removals.iter().all(|removal| !world.is_pending(removal))
}

/// Whether a roll call can be believed: no node runs on a harmed directory without knowing it.
fn may_operate<M: Plain>(world: &World<M>) -> bool {
    is_settled(world) && world.those(|host| host.harmed || host.rotten).count() == 0
}

fn can_lose<M: Plain>(world: &World<M>, host: usize, promoted: Hosts) -> bool {
    let survives = |member| world.stateful(member).is_some_and(|other| other != host);
    let needed = world.agreement.needed();
    // Any empty or promoted seat may be about to give its vote to a directory that is lost.
    let holders = world.agreement.seats().filter_map(|(_, holder)| holder);
    let holders = holders.filter(|&holder| world.agreement.votes(holder) && survives(holder));
    let seats = world.seated().without(world.observers().without(promoted));
    is_settled(world)
        && world.seated().has(host)
        && world.hosts[host].knows_cluster
        && !world.hosts[host].harmed
        && needed.iter().all(|configuration| configuration.majority(survives))
        && holders.count() * 2 > seats.count()
}
