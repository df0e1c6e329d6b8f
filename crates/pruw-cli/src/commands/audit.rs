//! `pruw audit`.

use anyhow::{Result, ensure};
use pruw::audit::{Audit, Guesses};

use crate::args::AuditArgs;
use crate::config::FORMAT;
use crate::experiment::Experiment;
use crate::folder::Request;
use crate::output::{Table, percent, say, say_json};
use crate::report::pictures::{self, Thumbnail};

const USUAL_VISITS: u32 = 400;
const SHADES: [char; 8] = [' ', '.', ':', '-', '+', '*', '#', '@'];
const PICTURES_PRINTED: usize = 2;

pub fn run(args: &AuditArgs) -> Result<()> {
    ensure!(args.run.resume.is_none(), "an audit cannot be resumed");
    let mut request = Request::new(&args.run, false)?;
    request.layers.0.extend(args.visits.map(|visits| ("rounds".into(), visits.into())));
    request.layers.set_default("rounds", USUAL_VISITS);
    let experiment = Experiment::load(request.layers.resolve()?)?;
    let folder = request.folder("audit", experiment.config.setup.out.as_deref())?;
    experiment.print_notes();
    let audit = pruw::audit::audit(&experiment.task, &experiment.config.settings)?;

    let shape = experiment.task.data().train.shape();
    let thumbnails: Vec<[Thumbnail; 3]> = audit
        .pictures
        .iter()
        .map(|picture| picture.images.each_ref().map(|image| Thumbnail::new(image, shape)))
        .collect();
    let mut json = serde_json::to_value(&audit)?;
    json["format"] = FORMAT.into();
    folder.write_json("audit.json", &json)?;
    folder.write("pictures.svg", pictures::side_by_side(&audit.pictures, &thumbnails)?)?;
    if args.run.json {
        return say_json(&json);
    }

    say(format_args!(
        "Guessing the submodel of {} visits; chance is {}\n",
        audit.visits,
        percent(Some(audit.chance))
    ))?;
    say(guesses(&audit))?;
    for (picture, thumbnails) in audit.pictures.iter().zip(&thumbnails).take(PICTURES_PRINTED) {
        say(format_args!("\nA user of class {}:", picture.class))?;
        let plain = format!("plain update, r = {:.2}", picture.plain_correlation);
        let private = format!("private update, r = {:.2}", picture.private_correlation);
        // Characters are about twice as tall as wide.
        let line = |y: usize| {
            let shade = |&value: &f32| {
                SHADES[((value * SHADES.len() as f32) as usize).min(SHADES.len() - 1)]
            };
            thumbnails.iter().map(|image| image.rows[y].iter().map(shade).collect()).collect()
        };
        let lines = (0..thumbnails[0].rows.len()).step_by(2).map(line);
        say(Table::new(&["its mean image", &plain, &private], 3, lines))?;
    }
    say(format_args!("\nAll pictures: {}", folder.path.join("pictures.svg").display()))
}

fn guesses(audit: &Audit) -> Table {
    let row = |(who, guesses): (&str, Guesses)| {
        let [low, high] = guesses.interval.map(|end| percent(Some(end)));
        vec![
            who.into(),
            guesses.databases.to_string(),
            percent(Some(guesses.rate)),
            format!("{low} to {high}"),
        ]
    };
    let rows = [
        ("plain", audit.plain),
        ("private", audit.private),
        ("control: one too many collude", audit.pooled),
    ];
    Table::new(&["mode", "databases", "right", "95% interval"], 1, rows.map(row))
}
