//! The few threads that read the store.
//!
//! To wake a thread costs more than most reads do. So reads wait in one queue, and a thread that has
//! been woken takes them until none is left.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::app::{Code, Error};

/// How many reads run at once. Commands wait while any does, so it is few.
const THREADS: usize = 2;

#[derive(Default)]
pub struct Readers(Arc<Mutex<Queue>>);

#[derive(Default)]
struct Queue {
    reads: VecDeque<Box<dyn FnOnce() + Send>>,
    threads: usize,
}

impl Readers {
    /// Runs `read` in its turn, unless nobody waits for it by then.
    pub async fn run<T: Send + 'static>(
        &self,
        read: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, answer) = oneshot::channel();
        self.push(Box::new(move || {
            if !sender.is_closed() {
                let _ = sender.send(read());
            }
        }));
        answer.await.map_err(|_| Error::new(Code::Internal, "a read of the store panicked"))?
    }

    fn push(&self, read: Box<dyn FnOnce() + Send>) {
        let mut queue = self.0.lock();
        queue.reads.push_back(read);
        if queue.threads < THREADS {
            queue.threads += 1;
            drop(queue);
            let queue = self.0.clone();
            tokio::task::spawn_blocking(move || {
                while let Some(read) = take_or_leave(&queue) {
                    let _ = catch_unwind(AssertUnwindSafe(read));
                }
            });
        }
    }
}

fn take_or_leave(queue: &Mutex<Queue>) -> Option<Box<dyn FnOnce() + Send>> {
    let mut queue = queue.lock();
    let read = queue.reads.pop_front();
    queue.threads -= usize::from(read.is_none());
    read
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::service::block_on;

    #[test]
    fn a_read_that_panics_fails_alone() {
        let readers = Readers::default();
        for _ in 0..=THREADS {
            let failed = block_on(readers.run::<()>(|| panic!("out of cheese")));
            assert_eq!(failed.unwrap_err().code, Code::Internal);
        }
        assert_eq!(block_on(readers.run(|| Ok(7))), Ok(7));
    }
}
