//! Reading the inbox.

use std::io;

use super::model::{Concern, Inbox};
use super::rules::is_welcome;
use super::tables::{items, marks};
use crate::app::history::sight::Sight;
use crate::app::history::tables::event;
use crate::app::limits::page_size;
use crate::app::service::Service;
use crate::app::state::State;
use crate::app::{Effect, Error, Options};

/// The most items on a page, whatever the limit. Each costs a read of its own.
const MAX_ITEMS: usize = 100;

impl Service {
    pub(in crate::app) async fn inbox(
        &self,
        limit: Option<usize>,
        before: Option<u64>,
        options: &Options,
    ) -> Result<Inbox, Error> {
        let (limit, before) = (page_size(limit)?.min(MAX_ITEMS), before.unwrap_or(u64::MAX));
        let stale = self.catch_up(options).await?;
        let read = move |state: &State, sight: Sight| inbox(state, sight, before, limit);
        let page = self.read_as(&options.actor, read).await?;
        Ok(Inbox { stale, writes: self.notifier().queued_writes(&options.actor), ..page })
    }
}

/// The newest events below the index `before` that concern the reader.
pub fn inbox(state: &State, sight: Sight, before: u64, limit: usize) -> io::Result<Inbox> {
    let view = state.store.view()?;
    let read = marks(&view, sight.name)?.inbox;
    let mut page = Inbox { items: Vec::new(), more: false, writes: Vec::new(), stale: false };
    for item in items(&view, sight.name, before.saturating_sub(1))? {
        let (index, author, reason) = item?;
        if !is_welcome(sight.filters, author, sight.reader, reason) {
            continue;
        }
        let event = event(&view, &state.users, index)?.filter(|it| it.effect != Effect::Deleted);
        let Some(event) = event.as_ref().and_then(|event| sight.judge(author, event)) else {
            continue;
        };
        if page.items.len() == limit {
            page.more = true;
            break;
        }
        page.items.push(Concern { reason, unread: Some(index) > read, event: event.into_owned() });
    }
    Ok(page)
}
