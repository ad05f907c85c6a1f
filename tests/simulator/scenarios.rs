//! Plays the transcripts in `tests/scenarios`. `UPDATE_GOLDENFILES=1` writes their output anew.

use std::error::Error;

use goldenscript::{Argument, Command, Context};
use synod::sim::Script;

/// Hands each command to the cluster that the last `cluster` command made.
#[derive(Default)]
struct Runner(Option<Script>);

impl goldenscript::Runner for Runner {
    type Command = Command;

    fn run(&mut self, command: &Command, _: &Context) -> Result<String, Box<dyn Error>> {
        let arguments: Vec<String> = command.args.iter().map(Argument::to_string).collect();
        let arguments = arguments.join(" ");
        if command.name == "cluster" {
            self.0 = Some(Script::new(&arguments)?);
            return Ok(String::new());
        }
        let script = self.0.as_mut().ok_or("a scenario begins with `cluster`")?;
        script.run(&format!("{} {arguments}", command.name))
    }
}

macro_rules! scenarios {
    ($($name:ident)*) => {
        $(#[test]
        fn $name() {
            let path = concat!("tests/scenarios/", stringify!($name));
            goldenscript::run(&mut Runner::default(), path).unwrap();
        })*

        #[test]
        fn every_transcript_is_played() {
            for file in std::fs::read_dir("tests/scenarios").unwrap() {
                let name = file.unwrap().file_name();
                assert!([$(stringify!($name)),*].iter().any(|played| name == *played), "{name:?}");
            }
        }
    };
}

scenarios! {
    founding last_committer forwarding both_phases bully retry takeover promise_pages
    rejection relay hole_filler catch_up snapshot read large_command idempotency_key queued
    add_member remove_leader lost_disk rollback
}
