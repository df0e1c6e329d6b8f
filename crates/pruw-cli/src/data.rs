//! `pruw data`.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use pruw::datasets::{ColumnRole, Dataset, Download, ImageShape};
use pruw_lab::output::{Table, aside, progress_bar, say, say_json};
use serde_json::{Value, json};

use crate::source::{self, ReadFlags};

#[derive(Subcommand)]
pub enum Command {
    /// Inspect or fetch data
    #[command(subcommand)]
    Data(DataCommand),
}

#[derive(Subcommand)]
pub enum DataCommand {
    /// Show what a data file or folder holds, and how it is read
    Inspect(InspectArgs),
    /// Download a data set into the cache (PRUW_CACHE), after which --data takes its name
    Fetch {
        #[arg(ignore_case = true, value_parser = ["mnist", "fashion-mnist"])]
        name: String,
        /// The URL of another folder with the four .gz files
        #[arg(long, env = "PRUW_MIRROR", value_name = "URL")]
        mirror: Option<String>,
    },
}

#[derive(Args)]
pub struct InspectArgs {
    /// A file or folder of data, or a fetched set's name
    path: PathBuf,
    #[command(flatten)]
    reading: ReadFlags,
    /// Draw a few samples of each class, a class to a row, into this new PNG file
    #[arg(long, value_name = "FILE")]
    picture: Option<PathBuf>,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

pub fn run(Command::Data(command): Command) -> Result<()> {
    match command {
        DataCommand::Inspect(args) => inspect(&args),
        DataCommand::Fetch { name, mirror } => fetch(&name, mirror.as_deref()),
    }
}

fn inspect(args: &InspectArgs) -> Result<()> {
    let data = source::load(Some(&args.path), &args.reading.options()?)?;
    for note in &data.notes {
        aside(format_args!("note: {note}"));
    }
    for warning in &data.warnings {
        aside(format_args!("warning: {warning}"));
    }
    if let Some(path) = &args.picture {
        File::create_new(path)
            .and_then(|mut file| file.write_all(&data.picture()))
            .with_context(|| format!("cannot create {}", path.display()))?;
    }
    if args.json { say_json(&as_json(&data)) } else { say(as_text(&data).join("\n")) }
}

fn titles(data: &Dataset) -> Vec<&str> {
    (0..data.classes.len()).filter_map(|class| data.class_title(class)).collect()
}

/// Neighbouring columns with one role.
fn stretches(data: &Dataset) -> impl Iterator<Item = &[ColumnRole]> {
    data.columns.chunk_by(|a, b| a.role == b.role)
}

fn as_json(data: &Dataset) -> Value {
    let shape = data.train.shape();
    let counts = data.class_counts();
    let ImageShape { height, width, channels } = shape;
    let columns = stretches(data).map(|stretch| {
        let first = &stretch[0];
let last = &stretch[stretch.len() - 1];
        json!({ "first": first.title, "last": last.title, "count": stretch.len(), "role": first.role.to_string() })
    });
    json!({
        "samples": data.train.len(), "features": shape.features(), "classes": counts.len(),
        "class_counts": counts, "class_names": data.classes, "class_titles": titles(data),
        "shape": [height, width, channels], "test_samples": data.test.len(),
        "users": data.train.users(), "sha256": data.sha256(),
        "scale": data.convention.to_string(), "columns": columns.collect::<Vec<_>>(),
    })
}

fn as_text(data: &Dataset) -> Vec<String> {
    let mut lines =
        vec![format!("{} training samples of {} values", data.train.len(), data.train.shape())];
    lines.push(match data.test.len() {
        0 => "No test part: training holds out a fifth of each class".into(),
        count => format!("{count} test samples"),
    });
    if let Some(users) = data.train.users() {
        lines.push(format!("{users} users"));
    }
    lines.push(format!("Scale: {}", data.convention));
    if !data.columns.is_empty() {
        let row = |stretch: &[ColumnRole]| {
            let names = match stretch {
                [first, _, _, .., last] => format!("{} to {}", first.title, last.title),
                few => few.iter().map(|column| &column.title[..]).collect::<Vec<_>>().join(", "),
            };
            vec![names, stretch[0].role.to_string(), stretch.len().to_string()]
        };
        lines.push(format!(
            "\n{}",
            Table::new(&["columns", "role", "count"], 2, stretches(data).map(row))
        ));
    }
    let rows = titles(data)
        .into_iter()
        .zip(data.class_counts())
        .map(|(title, count)| vec![title.into(), count.to_string()]);
    lines.push(format!("\n{}", Table::new(&["class", "samples"], 1, rows)));
    lines
}

fn fetch(name: &str, mirror: Option<&str>) -> Result<()> {
    let mut download = Download::named(name).context("there is no such data set")?;
    if let Some(url) = mirror {
        download = download.with_mirror(url);
    }
    let folder = download.cache_folder();
    let bar = progress_bar("fetching", 0, "{decimal_bytes}");
    download.fetch(&folder, |file, done, size| {
        bar.set_length(size.unwrap_or(done));
        bar.set_position(done);
        bar.set_message(file.to_owned());
    })?;
    drop(bar);
    aside(format_args!("Checksums match. Train on it with --data {name}"));
    say(folder.display())
}
