//! `drop`, `delay` and `limit`, between their JSON form and the library's.

use std::time::Duration;

use synod::{Effect, Role};

use super::model::{Fault, FaultKind, FaultRole, FaultRule, Faults, MAX_DELAY_MS, MAX_RATE};
use super::status::millis;
use crate::app::Error;
use crate::app::service::Service;

const ROLES: [(FaultRole, Role); 3] = [
    (FaultRole::Proposer, Role::Proposer),
    (FaultRole::Acceptor, Role::Acceptor),
    (FaultRole::Learner, Role::Learner),
];

impl Service {
    pub(in crate::app) fn faults(&self) -> Faults {
        Faults { rules: self.node().faults().into_iter().filter_map(describe).collect() }
    }

    pub(in crate::app) fn set_fault(&self, fault: Fault) -> Result<Faults, Error> {
        let (mut rule, from) = match fault {
            Fault::Drop { role, count, percent, from } => {
                let mut rule = loss(count, percent)?;
                rule.role = ROLES.iter().find(|(ours, _)| *ours == role).map(|&(_, role)| role);
                (rule, from)
            }
            Fault::Delay { delay_ms, jitter_ms, from } => {
                (synod::Fault::delay(duration(delay_ms)?, duration(jitter_ms)?), from)
            }
            Fault::Limit { bits_per_second: rate @ ..=MAX_RATE, from } => {
                (synod::Fault::limit(rate), from)
            }
            Fault::Limit { .. } => {
                return Err(Error::invalid(format!("a limit runs from 0 to {MAX_RATE} bit/s")));
            }
        };
        rule.from = from.map(|peer| self.member(&peer)).transpose()?;
        if rule.from.as_deref() == Some(self.node().name()) {
            return Err(Error::invalid("a node's messages to itself never cross the network"));
        }
        self.node().inject(rule)?;
        Ok(self.faults())
    }

    pub(in crate::app) fn clear_faults(&self, kind: Option<FaultKind>) -> Faults {
        let all = [FaultKind::Drop, FaultKind::Delay, FaultKind::Limit];
        for each in all.into_iter().filter(|&each| kind.is_none_or(|kind| kind == each)) {
            match each {
                FaultKind::Drop => self.node().clear_drops(),
                FaultKind::Delay => self.node().clear_delays(),
                FaultKind::Limit => self.node().clear_limits(),
            }
        }
        self.faults()
    }
}

fn loss(count: Option<u64>, percent: Option<f64>) -> Result<synod::Fault, Error> {
    match (count, percent) {
        (Some(count), None) => Ok(synod::Fault::drop_next(count)),
        (None, Some(percent @ 0.0..=100.0)) => Ok(synod::Fault::drop_share(percent / 100.0)),
        (None, Some(_)) => Err(Error::invalid("a percentage runs from 0 to 100")),
        _ => Err(Error::invalid("a drop takes either `count` or `percent`")),
    }
}

fn duration(millis: f64) -> Result<Duration, Error> {
    match millis {
        0.0..=MAX_DELAY_MS => Ok(Duration::from_micros((millis * 1000.0).round() as u64)),
        _ => Err(Error::invalid(format!("a delay runs from 0 to {MAX_DELAY_MS} ms"))),
    }
}

fn describe(rule: synod::Fault) -> Option<FaultRule> {
    let role = ROLES.iter().find(|(_, role)| Some(*role) == rule.role);
    let (role, from) = (role.map_or(FaultRole::All, |&(ours, _)| ours), rule.from.clone());
    let fault = match rule.effect {
        Effect::DropNext(count) => Fault::Drop { role, count: Some(count), percent: None, from },
        Effect::DropShare(share) => {
            // Rounded, so that 7% does not come back as 7.000000000000001%.
            let percent = Some((share * 1e8).round() / 1e6);
            Fault::Drop { role, count: None, percent, from }
        }
        Effect::Delay { latency, jitter, .. } => {
            Fault::Delay { delay_ms: millis(latency), jitter_ms: millis(jitter), from }
        }
        Effect::Limit { bits_per_second, .. } => Fault::Limit { bits_per_second, from },
        _ => return None,
    };
    Some(FaultRule { fault, discarded: if rule.is_delay() { 0 } else { rule.hits } })
}
