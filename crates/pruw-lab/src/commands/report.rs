//! `report`: several finished runs side by side.

use anyhow::Result;
use serde_json::json;

use crate::args::ReportArgs;
use crate::context::CommandContext;
use crate::folder::Folder;
use crate::{Outcome, report, stored};

pub fn run(context: &CommandContext, args: &ReportArgs) -> Result<Outcome> {
    let mut modes = Vec::new();
    for run in &args.runs {
        modes.extend(stored::modes_in(run)?);
    }
    let folder = match &args.out {
        Some(path) => Folder::open(path, false)?,
        None => Folder::numbered("report")?,
    };
    report::several::write(&folder, &modes)?;

    let mut runs = Vec::new();
    for mode in &modes {
        let mut run = serde_json::to_value(&mode.summary)?;
        run["run"] = mode.run.clone().into();
        runs.push(run);
    }
    let mut lines = vec![format!("{}\n", report::several::table(&modes))];
    lines.extend(report::several::sentences(&modes));
    lines.push(format!("Report: {}", folder.path.join("report.html").display()));
    let outcome =
        Outcome::new(json!({ "runs": runs, "out": folder.path.to_string_lossy() }), &lines);
    let summaries = modes.into_iter().map(|mode| mode.summary).collect();
    context.show(outcome.with_runs(summaries, &folder.path))
}
