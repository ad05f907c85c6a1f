//! `synod node`: one node, with a session or headless.

use std::convert::Infallible;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{process, thread};

use sd_notify::NotifyState;
use synod::Stop;
use tokio::signal::unix::Signal;

use super::arguments::Node;
use super::files;
use super::instance::Instance;
use super::logging::Log;
use super::output::{failed, print, print_to_stderr};
use super::reload::{Reloader, WatchedCertificate};
use super::setup::Setup;
use super::signals::Signals;
use crate::app::{Connection, Done, Error, PersonLimits, Servers, Service};
use crate::terminal::{self, Exit, Target};

/// How often a node looks for a change worth logging, or for a session that is stuck.
const STATUS_INTERVAL: Duration = Duration::from_secs(1);

/// How long a node that is to stop waits for its output to be read.
const OUTPUT_GRACE: Duration = Duration::from_secs(3);

pub fn run(arguments: &Node) -> Result<u8, Error> {
    let mut setup = Setup::load(&arguments.name, &arguments.common)?;
    setup.hosts.policy = arguments.leader.unwrap_or(setup.hosts.policy);
    let _log = arguments.headless.then(|| Log::start(arguments.log_level, arguments.common.json));
    let signals = if arguments.headless { Signals::for_daemon()? } else { Signals::for_session()? };
    let hangups = arguments.headless.then(|| signals.hangups()).transpose()?;
    let Node { common, security, .. } = arguments;
    let keys = setup.keys(security)?;
    let certificate = setup.own.tls.as_ref().map(|tls| WatchedCertificate::load(setup.name(), tls));
    let certificate = certificate.transpose()?;
    let service = setup.service_builder(security, keys.clone()).seeded(arguments.seed);
    let (requests_per_second, streams) = (arguments.person_rate, arguments.person_streams);
    let service = service.person_limits(PersonLimits { requests_per_second, streams });
    let service = service.start(arguments.waiting.or_default())?;
    let http = arguments.http.unwrap_or(setup.own.http_address());
    let tls = certificate.as_ref().map(|certificate| certificate.tls.clone());
    let instance = Instance::serve(service, &setup.directory, http, tls, |at| setup.urls(at))?;

    let code = if let Some(hangups) = hangups {
        let (instance, certificate) = (&instance, certificate.as_ref());
        let reloader = Reloader { common, security, instance, keys, certificate };
        serve(instance, &setup, signals, reload_at_each(hangups, reloader))?;
        0
    } else {
        run_session(&instance, &setup, signals, arguments)?
    };
    let name = setup.name();
    let stop = instance.stop();
    // All that is left is to say why, which nobody may be reading.
    let last_code = exit_code(&stop, code);
    thread::spawn(move || {
        thread::sleep(OUTPUT_GRACE);
        process::exit(last_code.into());
    });
    let last_message = match stop {
        Stop::Shutdown => return Ok(code),
        Stop::Reset => Done::reset(name, &setup.directory).message,
        Stop::Removed => Done::removed(name, &setup.directory).message,
        failure => return Err(failed(format!("{name} has stopped: {failure}"))),
    };
    // A headless node has logged why it stopped.
    if !arguments.headless {
        print_to_stderr(&last_message);
    }
    Ok(code)
}

/// Runs the prompt or the piped commands, and gives their exit code.
fn run_session(
    instance: &Instance,
    setup: &Setup,
    signals: Signals,
    arguments: &Node,
) -> Result<u8, Error> {
    let (name, directory) = (setup.name(), setup.directory.display());
    let link = format!("web page: {}", instance.sign_in_link());
    if !io::stdin().is_terminal() && !arguments.common.json {
        print_to_stderr(&link);
    }
    let options = terminal::Options {
        json: arguments.common.json,
        timeout: arguments.waiting.timeout,
        date_order: setup.date_order(),
        history: Some(files::history(&setup.directory)),
        banner: vec![format!("{name} is running, with its data in {directory}"), link],
        stop: signals.flag(instance.service.node().stopped()),
        ..terminal::Options::default()
    };
    let target = Target::Local(Arc::new(instance.service.clone()));
    let (running, ended) = mpsc::channel();
    let (service, stop, directory) =
        (instance.service.clone(), options.stop.clone(), setup.directory.clone());
    // A session that is stuck on a terminal must be left to put it back as it was.
    if !io::stdout().is_terminal() {
        thread::spawn(move || stop_if_stuck(&service, &directory, &stop, &ended));
    }
    let Exit { code, reset } = terminal::session(target, &options);
    drop(running);
    if let Some(force) = reset {
        instance.service.reset(force)?;
    }
    Ok(code)
}

