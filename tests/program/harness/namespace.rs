//! Network namespaces: hosts with addresses and firewalls of their own. They need Linux and root.

use std::fs::File;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use super::run;

/// A network namespace that starts with loopback alone, and is deleted when dropped.
pub struct Namespace {
    name: String,
}

impl Namespace {
    pub fn new() -> Namespace {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let name = format!("synod-{}-{}", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        run(Command::new("ip").args(["netns", "add", &name]), "").succeeded();
        let namespace = Namespace { name };
        namespace.ip("link set lo up");
        namespace
    }

    /// A namespace that is nothing but an Ethernet switch.
    pub fn switch() -> Namespace {
        let switch = Namespace::new();
        switch.ip("link add switch up type bridge");
        switch
    }

    /// Plugs a new interface with `address`, such as `10.0.0.1/24`, into `switch`.
    pub fn plug(&self, interface: &str, address: &str, switch: &Namespace) {
        static CABLES: AtomicU32 = AtomicU32::new(0);
        let port = format!("port{}", CABLES.fetch_add(1, Ordering::Relaxed));
        self.ip(&format!("link add {interface} type veth peer name {port} netns {}", switch.name));
        switch.ip(&format!("link set {port} master switch up"));
        // An IPv6 address cannot be bound until duplicate detection is over, so skip that.
        let flags = if address.contains(':') { "nodad" } else { "" };
        self.ip(&format!("address add {address} dev {interface} {flags}"));
        self.ip(&format!("link set {interface} up"));
    }

    /// Runs `ip` in here.
    #[track_caller]
    pub fn ip(&self, arguments: &str) {
        let mut command = Command::new("ip");
        run(command.args(["-n", &self.name]).args(arguments.split_whitespace()), "").succeeded();
    }

    /// Replaces this namespace's nftables rules.
    #[track_caller]
    pub fn firewall(&self, rules: &str) {
        let script = format!("flush ruleset\n{rules}\n");
        self.inside(|| run(Command::new("nft").args(["-f", "-"]), &script)).succeeded();
    }

    /// Does `work` in here. The sockets that it opens and the processes that it starts stay here.
    pub fn inside<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let handle = File::open(format!("/run/netns/{}", self.name)).unwrap();
        let visit = || {
            enter(&handle);
            work()
        };
        thread::scope(|scope| scope.spawn(visit).join().unwrap())
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.name]).status();
    }
}

/// Moves the calling thread, and no other, into a namespace.
#[cfg(target_os = "linux")]
fn enter(namespace: &File) {
    use std::os::fd::AsRawFd;
    // SAFETY: `setns` takes no pointer, and the descriptor stays open during the call.
    let result = unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) };
    assert_eq!(result, 0, "setns: {}", std::io::Error::last_os_error());
}

#[cfg(not(target_os = "linux"))]
fn enter(_: &File) {
    panic!("network namespaces need Linux");
}
