//! Experiments on real nodes and real UDP sockets.

/// The arguments of `synod lab`.
#[derive(Debug, clap::Args)]
pub struct Args {}

/// Why an experiment gave no result.
#[derive(Debug, thiserror::Error)]
pub enum Error {}

/// Runs the experiment that `args` names.
pub fn run(_args: Args) -> Result<(), Error> {
    todo!()
}
