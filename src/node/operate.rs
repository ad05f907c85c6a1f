//! The handle's other half: watching a node, changing its cluster, and hurting it on purpose.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use super::builder::check_member;
use super::error::{Error, StartError};
use super::handle::Node;
use super::pending::Pending;
use super::shared::ApplierWork;
use super::space::DiskUsage;
use super::stats::Stats;
use crate::driver::{Halt, Stop};
use crate::machine::{self, Snapshot, StateMachine};
use crate::net::TraceEvent;
use crate::net::{self, Effect, Fault, FaultKind};
use crate::paxos::{Change, Input, Member, Operation, Status};
use crate::storage::{RealFileSystem, StorageError};

/// Watching a node. All of this is local, and works with no majority and after a stop.
impl<M: StateMachine> Node<M> {
    /// What this node knows about itself and its cluster.
    ///
    #[doc = doctest_with_node!()]
    /// node.submit(&1)?;
    /// let status = node.status();
    /// assert_eq!((status.standing, status.applied), (synod::Standing::Voter, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn status(&self) -> Status {
        self.shared().look(|engine, now| self.shared().status(engine, now))
    }

    /// Measures the disk, which may block. While less is free than [`DiskUsage::needed_bytes`],
    /// the node says so in its [status](Node::status) and among its [warnings](Node::warnings).
    ///
    /// # Errors
    ///
    /// What the operating system says, if the directory cannot be measured.
    pub fn disk_usage(&self) -> std::io::Result<DiskUsage> {
        DiskUsage::measure(&self.shared().data_dir)
    }

    /// What this node has done since it started, or since [`Node::reset_stats`].
    ///
    #[doc = doctest_with_node!()]
    /// node.submit(&1)?;
    /// let stats = node.stats();
    /// assert_eq!(stats.commit_latency.count(), 1);
    /// assert_eq!(stats.sent.get("accept").datagrams, 0); // This node is alone.
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stats(&self) -> Stats {
        self.shared().look(|engine, now| engine.stats(now).since(&engine.baseline))
    }

    /// What this node has done since it started. No count in it ever falls, as metrics require.
    pub fn lifetime_stats(&self) -> Stats {
        self.shared().look(|engine, now| engine.stats(now))
    }

    /// Makes [`Node::stats`] count from now.
    pub fn reset_stats(&self) {
        self.shared().look(|engine, now| engine.baseline = engine.stats(now));
    }

    /// Every message but heartbeats, as this node sends, receives or drops it. The trace ends when
    /// the receiver is dropped or the node stops. A slow reader misses events and slows nothing.
    pub fn trace(&self) -> Receiver<TraceEvent> {
        self.shared().look(|engine, _| engine.transport.trace_messages(machine::describe::<M>))
    }

    /// The recent warnings, such as what recovery discarded, and then each new one, until the node
    /// stops. They also go to [`tracing`].
    pub fn warnings(&self) -> Receiver<String> {
        self.shared().look(|engine, _| engine.transport.listen_to_warnings())
    }
}

/// Changing the cluster. A change is a command in the log: it needs a majority, has no timeout,
/// and is answered when this node has applied it.
///
/// Before a voter is removed, demoted or moved, the others must answer a roll call. If too few do within
/// about two seconds, the change is refused with [`ChangeError::Needed`](crate::ChangeError::Needed).
impl<M: StateMachine> Node<M> {
    /// Makes a seat for `member`. It votes once its node has started and caught up, so a mistyped
    /// address leaves the majority as it was.
    ///
    #[doc = doctest_with_node!()]
    /// let ports = synod::Ports::loopback()?;
    /// let bob = ports.member("bob");
    /// node.add_member(bob.clone()).wait()?;
    ///
    /// let builder = synod::Builder::new("bob", data.path().join("bob"), Counter::default);
    /// let newcomer = builder.members([alice, bob]).ports(ports).start()?;
    /// assert_eq!(newcomer.propose(&1)?.wait()?.output, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for a bad name, host or port, or for an address off loopback without a
    /// key. [`Error::Change`] names the rule that forbids it. After [`Error::Interrupted`] it may
    /// still take effect. The others are [`Error::Busy`] and [`Error::Stopped`].
    pub fn add_member(&self, member: Member) -> Pending<Result<(), Error>> {
        self.change(self.vet(member).map(Change::Add))
    }

    /// Makes a seat for an [observer](crate::Builder::observers).
    ///
    /// # Errors
    ///
    /// Those of [`Node::add_member`].
    pub fn add_observer(&self, member: Member) -> Pending<Result<(), Error>> {
        self.change(self.vet(member).map(Change::AddObserver))
    }

