//! The handle that callers hold: writing, reading and stopping. `operate` has the rest.

use std::borrow::Borrow;
use std::cell::Cell;
use std::fmt;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::encoder::Options;
use super::engine::{Done, Engine, MAX_WAITERS};
use super::error::Error;
use super::history::Subscription;
use super::key::Key;
use super::pending::{Pending, pending};
use super::shared::{Ending, Shared};
use super::submissions::{Batch, Receipt, Ticket};
use super::workers::is_own_thread;
use crate::driver::{Halt, Stop};
use crate::machine::StateMachine;
use crate::paxos::Time;

/// How long a clean stop waits for the last checkpoint, before it makes do with the log.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(30);

/// A running node. Clones are cheap and refer to the same node, which shuts down when the last of
/// them is dropped. A [`Builder`](crate::Builder) starts one.
///
/// | | Blocking | Pipelined or awaitable |
/// |---|---|---|
/// | Write | [`submit`](Self::submit) | [`propose`](Self::propose) |
/// | Write, safe to retry | [`submit_keyed`](Self::submit_keyed) | [`propose_keyed`](Self::propose_keyed) |
/// | Write, with a deadline | [`submit_before`](Self::submit_before) | [`propose_before`](Self::propose_before) |
/// | Linearizable read | [`read`](Self::read) | [`read_async`](Self::read_async) |
/// | Local read | [`read_local`](Self::read_local) | [`read_local_async`](Self::read_local_async) |
///
/// No future of a node blocks its executor. Dropping the last handle does block, as
/// [`shutdown`](Self::shutdown) does.
pub struct Node<M: StateMachine>(Arc<Owner<M>>);

/// The node's own threads hold `shared` too, so this is what counts the handles.
struct Owner<M: StateMachine> {
    shared: Arc<Shared<M>>,
    timeout: Duration,
    /// Members may be off loopback.
    open: bool,
}

impl<M: StateMachine> Node<M> {
    pub(super) fn new(shared: Arc<Shared<M>>, timeout: Duration, open: bool) -> Node<M> {
        Node(Arc::new(Owner { shared, timeout, open }))
    }

    pub(super) fn shared(&self) -> &Arc<Shared<M>> {
        &self.0.shared
    }

    pub(super) fn timeout(&self) -> Duration {
        self.0.timeout
    }

    pub(super) fn may_leave_loopback(&self) -> bool {
        self.0.open
    }

    /// This node's name, as it stands among the members.
    pub fn name(&self) -> &str {
        &self.shared().name
    }

    /// Has the cluster apply `command`, and blocks until a majority has it on disk and this node
    /// has applied it.
    ///
    /// If that takes longer than [`Builder::timeout`](crate::Builder::timeout), the command is put
    /// on this node's disk, to be applied when it can be, and the answer is [`Error::Queued`].
    ///
    #[doc = doctest_with_node!()]
    /// let receipt = node.submit(&42)?;
    /// assert_eq!((receipt.index, receipt.output), (1, 42));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// A refusal, as from [`Node::propose`] or its [ticket](Ticket::wait). Or the outcome is not
    /// known yet: [`Error::Queued`], [`Error::Timeout`] or [`Error::Interrupted`]. After
    /// [`Error::Forgotten`] the command was applied.
    pub fn submit(&self, command: &M::Command) -> Result<Receipt<M::Output>, Error> {
        self.see_through(self.enqueue_one(command, Options::default(), Shared::drive)?)
    }

    /// As [`Node::submit`], but the command takes effect once however often, and at whichever
    /// nodes, it is submitted under `key`.
    ///
    #[doc = doctest_with_node!()]
    /// let key = synod::Key::new("order-17");
    /// let (first, retry) = (node.submit_keyed(&5, key)?, node.submit_keyed(&5, key)?);
    /// assert_eq!((first.output, retry.output, retry.repeated), (5, 5, true));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Node::submit`], [`Error::KeyReused`] and [`Error::KeyExpired`].
    pub fn submit_keyed(
        &self,
        command: &M::Command,
        key: Key,
    ) -> Result<Receipt<M::Output>, Error> {
        self.see_through(self.enqueue_one(command, Options::keyed(key), Shared::drive)?)
    }

    /// Sends `command` on its way without waiting. A node's commands are applied in the order in
    /// which they were proposed, and those in flight together share datagrams and syncs.
    ///
    #[doc = doctest_with_node!()]
    /// let (first, second) = (node.propose(&1)?, node.propose(&2)?);
    /// assert_eq!(second.wait()?.output, 3); // Or `second.await`.
    /// assert_eq!(first.wait()?.output, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Always a refusal: [`Error::Invalid`] if the command cannot be read back,
    /// [`Error::TooLarge`], [`Error::Busy`] if the queue is full, or [`Error::Stopped`]. The
    /// [ticket](Ticket::wait) may bring one too.
    pub fn propose(&self, command: &M::Command) -> Result<Ticket<M::Output>, Error> {
        self.enqueue_one(command, Options::default(), Shared::wake_loop)
    }

