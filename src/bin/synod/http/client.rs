//! The other end of the API: typed requests, carried out by a node in another process.

use std::fmt::{Display, Write as _};
use std::io::{BufRead, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use ureq::http::{self, Method, Response, header};
use ureq::{Agent, Body};

use super::extract::IDEMPOTENCY_KEY;
use super::render::to_json;
use super::routes::backup::STALE;
use super::routes::import::ImportLine;
use super::routes::streams::KEEP_ALIVE;
use super::trust::{self, Trust};
use crate::app::{
    Code, Connection, Done, Error, ErrorReply, FaultKind, LiveEvent, MemberRole, Notice, Only,
    Options, Progress, Reply, Request, Servers, Stream, Write,
};
use crate::hosts::Url;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a node may stay silent, beyond the time that it was told to wait for a majority.
const SILENCE: Duration = KEEP_ALIVE.saturating_mul(3);
/// The same, and the time to connect, where there is another node to turn to.
const BRIEF_SILENCE: Duration = Duration::from_secs(3);
/// Well below the time after which the server closes an idle connection.
const MAX_IDLE: Duration = Duration::from_secs(5);

/// A blocking client of one node. It goes through no proxy, and never waits without a limit.
#[derive(Clone)]
pub struct Client {
    /// The node's name, or else its URL.
    name: String,
    /// Both, as far as they are known.
    description: String,
    url: Url,
    authorization: String,
    agent: Agent,
    is_impatient: bool,
    /// A stream ends once this has changed.
    generation: Arc<AtomicU64>,
}

impl Client {
    /// A client of the node at `url`. It connects when it is first used.
    pub fn new(name: Option<&str>, url: Url, token: &str, trust: &Trust) -> Client {
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .max_idle_age(MAX_IDLE)
            .tls_config(trust.0.clone());
        Client {
            name: name.map_or(url.to_string(), str::to_owned),
            description: name.map_or(url.to_string(), |name| format!("{name} at {url}")),
            url,
            authorization: format!("Bearer {token}"),
            agent: config.build().into(),
            is_impatient: false,
            generation: Arc::default(),
        }
    }

    /// Makes it give up on a silent node within seconds.
    pub(super) fn impatient(self) -> Client {
        Client { is_impatient: true, ..self }
    }

    pub fn url(&self) -> &Url {
        &self.url
    }

    pub fn servers(&self) -> Result<Servers, Error> {
        self.parse(self.send(Target::of(&Request::Servers), &at_once())?)
    }

    /// Whom the token stands for. A node of version 1 does not say, and has only its own user.
    pub(super) fn user(&self) -> Result<Option<String>, Error> {
        // A node that is cut off can still queue this user's writes.
        let options = Options { stale: true, ..at_once() };
        match self.send(Target::new(Method::GET, "/v1/me"), &options) {
            Err(error) if error.code == Code::NotFound => Ok(None),
            body => Ok(self.parse::<serde_json::Value>(body?)?["name"].as_str().map(str::to_owned)),
        }
    }

    /// Ends each open stream at its next line, which comes within [`KEEP_ALIVE`].
    pub(super) fn end_streams(&self) {
        self.generation.fetch_add(1, Ordering::Relaxed);
    }

    /// A backup of the node, and whether it may be stale. Reading it fails if it is cut short.
    pub fn backup(&self) -> Result<(impl Read + use<>, bool), Error> {
        let target = Target::new(Method::GET, "/v1/backup");
        let (head, body) = self.exchange(target, &Options::default())?.into_parts();
        // A node of version 1 does not say.
        Ok((body.into_reader(), head.headers.get(STALE).is_none_or(|stale| stale != "false")))
    }

    /// Stops the node, which must be `name`, and clears its log.
    pub fn reset(&self, name: &str, force: bool) -> Result<Done, Error> {
        let target = Target::new(Method::POST, "/v1/reset")
            .query("confirm", Some(name))
            .query("force", Some(force));
        self.parse(self.send(target, &Options::default())?)
    }

    /// Returns the body of a success, or the error in any other response.
    fn send(&self, target: Target, options: &Options) -> Result<impl Read + use<>, Error> {
        Ok(self.exchange(target, options)?.into_body().into_reader())
    }

    /// As [`Client::send`], with the response's head.
    fn exchange(&self, target: Target, options: &Options) -> Result<Response<Body>, Error> {
        let Target { method, path, body } = target
            .query("timeout", options.timeout.map(|timeout| timeout.as_secs_f64()))
            .query("stale", options.stale.then_some(true));
        let mut request = http::Request::builder()
            .method(method)
            .uri(format!("{}{}{path}", self.url.origin(), self.url.prefix))
            .header(header::AUTHORIZATION, &self.authorization)
            .header(header::CONTENT_TYPE, "application/json");
        if let Some(key) = &options.key {
            request = request.header(IDEMPOTENCY_KEY, key);
        }
        let request = request.body(body).map_err(|error| Error::invalid(error.to_string()))?;
        let silence = if self.is_impatient { BRIEF_SILENCE } else { SILENCE };
        let request = (self.agent.configure_request(request))
            .timeout_resolve(Some(silence))
            .timeout_connect(Some(silence.min(CONNECT_TIMEOUT)))
            .timeout_per_write(Some(silence))
            .timeout_per_read(Some(silence + options.timeout.unwrap_or(SILENCE)));
        let response = self.agent.run(request.build()).map_err(|error| {
            trust::explain(&error).map_or_else(|| self.unavailable(error), |it| self.unusable(&it))
        })?;

        let status = response.status();
        let kind = response.headers().get(header::CONTENT_TYPE).map(|kind| kind.as_bytes());
        if status.is_success() && !kind.is_some_and(|kind| kind.starts_with(b"text/html")) {
            Ok(response)
        } else if kind.is_some_and(|kind| kind.starts_with(b"application/json")) {
            Err(self.parse::<ErrorReply>(response.into_body().into_reader())?.error)
        } else if status.is_server_error() {
            Err(self.unavailable(format!("a proxy says {status}")))
        } else {
            Err(self.unusable(&format!("something other than a node says {status}; check the URL")))
        }
    }

    fn parse<T: DeserializeOwned>(&self, body: impl Read) -> Result<T, Error> {
        serde_json::from_reader(BufReader::new(body)).map_err(|error| self.unavailable(error))
    }

    /// The data of each message of a stream, which this server puts on one line.
    fn follow<T: DeserializeOwned + 'static>(&self, target: Target) -> Result<Stream<T>, Error> {
        let lines = BufReader::new(self.send(target, &Options::default())?).lines();
        let (generation, opened) =
            (self.generation.clone(), self.generation.load(Ordering::Relaxed));
        let lines = lines.take_while(move |_| generation.load(Ordering::Relaxed) == opened);
        let data = |line: String| Some(serde_json::from_str(line.strip_prefix("data: ")?));
        Ok(Box::new(lines.map_while(Result::ok).filter_map(data).map_while(Result::ok)))
    }

    fn follow_import(&self, body: impl Read, progress: &Progress) -> Result<Reply, Error> {
        for line in serde_json::Deserializer::from_reader(BufReader::new(body)).into_iter() {
            match line.map_err(|error| self.unavailable(error))? {
                ImportLine::Progress { done, total } => progress.set(done, total),
                ImportLine::Failed(reply) => return Err(reply.error),
                ImportLine::Finished(counts) => return Ok(Reply::Imported(counts)),
            }
        }
        Err(self.unavailable("the import broke off"))
    }

    fn unavailable(&self, cause: impl Display) -> Error {
        let cause = cause.to_string();
        let cause = cause.trim_start_matches("io: ");
        let message = format!("no answer from {} ({cause}); is it running?", self.description);
        Error::new(Code::Unavailable, message)
    }

    fn unusable(&self, cause: &str) -> Error {
        Error::new(Code::Unavailable, format!("cannot use {}: {cause}", self.description))
    }
}

