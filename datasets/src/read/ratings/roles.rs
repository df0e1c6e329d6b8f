//! Which columns of a list hold the user, the item, the rating and the time.

use super::cells::{MOST_RATING, is_date, is_missing, is_mostly_numbers, is_time, nearly_all};
use super::grid::Grid;
use super::options::{Feedback, RatingReadOptions};
use super::titles::{Meaning, column_meaning, is_id, is_index, key_of, meaning_of, outcome_column};
use super::unrated::is_marker;
use super::values::outcome_in;
use crate::read::headers::plain_name;
use crate::read::log::{Log, listed};
use crate::read::table::number;
use crate::{Column, ColumnRole, DataError, Role};

/// Fewer rows than this may count upwards by chance.
const LEAST_COUNTED_ROWS: usize = 5;

/// No scale of stars or points has more different values, or larger ones.
const MOST_STARS: f64 = 10.0;
/// These titles are of a moment, whatever their columns' values. `watch_time` may be a duration.
const MOMENT_WORDS: [&str; 5] = ["timestamp", "time", "ts", "date", "datetime"];

#[derive(Clone)]
pub(super) struct Roles {
    /// One user's own file may have none.
    pub(super) user: Option<usize>,
    pub(super) item: usize,
    /// Implicit feedback may have none.
    pub(super) value: Option<usize>,
    /// Whether a flag or a title says that this column has the ratings, whatever their size.
    pub(super) is_value_named: bool,
    /// Whether a title says that the values are counts, which add up even if some are negative.
    pub(super) has_counts: bool,
    /// The columns that could give the rows' order.
    pub(super) times: Vec<usize>,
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
        let has_index = has_index(grid, options, log);
        let mut free = FreeColumns { grid, columns: (0..grid.width).collect() };
        let user = free.take_asked(options.user_column.as_ref(), has_index)?;
        let item = free.take_asked(options.item_column.as_ref(), has_index)?;
        let [has_no_value, has_no_time] =
            [&options.rating_column, &options.time_column].map(says_none);
        let value =
            free.take_asked(options.rating_column.as_ref().filter(|_| !has_no_value), has_index)?;
        let time =
            free.take_asked(options.time_column.as_ref().filter(|_| !has_no_time), has_index)?;
        free.columns.retain(|&column| !(has_index && column == 0));

        let user = user.or_else(|| free.take_titled(Meaning::User));
        let item = item.or_else(|| free.take_titled(Meaning::Item));
        let value = value.or_else(|| match options.feedback {
            _ if has_no_value => None,
            Feedback::Explicit => free.take_titled(Meaning::Rating),
            Feedback::Implicit => {
                let outcome = outcome_column(&grid.titles).and_then(|column| free.take(column));
                outcome
                    .or_else(|| free.take_titled(Meaning::Count))
                    .or_else(|| free.take_titled(Meaning::Rating))
            }
        });

