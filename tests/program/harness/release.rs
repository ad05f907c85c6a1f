//! The builds of the program that a test can run: today's, and version 1.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

const CURRENT: &str = env!("CARGO_BIN_EXE_synod");

static VERSION_1: LazyLock<PathBuf> = LazyLock::new(|| {
    let given = env::var_os("SYNOD_VERSION_1").map_or_else(build_version_1, PathBuf::from);
    let program = given.canonicalize();
    let program = program.unwrap_or_else(|error| panic!("no version 1 at {given:?}: {error}"));
    assert_ne!(program, Path::new(CURRENT).canonicalize().unwrap(), "that is not version 1");
    program
});

/// Which build of the program to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    /// The program that `SYNOD_VERSION_1` names, or else one that is built from git on first use.
    /// That takes a while, so a test that uses it is ignored by default.
    Version1,
    /// The program under test. `tests/against-version-1` puts version 1 in its place.
    Current,
}

impl Release {
    /// This release's program, deaf to any `SYNOD_` setting of whoever runs the tests.
    pub fn command(self) -> Command {
        let program = match self {
            Release::Current if env::var_os("SYNOD_TEST_VERSION_1").is_none() => Path::new(CURRENT),
            _ => VERSION_1.as_path(),
        };
        command_without(program, &["SYNOD_"])
    }
}

/// The program under test.
pub fn synod() -> Command {
    Release::Current.command()
}

fn build_version_1() -> PathBuf {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join(".ci/version-1");
    // Cargo sets these for a test. Some build scripts watch them, and would run again.
    let mut build = command_without(&script, &["CARGO_PKG_", "CARGO_MANIFEST_"]);
    let built = build.arg("program").stderr(Stdio::inherit()).output();
    let built = built.unwrap_or_else(|error| panic!("cannot run {script:?}: {error}"));
    assert!(
        built.status.success(),
        "version 1 was not built; SYNOD_VERSION_1 can name a ready one"
    );
    String::from_utf8(built.stdout).unwrap().trim_end().into()
}

/// A command that inherits no variable whose name begins with one of `prefixes`.
fn command_without(program: &Path, prefixes: &[&str]) -> Command {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os() {
        if prefixes.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command
}
