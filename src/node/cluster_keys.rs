//! The keys that seal datagrams: which are allowed, and changing them while a node runs.

use super::error::{Error, StartError};
use super::handle::Node;
use super::run::entropy;
use crate::machine::StateMachine;
use crate::net::MIN_KEY_BYTES;

/// A forged datagram is tried against every key.
const MAX_FURTHER_KEYS: usize = 4;

/// Changing the cluster key.
impl<M: StateMachine> Node<M> {
    /// Replaces what [`Builder::cluster_key`](crate::Builder::cluster_key) and
    /// [`Builder::also_accept`](crate::Builder::also_accept) gave, for one round of a change of key.
    ///
    /// A key that is left out opens nothing once this returns. The node shakes hands with each peer
    /// again, and what is lost meanwhile is sent again like any lost datagram.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if a key is too short, if there are too many, or if the node was started
    /// without one. The old keys then stay in use.
    pub fn set_keys(&self, key: &[u8], also_accept: &[Vec<u8>]) -> Result<(), Error> {
        let invalid = |error: StartError| Error::Invalid(error.to_string());
        if key.len() < MIN_KEY_BYTES {
            return Err(invalid(StartError::ShortKey { bytes: key.len() }));
        }
        check_further_keys(true, also_accept).map_err(invalid)?;
        let entropy = entropy().map_err(|error| invalid(error.into()))?;
        self.shared().look(|engine, _| {
            let wire = &mut engine.transport.wire;
            if !wire.change_key(key, entropy) {
                let reason = "the node was started without a cluster key; restart it with one";
                return Err(Error::Invalid(reason.into()));
            }
            also_accept.iter().for_each(|key| wire.also_accept(key));
            Ok(())
        })
    }
}

pub(super) fn check_further_keys(has_own: bool, keys: &[Vec<u8>]) -> Result<(), StartError> {
    let count = keys.len();
    let problem = match keys.iter().map(Vec::len).min() {
        Some(_) if !has_own => "needs a cluster key to send with".into(),
        Some(bytes) if bytes < MIN_KEY_BYTES => {
            format!("has a key of {bytes} bytes, and each needs {MIN_KEY_BYTES} or more")
        }
        _ if count > MAX_FURTHER_KEYS => {
            format!("has {count} keys, and the limit is {MAX_FURTHER_KEYS}")
        }
        _ => return Ok(()),
    };
    Err(StartError::Invalid(format!("also_accept {problem}")))
}