/// For a request that waits for no majority.
fn at_once() -> Options {
    Options { timeout: Some(Duration::ZERO), ..Options::default() }
}

impl Connection for Client {
    fn name(&self) -> &str {
        &self.name
    }

    fn call(&self, request: Request, options: Options) -> Result<Reply, Error> {
        let body = self.send(Target::of(&request), &options)?;
        match request {
            Request::Write(_) => self.parse(body).map(Reply::Write),
            Request::Timeline { .. } => self.parse(body).map(Reply::Timeline),
            Request::Inbox { .. } => self.parse(body).map(Reply::Inbox),
            Request::Me => self.parse(body).map(Reply::Me),
            Request::People => self.parse(body).map(Reply::People),
            Request::Tokens(_) => self.parse(body).map(Reply::Tokens),
            Request::Blocks => self.parse(body).map(Reply::Blocks),
            Request::Log { .. } => self.parse(body).map(Reply::Log),
            Request::Free(_) => self.parse(body).map(Reply::Free),
            Request::Clashes { .. } => self.parse(body).map(Reply::Clashes),
            Request::Import(import) => self.follow_import(body, &import.progress),
            Request::Appointments(_) | Request::Matching(_) => {
                self.parse(body).map(Reply::Appointments)
            }
            Request::Servers => self.parse(body).map(Reply::Servers),
            Request::Acceptor { .. } => self.parse(body).map(Reply::Acceptor),
            Request::Stats | Request::ResetStats => self.parse(body).map(Reply::Stats),
            Request::Faults | Request::SetFault(_) | Request::ClearFaults(_) => {
                self.parse(body).map(Reply::Faults)
            }
            Request::AddMember(_)
            | Request::MoveMember(_)
            | Request::RemoveMember(_)
            | Request::SetRole(..)
            | Request::Lead => {
                let reply: serde_json::Value = self.parse(body)?;
                let reply = match reply.get("queued") {
                    Some(_) => serde_json::from_value(reply).map(Reply::Write),
                    None => serde_json::from_value(reply).map(Reply::Done),
                };
                reply.map_err(|error| self.unavailable(error))
            }
        }
    }

