//! The pages of `help` and `commands`.

use serde_json::{Value, json};

use crate::command::{COMMANDS, Scope, Spec};
use crate::terminal::table::table;
use crate::terminal::text::{BOLD, DIM, Line, PLAIN, dim, plain, styled};

/// The commands that work at this prompt.
pub fn offered(in_demo: bool) -> impl Iterator<Item = &'static Spec> {
    COMMANDS.iter().filter(move |spec| in_demo || spec.scope != Scope::Demo)
}

/// The page of one command, or the overview.
pub fn help(topic: Option<&Spec>, in_demo: bool) -> Vec<Line> {
    let Some(spec) = topic else { return overview(in_demo) };
    let indented = |text: &str| plain("  ").hang().and(PLAIN, text.trim_end());
    let mut lines = vec![usage(spec), indented(&format!("{}. {}", spec.summary, spec.details))];
    lines.extend(spec.examples.iter().map(|example| dim("  > ").hang().and(PLAIN, example)));
    lines
}

fn overview(in_demo: bool) -> Vec<Line> {
    let specs: Vec<&Spec> = offered(in_demo).collect();
    let rows = specs.iter().map(|spec| [Line::default(), usage(spec), plain(spec.summary)]);
    let mut lines = Vec::new();
    let mut group = "";
    for (spec, row) in specs.iter().zip(table([""; 3], rows)) {
        if std::mem::replace(&mut group, spec.group) != spec.group {
            lines.push(dim(group));
        }
        lines.push(row);
    }
    lines
}

fn usage(spec: &Spec) -> Line {
    styled(BOLD, spec.name).and(DIM, format!(" {}", spec.arguments)).trimmed()
}

/// The commands' names, a group to a line.
pub fn names(in_demo: bool) -> Vec<Line> {
    let specs: Vec<&Spec> = offered(in_demo).collect();
    let rows = specs.chunk_by(|a, b| a.group == b.group).map(|group| {
        let names: Vec<&str> = group.iter().map(|spec| spec.name).collect();
        [dim(group[0].group), plain(names.join(" "))]
    });
    table([""; 2], rows)
}

/// The JSON reply of both `help` and `commands`.
pub fn help_body(topic: Option<&Spec>, in_demo: bool) -> Value {
    let specs = topic.map_or_else(|| offered(in_demo).collect(), |spec| vec![spec]);
    let describe =
        |spec: &&Spec| json!({ "name": spec.name, "usage": spec.usage(), "summary": spec.summary });
    json!({ "commands": specs.iter().map(describe).collect::<Vec<_>>() })
}
