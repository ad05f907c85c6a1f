//! People: users who are not nodes, and who sign in with a token at any node.

pub mod model;
pub mod requests;
pub mod rules;
pub mod secret;
pub mod tables;
#[cfg(test)]
mod tests;
