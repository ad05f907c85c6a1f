//! Who votes.
use serde::{Deserialize, Serialize};
/// The first members.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Founding;
