//! The agreed time, timers and deadlines, on real clocks.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Error, Key, Node, Ports, StateMachine, Unapplied};

use crate::cluster::{Cluster, MOMENT, PATIENCE, answer, eventually};
use crate::machines::push;

/// Each command sets an alarm, and only one that is `sound` is cleared when it rings.
#[derive(Default, Serialize, Deserialize)]
struct Alarm(Option<(SystemTime, bool)>);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Order {
    Set { millis: u64, sound: bool },
    Ring,
}

impl StateMachine for Alarm {
    type Command = Order;
    type Output = SystemTime;

    fn apply(&mut self, order: Order, context: &Context) -> SystemTime {
        self.0 = match order {
            Order::Set { millis, sound } => {
                Some((context.time + Duration::from_millis(millis), sound))
            }
            Order::Ring => self.0.filter(|(_, sound)| !sound),
        };
        context.time
    }

    fn next_timer(&self) -> Option<(SystemTime, Order)> {
        Some((self.0?.0, Order::Ring))
    }
}

fn alone() -> (Node<Alarm>, tempfile::TempDir) {
    let (data, ports) = (tempfile::tempdir().unwrap(), Ports::loopback().unwrap());
    let builder = Builder::new("alice", data.path(), Alarm::default).timeout(PATIENCE);
    (builder.members([ports.member("alice")]).ports(ports).start().unwrap(), data)
}

#[test]
fn a_timer_is_a_command_with_an_index_and_no_author() {
    let ((node, _data), before) = (alone(), SystemTime::now() - Duration::from_millis(1));
    let set_at = node.submit(&Order::Set { millis: 50, sound: true }).unwrap().output;
    assert!((before..=SystemTime::now()).contains(&set_at));
    let rung = node.subscribe(1).wait_timeout(PATIENCE).unwrap().unwrap();
    assert_eq!((rung.index, &*rung.author, rung.command), (2, "", Order::Ring));
    assert!(node.status().time >= set_at + Duration::from_millis(50));
    assert!(node.applied_after(2).wait_timeout(MOMENT).is_none());
}

#[test]
fn a_timer_that_is_never_cleared_fires_once_in_a_slot_and_holds_nothing_up() {
    let (node, _data) = alone();
    node.submit(&Order::Set { millis: 0, sound: false }).unwrap();
    let mut log = node.subscribe(1);
    let slots = [(); 3].map(|()| log.wait_timeout(PATIENCE).unwrap().unwrap().slot);
    assert!(slots.is_sorted_by(|one, next| one < next), "{slots:?}");
    node.submit(&Order::Set { millis: u32::MAX.into(), sound: true }).unwrap();
}

#[test]
fn a_deadline_that_passes_without_a_majority_is_in_doubt_until_one_is_back() {
    let mut cluster = Cluster::running(3);
    cluster.take(0).shutdown().unwrap();
    cluster.start_with(0, |builder| builder.timeout(MOMENT));
    cluster.await_voters(3);
    cluster.isolate(0);
    eventually("alice has no majority", || !cluster[0].status().writable);

    let (deadline, key) = (SystemTime::now() + MOMENT / 2, Some(Key::new("late")));
    let mut ticket = cluster[0].propose_before(&push("late"), deadline, key).unwrap();
    assert_eq!(cluster[0].submit_before(&push("late"), deadline, key), Err(Error::Timeout));
    assert_eq!(ticket.wait_timeout(Duration::ZERO), None);
    cluster.heal();
    assert_eq!(ticket.wait_timeout(PATIENCE), Some(Err(Error::Expired)));
    assert!(Error::Expired.is_refusal());

    // A command that expired has not used up its key.
    cluster[1].submit_before(&push("late"), deadline + PATIENCE * 10, key).unwrap();
    cluster.take(0).shutdown().unwrap();
    assert_eq!(cluster.agreed_items(), ["late"]);
}

#[test]
fn a_queued_command_that_is_given_up_is_listed_with_its_deadline() {
    let mut cluster = Cluster::running(2);
    cluster.crash(1);
    let deadline = SystemTime::UNIX_EPOCH + Duration::from_secs(4_000_000_000);
    let _ticket = cluster[0].propose_before(&push("left"), deadline, None).unwrap();
    answer(cluster[0].queue()).unwrap();
    cluster[0].reset(true).unwrap();
    let left =
        Unapplied::<<crate::machines::List as StateMachine>::Command>::read(cluster.directory(0))
            .unwrap();
    assert_eq!(left.iter().map(|it| it.deadline).collect::<Vec<_>>(), [Some(deadline)]);
}
