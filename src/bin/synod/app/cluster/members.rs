//! Changing who is in the cluster, and who leads it.

use futures_util::FutureExt;
use synod::{Member, Pending};

use super::model::{MemberRole, Seat};
use crate::app::refusal::Refusal;
use crate::app::service::Service;
use crate::app::{Done, Error, Options, Reply};
use crate::hosts::{parse_host, parse_name, same_name};

impl Service {
    pub(in crate::app) async fn add_member(
        &self,
        seat: Seat,
        options: &Options,
    ) -> Result<Reply, Error> {
        let observer = seat.role == MemberRole::Observer;
        let member = member(seat)?;
        if self.roster().account(&member.name).is_some() {
            return Err(Refusal::NameTaken(member.name).into());
        }
        let (name, mut everybody) = (member.name.clone(), self.names());
        everybody.push(name.clone());
        let part = if observer { " as an observer" } else { ", and votes once it has caught up" };
        let message = format!(
            "{name} has a seat{part}. The hosts files of {} each need every member. Add this to \
             them, then start it with `synod node {name}`:\n{}",
            everybody.join(", "),
            self.hosts_form().entry(&member, observer),
        );
        let node = self.node();
        let change = if observer { node.add_observer(member) } else { node.add_member(member) };
        self.change(change, message, options).await
    }

    pub(in crate::app) async fn move_member(
        &self,
        seat: Seat,
        options: &Options,
    ) -> Result<Reply, Error> {
        let member = member(seat)?;
        let mut members = self.node().status().members.into_iter();
        let observer = members.any(|it| it.observer && same_name(&it.member.name, &member.name));
        let message = format!(
            "{} has a new address. Put it in the hosts files of {}:\n{}",
            member.name,
            self.names().join(", "),
            self.hosts_form().entry(&member, observer),
        );
        self.change(self.node().move_member(member), message, options).await
    }

    pub(in crate::app) async fn remove_member(
        &self,
        name: &str,
        options: &Options,
    ) -> Result<Reply, Error> {
        let name = self.member(name).unwrap_or_else(|_| name.to_owned());
        let message = format!(
            "{name} is removed, and stops once the others can do without it. Take it out of the \
             hosts files"
        );
        self.change(self.node().remove_member(&name), message, options).await
    }

    pub(in crate::app) async fn set_role(
        &self,
        name: &str,
        role: MemberRole,
        options: &Options,
    ) -> Result<Reply, Error> {
        let name = self.member(name).unwrap_or_else(|_| name.to_owned());
        let (change, outcome, word) = match role {
            MemberRole::Voter => {
                (self.node().promote_member(&name), "votes once it has caught up", "voter")
            }
            MemberRole::Observer => {
                (self.node().demote_member(&name), "is an observer", "observer")
            }
        };
        let message = format!("{name} {outcome}. Give it the role \"{word}\" in the hosts files");
        self.change(change, message, options).await
    }

    pub(in crate::app) async fn lead(&self, options: &Options) -> Result<Reply, Error> {
        self.node().lead(self.timeout(options)).await.map_err(|error| self.explain(error))?;
        Ok(Reply::Done(Done { message: format!("{} leads", self.node().name()) }))
    }

    /// Sees a change of membership through, or queues it as a write would be.
    async fn change(
        &self,
        mut change: Pending<Result<(), synod::Error>>,
        message: String,
        options: &Options,
    ) -> Result<Reply, Error> {
        if let Ok(outcome) = tokio::time::timeout(self.timeout(options), &mut change).await {
            outcome?;
            return Ok(Reply::Done(Done { message }));
        }
        // The node queues nothing until it has ruled on the change, and may have refused it.
        let queued = self.queue().await?;
        if let Some(outcome) = (&mut change).now_or_never() {
            outcome?;
            return Ok(Reply::Done(Done { message }));
        }
        self.notifier().follow_change(message, change);
        Ok(Reply::Write(queued))
    }
}

/// Checks a seat as the hosts file would, since it must go into one.
fn member(Seat { name, host, proposer, acceptor, learner, .. }: Seat) -> Result<Member, Error> {
    let name = parse_name(&name).map_err(Error::invalid)?;
    let host = parse_host(&host).map_err(Error::invalid)?;
    Ok(Member::new(name, host, [proposer, acceptor, learner]))
}
