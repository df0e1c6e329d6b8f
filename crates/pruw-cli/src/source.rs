//! The data that flags name.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use parking_lot::Mutex;
use pruw::datasets::{
    Column, Dataset, Download, Feedback, Holdout, LabelCase, RatingLayout, RatingReadOptions,
    ReadOptions, Scale,
};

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

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Layout {
    List,
    Matrix,
    UserItems,
    CountItems,
    Items,
}

#[derive(Args, Clone, Default, PartialEq)]
pub struct RatingReadFlags {
    /// Ratings, or clicks, purchases and play counts [default: explicit]
    #[arg(long, ignore_case = true, value_parser = ["explicit", "implicit"], value_name = "KIND")]
    pub feedback: Option<String>,
    /// The column of items, in ratings: first, last, a number from 1, or a name
    #[arg(long, value_name = "COLUMN")]
    pub item_column: Option<String>,
    /// The column of ratings or counts, or none if every row is a click
    #[arg(long, value_name = "COLUMN")]
    pub rating_column: Option<String>,
    /// Values that mean "not rated", with commas between, or none [default: by the values]
    #[arg(long, allow_hyphen_values = true, value_name = "VALUES")]
    pub unrated: Option<String>,
    /// The column of times, or none to go by the rows' order
    #[arg(long, value_name = "COLUMN")]
    pub time_column: Option<String>,
    /// What a row holds: one rating, a cell for each item, or all items of one user [default: by the rows]
    #[arg(long, ignore_case = true)]
    pub layout: Option<Layout>,
    /// Test on a random fifth of the ratings, or on each user's latest [default: random]
    #[arg(long, ignore_case = true, value_parser = ["random", "last"], value_name = "WHICH")]
    pub holdout: Option<String>,
    /// Test on the ratings in this file instead
    #[arg(long, value_name = "PATH")]
    pub test_data: Option<PathBuf>,
}

impl RatingReadFlags {
    pub fn is_given(&self) -> bool {
        *self != Self::default()
    }

    pub fn feedback(&self) -> Feedback {
        match &self.feedback {
            Some(kind) if kind.eq_ignore_ascii_case("implicit") => Feedback::Implicit,
            _ => Feedback::Explicit,
        }
    }

    /// The column of users is among the `common` flags, and the others of those are for images.
    pub fn options(&self, common: &ReadFlags) -> Result<RatingReadOptions> {
        let mut for_images = common.options()?;
        let mut options = RatingReadOptions::default();
        options.user_column = for_images.user_column.take();
        ensure!(
            for_images == ReadOptions::default(),
            "ratings have no labels or scale: name their columns with --user-column, --item-column \
             and --rating-column"
        );
        options.feedback = self.feedback();
        options.item_column = self.item_column.as_ref().and_then(|text| text.parse().ok());
        options.rating_column = self.rating_column.as_ref().and_then(|text| text.parse().ok());
        options.unrated = self.unrated.as_deref().map(unrated_values).transpose()?;
        options.time_column = self.time_column.as_ref().and_then(|text| text.parse().ok());
        options.layout = self.layout.map(|layout| match layout {
            Layout::List => RatingLayout::List,
            Layout::Matrix => RatingLayout::Matrix,
            Layout::UserItems => RatingLayout::UserItems,
            Layout::CountItems => RatingLayout::CountItems,
            Layout::Items => RatingLayout::Items,
        });
        options.holdout = match (&self.holdout, &self.test_data) {
            (Some(_), Some(_)) => bail!("give either --holdout or --test-data"),
            (_, Some(path)) => Holdout::File(path.clone()),
            (Some(which), _) if which.eq_ignore_ascii_case("last") => Holdout::Last,
            _ => Holdout::Random,
        };
        Ok(options)
    }
}

fn unrated_values(list: &str) -> Result<Vec<f32>> {
    if list.trim().eq_ignore_ascii_case("none") {
        return Ok(Vec::new());
    }
    let mut values = Vec::new();
    for text in list.split(',') {
        let value = text.trim().parse().ok().filter(|value: &f32| value.is_finite());
        values.push(
            value.with_context(|| format!("`unrated` must be numbers or none, not `{list}`"))?,
        );
    }
    Ok(values)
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
