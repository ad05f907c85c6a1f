//! Callers of a node whose `apply` is slow.

use std::path::Path;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, Sender};
use std::task::{self, Poll, Wake, Waker};
use std::thread;

use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Member, Node, Ports, StateMachine};

use crate::cluster::{MOMENT, PATIENCE, answer, eventually};

/// Holds `apply` up while it is shut.
#[derive(Default)]
struct Gate {
    is_shut: AtomicBool,
    arrivals: AtomicU64,
}

/// Counts its commands.
#[derive(Serialize, Deserialize)]
struct Slow {
    count: u64,
    #[serde(skip)]
    gate: Arc<Gate>,
}

impl StateMachine for Slow {
    type Command = ();
    type Output = ();

    fn apply(&mut self, (): (), _: &Context) {
        self.gate.arrivals.fetch_add(1, SeqCst);
        eventually("the gate opens", || !self.gate.is_shut.load(SeqCst));
        self.count += 1;
    }
}

/// A node that never checkpoints while it runs.
fn start(
    name: &str,
    data: &Path,
    ports: &Ports,
    members: &[Member],
    gate: &Arc<Gate>,
) -> Node<Slow> {
    let gate = gate.clone();
    let builder =
        Builder::new(name, data.join(name), move || Slow { count: 0, gate: gate.clone() });
    let builder = builder.members(members.to_vec()).ports(ports.clone());
    builder.timeout(PATIENCE).checkpoint_every(1 << 40).start().unwrap()
}

fn alone(data: &Path, gate: &Arc<Gate>) -> Node<Slow> {
    let ports = Ports::loopback().unwrap();
    start("alice", data, &ports, &[ports.member("alice")], gate)
}

struct Signal(Sender<()>);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let _ = self.0.send(());
    }
}

fn is_pending(future: Pin<&mut impl Future>) -> bool {
    future.poll(&mut task::Context::from_waker(Waker::noop())).is_pending()
}

/// An executor that polls only when it is woken.
fn run<T>(mut future: Pin<&mut impl Future<Output = T>>) -> T {
    let (signal, woken) = mpsc::channel();
    let waker = Arc::new(Signal(signal)).into();
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut task::Context::from_waker(&waker)) {
            return output;
        }
        woken.recv_timeout(PATIENCE).expect("the task is woken");
    }
}

#[test]
fn every_future_yields_during_a_slow_apply() {
    fn sendable<F: Future + Send>(future: F) -> F {
        future
    }
    let (data, gate) = (tempfile::tempdir().unwrap(), Arc::<Gate>::default());
    let node = alone(data.path(), &gate);
    node.submit(&()).unwrap();
    // Catches a read between its barrier and its look at the state.
    let mut read = loop {
        let mut read = Box::pin(sendable(node.read_async(|slow| slow.count)));
        if is_pending(read.as_mut()) {
            break read;
        }
    };
    answer(node.barrier(PATIENCE)).unwrap();
    gate.is_shut.store(true, SeqCst);
    let mut ticket = pin!(node.propose(&()).unwrap());
    eventually("apply has begun", || gate.arrivals.load(SeqCst) == 2);

    let mut local = pin!(sendable(node.read_local_async(|slow| slow.count)));
    assert!(is_pending(read.as_mut()) && is_pending(local.as_mut()));
    assert!(is_pending(ticket.as_mut()) && is_pending(pin!(node.barrier(PATIENCE))));
    assert!(is_pending(pin!(node.applied_after(1))) && is_pending(pin!(node.stopped())));
    assert!(is_pending(pin!(node.subscribe(1).next())));
    assert!(is_pending(pin!(sendable(node.subscribe_with_outputs(1).next()))));
    assert_eq!(run(pin!(node.lead(PATIENCE))), Ok(()));
    assert!(run(pin!(sendable(node.watch().next()))).is_ok());
    assert_eq!(run(pin!(node.queue())), Ok(()));

    thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(MOMENT);
            gate.is_shut.store(false, SeqCst);
        });
        assert_eq!(run(read.as_mut()), Ok(2));
    });
    // A read that is woken and never polled holds nothing up for long.
    node.submit(&()).unwrap();
    assert_eq!(run(local), Ok(3));
}

#[test]
fn after_a_crash_the_replay_can_be_awaited_without_a_majority() {
    let (data, gate) = (tempfile::tempdir().unwrap(), Arc::<Gate>::default());
    let ports = [Ports::loopback().unwrap(), Ports::loopback().unwrap()];
    let members = [ports[0].member("alice"), ports[1].member("bob")];
    let start = |at: usize| start(&members[at].name, data.path(), &ports[at], &members, &gate);
    let (alice, bob) = (start(0), start(1));
    answer(alice.replayed()).unwrap();
    for _ in 0..20 {
        alice.submit(&()).unwrap();
    }
    eventually("the disk has it all", || alice.status().unsynced_bytes == 0);
    alice.abort();
    bob.abort();

    gate.is_shut.store(true, SeqCst);
    let alice = start(0);
    let mut replayed = alice.replayed();
    assert_eq!(replayed.wait_timeout(MOMENT), None);
    gate.is_shut.store(false, SeqCst);
    answer(replayed).unwrap();
    assert_eq!(alice.read_local(|slow| slow.count), Ok(20));
    answer(alice.replayed()).unwrap();
}
