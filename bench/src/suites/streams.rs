//! Many people following one node, while tweets arrive at another at a steady rate.
//!
//! The load is an open loop, and a delivery is timed from when its tweet was due to be sent. So a
//! stall counts against every tweet that it holds up.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use hdrhistogram::Histogram;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::{LocalSet, spawn_local};
use tokio_rustls::{TlsConnector, rustls};

use super::service::checked;
use crate::process::{PATIENCE, raise_file_limit};
use crate::results::Sample;
use crate::setting::Setting;
use crate::systems::program::Program;
use crate::systems::service::{Ledger, Service};

const STREAMS: usize = 2000;
const TWEETS_PER_SECOND: u32 = 200;
/// Enough connections that a tweet seldom waits for the answer to an earlier one.
const WRITERS: usize = 16;
const WRITING_NODE: usize = 0;
const FOLLOWED_NODE: usize = 2;
/// What the web page follows.
const PATH: &str = "/v1/events?notices=true";

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    Http1,
    Http2OverTls,
}

pub fn measure(setting: &Setting, protocol: Protocol) -> Result<Sample> {
    raise_file_limit()?;
    checked(setting, async |program: &mut Program, ledger| {
        let (port, mut tls) = (program.http_port(FOLLOWED_NODE), None);
        if protocol == Protocol::Http2OverTls {
            let made = rcgen::generate_simple_self_signed(["localhost".to_owned()])?;
            program
                .serve_https_at_last(&made.cert.pem(), &made.signing_key.serialize_pem())
                .await?;
            tls = Some(connector(made.cert.der().clone())?);
        }
        let people = if setting.quick { STREAMS / 50 } else { STREAMS };
        let tokens = add_people(program, ledger, people).await?;
        ledger.check(program, &[0, 1, 2]).await?;
        let mut streams = Vec::new();
        for token in &tokens {
            streams.push(Stream::open(port, tls.as_ref(), token).await?);
        }

        let tweets =
            (setting.span(20.0).measured.as_secs_f64() * f64::from(TWEETS_PER_SECOND)) as u64;
        let writers = program.clients(WRITING_NODE, WRITERS).await?;
        let followed = &program.processes[FOLLOWED_NODE];
        let (began, processor) = (Instant::now(), followed.processor_seconds()?);
        let (before, microseconds) = (ledger.sent(), RefCell::new(Histogram::new(3)?));
        let run = Rc::new(Run { began, before, tweets, microseconds });
        let writing =
            try_join_all(writers.into_iter().zip(0..).map(async |(mut writer, first)| {
                for number in (first..tweets).step_by(WRITERS) {
                    tokio::time::sleep_until(run.due(number).into()).await;
                    ledger.record(1, async |_| Program::write(&mut writer, number).await).await?;
                }
                anyhow::Ok(())
            }));
        // Tasks of their own, so that a delivery wakes only the follower that it is for.
        let following = async {
            let tasks: Vec<_> =
                streams.into_iter().map(|it| spawn_local(it.follow(run.clone()))).collect();
            for task in tasks {
                tokio::time::timeout(PATIENCE, task)
                    .await
                    .context("a tweet never arrived")???;
            }
            anyhow::Ok(())
        };
        LocalSet::new().run_until(futures_util::future::try_join(writing, following)).await?;

        let busy = (followed.processor_seconds()? - processor) / began.elapsed().as_secs_f64();
        let deliveries = run.microseconds.borrow();
        let milliseconds = |quantile| deliveries.value_at_quantile(quantile) as f64 / 1e3;
        Ok(Sample::default()
            .with("deliveries", deliveries.len() as f64)
            .with("p50_ms", milliseconds(0.5))
            .with("p99_ms", milliseconds(0.99))
            .with("max_ms", milliseconds(1.0))
            .with("processor_percent", 100.0 * busy)
            .with("resident_mb", followed.peak_megabytes()?))
    })
}

