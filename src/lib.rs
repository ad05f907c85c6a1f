//! A replicated log, agreed by Paxos over UDP.

mod machine;
mod net;
mod node;
mod paxos;
pub mod sim;
mod storage;

pub use paxos::{
    ChangeError, Download, Member, MemberStatus, Policy, Role, Route, Standing, Status,
};
