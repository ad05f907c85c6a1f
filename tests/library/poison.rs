//! A command that every node's machine takes for damage to its files.
//!
//! `tests/against-version-1` compiles this file with version 1 too, so it keeps to that API.

use std::io::{self, Read};
use std::path::Path;

use synod::{Builder, Context, Deferred, Export, Persistent, StateMachine, Stop};

use crate::cluster::{Cluster, PATIENCE};
use crate::machines::{Command, FiledList, Machine, push};

/// A list whose `end` fails once it holds "poison", unless it is the mended release.
struct Picky {
    list: FiledList,
    is_mended: bool,
}

fn picky(name: &str, directory: &Path, is_mended: bool) -> Builder<Picky> {
    let open = move |directory: &Path| Ok(Picky { list: FiledList::open(directory)?, is_mended });
    Builder::persistent(name, directory, open)
}

impl StateMachine for Picky {
    type Command = Command;
    type Output = usize;

    fn apply(&mut self, command: Command, context: &Context) -> usize {
        self.list.apply(command, context)
    }
}

impl Persistent for Picky {
    fn begin(&mut self) -> io::Result<()> {
        self.list.begin()
    }

    fn end(&mut self) -> io::Result<()> {
        if !self.is_mended && self.items().iter().any(|item| item == "poison") {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "that is poison"));
        }
        self.list.end()
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        self.list.checkpoint(engine)
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        self.list.engine()
    }

    fn export(&self) -> io::Result<Export> {
        self.list.export()
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        self.list.import(snapshot)
    }
}

impl Machine for Picky {
    fn builder(name: &str, directory: &Path) -> Builder<Picky> {
        picky(name, directory, false)
    }

    fn items(&self) -> Vec<String> {
        self.list.items()
    }
}

#[test]
fn a_command_that_fails_everywhere_stops_every_node_and_a_mended_program_goes_on() {
    let mut cluster = Cluster::<Picky>::planned(3, |builder| builder).started();
    cluster[0].submit(&push("kept")).unwrap();
    let _ticket = cluster[0].propose(&push("poison")).unwrap();
    for place in 0..3 {
        let stop = cluster[place].stopped().wait_timeout(PATIENCE).expect("the node stops");
        assert!(matches!(&stop, Stop::Storage(why) if why.contains("that is poison")), "{stop}");
    }

    for place in 0..3 {
        cluster.crash(place);
        let member = cluster.members[place].clone();
        let mended = picky(&member.name, &cluster.directory(place), true).timeout(PATIENCE);
        let mended = mended.members(cluster.members.clone()).ports(cluster.ports[place].clone());
        cluster.start_with(place, |_| mended);
    }
    for place in 0..3 {
        assert_eq!(cluster[place].read(Picky::items).unwrap(), ["kept", "poison"]);
    }
}
