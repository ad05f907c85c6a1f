//! Configuring a node, starting it, and what is done to its directory while it does not run.

use std::fmt;
use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cluster_keys::check_further_keys;
use super::encoder::Encoder;
use super::error::StartError;
use super::handle::Node;
use super::listening::{self, OwnName};
use super::poller::Poller;
use super::ports::Ports;
use super::run::{Runner, entropy, seed};
use super::transport::Transport;
use crate::machine::{self, Inspection, Loader, Persistent, Skip, StateMachine};
use crate::net::{self, Faults, MIN_KEY_BYTES, Wire};
use crate::paxos::{
    DATAGRAM_BYTES, ENVELOPE_BYTES, Founding, Limits, MESSAGE_BYTES, Member, Policy, Settings,
    Version,
};
use crate::storage::{DataDir, Geometry, RealFileSystem, StorageError};

const MAX_NAME_BYTES: usize = 64;
/// The longest DNS name.
const MAX_HOST_BYTES: usize = 253;
/// From room for a heartbeat with the longest name and host, up to a jumbo frame.
const DATAGRAM_RANGE: std::ops::RangeInclusive<usize> = 768..=8952;

/// The settings of one node. Only [`Builder::members`] has no default.
///
/// ```
/// # #[derive(Default, serde::Serialize, serde::Deserialize)]
/// # struct Counter(u64);
/// # impl synod::StateMachine for Counter {
/// #     type Command = u64;
/// #     type Output = u64;
/// #     fn apply(&mut self, step: u64, _: &synod::Context) -> u64 { self.0 += step; self.0 }
/// # }
/// # let directory = tempfile::tempdir()?;
/// let ports = synod::Ports::loopback()?;
/// let node = synod::Builder::new("alice", directory.path(), Counter::default)
///     .members([ports.member("alice")])
///     .ports(ports)
///     .start()?;
/// assert_eq!(node.submit(&2)?.output, 2);
/// node.shutdown()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Builder<M: StateMachine> {
    name: String,
    directory: PathBuf,
    loader: Loader<M>,
    members: Vec<Member>,
    observers: Vec<Member>,
    policy: Policy,
    founding: Founding,
    version: Version,
    limits: Limits,
    key: Option<Vec<u8>>,
    further_keys: Vec<Vec<u8>>,
    insecure: bool,
    bind: Option<IpAddr>,
    ports: Option<Ports>,
    datagram_bytes: usize,
    offload: bool,
    compact_commands: bool,
    timeout: Duration,
    fail_fast: bool,
    history_bytes: usize,
    fault_seed: Option<u64>,
}

impl<M: StateMachine> Builder<M> {
    /// A node whose state machine is plain serde data. `initial` makes the state before the first
    /// command, which must be the same on every node. `directory` is this node's alone, and is
    /// made if it is missing. The node stops if the directory is deleted or moved. If it runs as
    /// root, what it makes there goes to the directory's owner.
    pub fn new(
        name: impl Into<String>,
        directory: impl Into<PathBuf>,
        initial: impl FnMut() -> M + Send + 'static,
    ) -> Builder<M>
    where
        M: Serialize + DeserializeOwned,
    {
        Builder::with_loader(name.into(), directory.into(), Loader::in_memory(initial))
    }

    /// A node whose state machine keeps its own files. `open` is given a subdirectory of
    /// `directory`, which is empty the first time.
    pub fn persistent(
        name: impl Into<String>,
        directory: impl Into<PathBuf>,
        open: impl FnMut(&Path) -> io::Result<M> + Send + 'static,
    ) -> Builder<M>
    where
        M: Persistent,
    {
        Builder::with_loader(name.into(), directory.into(), Loader::persistent(open))
    }

