//! A replicated counter.

use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Ports, StateMachine};

#[derive(Default, Serialize, Deserialize)]
struct Counter(u64);

impl StateMachine for Counter {
    type Command = u64;
    type Output = u64;

    fn apply(&mut self, step: u64, _: &Context) -> u64 {
        self.0 = self.0.saturating_add(step);
        self.0
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Three nodes in one process. On real hosts, each process starts one of them.
    let data = tempfile::tempdir()?;
    let (a, b, c) = (Ports::loopback()?, Ports::loopback()?, Ports::loopback()?);
    let members = [a.member("alice"), b.member("bob"), c.member("carol")];
    let start = |name, ports| {
        let builder = Builder::new(name, data.path().join(name), Counter::default);
        builder.members(members.clone()).ports(ports).start()
    };
    let (alice, bob, carol) = (start("alice", a)?, start("bob", b)?, start("carol", c)?);

    println!("alice adds 2: {}", alice.submit(&2)?.output);
    println!("bob adds 40: {}", bob.submit(&40)?.output);
    println!("carol reads {}", carol.read(|counter| counter.0)?);
    Ok(())
}
