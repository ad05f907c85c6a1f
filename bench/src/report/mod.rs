//! Turns results into tables and plots, and puts them into the docs.
//!
//! docs/performance.md is written by hand, but for what stands between a line such as
//! `<!-- library -->` and the next `<!-- end -->`.

#[path = "../../../src/bin/synod/lab/chart.rs"]
mod chart;
mod plots;
#[path = "../../../src/bin/synod/lab/table.rs"]
pub mod table;
mod tables;
mod targets;

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result};

use crate::results::{Results, Rounds, Sample};
use crate::suites::Suite;
use table::figure;

pub struct Report {
    tables: Vec<(&'static str, String)>,
    plots: Vec<(&'static str, String)>,
}

impl Report {
    pub fn of(results: &Results) -> Result<Report> {
        let mut tables = tables::all(results);
        tables.extend(targets::table(results).map(|table| ("targets", table)));
        Ok(Report { tables, plots: plots::all(results)? })
    }

    pub fn write(&self, docs: &Path) -> Result<()> {
        let page = docs.join("performance.md");
        let failed = || format!("cannot update {}", page.display());
        let mut text = fs::read_to_string(&page).with_context(failed)?;
        for (name, table) in &self.tables {
            text = splice(&text, name, table).with_context(failed)?;
        }
        fs::write(&page, text).with_context(failed)?;
        for (name, svg) in &self.plots {
            fs::write(docs.join(format!("images/bench-{name}.svg")), svg).with_context(failed)?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tables.iter().try_for_each(|(name, table)| write!(f, "\n{name}\n\n{table}"))
    }
}

fn splice(page: &str, name: &str, table: &str) -> Result<String> {
    let (opening, closing) = (format!("<!-- {name} -->"), "<!-- end -->");
    let (before, rest) = page.split_once(&opening).with_context(|| format!("no {opening}"))?;
    let (_, after) = rest.split_once(closing).with_context(|| format!("{opening} has no end"))?;
    Ok(format!("{before}{opening}\n\n{table}\n{closing}{after}"))
}

/// The samples of one case, of which there are none if it did not run.
#[derive(Clone, Copy)]
struct Case<'a>(&'a [Sample]);

impl Results {
    fn case(&self, suite: Suite, name: &str) -> Case<'_> {
        let mut cases = self.suites.get(&suite).into_iter().flat_map(|run| &run.cases);
        Case(cases.find(|case| case.0 == name).map_or(&[], |case| &case.1))
    }
}

impl<'a> Case<'a> {
    fn ran(self) -> bool {
        !self.0.is_empty()
    }

    fn figure(self, name: &str) -> Rounds {
        Rounds(self.0.iter().filter_map(|sample| sample.figures.get(name).copied()).collect())
    }

    /// A figure that is worked out from a series.
    fn derived(self, series: &str, derive: impl Fn(&[f64]) -> f64) -> Rounds {
        Rounds(self.0.iter().filter_map(|s| s.series.get(series)).map(|s| derive(s)).collect())
    }

    /// A series as the first round had it.
    fn series(self, name: &str) -> &'a [f64] {
        self.0.first().and_then(|sample| sample.series.get(name)).map_or(&[], Vec::as_slice)
    }
}

/// The median, then the lowest and the highest round.
fn spread(rounds: &Rounds) -> String {
    let median = figure(rounds.median());
    match rounds.0.len() {
        0 | 1 => median,
        _ => format!("{median} ({}–{})", figure(rounds.lowest()), figure(rounds.highest())),
    }
}

fn size(bytes: usize) -> String {
    match bytes {
        0..1024 => format!("{bytes} B"),
        1024..1_048_576 => format!("{} KiB", bytes >> 10),
        _ => format!("{} MiB", bytes >> 20),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_replaces_its_own_block_alone() {
        let page = "a\n<!-- one -->\nold\n<!-- end -->\nb\n<!-- two -->\nkept\n<!-- end -->\n";
        assert_eq!(splice(page, "one", "new\n").unwrap(), page.replace("old\n", "\nnew\n\n"));
        assert!(splice(page, "three", "").is_err());
    }

    #[test]
    fn the_docs_show_the_results_that_are_kept() {
        let results = Results::load(&crate::package().join("results.json")).unwrap();
        let page = fs::read_to_string(crate::package().join("../docs/performance.md")).unwrap();
        let tables = Report::of(&results).unwrap().tables;
        assert_eq!(tables.len(), page.matches("<!-- end -->").count());
        for (name, table) in tables {
            assert!(page.contains(&table), "the table {name} is stale: run bench/run --report");
        }
    }
}
