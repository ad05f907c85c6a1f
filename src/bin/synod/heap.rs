//! Keeps glibc's heap near the size of what is in use.

use std::thread;
use std::time::Duration;

const TRIM_EVERY: Duration = Duration::from_secs(5);

/// Left alone, glibc gives each thread a heap that stays as large as it has ever been. A node's
/// threads take turns at its jobs, so in time every one of them would hold the peak of all. This
/// makes them share one, and hands back what a burst or a lagging peer left free.
///
/// Call it before any other thread starts.
pub fn keep_small() {
    // SAFETY: `mallopt` takes no pointer, and no other thread is running yet.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    let trim = || loop {
        thread::sleep(TRIM_EVERY);
        // SAFETY: `malloc_trim` takes no pointer, and holds the heap's lock while it works.
        unsafe { libc::malloc_trim(0) };
    };
    // Without this thread the program only holds more memory.
    let _ = thread::Builder::new().name("synod-heap".to_owned()).spawn(trim);
}
