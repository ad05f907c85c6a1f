//! The signals that ask the program to stop, or to reload.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::thread;

use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::output::failed;
use crate::app::Error;

/// Signals that are caught from the moment this is made, so none is lost while a node starts.
pub struct Signals {
    runtime: Runtime,
    caught: Vec<Signal>,
}

impl Signals {
    /// For a process with no session. A hang-up does not stop it under `nohup`.
    pub fn for_daemon() -> Result<Signals, Error> {
        Signals::catch([SignalKind::terminate(), SignalKind::interrupt()])
    }

    /// For a session. At a prompt Ctrl-C belongs to the line editor.
    pub fn for_session() -> Result<Signals, Error> {
        let at_prompt = io::stdin().is_terminal();
        let other = if at_prompt { SignalKind::hangup() } else { SignalKind::interrupt() };
        Signals::catch([SignalKind::terminate(), other])
    }

    /// Catches SIGHUP too, which can be awaited within [`Signals::wait`].
    pub fn hangups(&self) -> Result<Signal, Error> {
        let _context = self.runtime.enter();
        signal(SignalKind::hangup())
            .map_err(|cause| failed(format!("cannot catch SIGHUP: {cause}")))
    }

    fn catch(kinds: [SignalKind; 2]) -> Result<Signals, Error> {
        let catch = || {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            let caught = runtime.block_on(async { kinds.map(signal).into_iter().collect() });
            io::Result::map(caught, |caught| Signals { runtime, caught })
        };
        catch().map_err(|cause| failed(format!("cannot catch signals: {cause}")))
    }

    /// Blocks until a signal comes or `other` ends.
    pub fn wait(mut self, other: impl Future) {
        let any = std::future::poll_fn(|context| {
            let has_come = self.caught.iter_mut().any(|it| it.poll_recv(context).is_ready());
            if has_come { Poll::Ready(()) } else { Poll::Pending }
        });
        self.runtime.block_on(async {
            tokio::select! {
                () = any => {}
                _ = other => {}
            }
        });
    }

    /// A flag that is set when a signal comes or `other` ends.
    pub fn flag(self, other: impl Future + Send + 'static) -> Arc<AtomicBool> {
        let flag = Arc::new(AtomicBool::new(false));
        let raised = flag.clone();
        thread::spawn(move || {
            self.wait(other);
            raised.store(true, Ordering::Release);
        });
        flag
    }
}