/// Stops the node cleanly and exits, if a session that was told to `stop` has not `ended` in time.
/// It is then waiting for somebody to read its output.
fn stop_if_stuck(
    service: &Service,
    directory: &Path,
    stop: &AtomicBool,
    ended: &mpsc::Receiver<Infallible>,
) {
    let goes_on = |wait| ended.recv_timeout(wait) == Err(mpsc::RecvTimeoutError::Timeout);
    while !stop.load(Ordering::Acquire) && goes_on(STATUS_INTERVAL) {}
    if goes_on(OUTPUT_GRACE) {
        files::forget_address(directory);
        let stop = service.node().shutdown().err().unwrap_or(Stop::Shutdown);
        process::exit(exit_code(&stop, 0).into());
    }
}

/// The exit code of a node that has stopped, after a session that ended with `code`.
fn exit_code(stop: &Stop, code: u8) -> u8 {
    if matches!(stop, Stop::Shutdown | Stop::Reset | Stop::Removed) { code } else { 1 }
}

/// Runs until a signal comes or the node stops.
fn serve(
    instance: &Instance,
    setup: &Setup,
    signals: Signals,
    reloading: impl Future,
) -> Result<(), Error> {
    let Servers { applied, replayed, .. } = instance.service.servers();
    let (node, http, data) = (setup.name(), instance.server.address(), setup.directory.display());
    let version = env!("CARGO_PKG_VERSION");
    let url = instance.service.urls().own.as_ref().map(ToString::to_string);
    tracing::info!(node, version, %http, url, %data, applied, replayed, "started");
    // The link holds the token, so it is for a person's eyes and never for a log.
    if io::stdout().is_terminal() {
        print(&format!("web page: {}", instance.sign_in_link()))?;
    }
    // Ready means serving. To wait for a majority would hang the first host's `systemctl start`.
    notify_systemd(&[NotifyState::Ready, NotifyState::Status("looking for its peers")]);
    signals.wait(async {
        tokio::select! {
            _ = instance.service.node().stopped() => {}
            () = log_changes(&instance.service) => {}
            _ = reloading => {}
        }
    });
    notify_systemd(&[NotifyState::Stopping]);
    Ok(())
}

async fn reload_at_each(mut hangups: Signal, mut reloader: Reloader<'_>) {
    while hangups.recv().await.is_some() {
        reloader.reload();
    }
}

/// Tells the service manager how the node is, if one has started it and asked to hear.
fn notify_systemd(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot write to NOTIFY_SOCKET: {error}");
    }
}

/// Reports each change in whether the node can commit, and in whom it reaches. It never ends.
async fn log_changes(service: &Service) {
    let (node, mut logged) = (service.name(), None);
    loop {
        tokio::time::sleep(STATUS_INTERVAL).await;
        let Servers { standing, writable, waiting_for, nodes, .. } = service.servers();
        let silent = nodes.into_iter().filter(|peer| !peer.reachable).map(|peer| peer.seat.name);
        let condition = (standing, writable, silent.collect::<Vec<_>>().join(","));
        if logged.as_ref() == Some(&condition) {
            continue;
        }
        let (standing, _, unreachable) = logged.insert(condition);
        let unreachable = Some(unreachable).filter(|names| !names.is_empty());
        if writable {
            tracing::info!(node, standing, unreachable, "able to commit");
            notify_systemd(&[NotifyState::Status("able to commit")]);
        } else {
            tracing::warn!(node, standing, unreachable, waiting_for, "unable to commit");
            notify_systemd(&[NotifyState::Status("unable to commit; `synod servers` says why")]);
        }
    }
}
