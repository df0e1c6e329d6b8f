//! From a file to [`Ratings`], with an account of all that was decided on the way.
//!
//! `locate` finds the file, and its `content` is a `list`, a `matrix`, or `lines` of users' items. Each gives
//! `entries`, which lose their `repeats` and what stands for "not rated".

mod cells;
mod content;
mod dialect;
mod entries;
mod grid;
mod heading;
mod holdout;
mod ids;
mod item_names;
mod json;
mod lines;
mod list;
mod locate;
mod matrix;
mod options;
mod parquet_column;
mod parquet_table;
mod repeats;
mod roles;
mod times;
mod titles;
mod unrated;
mod values;

use std::path::Path;

use super::format::telling_of;
use super::log::Log;
use crate::{ColumnRole, DataError, Ratings};
use content::Content;
use entries::Named;

pub use item_names::read_item_names;
pub use options::{Feedback, Holdout, RatingLayout, RatingReadOptions};

const READABLE: &str = "pruw reads ratings from tables of text, JSON lines, Parquet and xlsx, also within a \
    folder or a zip archive";

/// The ratings of a file, and how it was read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RatingFile {
    /// No user rates an item twice in these.
    pub ratings: Ratings,
    /// For each rating, whether it is for testing, unless the [`Holdout`] leaves that to the task.
    pub held_out: Option<Vec<bool>>,
    /// Each user's id in the file.
    pub user_names: Vec<String>,
    /// Each item's id in the file.
    pub item_names: Vec<String>,
    /// What each column was read as.
    pub columns: Vec<ColumnRole>,
    /// What was decided. The first note sums it up.
    pub notes: Vec<String>,
    /// What looks like damage to the file.
    pub warnings: Vec<String>,
}

impl RatingFile {
    /// Reads ratings or clicks from a file, a folder or a zip archive. `docs/ratings.md` has the forms and the
    /// rules.
    pub fn load(path: &Path, options: &RatingReadOptions) -> Result<Self, DataError> {
        Self::read(path, options).map_err(|error| telling_of(READABLE, error))
    }

    fn read(path: &Path, options: &RatingReadOptions) -> Result<Self, DataError> {
        let mut log = Log::default();
        let content = Content::open(path, options, None, &mut log)?;
        let mut entries = content.clean_entries(options, &mut log)?;
        let held_out = match &options.holdout {
            Holdout::Random => None,
            Holdout::Last => Some(holdout::last_of_each_user(&entries)),
            Holdout::File(path) => {
                let options =
                    RatingReadOptions { unrated: entries.unrated.clone(), ..options.clone() };
                let test = Content::open(path, &options, Some(&content), &mut log)?;
                Some(holdout::join(&mut entries, test.clean_entries(&options, &mut log)?, &mut log))
            }
        };
        let (columns, origin) = content.account();
        let Named { ratings, user_names, item_names } =
            entries.into_named(&mut log).map_err(|flaw| content.problem(flaw))?;
        content.check_doubts(options, &log)?;

        let Ratings { users, items, .. } = ratings;
        if options.of_one_user && users > 1 {
            return Err(content.problem(format!(
                "it has the ratings of {users} users, but a device has one's own"
            )));
        }
        let count = ratings.ratings.len();
        let mut notes = vec![format!("{users} users, {items} items and {count} ratings, {origin}")];
        notes.extend(log.notes);
        let warnings = [log.doubts, log.warnings].concat();
        Ok(Self { ratings, held_out, user_names, item_names, columns, notes, warnings })
    }

    /// Whether the data at `path` is plainly ratings, by its titles or by its first rows.
    pub fn is_at(path: &Path) -> bool {
        locate::likely_files(path).is_some_and(|files| content::is_plainly_ratings(&files))
    }

    /// The different values, ascending, each with how often it comes.
    pub fn histogram(&self) -> Vec<(f32, usize)> {
        unrated::histogram(self.ratings.ratings.iter().map(|rating| rating.value))
    }
}

impl Ratings {
    /// Reads explicit ratings as [`RatingFile::load`] does without options.
    pub fn load(path: &Path) -> Result<Self, DataError> {
        Ok(Self::load_with_note(path)?.0)
    }

    /// Loads the ratings, and returns a line that says how the file was read.
    pub fn load_with_note(path: &Path) -> Result<(Self, String), DataError> {
        let file = RatingFile::load(path, &RatingReadOptions::default())?;
        Ok((file.ratings, [file.notes, file.warnings].concat().join("; ")))
    }
}
