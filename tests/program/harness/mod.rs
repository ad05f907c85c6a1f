//! Clusters of real `synod` processes, and ways to talk to them and to break them.
//!
//! ```ignore
//! let cluster = Cluster::start(3);
//! let [alice, bob, carol] = cluster.first();
//! carol.kill();
//! alice.tweet("hello");
//! carol.start();
//! assert_eq!(texts(&agree(&[alice, bob, carol])), ["hello"]);
//! ```
//!
//! A node runs today's program unless another [`Release`] is installed on it, as in
//! `carol.install(Release::Version1)`. `cluster.install` does that for every node.
//!
//! Nothing here waits for a fixed time: every wait is for a condition, under one generous
//! deadline. A process is killed when its owner is dropped, and a failed test shows what its
//! processes wrote to standard error.

mod authority;
mod cluster;
pub mod files;
mod http;
mod load;
mod mount;
mod namespace;
mod node;
mod ports;
mod process;
mod release;
#[cfg(target_os = "linux")]
mod sabotage;

use std::fmt::Debug;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

pub use authority::Authority;
pub use cluster::{Cluster, agree};
pub use http::Reply;
pub use load::{Load, repeat_during};
pub use mount::SmallDisk;
pub use namespace::Namespace;
pub use node::Node;
pub use ports::Ports;
pub use process::{Finished, Process, run};
pub use release::{Release, synod};
#[cfg(target_os = "linux")]
pub use sabotage::Sabotage;

/// How long anything may take. It is long because test machines are busy, and costs nothing
/// while tests pass.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// Calls `attempt` until it succeeds. At the deadline, fails the test with the last error.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let started = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(last) if started.elapsed() > DEADLINE => {
                panic!("gave up waiting until {what}; the last attempt gave {last:?}")
            }
            Err(_) => thread::sleep(Duration::from_millis(10) + started.elapsed() / 20),
        }
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    eventually(what, || condition().then_some(()).ok_or(false));
}

/// The elements of a JSON array.
#[track_caller]
pub fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap_or_else(|| panic!("{array} is no array"))
}

/// A JSON number.
#[track_caller]
pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// The text of each tweet among `events`, which come from the log or from a timeline.
pub fn texts(events: &[Value]) -> Vec<&str> {
    events.iter().filter_map(|event| event["text"].as_str()).collect()
}

/// `count` different tweets: "PREFIX 0", "PREFIX 1" and so on.
pub fn numbered(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix} {number}")).collect()
}
