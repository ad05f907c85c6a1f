//! One node of a test cluster: its files, its process, and its HTTP API.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use parking_lot::Mutex;
use serde_json::{Value, json};
use ureq::http::Request;

use super::{
    Finished, Namespace, Process, Release, Reply, eventually, http, items, number, run, wait_until,
};

/// A node's place in a cluster, whether or not it runs at the moment.
pub struct Node {
    pub name: &'static str,
    /// Where its peers reach it.
    pub host: String,
    /// The ports of its proposer, acceptor and learner.
    pub ports: [u16; 3],
    pub http_port: u16,
    /// More lines for its table in the hosts file.
    pub settings: String,
    pub hosts_file: PathBuf,
    pub data: PathBuf,
    pub(super) process: Mutex<Option<Process>>,
    pub(super) release: Mutex<Release>,
    /// Where it runs, if not beside the test.
    pub namespace: Option<Namespace>,
}

/// Starting and stopping.
impl Node {
    /// Chooses the program for the node's next start, and for every command that is run at it.
    #[track_caller]
    pub fn install(&self, release: Release) {
        assert!(self.process.lock().is_none(), "{} is still running", self.name);
        *self.release.lock() = release;
    }

    /// `synod ARGUMENTS --hosts FILE --data DIR`, with this node's file and directory.
    pub fn synod(&self, arguments: &[&str]) -> Command {
        let mut command = self.release.lock().command();
        command.args(arguments).arg("--hosts").arg(&self.hosts_file).arg("--data").arg(&self.data);
        command
    }

    /// The command that runs this node, with more `flags`.
    pub fn command(&self, flags: &[&str]) -> Command {
        let mut command = self.synod(&["node", self.name]);
        command.args(flags);
        command
    }

    /// Runs the node with piped input and `--json`. Its writes wait rather than queue.
    pub fn session(&self) -> Process {
        self.at_home(|| Process::spawn(&mut self.command(&["--json", "--timeout", "50"])))
    }

    /// Runs the node headless, and waits until it serves HTTP.
    #[track_caller]
    pub fn start(&self) {
        self.start_with(&mut self.command(&["--headless"]));
    }

    /// Runs the node by `command`, and waits until it serves HTTP.
    #[track_caller]
    pub fn start_with(&self, command: &mut Command) {
        self.spawn(command);
        self.wait_until_up();
    }

    /// Runs the node by `command`, and waits for nothing.
    pub fn spawn(&self, command: &mut Command) {
        let process = self.at_home(|| Process::spawn(command));
        assert!(self.process.lock().replace(process).is_none(), "{} ran already", self.name);
    }

    /// Waits until the node serves HTTP, however it was started.
    #[track_caller]
    pub fn wait_until_up(&self) {
        eventually(&format!("{} serves HTTP", self.name), || {
            let exited = self.process.lock().as_mut().is_some_and(|process| !process.is_running());
            assert!(!exited, "{} exited", self.name);
            self.try_request("GET", "/v1/servers", &[], "").and_then(done)
        });
    }

    /// Does something to the running process.
    #[track_caller]
    pub fn with_process<T>(&self, action: impl FnOnce(&mut Process) -> T) -> T {
        action(self.process.lock().as_mut().expect("the node was started"))
    }

    #[track_caller]
    pub fn signal(&self, signal: libc::c_int) {
        self.with_process(|process| process.signal(signal));
    }

    /// `kill -9`.
    #[track_caller]
    pub fn kill(&self) {
        self.signal(libc::SIGKILL);
        self.exited();
    }

    /// Sends SIGTERM, and asserts a clean exit.
    #[track_caller]
    pub fn stop(&self) -> Finished {
        self.signal(libc::SIGTERM);
        self.exited().succeeded()
    }

    /// Waits for the process to exit.
    #[track_caller]
    pub fn exited(&self) -> Finished {
        let process = self.process.lock().take();
        process.expect("the node was started").finish()
    }

    /// Deletes the data directory, as a lost disk does.
    pub fn wipe(&self) {
        fs::remove_dir_all(&self.data).unwrap();
    }

    /// Does `work` on the node's own host.
    pub fn at_home<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.namespace {
            Some(namespace) => namespace.inside(work),
            None => work(),
        }
    }
}

/// HTTP.
impl Node {
    /// The bearer token, or nothing before the node has made one.
    pub fn token(&self) -> String {
        fs::read_to_string(self.data.join("token")).unwrap_or_default().trim().to_owned()
    }

    /// Where it serves without TLS.
    fn plain_address(&self) -> String {
        let hosts = fs::read_to_string(&self.hosts_file).unwrap_or_default();
        let note = hosts.contains("tls_cert").then(|| self.data.join("http-address"));
        let note = note.and_then(|path| fs::read_to_string(path).ok()).unwrap_or_default();
        note.lines().next().map_or(format!("127.0.0.1:{}", self.http_port), str::to_owned)
    }

    /// Sends a request. It carries the node's token and claims to be JSON, unless `headers` say
    /// otherwise; an empty value leaves a header out.
    pub fn try_request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Result<Reply, String> {
        let url = format!("http://{}{path}", self.plain_address());
        let bearer = format!("Bearer {}", self.token());
        let defaults = [("authorization", bearer.as_str()), ("content-type", "application/json")];
        let is_given =
            |name: &str| headers.iter().any(|(given, _)| given.eq_ignore_ascii_case(name));
        let request = (defaults.iter().filter(|(name, _)| !is_given(name)))
            .chain(headers.iter().filter(|(_, value)| !value.is_empty()))
            .fold(Request::builder(), |request, &(name, value)| request.header(name, value));
        let request = request.method(method).uri(url).body(body).unwrap();
        self.at_home(|| http::send(request)).map_err(|error| error.to_string())
    }

