//! The two ways past a command at which `apply` panics.

use std::path::Path;

use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Error, StateMachine, Stop};

use crate::cluster::{Cluster, answer};
use crate::machines::{Command, List, Machine, push};

/// Has every node of three stop at a command, and returns the arguments that one of them advises.
fn poisoned() -> (Cluster, (u64, u64)) {
    let mut cluster = Cluster::running(3);
    cluster.write(0, 0..2);
    let _ticket = cluster[0].propose(&Command::Panic).unwrap();
    // The last node may lack a majority to learn the command from.
    let first = cluster.take(0);
    assert!(matches!(answer(first.stopped()), Stop::Panicked(_)));
    (1..3).for_each(|place| cluster.crash(place));

    let advice = first.status().warnings.concat();
    assert!(advice.contains("command 3, from alice, has stopped this node"), "{advice}");
    let (_, call) = advice.split_once("skip_command(3, 0x").unwrap();
    (cluster, (3, u64::from_str_radix(&call[..16], 16).unwrap()))
}

#[test]
fn a_skipped_command_has_no_effect_and_the_cluster_goes_on() {
    let (mut cluster, (index, checksum)) = poisoned();
    let skip = |builder: Builder<List>| builder.skip_command(index, checksum);
    (0..3).for_each(|place| cluster.start_with(place, skip));
    // A caller's retry would stop them all again.
    assert_eq!(cluster[1].submit(&Command::Panic), Err(Error::Skipped));
    assert_eq!(cluster[2].submit(&push(2)).unwrap().index, 3);
    assert_eq!(cluster.agreed_items(), ["0", "1", "2"]);

    cluster.take(2).reset(true).unwrap();
    cluster.start_with(2, skip);
    assert_eq!(cluster.agreed_items(), ["0", "1", "2"]);
}

#[test]
fn a_skip_with_another_checksum_leaves_nothing_out() {
    let (mut cluster, (index, checksum)) = poisoned();
    (0..3).for_each(|at| cluster.start_with(at, |builder| builder.skip_command(index, !checksum)));
    assert!(cluster[0].submit(&push(2)).is_err());
    assert!(matches!(answer(cluster[0].stopped()), Stop::Panicked(_)));
}

#[test]
fn a_mended_release_applies_the_command() {
    #[derive(Default, Serialize, Deserialize)]
    #[serde(transparent)]
    struct Mended(List);

    impl StateMachine for Mended {
        type Command = Command;
        type Output = usize;

        fn apply(&mut self, command: Command, context: &Context) -> usize {
            self.0.apply(if command == Command::Panic { push("mended") } else { command }, context)
        }
    }

    let (cluster, _) = poisoned();
    let start = |place: usize, directory: &Path| {
        let builder = Builder::new(&cluster.members[place].name, directory, Mended::default);
        let builder = builder.members(cluster.members.clone()).ports(cluster.ports[place].clone());
        builder.cluster_key(crate::cluster::KEY).timeout(crate::cluster::PATIENCE).start().unwrap()
    };
    let nodes = [0, 1, 2].map(|place| start(place, &cluster.directory(place)));
    for node in &nodes {
        assert_eq!(node.read(|mended| mended.0.items()).unwrap(), ["0", "1", "mended"]);
    }
}
