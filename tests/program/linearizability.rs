//! Five hosts under real faults, judged by a linearizability checker that we did not write.
//!
//! Clients at every node tweet and read the newest tweet, while the network loses packets and
//! splits, and processes are paused, killed and wiped. The feed must behave as one copy would.

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use serde_json::{Value, json};

use crate::harness::*;

/// A tweet's index and text. The empty feed's newest tweet is the default.
type Tweet = (u64, String);

#[derive(Clone, Debug)]
enum Call {
    Append(Tweet),
    ReadNewest(Tweet),
}

/// One copy of the feed, of which only the newest tweet can be seen.
#[derive(Clone, Debug)]
struct Feed;

impl Model for Feed {
    type State = Tweet;
    type Op = Call;
    type Metadata = ();

    fn init() -> Tweet {
        Tweet::default()
    }

    fn step(newest: &Tweet, call: &Call) -> (bool, Tweet) {
        match call {
            Call::Append(tweet) => (tweet.0 == newest.0 + 1, tweet.clone()),
            Call::ReadNewest(tweet) => (tweet == newest, newest.clone()),
        }
    }
}

fn operation(call_time: i64, return_time: i64, op: Call) -> Operation<Feed> {
    Operation { client_id: None, call_time, return_time, op, metadata: None }
}

fn tweet_in(event: &Value) -> Tweet {
    (number(&event["index"]), event["text"].as_str().unwrap().to_owned())
}

/// What the clients saw, timed by one clock.
struct History {
    started: Instant,
    completed: Mutex<Vec<Operation<Feed>>>,
    /// When each tweet was sent whose outcome its client never heard.
    uncertain: Mutex<BTreeMap<String, i64>>,
}

impl History {
    fn now(&self) -> i64 {
        self.started.elapsed().as_nanos() as i64
    }

    fn append(&self, node: &Node, text: String) {
        let (called, body) = (self.now(), json!({ "text": text }).to_string());
        match node.try_request("POST", "/v1/tweets?timeout=0.5", &[], &body) {
            Ok(reply) if reply.is_done() => {
                self.complete(called, Call::Append((number(&reply.json()["index"]), text)));
            }
            _ => drop(self.uncertain.lock().insert(text, called)),
        }
    }

    fn read(&self, node: &Node) {
        let called = self.now();
        if let Ok(reply) = node.try_request("GET", "/v1/timeline?limit=1&timeout=0.5", &[], "")
            && reply.is_done()
        {
            let newest = items(&reply.json()["tweets"]).first().map(tweet_in);
            self.complete(called, Call::ReadNewest(newest.unwrap_or_default()));
        }
    }

    fn complete(&self, called: i64, call: Call) {
        let operation = operation(called, self.now(), call);
        self.completed.lock().push(operation);
    }

    /// Adds the uncertain tweets that `log` shows took effect, as calls that never returned.
    /// The others are left out, so a read that saw one of them has no explanation.
    fn close(self, log: &[Tweet]) -> Vec<Operation<Feed>> {
        let ended = self.now();
        let (mut operations, mut uncertain) =
            (self.completed.into_inner(), self.uncertain.into_inner());
        for tweet in log {
            if let Some(called) = uncertain.remove(&tweet.1) {
                operations.push(operation(called, ended, Call::Append(tweet.clone())));
            }
        }
        let mut appended: Vec<&Tweet> = (operations.iter())
            .filter_map(|operation| match &operation.op {
                Call::Append(tweet) => Some(tweet),
                Call::ReadNewest(_) => None,
            })
            .collect();
        appended.sort();
        assert!(appended.into_iter().eq(log), "the log is not what the clients wrote");
        operations
    }
}

/// Makes one read, from the middle on, miss just the last tweet acknowledged before it began.
fn plant_a_stale_read(operations: &mut [Operation<Feed>], log: &[Tweet]) {
    let is_read = |&index: &usize| matches!(operations[index].op, Call::ReadNewest(_));
    let read = (operations.len() / 2..operations.len()).find(is_read).unwrap();
    let acknowledged = operations.iter().filter_map(|operation| match operation.op {
        Call::Append((index, _)) if operation.return_time < operations[read].call_time => {
            Some(index)
        }
        _ => None,
    });
    let missed = acknowledged.max().unwrap() as usize;
    operations[read].op = Call::ReadNewest(log[missed - 2].clone());
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Loss,
    Split,
    Deafness,
    /// Two halves that can reach each other only through the fifth node.
    Bridge,
    /// One role's port is closed.
    RoleCut,
    Pause,
    KillTwo,
    KillAll,
    Wipe,
}

