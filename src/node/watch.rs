//! Waiting for a node's status to change.
//!
//! A turn takes the status only while somebody waits, and then no more than once in a while.

use std::fmt;
use std::pin::pin;
use std::task::Waker;
use std::time::Duration;

use super::engine::{Engine, MAX_WAITERS};
use super::error::Error;
use super::handle::Node;
use super::pending::{Pending, Reply, block_for, block_on, pending};
use super::shared::Shared;
use crate::driver::Stop;
use crate::machine::StateMachine;
use crate::paxos::{MemberStatus, Status, Time};

const CHECK_INTERVAL: Duration = Duration::from_millis(10);

type News = Result<Status, Error>;

/// Follows a node's [`Status`]. It does not keep the node running. See [`Node::watch`].
pub struct StatusWatch {
    /// Asks for a status that differs from the given one.
    ask: Box<dyn Fn(Option<Status>) -> Pending<News> + Send + Sync>,
    seen: Option<Status>,
}

impl<M: StateMachine> Node<M> {
    /// Follows the leader, whether this node is writable, its standing, the agreed version, and
    /// the members with their addresses, votes and reachability.
    ///
    #[doc = doctest_with_node!()]
    /// let mut watch = node.watch();
    /// while !watch.wait()?.writable {} // Or `watch.next().await`.
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn watch(&self) -> StatusWatch {
        let shared = self.shared().clone();
        StatusWatch { ask: Box::new(move |seen| shared.await_change(seen)), seen: None }
    }
}

impl StatusWatch {
    /// The status: at once the first time, and then when it differs from the last one returned. A
    /// change that is undone before it is seen is skipped. Cancelling the future loses nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Stopped`] once the node has stopped, and [`Error::Busy`] if too many callers wait.
    pub async fn next(&mut self) -> Result<Status, Error> {
        let status = (self.ask)(self.seen.clone()).await?;
        Ok(self.seen.insert(status).clone())
    }

    /// Blocks for [`StatusWatch::next`].
    ///
    /// # Errors
    ///
    /// Those of [`StatusWatch::next`].
    pub fn wait(&mut self) -> Result<Status, Error> {
        block_on(&mut pin!(self.next()))
    }

    /// Blocks for [`StatusWatch::next`], for at most `timeout`.
    ///
    /// # Errors
    ///
    /// Those of [`StatusWatch::next`].
    pub fn wait_timeout(&mut self, timeout: Duration) -> Option<Result<Status, Error>> {
        block_for(&mut pin!(self.next()), timeout)
    }
}

impl fmt::Debug for StatusWatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StatusWatch").finish_non_exhaustive()
    }
}

/// The callers who wait, each with the status that it has seen.
#[derive(Default)]
pub struct Watchers {
    waiting: Vec<(Status, Reply<News>)>,
    next_check: Time,
}

impl<M: StateMachine> Shared<M> {
    fn await_change(&self, seen: Option<Status>) -> Pending<News> {
        self.look(|engine, now| {
            if let Some(stopped @ Error::Stopped(_)) = engine.obstacle() {
                return Pending::ready(Err(stopped));
            }
            let status = self.status(engine, now);
            let waiting = &mut engine.watchers.waiting;
            match seen.filter(|seen| !differs(seen, &status)) {
                None => Pending::ready(Ok(status)),
                Some(_) if waiting.len() >= MAX_WAITERS => Pending::ready(Err(Error::Busy)),
                Some(seen) => {
                    let (reply, answer) = pending();
                    waiting.push((seen, reply));
                    answer
                }
            }
        })
    }

    /// Ends a turn by answering those for whom the status is news.
    pub(super) fn tell_watchers(&self, engine: &mut Engine, now: Time) {
        if engine.watchers.waiting.is_empty() {
            return;
        } else if now < engine.watchers.next_check {
            engine.due = engine.due.min(engine.watchers.next_check);
            return;
        }
        let status = self.status(engine, now);
        let Watchers { waiting, next_check } = &mut engine.watchers;
        *next_check = now + CHECK_INTERVAL;
        waiting.retain(|(_, reply)| reply.is_awaited());
        for (_, reply) in waiting.extract_if(.., |(seen, _)| differs(seen, &status)) {
            engine.wakers.extend(reply.leave(Ok(status.clone())));
        }
    }
}

impl Watchers {
    pub fn close(&mut self, stop: &Stop, wakers: &mut Vec<Waker>) {
        for (_, reply) in self.waiting.drain(..) {
            wakers.extend(reply.leave(Err(Error::Stopped(stop.clone()))));
        }
    }
}

/// Counts and timings change all the time, and are no news.
fn differs(one: &Status, other: &Status) -> bool {
    fn seat(it: &MemberStatus) -> impl PartialEq {
        (&it.member, it.voter, it.observer, it.reachable)
    }
    fn own(it: &Status) -> impl PartialEq {
        (&it.leader, it.writable, it.standing, it.version)
    }
    own(one) != own(other) || one.members.iter().map(seat).ne(other.members.iter().map(seat))
}
