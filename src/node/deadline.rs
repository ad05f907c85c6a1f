//! Commands that must not be applied late.

use std::time::SystemTime;

use super::encoder::Options;
use super::error::Error;
use super::handle::Node;
use super::key::Key;
use super::shared::Shared;
use super::submissions::{Receipt, Ticket};
use crate::machine::StateMachine;
use crate::paxos::Stamp;

impl<M: StateMachine> Node<M> {
    /// As [`Node::submit`], or with a `key` as [`Node::submit_keyed`], but the command is applied
    /// only while the [agreed time](crate::Context::time) is before `deadline`.
    ///
    /// The deadline is judged in the log, so it takes a majority to learn that it has passed. This
    /// call waits for [`Builder::timeout`](crate::Builder::timeout), and queues nothing on disk.
    ///
    #[doc = doctest_with_node!()]
    /// use std::time::{Duration, SystemTime};
    /// let (now, minute) = (SystemTime::now(), Duration::from_secs(60));
    /// assert_eq!(node.submit_before(&1, now + minute, None)?.output, 1);
    /// assert_eq!(node.submit_before(&1, now - minute, None), Err(synod::Error::Expired));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// After [`Error::Expired`] the command has not been applied, and never will be. After
    /// [`Error::Timeout`] that is not known, even if the deadline has passed: it may have been
    /// applied in time. The others are those of [`Node::submit_keyed`], but for [`Error::Queued`].
    pub fn submit_before(
        &self,
        command: &M::Command,
        deadline: SystemTime,
        key: Option<Key>,
    ) -> Result<Receipt<M::Output>, Error> {
        let options = Options { key, deadline: Some(Stamp::due_at(deadline)) };
        let mut ticket = self.enqueue_one(command, options, Shared::drive)?;
        ticket.wait_timeout(self.timeout()).unwrap_or(Err(Error::Timeout))
    }

    /// As [`Node::submit_before`], without waiting. The ticket brings [`Error::Expired`] once a
    /// majority has found the command to be late, however long that takes.
    ///
    /// # Errors
    ///
    /// Those of [`Node::propose`].
    pub fn propose_before(
        &self,
        command: &M::Command,
        deadline: SystemTime,
        key: Option<Key>,
    ) -> Result<Ticket<M::Output>, Error> {
        let options = Options { key, deadline: Some(Stamp::due_at(deadline)) };
        self.enqueue_one(command, options, Shared::wake_loop)
    }
}
