//! Carries out requests against the node of this process.

use super::*;

/// A cheap, cloneable handle to the node of this process. Its futures need tokio's timers.
#[derive(Clone)]
pub struct Service {}

/// A bounded queue of news. One that is not read loses its oldest items.
pub struct Listener<T>(T);

impl<T> Listener<T> {
    /// The next item, or `None` once the node has stopped. It is safe to cancel.
    pub async fn next(&mut self) -> Option<T> {
        todo!()
    }
}

impl Service {
    /// Carries out one request.
    pub async fn execute(&self, _request: Request, _options: Options) -> Result<Reply, Error> {
        todo!()
    }

    /// Submits all `writes` in order before it waits for any, under one timeout. With a key, each
    /// write is keyed by it and its position.
    pub async fn batch(
        &self,
        _writes: Vec<Write>,
        _options: Options,
    ) -> Vec<Result<WriteReply, Error>> {
        todo!()
    }

    /// Waits until there are events above the index `after`, and returns the first few hundred.
    /// It is safe to cancel, and fails once the node has stopped.
    pub async fn events_after(&self, _after: u64) -> Result<Vec<LiveEvent>, Error> {
        todo!()
    }

    /// The notices that nobody has heard yet, then each new one.
    pub fn listen(&self) -> Listener<Notice> {
        todo!()
    }

    /// A line for each message that the node sends, receives or drops.
    pub fn listen_to_trace(&self) -> Listener<String> {
        todo!()
    }

    /// The cluster as this node sees it.
    pub fn servers(&self) -> Servers {
        todo!()
    }
}

impl Connection for Service {
    fn name(&self) -> &str {
        todo!()
    }

    fn call(&self, _request: Request, _options: Options) -> Result<Reply, Error> {
        todo!()
    }

    fn events(&self, _after: u64) -> Result<Stream<LiveEvent>, Error> {
        todo!()
    }

    fn notices(&self) -> Result<Stream<Notice>, Error> {
        todo!()
    }

    fn trace(&self) -> Result<Stream<String>, Error> {
        todo!()
    }
}
