//! The threads that listen to nodes, and fill the inbox.
//!
//! A thread that waits on a stream cannot be woken, so each holds only a weak reference to a lease.
//! It posts nothing more once the lease is dropped, and keeps no stopped node alive.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use super::inbox::Inbox;
use super::render::{self, Condition};
use super::session::servers;
use crate::app::{Connection, Error, Stream};

/// How often the node's status is read, and a lost stream is tried again.
const POLL: Duration = Duration::from_millis(250);

/// The right of some threads to use a node.
type Lease = Arc<Arc<dyn Connection>>;

pub struct Watch {
    inbox: Arc<Inbox>,
    /// Whether news must say which node it is from.
    several: bool,
    nodes: Vec<Lease>,
    traces: Option<Vec<Lease>>,
    focus: Option<Lease>,
}

impl Watch {
    pub fn new(inbox: Arc<Inbox>, several: bool) -> Watch {
        Watch { inbox, several, nodes: Vec::new(), traces: None, focus: None }
    }

    /// Makes `node` one of those that are traced, and whose notices are shown if `notices`.
    pub fn add(&mut self, node: Arc<dyn Connection>, notices: bool) {
        let lease = Arc::new(node);
        if notices {
            let (inbox, name) = (self.inbox.clone(), self.several.then(|| lease.name().to_owned()));
            let first = lease.notices().ok();
            follow(
                &lease,
                first,
                |node| node.notices(),
                move |notice| {
                    inbox.post(render::notice(&notice, name.as_deref()));
                },
            );
        }
        if let Some(traces) = &mut self.traces {
            traces.extend(trace(&lease, &self.inbox));
        }
        self.nodes.push(lease);
    }

    /// Lets go of a node that is about to stop.
    pub fn remove(&mut self, name: &str) {
        self.nodes.retain(|node| node.name() != name);
        self.traces.iter_mut().for_each(|traces| traces.retain(|node| node.name() != name));
        if self.focus.take_if(|node| node.name() == name).is_some() {
            self.inbox.set_status(None);
        }
    }

    /// Shows other users' events as the named node's user may see them, and that node's troubles.
    pub fn focus(&mut self, name: &str) {
        let node = self.nodes.iter().find(|node| node.name() == name);
        self.focus = node.map(|node| Arc::new(Arc::clone(&**node)));
        let status = self.focus.as_ref().and_then(|node| servers(&***node).ok());
        if let (Some(lease), Some(status)) = (&self.focus, &status) {
            follow_events(lease, status.applied, self.inbox.clone());
            let (lease, inbox) = (Arc::downgrade(lease), self.inbox.clone());
            thread::spawn(move || poll_status(&lease, &inbox));
        }
        self.inbox.set_status(status);
    }

    pub fn trace(&mut self, on: bool) -> Result<(), Error> {
        let traces = || self.nodes.iter().map(|node| trace(node, &self.inbox)).collect();
        self.traces = on.then(traces).transpose()?;
        Ok(())
    }

    pub fn is_tracing(&self) -> bool {
        self.traces.is_some()
    }
}

fn trace(node: &Lease, inbox: &Arc<Inbox>) -> Result<Lease, Error> {
    let (lease, inbox) = (Arc::new(Arc::clone(&**node)), inbox.clone());
    // Opened before this returns, so that the next command's first message is in it.
    follow(&lease, Some(node.trace()?), |node| node.trace(), move |line| inbox.post_trace(line));
    Ok(lease)
}

fn follow_events(lease: &Lease, after: u64, inbox: Arc<Inbox>) {
    let reader = lease.name().to_owned();
    // An attached node that has restarted is followed on from the last event heard.
    let heard = Arc::new(AtomicU64::new(after));
    let resume = heard.clone();
    let reopen = move |node: &dyn Connection| node.events(resume.load(Ordering::Relaxed));
    follow(lease, lease.events(after).ok(), reopen, move |live| {
        heard.store(live.event.index, Ordering::Relaxed);
        if let Some(line) = render::live_event(&live, &reader) {
            inbox.post_event(line);
        }
    });
}

/// Hands each item of `stream` to `post`, and opens it again whenever it ends.
fn follow<T: 'static>(
    lease: &Lease,
    mut stream: Option<Stream<T>>,
    reopen: impl Fn(&dyn Connection) -> Result<Stream<T>, Error> + Send + 'static,
    post: impl Fn(T) + Send + 'static,
) {
    let lease = Arc::downgrade(lease);
    thread::spawn(move || {
        loop {
            stream.into_iter().flatten().take_while(|_| lease.strong_count() > 0).for_each(&post);
            thread::sleep(POLL);
            let Some(node) = lease.upgrade() else { return };
            stream = reopen(&**node).ok();
        }
    });
}

/// Announces each change in the node's condition that lasts from one look to the next.
fn poll_status(lease: &Weak<Arc<dyn Connection>>, inbox: &Inbox) {
    let (mut announced, mut previous) = (Condition::Working, Condition::Working);
    while let Some(status) = lease.upgrade().map(|node| servers(&**node)) {
        let condition = Condition::of(&status);
        if lease.strong_count() == 0 {
            return;
        }
        if condition.is_like(&previous) && !condition.is_like(&announced) {
            inbox.post(vec![condition.announcement()]);
            announced = condition.clone();
        }
        previous = condition;
        inbox.set_status(status.ok());
        thread::sleep(POLL);
    }
}
