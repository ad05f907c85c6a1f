//! The links in user space: a thread that carries packets between one TUN device at each site.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::{Counts, DEVICE, Emulator, Links, Namespace, check, peer_address};

/// While packets flow the thread works this often, since waking for each would cost it a core.
const TICK: Duration = Duration::from_micros(150);
/// The longest sleep, and so how soon the thread notices that it should end.
const IDLE: Duration = Duration::from_millis(20);
const MTU: usize = 1500;

pub struct Line {
    model: Arc<Mutex<Model>>,
    ending: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Line {
    pub fn new(links: &Links, sites: &[Namespace]) -> Result<Line> {
        let mut devices = Vec::new();
        for (number, site) in sites.iter().enumerate() {
            devices.push(site.enter(open_device).context("cannot make a TUN device")?);
            site.run(&format!("ip address add {}/16 dev {DEVICE}", peer_address(number)))?;
            // Only the model's queues may overflow.
            site.run(&format!("ip link set {DEVICE} txqueuelen 32767 mtu {MTU} up"))?;
        }
        let model = Arc::new(Mutex::new(Model::new(links.clone())));
        let mut line = Line { model: model.clone(), ending: Arc::default(), thread: None };
        let ending = line.ending.clone();
        line.thread = Some(thread::spawn(move || carry(&devices, &model, &ending)));
        Ok(line)
    }
}

impl Emulator for Line {
    fn uplink(&self, site: usize) -> Result<Counts> {
        Ok(self.model.lock().ok().context("the delay line failed")?.uplinks[site].counts)
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.ending.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

fn open_device() -> Result<File> {
    let mut options = File::options();
    let device =
        options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
    // SAFETY: all zeros are a valid ifreq.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(DEVICE.bytes()).for_each(|(to, byte)| *to = byte as _);
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI) as _;
    // SAFETY: TUNSETIFF reads and writes one ifreq.
    check(unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &mut request) })?;
    Ok(device)
}

fn carry(devices: &[File], model: &Mutex<Model>, ending: &AtomicBool) {
    // A real link does not wait for a processor. Where this is refused, the line is only less even.
    // SAFETY: the call reads the one parameter that it is given.
    unsafe {
        libc::sched_setscheduler(0, libc::SCHED_FIFO, &libc::sched_param { sched_priority: 2 })
    };
    let (began, mut buffer) = (Instant::now(), [0; MTU]);
    while !ending.load(Ordering::Relaxed) {
        let (mut model, mut is_busy) = (model.lock().expect("only this thread changes it"), false);
        for (from, mut device) in devices.iter().enumerate() {
            while let Ok(bytes) = device.read(&mut buffer) {
                is_busy = true;
                if let Some(to) = destination(&buffer[..bytes]).filter(|&to| to < devices.len()) {
                    model.send(began.elapsed(), from, to, buffer[..bytes].to_vec());
                }
            }
        }
        while let Some((to, packet)) = model.arrival(began.elapsed()) {
            is_busy = true;
            // What a site cannot take is lost.
            let _ = (&devices[to]).write(&packet);
        }
        let until_next = model.next().map_or(IDLE, |next| next.saturating_sub(began.elapsed()));
        drop(model);
        if is_busy { thread::sleep(TICK) } else { wait(devices, until_next.min(IDLE)) }
    }
}

/// The site that an IPv4 packet is for.
fn destination(packet: &[u8]) -> Option<usize> {
    let address: [u8; 4] = packet.get(16..20)?.try_into().ok()?;
    let site = usize::from(address[2]);
    (packet[0] >> 4 == 4 && address == peer_address(site).octets()).then_some(site)
}