    /// Makes an observer a voter. It votes once it is running and has caught up, so promoting one
    /// that is switched off leaves the majority as it was.
    ///
    /// # Errors
    ///
    /// Those of [`Node::remove_member`].
    pub fn promote_member(&self, name: &str) -> Pending<Result<(), Error>> {
        self.change(Ok(Change::Promote(name.to_owned())))
    }

    /// Makes a voter an observer, which may be this node. It keeps its log and its queue.
    ///
    /// # Errors
    ///
    /// Those of [`Node::remove_member`].
    pub fn demote_member(&self, name: &str) -> Pending<Result<(), Error>> {
        self.change(Ok(Change::Demote(name.to_owned())))
    }

    /// Gives the member of the same name a new address.
    ///
    /// # Errors
    ///
    /// Those of [`Node::add_member`].
    pub fn move_member(&self, member: Member) -> Pending<Result<(), Error>> {
        self.change(self.vet(member).map(Change::Move))
    }

    /// Removes a member, which may be this node. It stops once the others can do without it.
    ///
    /// # Errors
    ///
    /// [`Error::Change`] names the rule that forbids it. After [`Error::Interrupted`] it may still
    /// take effect. The others are [`Error::Busy`] and [`Error::Stopped`].
    pub fn remove_member(&self, name: &str) -> Pending<Result<(), Error>> {
        self.change(Ok(Change::Remove(name.to_owned())))
    }

    /// Makes this node the leader. Only [`Policy::LastCommitter`](crate::Policy::LastCommitter)
    /// allows it.
    ///
    /// # Errors
    ///
    /// [`Error::NoMajority`] after `timeout`, [`Error::Change`] if this node may not lead,
    /// [`Error::Busy`] and [`Error::Stopped`].
    pub fn lead(&self, timeout: Duration) -> Pending<Result<(), Error>> {
        self.request(|engine, now, reply| {
            let deadline = now.saturating_add(timeout);
            match engine.driver.replica.lead(deadline) {
                Ok(()) => engine.leading.push(0, deadline, reply, &mut engine.wakers),
                Err(error) => reply.send(Err(error.into())),
            }
        })
    }

    fn vet(&self, member: Member) -> Result<Member, Error> {
        check_member(&member).map_err(Error::Invalid)?;
        if !self.may_leave_loopback() && !net::is_loopback(&member.host) {
            return Err(Error::Invalid(StartError::KeyRequired { host: member.host }.to_string()));
        }
        Ok(member)
    }

    fn change(&self, change: Result<Change, Error>) -> Pending<Result<(), Error>> {
        change.map_or_else(
            |error| Pending::ready(Err(error)),
            |it| self.operate(Operation::Change(it)),
        )
    }

    fn operate(&self, operation: Operation) -> Pending<Result<(), Error>> {
        self.request(|engine, _, reply| match engine.driver.replica.operate(operation) {
            Ok(()) => engine.operating.push_back(reply),
            Err(why) => reply.send(Err(Error::refused(why, 0))),
        })
    }
}

/// Faults, for tests and experiments. They act on what arrives at this node.
impl<M: StateMachine> Node<M> {
    /// Puts `fault` in force, in place of the loss, the delay or the limit for the same role and
    /// sender. A count, share, delay or rate of zero only cancels.
    ///
    #[doc = doctest_with_node!()]
    /// use synod::Fault;
    /// node.inject(Fault::drop_share(0.2))?;
    /// node.inject(Fault::drop_share(0.5))?;
    /// assert_eq!(node.faults(), [Fault::drop_share(0.5)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for a share outside 0 to 1, and [`Error::Busy`] if there are too many
    /// rules.
    pub fn inject(&self, fault: Fault) -> Result<(), Error> {
        if let Effect::DropShare(share) = fault.effect
            && !(0.0..=1.0).contains(&share)
        {
            return Err(Error::Invalid(format!("a share runs from 0 to 1, and {share} does not")));
        }
        let taken = self.shared().look(|engine, _| engine.transport.faults.insert(fault));
        if taken { Ok(()) } else { Err(Error::Busy) }
    }

    /// The rules in force, oldest first, with how many messages each has hit.
    pub fn faults(&self) -> Vec<Fault> {
        self.shared().look(|engine, _| engine.transport.faults.rules().cloned().collect())
    }

    /// Cancels every rule that discards a count or a share of the messages.
    pub fn clear_drops(&self) {
        self.shared().look(|engine, _| engine.transport.faults.remove(FaultKind::Drop));
    }

    /// Cancels every rule that delays messages. Those already held back arrive when they are due.
    pub fn clear_delays(&self) {
        self.shared().look(|engine, _| engine.transport.faults.remove(FaultKind::Delay));
    }

