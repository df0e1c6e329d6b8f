//! `pruw data`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;
use pruw::datasets::{Download, ImageShape};
use pruw_lab::output::{Table, aside, progress_bar, say, say_json};
use serde_json::json;

use crate::source::{self, ReadFlags};

#[derive(Subcommand)]
pub enum Command {
    /// Inspect or fetch data
    #[command(subcommand)]
    Data(DataCommand),
}

#[derive(Subcommand)]
pub enum DataCommand {
    /// Show what a data file or folder holds
    Inspect {
        /// IDX, CSV or .npz data, or a fetched set's name
        path: PathBuf,
        #[command(flatten)]
        reading: ReadFlags,
        /// Print one JSON value
        #[arg(long)]
        json: bool,
    },
    /// Download a data set into the cache (PRUW_CACHE), after which --data takes its name
    Fetch {
        #[arg(ignore_case = true, value_parser = ["mnist", "fashion-mnist"])]
        name: String,
        /// The URL of another folder with the four .gz files
        #[arg(long, env = "PRUW_MIRROR", value_name = "URL")]
        mirror: Option<String>,
    },
}

pub fn run(Command::Data(command): Command) -> Result<()> {
    match command {
        DataCommand::Inspect { path, reading, json } => {
            let data = source::load(Some(&path), &reading)?;
            for note in &data.notes {
                aside(format_args!("note: {note}"));
            }
            let (shape, counts) = (data.train.shape(), data.class_counts());
            let ImageShape { height, width, channels } = shape;
            if json {
                return say_json(&json!({
                    "samples": data.train.len(), "features": shape.features(), "classes": counts.len(),
                    "class_counts": counts, "class_names": data.classes, "shape": [height, width, channels],
                    "test_samples": data.test.len(), "users": data.train.users(), "sha256": data.sha256(),
                }));
            }
            say(format_args!(
                "{} training samples of {height} × {width} × {channels} values",
                data.train.len()
            ))?;
            match data.test.len() {
                0 => say("No test part: training holds out a fifth of each class")?,
                count => say(format_args!("{count} test samples"))?,
            }
            data.train.users().map_or(Ok(()), |users| say(format_args!("{users} users")))?;
            let rows = data
                .classes
                .iter()
                .zip(counts)
                .map(|(name, count)| vec![name.clone(), count.to_string()]);
            say(format_args!("\n{}", Table::new(&["class", "samples"], 1, rows)))
        }
        DataCommand::Fetch { name, mirror } => {
            let mut download = Download::named(&name).context("there is no such data set")?;
            if let Some(url) = mirror {
                download = download.with_mirror(&url);
            }
            let (folder, bar) =
                (download.cache_folder(), progress_bar("fetching", 0, "{decimal_bytes}"));
            let fetched = download.fetch(&folder, |file, done, size| {
                bar.set_length(size.unwrap_or(done));
                bar.set_position(done);
                bar.set_message(file.to_owned());
            });
            bar.finish_and_clear();
            fetched?;
            aside(format_args!("Checksums match. Train on it with --data {name}"));
            say(folder.display())
        }
    }
}
