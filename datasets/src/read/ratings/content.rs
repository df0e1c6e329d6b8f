//! A file whose layout has been decided, and its way to clean entries.

use std::path::Path;

use super::entries::Entries;
use super::grid::Grid;
use super::lines::Lines;
use super::matrix::Matrix;
use super::options::{Feedback, Holdout, RatingLayout, RatingReadOptions};
use super::parquet_table::is_parquet;
use super::repeats::Repeats;
use super::roles::Roles;
use super::{json, lines, list, locate};
use crate::read::Source;
use crate::read::bytes::RECODED;
use crate::read::log::Log;
use crate::read::table::read_lines;
use crate::{ColumnRole, DataError};

pub(super) struct Content {
    source: Source,
    form: Form,
}

enum Form {
    List(Grid, Roles),
    Matrix(Grid, Matrix),
    Lines(Lines),
}

impl Content {
    /// A file for testing is read like the one for `training`, since its few rows may tell less.
    pub(super) fn open(
        path: &Path,
        options: &RatingReadOptions,
        training: Option<&Self>,
        log: &mut Log,
    ) -> Result<Self, DataError> {
        let files = locate::ratings_files(path, log)?;
        let form = Form::of(&files, options, training.map(|content| &content.form), log)?;
        let source = if files.len() > 1 { Source::file(path) } else { files[0].clone() };
        let content = Self { source, form };
        content.check_doubts(options, log)?;
        Ok(content)
    }

    pub(super) fn check_doubts(
        &self,
        options: &RatingReadOptions,
        log: &Log,
    ) -> Result<(), DataError> {
        match log.doubts.first() {
            Some(doubt) if !options.accepts_doubts => Err(self.problem(doubt)),
            _ => Ok(()),
        }
    }

    /// One entry for each user and item that has a rating or a click.
    pub(super) fn clean_entries(
        &self,
        options: &RatingReadOptions,
        log: &mut Log,
    ) -> Result<Entries, DataError> {
        let needs_order = options.holdout == Holdout::Last;
        let mut entries = self.entries(options, needs_order, log)?;
        let has_counts = matches!(&self.form, Form::List(_, roles) if roles.has_counts);
        // A like and a dislike of one item do not add up, as a purchase and a return do.
        let latest_counts = options.feedback == Feedback::Explicit
            || !has_counts && entries.values.iter().any(|&value| value < 0.0);
        let repeats = Repeats::in_entries(&entries).map_err(|flaw| self.problem(flaw))?;
        // Times are slow to read, and may be in a spelling that only matters now.
        let has_times = matches!(&self.form, Form::List(_, roles) if !roles.times.is_empty());
        if has_times && !needs_order && latest_counts && repeats.differ_in(&entries) {
            entries = self.entries(options, true, log)?;
        }
        repeats.merge(&mut entries, latest_counts, needs_order, log);
        entries.drop_dislikes(options, log);
        self.check_doubts(options, log)?;
        if entries.values.is_empty() {
            return Err(self.problem("all its ratings are empty, or stand for \"not rated\""));
        }
        if needs_order && !has_times {
            log.note("it has no times, so a user's last item in the file is its latest");
        }
        Ok(entries)
    }

    fn entries(
        &self,
        options: &RatingReadOptions,
        with_times: bool,
        log: &mut Log,
    ) -> Result<Entries, DataError> {
        let mut entries = match &self.form {
            Form::List(grid, roles) => list::entries(grid, roles, options.feedback, with_times)?,
            Form::Matrix(..) if with_times => {
                return Err(self.problem(
                    "a matrix does not say which item is the latest: leave --holdout out",
                ));
            }
            Form::Matrix(grid, matrix) => matrix.entries(grid, options, log)?,
            Form::Lines(lines) => lines.entries(&self.source)?,
        };
        entries.drop_incomplete(log);
        let needs_marker = matches!(self.form, Form::Matrix(..)) && entries.empty_cells == 0;
        entries.drop_unrated(options, needs_marker, log);
        Ok(entries)
    }

    /// What each column is read as, and where the entries come from, in words.
    pub(super) fn account(&self) -> (Vec<ColumnRole>, String) {
        match &self.form {
            Form::List(grid, roles) => (roles.columns(grid), roles.describe(grid)),
            Form::Matrix(grid, matrix) => {
                (matrix.columns(grid), format!("from {}", matrix.describe()))
            }
            Form::Lines(lines) => {
                (Vec::new(), format!("from lines that each have {}", lines.describe()))
            }
        }
    }

    pub(super) fn problem(&self, problem: impl ToString) -> DataError {
        self.source.problem(problem)
    }
}

impl Form {
    fn of(
        files: &[Source],
        options: &RatingReadOptions,
        training: Option<&Self>,
        log: &mut Log,
    ) -> Result<Self, DataError> {
        let source = &files[0];
        if is_parquet(source) {
            return Self::of_grid(Grid::of_parquet(files)?, options, training, log);
        }
        let (text, is_recoded) = read_lines(source, json::is_json)?;
        if is_recoded {
            log.note(RECODED);
        }
        let layout = match training {
            Some(Self::Lines(lines)) => Some(lines.layout),
            _ => lines::layout_of(&text, options, log),
        };
        match layout {
            Some(_) if options.feedback == Feedback::Explicit => Err(source.problem(
                "each line has the items of one user, and no ratings: pass --feedback implicit, or --layout list if that is wrong",
            )),
            Some(layout) => Ok(Self::Lines(Lines::new(text, layout))),
            None => {
                let grid = Grid::of_text(source, text).map_err(|error| log.doubts.first().map_or(error, |doubt| source.problem(doubt)))?;
                Self::of_grid(grid, options, training, log)
            }
        }
    }

    fn of_grid(
        grid: Grid,
        options: &RatingReadOptions,
        training: Option<&Self>,
        log: &mut Log,
    ) -> Result<Self, DataError> {
        if let Some(Self::List(other, roles)) = training
            && (other.width, &other.titles) == (grid.width, &grid.titles)
        {
            return Ok(Self::List(grid, roles.clone()));
        }
        let may_be_matrix = !options.of_one_user && options.layout != Some(RatingLayout::List);
        if may_be_matrix && let Some(matrix) = Matrix::find(&grid, options)? {
            return Ok(Self::Matrix(grid, matrix));
        }
        if options.layout.is_some_and(|layout| layout != RatingLayout::List) {
            return Err(grid.problem("its rows do not fit that --layout"));
        }
        let roles = Roles::decide(&grid, options, log)?;
        Ok(Self::List(grid, roles))
    }
}

/// Whether these `files` plainly hold what users said of items.
pub(super) fn is_plainly_ratings(files: &[Source]) -> bool {
    if is_parquet(&files[0]) {
        return true;
    }
    let Ok((text, _)) = read_lines(&files[0], json::is_json) else { return false };
    lines::layout_of(&text, &RatingReadOptions::default(), &mut Log::default()).is_some()
        || Grid::of_text(&files[0], text)
            .is_ok_and(|grid| list::is_plainly_one(&grid) || Matrix::is_plainly_one(&grid))
}
