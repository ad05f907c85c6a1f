//! A short run, message by message.

use std::str::FromStr;
use std::time::{Duration, Instant};

use clap::value_parser;
use serde_json::{Value, json};
use synod::{Fault, Policy, Role, Route, TraceAction, TraceEvent};

use super::cluster::{Cluster, IDLE, NAMES, Setting, milliseconds};
use super::diagram::{self, Arrow, Panel};
use super::report::{Findings, progress};
use super::{Error, loss};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// NAME has that node tweet; NAME:ROLE:COUNT is `drop ROLE COUNT` typed at that node
    #[arg(value_name = "STEP", default_values = ["alice", "alice", "carol:acceptor:1", "alice"])]
    steps: Vec<Step>,
    /// The size of the cluster: alice, bob, carol, dave and so on
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u8).range(2..=9))]
    nodes: u8,
    /// The leader policy: last-committer, bully or none
    #[arg(long, default_value_t)]
    policy: Policy,
    /// How long a message takes, which gives the arrows their slant
    #[arg(long, value_name = "MS", default_value_t = 10, value_parser = value_parser!(u16).range(1..=500))]
    delay: u16,
    /// Lose this share of messages at random too
    #[arg(long, value_name = "PERCENT", default_value_t = 0.0, value_parser = loss::percent)]
    loss: f64,
}

#[derive(Clone, Debug, PartialEq)]
struct Step {
    node: usize,
    /// A rule to put in force, or none for a tweet.
    fault: Option<Fault>,
}

impl FromStr for Step {
    type Err = String;

    fn from_str(text: &str) -> Result<Step, String> {
        let text = text.to_lowercase();
        let parts: Vec<&str> = text.split(':').collect();
        let node = NAMES.iter().position(|name| *name == parts[0]);
        let node = node.ok_or_else(|| format!("the nodes are {}", NAMES.join(", ")))?;
        let (role, count) = match parts[1..] {
            [] => return Ok(Step { node, fault: None }),
            [role, count] => (role, count),
            _ => return Err("a step is NAME or NAME:ROLE:COUNT, as in bob:acceptor:1".to_owned()),
        };
        let count = count.parse().ok().filter(|count| *count <= 20);
        let fault = Fault::drop_next(count.ok_or("the count is a number from 0 to 20")?);
        let fault = match role {
            "proposer" => fault.at(Role::Proposer),
            "acceptor" => fault.at(Role::Acceptor),
            "learner" => fault.at(Role::Learner),
            "all" => fault,
            _ => return Err("the roles are proposer, acceptor, learner and all".to_owned()),
        };
        Ok(Step { node, fault: Some(fault) })
    }
}

pub fn run(args: &Args, setting: &Setting) -> Result<Findings, Error> {
    let names = &NAMES[..args.nodes.into()];
    if let Some(step) = args.steps.iter().find(|step| step.node >= names.len()) {
        let (name, needed) = (NAMES[step.node], step.node + 1);
        return Err(Error::Invalid(format!("{name} is not in the cluster; add --nodes {needed}")));
    }
    if args.steps.iter().all(|step| step.fault.is_some()) {
        return Err(Error::Invalid("no step is a tweet; add a name, such as alice".to_owned()));
    }
    let bar = progress(args.steps.len());
    let cluster = Cluster::start(setting, names, args.policy)?;
    let delay = Duration::from_millis(args.delay.into());
    cluster.inject_everywhere(&Fault::delay(delay, Duration::ZERO))?;
    cluster.wait_for_round_trips(|_, _| 2 * delay)?;
    cluster.inject_everywhere(&Fault::drop_share(args.loss / 100.0))?;
    let quiet = IDLE + 8 * delay;
    std::thread::sleep(quiet);

    let traces = cluster.traces();
    let mut panels = Vec::new();
    for step in bar.wrap_iter(args.steps.iter()) {
        if let Some(fault) = &step.fault {
            cluster.inject(step.node, fault.clone())?;
            continue;
        }
        let submitted = Instant::now();
        let route = cluster.write(step.node)?;
        let answered_ms = milliseconds(submitted.elapsed());
        cluster.settle()?;
        std::thread::sleep(quiet);
        let events = traces.iter().flat_map(|trace| trace.try_iter()).collect();
        panels.push(Panel {
            title: format!("{}. {} tweets", panels.len() + 1, names[step.node]),
            subtitle: format!("{}, {answered_ms:.0} ms", describe(route)),
            writer: step.node,
            answered_ms,
            arrows: arrows(events, submitted, delay),
        });
    }
    cluster.verify()?;

    let stories = panels.iter().map(|panel| format!("{}: {}.", panel.title, panel.subtitle));
    Ok(Findings {
        rows: (1..).zip(&panels).flat_map(|(number, panel)| rows(number, panel)).collect(),
        shown: &["tweet", "sent_ms", "from", "to", "message", "fate"],
        caption: stories.collect::<Vec<_>>().join("\n"),
        svg: diagram::svg(names, &panels, args.delay.into()),
    })
}

fn describe(route: Route) -> &'static str {
    match route {
        Route::Prepared => "prepared first",
        Route::Direct => "skipped Prepare",
        Route::Forwarded => "forwarded",
        _ => "recovered",
    }
}

/// Pairs each message sent with the first like it that then arrived or was dropped.
fn arrows(mut events: Vec<TraceEvent>, start: Instant, delay: Duration) -> Vec<Arrow> {
    events.sort_by_key(|event| event.at);
    let left =
        |event: &TraceEvent| matches!(event.action, TraceAction::Sent | TraceAction::Retried);
    let (sends, mut ends): (Vec<_>, Vec<_>) = events.into_iter().partition(left);
    let node = |name: &str| NAMES.iter().position(|known| *known == name).unwrap_or_default();
    let ms = |at: Instant| milliseconds(at.saturating_duration_since(start));
    let arrows = sends.into_iter().map(|sent| {
        let same = |end: &TraceEvent| {
            (&end.from, &end.to, &end.text) == (&sent.from, &sent.to, &sent.text)
        };
        let end = ends.iter().position(same).map(|place| ends.remove(place));
        let lost = end.as_ref().is_some_and(|end| end.action == TraceAction::Dropped);
        // A message is dropped before it is delayed, and one may still be on its way.
        let arrived = end.filter(|_| !lost).map_or(sent.at + delay, |end| end.at);
        Arrow {
            from: node(&sent.from),
            to: node(&sent.to),
            sent_ms: ms(sent.at),
            arrived_ms: ms(arrived),
            lost,
            retry: sent.action == TraceAction::Retried,
            kind: sent.kind,
            text: sent.text,
        }
    });
    arrows.collect()
}

fn rows(tweet: usize, panel: &Panel) -> impl Iterator<Item = Value> {
    panel.arrows.iter().map(move |arrow| {
        json!({
            "tweet": tweet,
            "sent_ms": arrow.sent_ms,
            "arrived_ms": (!arrow.lost).then_some(arrow.arrived_ms),
            "from": NAMES[arrow.from],
            "to": NAMES[arrow.to],
            "kind": arrow.kind,
            "message": arrow.text,
            "fate": match (arrow.retry, arrow.lost) {
                (false, false) => "",
                (false, true) => "lost",
                (true, false) => "retry",
                (true, true) => "retry, lost",
            },
        })
    })
}
