//! What the handlers share.

use std::sync::Arc;

use tokio::sync::{Semaphore, watch};

use super::auth::Tokens;
use super::budget::ResponseBudget;
use super::tail::Tail;
use super::writability::Writability;
use crate::app::Service;
pub(super) use crate::app::offload;

/// The most that all batches under way may hold together.
const BATCH_BUDGET_BYTES: usize = 64 << 20;

pub(super) struct Api {
    pub service: Service,
    pub calendar_token: String,
    pub metrics_token: String,
    /// Becomes true when the server stops, which ends every stream.
    pub stopping: watch::Receiver<bool>,
    /// A permit for each byte of the batches and imports that are under way.
    pub batch_bytes: Arc<Semaphore>,
    pub responses: ResponseBudget,
    pub tail: Tail,
    pub writability: Writability,
}

impl Api {
    /// Starts tasks, so it must be called within the server's runtime.
    pub fn new(service: Service, tokens: &Tokens, stopping: watch::Receiver<bool>) -> Api {
        Api {
            tail: Tail::start(service.clone()),
            writability: Writability::start(service.clone()),
            batch_bytes: Semaphore::new(BATCH_BUDGET_BYTES).into(),
            responses: ResponseBudget::new(),
            service,
            calendar_token: tokens.calendar.clone(),
            metrics_token: tokens.metrics.clone(),
            stopping,
        }
    }
}
