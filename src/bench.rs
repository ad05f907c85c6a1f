//! Replicas joined in memory, to measure the protocol with no network, disk or state machine.

use std::time::Duration;

use crate::paxos::{
    CommandId, Identity, Input, Limits, Member, MemberId, Progress, Recovered, Replica, Settings,
    Source, Standing, Step, Task, Time,
};

/// A cluster on one thread, whose messages arrive and whose writes are durable at once.
pub struct Cluster {
    nodes: Vec<Node>,
    now: Time,
}

struct Node {
    replica: Replica,
    progress: Progress,
}

impl Cluster {
    /// A cluster of `size` nodes that has formed.
    pub fn new(size: u16) -> Cluster {
        let member = |place: u16| {
            Member::new(format!("n{place}"), "", [0, 1, 2].map(|role| 3 * place + role))
        };
        let hosts: Vec<_> = (0..size).map(member).collect();
        let node = |(own, id): (&Member, u64)| {
            let identity = Identity::blank(&own.name, MemberId(id));
            let recovered =
                Recovered { identity, checkpoint: None, damage: None, records: Vec::new() };
            // No peer ever lags, so a short log will do.
            let limits = Limits { retain_bytes: 64 << 10, ..Limits::default() };
            let settings = Settings { limits, ..Settings::new(own.clone(), hosts.clone()) };
            let replica = Replica::new(Time::ZERO, settings, recovered, id);
            Node { replica, progress: Progress::default() }
        };
        let mut cluster =
            Cluster { nodes: hosts.iter().zip(1..).map(node).collect(), now: Time::ZERO };
        cluster.run_until(|node, now| node.replica.status(now).standing == Standing::Voter);
        cluster
    }

    /// Submits `commands` at the first node, and returns how many more every replica has decided
    /// once all of them are.
    pub fn commit(&mut self, commands: &[&[u8]]) -> usize {
        let before = self.decided();
        for command in commands {
            self.nodes[0].replica.submit(command, None, None).expect("the queue has room");
        }
        self.run_until(|node, _| node.progress.digest.index >= before + commands.len() as u64);
        (self.decided() - before) as usize
    }

    fn decided(&self) -> u64 {
        self.nodes.iter().map(|node| node.progress.digest.index).min().unwrap_or(0)
    }

    /// Runs the nodes in turn, and moves the clock on whenever all of them are idle.
    fn run_until(&mut self, done: impl Fn(&Node, Time) -> bool) {
        while !self.nodes.iter().all(|node| done(node, self.now)) {
            let wake = (0..self.nodes.len()).map(|place| self.turn(place)).min();
            self.now = wake.unwrap_or_default().max(self.now + Duration::from_micros(1));
        }
    }

    /// Polls one node and does its work. Returns when it or another has more to do.
    fn turn(&mut self, place: usize) -> Time {
        let now = self.now;
        let Node { replica, progress } = &mut self.nodes[place];
        let wake = replica.poll(now);
        let output = replica.output();
        let busy = output.write.is_some() || !output.tasks.is_empty() || !output.sends.is_empty();
        output.events.clear();
        if output.write.take().is_some() {
            replica.step(now, Input::Synced);
        }
        for task in std::mem::take(&mut replica.output().tasks) {
            let Task::Apply { steps, end } = task else {
                replica.step(now, Input::Checkpointed { bytes: 0 });
                continue;
            };
            // One node writes, so its commands' numbers are their places in the log.
            if let Some(Step::Commands(Source { first, .. }, commands)) = steps.last() {
                progress.digest.index = first.number + commands.iter().count() as u64;
                progress.answered = Some(CommandId { number: progress.digest.index - 1, ..*first });
            }
            progress.end = end;
            replica.step(now, Input::Applied(progress.clone()));
        }
        let mut sends = std::mem::take(&mut replica.output().sends);
        for send in sends.drain(..) {
            let envelope = self.nodes[place].replica.envelope(send.to);
            let to =
                self.nodes.iter_mut().find(|node| node.replica.envelope(send.to).from == send.to);
            to.expect("it is a member").replica.step(now, Input::Message(envelope, send.message));
        }
        self.nodes[place].replica.output().sends = sends;
        if busy { now } else { wake }
    }
}
