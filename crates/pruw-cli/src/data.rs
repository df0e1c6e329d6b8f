//! `pruw data`.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, Subcommand};
use pruw::datasets::{Download, RatingFile, Ratings};
use pruw_lab::output::{aside, progress_bar, say, say_json};

use crate::flags::TaskName;
use crate::inspection;
use crate::source::{self, RatingReadFlags, ReadFlags};

#[derive(Subcommand)]
pub enum Command {
    /// Inspect or fetch data
    #[command(subcommand)]
    Data(DataCommand),
}

#[derive(Subcommand)]
pub enum DataCommand {
    /// Show what a data file or folder holds, and how it is read
    Inspect(Box<InspectArgs>),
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
    #[command(flatten)]
    rating_reading: RatingReadFlags,
    /// Read it as this task would [default: by the data]
    #[arg(long, ignore_case = true)]
    task: Option<TaskName>,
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
    let has_ratings = match args.task {
        Some(task) => task == TaskName::Ratings,
        None if args.rating_reading.is_given() => true,
        None => args.reading.label_column.is_none() && RatingFile::is_at(&args.path),
    };
    if has_ratings { inspect_ratings(args) } else { inspect_samples(args) }
}

fn inspect_samples(args: &InspectArgs) -> Result<()> {
    ensure!(!args.rating_reading.is_given(), "that flag is for --task ratings");
    let data = match source::load(Some(&args.path), &args.reading.options()?) {
        Err(error) if args.task.is_none() && Ratings::load(&args.path).is_ok() => {
            bail!("{error:#}. If it holds ratings, pass --task ratings")
        }
        loaded => loaded?,
    };
    say_aside(&data.notes, &data.warnings);
    if let Some(path) = &args.picture {
        File::create_new(path)
            .and_then(|mut file| file.write_all(&data.picture()))
            .with_context(|| format!("cannot create {}", path.display()))?;
    }
    if args.json {
        return say_json(&inspection::samples_as_json(&data));
    }
    say(inspection::samples_as_text(&data).join("\n"))
}

fn inspect_ratings(args: &InspectArgs) -> Result<()> {
    ensure!(args.picture.is_none(), "--picture is for images, and these are ratings");
    let file = RatingFile::load(&args.path, &args.rating_reading.options(&args.reading)?)?;
    say_aside(&file.notes, &file.warnings);
    if args.json {
        return say_json(&inspection::ratings_as_json(&file));
    }
    say(inspection::ratings_as_text(&file).join("\n"))
}

fn say_aside(notes: &[String], warnings: &[String]) {
    for note in notes {
        aside(format_args!("note: {note}"));
    }
    for warning in warnings {
        aside(format_args!("warning: {warning}"));
    }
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
