//! Writing to the terminal, and text that is safe there and in CSV.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

/// Replaces control characters, which a terminal would obey and XML forbids.
pub(crate) fn printable(text: &str) -> String {
    let is_unsafe = |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(is_unsafe, "\u{fffd}")
}

/// A line of the result. A reader that has gone away is no error.
pub fn say(text: impl Display) -> Result<()> {
    match writeln!(io::stdout(), "{}", printable(&text.to_string())) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the output"),
    }
}

/// The result as one JSON value.
pub fn say_json(value: &impl Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(value)?)
}

/// A line beside the result, on standard error.
pub fn aside(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&text.to_string()));
}

/// A bar on standard error, hidden unless that is a terminal. It goes when dropped.
pub fn progress_bar(label: &str, len: u64, counter: &str) -> ProgressBar {
    let template = format!("{{prefix:10}} {{bar:28}} {counter} {{msg}}");
    let style =
        ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(len)
        .with_finish(ProgressFinish::AndClear)
        .with_style(style)
        .with_prefix(label.to_owned())
}

/// A size in powers of 1000, to three digits.
pub(crate) fn bytes(count: f64) -> String {
    const UNITS: [&str; 6] = ["B", "kB", "MB", "GB", "TB", "PB"];
    let power =
        (0..UNITS.len()).find(|&power| count < 999.5 * 1000f64.powi(power as i32)).unwrap_or(5);
    let value = count / 1000f64.powi(power as i32);
    let decimals =
        if power == 0 { 0 } else { usize::from(value < 99.95) + usize::from(value < 9.995) };
    format!("{value:.decimals$} {}", UNITS[power])
}

/// A number to four significant digits.
pub fn significant(value: f64) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".into(),
        power @ -4.0..=6.0 => format!("{value:.*}", (3.0 - power).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}

/// A share from 0 to 1 in per cent, or a dash.
pub fn percent(share: Option<f64>) -> String {
    share.map_or("-".into(), |share| format!("{:.2}%", 100.0 * share))
}

/// Rows of text under a header. The first `labels` columns are words; the rest are numbers.
pub struct Table {
    pub(crate) header: Vec<String>,
    pub(crate) labels: usize,
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    /// A table. Each row is as long as the header.
    pub fn new<S: ToString>(
        header: &[S],
        labels: usize,
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        Self {
            header: header.iter().map(S::to_string).collect(),
            labels,
            rows: rows.into_iter().collect(),
        }
    }

    pub(crate) fn csv(&self) -> Result<Vec<u8>> {
        csv_lines(std::iter::once(&self.header).chain(&self.rows))
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let rows = || std::iter::once(&self.header).chain(&self.rows);
        let width =
            |column: usize| rows().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..self.header.len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
                if column < self.labels {
                    format!("{cell:<width$}")
                } else {
                    format!("{cell:>width$}")
                }
            };
            row.iter()
                .zip(&widths)
                .enumerate()
                .map(cell)
                .collect::<Vec<_>>()
                .join("  ")
                .trim_end()
                .to_owned()
        };
        f.write_str(&rows().map(line).collect::<Vec<_>>().join("\n"))
    }
}

/// CSV in which no cell is a formula: a spreadsheet takes a leading apostrophe to mean text.
pub(crate) fn csv_lines<'a>(rows: impl IntoIterator<Item = &'a Vec<String>>) -> Result<Vec<u8>> {
    let inert = |cell: &String| {
        let is_formula =
            cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
        format!("{}{}", if is_formula { "'" } else { "" }, printable(cell))
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer.write_record(row.iter().map(inert))?;
    }
    Ok(writer.into_inner()?)
}

/// A number for CSV, or an empty cell.
pub(crate) fn optional(value: Option<f64>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub(crate) fn unquoted(value: &toml::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}