    fn events(&self, after: u64) -> Result<Stream<LiveEvent>, Error> {
        self.follow(Target::new(Method::GET, "/v1/events").query("after", Some(after)))
    }

    fn notices(&self) -> Result<Stream<Notice>, Error> {
        // A terminal reads whether the node can commit from its status, as it does at a local node.
        let is_status =
            |notice: &Notice| matches!(notice, Notice::Warning { writable: Some(_), .. });
        let notices = self.follow(Target::new(Method::GET, "/v1/notices"))?;
        Ok(Box::new(notices.filter(move |notice| !is_status(notice))))
    }

    fn trace(&self) -> Result<Stream<String>, Error> {
        self.follow(Target::new(Method::GET, "/v1/trace"))
    }
}

/// A request in the terms of HTTP.
struct Target {
    method: Method,
    path: String,
    body: Vec<u8>,
}

impl Target {
    fn of(request: &Request) -> Target {
        let get = |path| Target::new(Method::GET, path);
        let post = |path| Target::new(Method::POST, path);
        let put = |path| Target::new(Method::PUT, path);
        let delete = |path| Target::new(Method::DELETE, path);
        match request {
            Request::Write(write) => match write {
                Write::Tweet { text, reply_to } => {
                    post("/v1/tweets").json(&json!({ "text": text, "reply_to": reply_to }))
                }
                Write::Delete { tweet } => delete("/v1/tweets").segment(&tweet.to_string()),
                Write::Read { timeline, inbox } => {
                    put("/v1/read").json(&json!({ "timeline": timeline, "inbox": inbox }))
                }
                Write::AddPerson { name, device, .. } => {
                    post("/v1/people").json(&json!({ "name": name, "device": device }))
                }
                Write::RemovePerson { name } => delete("/v1/people").segment(name),
                Write::AddToken { name, device, .. } => post("/v1/people")
                    .segment(name)
                    .segment("tokens")
                    .json(&json!({ "device": device })),
                Write::RevokeToken { name, id } => {
                    delete("/v1/people").segment(name).segment("tokens").segment(&id.to_string())
                }
                Write::Block { user } => put("/v1/blocks").segment(user),
                Write::Unblock { user } => delete("/v1/blocks").segment(user),
                Write::Mute { user } => put("/v1/mutes").segment(user),
                Write::Unmute { user } => delete("/v1/mutes").segment(user),
                Write::Schedule(booking) => post("/v1/appointments").json(booking),
                Write::Cancel { id, portion } => delete("/v1/appointments")
                    .segment(&id.to_string())
                    .query("occurrence", portion.occurrence)
                    .query("scope", portion.scope.map(|it| to_json(&it).replace('"', ""))),
                Write::Uncancel { id } => {
                    post("/v1/appointments").segment(&id.to_string()).segment("restore")
                }
                Write::Edit { id, edit } => Target::new(Method::PATCH, "/v1/appointments")
                    .segment(&id.to_string())
                    .json(edit),
                Write::Rsvp { id, reply, occurrence } => put("/v1/appointments")
                    .segment(&id.to_string())
                    .segment("reply")
                    .json(&json!({ "reply": reply, "occurrence": occurrence })),
                Write::Sync { .. } => unreachable!("only a node makes this write"),
            },
            Request::Timeline { limit, before, only } => {
                let page = get("/v1/timeline").query("limit", *limit).query("before", *before);
                match only {
                    None => page,
                    Some(Only::Matching(words)) => page.query("q", Some(words)),
                    Some(Only::Thread(index)) => page.query("thread", Some(index)),
                }
            }
            Request::Inbox { limit, before } => {
                get("/v1/inbox").query("limit", *limit).query("before", *before)
            }
            Request::Me => get("/v1/me"),
            Request::People => get("/v1/people"),
            Request::Tokens(name) => get("/v1/people").segment(name).segment("tokens"),
            Request::Blocks => get("/v1/blocks"),
            Request::Log { from, limit } => {
                get("/v1/log").query("from", *from).query("limit", *limit)
            }
            Request::Appointments(selection) => get("/v1/appointments")
                .query("user", selection.user.as_ref())
                .query("from", selection.from)
                .query("to", selection.to)
                .query("declined", selection.declined.then_some(true)),
            Request::Free(search) => get("/v1/free")
                .query("users", Some(search.users.join(",")))
                .query("from", Some(search.from))
                .query("to", Some(search.to))
                .query("minutes", search.minutes)
                .query("except", search.except),
            Request::Clashes { booking, except } => {
                post("/v1/appointments/check").query("except", *except).json(booking)
            }
            Request::Import(import) => {
                Target { body: import.file.to_vec(), ..post("/v1/appointments/import") }
                    .query("zone", import.zone.as_ref())
                    .query("progress", Some(true))
            }
            Request::Matching(text) => get("/v1/appointments").query("matching", Some(text)),
            Request::Servers => get("/v1/servers"),
            Request::Acceptor { slot } => get("/v1/acceptor").query("slot", *slot),
            Request::Stats => get("/v1/stats"),
            Request::ResetStats => delete("/v1/stats"),
            Request::Faults => get("/v1/faults"),
            Request::SetFault(fault) => post("/v1/faults").json(fault),
            Request::ClearFaults(None) => delete("/v1/faults"),
            Request::ClearFaults(Some(FaultKind::Drop)) => delete("/v1/faults?kind=drop"),
            Request::ClearFaults(Some(FaultKind::Delay)) => delete("/v1/faults?kind=delay"),
            Request::ClearFaults(Some(FaultKind::Limit)) => delete("/v1/faults?kind=limit"),
            Request::AddMember(seat) => post("/v1/members").json(seat),
            Request::MoveMember(seat) => put("/v1/members").segment(&seat.name).json(seat),
            Request::RemoveMember(name) => delete("/v1/members").segment(name),
            Request::SetRole(name, role) => post("/v1/members")
                .segment(name)
                .segment(if *role == MemberRole::Voter { "promote" } else { "demote" }),
            Request::Lead => post("/v1/lead"),
        }
    }

    fn new(method: Method, path: &str) -> Target {
        Target { method, path: path.to_owned(), body: Vec::new() }
    }

    fn segment(self, segment: &str) -> Target {
        Target { path: format!("{}/{}", self.path, escape(segment)), ..self }
    }

    fn query(self, name: &str, value: Option<impl Display>) -> Target {
        let Some(value) = value else { return self };
        let joint = if self.path.contains('?') { '&' } else { '?' };
        Target {
            path: format!("{}{joint}{name}={}", self.path, escape(&value.to_string())),
            ..self
        }
    }

    fn json(self, body: &impl Serialize) -> Target {
        Target { body: to_json(body).into(), ..self }
    }
}

/// `text` as one part of a URL.
pub(super) fn escape(text: &str) -> String {
    text.bytes().fold(String::new(), |mut escaped, byte| {
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            escaped.push(byte.into());
        } else {
            write!(escaped, "%{byte:02X}").expect("a string has room");
        }
        escaped
    })
}

/// Undoes [`escape`].
pub fn unescape(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            None => bytes.extend("%".bytes().chain(part.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
