//! Hands each request to its subject.

use super::service::{Service, block_on};
use super::{Actor, Connection, Error, LiveEvent, Notice, Options, Reply, Request, Stream};

impl Service {
    /// Carries out one request.
    pub async fn execute(&self, request: Request, options: Options) -> Result<Reply, Error> {
        let options = &options;
        Ok(match request {
            Request::Write(write) => Reply::Write(self.write(write, options).await?),
            Request::Timeline { limit, before, only } => {
                Reply::Timeline(self.timeline(limit, before, only, options).await?)
            }
            Request::Inbox { limit, before } => {
                Reply::Inbox(self.inbox(limit, before, options).await?)
            }
            Request::Me => Reply::Me(self.me(options).await?),
            Request::People => Reply::People(self.people(options).await?),
            Request::Tokens(name) => Reply::Tokens(self.tokens(&name, options).await?),
            Request::Blocks => Reply::Blocks(self.blocks(options).await?),
            Request::Log { from, limit } => Reply::Log(self.log(from, limit, options).await?),
            Request::Appointments(selection) => {
                Reply::Appointments(self.appointments(selection, options).await?)
            }
            Request::Free(search) => Reply::Free(self.free(search, options).await?),
            Request::Clashes { booking, except } => {
                Reply::Clashes(self.clashes(booking, except, options).await?)
            }
            Request::Import(import) => {
                Reply::Imported(Box::pin(self.import(import, options)).await?)
            }
            Request::Matching(text) => Reply::Appointments(self.matching(text, options).await?),
            Request::Servers => Reply::Servers(self.servers_for(&options.actor).into()),
            Request::Acceptor { slot } => Reply::Acceptor(self.acceptor(slot)),
            Request::Stats => Reply::Stats(self.stats()),
            Request::ResetStats => {
                self.node().reset_stats();
                Reply::Stats(self.stats())
            }
            Request::Faults => Reply::Faults(self.faults()),
            Request::SetFault(fault) => Reply::Faults(self.set_fault(fault)?),
            Request::ClearFaults(kind) => Reply::Faults(self.clear_faults(kind)),
            Request::AddMember(seat) => self.add_member(seat, options).await?,
            Request::MoveMember(seat) => self.move_member(seat, options).await?,
            Request::SetRole(name, role) => self.set_role(&name, role, options).await?,
            Request::RemoveMember(name) => self.remove_member(&name, options).await?,
            Request::Lead => self.lead(options).await?,
        })
    }
}

/// The same service, for callers that block.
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
            after = page.events.last()?.1.index;
            let sight = page.sights.of(&Actor::Node);
            Some(Vec::from_iter(page.events.iter().filter_map(|(by, it)| sight.live(*by, it))))
        });
        Ok(Box::new(pages.flatten()))
    }

    fn notices(&self) -> Result<Stream<Notice>, Error> {
        Ok(Box::new(self.subscribe(&Actor::Node).blocking()))
    }

    fn trace(&self) -> Result<Stream<String>, Error> {
        Ok(Box::new(self.subscribe_to_trace().blocking()))
    }
}
