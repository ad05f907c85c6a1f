//! The locked data directory, and the ways in which it starts over.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::amnesia;
use super::appender::{Appender, Geometry};
use super::dir::Dir;
use super::document::draft;
use super::error::{Result, StorageError};
use super::file_system::FileSystem;
use super::identity::{self, IDENTITY, Phase, Stored};
use super::mark::MARK;
use super::recovery::{self, Extent, Log, segment_number};
use crate::paxos::{Identity, Member, MemberId, NodeId, Record, Version};

const LOCK: &str = "lock";
const LOG: &str = "log";
/// A snapshot that is the state to start from.
pub const CHECKPOINT: &str = "checkpoint";
/// The directory of a state machine that keeps its own files.
pub const STATE: &str = "state";
/// Where copies of a new state machine's files are opened.
pub const TRIAL: &str = "state.trial";
/// The snapshot that is being fetched.
pub const INCOMING: &str = "snapshot.in";
/// The snapshot that peers fetch.
pub const OUTGOING: &str = "snapshot.out";

/// What belongs to one member id, and goes when it does.
const MEMBER_FILES: [&str; 3] = [LOG, CHECKPOINT, STATE];

/// A data directory, which stays locked until the last clone and the last worker are dropped.
#[derive(Clone)]
pub struct DataDir {
    root: Dir,
    name: String,
    geometry: Geometry,
}

impl DataDir {
    /// Locks the directory of the node `name`, and makes it if there is none.
    pub fn open(
        files: Arc<dyn FileSystem>,
        path: &Path,
        name: &str,
        geometry: Geometry,
    ) -> Result<DataDir> {
        let root = Dir::new(files, path);
        let names = root.list()?;
        if !is_ours(&root)? {
            // What is somebody else's must not be taken for damage, and set aside or deleted.
            if let Some(name) = names.iter().find(|name| MEMBER_FILES.contains(&name.as_str())) {
                let reason = format!("holds {name:?} but is no data directory; use an empty one");
                return Err(StorageError::unsuitable(path, reason));
            }
            root.make()?;
        }
        let root = root.lock(LOCK)?;
        let data_dir = DataDir { root, name: name.into(), geometry };
        match data_dir.identity_if_intact()? {
            Some(Identity { name: owner, .. }) if NodeId::of(&owner) != NodeId::of(name) => {
                Err(StorageError::WrongNode { path: path.into(), owner, name: name.into() })
            }
            _ => Ok(data_dir),
        }
    }

    /// Locks a directory that has been used before, whichever node's it is.
    pub fn open_existing(files: Arc<dyn FileSystem>, path: &Path) -> Result<DataDir> {
        let root = Dir::new(files, path);
        if !is_ours(&root)? {
            return Err(StorageError::unsuitable(path, "is not a node's data directory"));
        }
        let root = root.lock(LOCK)?;
        let name = identity::read(&root).map(|stored| stored.identity.name).unwrap_or_default();
        Ok(DataDir { root, name, geometry: Geometry::default() })
    }

    pub fn root(&self) -> &Dir {
        &self.root
    }

    /// Fails if somebody has taken away the directory of a running node, or a part of it that
    /// the node writes through open files, and so would never miss. It is no damage: whatever lies
    /// at the path now must be left alone.
    pub fn expect_in_place(&self, has_state: bool) -> Result<()> {
        self.root.expect_in_place()?;
        // A listing fails when descriptors run out, which says nothing about the directory.
        let (Ok(names), Ok(log)) = (self.root.list(), self.root.child(LOG).list()) else {
            return Ok(());
        };
        let holds = |name| names.iter().any(|held| held == name);
        let parts = [
            (IDENTITY, holds(IDENTITY)),
            (LOG, log.iter().any(|name| segment_number(name).is_some())),
            (STATE, holds(STATE) || !has_state),
        ];
        parts.iter().find(|(_, is_there)| !is_there).map_or(Ok(()), |(name, _)| {
            let reason = "was deleted or moved while it was in use";
            Err(StorageError::unsuitable(&self.root.join(name), reason))
        })
    }

