//! `synod backup`, `restore`, `check` and `reset`.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use indicatif::HumanBytes;
use serde_json::json;
use synod::{Inspection, StorageError};
use tempfile::NamedTempFile;

use super::arguments::{Backup, Check, Reset, Restore};
use super::client::{Destination, Remote};
use super::files;
use super::output::{failed, print};
use super::setup::Setup;
use crate::app::{Code, Done, Error, ServiceBuilder};
use crate::terminal;

/// For the node that is started to call the roll before a reset. It serves no request.
const TIMEOUT: Duration = Duration::from_secs(3);

pub fn backup(Backup { file, which, reach, common, force }: &Backup) -> Result<u8, Error> {
    let name = file.display();
    if file.exists() && !force {
        return Err(Error::new(
            Code::Refused,
            format!("{name} exists already; --force replaces it"),
        ));
    }
    let destination = Destination::find(which.node.as_deref(), reach, common)?;
    let (client, connection) = (destination.client(), destination.connection());
    let node = connection.name();
    let mut temporary =
        draft_backup(file, &common.directory(node)).map_err(Error::io("write", file))?;
    let (mut download, stale) = client.backup()?;
    let bytes = io::copy(&mut download, temporary.as_file_mut()).map_err(|cause| {
        if cause.kind() != io::ErrorKind::UnexpectedEof {
            return Error::io("save", file)(cause);
        }
        failed(format!("{node} broke the backup off, so it was not kept; its log says why"))
    })?;
    let found = inspect(temporary.path())?;
    if let Some(problem) = found.problems.first() {
        return Err(failed(format!("the backup arrived damaged, and was not kept: {problem}")));
    }
    files::persist(temporary, file, *force).map_err(Error::io("write", file))?;
    let (applied, size) = (found.applied, HumanBytes(bytes));
    let mut message =
        format!("saved and verified {name}: {node}'s state up to command {applied}, {size}");
    if stale {
        message += &format!(
            "; it may be stale, since {node} did not confirm with a majority that this is the \
             latest command"
        );
    }
    let report = json!({ "message": message, "stale": stale, "commands": applied, "bytes": bytes });
    print(&if common.json { report.to_string() } else { message }).map(|()| 0)
}

/// A backup is its maker's alone, unless it is put into the node's own directory.
fn draft_backup(file: &Path, directory: &Path) -> io::Result<NamedTempFile> {
    let parent = files::parent(file).canonicalize()?;
    if directory.canonicalize().is_ok_and(|directory| parent.starts_with(directory)) {
        files::temporary_data_file(file)
    } else {
        files::temporary_file(file)
    }
}

pub fn restore(Restore { source, which, common }: &Restore) -> Result<String, Error> {
    let setup = Setup::load(&which.node, common)?;
    source.metadata().map_err(Error::io("read", source))?;
    setup.offline().restore(source)?;
    let (name, directory) = (setup.name(), setup.directory.display());
    let members = setup.hosts.nodes.iter().map(|host| host.member.name.as_str());
    let others = members.filter(|other| *other != name).collect::<Vec<_>>().join(", ");
    let mut message = format!("{directory} now founds a new cluster. Start {name} on it");
    if !others.is_empty() {
        message += &format!(", then start the others ({others}) on empty directories");
    }
    // Nothing tells root which user will run the node, if no directory above is that user's.
    if setup.directory.metadata().is_ok_and(|made| made.uid() == 0) {
        message += &format!(
            ". The directory is root's: if {name} runs as another user, first run \
             `chown -R USER: {directory}`"
        );
    }
    Ok(message)
}

pub fn check(Check { path, node, common }: &Check) -> Result<u8, Error> {
    let of_node = || node.as_ref().map(|name| common.directory(name));
    let path = path.clone().or(common.data.clone()).or_else(of_node);
    let path = path.ok_or(Error::invalid("name a directory or a backup, or give --node"))?;
    let Inspection { name, cluster, applied, records, notes, problems, .. } = inspect(&path)?;
    let is_damaged = problems.iter().any(StorageError::is_damage);
    let problems: Vec<String> = problems.iter().map(ToString::to_string).collect();
    let (sound, cluster) = (problems.is_empty(), cluster.map(|id| format!("{id:016x}")));
    if common.json {
        let report = json!({
            "ok": sound, "name": name, "cluster": cluster, "commands": applied,
            "records": records, "notes": notes, "problems": problems,
        });
        print(&report.to_string())?;
        return Ok((!sound).into());
    }
    let contents = match name {
        _ if is_damaged => "is damaged".to_owned(),
        _ if !sound => "cannot be verified".to_owned(),
        Some(name) => {
            format!("is sound: {name}'s directory, with a checkpoint at command {applied}")
        }
        None => format!("is sound: a backup up to command {applied}"),
    };
    let notes = notes.iter().map(|note| format!("\n  note: {note}"));
    let problems = problems.iter().map(|problem| format!("\n  {problem}"));
    print(&format!("{} {contents}{}", path.display(), problems.chain(notes).collect::<String>()))?;
    Ok((!sound).into())
}

fn inspect(path: &Path) -> Result<Inspection, Error> {
    path.metadata().map_err(Error::io("read", path))?;
    ServiceBuilder::check(path).map_err(failed)
}

pub fn reset(arguments: &Reset) -> Result<String, Error> {
    let Reset { which, common, force, .. } = arguments;
    let running = match Remote::find(&which.node, common).and_then(|remote| remote.connect()) {
        Err(error) if error.code == Code::Unavailable => None,
        client => Some(client?),
    };
    let directory = common.directory(&which.node);
    directory.metadata().map_err(Error::io("reset", &directory))?;
    if !terminal::confirm_reset(&which.node) {
        return Err(Error::new(Code::Refused, "nothing was cleared"));
    }
    let done = match running {
        Some(client) => client.reset(&which.node, *force)?,
        None => reset_stopped(arguments)?,
    };
    Ok(done.message)
}

fn reset_stopped(Reset { which, common, force, security }: &Reset) -> Result<Done, Error> {
    let setup = Setup::load(&which.node, common)?;
    if *force {
        setup.offline().reset(true)?;
        return Ok(Done::reset(setup.name(), &setup.directory));
    }
    setup.service_builder(security, setup.keys(security)?).start(TIMEOUT)?.reset(false)
}
