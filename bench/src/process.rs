//! The processes that nodes run in: starting and ending them, and what the kernel says they cost.

use std::fs::{self, File};
use std::net::{TcpListener, UdpSocket};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::network::check;

/// How long a node may take to start, or to catch up, before the run is given up.
pub const PATIENCE: Duration = Duration::from_secs(240);

/// A child process that does not outlive its owner.
#[derive(Debug)]
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts `command` with pipes for input and output, and its complaints going to `log`.
    pub fn start(command: &mut Command, log: &Path) -> Result<Process> {
        let complaints = File::options().create(true).append(true).open(log)?;
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(complaints);
        // SAFETY: prctl is a bare system call, which may be made between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                Ok(())
            })
        };
        let child = command.spawn().with_context(|| format!("cannot start {command:?}"))?;
        Ok(Process { child, log: log.to_owned() })
    }

    /// Ends it as `kill -9` does.
    pub fn kill(&mut self) {
        // Either fails only if the process is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Asks it to stop, and waits until it has.
    pub fn stop(&mut self) -> Result<()> {
        self.check_running()?;
        // SAFETY: kill takes no pointer, and the child is not yet reaped, so the id is its own.
        unsafe { libc::kill(self.child.id() as libc::pid_t, libc::SIGTERM) };
        let status = self.child.wait()?;
        ensure!(status.success(), "a node stopped with {status}:\n{}", self.last_words());
        Ok(())
    }

    /// Fails, with the end of its log, if it has exited.
    pub fn check_running(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("a node ended with {status}:\n{}", self.last_words()),
            None => Ok(()),
        }
    }

    pub fn last_words(&self) -> String {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(30)..].join("\n")
    }

    /// Its resident memory now.
    pub fn resident_megabytes(&self) -> Result<f64> {
        Ok(self.counter("status", "VmRSS")? * 1024.0 / 1e6)
    }

    /// The most resident memory that it has had.
    pub fn peak_megabytes(&self) -> Result<f64> {
        Ok(self.counter("status", "VmHWM")? * 1024.0 / 1e6)
    }

    /// How much it has read from the disk and written to it.
    pub fn disk_bytes(&self) -> Result<f64> {
        Ok(self.counter("io", "read_bytes")? + self.counter("io", "write_bytes")?)
    }

    /// How long its threads have run.
    pub fn processor_seconds(&self) -> Result<f64> {
        let mut clock = 0;
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: both calls write only to the local that they are given.
        let read = unsafe {
            libc::clock_getcpuclockid(self.child.id() as libc::pid_t, &mut clock) == 0
                && libc::clock_gettime(clock, &mut time) == 0
        };
        ensure!(read, "cannot read the processor time of process {}", self.child.id());
        Ok(time.tv_sec as f64 + time.tv_nsec as f64 / 1e9)
    }

    /// Shrinks the buffers of its UDP sockets to what a kernel with the usual `rmem_max` and
    /// `wmem_max` would have granted. Those two are the whole machine's, so they are left alone.
    pub fn cap_socket_buffers(&self) -> Result<()> {
        const STOCK_BYTES: usize = 212_992;
        let own = |result: libc::c_long| {
            // SAFETY: both calls below return a new descriptor, which nothing else owns.
            check(result).map(|number| unsafe { OwnedFd::from_raw_fd(number as RawFd) })
        };
        // SAFETY: pidfd_open takes no pointer, and the child is not yet reaped.
        let child = own(unsafe { libc::syscall(libc::SYS_pidfd_open, self.child.id(), 0) })?;
        let mut capped = 0;
        for entry in fs::read_dir(format!("/proc/{}/fd", self.child.id()))? {
            let entry = entry?;
            let target = fs::read_link(entry.path()).unwrap_or_default();
            if !target.to_string_lossy().starts_with("socket:") {
                continue;
            }
            let (child, number) = (child.as_raw_fd(), entry.file_name());
            let number: RawFd = number.to_string_lossy().parse()?;
            // SAFETY: pidfd_getfd takes no pointer.
            let socket = own(unsafe { libc::syscall(libc::SYS_pidfd_getfd, child, number, 0) })?;
            let socket = socket2::Socket::from(socket);
            socket.set_recv_buffer_size(STOCK_BYTES)?;
            socket.set_send_buffer_size(STOCK_BYTES)?;
            capped += 1;
        }
        ensure!(capped > 0, "a node has no sockets");
        Ok(())
    }

    fn counter(&self, file: &str, name: &str) -> Result<f64> {
        let value = kernel_says(&format!("/proc/{}/{file}", self.child.id()), name)?;
        Ok(value.trim_end_matches(" kB").parse()?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Lets this process open as many files as the system allows.
pub fn raise_file_limit() -> Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls are given a pointer to a live `rlimit`, and keep nothing.
    let raised = unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0
            && libc::setrlimit(
                libc::RLIMIT_NOFILE,
                &libc::rlimit { rlim_cur: limit.rlim_max, ..limit },
            ) == 0
    };
    ensure!(raised, "cannot raise the limit on open files");
    Ok(())
}

/// The value on the `name: value` line of one of the kernel's files.
pub fn kernel_says(path: &str, name: &str) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let mut lines = text.lines().filter_map(|line| line.split_once(':'));
    let line = lines.find(|line| line.0.trim() == name);
    Ok(line.with_context(|| format!("{path} has no {name}"))?.1.trim().to_owned())
}

/// Runs a command to its end, and returns the first line that it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).lines().next().unwrap_or("").to_owned())
}

/// Ports that nothing listens on. They lie below the range that the kernel hands to outgoing
/// connections, so none is taken before its node starts, or while it restarts.
pub fn free_ports<const COUNT: usize>() -> Result<[u16; COUNT]> {
    const RANGE: std::ops::Range<u32> = 10_000..30_000;
    static TRIED: AtomicU32 = AtomicU32::new(0);
    let mut free = RANGE
        .map(|_| std::process::id().wrapping_mul(997) + TRIED.fetch_add(1, Ordering::Relaxed))
        .map(|number| (RANGE.start + number % RANGE.len() as u32) as u16)
        .filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .filter(|&port| UdpSocket::bind(("127.0.0.1", port)).is_ok());
    let mut ports = [0; COUNT];
    for port in &mut ports {
        *port = free.next().context("no port is free on 127.0.0.1")?;
    }
    Ok(ports)
}

/// A free port for each of `addresses`.
#[cfg(feature = "peers")]
pub fn with_free_ports(
    addresses: impl Iterator<Item = std::net::Ipv4Addr>,
) -> Result<Vec<std::net::SocketAddr>> {
    addresses.map(|address| Ok((address, free_ports::<1>()?[0]).into())).collect()
}

/// Tries `attempt` until it succeeds, one of `nodes` ends, or patience runs out.
pub async fn eventually<T>(
    nodes: &mut [Process],
    mut attempt: impl AsyncFnMut() -> Result<T>,
) -> Result<T> {
    let started = Instant::now();
    loop {
        match attempt().await {
            Ok(value) => return Ok(value),
            Err(error) if started.elapsed() > PATIENCE => return Err(error),
            Err(_) => nodes.iter_mut().try_for_each(Process::check_running)?,
        }
        // Waiting longer as time passes keeps a timed wait accurate to 2%, and a long one cheap.
        tokio::time::sleep(started.elapsed() / 50).await;
    }
}