        let goes_by_order = user.is_none() && item.is_none();
        let user = match user {
            None if options.of_one_user => free.take_lone_user(options.feedback),
            None => Some(free.take_ids("user", goes_by_order, log)?),
            known => known,
        };
        let item = item.map_or_else(|| free.take_ids("item", goes_by_order, log), Ok)?;
        if let Some(user) = user.filter(|_| goes_by_order) {
            say_order(grid, user, item, log);
        }
        let is_value_named = value.is_some();
        let value = match (value, options.feedback) {
            (Some(column), _) => Some(column),
            (None, Feedback::Explicit) if has_no_value => {
                return Err(grid.problem("rows without a rating take --feedback implicit"));
            }
            (None, Feedback::Explicit) => Some(free.ratings(log)?),
            (None, Feedback::Implicit) if has_no_value => None,
            (None, Feedback::Implicit) => free.counts(log),
        };
        let has_counts = value.is_some_and(|column| free.meaning(column) == Some(Meaning::Count));
        let times =
            if has_no_time || time.is_some() { Vec::from_iter(time) } else { free.moments() };
        Ok(Self { user, item, value, is_value_named, has_counts, times, has_index })
    }

    /// The column that gives the rows' order, if any does.
    pub(super) fn time(&self, grid: &Grid) -> Result<Option<usize>, DataError> {
        if self.times.len() > 1 {
            let titles = titles_of(grid, self.times.iter().copied());
            return Err(grid.problem(format!(
                "any of {titles} could be a row's time: say which with --time-column"
            )));
        }
        Ok(self.times.first().copied())
    }

    /// Says in words where the ratings come from.
    pub(super) fn describe(&self, grid: &Grid) -> String {
        let user = self.user.map(|column| format!("the user in `{}`, ", grid.title(column)));
        let values = self.value.map(|column| format!("the value in `{}`", grid.title(column)));
        let item = grid.title(self.item);
        format!(
            "with {}the item in `{item}` and {}",
            user.unwrap_or_default(),
            values.unwrap_or("no count".into())
        )
    }

    /// What each column is read as.
    pub(super) fn columns(&self, grid: &Grid) -> Vec<ColumnRole> {
        let role_of = |column: usize| match column {
            _ if Some(column) == self.user => Role::User,
            _ if column == self.item => Role::Item,
            _ if Some(column) == self.value => Role::Rating,
            0 if self.has_index => Role::Id,
            _ if has_times(grid, column) || self.times.contains(&column) => Role::Time,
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

    /// The first column that can hold the ids of each `party`. Only where all `goes_by_order` is that sure.
    fn take_ids(
        &mut self,
        party: &str,
        goes_by_order: bool,
        log: &mut Log,
    ) -> Result<usize, DataError> {
        let grid = self.grid;
        let can_be_ids = |&column: &usize| match self.meaning(column) {
            None => !nearly_all(grid.sample_of(column), is_date),
            Some(Meaning::Other) => is_id(&grid.titles[column]),
            Some(_) => false,
        };
        let mut candidates: Vec<usize> = self.columns.iter().copied().filter(can_be_ids).collect();
        let Some(&first) = candidates.first().filter(|_| grid.is_ordered()) else {
            return Err(grid.problem(format!(
                "no column seems to hold the {party}: name one of {} with --{party}-column",
                all_titles(grid)
            )));
        };
        candidates.retain(|&column| {
            column == first || grid.titles.get(column).is_some_and(|title| is_id(title))
        });
        let is_flag = grid.sample.len() > 20
            && nearly_all(grid.sample_of(first), |cell| {
                ["0", "1"].contains(&cell) || outcome_in(cell).is_some()
            });
        if !goes_by_order && (candidates.len() > 1 || is_flag) {
            let titles = if is_flag { all_titles(grid) } else { titles_of(grid, candidates) };
            log.doubt(format!(
                "any of {titles} could hold the {party}: say which with --{party}-column"
            ));
        }
        self.take(first);
        Ok(first)
    }

    /// The columns that hold a moment. Where only one counts seconds, the others are its spellings.
    fn moments(&self) -> Vec<usize> {
        let grid = self.grid;
        let is_titled = |column: usize| {
            grid.titles.get(column).is_some_and(|title| MOMENT_WORDS.contains(&&key_of(title)[..]))
        };
        let is_moment = |column: usize| {
            is_titled(column)
                || !is_mostly_numbers(grid.sample_of(column))
                || nearly_all(grid.sample_of(column), is_time)
        };
        let mut columns = self.columns.clone();
        columns.retain(|&column| has_times(grid, column) && is_moment(column));
        let mut counted = columns.clone();
        counted.retain(|&column| {
            nearly_all(grid.sample_of(column), |cell| is_time(cell) && number(cell).is_some())
        });
        if counted.len() == 1 { counted } else { columns }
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
            log.doubt(format!(
                "`{title}` or `{}` could be the rating: say which with --rating-column",
                grid.title(other)
            ));
        }
        Ok(first)
    }

    /// The column of counts, if its place tells. Any other that could say "no click" must be asked about.
    fn counts(&self, log: &mut Log) -> Option<usize> {
        let grid = self.grid;
        let could_count = |column: usize| {
            let has_refusals =
                grid.sample_of(column).filter_map(outcome_in).any(|value| value <= 0.0);
            has_refusals || is_mostly_numbers(grid.sample_of(column)) && !has_times(grid, column)
        };
        let mut candidates = self.columns.clone();
        candidates.retain(|&column| self.meaning(column).is_none() && could_count(column));
        let first = *candidates.first()?;
        let is_weight =
            grid.titles.get(first).is_none_or(|title| key_of(title) == "weight" || title == "2");
        if !is_weight || candidates.len() > 1 {
            let layout = if grid.titles.is_empty() {
                ". If a row has a user and its items, pass --layout user-items"
            } else {
                ""
            };
            log.doubt(format!(
                "{} could count clicks, or say which rows are none: name it with --rating-column, or pass \
                 --rating-column none if every row is a click{layout}",
                titles_of(grid, candidates)
            ));
        }
        is_weight.then_some(first)
    }
}

fn says_none(asked: &Option<Column>) -> bool {
    matches!(asked, Some(Column::Named(name)) if name.trim().eq_ignore_ascii_case("none"))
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
    titles_of(grid, 0..grid.width)
}

fn titles_of(grid: &Grid, columns: impl IntoIterator<Item = usize>) -> String {
    listed(columns.into_iter().map(|column| format!("`{}`", grid.title(column))))
}

fn has_times(grid: &Grid, column: usize) -> bool {
    let meaning = grid.titles.get(column).and_then(|title| meaning_of(title));
    match meaning {
        Some((meaning, _)) => meaning == Meaning::Time,
        None => nearly_all(grid.sample_of(column), is_time),
    }
}

/// Whether the first column only numbers the rows.
fn has_index(grid: &Grid, options: &RatingReadOptions, log: &mut Log) -> bool {
    let needed = if options.feedback == Feedback::Explicit { 3 } else { 2 };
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
        None if !counts_up || options.user_column.is_some() || options.of_one_user => counts_up,
        // A file with one row for each user counts up too. Its third column has no items.
        None => {
            let has_stars = |column: usize| {
                let is_stars =
                    |cell: &str| number(cell).is_some_and(|value| value.abs() <= MOST_STARS);
                column < grid.width && nearly_all(grid.sample_of(column), is_stars)
            };
            if has_stars(2) == has_stars(3) && !has_times(grid, 2) {
                log.doubt("the first column counts up: pass --user-column 1 if it has the users, or --user-column 2 if it numbers the rows");
            }
            !has_times(grid, 2) && (has_stars(3) || !has_stars(2))
        }
    }
}

/// Says that only their order made these columns the `user` and the `item`.
fn say_order(grid: &Grid, user: usize, item: usize, log: &mut Log) {
    let flags = format!("--user-column {} --item-column {}", item + 1, user + 1);
    let seems_swapped = nearly_all(grid.sample_of(user), is_like_an_item)
        && !nearly_all(grid.sample_of(item), is_like_an_item);
    if seems_swapped {
        let example = grid.sample_of(user).find(|cell| !is_missing(cell)).unwrap_or_default();
        log.doubt(format!(
            "the user usually comes first, but `{example}` looks like an item: if it is one, \
             pass {flags}, and otherwise --user-column {}",
            user + 1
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
