//! One running node, and what the simulator knows about it.

use super::check::Session;
use super::network::{Class, Datagram, Hosts};
use super::subject::{Plain, Subject};
use super::workers::Workers;
use crate::driver::Driver;
use crate::machine::Started;
use crate::net::Wire;
use crate::paxos::{Input, MemberId, Slot, Time};
use crate::storage::DataDir;
use crate::storage::simulated::DiskFault;

/// A rolled-back process that has not been told so.
pub struct Untold {
    pub unanswered: Hosts,
    /// What its clock read when it sent its first heartbeat.
    pub asking_since: Option<Time>,
}

pub struct Process<M: Plain> {
    pub driver: Driver,
    pub workers: Workers<M>,
    pub data_dir: DataDir,
    pub member: MemberId,
    pub session: Session,
    /// What its workers have answered.
    pub inputs: Vec<Input>,
    /// The hosts whose right address it knows.
    pub addresses: Hosts,
    pub untold: Option<Untold>,
    /// It crashes in the middle of the next turn that sends one of these.
    pub crash_on_send: Option<Class>,
    /// A disk fault that has ended. The checkpoint that it failed may have yet to say so.
    pub mended: Option<DiskFault>,
    /// It has begun a clean stop, and takes no more calls.
    pub closing: bool,
    /// How many slots its log held at start. The machine may trail those by any amount.
    pub recovered: u64,
    pub wire: Wire,
    pub received: Vec<Datagram>,
    pub next_turn: Time,
    pub spins: u32,
    /// The slots below this have been checked.
    pub learned: Slot,
}

impl<M: Plain> Process<M> {
    pub fn new(
        started: Started<Subject<M>>,
        data_dir: DataDir,
        wire: Wire,
        member: MemberId,
    ) -> Process<M> {
        let Started { replica, journal, archive, applier, .. } = started;
        Process {
            session: Session { origin: replica.origin(), ..Session::default() },
            driver: Driver::new(replica, data_dir.root().clone()),
            workers: Workers::new(journal, applier, archive),
            data_dir,
            member,
            inputs: Vec::new(),
            addresses: Hosts::default(),
            untold: None,
            crash_on_send: None,
            mended: None,
            recovered: 0,
            closing: false,
            wire,
            received: Vec::new(),
            next_turn: Time::MAX,
            spins: 0,
            learned: Slot(0),
        }
    }
}
