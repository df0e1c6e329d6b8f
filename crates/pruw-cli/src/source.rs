//! The data that flags name.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use parking_lot::Mutex;
use pruw::datasets::{Column, Dataset, Download, LabelCase, ReadOptions, Scale};

#[derive(Args, Clone, Default)]
pub struct ReadFlags {
    /// The column or array of labels: first, last, a number from 1, or a name
    #[arg(long, value_name = "COLUMN")]
    pub label_column: Option<String>,
    /// The column or array of users, for a natural split; each-file makes each file a user
    #[arg(long, value_name = "COLUMN")]
    pub user_column: Option<String>,
    /// Columns to leave out, with commas between
    #[arg(long, alias = "ignore-column", value_name = "COLUMNS")]
    pub ignore_columns: Vec<String>,
    /// A number to divide values by, none, centre, standard or columns [default: by the values]
    #[arg(long)]
    pub scale: Option<String>,
    /// Whether Cat and cat are one class [default: merge, but keep for single letters]
    #[arg(long, ignore_case = true, value_parser = ["merge", "keep"], value_name = "CASE")]
    pub label_case: Option<String>,
}

impl ReadFlags {
    pub fn options(&self) -> Result<ReadOptions> {
        let column = |text: &str| text.parse::<Column>().ok();
        let mut options = ReadOptions::default();
        options.label_column = self.label_column.as_deref().and_then(column);
        options.user_column = self.user_column.as_deref().and_then(column);
        options.ignored_columns = self
            .ignore_columns
            .iter()
            .flat_map(|list| list.split(','))
            .filter_map(column)
            .collect();
        let scale = self.scale.as_deref().filter(|scale| !scale.eq_ignore_ascii_case("auto"));
        options.scale = scale.map(str::parse::<Scale>).transpose()?;
        options.label_case = self.label_case.as_ref().map(|case| {
            if case.eq_ignore_ascii_case("keep") { LabelCase::Keep } else { LabelCase::Merge }
        });
        Ok(options)
    }
}

/// The bundled sample, or the data at `path`. Each mode asks for it, so the last one is kept.
pub fn load(path: Option<&Path>, options: &ReadOptions) -> Result<Dataset> {
    static LAST: Mutex<Option<(Option<PathBuf>, ReadOptions, Dataset)>> = Mutex::new(None);
    let mut last = LAST.lock();
    let data = match (last.take(), path) {
        (Some((from, how, data)), _) if from.as_deref() == path && how == *options => data,
        (_, Some(path)) => Dataset::load(&place(path)?, options)?,
        (_, None) => {
            ensure!(
                options.scale.is_none(),
                "--scale needs --data: the bundled sample is scaled already"
            );
            Dataset::bundled()
        }
    };
    *last = Some((path.map(Into::into), options.clone(), data.clone()));
    Ok(data)
}

/// Where the data is, since `path` may also name a fetched set.
pub fn place(path: &Path) -> Result<PathBuf> {
    let name = path.to_string_lossy();
    let download = if path.exists() { None } else { Download::named(&name) };
    let Some(download) = download else {
        return Ok(path.into());
    };
    let folder = download.cache_folder();
    ensure!(
        download.is_complete(&folder),
        "{name} is not in the cache yet, or only in part: run `pruw data fetch {name}`"
    );
    Ok(folder)
}