    /// Like [`Node::try_request`], for a node that must answer.
    #[track_caller]
    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Reply {
        match self.try_request(method, path, headers, body) {
            Ok(reply) => reply,
            Err(error) => panic!("{method} {path} at {}: {error}", self.name),
        }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path, &[], "")
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.request("POST", path, &[], &body.to_string())
    }

    /// Tweets, and asserts that it committed.
    #[track_caller]
    pub fn tweet(&self, text: &str) -> Value {
        self.post("/v1/tweets?timeout=50", json!({ "text": text })).done()
    }

    /// Tweets each of `texts` in one batch, and asserts that all of them committed.
    #[track_caller]
    pub fn tweet_all(&self, texts: &[String]) {
        let replies = self.batch(texts, "50");
        assert!(replies.iter().all(|reply| reply["index"].is_u64()), "{replies:?}");
    }

    /// Sends `texts` as one batch of tweets, and returns the reply to each.
    #[track_caller]
    pub fn batch(&self, texts: &[String], timeout_seconds: &str) -> Vec<Value> {
        let line = |text| json!({ "kind": "tweet", "text": text }).to_string() + "\n";
        let body: String = texts.iter().map(line).collect();
        let reply =
            self.request("POST", &format!("/v1/batch?timeout={timeout_seconds}"), &[], &body);
        assert!(reply.is_done(), "{reply:?}");
        assert_eq!(reply.text.lines().count(), texts.len());
        reply.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Tweets with no majority at hand, and asserts that the tweet was queued.
    #[track_caller]
    pub fn queue(&self, text: &str) {
        let reply = self.post("/v1/tweets?timeout=0.1", json!({ "text": text }));
        assert_eq!(reply.expect(202), json!({ "queued": true }));
    }

    /// Runs a prompt command as `synod WORDS --node NAME --json`.
    #[track_caller]
    pub fn run(&self, words: &str) -> Finished {
        let mut command = self.synod(&words.split(' ').collect::<Vec<_>>());
        self.at_home(|| run(command.args(["--node", self.name, "--json"]), ""))
    }

    /// Runs `synod restore SOURCE` for this node.
    #[track_caller]
    pub fn restore(&self, source: &Path) -> Finished {
        run(self.synod(&["restore", "--node", self.name]).arg(source), "")
    }

    /// Discards everything that arrives from `peer`, or from anybody.
    #[track_caller]
    pub fn deafen(&self, peer: Option<&Node>) {
        let from = peer.map(|peer| peer.name);
        self.post("/v1/faults", json!({ "kind": "drop", "percent": 100, "from": from })).done();
    }

    /// Removes every injected fault.
    #[track_caller]
    pub fn heal(&self) {
        self.request("DELETE", "/v1/faults", &[], "").done();
    }

    /// One of the counters in `stats`, by its JSON pointer.
    #[track_caller]
    pub fn count(&self, pointer: &str) -> u64 {
        let stats = self.get("/v1/stats").done();
        number(stats.pointer(pointer).unwrap_or_else(|| panic!("no {pointer} in {stats}")))
    }

    /// Waits until the node has written `words` to standard error.
    #[track_caller]
    pub fn wait_until_it_says(&self, words: &str) {
        wait_until(&format!("{} says {words:?}", self.name), || {
            self.with_process(|process| process.stderr().contains(words))
        });
    }

    #[track_caller]
    pub fn servers(&self) -> Value {
        self.get("/v1/servers").done()
    }

    /// Waits until `servers` meets `condition`, and returns it.
    #[track_caller]
    pub fn wait_for(&self, what: &str, condition: impl Fn(&Value) -> bool) -> Value {
        eventually(&format!("{} says that {what}", self.name), || {
            let servers = self.try_request("GET", "/v1/servers", &[], "").and_then(done)?;
            if condition(&servers) { Ok(servers) } else { Err(servers.to_string()) }
        })
    }

    /// Waits until the node counts exactly `count` members, all of them reachable voters.
    #[track_caller]
    pub fn wait_for_voters(&self, count: usize) {
        self.wait_for(&format!("{count} voters are reachable"), |servers| {
            let nodes = items(&servers["nodes"]);
            let is_ready = |node: &Value| node["voter"] == true && node["reachable"] == true;
            nodes.len() == count && nodes.iter().all(is_ready)
        });
    }

    /// Every event, by linearizable reads. Asserts that they are numbered from 1 without a gap.
    #[track_caller]
    pub fn log(&self) -> Vec<Value> {
        let mut events: Vec<Value> = Vec::new();
        loop {
            let path = format!("/v1/log?from={}&limit=10000", events.len() + 1);
            let what = format!("{} can read its log", self.name);
            let page = eventually(&what, || done(self.get(&path)));
            if items(&page["events"]).is_empty() {
                return events;
            }
            for event in items(&page["events"]) {
                events.push(event.clone());
                assert_eq!(number(&event["index"]), events.len() as u64, "a gap at {}", self.name);
            }
        }
    }
}

fn done(reply: Reply) -> Result<Value, String> {
    if reply.is_done() { Ok(reply.json()) } else { Err(reply.text) }
}
