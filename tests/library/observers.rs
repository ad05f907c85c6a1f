//! Observers on real sockets and disks.

use synod::{Builder, ChangeError, Member, Node, Ports, Standing};

use crate::cluster::{Cluster, PATIENCE, answer, eventually};
use crate::machines::{List, Machine, push};

#[test]
fn an_observer_and_the_only_voter_change_places() {
    let mut cluster = Cluster::<List>::planned(2, |builder| builder);
    let bob = cluster.members[1].clone();
    (0..2).for_each(|place| cluster.start_with(place, |it| it.observers([bob.clone()])));
    let written = cluster.write(1, 0..5);
    assert_eq!(answer(cluster[1].lead(PATIENCE)), Err(ChangeError::Observer.into()));

    answer(cluster[1].promote_member("BOB")).unwrap();
    cluster.await_voters(2);
    eventually("alice is demoted", || answer(cluster[1].demote_member("alice")).is_ok());
    eventually("alice observes", || cluster[0].status().standing == Standing::Observer);
    assert_eq!(cluster.agreed_items(), written);
    cluster.crash(0);
    cluster.write(1, 5..10);
}

#[test]
fn a_cluster_is_founded_with_thirty_two_observers_and_refuses_one_more() {
    let data = tempfile::tempdir().unwrap();
    let ports: Vec<_> = (0..34).map(|_| Ports::loopback().unwrap()).collect();
    let members: Vec<Member> =
        ports.iter().enumerate().map(|(n, ports)| ports.member(format!("node-{n}"))).collect();
    let builder = |n: usize, observers: usize| -> Builder<List> {
        let builder = List::builder(&members[n].name, &data.path().join(&members[n].name));
        let builder = builder.members([members[0].clone()]).ports(ports[n].clone());
        builder.observers(members[1..=observers].to_vec()).timeout(PATIENCE)
    };
    let refusal = builder(0, 33).start().map(drop).unwrap_err().to_string();
    assert!(refusal.contains("at most 32 observers"), "{refusal}");

    let nodes: Vec<Node<List>> = [0, 1, 32].map(|n| builder(n, 32).start().unwrap()).into();
    assert_eq!(nodes[2].submit(&push(1)).unwrap().output, 1);
    assert_eq!(nodes[1].submit(&push(2)).unwrap().output, 2);
    assert_eq!(nodes[0].status().members.iter().filter(|member| member.observer).count(), 32);
    let one_more = nodes[1].add_observer(members[33].clone());
    assert_eq!(answer(one_more), Err(ChangeError::ObserversFull.into()));
    answer(nodes[1].add_member(members[33].clone())).unwrap();
}
