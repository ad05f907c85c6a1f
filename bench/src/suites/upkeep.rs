//! What a node costs when it has nothing to do.

use std::time::Duration;

use anyhow::Result;

use super::service::checked;
use crate::process::Process;
use crate::results::Sample;
use crate::setting::Setting;
use crate::systems::program::Program;

/// Long enough after the last write for the checkpoint that a quiet node takes.
const SETTLING: Duration = Duration::from_secs(3);

/// Watches three nodes that have taken a few tweets, and reports the costliest.
pub fn idle(setting: &Setting) -> Result<Sample> {
    checked(setting, async |program: &mut Program, ledger| {
        let mut connection = program.connect(0).await?;
        for _ in 0..20 {
            ledger.write::<Program>(&mut connection).await?;
        }
        drop(connection);
        tokio::time::sleep(SETTLING).await;

        let read = |counter: fn(&Process) -> Result<f64>| -> Result<Vec<f64>> {
            program.processes.iter().map(counter).collect()
        };
        let most = |after: Vec<f64>, before: &[f64]| {
            after.iter().zip(before).map(|(after, before)| after - before).fold(0.0, f64::max)
        };
        let (processor, disk) = (read(Process::processor_seconds)?, read(Process::disk_bytes)?);
        let watched = setting.span(10.0).measured;
        tokio::time::sleep(watched).await;
        let busy_seconds = most(read(Process::processor_seconds)?, &processor);
        Ok(Sample::default()
            .with("processor_percent", 100.0 * busy_seconds / watched.as_secs_f64())
            .with("disk_bytes", most(read(Process::disk_bytes)?, &disk))
            .with("resident_mb", most(read(Process::resident_megabytes)?, &[0.0; 3])))
    })
}
