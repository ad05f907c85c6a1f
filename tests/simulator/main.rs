//! The protocol, storage and wire code together, in simulated time. Nothing here sleeps.

mod counts;
mod damage;
mod failures;
mod health;
mod mistakes;
mod observers;
mod paths;
mod promises;
mod regressions;
mod rules;
mod scenarios;
mod seeds;
mod time;
mod twins;
mod versions;

use synod::sim::Script;
use synod::{Standing, Status};

/// A scripted cluster that panics, with its transcript, when a command or a check fails.
struct Cluster(Script);

impl Cluster {
    fn new(arguments: &str) -> Cluster {
        Cluster(Script::new(arguments).unwrap())
    }

    /// Runs commands that are separated by semicolons, and returns their transcript.
    #[track_caller]
    fn play(&mut self, commands: &str) -> String {
        let mut transcript = String::new();
        for command in commands.split(';') {
            match self.0.run(command) {
                Ok(output) => transcript += &output,
                Err(error) => panic!("`{}` failed:\n{transcript}{error}", command.trim()),
            }
        }
        transcript
    }

    /// Runs commands whose transcript must contain `text`.
    #[track_caller]
    fn expect(&mut self, commands: &str, text: &str) -> String {
        let transcript = self.play(commands);
        assert!(transcript.contains(text), "`{commands}` did not show {text:?}:\n{transcript}");
        transcript
    }

    /// Runs commands whose transcript must not contain `text`.
    #[track_caller]
    fn forbid(&mut self, commands: &str, text: &str) -> String {
        let transcript = self.play(commands);
        assert!(!transcript.contains(text), "`{commands}` showed {text:?}:\n{transcript}");
        transcript
    }

    #[track_caller]
    fn status(&self, name: &str) -> Status {
        self.0.status(name).expect("the node is running")
    }

    /// Gives the named nodes time, and expects each to vote and to have applied `commands`.
    #[track_caller]
    fn converge(&mut self, names: &str, commands: u64) {
        let is_level =
            |status: Status| (status.standing, status.applied) == (Standing::Voter, commands);
        for _ in 0..300 {
            if names.split(' ').all(|name| is_level(self.status(name))) {
                return;
            }
            self.play("wait 100ms");
        }
        panic!("{names} did not all come to {commands} commands:\n{}", self.play("status"));
    }
}

const THREE: &str = "alice bob carol";