    fn with_loader(name: String, directory: PathBuf, loader: Loader<M>) -> Builder<M> {
        Builder {
            name,
            directory,
            loader,
            members: Vec::new(),
            observers: Vec::new(),
            policy: Policy::default(),
            founding: Founding::default(),
            version: Version::CURRENT,
            limits: Limits::default(),
            key: None,
            further_keys: Vec::new(),
            insecure: false,
            bind: None,
            ports: None,
            datagram_bytes: DATAGRAM_BYTES,
            offload: true,
            compact_commands: false,
            timeout: Duration::from_secs(5),
            fail_fast: false,
            history_bytes: 4 << 20,
            fault_seed: None,
        }
    }

    /// The first voters. This node must be among them or the [observers](Builder::observers). Once
    /// the cluster has formed, its log says who the members are, and these lists only override
    /// their addresses.
    pub fn members(self, members: impl IntoIterator<Item = Member>) -> Self {
        Builder { members: members.into_iter().collect(), ..self }
    }

    /// The first observers, up to 32. An observer holds the log, reads linearizably, writes through
    /// the voters and queues while it is cut off. It counts towards no majority, so it may be slow,
    /// far away or switched off. One that is also listed among the members is an observer.
    ///
    #[doc = doctest_with_node!()]
    /// let ports = synod::Ports::loopback()?;
    /// let laptop = ports.member("laptop");
    /// node.add_observer(laptop.clone()).wait()?; // Not needed if the voters listed it at first.
    ///
    /// let builder = synod::Builder::new("laptop", data.path().join("laptop"), Counter::default);
    /// let observer = builder.members([alice]).observers([laptop]).ports(ports).start()?;
    /// assert_eq!(observer.propose(&1)?.wait()?.output, 1);
    /// assert_eq!(observer.status().standing, synod::Standing::Observer);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn observers(self, observers: impl IntoIterator<Item = Member>) -> Self {
        Builder { observers: observers.into_iter().collect(), ..self }
    }

    /// What a node does when it has a command and does not lead.
    pub fn policy(self, policy: Policy) -> Self {
        Builder { policy, ..self }
    }

    /// When nodes with empty directories found a new cluster. The default is
    /// [`Founding::Majority`], and [`Founding::All`] is safer.
    pub fn founding(self, founding: Founding) -> Self {
        Builder { founding, ..self }
    }

    /// The application's version, from 1, which is the default. Raise it when `apply` or a type
    /// changes. Once every voter has a higher one, the cluster agrees on it at one point of the log,
    /// and [`Context::version`](crate::Context::version) tells `apply` when that is. From then on,
    /// an older program cannot open this node's directory.
    pub fn version(self, application: u32) -> Self {
        Builder { version: Version { application, ..self.version }, ..self }
    }

    /// Leaves the names of fields out of this node's commands, which makes them smaller. Turn it on
    /// only if they have no `skip_serializing_if`, no untagged enum, and will never gain a field:
    /// without names, one field can be taken for another.
    pub fn compact_commands(self, compact_commands: bool) -> Self {
        Builder { compact_commands, ..self }
    }

    /// The secret with which every datagram is encrypted and authenticated: 32 or more random
    /// bytes, the same on every node.
    pub fn cluster_key(self, key: impl Into<Vec<u8>>) -> Self {
        Builder { key: Some(key.into()), ..self }
    }

    /// Also accepts datagrams that are sealed with `key`, which this node never sends with. Each
    /// call adds a key, up to four.
    ///
    /// To change the cluster's key while it runs, go through the nodes in three rounds:
    /// first to accept the new key too, then to send with it and accept the old one too, and last
    /// with the new key alone. At each, restart it or call [`Node::set_keys`].
    pub fn also_accept(mut self, key: impl Into<Vec<u8>>) -> Self {
        self.further_keys.push(key.into());
        self
    }

    /// Allows addresses off loopback without a key. Anyone who can send to them can then change
    /// the log.
    pub fn insecure(self, insecure: bool) -> Self {
        Builder { insecure, ..self }
    }

    /// Where to listen, if not at this node's `host`: behind NAT, for example.
    pub fn bind(self, address: IpAddr) -> Self {
        Builder { bind: Some(address), ..self }
    }

    /// Listens on ports that are reserved already, and binds none.
    pub fn ports(self, ports: Ports) -> Self {
        Builder { ports: Some(ports), ..self }
    }

    /// How long [`Node::submit`] and [`Node::read`] wait for a majority. The default is 5 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Builder { timeout, ..self }
    }

    /// Refuses commands at once while the node is not [writable](crate::Status::writable), as when
    /// it has no majority, where by default they wait. The answer is
    /// [`Error::NotWritable`](crate::Error::NotWritable), and the command is never applied.
    ///
    /// A node is not writable just after its start, so [watch](Node::watch) for that first. A
    /// command that was taken before the node noticed a loss still waits, and may be queued.
    pub fn fail_fast(self, fail_fast: bool) -> Self {
        Builder { fail_fast, ..self }
    }

    /// Puts a command into words, for a person who reads the file of
    /// [`Unapplied`](crate::Unapplied) commands. By default only its size is given.
    pub fn unapplied_line(mut self, describe: fn(&M::Command) -> String) -> Self {
        self.loader.describe = Some(describe);
        self
    }

    /// Leaves out a command at which `apply` panics, so that the cluster can go on without a new
    /// release. A node that stops at one gives both arguments in a [warning](Node::warnings).
    ///
    /// The command has no effect and takes no index, and its caller gets
    /// [`Error::Skipped`](crate::Error::Skipped). Give **every** node the same call, and only if no
    /// node has applied the command: otherwise the replicas diverge. Leave the call in place for
    /// nodes that replay the log later. It matches no other command, and none of a timer.
    pub fn skip_command(mut self, index: u64, checksum: u64) -> Self {
        self.loader.skips.push(Skip { index, checksum });
        self
    }

    /// Has another thread write checkpoints and snapshots from a clone of the state, so that
    /// commands wait only for `clone`. It suits a large state whose clones share their memory, such
    /// as a persistent map, or shards behind `Arc::make_mut`. Later commands must not change a
    /// clone, as they would through an `Arc<Mutex<_>>`. It does nothing to a [`Persistent`] machine.
    pub fn checkpoint_from_clone(mut self) -> Self
    where
        M: Clone,
    {
        self.loader.save_clones();
        self
    }

    /// After how many commands a quiet node checkpoints. The default is 5. If its last checkpoint
    /// took more than 1 MiB, it also waits until it has logged about as much.
    pub fn checkpoint_every(mut self, commands: u64) -> Self {
        self.limits.checkpoint_every = commands;
        self
    }

    /// After how much log a busy node checkpoints, unless its last checkpoint was larger. It bounds
    /// what a restart replays. The default is 16 MiB.
    pub fn checkpoint_bytes(mut self, bytes: u64) -> Self {
        self.limits.checkpoint_bytes = bytes;
        self
    }

    /// How much applied log is kept for peers, which past that catch up from a snapshot. The
    /// default is 8 MiB.
    pub fn retain_bytes(mut self, bytes: usize) -> Self {
        self.limits.retain_bytes = bytes.min(usize::MAX >> 8);
        self
    }

    /// How much of the latest commands a [subscription](Node::subscribe) can reach back over. The
    /// default is 4 MiB.
    pub fn history_bytes(self, history_bytes: usize) -> Self {
        Builder { history_bytes, ..self }
    }

    /// The largest UDP payload, from 768 to 8,952. The default of 1,232 never fragments. The node
    /// that founds the cluster fixes it for good.
    pub fn datagram_bytes(self, datagram_bytes: usize) -> Self {
        Builder { datagram_bytes, ..self }
    }

    /// Whether to hand the kernel many datagrams at once where it can take them, as it does by
    /// default. Turn it off to have local packet filters and counters see each datagram singly.
    pub fn offload(self, offload: bool) -> Self {
        Builder { offload, ..self }
    }

    /// Makes the chances of [faults](crate::Fault) repeat from run to run.
    pub fn fault_seed(self, seed: u64) -> Self {
        Builder { fault_seed: Some(seed), ..self }
    }

    /// Locks and recovers the directory, binds the ports and starts the node's threads. It does not
    /// wait for the other members.
    ///
    /// # Errors
    ///
    /// [`StartError`] names the cause: a setting, the key, an address or port, the directory, or
    /// the operating system.
    pub fn start(self) -> Result<Node<M>, StartError> {
        let settings = self.settings()?;
        self.check_security()?;
        check_further_keys(self.key.is_some(), &self.further_keys)?;
        let data_dir = self.open()?;
        let sockets = match &self.ports {
            Some(ports) => ports.sockets()?,
            None => listening::listen(&settings.own, self.bind, &settings.hosts)?,
        };
        let poller = Poller::new()?;
        let mut wire = Wire::new(settings.own.node(), self.key.as_deref(), entropy()?);
        self.further_keys.iter().for_each(|key| wire.also_accept(key));
        let faults = Faults::new(self.fault_seed.map_or_else(seed, Ok)?);
        let name = &settings.own.name;
        let mut transport =
            Transport::new(name, sockets, self.offload, poller.registry(), wire, faults)?;
        if self.ports.is_none() && self.bind.is_none() {
            transport.own_name = OwnName::of(&settings.own);
        }
        let runner = Runner { data_dir, loader: self.loader, settings };
        let shared = runner.launch(
            poller,
            transport,
            self.history_bytes,
            Encoder::new(self.compact_commands),
            self.fail_fast,
        )?;
        Ok(Node::new(shared, self.timeout, self.insecure || self.key.is_some()))
    }

    /// Makes the directory that of the first node of a new cluster, with the state at `source`: a
    /// [backup](Node::backup), a stopped node's directory, or this very directory. Start this node
    /// afterwards, and the other members on empty directories.
    ///
    /// Whatever the old cluster committed after `source` was written is lost.
    ///
    /// # Errors
    ///
    /// [`StartError::Invalid`] for a bad setting. [`StartError::Storage`] if the directory is in
    /// use or cannot be written, or if `source` is damaged or holds a state that does not decode.
    pub fn restore(mut self, source: impl AsRef<Path>) -> Result<(), StartError> {
        let (settings, data_dir) = (self.settings()?, self.open()?);
        let (source, own) = (source.as_ref(), self.directory.canonicalize()?);
        let in_place = source.canonicalize().is_ok_and(|source| source == own);
        let source = if in_place { &self.directory } else { source };
        Ok(machine::restore(&data_dir, source, &mut self.loader, &settings, seed()?)?)
    }

    /// Verifies the directory of a node that is not running, or a backup whose path stands in the
    /// directory's place. It uses neither the name nor the members. The backup of a [`Persistent`]
    /// machine is imported into a temporary directory, and [verified](Persistent::verify) there.
    ///
    /// # Errors
    ///
    /// If the directory is in use, or is no node's. Damage, and a state that does not decode, are
    /// listed in [`Inspection::problems`].
    pub fn check(mut self) -> Result<Inspection, StorageError> {
        machine::check(Arc::new(RealFileSystem), &self.directory, &mut self.loader)
    }

    /// Moves the log and the state of a node that is not running aside, as [`Node::reset`] does.
    /// It never refuses, since it cannot ask whether the others can do without it. Unless it is to
    /// `forget_cluster`, the node can rejoin only the cluster that it was in.
    ///
    /// # Errors
    ///
    /// [`StartError::Storage`] if the directory is in use or its files cannot be moved.
    pub fn reset(mut self, forget_cluster: bool) -> Result<(), StartError> {
        let data_dir = self.open()?;
        machine::unapplied::salvage(&data_dir, &mut self.loader)?;
        Ok(data_dir.reset(forget_cluster, seed()?).map(drop)?)
    }

    fn open(&self) -> Result<DataDir, StorageError> {
        let name = self.own().map_or(&self.name, |own| &own.name);
        DataDir::open(Arc::new(RealFileSystem), &self.directory, name, Geometry::default())
    }

    /// The members and the observers.
    fn hosts(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().chain(self.observers.iter().filter(|it| !self.members.contains(it)))
    }

    fn own(&self) -> Option<&Member> {
        self.hosts().find(|member| member.name.to_lowercase() == self.name.to_lowercase())
    }

    fn settings(&self) -> Result<Settings, StartError> {
        let invalid = |reason: String| Err(StartError::Invalid(reason));
        let hosts: Vec<_> = self.hosts().cloned().collect();
        check_members(&hosts).map_err(StartError::Invalid)?;
        let Some(own) = self.own().cloned() else {
            let names: Vec<_> = hosts.iter().map(|member| &*member.name).collect();
            return invalid(format!(
                "{} is not among the members [{}]",
                self.name,
                names.join(", ")
            ));
        };
        if !DATAGRAM_RANGE.contains(&self.datagram_bytes) {
            let (least, most) = DATAGRAM_RANGE.into_inner();
            let bytes = self.datagram_bytes;
            return invalid(format!("datagram_bytes must be from {least} to {most}, not {bytes}"));
        }
        if self.limits.checkpoint_every == 0 {
            return invalid("checkpoint_every must be 1 or more".into());
        }
        if self.version.application == 0 {
            return invalid("the application's version must be 1 or more".into());
        }
        let value_bytes = self.datagram_bytes - ENVELOPE_BYTES - MESSAGE_BYTES;
        let limits = Limits { value_bytes, ..self.limits.clone() };
        let Builder { policy, founding, version, .. } = *self;
        let observers = hosts.iter().filter(|it| self.observers.contains(it)).cloned().collect();
        let settings = Settings { own, hosts, observers, policy, founding, version, limits };
        settings.check().map_err(StartError::Invalid)?;
        Ok(settings)
    }

    fn check_security(&self) -> Result<(), StartError> {
        let listening = self.ports.as_ref().map(Ports::ip).or(self.bind).map(|ip| ip.to_string());
        let mut hosts = self.hosts().map(|member| &member.host).chain(&listening);
        match (&self.key, hosts.find(|host| !net::is_loopback(host))) {
            (Some(key), _) if key.len() < MIN_KEY_BYTES => {
                Err(StartError::ShortKey { bytes: key.len() })
            }
            (None, Some(host)) if !self.insecure => {
                Err(StartError::KeyRequired { host: host.clone() })
            }
            _ => Ok(()),
        }
    }
}