    /// As [`Node::propose`], under an idempotency key.
    ///
    /// # Errors
    ///
    /// Those of [`Node::propose`].
    pub fn propose_keyed(
        &self,
        command: &M::Command,
        key: Key,
    ) -> Result<Ticket<M::Output>, Error> {
        self.enqueue_one(command, Options::keyed(key), Shared::wake_loop)
    }

    /// Proposes all of `commands`, or after an error none. They are not a transaction: other
    /// nodes' commands may come between them.
    ///
    /// # Errors
    ///
    /// Those of [`Node::propose`], for any of the commands. A ticket that brings a refusal speaks
    /// only for its own command.
    pub fn propose_all(
        &self,
        commands: impl IntoIterator<Item = impl Borrow<M::Command>>,
    ) -> Result<Vec<Ticket<M::Output>>, Error> {
        let commands = commands.into_iter().map(|command| (command, Options::default()));
        let mut tickets = Vec::with_capacity(commands.size_hint().0.min(MAX_WAITERS));
        self.enqueue(commands, |ticket| tickets.push(ticket), Shared::drive)?;
        Ok(tickets)
    }

    /// Puts every command proposed so far on this node's disk. From then on they survive a crash,
    /// and are applied once, in order, when a majority is back. Their tickets stay good. A node
    /// that loses its seat first lists them as [`Unapplied`](crate::Unapplied).
    ///
    #[doc = doctest_with_node!()]
    /// let ticket = node.propose(&7)?;
    /// node.queue().wait()?; // No crash can lose the command now.
    /// assert_eq!(ticket.wait()?.output, 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Interrupted`] if the node stops before the disk has them, [`Error::Busy`] if too
    /// many callers wait or the node is starting afresh, and [`Error::Stopped`].
    pub fn queue(&self) -> Pending<Result<(), Error>> {
        self.request(|engine, now, reply| {
            let Shared { submissions, encoder, .. } = &**self.shared();
            engine.take_commands(now, submissions, encoder, false);
            engine.queueing.push(
                engine.driver.replica.queue(),
                Time::MAX,
                reply,
                &mut engine.wakers,
            );
        })
    }

    /// The commands that were queued before this node last stopped and that its log does not show
    /// as applied, each with a ticket for its outcome. Only the first call gets them.
    pub fn inherited(&self) -> Vec<(M::Command, Ticket<M::Output>)> {
        mem::take(&mut self.shared().inherited.lock())
    }

    /// Shows `look` a state that includes every command that any node had acknowledged before this
    /// call.
    ///
    /// Commands wait while `look` runs, so keep it short, and do not use the node from inside it.
    ///
    #[doc = doctest_with_node!()]
    /// node.submit(&7)?;
    /// assert_eq!(node.read(|counter| counter.0)?, 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoMajority`] after [`Builder::timeout`](crate::Builder::timeout), and those of
    /// [`Node::read_local`].
    pub fn read<R>(&self, look: impl FnOnce(&M) -> R) -> Result<R, Error> {
        self.start_read(self.0.timeout, Shared::drive).wait()?;
        self.read_local(look)
    }

    /// As [`Node::read`], on any runtime. It yields while commands are being applied.
    ///
    /// # Errors
    ///
    /// Those of [`Node::read`].
    pub async fn read_async<R>(&self, look: impl FnOnce(&M) -> R) -> Result<R, Error> {
        self.barrier(self.0.timeout).await?;
        self.read_local_async(look).await
    }

    /// The first half of a linearizable read, with a timeout of its own: once it succeeds,
    /// [`Node::read_local`] sees every command that had been acknowledged before this call.
    ///
    /// # Errors
    ///
    /// [`Error::NoMajority`] after `timeout`, [`Error::Busy`] if too many reads wait, and
    /// [`Error::Stopped`].
    pub fn barrier(&self, timeout: Duration) -> Pending<Result<(), Error>> {
        self.start_read(timeout, Shared::wake_loop)
    }

