//! Between code that blocks and code that must not.

use tokio::runtime::{Builder, Runtime};

use crate::app::{Code, Error};

/// Runs `future` on this thread, which must not be one that runs futures already.
pub fn block_on<F: Future>(future: F) -> F::Output {
    thread_local! {
        static RUNTIME: Runtime =
            Builder::new_current_thread().enable_time().build().expect("timers need no resource");
    }
    RUNTIME.with(|runtime| runtime.block_on(future))
}

/// Does `work` on another thread than the one that serves connections.
pub async fn offload<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|error| Error::new(Code::Internal, error.to_string()))?
}
