//! A node whose wall clock and disk are in the test's hands, by way of `sabotage.c`.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::process::Command;

use super::{Node, run};

/// The controls of a sabotaged node.
pub struct Sabotage {
    settings: File,
}

impl Sabotage {
    /// Starts `node`, with nothing broken yet.
    pub fn start(node: &Node) -> Sabotage {
        let (library, path) = (node.data.with_extension("so"), node.data.with_extension("faults"));
        let mut compile = Command::new("cc");
        compile.args(["-shared", "-fPIC", "-x", "c", "-", "-o"]).arg(&library);
        run(&mut compile, include_str!("sabotage.c")).succeeded();
        let settings = File::create(&path).unwrap();
        settings.set_len(3 * 8).unwrap();
        let mut command = node.command(&["--headless"]);
        node.start_with(command.env("LD_PRELOAD", library).env("SABOTAGE", path));
        Sabotage { settings }
    }

    pub fn move_clock(&self, offset_seconds: i64) {
        self.set(0, offset_seconds);
    }

    /// Makes every sync fail with the error number `error`.
    pub fn fail_syncs(&self, error: libc::c_int) {
        self.set(1, error.into());
    }

    pub fn stall_syncs(&self, stalled: bool) {
        self.set(2, stalled.into());
    }

    fn set(&self, field: u64, value: i64) {
        self.settings.write_all_at(&value.to_ne_bytes(), field * 8).unwrap();
    }
}
