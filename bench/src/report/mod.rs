//! Turns results into tables and plots, and puts them into the docs.
//!
//! docs/performance.md is written by hand, but for what stands between a line such as
//! `<!-- library -->` and the next `<!-- end -->`.

#[path = "../../../src/bin/synod/lab/chart.rs"]
mod chart;
mod figures;
mod plots;
mod tables;
mod targets;
mod wide;

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result};

use crate::results::Results;

pub struct Report {
    tables: Vec<(&'static str, String)>,
    plots: Vec<(&'static str, String)>,
    /// It is printed, and stays out of the docs.
    targets: Option<String>,
}

impl Report {
    pub fn of(results: &Results) -> Result<Report> {
        let (tables, targets) = (tables::all(results), targets::table(results));
        Ok(Report { tables, plots: plots::all(results)?, targets })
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
        self.tables.iter().try_for_each(|(name, table)| write!(f, "\n{name}\n\n{table}"))?;
        self.targets.iter().try_for_each(|table| write!(f, "\ntargets\n\n{table}"))
    }
}

fn splice(page: &str, name: &str, table: &str) -> Result<String> {
    let (opening, closing) = (format!("<!-- {name} -->"), "<!-- end -->");
    let (before, rest) = page.split_once(&opening).with_context(|| format!("no {opening}"))?;
    let (_, after) = rest.split_once(closing).with_context(|| format!("{opening} has no end"))?;
    Ok(format!("{before}{opening}\n\n{table}\n{closing}{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::setting::package;

    #[test]
    fn a_table_replaces_its_own_block_alone() {
        let page = "a\n<!-- one -->\nold\n<!-- end -->\nb\n<!-- two -->\nkept\n<!-- end -->\n";
        assert_eq!(splice(page, "one", "new\n").unwrap(), page.replace("old\n", "\nnew\n\n"));
        assert!(splice(page, "three", "").is_err());
    }

    #[test]
    fn the_docs_show_the_results_that_are_kept() {
        let results = Results::load(&package().join("results.json")).unwrap();
        let page = fs::read_to_string(package().join("../docs/performance.md")).unwrap();
        let tables = Report::of(&results).unwrap().tables;
        assert_eq!(tables.len(), page.matches("<!-- end -->").count());
        for (name, table) in tables {
            assert!(page.contains(&table), "the table {name} is stale: run bench/run --report");
        }
    }
}
