//! Which columns of a list hold the user, the item and the rating.

use super::cells::{MOST_RATING, is_date, is_missing, is_mostly_numbers, is_time, nearly_all};
use super::grid::Grid;
use super::options::{Feedback, RatingReadOptions};
use super::titles::{Meaning, column_meaning, is_id, is_index, key_of, meaning_of};
use super::unrated::is_marker;
use crate::read::headers::plain_name;
use crate::read::log::{Log, listed};
use crate::read::table::number;
use crate::{Column, ColumnRole, DataError, Role};

/// Fewer rows than this may count upwards by chance.
const LEAST_COUNTED_ROWS: usize = 5;

pub(super) struct Roles {
    /// One user's own file may have none.
    pub(super) user: Option<usize>,
    pub(super) item: usize,
    /// Implicit feedback may have none.
    pub(super) value: Option<usize>,
    /// Whether a flag or a title says that this column has the ratings, whatever their size.
    pub(super) is_value_named: bool,
    has_index: bool,
}

/// The columns that have no role yet, in their order.
struct FreeColumns<'a> {
    grid: &'a Grid,
    columns: Vec<usize>,
}

impl Roles {
    /// Flags decide first, then titles, and then the columns' order and values.
    pub(super) fn decide(
        grid: &Grid,
        options: &RatingReadOptions,
        log: &mut Log,
    ) -> Result<Self, DataError> {
        let has_index = has_index(grid, options.feedback);
        let mut free = FreeColumns { grid, columns: (0..grid.width).collect() };
        let user = free.take_asked(options.user_column.as_ref(), has_index)?;
        let item = free.take_asked(options.item_column.as_ref(), has_index)?;
        let value = free.take_asked(options.rating_column.as_ref(), has_index)?;
        free.columns.retain(|&column| !(has_index && column == 0));

        let user = user.or_else(|| free.take_titled(Meaning::User));
        let item = item.or_else(|| free.take_titled(Meaning::Item));
        let value = value.or_else(|| match options.feedback {
            Feedback::Explicit => free.take_titled(Meaning::Rating),
            Feedback::Implicit => {
                free.take_titled(Meaning::Count).or_else(|| free.take_titled(Meaning::Rating))
            }
        });

        let goes_by_order = user.is_none() && item.is_none();
        let user = match user {
            None if options.of_one_user => free.take_lone_user(options.feedback),
            None => Some(free.take_ids("user")?),
            known => known,
        };
        let item = item.map_or_else(|| free.take_ids("item"), Ok)?;
        if let Some(user) = user.filter(|_| goes_by_order) {
            say_order(grid, user, item, log);
        }
        let is_value_named = value.is_some();
        let value = match (value, options.feedback) {
            (Some(column), _) => Some(column),
            (None, Feedback::Explicit) => Some(free.ratings(log)?),
            (None, Feedback::Implicit) => free.counts(),
        };
        Ok(Self { user, item, value, is_value_named, has_index })
    }

    /// What each column is read as.
    pub(super) fn columns(&self, grid: &Grid) -> Vec<ColumnRole> {
        let role_of = |column: usize| match column {
            _ if Some(column) == self.user => Role::User,
            _ if column == self.item => Role::Item,
            _ if Some(column) == self.value => Role::Rating,
            0 if self.has_index => Role::Id,
            _ if has_times(grid, column) => Role::Time,
            _ => Role::Unused,
        };
        (0..grid.width).map(|at| ColumnRole { title: grid.title(at), role: role_of(at) }).collect()
    }
}

