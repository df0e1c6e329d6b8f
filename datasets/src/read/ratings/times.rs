//! Putting rows in order by a column of times.

use chrono::format::{Parsed, StrftimeItems, parse};
use chrono::{NaiveDate, NaiveTime};

use super::entries::push_row;
use crate::read::flaw::Flaw;
use crate::read::table::number;

/// These leave no doubt which number is the day.
const PLAIN_DATES: [&str; 12] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%B %d %Y",
    "%a, %d %b %Y",
    "%m %d, %Y",
];
const DAY_FIRST: [&str; 4] = ["%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y", "%d-%m-%y"];
const MONTH_FIRST: [&str; 4] = ["%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y", "%m-%d-%y"];
const CLOCKS: [&str; 6] =
    ["%H:%M:%S%.f", "%H:%M", "%H:%M:%S%.f %#z", "%H:%M %#z", "%I:%M:%S %p", "%I:%M %p"];

/// A column's times in seconds. Only the whole column may tell whether days come before months, so it is read in
/// both ways.
#[derive(Default)]
pub(super) struct Times {
    day_first: Vec<f64>,
    /// The rows whose time is another if months come first.
    month_first: Vec<(usize, f64)>,
}

impl Times {
    pub(super) fn push_number(&mut self, time: f64) -> Result<(), Flaw> {
        if time.is_nan() {
            return Err(Flaw::NoTime(time.to_string()));
        }
        push_row(&mut self.day_first, time)
    }

    pub(super) fn push(&mut self, cell: &str) -> Result<(), Flaw> {
        if let Some(time) = number(cell).or_else(|| seconds_in(cell, &PLAIN_DATES)) {
            return self.push_number(time);
        }
        let [day_first, month_first] =
            [DAY_FIRST, MONTH_FIRST].map(|dates| seconds_in(cell, &dates));
        if day_first.or(month_first).is_none() {
            return Err(Flaw::NoTime(cell.into()));
        }
        self.month_first.push((self.day_first.len(), month_first.unwrap_or(f64::NAN)));
        push_row(&mut self.day_first, day_first.unwrap_or(f64::NAN))
    }

    /// Each row's time, unless the dates do not tell their order.
    pub(super) fn settled(self) -> Option<Vec<f64>> {
        if self.month_first.is_empty() {
            return Some(self.day_first);
        }
        let mut month_first = self.day_first.clone();
        for (row, time) in self.month_first {
            month_first[row] = time;
        }
        let mut readings = vec![self.day_first, month_first];
        readings.retain(|times| !times.iter().any(|time| time.is_nan()));
        let order_of = |times: &[f64]| {
            let mut rows: Vec<usize> = (0..times.len()).collect();
            rows.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
            rows
        };
        let reading = readings.pop()?;
        readings.iter().all(|other| order_of(other) == order_of(&reading)).then_some(reading)
    }
}

/// The time in a `cell` that begins with one of these `dates`.
fn seconds_in(cell: &str, dates: &[&str]) -> Option<f64> {
    let (date, rest) = dates.iter().find_map(|format| {
        let found = NaiveDate::parse_and_remainder(cell, format).ok()?;
        (chrono::Datelike::year(&found.0) >= 1000).then_some(found)
    })?;
    let clock = rest
        .trim_start_matches([' ', 'T', 't', ','])
        .trim_end_matches(" UTC")
        .trim_end_matches(" GMT");
    let (time, offset) = if clock.is_empty() { (NaiveTime::MIN, 0) } else { time_of_day(clock)? };
    Some(date.and_time(time).and_utc().timestamp_micros() as f64 / 1e6 - f64::from(offset))
}

/// The time on a `clock`, and the seconds by which its zone is ahead.
fn time_of_day(clock: &str) -> Option<(NaiveTime, i32)> {
    CLOCKS.iter().find_map(|format| {
        let mut parsed = Parsed::new();
        parse(&mut parsed, clock, StrftimeItems::new(format)).ok()?;
        Some((parsed.to_naive_time().ok()?, parsed.offset().unwrap_or(0)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settled(cells: &[&str]) -> Option<Vec<f64>> {
        let mut times = Times::default();
        cells.iter().for_each(|cell| times.push(cell).unwrap());
        times.settled()
    }

    #[test]
    fn usual_spellings_give_one_time() {
        for cell in [
            "1260802320",
            "2009-12-14 14:52",
            "2009-12-14T14:52:00.000Z",
            "2009-12-14T16:52:00+02:00",
            "2009/12/14 14:52:00 UTC",
            "14.12.2009 14:52",
            "14/12/09 14:52",
            "12/14/2009 2:52 PM",
            "14-Dec-09 14:52",
            "December 14, 2009, 2:52:00 pm",
            "Mon, 14 Dec 2009 14:52:00 GMT",
        ] {
            assert_eq!(settled(&[cell]), Some(vec![1_260_802_320.0]), "{cell}");
        }
        assert!(Times::default().push("yesterday").is_err());
    }

    #[test]
    fn the_whole_column_tells_whether_days_come_first() {
        let is_rising = |cells: &[&str]| settled(cells).map(|times| times[0] < times[1]);
        assert_eq!(is_rising(&["01/02/2024", "02/01/2024", "13/01/2024"]), Some(false));
        assert_eq!(is_rising(&["01/02/2024", "02/01/2024", "01/13/2024"]), Some(true));
        assert_eq!(is_rising(&["01/02/2024", "01/03/2024"]), Some(true));
        assert_eq!(is_rising(&["01/02/2024", "02/01/2024"]), None);
        assert_eq!(is_rising(&["13/01/2024", "01/13/2024"]), None);
    }
}
