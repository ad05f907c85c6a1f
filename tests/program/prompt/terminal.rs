//! A pseudo-terminal with a screen, so that tests see what a person would.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::{ptr, thread};

use crate::harness::eventually;

/// A program that runs in a terminal of its own. Dropping it is `kill -9`.
pub struct Terminal {
    child: Child,
    keyboard: File,
    received: Arc<Mutex<Vec<u8>>>,
    /// The terminal's local modes before the program started.
    first_modes: libc::tcflag_t,
    /// Keeps the terminal, and so its modes, alive after the program has left.
    line: File,
}

impl Terminal {
    pub fn open(command: &mut Command) -> Terminal {
        Terminal::open_with_output(command, None)
    }

    /// As [`Terminal::open`], with standard output sent to `output` if there is one.
    pub fn open_with_output(command: &mut Command, output: Option<File>) -> Terminal {
        let (keyboard, line) = open_pair();
        let end = || Stdio::from(line.try_clone().unwrap());
        command.stdin(end()).stdout(output.map_or_else(end, Stdio::from)).stderr(end());
        command.env("TERM", "xterm");
        // SAFETY: both calls are safe between fork and exec. They make the terminal the child's
        // controlling one, without which Ctrl-C would signal nobody.
        unsafe {
            command.pre_exec(|| {
                match libc::setsid() < 0 || libc::ioctl(0, libc::TIOCSCTTY as _, 0) < 0 {
                    true => Err(io::Error::last_os_error()),
                    false => Ok(()),
                }
            });
        }
        let received = Arc::new(Mutex::new(Vec::new()));
        let (mut display, store) = (keyboard.try_clone().unwrap(), received.clone());
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = display.read(&mut bytes) {
                store.lock().unwrap().extend(&bytes[..count]);
            }
        });
        let first_modes = modes(&line).c_lflag;
        Terminal { child: command.spawn().unwrap(), keyboard, received, first_modes, line }
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Types `line` at an empty prompt, and returns the rows that appear before the next.
    #[track_caller]
    pub fn enter(&mut self, line: &str) -> String {
        let prompt = self.wait_for_prompt();
        let entered = format!("{prompt} {line}");
        let count = |rows: &[String]| rows.iter().filter(|row| **row == entered).count();
        let before = count(&self.rows());
        self.press(&format!("{line}\r"));
        let rows = self.wait("the command has run", |rows| count(rows) > before && is_ready(rows));
        let start = rows.iter().rposition(|row| *row == entered).unwrap();
        rows[start + 1..rows.len() - 1].join("\n")
    }

    /// Waits for an empty prompt, and returns it.
    #[track_caller]
    pub fn wait_for_prompt(&self) -> String {
        self.wait("there is a prompt", is_ready).pop().unwrap()
    }

    #[track_caller]
    pub fn wait_for_text(&self, text: &str) {
        self.wait(&format!("{text:?} shows"), |rows| rows.iter().any(|row| row.contains(text)));
    }

    #[track_caller]
    pub fn wait_for_last_row(&self, row: &str) -> Vec<String> {
        self.wait(&format!("the last row is {row:?}"), |rows| rows.last().unwrap() == row)
    }

    #[track_caller]
    fn wait(&self, what: &str, condition: impl Fn(&[String]) -> bool) -> Vec<String> {
        eventually(what, || {
            let rows = self.rows();
            if condition(&rows) { Ok(rows) } else { Err(rows) }
        })
    }

    /// Everything that the program has written, escape sequences included.
    pub fn raw(&self) -> String {
        String::from_utf8_lossy(&self.received.lock().unwrap()).into_owned()
    }

    pub fn rows(&self) -> Vec<String> {
        draw(&self.raw())
    }

    /// Does what a shell does around Ctrl-Z and `fg`: it puts its own modes in between.
    pub fn suspend_and_continue(&self) {
        self.signal(libc::SIGSTOP);
        let modes = libc::termios { c_lflag: self.first_modes, ..modes(&self.line) };
        // SAFETY: the call only reads the structure.
        let status =
            unsafe { libc::tcsetattr(self.line.as_raw_fd(), libc::TCSANOW, &raw const modes) };
        assert_eq!(status, 0);
        self.signal(libc::SIGCONT);
    }

    /// Whether keys reach the program one by one, as they must for it to edit a line.
    pub fn is_editing(&self) -> bool {
        modes(&self.line).c_lflag & libc::ICANON == 0
    }

    pub fn signal(&self, signal: libc::c_int) {
        // SAFETY: `kill` takes no pointer, and the child is not reaped, so the id is still its own.
        assert_eq!(unsafe { libc::kill(self.child.id() as libc::pid_t, signal) }, 0);
    }

    /// Waits for the program to exit with 0, and checks that it left the terminal as it found it.
    #[track_caller]
    pub fn exits_cleanly(&mut self) {
        let status =
            eventually("it exits", || self.child.try_wait().unwrap().ok_or_else(|| self.rows()));
        assert_eq!(status.code(), Some(0), "{:#?}", self.rows());
        assert_eq!(modes(&self.line).c_lflag, self.first_modes);
        self.wait("bracketed paste is off, and the cursor is in a fresh row", |rows| {
            let raw = self.raw();
            raw.rfind("\x1b[?2004l") > raw.rfind("\x1b[?2004h") && rows.last().unwrap().is_empty()
        });
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn is_ready(rows: &[String]) -> bool {
    rows.last().unwrap().strip_suffix('>').is_some_and(|name| !name.contains('>'))
}

/// Both ends of a new terminal, 200 columns wide.
fn open_pair() -> (File, File) {
    let (mut outer, mut inner) = (0, 0);
    let mut size = libc::winsize { ws_row: 50, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the pointers are valid or null, and the new descriptors belong to nobody else.
    let ends = unsafe {
        let (name, modes) = (ptr::null_mut(), ptr::null_mut());
        assert_eq!(libc::openpty(&raw mut outer, &raw mut inner, name, modes, &raw mut size), 0);
        [outer, inner].map(|end| File::from_raw_fd(end))
    };
    // Unlike the originals, the clones are closed on exec.
    ends.map(|end| end.try_clone().unwrap()).into()
}

fn modes(line: &File) -> libc::termios {
    // SAFETY: all zeros is a valid `termios`, and the call writes no more than one.
    unsafe {
        let mut modes: libc::termios = std::mem::zeroed();
        assert_eq!(libc::tcgetattr(line.as_raw_fd(), &raw mut modes), 0);
        modes
    }
}

/// The rows that `output` leaves on an endless screen. It knows the few sequences that a line
/// editor needs, and fails on any other, such as one that a tweet has smuggled in.
fn draw(output: &str) -> Vec<String> {
    let mut rows = vec![Vec::new()];
    let (mut row, mut column) = (0_usize, 0_usize);
    let mut characters = output.chars();
    while let Some(character) = characters.next() {
        match character {
            '\r' => column = 0,
            '\n' => row += 1,
            '\x07' => {}
            '\x1b' => {
                let rest = characters.as_str();
                let Some(end) = rest.find(|c: char| c.is_ascii_alphabetic()) else { break };
                characters = rest[end + 1..].chars();
                let parameters = rest[..end].strip_prefix('[').expect("only CSI sequences");
                let count = parameters.parse().unwrap_or(1);
                match &rest[end..=end] {
                    "A" => row -= count,
                    "B" => row += count,
                    "C" => column += count,
                    "D" => column -= count,
                    "K" => rows[row].truncate(column),
                    "m" | "h" | "l" => {}
                    other => panic!("unexpected sequence ESC [{parameters}{other}"),
                }
            }
            _ => {
                assert!(!character.is_control(), "unexpected {character:?}");
                let cells = &mut rows[row];
                cells.resize(cells.len().max(column + 1), ' ');
                cells[column] = character;
                column += 1;
            }
        }
        rows.resize(rows.len().max(row + 1), Vec::new());
    }
    rows.iter().map(|cells| String::from_iter(cells).trim_end().to_owned()).collect()
}