    /// Shows `look` this node's own state, which needs no majority and may be stale. It includes
    /// every command that this node has acknowledged since it started, and never goes backward: a
    /// node that finds its data lost answers [`Error::Busy`] until it has fetched it again.
    ///
    /// A restart is the exception. The node begins at its last checkpoint, so at first this shows
    /// an older state than before. Wait for [`Node::replayed`], or for a [`Node::barrier`].
    ///
    /// # Errors
    ///
    /// [`Error::Busy`] while the node fetches a state that it has lost, and [`Error::Stopped`].
    pub fn read_local<R>(&self, look: impl FnOnce(&M) -> R) -> Result<R, Error> {
        let seen = self.shared().reader.read(self.if_current(look));
        seen.flatten().ok_or_else(|| self.why_unreadable())
    }

    /// As [`Node::read_local`], on any runtime. It yields while commands are being applied.
    ///
    /// # Errors
    ///
    /// Those of [`Node::read_local`].
    pub async fn read_local_async<R>(&self, look: impl FnOnce(&M) -> R) -> Result<R, Error> {
        let seen = self.shared().reader.read_async(self.if_current(look)).await;
        seen.flatten().ok_or_else(|| self.why_unreadable())
    }

    /// Waits until this node has applied again all that its own disk showed as committed when it
    /// started. That needs no majority, unless its state is damaged and must come from a peer.
    ///
    /// A node notes on disk that a command has committed a moment after it answers. So the last
    /// commands before a crash may still be missing, and only a [`Node::barrier`] is sure of them.
    ///
    #[doc = doctest_with_node!()]
    /// node.replayed().wait()?; // Or `.await`.
    /// assert_eq!(node.read_local(|counter| counter.0)?, 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Busy`] if too many callers wait or the node is starting afresh, and
    /// [`Error::Stopped`].
    pub fn replayed(&self) -> Pending<Result<(), Error>> {
        self.request(|engine, _, reply| engine.await_replay(reply))
    }

    /// Waits until this node has applied a command beyond `index`, and tells the latest index.
    ///
    /// # Errors
    ///
    /// [`Error::Busy`] if too many callers wait, and [`Error::Stopped`].
    pub fn applied_after(&self, index: u64) -> Pending<Result<u64, Error>> {
        self.shared().history.lock().watch(index)
    }

