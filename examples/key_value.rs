//! A key-value store with compare-and-swap, as three processes.
//!
//! `cargo run --example key_value` starts three copies of itself, each one node that takes requests
//! on its standard input. All three race for a lock, and exactly one gets it. The winner is then
//! killed, and the other two carry on.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{self, Child, ChildStdout, Stdio};

use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Member, Node, Ports, StateMachine};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Default, Serialize, Deserialize)]
struct Store(BTreeMap<String, String>);

#[derive(Serialize, Deserialize)]
enum Command {
    Set { key: String, value: String },
    Swap { key: String, expected: String, value: String },
}

impl StateMachine for Store {
    type Command = Command;
    /// A swap that fails tells what it found.
    type Output = std::result::Result<(), Option<String>>;

    fn apply(&mut self, command: Command, _: &Context) -> Self::Output {
        match command {
            Command::Swap { key, expected, .. } if self.0.get(&key) != Some(&expected) => {
                Err(self.0.get(&key).cloned())
            }
            Command::Set { key, value } | Command::Swap { key, value, .. } => {
                self.0.insert(key, value);
                Ok(())
            }
        }
    }
}

fn answer(node: &Node<Store>, request: &str) -> Result<String> {
    let command = match request.split_whitespace().collect::<Vec<_>>()[..] {
        ["get", key] => {
            return Ok(node.read(|store| store.0.get(key).cloned())?.unwrap_or_default());
        }
        ["set", key, value] => Command::Set { key: key.into(), value: value.into() },
        ["swap", key, expected, value] => {
            Command::Swap { key: key.into(), expected: expected.into(), value: value.into() }
        }
        _ => return Ok("use get KEY, set KEY VALUE or swap KEY EXPECTED VALUE".into()),
    };
    Ok(match node.submit(&command)?.output {
        Ok(()) => "ok".into(),
        Err(found) => format!("refused, found {}", found.as_deref().unwrap_or("nothing")),
    })
}

/// One node. It says where it listens, hears where everybody does, and then answers requests.
fn serve(name: &str, directory: &Path) -> Result<()> {
    let ports = Ports::loopback()?;
    println!("{}", serde_json::to_string(&ports.member(name))?);
    let mut input = io::stdin().lines();
    let members: Vec<Member> = serde_json::from_str(&input.next().ok_or("no members")??)?;
    let node =
        Builder::new(name, directory, Store::default).members(members).ports(ports).start()?;
    for request in input {
        println!("{}", answer(&node, &request?)?);
    }
    Ok(node.shutdown()?)
}

/// One node's process, as the first process sees it.
struct Site {
    name: &'static str,
    process: Child,
    output: Lines<BufReader<ChildStdout>>,
}

impl Site {
    fn spawn(name: &'static str, data: &Path) -> Result<Site> {
        let mut command = process::Command::new(std::env::current_exe()?);
        command.arg(name).arg(data.join(name)).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn()?;
        let output = BufReader::new(process.stdout.take().ok_or("no output")?).lines();
        Ok(Site { name, process, output })
    }

    fn say(&mut self, line: &str) -> Result<()> {
        Ok(writeln!(self.process.stdin.as_mut().ok_or("no input")?, "{line}")?)
    }

    fn hear(&mut self) -> Result<String> {
        Ok(self.output.next().ok_or("the node has exited")??)
    }

    fn ask(&mut self, request: &str) -> Result<()> {
        self.say(request)?;
        let answer = self.hear()?;
        println!("{}: {request} -> {answer}", self.name);
        Ok(())
    }
}

fn demonstrate() -> Result<()> {
    let data = tempfile::tempdir()?;
    let (mut sites, mut members) = (Vec::new(), Vec::<Member>::new());
    for name in ["alice", "bob", "carol"] {
        let mut site = Site::spawn(name, data.path())?;
        members.push(serde_json::from_str(&site.hear()?)?);
        sites.push(site);
    }
    let members = serde_json::to_string(&members)?;
    sites.iter_mut().try_for_each(|site| site.say(&members))?;
    sites[0].ask("set lock free")?;

    sites.iter_mut().try_for_each(|site| site.say(&format!("swap lock free {}", site.name)))?;
    let answers = sites.iter_mut().map(Site::hear).collect::<Result<Vec<_>>>()?;
    for (Site { name, .. }, answer) in sites.iter().zip(&answers) {
        println!("{name}: swap lock free {name} -> {answer}");
    }

    let mut winner = sites.remove(answers.iter().position(|it| it == "ok").ok_or("nobody won")?);
    winner.process.kill()?;
    winner.process.wait()?;
    println!("{} is killed", winner.name);
    sites[0].ask(&format!("swap lock {} free", winner.name))?;
    sites[1].ask("get lock")?;

    // Waiting closes a process's input, which makes it shut down.
    sites.iter_mut().try_for_each(|site| site.process.wait().map(drop))?;
    Ok(())
}

fn main() -> Result<()> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [name, directory] => serve(name, directory.as_ref()),
        _ => demonstrate(),
    }
}
