//! Changing the members of a running cluster.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use synod::{ChangeError, Error, Member, Pending, Policy, Ports, Stop};

use crate::cluster::{Cluster, NAMES, PATIENCE, answer, eventually};
use crate::machines::{List, push};

/// Makes a change, as soon as the one before it is through.
fn change(mut request: impl FnMut() -> Pending<Result<(), Error>>) {
    eventually("the change is made", || match answer(request()) {
        Err(Error::Change(ChangeError::InProgress | ChangeError::Needed(_))) => false,
        result => result.map(|()| true).unwrap(),
    });
}

/// Ends the load when a test fails too.
struct Lower<'a>(&'a AtomicBool);

impl Drop for Lower<'_> {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Relaxed);
    }
}

#[test]
fn a_cluster_grows_from_one_to_five_and_shrinks_back_under_load() {
    let mut cluster = Cluster::running(1);
    let (alice, writing) = (cluster[0].clone(), AtomicBool::new(true));
    let count = thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let numbers = (0..).take_while(|_| writing.load(Ordering::Relaxed));
            numbers.fold(0, |_, number| {
                thread::sleep(Duration::from_millis(1));
                alice.submit(&push(number)).unwrap().output
            })
        });
        let load = Lower(&writing);
        for place in 1..5 {
            let member = cluster.plan(Ports::loopback().unwrap());
            change(|| alice.add_member(member.clone()));
            cluster.start(place);
            cluster.await_voters(place + 1);
        }
        for place in (1..5).rev() {
            change(|| alice.remove_member(NAMES[place]));
            assert_eq!(answer(cluster.take(place).stopped()), Stop::Removed);
        }
        drop(load);
        writer.join().unwrap()
    });
    assert!(cluster.agreed_items().into_iter().eq((0..count).map(|number| number.to_string())));
}

#[test]
fn the_leader_can_remove_itself() {
    let mut cluster = Cluster::running(3);
    answer(cluster[0].lead(PATIENCE)).unwrap();
    change(|| cluster[0].remove_member("ALICE"));
    assert_eq!(answer(cluster.take(0).stopped()), Stop::Removed);
    assert_eq!(cluster.write(1, 0..5), cluster.agreed_items());
}

#[test]
fn a_member_that_never_answers_never_votes_and_can_be_removed() {
    let mut cluster = Cluster::running(1);
    let silent = cluster.plan(Ports::loopback().unwrap());
    change(|| cluster[0].add_member(silent.clone()));
    cluster.write(0, 0..5);
    let voters = |cluster: &Cluster| -> Vec<_> {
        cluster[0].status().members.iter().map(|member| member.voter).collect()
    };
    assert_eq!(voters(&cluster), [true, false]);
    assert_eq!(
        answer(cluster[0].add_member(silent)),
        Err(ChangeError::Exists("bob".into()).into())
    );
    change(|| cluster[0].remove_member("bob"));
    eventually("the seat is gone", || voters(&cluster) == [true]);
}

#[test]
fn a_member_moves_to_a_new_address() {
    let mut cluster = Cluster::running(3);
    cluster.crash(2);
    cluster.ports[2] = Ports::loopback().unwrap();
    cluster.members[2] = cluster.ports[2].member("carol");
    change(|| cluster[0].move_member(cluster.members[2].clone()));
    cluster.start(2);
    assert_eq!(cluster.write(2, 0..5), cluster.agreed_items());
}

#[test]
fn senseless_changes_are_refused_with_the_reason() {
    let cluster = Cluster::<List>::planned(1, |builder| builder.policy(Policy::Bully)).started();
    let node = &cluster[0];
    assert_eq!(answer(node.remove_member("zed")), Err(ChangeError::Unknown("zed".into()).into()));
    assert_eq!(answer(node.lead(PATIENCE)), Err(ChangeError::Policy.into()));
    for (member, reason) in [
        (Member::new("two words", "127.0.0.1", [1, 2, 3]), "one word"),
        (Member::new("bob", "0.0.0.0", [1, 2, 3]), "needs a key"),
    ] {
        assert!(answer(node.add_member(member)).unwrap_err().to_string().contains(reason));
    }
}
