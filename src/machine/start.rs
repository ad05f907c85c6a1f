//! From a data directory to a replica and its three workers.

use super::applier::Applier;
use super::loader::Loader;
use super::traits::StateMachine;
use super::unapplied;
use crate::paxos::{Input, Member, Recovered, Replica, Settings, Time};
use crate::storage::{Archive, DataDir, Journal, Result};

/// A replica that has yet to be polled, and its workers.
pub struct Started<M: StateMachine> {
    pub replica: Replica,
    pub journal: Journal,
    pub archive: Archive,
    pub applier: Applier<M>,
    /// What recovery discarded, mended or set aside, as sentences for an operator.
    pub notes: Vec<String>,
}

/// Recovers what the directory holds, and gives up the least that it can:
///
/// | Damaged | With peers | Alone |
/// |---|---|---|
/// | the identity or the log | all is set aside, and the node starts blank | an error |
/// | only the state | the node starts without one, and all stays in place | an error |
///
/// `seed` must be random, and new at every call.
pub fn start<M: StateMachine>(
    data_dir: &DataDir,
    loader: &mut Loader<M>,
    settings: &Settings,
    now: Time,
    seed: u64,
) -> Result<Started<M>> {
    data_dir.expect_mark(settings.version)?;
    let attempt = |loader: &mut Loader<M>, mut notes: Vec<String>| {
        let (recovered, journal, mut applier) =
            recover(data_dir, loader, &settings.hosts, seed, &mut notes)?;
        let mut replica = Replica::new(now, settings.clone(), recovered, seed);
        let input = match replica.damage() {
            Some(damage) => {
                data_dir.expect_peer(damage, &settings.hosts)?;
                applier.condemn(damage.into())
            }
            None => {
                replica.step(now, applier.loaded());
                Input::Applied(applier.progress())
            }
        };
        replica.step(now, input);
        let archive = Archive::new(data_dir.clone());
        Result::<_>::Ok(Started { replica, journal, archive, applier, notes })
    };
    match attempt(loader, Vec::new()) {
        Err(damage) if damage.is_damage() => {
            unapplied::salvage(data_dir, loader)?;
            attempt(loader, vec![data_dir.set_aside(&damage.to_string(), &settings.hosts, seed)?])
        }
        started => started,
    }
}

/// Reads the identity, the log and the checkpoint.
pub(super) fn recover<M: StateMachine>(
    data_dir: &DataDir,
    loader: &mut Loader<M>,
    hosts: &[Member],
    seed: u64,
    notes: &mut Vec<String>,
) -> Result<(Recovered, Journal, Applier<M>)> {
    let identity = data_dir.prepare(seed, notes)?;
    let mut log = data_dir.read_log(&identity)?;
    let mut applier = Applier::new(data_dir, loader, &identity.name);
    let (checkpoint, damage) = match applier.load() {
        Err(damage) if damage.is_damage() => {
            data_dir.expect_peer(&damage.to_string(), hosts)?;
            (None, Some(damage.to_string()))
        }
        loaded => (loaded?, None),
    };
    notes.extend(log.tear.take().into_iter().chain(unapplied::reminder(data_dir.root())));
    let (journal, records) = Journal::open(data_dir, &identity, log)?;
    Ok((Recovered { identity, checkpoint, damage, records }, journal, applier))
}