    /// Follows the log from the command after `index`; 0 is the very start.
    ///
    /// It reaches back over the commands that this node has applied since it started, within
    /// [`Builder::history_bytes`](crate::Builder::history_bytes). For anything older the answer is
    /// [`Error::Lagged`]: read the state, and subscribe from the index that it has reached.
    ///
    #[doc = doctest_with_node!()]
    /// node.propose_all([10, 20, 30])?;
    /// let applied = node.subscribe(1).wait()?;
    /// assert_eq!((applied.index, &*applied.author, applied.command), (2, "alice", 20));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn subscribe(&self, index: u64) -> Subscription<M::Command> {
        Subscription::new(self.shared().history.clone(), index)
    }

    /// As [`Node::subscribe`], with what the state machine answered to each command.
    ///
    /// Outputs are kept within a further [`Builder::history_bytes`](crate::Builder::history_bytes),
    /// and up to 16 MiB of those that are applied in one batch. Past that the answer is
    /// [`Error::Lagged`].
    ///
    #[doc = doctest_with_node!()]
    /// node.propose_all([10, 20, 30])?;
    /// let applied = node.subscribe_with_outputs(1).wait()?;
    /// assert_eq!((applied.command, applied.output), (20, 30));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn subscribe_with_outputs(&self, index: u64) -> Subscription<M::Command, M::Output> {
        self.subscribe(index).with_outputs()
    }

    /// Stops cleanly, with a checkpoint, and returns once the ports and the directory are free.
    /// Commands in flight get [`Error::Interrupted`].
    ///
    #[doc = doctest_with_node!()]
    /// node.shutdown()?;
    /// assert_eq!(node.submit(&1), Err(synod::Error::Stopped(synod::Stop::Shutdown)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The reason why the node stopped, if it was not this call.
    pub fn shutdown(&self) -> Result<(), Stop> {
        self.shared().shut_down();
        match self.stopped().wait() {
            Stop::Shutdown => Ok(()),
            other => Err(other),
        }
    }

    /// Stops as a crash would: it sends nothing more, and writes nothing that it had not begun to.
    /// It returns once the ports and the directory are free.
    pub fn abort(&self) {
        self.shared().halt(Halt::Stop(Stop::Aborted));
        self.stopped().wait();
    }

    /// Waits until the node has stopped, and tells why.
    pub fn stopped(&self) -> Pending<Stop> {
        self.shared().stopped()
    }

    /// Has `act` see to it that its reply is answered.
    pub(super) fn request(
        &self,
        act: impl FnOnce(&mut Engine, Time, Done),
    ) -> Pending<Result<(), Error>> {
        let (reply, answer) = pending();
        match self.shared().ask(|engine, now| act(engine, now, reply)) {
            Ok(()) => answer,
            Err(error) => Pending::ready(Err(error)),
        }
    }

    /// Runs `look` unless the machine is older than one that callers have seen.
    fn if_current<R>(&self, look: impl FnOnce(&M) -> R) -> impl FnOnce(&M, u64) -> Option<R> {
        let floor = &self.shared().read_floor;
        move |machine, index| (index >= floor.load(Ordering::Acquire)).then(|| look(machine))
    }

    fn why_unreadable(&self) -> Error {
        self.shared().engine.lock().obstacle().unwrap_or(Error::Busy)
    }

    fn start_read(&self, timeout: Duration, tell: fn(&Shared<M>)) -> Pending<Result<(), Error>> {
        let mut mail = self.shared().mail.lock();
        if let Some(stop) = &mail.closed {
            return Pending::ready(Err(Error::Stopped(stop.clone())));
        } else if mail.reads.len() >= MAX_WAITERS {
            return Pending::ready(Err(Error::Busy));
        }
        let (reply, answer) = pending();
        mail.reads.push((timeout, reply));
        let first = mail.reads.len() == 1;
        drop(mail);
        if first {
            tell(self.shared());
        }
        answer
    }

    pub(super) fn enqueue_one(
        &self,
        command: &M::Command,
        options: Options,
        tell: fn(&Shared<M>),
    ) -> Result<Ticket<M::Output>, Error> {
        let mut ticket = None;
        self.enqueue([(command, options)].into_iter(), |issued| ticket = Some(issued), tell)?;
        Ok(ticket.expect("a command that is taken gets a ticket"))
    }

    /// Encodes outside any lock, into a buffer that the thread keeps.
    fn enqueue(
        &self,
        mut commands: impl Iterator<Item = (impl Borrow<M::Command>, Options)>,
        issue: impl FnMut(Ticket<M::Output>),
        tell: fn(&Shared<M>),
    ) -> Result<(), Error> {
        thread_local!(static SPARE: Cell<Batch> = Cell::default());
        let mut batch = SPARE.try_with(Cell::take).unwrap_or_default();
        let encoded = commands.try_for_each(|(command, options)| {
            self.shared().encoder.add::<M>(command.borrow(), options, &mut batch)
        });
        let first = encoded.and_then(|()| self.shared().submissions.enqueue(&batch, issue));
        batch.clear();
        let _ = SPARE.try_with(|spare| spare.set(batch));
        if first? {
            tell(self.shared());
        }
        Ok(())
    }

    fn see_through(&self, mut ticket: Ticket<M::Output>) -> Result<Receipt<M::Output>, Error> {
        if let Some(outcome) = ticket.wait_timeout(self.0.timeout) {
            return outcome;
        }
        // However impatient the caller, a sync deserves its time.
        let queued = self.queue().wait_timeout(self.0.timeout.max(Duration::from_secs(5)));
        ticket.wait_timeout(Duration::ZERO).unwrap_or(match queued {
            Some(Ok(())) => Err(Error::Queued),
            _ => Err(Error::Timeout),
        })
    }
}

impl<M: StateMachine> Shared<M> {
    fn stopped(&self) -> Pending<Stop> {
        match &mut *self.ending.lock() {
            Ending::Ended(stop) => Pending::ready(stop.clone()),
            Ending::Awaited(waiters) => {
                let (reply, answer) = pending();
                waiters.retain(|waiter| waiter.is_awaited());
                waiters.push(reply);
                answer
            }
        }
    }

    /// Has the replica close, or halts it if it cannot.
    fn shut_down(&self) {
        self.submissions.close(&Stop::Shutdown);
        let closing = self.ask(|engine, _| engine.driver.replica.close()).is_ok();
        if !closing || self.stopped().wait_timeout(SHUTDOWN_GRACE).is_none() {
            self.halt(Halt::Stop(Stop::Shutdown));
        }
    }
}

impl<M: StateMachine> Drop for Owner<M> {
    fn drop(&mut self) {
        let shared = self.shared.clone();
        if is_own_thread() {
            // This thread may hold the node's locks, and cannot wait for its own end.
            let _ = std::thread::Builder::new().spawn(move || shared.shut_down());
        } else {
            shared.shut_down();
            shared.stopped().wait();
        }
    }
}

impl<M: StateMachine> Clone for Node<M> {
    fn clone(&self) -> Node<M> {
        Node(self.0.clone())
    }
}

impl<M: StateMachine> fmt::Debug for Node<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node").field("name", &self.name()).finish_non_exhaustive()
    }
}