fn wait(devices: &[File], timeout: Duration) {
    let watch = |it: &File| libc::pollfd { fd: it.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    let mut watched: Vec<_> = devices.iter().map(watch).collect();
    let timeout = libc::timespec { tv_sec: 0, tv_nsec: timeout.subsec_nanos().into() };
    // SAFETY: the count is that of `watched`. An error only ends the wait early.
    unsafe { libc::ppoll(watched.as_mut_ptr(), watched.len() as _, &timeout, std::ptr::null()) };
}

/// A link with a rate and a drop-tail queue.
struct Queue {
    rate: f64,
    longest_wait: Duration,
    free_at: Duration,
    counts: Counts,
}

impl Queue {
    fn new(rate: f64, longest_wait: Duration) -> Queue {
        Queue { rate, longest_wait, free_at: Duration::ZERO, counts: Counts::default() }
    }

    /// When a packet has left, if there is room for it.
    fn pass(&mut self, now: Duration, bytes: usize) -> Option<Duration> {
        self.counts.offered += 1;
        if self.free_at > now + self.longest_wait {
            self.counts.overflowed += 1;
            return None;
        }
        let on_the_wire = Duration::from_secs_f64(bytes as f64 * 8.0 / self.rate);
        self.free_at = self.free_at.max(now) + on_the_wire;
        Some(self.free_at)
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Travelling {
    due: Duration,
    to: usize,
    is_past_downlink: bool,
    packet: Vec<u8>,
}

/// What happens to packets, apart from devices and clocks.
struct Model {
    links: Links,
    uplinks: Vec<Queue>,
    downlinks: Vec<Option<Queue>>,
    travelling: BinaryHeap<Reverse<Travelling>>,
    random: fastrand::Rng,
}

impl Model {
    fn new(links: Links) -> Model {
        let (sites, queue) = (0..links.sites(), |rate, site| Queue::new(rate, links.queue(site)));
        let uplinks = sites.clone().map(|site| queue(links.uplink, site)).collect();
        let downlinks = sites.map(|site| Some(queue(links.downlink(site)?, site))).collect();
        let (travelling, random) = Default::default();
        Model { links, uplinks, downlinks, travelling, random }
    }

    fn send(&mut self, now: Duration, from: usize, to: usize, packet: Vec<u8>) {
        if let Some(left) = self.uplinks[from].pass(now, packet.len())
            && self.random.f64() >= self.links.loss
        {
            let due = left + self.links.round_trips[from][to] / 2;
            self.travelling.push(Reverse(Travelling { due, to, is_past_downlink: false, packet }));
        }
    }

    fn next(&self) -> Option<Duration> {
        self.travelling.peek().map(|first| first.0.due)
    }

    /// A packet that has arrived by `now`, and its site.
    fn arrival(&mut self, now: Duration) -> Option<(usize, Vec<u8>)> {
        while self.next()? <= now {
            let Reverse(first) = self.travelling.pop()?;
            let downlink = self.downlinks[first.to].as_mut().filter(|_| !first.is_past_downlink);
            let Some(downlink) = downlink else { return Some((first.to, first.packet)) };
            if let Some(due) = downlink.pass(first.due, first.packet.len()) {
                self.travelling.push(Reverse(Travelling { due, is_past_downlink: true, ..first }));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends 100 packets of 1,000 bytes at once, and gives the milliseconds at which they arrive.
    fn burst(model: &mut Model, to: impl Fn(usize) -> usize) -> Vec<u64> {
        (0..100).for_each(|number| model.send(Duration::ZERO, 0, to(number), vec![0; 1000]));
        let mut arrivals = Vec::new();
        for now in 0..200 {
            while model.arrival(Duration::from_millis(now)).is_some() {
                arrivals.push(now);
            }
        }
        arrivals
    }

    #[test]
    fn all_paths_share_the_uplink_whose_queue_holds_one_round_trip() {
        let mut model = Model::new(Links::even(3, 8.0, 20));
        assert_eq!(burst(&mut model, |number| 1 + number % 2), Vec::from_iter(11..=31));
        assert_eq!(model.uplinks[0].counts, Counts { offered: 100, overflowed: 79 });
    }

    #[test]
    fn a_narrow_downlink_spreads_packets_out_and_overflows() {
        let links = Links { last_downlink: Some(0.8e6), ..Links::even(3, 8000.0, 20) };
        assert_eq!(burst(&mut Model::new(links.clone()), |_| 2), [21, 31, 41]);
        assert_eq!(burst(&mut Model::new(links), |_| 1).len(), 100);
    }

    #[test]
    fn random_loss_is_not_overflow() {
        let mut model = Model::new(Links { loss: 0.3, ..Links::even(2, 8000.0, 20) });
        model.random.seed(1);
        assert!((55..85).contains(&burst(&mut model, |_| 1).len()));
        assert_eq!(model.uplinks[0].counts.overflowed, 0);
    }
}