/// Gives the token of each.
async fn add_people(program: &Program, ledger: &Ledger, count: usize) -> Result<Vec<String>> {
    let (mut connection, mut tokens) = (program.connect(WRITING_NODE).await?, Vec::new());
    for person in 0..count {
        let add = async |_| {
            let body = format!(r#"{{"name":"person{person}"}}"#);
            let reply: Value =
                serde_json::from_str(connection.request("POST /v1/people", &body).await?)?;
            tokens.push(reply["token"].as_str().context("a person got no token")?.to_owned());
            Ok(())
        };
        ledger.record(1, add).await?;
    }
    Ok(tokens)
}

fn connector(trusted: rustls::pki_types::CertificateDer<'static>) -> Result<TlsConnector> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(trusted)?;
    #[expect(
        deprecated,
        reason = "ring is the only provider that is built, so it need not be named"
    )]
    let config = rustls::ClientConfig::builder().with_root_certificates(roots);
    let mut config = config.with_no_client_auth();
    config.alpn_protocols = vec![b"h2".into()];
    Ok(Arc::new(config).into())
}

/// What all followers share.
struct Run {
    began: Instant,
    /// The index of the last event before the tweets.
    before: u64,
    tweets: u64,
    microseconds: RefCell<Histogram<u64>>,
}

impl Run {
    fn due(&self, number: u64) -> Instant {
        self.began + Duration::from_secs(number) / TWEETS_PER_SECOND
    }
}

/// One person's stream, on a connection of its own.
enum Stream {
    Http1(TcpStream),
    Http2(h2::RecvStream),
}

impl Stream {
    /// Returns once the node has begun to answer.
    async fn open(port: u16, tls: Option<&TlsConnector>, token: &str) -> Result<Stream> {
        let mut socket = TcpStream::connect(("127.0.0.1", port)).await?;
        socket.set_nodelay(true)?;
        let Some(tls) = tls else {
            let head = format!("GET {PATH} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}");
            socket.write_all(format!("{head}\r\n\r\n").as_bytes()).await?;
            let mut status = [0; 12];
            socket.read_exact(&mut status).await?;
            ensure!(status.ends_with(b"200"), "a stream got {}", status.escape_ascii());
            return Ok(Stream::Http1(socket));
        };
        let socket = tls.connect("localhost".try_into()?, socket).await?;
        let (sender, connection) = h2::client::handshake(socket).await?;
        tokio::spawn(connection);
        let request = http::Request::get(format!("https://localhost{PATH}"));
        let request = request.header("authorization", format!("Bearer {token}")).body(())?;
        let response = sender.ready().await?.send_request(request, true)?.0.await?;
        ensure!(response.status() == 200, "a stream got {}", response.status());
        Ok(Stream::Http2(response.into_body()))
    }

    async fn read(&mut self, buffer: &mut Vec<u8>) -> Result<()> {
        match self {
            Stream::Http1(socket) => {
                buffer.reserve(8 << 10);
                ensure!(socket.read_buf(buffer).await? > 0, "a stream ended");
            }
            Stream::Http2(body) => {
                let bytes = body.data().await.context("a stream ended")??;
                body.flow_control().release_capacity(bytes.len())?;
                buffer.extend_from_slice(&bytes);
            }
        }
        Ok(())
    }

    /// Times every tweet, and fails unless each arrives once and in the order of the log. A chunk of
    /// HTTP/1.1 holds whole messages, so its framing is just further lines.
    async fn follow(mut self, run: Rc<Run>) -> Result<()> {
        let (mut buffer, mut id, mut received) = (Vec::new(), 0, 0);
        while received < run.tweets {
            self.read(&mut buffer).await?;
            let now = Instant::now();
            let whole = buffer.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
            for line in str::from_utf8(&buffer[..whole])?.lines() {
                if let Some(digits) = line.strip_prefix("id: ") {
                    id = digits.parse()?;
                } else if let Some(number) = number_of_tweet(line) {
                    received += 1;
                    ensure!(id == run.before + received, "tweet {received} came as event {id}");
                    let late = now.saturating_duration_since(run.due(number));
                    run.microseconds.borrow_mut().record(late.as_micros() as u64)?;
                }
            }
            buffer.drain(..whole);
        }
        Ok(())
    }
}

fn number_of_tweet(line: &str) -> Option<u64> {
    let (_, text) = line.strip_prefix("data: ")?.split_once(r#""text":""#)?;
    text[..text.find('x')?].parse().ok()
}
