//! Writes that come from a file or a calendar app. These are never answered with "queued": whoever
//! sent one still has it, and sends it again.

use tokio::time::{Instant, sleep, timeout_at};

use super::{RECHECK_INTERVAL, Service};
use crate::app::calendar::prepared::Prepared;
use crate::app::command::Command;
use crate::app::refusal::{Refusal, Verdict};
use crate::app::time::Timestamp;
use crate::app::{Code, Error, Options, Write};

impl Service {
    /// Sees one write through, and gives its index. `name` is what a trace calls it.
    pub(in crate::app) async fn sync(
        &self,
        name: String,
        prepared: Prepared,
        options: &Options,
    ) -> Result<u64, Error> {
        Ok(self.sync_all(vec![(name, prepared)], options).await?.remove(0)?)
    }

    /// Sees several through, in order. It gives up once none has been decided for a whole timeout.
    pub(in crate::app) async fn sync_all(
        &self,
        writes: Vec<(String, Prepared)>,
        options: &Options,
    ) -> Result<Vec<Verdict>, Error> {
        let patience = || Instant::now() + self.timeout(options).max(RECHECK_INTERVAL);
        let mut tickets = Vec::new();
        for (name, prepared) in writes {
            let command = Command::new(Timestamp::now(), Write::Sync { name }, &options.actor);
            let (command, deadline) = (command.with(Some(prepared)), patience());
            tickets.push(loop {
                match self.node().propose(&command) {
                    Err(synod::Error::Busy) if Instant::now() < deadline => {
                        sleep(RECHECK_INTERVAL).await;
                    }
                    Err(synod::Error::TooLarge { .. }) => break None,
                    ticket => break Some(ticket?),
                }
            });
        }
        let late = "no majority answered in time, and the change may still take effect";
        let mut verdicts = Vec::new();
        for ticket in tickets {
            verdicts.push(match ticket {
                None => Err(Refusal::TooIntricate),
                Some(ticket) => {
                    let outcome = timeout_at(patience(), ticket).await;
                    outcome.map_err(|_| Error::new(Code::Unavailable, late))??.output
                }
            });
        }
        Ok(verdicts)
    }
}