impl FreeColumns<'_> {
    fn take(&mut self, column: usize) -> Option<usize> {
        let at = self.columns.iter().position(|&free| free == column)?;
        Some(self.columns.remove(at))
    }

    fn take_asked(
        &mut self,
        asked: Option<&Column>,
        has_index: bool,
    ) -> Result<Option<usize>, DataError> {
        let Some(asked) = asked else { return Ok(None) };
        let column = position(self.grid, asked, has_index)?;
        match self.take(column) {
            Some(column) => Ok(Some(column)),
            None => Err(self.grid.problem(format!("two flags name the column `{asked}`"))),
        }
    }

    fn take_titled(&mut self, meaning: Meaning) -> Option<usize> {
        self.take(column_meaning(&self.grid.titles, meaning)?)
    }

    /// The first column of a table without titles, if it repeats one id and leaves enough others.
    fn take_lone_user(&mut self, feedback: Feedback) -> Option<usize> {
        let grid = self.grid;
        let first = *self.columns.first()?;
        let is_constant = grid.sample_of(first).all(|cell| cell == grid.sample[0][first]);
        let has_room =
            self.columns.len() > 2 || feedback == Feedback::Implicit && grid.sample.len() > 1;
        self.take(Some(first).filter(|_| grid.titles.is_empty() && is_constant && has_room)?)
    }

    fn meaning(&self, column: usize) -> Option<Meaning> {
        meaning_of(self.grid.titles.get(column)?).map(|(meaning, _)| meaning)
    }

    /// The first column that can hold the ids of each `party`.
    fn take_ids(&mut self, party: &str) -> Result<usize, DataError> {
        let grid = self.grid;
        let can_be_ids = |&column: &usize| match self.meaning(column) {
            None => !nearly_all(grid.sample_of(column), is_date),
            Some(Meaning::Other) => is_id(&grid.titles[column]),
            Some(_) => false,
        };
        let found = self.columns.iter().copied().find(can_be_ids).filter(|_| grid.is_ordered());
        found.and_then(|column| self.take(column)).ok_or_else(|| {
            grid.problem(format!(
                "no column seems to hold the {party}: name one of {} with --{party}-column",
                all_titles(grid)
            ))
        })
    }

    /// The columns of numbers whose titles do not give them another meaning.
    fn unexplained_numbers(&self) -> Vec<usize> {
        let mut columns = self.columns.clone();
        columns.retain(|&column| self.grid.is_ordered() && self.meaning(column).is_none());
        columns.retain(|&column| is_mostly_numbers(self.grid.sample_of(column)));
        columns
    }

    fn ratings(&self, log: &mut Log) -> Result<usize, DataError> {
        let grid = self.grid;
        let too_large = |column: usize| {
            let mut values = grid.sample_of(column).filter_map(number);
            values.find(|&value| value.abs() > MOST_RATING && !is_marker(value as f32))
        };
        let candidates = self.unexplained_numbers();
        let ways = "name the column with --rating-column, or pass --feedback implicit if the rows \
                    are clicks, purchases or counts";
        let Some((&first, later)) = candidates.split_first() else {
            let has_time = self.columns.iter().any(|&column| has_times(grid, column));
            let beside = if has_time { "a time and " } else { "" };
            let columns = all_titles(grid);
            return Err(grid.problem(format!("it has {beside}no rating among {columns}: {ways}")));
        };
        let title = grid.title(first);
        if let Some(value) = too_large(first) {
            let problem = format!("{value} in `{title}` is too large for a rating: {ways}");
            return Err(grid.problem(problem));
        }
        if let Some(&other) = later.iter().find(|&&column| too_large(column).is_none()) {
            log.warn(format!(
                "`{title}` is taken for the rating, but it could be `{}`: say which with \
                 --rating-column",
                grid.title(other)
            ));
        }
        Ok(first)
    }

    /// Only a column without a title is taken for counts unasked, since the data can do without.
    fn counts(&self) -> Option<usize> {
        let first = self.unexplained_numbers().first().copied()?;
        let is_weight = self.grid.titles.get(first).is_none_or(|title| key_of(title) == "weight");
        (is_weight && !has_times(self.grid, first)).then_some(first)
    }
}

/// Where the column is that a flag has `asked` for.
pub(super) fn position(grid: &Grid, asked: &Column, has_index: bool) -> Result<usize, DataError> {
    let found = match asked {
        Column::First => Some(usize::from(has_index)),
        Column::Last => grid.width.checked_sub(1),
        Column::Number(number) => number.checked_sub(1),
        Column::Named(name) => grid.titles.iter().position(|title| {
            plain_name(title) == plain_name(name) || key_of(title) == key_of(name)
        }),
    };
    found.filter(|&column| column < grid.width).ok_or_else(|| {
        grid.problem(format!("it has no column `{asked}`, but only {}", all_titles(grid)))
    })
}

fn all_titles(grid: &Grid) -> String {
    listed((0..grid.width).map(|column| format!("`{}`", grid.title(column))))
}

fn has_times(grid: &Grid, column: usize) -> bool {
    let meaning = grid.titles.get(column).and_then(|title| meaning_of(title));
    match meaning {
        Some((meaning, _)) => meaning == Meaning::Time,
        None => nearly_all(grid.sample_of(column), is_time),
    }
}

/// Whether the first column only numbers the rows.
fn has_index(grid: &Grid, feedback: Feedback) -> bool {
    let needed = if feedback == Feedback::Explicit { 3 } else { 2 };
    if grid.width <= needed || !grid.is_ordered() {
        return false;
    }
    let firsts: Vec<Option<f64>> = grid.sample_of(0).map(number).collect();
    let counts_up = firsts.len() >= LEAST_COUNTED_ROWS
        && firsts.windows(2).all(|pair| pair[0].is_some() && pair[0].map(|n| n + 1.0) == pair[1]);
    match grid.titles.first() {
        // A column called `id` may be the user's, unless another is.
        Some(title) if key_of(title) == "id" => {
            counts_up || column_meaning(&grid.titles, Meaning::User).is_some()
        }
        Some(title) => is_index(title),
        None => counts_up,
    }
}

/// Says that only their order made these columns the `user` and the `item`.
fn say_order(grid: &Grid, user: usize, item: usize, log: &mut Log) {
    let flags = format!("--user-column {} --item-column {}", item + 1, user + 1);
    let seems_swapped = nearly_all(grid.sample_of(user), is_like_an_item)
        && !nearly_all(grid.sample_of(item), is_like_an_item);
    if seems_swapped {
        let example = grid.sample_of(user).find(|cell| !is_missing(cell)).unwrap_or_default();
        log.warn(format!(
            "the user is taken to come first, but `{example}` looks like an item: if it is one, \
             pass {flags}"
        ));
    } else {
        log.note(format!(
            "the user is taken to come before the item; if it does not, pass {flags}"
        ));
    }
}

/// Whether an id is like `P101`, `movie_7`, or one of Amazon's product numbers.
fn is_like_an_item(id: &str) -> bool {
    let stem = plain_name(id.trim_end_matches(|letter: char| letter.is_ascii_digit()));
    let is_product_number = id.len() == 10 && (id.starts_with("B0") || id.starts_with('0'));
    let names_item = meaning_of(&stem).is_some_and(|(meaning, _)| meaning == Meaning::Item);
    is_product_number || names_item || ["p", "m", "b", "tt"].contains(&&stem[..])
}
