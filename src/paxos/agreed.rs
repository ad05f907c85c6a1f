//! The protocol's own replicated state.
use super::types::Slot;
use serde::{Deserialize, Serialize};
/// The protocol's part of a checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Agreed {
    end: Slot,
}
impl Agreed {
    /// It holds the effect of every slot below this.
    pub fn end(&self) -> Slot {
        self.end
    }
}