    pub fn identity(&self) -> Result<Identity> {
        Ok(identity::read(&self.root)?.identity)
    }

    /// Refuses a directory that is marked for a program newer than `own`.
    pub fn expect_mark(&self, own: Version) -> Result<()> {
        match self.identity_if_intact()? {
            Some(Identity { version, .. }) if !own.covers(version) => {
                let reason = format!("it needs version {version}, and this program has {own}");
                Err(StorageError::version(self.root.path(), reason))
            }
            _ => Ok(()),
        }
    }

    fn identity_if_intact(&self) -> Result<Option<Identity>> {
        match self.identity() {
            Err(error) if error.is_damage() => Ok(None),
            found => found.map(Some),
        }
    }

    pub(super) fn update(&self, identity: &Identity) -> Result<()> {
        identity::write(&self.root, identity, &Phase::Ready)
    }

    /// Whether no node has ever kept anything here.
    fn is_unused(&self) -> Result<bool> {
        Ok(!self
            .root
            .list()?
            .iter()
            .any(|name| name == IDENTITY || MEMBER_FILES.contains(&&**name)))
    }

    /// Finishes whatever a crash interrupted, and returns the identity. An unused directory gets
    /// one. What an operator should hear of is added to `notes`.
    pub fn prepare(&self, seed: u64, notes: &mut Vec<String>) -> Result<Identity> {
        if self.is_unused()? {
            self.change(&self.successor(None, seed), Phase::Clearing)?;
        }
        [IDENTITY]
            .iter()
            .chain(&MEMBER_FILES)
            .try_for_each(|name| self.root.inherit_owner(name))?;
        // A killed process may have left names that are not durable, and are about to be believed.
        self.root.sync()?;
        let Stored { identity, phase, bad_copy } = identity::read(&self.root)?;
        if let Some(bad_copy) = bad_copy {
            notes.push(format!("{bad_copy}; it was mended from its second copy"));
            identity::write(&self.root, &identity, &phase)?;
        }
        self.complete(&identity, phase)?;
        for leftover in [INCOMING, OUTGOING, &draft(OUTGOING), &draft(CHECKPOINT), &draft(LOG)] {
            self.root.remove(leftover)?;
        }
        self.remove_if_held(TRIAL)?;
        amnesia::check(&self.root, identity.member)?;
        Ok(identity)
    }

    /// Reads the identity and the log, and changes nothing.
    pub fn inspect(&self, notes: &mut Vec<String>) -> Result<(Identity, Log)> {
        let Stored { identity, phase, bad_copy } = identity::read(&self.root)?;
        notes.extend(bad_copy.map(|bad_copy| format!("{bad_copy}; its second copy is intact")));
        if phase != Phase::Ready {
            let reason = "was interrupted while it was being made, reset or restored; \
                          start its node, or restore it again";
            return Err(StorageError::unsuitable(self.root.path(), reason));
        }
        let log = self.read_log(&identity)?;
        Ok((identity, log))
    }

    pub fn read_log(&self, identity: &Identity) -> Result<Log> {
        recovery::read(&self.root.child(LOG), identity.member)
    }

    /// What can still be read of a log that is damaged.
    pub fn salvage_log(&self, identity: &Identity) -> Result<Vec<Record>> {
        recovery::salvage(&self.root.child(LOG), identity.member)
    }

    /// Opens the log for writing, where recovery found it to end.
    pub(super) fn appender(&self, member: MemberId, extent: Extent) -> Result<Appender> {
        Appender::open(self.root.child(LOG), self.geometry, member, extent)
    }

