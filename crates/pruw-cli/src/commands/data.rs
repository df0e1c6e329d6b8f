//! `pruw data`.

use anyhow::{Context, Result};
use pruw::datasets::{Download, ImageShape};
use serde_json::json;

use crate::args::DataCommand;
use crate::experiment::load_data;
use crate::output::{Table, aside, progress_bar, say, say_json};

pub fn run(command: DataCommand) -> Result<()> {
    match command {
        DataCommand::Inspect { path, columns, json } => {
            let data = load_data(
                Some(&path),
                columns.label_column.as_deref(),
                columns.user_column.as_deref(),
            )?;
            data.notes.iter().for_each(|note| aside(format_args!("note: {note}")));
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
