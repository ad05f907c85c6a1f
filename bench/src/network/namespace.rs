//! Network namespaces that have no name, and so end with the last thing that uses them.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::process::output;

#[derive(Clone, Debug)]
pub struct Namespace(Arc<File>);

impl Namespace {
    /// Makes one that holds only a loopback.
    pub fn new() -> Result<Namespace> {
        let file = on_a_thread(|| {
            // SAFETY: unshare takes no pointer, and with this flag affects the calling thread alone.
            check(unsafe { libc::unshare(libc::CLONE_NEWNET) })?;
            File::open("/proc/thread-self/ns/net")
        });
        let file = file.context("cannot make a network namespace, which needs root")?;
        let namespace = Namespace(Arc::new(file));
        namespace.run("ip link set lo up")?;
        Ok(namespace)
    }

    /// Runs `work` inside. The sockets that it opens and the processes that it starts stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_a_thread(|| {
            self.join()?;
            work()
        })
    }

    /// A command whose process runs inside.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let (mut command, namespace) = (Command::new(program), self.clone());
        // SAFETY: setns is a bare system call, which may be made between fork and exec.
        unsafe { command.pre_exec(move || namespace.join()) };
        command
    }

    /// Runs a line of words inside, and returns the first line that it printed.
    pub fn run(&self, line: &str) -> Result<String> {
        let mut words = line.split_whitespace();
        output(self.command(words.next().context("the line is empty")?).args(words))
    }

    /// Joins this namespace's device `near` to the device `far` of another.
    pub fn wire(&self, near: &str, other: &Namespace, far: &str) -> Result<()> {
        let path = format!("/proc/{}/fd/{}", std::process::id(), other.0.as_raw_fd());
        self.run(&format!("ip link add name {near} type veth peer name {far} netns {path}"))?;
        self.run(&format!("ip link set dev {near} up"))?;
        other.run(&format!("ip link set dev {far} up")).map(drop)
    }

    fn join(&self) -> io::Result<()> {
        // SAFETY: setns takes no pointer, and with this flag affects the calling thread alone.
        check(unsafe { libc::setns(self.0.as_raw_fd(), libc::CLONE_NEWNET) }).map(drop)
    }
}

/// The result of a system call that fails with -1.
pub fn check<T: PartialEq + From<i8>>(result: T) -> io::Result<T> {
    if result == T::from(-1) { Err(io::Error::last_os_error()) } else { Ok(result) }
}

fn on_a_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
