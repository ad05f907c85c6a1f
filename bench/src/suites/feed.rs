//! Search in a long history, and what a crowd of people costs each tweet.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use serde_json::Value;

use super::service::checked;
use crate::load::closed_loop;
use crate::results::Sample;
use crate::setting::Setting;
use crate::systems::program::{self, Program};
use crate::systems::service::{Ledger, Service};

const PAGE: usize = 20;
const BATCH: u64 = 500;
const VOCABULARY: f64 = 50_000.0;
const WORDS_PER_TWEET: usize = 14;

/// Tweets of random words, whose frequencies follow Zipf's law as those of a language do. `w1` is
/// the commonest. Each also says if its number is `odd` or `even`, and the oldest page says `needle`.
fn tweet(number: u64) -> String {
    let mut random = fastrand::Rng::with_seed(number);
    let word = |_| format!("w{} ", VOCABULARY.powf(random.f64()) as u32);
    let words: String = (0..WORDS_PER_TWEET).map(word).collect();
    let parity = ["even", "odd"][number as usize % 2];
    let needle = if number < PAGE as u64 { " needle" } else { "" };
    format!(r#"{{"kind":"tweet","text":"{words}{parity}{needle}"}}"#)
}

pub fn search(setting: &Setting) -> Result<Sample> {
    let tweets = if setting.quick { 2_000 } else { 1_000_000 };
    checked(setting, async |program: &mut Program, ledger| {
        let mut connection = program.connect(0).await?;
        while ledger.sent() < tweets {
            let lines = |first| (first..first + BATCH).map(tweet);
            let send = async |first| program::batch(&mut connection, lines(first), "index").await;
            ledger.record(BATCH, send).await?;
        }
        let route = |words| format!("GET /v1/timeline?limit={PAGE}&q={words}");
        let started = Instant::now();
        connection.request(&route("w1"), "").await?;
        let mut sample = Sample::default().with("first_ms", started.elapsed().as_secs_f64() * 1e3);

        for (figure, words, expected) in [
            ("common_ms", "w1", PAGE..=PAGE),
            ("oldest_ms", "needle", PAGE..=PAGE),
            ("absent_ms", "nowhere", 0..=0),
            ("pair_ms", "w200+w201", 0..=PAGE),
            ("worst_ms", "odd+even", 0..=0),
        ] {
            let clients = program.clients(0, 1).await?;
            let searches = closed_loop(setting.span(0.5), clients, async |reader| {
                let found = reader.request(&route(words), "").await?.matches("\"author\"").count();
                ensure!(expected.contains(&found), "{found} tweets were found for {words}");
                Ok(1)
            });
            sample = sample.with(figure, searches.await?.figures["p50_ms"]);
        }
        Ok(sample)
    })
}

/// A node's batches of tweets and its newest page, once each of `people` has tweeted.
pub fn crowd(setting: &Setting, people: u64) -> Result<Sample> {
    let people = if setting.quick { people / 100 } else { people };
    checked(setting, async |program: &mut Program, ledger| {
        introduce(program, ledger, people).await?;
        let writers = program.clients(0, 4).await?;
        let sample = closed_loop(setting.span(2.0), writers, async |connection| {
            ledger.record(64, async |first| program::tweets(connection, first, 64).await).await
        });
        let (sample, route) = (sample.await?, format!("GET /v1/timeline?limit={PAGE}"));
        let reads = closed_loop(setting.span(0.3), program.clients(0, 1).await?, async |reader| {
            reader.request(&route, "").await.map(|_| 1)
        });
        let sample = sample.with("view_ms", reads.await?.figures["p50_ms"]);
        Ok(sample.with("resident_mb", program.processes[0].resident_megabytes()?))
    })
}

/// Adds `people`, and has each of them tweet once.
async fn introduce(program: &mut Program, ledger: &Ledger, people: u64) -> Result<()> {
    program
        .until(async |program| {
            let servers = program.connect(0).await?.get("/v1/servers").await?;
            ensure!(servers["version"]["application"] != 1, "people cannot be added yet");
            Ok(())
        })
        .await?;
    let (program, end) = (&*program, ledger.sent() + 2 * people);
    let hosts = program.clients(0, 32).await?.into_iter().map(async |mut host| {
        let mut guest = program.connect(0).await?;
        while ledger.sent() < end {
            let visit = async |number| {
                let name = format!(r#"{{"name":"person-{number}"}}"#);
                let added: Value =
                    serde_json::from_str(host.request("POST /v1/people", &name).await?)?;
                guest.token = added["token"].as_str().context("no token was given")?.to_owned();
                Program::write(&mut guest, number).await
            };
            ledger.record(2, visit).await?;
        }
        anyhow::Ok(())
    });
    try_join_all(hosts).await.map(drop)
}