    /// Cancels every limit. The messages in its queue arrive when they are due.
    pub fn clear_limits(&self) {
        self.shared().look(|engine, _| engine.transport.faults.remove(FaultKind::Limit));
    }
}

/// The data directory. [`Builder`](crate::Builder) restores and checks one.
impl<M: StateMachine> Node<M> {
    /// Writes this node's state to the file `path` while it goes on running, and returns its size.
    /// It blocks until the file is durable, and replaces an old one only then. The state is the
    /// local one, so a [`Node::barrier`] beforehand makes it current.
    ///
    #[doc = doctest_with_node!()]
    /// node.submit(&42)?;
    /// let backup = data.path().join("backup");
    /// node.backup(&backup)?;
    ///
    /// let ports = synod::Ports::loopback()?;
    /// let dave = || {
    ///     let builder = synod::Builder::new("dave", data.path().join("dave"), Counter::default);
    ///     builder.members([ports.member("dave")]).ports(ports.clone())
    /// };
    /// dave().restore(&backup)?;
    /// assert_eq!(dave().start()?.read(|counter| counter.0)?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Backup`] if the node has no sound state yet or the file cannot be written,
    /// [`Error::Busy`] while it starts afresh, and [`Error::Stopped`].
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<u64, Error> {
        self.back_up(|snapshot| snapshot.save(Arc::new(RealFileSystem), path.as_ref()))
    }

    /// As [`Node::backup`], but streams to `writer`, and uses no disk. After an error, what was
    /// written is no backup, and [`Builder::restore`](crate::Builder::restore) refuses it.
    ///
    /// Only the calling thread waits for a slow writer. Until it returns it holds what the
    /// machine's [export](crate::Persistent::export) has captured, such as a read transaction.
    ///
    #[doc = doctest_with_node!()]
    /// node.submit(&42)?;
    /// let mut bytes = Vec::new();
    /// assert_eq!(node.backup_to(&mut bytes)?, bytes.len() as u64);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Node::backup`].
    pub fn backup_to(&self, mut writer: impl Write) -> Result<u64, Error> {
        self.back_up(|snapshot| snapshot.send(&mut writer))
    }

    /// Has the applier capture the state, and gives that to `write` on this thread.
    fn back_up(
        &self,
        write: impl FnOnce(Snapshot) -> Result<u64, StorageError>,
    ) -> Result<u64, Error> {
        let (caller, snapshot) = mpsc::channel();
        let shared = self.shared();
        shared.ask(|engine, now| {
            if let Some(damage) = engine.driver.replica.damage() {
                return Err(Error::Backup(format!("{damage}; back up another node")));
            }
            let status = engine.driver.replica.status(now);
            if status.chosen == 0 || status.download.is_some() {
                return Err(Error::Backup("this node has no state to back up yet".into()));
            }
            let work = ApplierWork::Backup(engine.driver.replica.agreed(), caller);
            shared.scheduler.add(None, [work].into_iter());
            Ok(())
        })??;
        let halted = |_| shared.engine.lock().obstacle().unwrap_or(Error::Busy);
        (snapshot.recv().map_err(halted)?).and_then(write).map_err(|error| {
            if error.is_damage() {
                self.report_damage(&error.to_string());
            }
            Error::Backup(error.to_string())
        })
    }

    /// Tells the node that a read has found its state machine's files damaged. It does what it does
    /// when a [`Persistent`](crate::Persistent) method says so: it goes on voting, and fetches a
    /// peer's state. Call it after the read has returned.
    pub fn report_damage(&self, reason: &str) {
        self.shared().post(Input::Damaged(None, reason.into()));
    }

    /// Stops this node, and moves its log and its state to `reset-N` in its directory, where N is
    /// higher than in any other such name. At its next start it rejoins its cluster as a blank
    /// node.
    ///
    /// It is refused with [`ChangeError::Needed`](crate::ChangeError::Needed) unless a majority of
    /// the voters answer a roll call without it, within about two seconds. With `force` it goes ahead anyway, and forgets the cluster too.
    ///
    /// # Errors
    ///
    /// [`Error::Change`] if the others cannot do without this node, [`Error::Interrupted`] if it
    /// stops for another reason meanwhile, [`Error::Busy`] and [`Error::Stopped`].
    pub fn reset(&self, force: bool) -> Result<(), Error> {
        if force {
            self.shared().ask(|engine, _| engine.driver.halt(Halt::Reset { force }).stop())?;
        } else {
            self.operate(Operation::Reset).wait()?;
        }
        match self.stopped().wait() {
            Stop::Reset => Ok(()),
            other => Err(Error::Interrupted(other)),
        }
    }
}
