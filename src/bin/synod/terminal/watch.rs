//! The threads that listen to nodes, and fill the inbox.
//!
//! A thread that waits on a stream cannot be woken, so each holds only a weak reference to a
//! handle. It posts nothing more once the handle is dropped, and keeps no stopped node alive.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use super::inbox::Inbox;
use super::render::{self, Condition};
use super::target::servers;
use crate::app::{Connection, Error, Servers, Stream};

/// How often the node's status is read, and a lost stream is tried again.
const POLL: Duration = Duration::from_millis(250);

/// A node, which some threads may use for as long as this lives.
type NodeHandle = Arc<Arc<dyn Connection>>;

pub struct Watch {
    inbox: Arc<Inbox>,
    /// Whether notifications must say which node they are from.
    several: bool,
    nodes: Vec<NodeHandle>,
    traces: Option<Vec<NodeHandle>>,
    focus: Option<NodeHandle>,
}

impl Watch {
    pub fn new(inbox: Arc<Inbox>, several: bool) -> Watch {
        Watch { inbox, several, nodes: Vec::new(), traces: None, focus: None }
    }

    /// Makes `node` one of those that are traced, and whose notices are shown if `notices`.
    pub fn add(&mut self, node: Arc<dyn Connection>, notices: bool) {
        let handle = Arc::new(node);
        if notices {
            let (inbox, name) =
                (self.inbox.clone(), self.several.then(|| handle.name().to_owned()));
            let first = handle.notices().ok();
            follow(
                &handle,
                first,
                |node| node.notices(),
                move |notice| {
                    inbox.post(render::notice(&notice, name.as_deref()));
                },
            );
        }
        if let Some(traces) = &mut self.traces {
            traces.extend(trace(&handle, &self.inbox));
        }
        self.nodes.push(handle);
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
        if let (Some(handle), Some(status)) = (&self.focus, &status) {
            follow_events(handle, status, self.inbox.clone());
            let (handle, inbox) = (Arc::downgrade(handle), self.inbox.clone());
            thread::spawn(move || poll_status(&handle, &inbox));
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

fn trace(node: &NodeHandle, inbox: &Arc<Inbox>) -> Result<NodeHandle, Error> {
    let (handle, inbox) = (Arc::new(Arc::clone(&**node)), inbox.clone());
    // Opened before this returns, so that the next command's first message is in it.
    follow(&handle, Some(node.trace()?), |node| node.trace(), move |line| inbox.post_trace(line));
    Ok(handle)
}

fn follow_events(handle: &NodeHandle, status: &Servers, inbox: Arc<Inbox>) {
    let (after, cluster) = (status.applied, Mutex::new(status.cluster.clone()));
    let reader = handle.name().to_owned();
    // An attached node that has restarted is followed on from the last event heard.
    let heard = Arc::new(AtomicU64::new(after));
    let resume = heard.clone();
    let reopen = move |node: &dyn Connection| {
        // After a restore it belongs to a new cluster, whose events are counted anew.
        let Servers { cluster: now, applied, .. } = servers(node)?;
        if let Some(id) = now
            && cluster.lock().replace(id.clone()).is_some_and(|before| before != id)
        {
            resume.store(applied, Ordering::Relaxed);
        }
        node.events(resume.load(Ordering::Relaxed))
    };
    follow(handle, handle.events(after).ok(), reopen, move |live| {
        heard.store(live.event.index, Ordering::Relaxed);
        if let Some(line) = render::live_event(&live, &reader) {
            inbox.post_event(live.event.time, line);
        }
    });
}

/// Hands each item of `stream` to `post`, and opens it again whenever it ends.
fn follow<T: 'static>(
    handle: &NodeHandle,
    mut stream: Option<Stream<T>>,
    reopen: impl Fn(&dyn Connection) -> Result<Stream<T>, Error> + Send + 'static,
    post: impl Fn(T) + Send + 'static,
) {
    let handle = Arc::downgrade(handle);
    thread::spawn(move || {
        loop {
            stream.into_iter().flatten().take_while(|_| handle.strong_count() > 0).for_each(&post);
            thread::sleep(POLL);
            let Some(node) = handle.upgrade() else { return };
            stream = reopen(&**node).ok();
        }
    });
}

/// Announces each change in the node's condition that lasts from one look to the next.
fn poll_status(handle: &Weak<Arc<dyn Connection>>, inbox: &Inbox) {
    let (mut announced, mut previous) = (Condition::Working, Condition::Working);
    while let Some(status) = handle.upgrade().map(|node| servers(&**node)) {
        let condition = Condition::of(&status);
        if handle.strong_count() == 0 {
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