impl Fault {
    /// Strikes the first of `nodes`, lasts for a while, and is mended.
    fn strike(self, nodes: [&Node; 5]) {
        let [first, second, third, fourth, _] = nodes;
        let discard = |node: &Node, packets: &str| {
            let chain = "type filter hook input priority 0";
            let rules =
                format!("table ip faults {{ chain input {{ {chain}; {packets} drop; }}; }}");
            node.namespace.as_ref().unwrap().firewall(&rules);
        };
        let separate = |left: &[&Node], right: &[&Node]| {
            for (side, others) in [(left, right), (right, left)] {
                let hosts: Vec<&str> = others.iter().map(|node| node.host.as_str()).collect();
                let packets = format!("ip saddr {{ {} }}", hosts.join(", "));
                side.iter().for_each(|node| discard(node, &packets));
            }
        };
        let killed = match self {
            Fault::KillTwo => &nodes[..2],
            Fault::KillAll => &nodes[..],
            Fault::Wipe => &nodes[..1],
            _ => &[],
        };
        killed.iter().for_each(|node| node.kill());
        match self {
            Fault::Loss => {
                let packets = "meta l4proto udp numgen random mod 100 < 30";
                nodes.iter().for_each(|node| discard(node, packets));
            }
            Fault::Split => separate(&nodes[..2], &nodes[2..]),
            Fault::Deafness => discard(first, "meta l4proto udp"),
            Fault::Bridge => separate(&[first, second], &[third, fourth]),
            Fault::RoleCut => {
                for (node, port) in nodes.iter().zip(0..3) {
                    discard(node, &format!("udp dport {}", node.ports[port]));
                }
            }
            Fault::Pause => first.signal(libc::SIGSTOP),
            Fault::Wipe => first.wipe(),
            Fault::KillTwo | Fault::KillAll => {}
        }
        if matches!(self, Fault::Split | Fault::Deafness) {
            first.wait_for("the firewall has cut it off", |servers| servers["writable"] == false);
        }

        thread::sleep(Duration::from_millis(1200));

        killed.iter().for_each(|node| node.start());
        first.signal(libc::SIGCONT);
        nodes.iter().for_each(|node| node.namespace.as_ref().unwrap().firewall(""));
    }
}

/// Strikes with each fault twice: once at the leader, and once at random.
fn wreak_havoc(cluster: &Cluster, random: &mut fastrand::Rng) {
    use Fault::*;
    for at_the_leader in [true, false] {
        let mut faults = [Loss, Split, Deafness, Bridge, RoleCut, Pause, KillTwo, KillAll, Wipe];
        random.shuffle(&mut faults);
        for fault in faults {
            let mut nodes = cluster.first::<5>();
            random.shuffle(&mut nodes);
            let servers = nodes[0].servers();
            if at_the_leader {
                nodes.sort_by_key(|node| servers["leader"] != node.name);
            }
            println!("{fault:?}: {:?}", nodes.map(|node| node.name));
            fault.strike(nodes);
            cluster.wait_until_formed();
            let goal = number(&nodes[4].servers()["applied"]) + 50;
            for node in nodes {
                node.wait_for("the log grows again", |servers| number(&servers["applied"]) > goal);
            }
        }
    }
}

#[test]
#[ignore = "needs root, ip and nft"]
fn five_hosts_stay_linearizable_under_real_faults() {
    let switch = Namespace::switch();
    let mut cluster = Cluster::new(5);
    for (node, number) in cluster.nodes.iter_mut().zip(1..) {
        node.host = format!("192.0.2.{number}");
        node.namespace.insert(Namespace::new()).plug("eth0", &format!("{}/24", node.host), &switch);
    }
    cluster.seal();
    cluster.start_all();

    // The kernel's timing is not replayable, so each run may as well try another order of faults.
    let seed = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
    let history = History {
        started: Instant::now(),
        completed: Mutex::default(),
        uncertain: Mutex::default(),
    };
    let clients = cluster.nodes.iter().flat_map(|node| [(node, true), (node, false)]);
    let clients = clients.map(|(node, writes)| {
        let history = &history;
        move |turn| match writes {
            true => history.append(node, format!("{} {turn}", node.name)),
            false => history.read(node),
        }
    });
    repeat_during(clients, || wreak_havoc(&cluster, &mut fastrand::Rng::with_seed(seed)));

    for node in &cluster.nodes {
        node.wait_for("its queue is empty", |servers| servers["pending"] == 0);
    }
    let log: Vec<Tweet> = cluster.agree().iter().map(tweet_in).collect();
    let mut operations = history.close(&log);
    let reads = operations.len() - log.len();
    println!("{} writes and {reads} reads", log.len());
    assert!(reads > 500, "too few reads succeeded for the verdict to mean much");

    assert_eq!(check_operations_timeout(&operations, DEADLINE), CheckResult::Ok);
    plant_a_stale_read(&mut operations, &log);
    assert_eq!(check_operations_timeout(&operations, DEADLINE), CheckResult::Illegal);
}
