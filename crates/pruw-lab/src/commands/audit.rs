//! `audit`.

use anyhow::{Result, ensure};
use clap::ArgMatches;
use pruw_engine::Workload;
use pruw_engine::audit::Picture;
use pruw_model::Mode;

use crate::args::AuditArgs;
use crate::config::FORMAT;
use crate::context::CommandContext;
use crate::experiment::Experiment;
use crate::invocation::Invocation;
use crate::output::Table;
use crate::report::pictures;
use crate::report::pictures::Thumbnail;
use crate::threads::on_threads;
use crate::{Outcome, report};

const USUAL_VISITS: u32 = 400;
const SHADES: [char; 8] = [' ', '.', ':', '-', '+', '*', '#', '@'];
const PICTURES_PRINTED: usize = 2;

pub fn run(context: &CommandContext, args: &AuditArgs, matches: &ArgMatches) -> Result<Outcome> {
    ensure!(args.run.resume.is_none(), "an audit cannot be resumed");
    let unused =
        ["mode", "modes", "keep_best", "patience", "tensorboard", "checkpoint_every", "name"];
    crate::ignored::refuse(matches, &unused, "has no effect on an audit")?;
    let mut invocation = Invocation::new(context, &args.run, matches, false)?;
    if let Some(visits) = args.visits {
        invocation.layers.table.insert("rounds".into(), visits.into());
    }
    invocation.layers.set_default("rounds", USUAL_VISITS);
    let keys = invocation.layers.experiment_keys()?;
    let (audit, folder) = on_threads(keys.threads, || {
        let memory = context.memory_plan(Some(vec![Mode::Private]), Workload::ALL);
        let mut experiment = Experiment::load(context, &invocation.layers, &memory)?;
        let folder = invocation.folder("audit", keys.out.as_deref())?;
        experiment.print_notes();
        let settings = experiment.config.settings.clone();
        Ok((pruw_engine::audit::audit(|mode| experiment.build(mode), &settings)?, folder))
    })?;

    let mut json = serde_json::to_value(&audit)?;
    json["format"] = FORMAT.into();
    folder.write_json("audit.json", &json)?;
    let mut lines = Vec::new();
    for finding in report::audit::findings(&audit) {
        lines.push(format!("{}\n\n{}\n", finding.sentence, finding.table));
    }
    report::audit::write(&folder, &audit)?;
    lines.push(format!("Report: {}", folder.path.join("report.html").display()));
    if !audit.pictures.is_empty() {
        folder.write("pictures.svg", pictures::side_by_side(&audit.pictures)?)?;
        for picture in audit.pictures.iter().take(PICTURES_PRINTED) {
            lines.push(format!("\nA user of class {}:\n{}", picture.class, in_characters(picture)));
        }
        lines.push(format!("\nAll pictures: {}", folder.path.join("pictures.svg").display()));
    }
    context.show(Outcome::new(json, &lines).with_runs(Vec::new(), &folder.path))
}

fn in_characters(picture: &Picture) -> Table {
    let thumbnails = Thumbnail::all_of(picture);
    let plain = format!("plain update, r = {:.2}", picture.plain_correlation);
    let private = format!("private update, r = {:.2}", picture.private_correlation);
    let shade =
        |&value: &f32| SHADES[((value * SHADES.len() as f32) as usize).min(SHADES.len() - 1)];
    let line = |y: usize| {
        thumbnails.iter().map(|image| image.rows[y].iter().map(shade).collect()).collect()
    };
    // Characters are about twice as tall as wide.
    let lines = (0..thumbnails[0].rows.len()).step_by(2).map(line);
    Table::new(&["its mean image", &plain, &private], 3, lines)
}