    /// Fails if there is no other member to repair `damage` from. `hosts` tells that when the
    /// directory itself cannot.
    pub fn expect_peer(&self, damage: &str, hosts: &[Member]) -> Result<()> {
        let identity = self.identity_if_intact()?;
        let known = identity.as_ref().map(|identity| &identity.members[..]);
        let members = known.filter(|members| !members.is_empty()).unwrap_or(hosts);
        // A rolled-back directory may be from before its peers joined, but one of them has spoken.
        let noted = identity.as_ref().map(|own| amnesia::is_noted(&self.root, own.member));
        let was_told = noted.transpose()?.unwrap_or(false);
        if !was_told && members.iter().all(|member| member.node() == NodeId::of(&self.name)) {
            return Err(StorageError::NoPeer(damage.into()));
        }
        Ok(())
    }

    /// Moves a damaged state into a directory of its own, which it returns. The log stays.
    pub fn set_state_aside(&self) -> Result<PathBuf> {
        let aside = self.unused_name("damaged")?;
        self.root.child(&aside).make()?;
        // Without the checkpoint that it was being imported from, half a state would look whole.
        [STATE, CHECKPOINT].iter().try_for_each(|name| self.move_into(&aside, name))?;
        Ok(self.root.join(&aside))
    }

    /// Moves everything that the member held into a directory of its own, and goes on as a blank
    /// member of the same cluster. Returns a sentence for the operator. No worker may be left.
    pub fn set_aside(&self, reason: &str, hosts: &[Member], seed: u64) -> Result<String> {
        self.expect_peer(reason, hosts)?;
        let former = self.identity_if_intact()?;
        let aside = self.start_over(&self.successor(former, seed), "damaged")?;
        Ok(format!(
            "{reason}; its files were set aside in {}, and this node rejoins as a blank one",
            aside.display()
        ))
    }

    /// Moves everything that the member held into a directory of its own, which it returns, and
    /// goes on as a blank member: of the same cluster, or with `force` of none. No worker may be
    /// left.
    pub fn reset(&self, force: bool, seed: u64) -> Result<PathBuf> {
        let mut identity = self.successor(self.identity_if_intact()?, seed);
        if force {
            (identity.cluster, identity.members) = (None, Vec::new());
        }
        self.start_over(&identity, "reset")
    }

    /// Takes on a blank `identity`, and returns where the former member's files went.
    fn start_over(&self, identity: &Identity, stem: &str) -> Result<PathBuf> {
        // A change that was cut off is finished first, or one member's files would be split up.
        if let Ok(Stored { identity, phase, .. }) = identity::read(&self.root)
            && matches!(phase, Phase::SettingAside(_) | Phase::Switching(_))
        {
            self.complete(&identity, phase)?;
        }
        let aside = self.unused_name(stem)?;
        self.keep_identity(&aside)?;
        let path = self.root.join(&aside);
        self.change(identity, Phase::SettingAside(aside)).map(|()| path)
    }

    /// Claims an unused directory for a restore. No node starts on it until [`Self::refound`].
    pub fn begin_restore(&self, seed: u64) -> Result<()> {
        let interrupted = |stored: Stored| stored.phase == Phase::Filling;
        if !self.is_unused()? && !identity::read(&self.root).is_ok_and(interrupted) {
            let reason = "holds a node's data already; restore into a new directory";
            return Err(StorageError::unsuitable(self.root.path(), reason));
        }
        identity::write(&self.root, &self.successor(None, seed), &Phase::Filling)?;
        self.remove_if_held(STATE)?;
        self.root.remove(CHECKPOINT)
    }

    fn remove_if_held(&self, name: &str) -> Result<()> {
        if self.root.holds(name)? { self.root.remove(name) } else { Ok(()) }
    }

    /// Atomically replaces the identity and the log. A former log is set aside.
    pub fn refound(&self, identity: &Identity, records: &[Record]) -> Result<()> {
        self.root.remove(&draft(LOG))?;
        // The disk may be full, and half a log is of no use.
        Appender::create(self.root.child(&draft(LOG)), self.geometry, identity.member, records)
            .inspect_err(|_| drop(self.root.remove(&draft(LOG))))?;
        let aside = self.unused_name("replaced")?;
        if self.root.holds(LOG)? {
            self.keep_identity(&aside)?;
        }
        self.change(identity, Phase::Switching(aside))
    }

