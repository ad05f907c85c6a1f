//! Where clients reach the nodes. The hosts file says so, and the log does not.

use crate::hosts::{Url, same_name};

#[derive(Clone, Debug, Default)]
pub struct Urls {
    /// This node's, once it serves HTTP.
    pub own: Option<Url>,
    /// By name, those of the other nodes that have one.
    pub others: Vec<(String, Url)>,
}

impl Urls {
    pub fn all(&self) -> impl Iterator<Item = &Url> {
        self.own.iter().chain(self.others.iter().map(|(_, url)| url))
    }

    pub(super) fn of_other(&self, name: &str) -> Option<&Url> {
        self.others.iter().find(|(other, _)| same_name(other, name)).map(|(_, url)| url)
    }
}
