//! Replicas whose outputs agree and whose states do not.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::path::Path;

use serde::{Deserialize, Serialize};
use synod::sim::Simulation;
use synod::{Builder, Context, StateMachine};

use crate::cluster::{Cluster, MOMENT, eventually};
use crate::machines::{Command, Machine, push};

/// Keeps every item. `Diverge` adds one that differs from node to node, and no output shows it.
#[derive(Default, Serialize, Deserialize)]
struct Hidden(Vec<String>);

impl StateMachine for Hidden {
    type Command = Command;
    type Output = usize;

    fn apply(&mut self, command: Command, _: &Context) -> usize {
        let address = std::ptr::from_ref(self).addr();
        self.0.push(if let Command::Push(item) = command { item } else { address.to_string() });
        0
    }

    fn state_digest(&self) -> Option<u64> {
        Some(xxhash_rust::xxh3::xxh3_64(self.0.concat().as_bytes()))
    }
}

impl Machine for Hidden {
    fn builder(name: &str, directory: &Path) -> Builder<Hidden> {
        Builder::new(name, directory, Hidden::default)
    }

    fn items(&self) -> Vec<String> {
        self.0.clone()
    }
}

#[test]
fn running_nodes_compare_the_digests_of_their_states() {
    let mut cluster = Cluster::<Hidden>::planned(3, |builder| builder).started();
    cluster.write(0, 0..1100);
    cluster.crash(1);
    cluster.start(1);
    cluster.agreed_items();
    std::thread::sleep(2 * MOMENT);
    let diverged = |node: &synod::Node<Hidden>| node.status().members.iter().any(|it| it.diverged);
    assert!(!cluster.nodes().any(diverged));

    let warnings = cluster[0].warnings();
    cluster[0].submit(&Command::Diverge).unwrap();
    cluster[0].submit(&push("later")).unwrap();
    eventually("they notice", || cluster.nodes().all(diverged));
    assert!(warnings.iter().any(|warning| warning.contains("'s state differs")));
}

/// Its command needs the names of its fields, as its state does.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Visit {
    From { address: IpAddr },
}

/// Remembers eight visitors.
#[derive(Default, Serialize, Deserialize)]
struct Cache {
    evicts_in_hash_order: bool,
    recent: HashSet<IpAddr>,
    visits: HashMap<IpAddr, Vec<Visit>>,
}

impl StateMachine for Cache {
    type Command = Visit;
    type Output = ();

    fn apply(&mut self, Visit::From { address }: Visit, _: &Context) {
        self.visits.entry(address).or_default().push(Visit::From { address });
        self.recent.insert(address);
        let mut recent = self.recent.iter().copied();
        let victim = if self.evicts_in_hash_order { recent.next() } else { recent.min() };
        if let Some(victim) = victim.filter(|_| self.recent.len() > 8) {
            self.recent.remove(&victim);
        }
    }
}

#[test]
fn the_simulator_fails_eviction_in_hash_order_and_passes_a_sound_use_of_a_hash_set() {
    let simulation = |evicts_in_hash_order| {
        let visit = |random: u64| Visit::From { address: [10, 0, 0, random as u8].into() };
        Simulation::new(move || Cache { evicts_in_hash_order, ..Cache::default() }, visit).nodes(3)
    };
    let (failure, seed) =
        (0..20).find_map(|seed| Some((simulation(true).run(seed).err()?, seed))).unwrap();
    assert_eq!(failure.check, "equal states", "{failure}");
    simulation(true).compare_by(|cache| cache.visits.len()).run(seed).unwrap();
    (0..=seed.max(8)).for_each(|seed| _ = simulation(false).run(seed).unwrap());
}