/// It leaves the keys out.
impl<M: StateMachine> fmt::Debug for Builder<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("name", &self.name)
            .field("directory", &self.directory)
            .field("members", &self.members)
            .field("observers", &self.observers)
            .finish_non_exhaustive()
    }
}

pub(super) fn check_member(Member { name, host, ports }: &Member) -> Result<(), String> {
    let is_word = |text: &str, max_bytes| {
        (1..=max_bytes).contains(&text.len())
            && !text.contains(|letter: char| letter.is_whitespace() || letter.is_control())
    };
    let [proposer, acceptor, learner] = ports;
    if !is_word(name, MAX_NAME_BYTES) {
        Err(format!("the name {name:?} must be one word of at most {MAX_NAME_BYTES} bytes"))
    } else if !is_word(host, MAX_HOST_BYTES) {
        Err(format!("{host:?}, the host of {name}, is no IP address or DNS name"))
    } else if ports.contains(&0)
        || proposer == acceptor
        || acceptor == learner
        || learner == proposer
    {
        Err(format!("{name} needs three different ports other than 0, and has {ports:?}"))
    } else {
        Ok(())
    }
}

fn check_members(members: &[Member]) -> Result<(), String> {
    for (place, member) in members.iter().enumerate() {
        check_member(member)?;
        for Member { name, host, ports } in &members[..place] {
            if let Some(port) = ports.iter().find(|port| member.ports.contains(port))
                && host.eq_ignore_ascii_case(&member.host)
            {
                return Err(format!("{name} and {} both have port {port} of {host}", member.name));
            }
        }
    }
    Ok(())
}