    /// The identity of the blank member that follows `former`.
    fn successor(&self, former: Option<Identity>, seed: u64) -> Identity {
        let (member, cluster, members) = match former {
            Some(Identity { member, cluster, members, .. }) => (member.0, cluster, members),
            None => (0, None, Vec::new()),
        };
        let member = MemberId(xxh3_64_with_seed(&member.to_le_bytes(), seed).max(1));
        Identity { cluster, members, ..Identity::blank(&self.name, member) }
    }

    /// Numbers only rise, so the highest is always the latest.
    fn unused_name(&self, stem: &str) -> Result<String> {
        let number =
            |name: &String| name.strip_prefix(stem)?.strip_prefix('-')?.parse::<u32>().ok();
        let highest = self.root.list()?.iter().filter_map(number).max().unwrap_or(0);
        Ok(format!("{stem}-{}", u64::from(highest) + 1))
    }

    /// Makes the directory `aside`, with a copy of the identity file, without which a log is
    /// unreadable.
    fn keep_identity(&self, aside: &str) -> Result<()> {
        let copy = |aside: Dir| {
            aside.make()?;
            if self.root.holds(IDENTITY)? {
                let (mut bytes, mut copy) = (Vec::new(), aside.create(IDENTITY)?);
                self.root.open(IDENTITY)?.read_all(&mut bytes)?;
                copy.write_at(0, &bytes)?;
                copy.sync()?;
            }
            aside.sync()
        };
        // The disk may be full. If this fails too, the first error is still the one to report.
        copy(self.root.child(aside)).inspect_err(|_| drop(self.root.remove(aside)))
    }

    /// Once the new identity is written there is no way back, so a later error says how to go on.
    fn change(&self, identity: &Identity, phase: Phase) -> Result<()> {
        identity::write(&self.root, identity, &phase)?;
        let kept = match &phase {
            Phase::SettingAside(aside) | Phase::Switching(aside) => {
                format!(", with the former files in {}", self.root.join(aside).display())
            }
            _ => String::new(),
        };
        self.complete(identity, phase).map_err(|error| match error {
            StorageError::Io { action, path, source } => {
                let text = format!("{source}; mend that, and the next start finishes{kept}");
                StorageError::Io { action, path, source: io::Error::new(source.kind(), text) }
            }
            other => other,
        })
    }

    fn complete(&self, identity: &Identity, phase: Phase) -> Result<()> {
        let next = match phase {
            Phase::Ready => return Ok(()),
            Phase::Filling => {
                let reason = "holds a restore that was interrupted; restore it again";
                return Err(StorageError::unsuitable(self.root.path(), reason));
            }
            Phase::SettingAside(aside) => {
                MEMBER_FILES.iter().try_for_each(|name| self.move_into(&aside, name))?;
                Phase::Clearing
            }
            Phase::Clearing => {
                MEMBER_FILES.iter().try_for_each(|name| self.root.remove(name))?;
                Appender::create(self.root.child(LOG), self.geometry, identity.member, &[])?;
                Phase::Ready
            }
            Phase::Switching(aside) => {
                if self.root.holds(&draft(LOG))? {
                    self.move_into(&aside, LOG)?;
                    self.root.rename(&draft(LOG), LOG)?;
                    self.root.sync()?;
                }
                Phase::Ready
            }
        };
        identity::write(&self.root, identity, &next)?;
        self.complete(identity, next)
    }

    fn move_into(&self, aside: &str, name: &str) -> Result<()> {
        if !self.root.holds(name)? {
            return Ok(());
        }
        self.root.rename(name, &format!("{aside}/{name}"))?;
        self.root.child(aside).sync()?;
        self.root.sync()
    }
}

/// Whether a node has used the directory, even if it has lost its identity since.
fn is_ours(dir: &Dir) -> Result<bool> {
    Ok(dir.holds(IDENTITY)? || dir.child(LOG).holds(MARK).unwrap_or(false))
}
