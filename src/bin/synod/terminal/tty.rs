//! The few things about a terminal that the standard library does not offer.

use std::io::{self, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// Erases the row that the cursor is in.
pub const ERASE_ROW: &str = "\r\x1b[K";
pub const CURSOR_UP: &str = "\x1b[A";
const BRACKETED_PASTE_OFF: &str = "\x1b[?2004l";

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// How wide `stream` is, if it is a terminal.
pub fn columns(stream: &impl AsRawFd) -> Option<usize> {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: this request writes one `winsize`, which is what the pointer leads to.
    let status = unsafe { libc::ioctl(stream.as_raw_fd(), libc::TIOCGWINSZ, &raw mut size) };
    (status == 0).then_some(if size.ws_col == 0 { 80 } else { size.ws_col.into() })
}

/// Whether the terminal is said to understand no escape sequences.
pub fn is_dumb() -> bool {
    std::env::var_os("TERM").is_some_and(|name| name == "dumb")
}

/// Whether the user wants colour on a terminal.
pub fn wants_colour() -> bool {
    !is_dumb() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Whether standard input can be read without waiting, within `timeout`.
pub fn wait_for_input(timeout: Duration) -> bool {
    let mut input = libc::pollfd { fd: libc::STDIN_FILENO, events: libc::POLLIN, revents: 0 };
    // SAFETY: the pointer leads to the one structure that the count announces.
    unsafe { libc::poll(&raw mut input, 1, timeout.as_millis() as libc::c_int) > 0 }
}

/// Whether Ctrl-C was pressed, outside the line editor, since the last call.
pub fn take_interrupt() -> bool {
    INTERRUPTED.swap(false, Ordering::Relaxed)
}

extern "C" fn note_interrupt(_signal: libc::c_int) {
    INTERRUPTED.store(true, Ordering::Relaxed);
}

/// The prompt's hold on the terminal. While it lasts, Ctrl-C ends a command and not the program.
/// Dropping it puts the terminal back as it was, even while the editor still waits for a key.
pub struct Hold {
    modes: Option<libc::termios>,
    interrupt_action: libc::sigaction,
}

impl Hold {
    pub fn take() -> Hold {
        let mut modes = MaybeUninit::uninit();
        // SAFETY: `tcgetattr` fills in the whole structure when it returns 0.
        let modes = unsafe {
            (libc::tcgetattr(libc::STDIN_FILENO, modes.as_mut_ptr()) == 0)
                .then(|| modes.assume_init())
        };
        // SAFETY: all zeros is a valid `sigaction`, and the handler only stores to an atomic.
        let interrupt_action = unsafe {
            let (mut action, mut previous): (libc::sigaction, libc::sigaction) = std::mem::zeroed();
            action.sa_sigaction = note_interrupt as extern "C" fn(libc::c_int) as usize;
            action.sa_flags = libc::SA_RESTART;
            libc::sigaction(libc::SIGINT, &raw const action, &raw mut previous);
            previous
        };
        Hold { modes, interrupt_action }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // SAFETY: both calls only read structures that the system filled in.
        unsafe {
            libc::sigaction(libc::SIGINT, &raw const self.interrupt_action, std::ptr::null_mut());
            if let Some(modes) = &self.modes {
                libc::tcsetattr(libc::STDIN_FILENO, libc::TCSANOW, modes);
            }
        }
    }
}

/// Does what the line editor would have done on leaving a line that was never finished.
pub fn abandon_line() {
    let ending = format!("{}\n", if is_dumb() { "" } else { BRACKETED_PASTE_OFF });
    // A terminal that has gone away needs no tidying.
    let _ = match columns(&io::stdout()) {
        Some(_) => io::stdout().write_all(ending.as_bytes()),
        None => std::fs::write("/dev/tty", ending),
    };
}
