//! The service for callers that block.

use tokio::runtime::{Builder, Runtime};

use super::Service;
use crate::app::{Connection, Error, LiveEvent, Notice, Options, Reply, Request, Stream};

/// Runs `future` on this thread, which must not be one that runs futures already.
pub fn block_on<F: Future>(future: F) -> F::Output {
    thread_local! {
        static RUNTIME: Runtime =
            Builder::new_current_thread().enable_time().build().expect("timers need no resource");
    }
    RUNTIME.with(|runtime| runtime.block_on(future))
}

impl Connection for Service {
    fn name(&self) -> &str {
        self.node().name()
    }

    fn call(&self, request: Request, options: Options) -> Result<Reply, Error> {
        block_on(self.execute(request, options))
    }

    fn events(&self, mut after: u64) -> Result<Stream<LiveEvent>, Error> {
        let service = self.clone();
        let pages = std::iter::from_fn(move || {
            let page = block_on(service.events_after(after)).ok()?;
            after = page.last()?.event.index;
            Some(page)
        });
        Ok(Box::new(pages.flatten()))
    }

    fn notices(&self) -> Result<Stream<Notice>, Error> {
        Ok(Box::new(self.listen().blocking()))
    }

    fn trace(&self) -> Result<Stream<String>, Error> {
        Ok(Box::new(self.listen_to_trace().blocking()))
    }
}
