//! What a replica does from the loss of its state until it has installed another.

use super::*;

impl Replica {
    /// How the state was found to be damaged, until it has been replaced.
    pub fn damage(&self) -> Option<&str> {
        self.log.damage.as_deref()
    }

    /// Takes news of damage that the applier has yet to hear of.
    pub(super) fn on_damaged(&mut self, failed: Option<BackgroundTask>, reason: String) {
        match (failed, &mut self.upload) {
            (Some(BackgroundTask::Checkpoint), _) => self.checkpoints.on_failed(0),
            (Some(BackgroundTask::Export), Some(upload)) => {
                upload.on_export_failed(&reason, &mut self.io)
            }
            _ => {}
        }
        // An install replaces the damaged state, and its successor must not be blamed.
        if !self.downloader.is_installing() {
            self.io.output.tasks.push(Task::Condemn(reason.clone()));
            self.lose_state(reason);
        }
    }

    pub(super) fn lose_state(&mut self, reason: String) {
        if !self.log.has_state() {
            return;
        }
        if self.state.is_alive() {
            self.repair.begin(&reason, &mut self.io);
        } else {
            self.io.tell(Event::Failed(format!("{reason}; nothing was deleted")));
        }
        self.log.damage = Some(reason);
        self.end_term(Ending::Finished);
        self.forwarder.stop();
        self.peers.announce();
    }

    /// Takes the place of every duty that proposes, learns or reads.
    pub(super) fn poll_repair(&mut self) {
        let Replica { log, peers, io, downloader, .. } = self;
        if let Some(reason) = self.repair.poll(log, peers, io) {
            return io.tell(Event::Failed(reason));
        }
        let source = repair::source(log, peers, io.now);
        if let (None, Some(source)) = (&downloader.current, source) {
            downloader.current = Some(download::Download::new(source, io.now));
            peers.announce();
        }
        // The old state is moved aside only once no worker uses its files.
        let is_unused = self.checkpoints.durable_end().is_some() && self.upload.is_none();
        if matches!(downloader.poll(source.is_some(), log, peers, io), Some(Outcome::Whole))
            && is_unused
        {
            log.hand_to_applier(io);
            downloader.install(io);
        }
    }

    /// How far the log reaches, as `to` is told.
    pub(super) fn position(&self, to: &Peer) -> Position {
        if self.log.has_state() {
            return Position { chosen: self.log.chosen(), durable: self.writer.durable };
        }
        let source = self.downloader.current.as_ref().map(|download| download.from);
        repair::position(source == Some(to.node), &self.log)
    }
}
