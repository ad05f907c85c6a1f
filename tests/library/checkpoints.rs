//! What checkpoints of a large plain state cost.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use synod::{Builder, Context, Node, Ports, StateMachine};

use crate::cluster::{MOMENT, PATIENCE, eventually};

/// What a test puts in each row.
trait Row: Serialize + for<'de> Deserialize<'de> + From<String> + Send + Sync + 'static {}

impl<R: Serialize + for<'de> Deserialize<'de> + From<String> + Send + Sync + 'static> Row for R {}

#[derive(Clone, Serialize, Deserialize)]
struct Table<R>(BTreeMap<usize, R>);

impl<R: Row> StateMachine for Table<R> {
    /// Adds so many rows, each of so many copies of the text.
    type Command = (usize, usize, String);
    type Output = usize;

    fn apply(&mut self, (rows, copies, text): Self::Command, _: &Context) -> usize {
        (0..rows).for_each(|_| drop(self.0.insert(self.0.len(), text.repeat(copies).into())));
        self.0.len()
    }
}

fn builder<R: Row>(directory: &Path) -> Builder<Table<R>> {
    let ports = Ports::loopback().unwrap();
    let builder = Builder::new("alice", directory, || Table(BTreeMap::new()));
    builder.members([ports.member("alice")]).ports(ports).timeout(PATIENCE)
}

/// Adds rows of 100 kB.
fn fill<R: Row>(node: &Node<Table<R>>, rows: usize) {
    node.submit(&(rows, 100_000, "x".into())).unwrap();
}

fn await_checkpoints<R: Row>(node: &Node<Table<R>>, count: u64) {
    eventually("it checkpoints", || node.stats().checkpoints >= count);
}

#[test]
fn a_large_state_is_saved_again_only_once_as_much_has_been_logged() {
    let data = tempfile::tempdir().unwrap();
    let write_a_little = |node: &Node<_>| {
        (0..10).for_each(|_| fill::<String>(node, 0));
        thread::sleep(2 * MOMENT);
        node.stats().checkpoints
    };
    let node = builder(data.path()).checkpoint_every(1).start().unwrap();
    fill(&node, 30);
    await_checkpoints(&node, 1);
    assert_eq!(write_a_little(&node), 1);
    node.abort();

    let node = builder(data.path()).checkpoint_every(1).start().unwrap();
    assert_eq!(write_a_little(&node), 0);
    for _ in 0..3 {
        node.submit(&(0, 0, "x".repeat(1_000_000))).unwrap();
    }
    await_checkpoints(&node, 1);
    assert_eq!(node.read(|table| table.0.len()), Ok(30));
}

#[test]
fn a_small_state_is_saved_after_every_five_commands() {
    let data = tempfile::tempdir().unwrap();
    let node = builder::<String>(data.path()).start().unwrap();
    for round in 1..=3 {
        (0..5).for_each(|_| _ = node.submit(&(1, 1000, "x".into())).unwrap());
        await_checkpoints(&node, round);
    }
}

#[test]
fn a_large_state_is_read_back_whole_and_never_held_twice() {
    static DECODED: AtomicUsize = AtomicUsize::new(0);
    static ALIVE: AtomicUsize = AtomicUsize::new(0);
    static PEAK: AtomicUsize = AtomicUsize::new(0);

    /// Counts itself, and cannot be read back if it is empty.
    #[derive(Serialize)]
    struct Counted(String);

    impl From<String> for Counted {
        fn from(text: String) -> Counted {
            PEAK.fetch_max(ALIVE.fetch_add(1, SeqCst) + 1, SeqCst);
            Counted(text)
        }
    }

    impl Drop for Counted {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, SeqCst);
        }
    }

    impl<'de> Deserialize<'de> for Counted {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Counted, D::Error> {
            DECODED.fetch_add(1, SeqCst);
            let text = Some(String::deserialize(from)?).filter(|text| !text.is_empty());
            text.map(Counted::from).ok_or_else(|| D::Error::custom("it is empty"))
        }
    }

    let data = tempfile::tempdir().unwrap();
    let node = builder::<Counted>(data.path()).checkpoint_every(1).start().unwrap();
    fill(&node, 200);
    await_checkpoints(&node, 1);
    assert_eq!(DECODED.load(SeqCst), 200);
    assert!(PEAK.load(SeqCst) < 250, "{PEAK:?} rows were in memory");

    // The checkpoint of a clean stop fails at its very last row, so the log must be kept.
    node.submit(&(1, 0, String::new())).unwrap();
    node.shutdown().unwrap();
    assert!(node.status().warnings.concat().contains("read back: it is empty"));
    let node = builder::<Counted>(data.path()).start().unwrap();
    assert_eq!(node.read(|table| table.0.len()), Ok(201));
    node.abort();
}

#[test]
fn a_large_state_that_needs_all_its_elements_at_once_is_saved() {
    #[derive(Serialize, Deserialize)]
    #[serde(try_from = "Vec<String>")]
    struct Sixty(Vec<String>);

    impl From<String> for Sixty {
        fn from(text: String) -> Sixty {
            Sixty(vec![text; 60])
        }
    }

    impl TryFrom<Vec<String>> for Sixty {
        type Error = &'static str;

        fn try_from(texts: Vec<String>) -> Result<Sixty, &'static str> {
            (texts.len() == 60).then_some(Sixty(texts)).ok_or("some are missing")
        }
    }

    let data = tempfile::tempdir().unwrap();
    let node = builder::<Sixty>(data.path()).checkpoint_every(1).start().unwrap();
    fill(&node, 1);
    await_checkpoints(&node, 1);
}

#[test]
fn commands_go_on_while_a_clone_is_saved() {
    static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
    static MAY_END: AtomicBool = AtomicBool::new(false);

    #[derive(Clone, Deserialize)]
    #[serde(from = "String")]
    struct Slow;

    impl From<String> for Slow {
        fn from(_: String) -> Slow {
            Slow
        }
    }

    impl Serialize for Slow {
        fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
            HAS_BEGUN.store(true, SeqCst);
            eventually("the test lets it go on", || MAY_END.load(SeqCst));
            to.serialize_str("")
        }
    }

    let data = tempfile::tempdir().unwrap();
    let (own, backup) = (data.path().join("own"), data.path().join("backup"));
    let node = builder::<Slow>(&own).checkpoint_from_clone().start().unwrap();
    node.propose_all([1, 0, 0, 0, 0].map(|rows| (rows, 0, String::new()))).unwrap();
    eventually("the checkpoint begins", || HAS_BEGUN.load(SeqCst));
    fill(&node, 1);
    assert_eq!(node.stats().checkpoints, 0);
    MAY_END.store(true, SeqCst);
    await_checkpoints(&node, 1);
    node.backup_to(std::fs::File::create(&backup).unwrap()).unwrap();
    node.abort();
    let applied = |path| builder::<Slow>(path).check().unwrap().applied;
    assert_eq!((applied(&own), applied(&backup)), (5, 6));
    assert_eq!(builder::<Slow>(&own).start().unwrap().read(|table| table.0.len()), Ok(2));
}
