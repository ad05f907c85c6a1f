//! What was measured, as `results.json` keeps it: every round of every case, and the machine.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::{fs, io};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::plan::Suite;
use crate::process::{kernel_says, output};

/// The latest run of each suite.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Results {
    pub suites: BTreeMap<Suite, Run>,
}

/// One run of one suite.
#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
    /// The hardware and the versions, by what they are of.
    pub setting: BTreeMap<String, String>,
    /// Each case's name and its sample from each round, in the order of the first round.
    pub cases: Vec<(String, Vec<Sample>)>,
}

impl Run {
    /// Takes in a later run of some of the cases.
    pub fn update(&mut self, later: Run) {
        self.setting.extend(later.setting);
        self.cases.retain(|(name, _)| later.cases.iter().all(|case| case.0 != *name));
        self.cases.extend(later.cases);
    }
}

/// What one case measured in one round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    pub figures: BTreeMap<String, f64>,
    /// Figures that were taken again and again: each second, or at each length of history.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub series: BTreeMap<String, Vec<f64>>,
}

impl Sample {
    pub fn with(mut self, name: &str, value: f64) -> Sample {
        self.figures.insert(name.to_owned(), value);
        self
    }

    pub fn push(&mut self, series: &str, value: f64) {
        self.series.entry(series.to_owned()).or_default().push(value);
    }
}

impl Results {
    pub fn load(path: &Path) -> Result<Results> {
        let results = match fs::read_to_string(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Results::default()),
            text => text.and_then(|text| Ok(serde_json::from_str(&text)?)),
        };
        results.with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        fs::write(path, serde_json::to_string(self)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Describes this machine, and the disk that holds `data`.
pub fn machine(data: &Path) -> Result<BTreeMap<String, String>> {
    let processor = kernel_says("/proc/cpuinfo", "model name").unwrap_or_else(|_| "unnamed".into());
    let cores = std::thread::available_parallelism()?;
    let kilobytes: f64 = kernel_says("/proc/meminfo", "MemTotal")?.replace(" kB", "").parse()?;
    let disk = output(Command::new("findmnt").args(["-no", "FSTYPE,SOURCE", "-T"]).arg(data))?;
    let facts = [
        ("Processor", format!("{processor}, {cores} cores")),
        ("Memory", format!("{:.0} GiB", kilobytes / f64::from(1 << 20))),
        ("Disk", disk.split_whitespace().collect::<Vec<_>>().join(" on ")),
        ("Kernel", output(Command::new("uname").arg("-sr"))?),
        ("Compiler", output(Command::new("rustc").arg("--version"))?),
    ];
    Ok(facts.into_iter().map(|(name, fact)| (name.to_owned(), fact)).collect())
}

/// One figure's value in each round. It is empty if the case did not run.
#[derive(Clone, Debug, Default)]
pub struct Rounds(pub Vec<f64>);

impl Rounds {
    /// The middle value, or NaN if there is none.
    pub fn median(&self) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        match sorted.len() {
            0 => f64::NAN,
            count => (sorted[(count - 1) / 2] + sorted[count / 2]) / 2.0,
        }
    }

    pub fn lowest(&self) -> f64 {
        self.0.iter().copied().fold(f64::NAN, f64::min)
    }

    pub fn highest(&self) -> f64 {
        self.0.iter().copied().fold(f64::NAN, f64::max)
    }

    /// The ratio in each round, so that what slowed both sides down cancels out.
    pub fn over(&self, other: &Rounds) -> Rounds {
        Rounds(self.0.iter().zip(&other.0).map(|(ours, theirs)| ours / theirs).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratios_are_taken_round_by_round() {
        let ratio = Rounds(vec![10.0, 1.0, 9.0, 8.0]).over(&Rounds(vec![5.0, 1.0, 3.0, 1.0]));
        assert_eq!((ratio.lowest(), ratio.median(), ratio.highest()), (1.0, 2.5, 8.0));
        assert!(ratio.over(&Rounds::default()).median().is_nan());
    }
}
