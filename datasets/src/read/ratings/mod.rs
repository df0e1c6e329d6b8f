//! From a file to [`Ratings`], with an account of all that was decided on the way.
//!
//! `locate` finds the file, and `grid` cuts it into cells. It is a `list` or a `matrix`, and either
//! gives `entries`, which lose their repeats and what stands for "not rated".

mod cells;
mod dialect;
mod entries;
mod grid;
mod heading;
mod ids;
mod item_names;
mod json;
mod list;
mod locate;
mod matrix;
mod options;
mod roles;
mod titles;
mod unrated;

use std::path::Path;

use super::bytes::RECODED;
use super::log::Log;
use crate::{ColumnRole, DataError, Ratings};
use entries::{Entries, Named};
use grid::Grid;
use matrix::Matrix;
use roles::Roles;

pub use item_names::read_item_names;
pub use options::{Feedback, RatingReadOptions};

/// The ratings of a file, and how it was read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RatingFile {
    /// No user rates an item twice in these.
    pub ratings: Ratings,
    /// Each user's id in the file.
    pub user_names: Vec<String>,
    /// Each item's id in the file.
    pub item_names: Vec<String>,
    /// What each column was read as.
    pub columns: Vec<ColumnRole>,
    /// What was decided. The first note sums it up.
    pub notes: Vec<String>,
    /// The decisions that may well be wrong, each with the way to change it.
    pub warnings: Vec<String>,
}

/// A grid's entries, before they are cleaned.
struct Unclean {
    entries: Entries,
    columns: Vec<ColumnRole>,
    /// Where the entries come from, in words.
    origin: String,
    /// In a matrix without empty cells, some value must stand for "not rated".
    needs_marker: bool,
}

impl RatingFile {
    /// Reads a list or a matrix of ratings from a file, a folder or a zip archive. `docs/ratings.md`
    /// has the forms and the rules.
    pub fn load(path: &Path, options: &RatingReadOptions) -> Result<Self, DataError> {
        let mut log = Log::default();
        let grid = Grid::open(&locate::ratings_file(path, &mut log)?)?;
        if grid.is_recoded {
            log.note(RECODED);
        }
        let Unclean { mut entries, columns, origin, needs_marker } =
            match if options.of_one_user { None } else { Matrix::find(&grid, options)? } {
                Some(matrix) => from_matrix(&grid, &matrix, &mut log)?,
                None => from_list(&grid, options, &mut log)?,
            };
        entries.drop_unrated(options, needs_marker, &mut log);
        entries.merge_repeats(options.feedback, &mut log);
        let Named { ratings, user_names, item_names } = entries.into_named(&mut log);
        if ratings.ratings.is_empty() {
            return Err(grid.problem("all its ratings are empty, or stand for \"not rated\""));
        }

        let Ratings { users, items, .. } = ratings;
        if options.of_one_user && users > 1 {
            return Err(grid.problem(format!(
                "it has the ratings of {users} users, but a device has one's own"
            )));
        }
        let count = ratings.ratings.len();
        let mut notes = vec![format!("{users} users, {items} items and {count} ratings, {origin}")];
        notes.extend(log.notes);
        Ok(Self { ratings, user_names, item_names, columns, notes, warnings: log.warnings })
    }

    /// Whether the data at `path` is plainly ratings, by its titles or by its first rows.
    pub fn is_at(path: &Path) -> bool {
        let grid = locate::likely_file(path).and_then(|file| Grid::open(&file).ok());
        grid.is_some_and(|grid| list::is_plainly_one(&grid) || Matrix::is_plainly_one(&grid))
    }

    /// The different values, ascending, each with how often it comes.
    pub fn histogram(&self) -> Vec<(f32, usize)> {
        unrated::histogram(self.ratings.ratings.iter().map(|rating| rating.value))
    }
}

fn from_matrix(grid: &Grid, matrix: &Matrix, log: &mut Log) -> Result<Unclean, DataError> {
    let entries = matrix.entries(grid, log)?;
    Ok(Unclean {
        needs_marker: entries.missing == 0,
        entries,
        columns: matrix.columns(grid),
        origin: format!("from {}", matrix.describe()),
    })
}

fn from_list(
    grid: &Grid,
    options: &RatingReadOptions,
    log: &mut Log,
) -> Result<Unclean, DataError> {
    let roles = Roles::decide(grid, options, log)?;
    let entries = list::entries(grid, &roles, options.feedback)?;
    if entries.missing > 0 {
        log.note(format!(
            "{} rows are skipped, since their rating is empty or NaN",
            entries.missing
        ));
    }
    let values = match roles.value {
        Some(column) => format!("the value in `{}`", grid.title(column)),
        None => "no count".into(),
    };
    let user = roles
        .user
        .map(|column| format!("the user in `{}`, ", grid.title(column)))
        .unwrap_or_default();
    let item = grid.title(roles.item);
    let origin = format!("with {user}the item in `{item}` and {values}");
    Ok(Unclean { entries, columns: roles.columns(grid), origin, needs_marker: false })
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
