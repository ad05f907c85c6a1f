//! What a builder refuses, and what a node gives back when it ends.

use std::net::{Ipv4Addr, UdpSocket};

use synod::{Builder, Member, StartError, StorageError};

use crate::cluster::{Cluster, KEY};
use crate::machines::{List, Machine};

fn refusal(members: &[Member], adjust: impl FnOnce(Builder<List>) -> Builder<List>) -> String {
    let directory = tempfile::tempdir().unwrap();
    let builder = List::builder("alice", directory.path()).members(members.to_vec());
    adjust(builder).start().unwrap_err().to_string()
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_reason() {
    let local = |name: &str, ports| Member::new(name, "127.0.0.1", ports);
    let alice = local("alice", [1, 2, 3]);
    let crowd = (10..25)
        .map(|n| local(&format!("n{n}"), [n, n + 20, n + 40]))
        .chain([alice.clone()])
        .collect();
    for (members, reason) in [
        (vec![local("bob", [1, 2, 3])], "alice is not among the members [bob]"),
        (vec![alice.clone(), local("ALICE", [4, 5, 6])], "cannot be told apart"),
        (vec![alice.clone(), local("bob", [3, 4, 5])], "both have port 3"),
        (vec![local("alice", [1, 1, 2])], "three different ports"),
        (vec![alice.clone(), Member::new("bob", "", [4, 5, 6])], "no IP address or DNS name"),
        (vec![alice.clone(), Member::new("bob", "0.0.0.0", [4, 5, 6])], "needs a key"),
        (crowd, "at most 15"),
    ] {
        let refusal = refusal(&members, |builder| builder);
        assert!(refusal.contains(reason), "{refusal}");
    }
    let alone = [alice];
    assert!(refusal(&alone, |it| it.cluster_key([1; 31])).contains("needs 32 or more"));
    assert!(refusal(&alone, |it| it.bind(Ipv4Addr::UNSPECIFIED.into())).contains("needs a key"));
    assert!(refusal(&alone, |it| it.datagram_bytes(100)).contains("from 768"));
    assert!(refusal(&alone, |it| it.checkpoint_every(0)).contains("1 or more"));
}

#[test]
fn a_port_in_use_is_named() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let taken = socket.local_addr().unwrap();
    let refusal = refusal(&[Member::new("alice", "127.0.0.1", [taken.port(), 2, 3])], |it| it);
    assert!(
        refusal.contains(&format!("{taken} for the proposer: the port is in use")),
        "{refusal}"
    );
}

#[test]
fn an_address_that_no_interface_has_points_to_bind() {
    // The address is reserved for documentation. A failed bind sends nothing.
    let refusal =
        refusal(&[Member::new("alice", "192.0.2.1", [7101, 7102, 7103])], |it| it.cluster_key(KEY));
    assert!(refusal.contains("set `bind`"), "{refusal}");
}

#[test]
fn a_directory_serves_one_node_and_is_free_once_the_last_handle_is_dropped() {
    let mut cluster = Cluster::running(1);
    let written = cluster.write(0, 0..3);
    let clone = cluster.take(0).clone();
    let locked = cluster.builder(0).start();
    assert!(matches!(locked, Err(StartError::Storage(StorageError::Locked(_)))));

    drop(clone);
    let bob = Member::new("bob", "127.0.0.1", [1, 2, 3]);
    let stolen = List::builder("bob", &cluster.directory(0)).members([bob]).start();
    assert!(matches!(stolen, Err(StartError::Storage(StorageError::WrongNode { .. }))));
    assert_eq!(cluster.started().agreed_items(), written);
}

#[test]
fn a_builder_does_not_print_its_key() {
    let builder = List::builder("alice", "data".as_ref()).cluster_key([213; 32]);
    assert!(!format!("{builder:?}").contains("213"));
}
