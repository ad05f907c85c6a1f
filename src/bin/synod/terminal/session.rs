//! Carries commands out, wherever their lines came from.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::inbox::Inbox;
use super::options::{Exit, Mode, Options, TICK};
use super::output::Output;
use super::target::{Target, servers};
use super::watch::Watch;
use super::{amending, paging, render, reset, tty};
use crate::app::time::{Timestamp, local_zone};
use crate::app::{self, Code, Connection, Error, Import, Reply, Request, Selection};
use crate::command::{self, Command, Context, MYSELF};

/// How long a command runs before the terminal says what it waits for.
const SPINNER_DELAY: Duration = Duration::from_millis(300);

/// How long the prompt waits for a majority that the node knows to be missing.
const BRIEF_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Session<'a> {
    pub target: Target<'a>,
    pub options: &'a Options,
    pub output: Output,
    pub inbox: Arc<Inbox>,
    watch: Watch,
    /// The node that commands go to.
    pub name: String,
    mode: Mode,
    next_page: Option<Request>,
    /// Set once a command has ended the session.
    ended: Option<Exit>,
}

impl<'a> Session<'a> {
    pub fn new(target: Target<'a>, options: &'a Options, mode: Mode) -> Session<'a> {
        let inbox = Arc::new(Inbox::default());
        let mut session = Session {
            name: target.names().swap_remove(0),
            watch: Watch::new(inbox.clone(), matches!(target, Target::Demo(_))),
            output: Output::new(options.json, mode),
            target,
            options,
            inbox,
            mode,
            next_page: None,
            ended: None,
        };
        session.target.names().iter().for_each(|name| session.watch_node(name));
        session
    }

    /// Starts to gather the notifications that this kind of session shows of the named node.
    fn watch_node(&mut self, name: &str) {
        let Ok(node) = self.target.connection(name) else { return };
        // A notice is told once, so one that a one-shot command took would be lost.
        self.watch.add(node, self.mode != Mode::OneShot);
        if name == self.name {
            self.turn_to(name);
        }
    }

    /// Sends commands to the named node from now on.
    fn turn_to(&mut self, name: &str) {
        self.name = name.to_owned();
        self.next_page = None;
        if self.mode == Mode::Prompt {
            self.watch.focus(name);
        }
    }

    pub fn is_over(&self) -> bool {
        self.ended.is_some() || self.output.is_closed() || self.is_told_to_stop()
    }

    fn is_told_to_stop(&self) -> bool {
        self.options.stop.load(Ordering::Relaxed)
    }

    pub fn exit(&self) -> Exit {
        // Someone at a prompt has seen each failure, and dealt with it.
        let code = if self.mode == Mode::Prompt { 0 } else { self.output.exit_code() };
        Exit { code, ..self.ended.unwrap_or_default() }
    }

    pub fn run_line(&mut self, line: &str) {
        if let Some(parsed) = command::parse(line, &self.context()).transpose() {
            self.run(parsed);
        }
    }

    pub fn run_words(&mut self, name: &str, words: &[String]) {
        self.run(command::parse_words(name, words, &self.context()));
    }

    fn context(&self) -> Context {
        Context { now: Timestamp::now(), date_order: self.options.date_order }
    }

    fn run(&mut self, parsed: Result<Command, String>) {
        tty::take_interrupt();
        if let Err(error) = parsed.map_err(Error::invalid).and_then(|command| self.execute(command))
        {
            self.output.error(&error);
        }
    }

    /// Carries `command` out. It prints exactly one reply, or else returns the error.
    fn execute(&mut self, command: Command) -> Result<(), Error> {
        let in_demo = matches!(self.target, Target::Demo(_));
        match command {
            Command::Request(request) => self.request(request)?,
            Command::Amend(amendment) => {
                let (user, context) = (self.name.clone(), self.context());
                let write =
                    amending::resolve(*amendment, &user, &context, &mut |it| self.call(it))?;
                self.request(Request::Write(write))?;
            }
            Command::Import { path, zone } => self.import(Path::new(&path), zone)?,
            Command::LogTail(limit) => self.log_tail(limit.unwrap_or(paging::PAGE_ROWS))?,
            Command::More => {
                let nothing = || Error::invalid("there is no more to show");
                self.request(self.next_page.clone().ok_or_else(nothing)?)?;
            }
            Command::Trace(on) => {
                self.watch.trace(on)?;
                self.print_notifications();
                self.say(if on { "tracing every message but heartbeats" } else { "trace is off" });
            }
            Command::Help(topic) => {
                self.output
                    .reply(&render::help_body(topic, in_demo), &render::help(topic, in_demo));
            }
            Command::Commands => {
                self.output.reply(&render::help_body(None, in_demo), &render::names(in_demo));
            }
            Command::Reset { force } => self.reset(force)?,
            Command::Exit => {
                self.output.reply(&app::Done { message: "bye".to_owned() }, &[]);
                self.ended = Some(Exit::default());
            }
            Command::As(name) => self.act_as(&name)?,
            Command::Crash(name) => self.crash(&name)?,
            Command::Start(name) => self.start(&name)?,
        }
        Ok(())
    }

    /// Answers a command that the session has carried out by itself.
    fn say(&mut self, message: impl Into<String>) {
        let done = app::Done { message: message.into() };
        self.output.reply(&done, &render::done(&done));
    }

    fn request(&mut self, mut request: Request) -> Result<(), Error> {
        if let Request::Appointments(Selection { user: Some(user), .. }) = &mut request
            && user == MYSELF
        {
            user.clone_from(&self.name);
        } else if let Request::Free(search) = &mut request {
            search.users[0].clone_from(&self.name);
        }
        let fits_screen = self.mode == Mode::Prompt && !self.options.json;
        if fits_screen {
            paging::shorten(&mut request);
        }
        let started = Instant::now();
        let outcome = self.call(request.clone());
        let took = started.elapsed();
        self.print_trace_of_command();
        let mut reply = match outcome {
            Ok(reply) => reply,
            Err(error) => {
                self.output.error(&error);
                if !self.options.json {
                    self.output.aside(&render::understood(&request));
                }
                return Ok(());
            }
        };
        let next_page = paging::turn(&request, &mut reply, fits_screen);
        let mut lines = render::reply(&reply, Some(&request), took);
        lines.extend(next_page.as_ref().map(|next| paging::hint(next, self.mode)));
        if paging::is_list(&request) {
            self.next_page = next_page;
        }
        self.output.reply(&reply, &lines);
        Ok(())
    }

    fn import(&mut self, path: &Path, zone: Option<String>) -> Result<(), Error> {
        // No shell has seen a line that was typed at the prompt.
        let in_home = path.strip_prefix("~").ok().zip(std::env::home_dir());
        let path = &in_home.map_or(path.into(), |(rest, home)| home.join(rest));
        let (mut file, limit) = (Vec::new(), app::MAX_IMPORT_BYTES);
        (File::open(path).and_then(|it| it.take(limit as u64 + 1).read_to_end(&mut file)))
            .map_err(Error::io("read", path))?;
        if file.len() > limit {
            let message = format!("{} is over {} MiB; split it", path.display(), limit >> 20);
            return Err(Error::new(Code::TooLarge, message));
        }
        let zone = zone.or_else(|| Some(local_zone()));
        self.request(Request::Import(Import {
            file: file.into(),
            zone,
            progress: Default::default(),
        }))
    }

    fn log_tail(&mut self, limit: usize) -> Result<(), Error> {
        let Reply::Log(log) = self.call(Request::Log { from: None, limit: Some(1) })? else {
            unreachable!("a request for the log is answered by the log");
        };
        let from = log.applied.saturating_sub(limit as u64) + 1;
        self.request(Request::Log { from: Some(from), limit: Some(limit) })
    }

    fn reset(&mut self, force: bool) -> Result<(), Error> {
        let name = self.name.clone();
        if !force {
            app::check_reset(&servers(&*self.target.connection(&name)?)?)?;
        }
        if !reset::ask(&name, || self.is_told_to_stop() || tty::take_interrupt()) {
            self.say("nothing was changed");
        } else if let Target::Demo(cluster) = &mut self.target {
            self.watch.remove(&name);
            cluster.reset(&name, force)?;
            self.say(format!("{name} is down and its log is cleared; `start {name}` refills it"));
        } else {
            self.say(format!("stopping {name} to clear its log"));
            self.ended = Some(Exit { code: 0, reset: Some(force) });
        }
        Ok(())
    }

    fn act_as(&mut self, typed: &str) -> Result<(), Error> {
        let (_, name) = self.target.find(typed)?;
        self.turn_to(&name);
        self.say(format!("you are {name}"));
        Ok(())
    }

    fn crash(&mut self, typed: &str) -> Result<(), Error> {
        let (cluster, name) = self.target.find(typed)?;
        if cluster.connection(&name).is_none() {
            return Err(Error::new(Code::Refused, format!("{name} is down already")));
        }
        self.watch.remove(&name);
        cluster.crash(&name)?;
        self.say(format!("{name} has crashed"));
        Ok(())
    }

    fn start(&mut self, typed: &str) -> Result<(), Error> {
        let (cluster, name) = self.target.find(typed)?;
        if cluster.connection(&name).is_some() {
            return Err(Error::new(Code::Refused, format!("{name} is running already")));
        }
        cluster.start(&name)?;
        self.watch_node(&name);
        self.say(format!("{name} has started"));
        Ok(())
    }

    /// Makes the call on another thread, so that this one can show progress and be interrupted.
    fn call(&mut self, request: Request) -> Result<Reply, Error> {
        let node = self.target.connection(&self.name)?;
        let options = app::Options {
            timeout: self.timeout(&*node),
            key: self.options.key.clone(),
            stale: true,
            ..app::Options::default()
        };
        let is_write = matches!(request, Request::Write(_));
        let progress = if let Request::Import(it) = &request {
            it.progress.clone()
        } else {
            Default::default()
        };
        let (sender, answer) = mpsc::channel();
        let (inbox, started) = (self.inbox.clone(), Instant::now());
        thread::spawn(move || {
            let outcome = node.call(request.clone(), options);
            drop(node);
            if let Err(mpsc::SendError(outcome)) = sender.send(outcome)
                && is_write
            {
                inbox.post(render::outcome(&outcome, &request, started.elapsed()));
            }
        });
        loop {
            match answer.recv_timeout(TICK) {
                Ok(outcome) => return outcome,
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(_) => return Err(Error::new(Code::Internal, "the command broke off")),
            }
            let interrupted = tty::take_interrupt();
            if interrupted || self.is_told_to_stop() {
                let note = if is_write { "; the write may still commit" } else { "" };
                return Err(Error::new(Code::Unavailable, format!("stopped waiting{note}")));
            }
            if started.elapsed() > SPINNER_DELAY {
                self.print_notifications();
                let reason = self.inbox.status().and_then(|status| status.waiting_for);
                let reason = reason.or_else(|| render::importing(progress.get()));
                self.output.transient(&render::waiting(reason.as_deref(), started.elapsed()));
            }
        }
    }

    /// A prompt loses nothing by giving up early: it reports a queued write's outcome later.
    fn timeout(&self, node: &dyn Connection) -> Option<Duration> {
        let is_cut_off = || {
            self.inbox.status().is_some_and(|status| !status.writable)
                && servers(node).is_ok_and(|status| !status.writable)
        };
        self.options.timeout.or_else(|| is_cut_off().then_some(BRIEF_TIMEOUT))
    }

    /// Prints what has arrived unasked, while no line is being edited.
    pub fn print_notifications(&mut self) {
        let trace = self.inbox.take_trace();
        if !trace.is_empty() {
            self.output.trace(&trace);
        }
        self.output.aside(&self.inbox.take_notifications());
    }

    /// Lets the messages that a command caused die down, so that they stand above its reply.
    fn print_trace_of_command(&mut self) {
        if self.watch.is_tracing() {
            thread::sleep(TICK);
            self.print_notifications();
        }
    }

    /// Prints the trace for as long as it is on, and the node runs.
    pub fn follow_trace(&mut self) {
        while self.watch.is_tracing() && !self.is_over() {
            thread::sleep(TICK);
            self.print_notifications();
            if let Err(error) = self.target.connection(&self.name).and_then(|node| servers(&*node))
            {
                return self.output.aside(&render::error(&error));
            }
        }
    }
}
