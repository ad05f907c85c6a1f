//! Replicated SQLite: a bank whose accounts are a table at every node.
//!
//! Each batch of commands is one transaction, which also stores the library's position. So other
//! connections see every acknowledged command, and a crash applies none of them twice.

use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};
use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Deferred, Export, Persistent, Ports, StateMachine};

const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL; -- The library's log is what makes a batch durable.
    CREATE TABLE IF NOT EXISTS accounts (name TEXT PRIMARY KEY, balance INTEGER NOT NULL);
    CREATE TABLE IF NOT EXISTS synod (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL);";

#[derive(Serialize, Deserialize)]
struct Deposit {
    account: String,
    /// Negative for a withdrawal.
    amount: i32,
}

/// Row 0 of the table `synod` is the last checkpoint's, and the later rows are positions.
struct Bank {
    /// A connection cannot be shared between threads, and a state machine is.
    writer: Mutex<Connection>,
    path: PathBuf,
    /// What went wrong with the database in this batch.
    failure: Option<rusqlite::Error>,
}

impl Bank {
    fn open(directory: &Path) -> io::Result<Bank> {
        let path = directory.join("bank.db");
        let writer = Connection::open(&path).map_err(failed)?;
        writer.execute_batch(SCHEMA).map_err(failed)?;
        Ok(Bank { writer: writer.into(), path, failure: None })
    }

    /// Another connection, which goes on seeing the present state while commands are applied.
    fn reader(&self) -> rusqlite::Result<Connection> {
        let reader = Connection::open_with_flags(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        reader.execute_batch("BEGIN")?;
        // The first read fixes what a transaction sees.
        reader.prepare("SELECT 1 FROM accounts")?.exists([])?;
        Ok(reader)
    }

    fn db(&self) -> MutexGuard<'_, Connection> {
        self.writer.lock().expect("a panic stops the node")
    }

    fn run(&self, sql: &str, values: impl rusqlite::Params) -> io::Result<()> {
        self.db()
            .prepare_cached(sql)
            .and_then(|mut it| it.execute(values))
            .map(drop)
            .map_err(failed)
    }

    fn deposit(&self, Deposit { account, amount }: Deposit) -> rusqlite::Result<Option<i64>> {
        let (db, query) = (self.db(), "SELECT balance FROM accounts WHERE name = ?");
        let before: i64 =
            db.query_row(query, [&account], |row| row.get(0)).optional()?.unwrap_or(0);
        let after = before.checked_add(amount.into()).filter(|after| *after >= 0);
        if let Some(after) = after {
            db.execute("REPLACE INTO accounts VALUES (?, ?)", (account, after))?;
        }
        Ok(after)
    }
}

impl StateMachine for Bank {
    type Command = Deposit;
    /// The new balance, or `None` if the account would be overdrawn.
    type Output = Option<i64>;

    fn apply(&mut self, deposit: Deposit, _: &Context) -> Option<i64> {
        // After a failure `keep_position` fails the batch, so nobody sees these outputs. SQLite may
        // have ended the transaction, and would commit any further statement by itself.
        if self.failure.is_some() {
            return None;
        }
        self.deposit(deposit).map_err(|error| self.failure = Some(error)).ok()?
    }
}

impl Persistent for Bank {
    fn begin(&mut self) -> io::Result<()> {
        self.run("BEGIN", ())
    }

    fn keep_position(&mut self, position: &[u8]) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), |error| Err(failed(error)))?;
        self.run("INSERT INTO synod (bytes) VALUES (?)", [position])
    }

    fn end(&mut self) -> io::Result<()> {
        self.run("COMMIT", ())
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        let begin = "PRAGMA synchronous = FULL; BEGIN; DELETE FROM synod";
        self.db().execute_batch(begin).map_err(failed)?;
        self.run("INSERT INTO synod VALUES (0, ?)", [engine])?;
        self.db().execute_batch("COMMIT; PRAGMA synchronous = NORMAL").map_err(failed)?;
        Ok(None)
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        let query = "SELECT bytes FROM synod WHERE id = 0";
        self.db().query_row(query, [], |row| row.get(0)).optional().map_err(failed)
    }

    fn positions(&self) -> io::Result<Option<Vec<Vec<u8>>>> {
        let (db, query) = (self.db(), "SELECT bytes FROM synod WHERE id > 0 ORDER BY id");
        let rows =
            db.prepare(query).and_then(|mut it| it.query_map([], |row| row.get(0))?.collect());
        rows.map(Some).map_err(failed)
    }

    /// One line of JSON for each account, streamed from a connection of its own.
    fn export(&self) -> io::Result<Export> {
        let reader = self.reader().map_err(failed)?;
        Ok(Box::new(move |to| {
            let query = "SELECT json_array(name, balance) FROM accounts ORDER BY name";
            let mut query = reader.prepare(query).map_err(failed)?;
            let mut lines = query.query_map([], |row| row.get::<_, String>(0)).map_err(failed)?;
            lines.try_for_each(|line| writeln!(to, "{}", line.map_err(failed)?))
        }))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        self.db().execute_batch("BEGIN; DELETE FROM accounts").map_err(failed)?;
        for line in BufReader::new(snapshot).lines() {
            self.run("INSERT INTO accounts VALUES (?1 ->> 0, ?1 ->> 1)", [line?])?;
        }
        self.run("COMMIT", ())
    }
}

/// `InvalidData` has the node fetch a peer's state. Any other error stops it.
fn failed(error: rusqlite::Error) -> io::Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
            io::Error::new(io::ErrorKind::InvalidData, error)
        }
        _ => io::Error::other(error),
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (data, names) = (tempfile::tempdir()?, ["alice", "bob", "carol"]);
    let ports = [Ports::loopback()?, Ports::loopback()?, Ports::loopback()?];
    let members = [0, 1, 2].map(|at| ports[at].member(names[at]));
    let start = |at: usize| {
        let builder = Builder::persistent(names[at], data.path().join(names[at]), Bank::open);
        builder.members(members.clone()).ports(ports[at].clone()).start()
    };
    let deposit = |account: &str, amount| Deposit { account: account.into(), amount };
    let total = |reader: Connection| {
        reader.query_row("SELECT sum(balance) FROM accounts", [], |row| row.get::<_, i64>(0))
    };
    let (alice, bob, carol) = (start(0)?, start(1)?, start(2)?);

    println!("ann deposits 100: {:?}", alice.submit(&deposit("ann", 100))?.output);
    println!("ann withdraws 500: {:?}", bob.submit(&deposit("ann", -500))?.output);
    // `read` waits until carol is current. The query then holds up no command.
    let earlier = carol.read(Bank::reader)??;
    println!("ben deposits 20: {:?}", carol.submit(&deposit("ben", 20))?.output);
    println!("a reader from before that sees {}", total(earlier)?);

    carol.abort();
    let carol = start(2)?;
    println!("after a crash, carol sees {}", total(carol.read(Bank::reader)??)?);

    let backup = data.path().join("backup");
    carol.backup(&backup)?;
    let found = Builder::persistent("", &backup, Bank::open).check()?;
    println!(
        "a backup holds {} commands, and has {} problems",
        found.applied,
        found.problems.len()
    );
    Ok(())
}

#[test]
fn the_bank_survives_the_simulator() -> Result<(), synod::sim::Failure> {
    let deposit = |random: u64| Deposit {
        account: format!("account {}", random % 5),
        amount: (random / 5 % 200) as i32 - 80,
    };
    let simulation = synod::sim::Simulation::persistent(Bank::open, deposit).nodes(3);
    (0..6).try_for_each(|seed| simulation.run(seed).map(drop))
}
