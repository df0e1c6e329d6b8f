//! The data that flags name.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Result, ensure};
use clap::Args;
use pruw::datasets::{Dataset, Download, ReadOptions};

#[derive(Args, Clone, Default, PartialEq)]
pub struct ReadFlags {
    /// The CSV column of labels: first, last, a number from 1, or a header
    #[arg(long, value_name = "COLUMN")]
    pub label_column: Option<String>,
    /// The CSV column of users, for a natural split
    #[arg(long, value_name = "COLUMN")]
    pub user_column: Option<String>,
}

/// The bundled sample, or the data at `path`, which may also name a fetched set. Each mode asks
/// for it, so the last one is kept.
pub fn load(path: Option<&Path>, flags: &ReadFlags) -> Result<Dataset> {
    static LAST: Mutex<Option<(Option<PathBuf>, ReadFlags, Dataset)>> = Mutex::new(None);
    let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
    let data = match last.take() {
        Some((from, how, data)) if from.as_deref() == path && how == *flags => data,
        _ => read(path, flags)?,
    };
    *last = Some((path.map(Into::into), flags.clone(), data.clone()));
    Ok(data)
}

fn read(path: Option<&Path>, flags: &ReadFlags) -> Result<Dataset> {
    let Some(path) = path else { return Ok(Dataset::bundled()) };
    let mut options = ReadOptions::default();
    options.label_column = flags.label_column.as_ref().and_then(|column| column.parse().ok());
    options.user_column = flags.user_column.as_ref().and_then(|column| column.parse().ok());
    let name = path.to_string_lossy();
    let Some(download) = Download::named(&name).filter(|_| !path.exists()) else {
        return Ok(Dataset::load(path, &options)?);
    };
    ensure!(
        download.cache_folder().exists(),
        "{name} is not in the cache yet: run `pruw data fetch {name}`"
    );
    Ok(Dataset::load(&download.cache_folder(), &options)?)
}
