//! The results of `sweep`.

use std::collections::BTreeMap;

use anyhow::Result;
use pruw_engine::{Mode, Summary};
use serde::Serialize;

use super::chart::{self, Bar, Scale, Series};
use super::colour;
use super::page::{Page, Plot};
use crate::folder::Folder;
use crate::output::{Table, bytes, optional, percent};

/// One combination of settings, with a run for each mode and seed.
#[derive(Serialize)]
pub struct Cell {
    settings: BTreeMap<String, String>,
    pub runs: Vec<Summary>,
    pub error: Option<String>,
}

/// The mean, least and greatest of some values.
type Spread = [f64; 3];

impl Cell {
    pub fn new(settings: BTreeMap<String, String>) -> Self {
        Self { settings, runs: Vec::new(), error: None }
    }

    pub fn title(&self) -> String {
        self.title_without("").unwrap_or("the given settings".into())
    }

    fn title_without(&self, omitted: &str) -> Option<String> {
        let named = self
            .settings
            .iter()
            .filter(|(key, _)| *key != omitted)
            .map(|(key, value)| format!("{key} {value}"));
        named.reduce(|all, next| format!("{all}, {next}"))
    }

    fn spread(&self, mode: Mode, measure: impl Fn(&Summary) -> Option<f64>) -> Option<Spread> {
        let values: Vec<f64> =
            self.runs.iter().filter(|run| run.mode == mode).filter_map(measure).collect();
        let (least, greatest) =
            (values.iter().copied().reduce(f64::min)?, values.iter().copied().reduce(f64::max)?);
        Some([values.iter().sum::<f64>() / values.len() as f64, least, greatest])
    }

    fn accuracy(&self, mode: Mode) -> Option<Spread> {
        self.spread(mode, |run| run.metrics.accuracy)
    }

    fn bytes(&self, mode: Mode) -> Option<f64> {
        Some(self.spread(mode, |run| Some(run.bytes.total as f64))?[0])
    }

    fn private_over(&self, mode: Mode) -> Option<f64> {
        Some(self.bytes(Mode::Private)? / self.bytes(mode)?)
    }

    fn private(&self) -> Option<&Summary> {
        self.runs.iter().find(|run| run.mode == Mode::Private)
    }

    /// The fewest submodels at which private mode would move less than `whole`. Queries and
    /// `whole` grow with their number, and answers and updates do not.
    fn predicted_break_even(&self) -> Option<usize> {
        let run = self.private()?;
        let per_visit = |bytes: u64| bytes as f64 / run.visits as f64;
        let gain = (2 * size_of::<f32>() * run.submodel_len) as f64
            - per_visit(run.bytes.query) / run.submodels as f64;
        (gain > 0.0).then(|| (per_visit(run.bytes.total - run.bytes.query) / gain) as usize + 1)
    }
}

pub fn table(cells: &[Cell], modes: &[Mode]) -> Table {
    let mut header: Vec<String> =
        ["cell".into()].into_iter().chain(cells[0].settings.keys().cloned()).collect();
    let labels = header.len();
    let shown: Vec<Mode> =
        modes.iter().copied().filter(|&mode| mode != Mode::Whole || modes.len() == 1).collect();
    header.extend(shown.iter().map(|mode| format!("{mode} accuracy")));
    header.extend(["private bytes", "vs plain", "vs whole", "break-even M"].map(String::from));
    let row = |(index, cell): (usize, &Cell)| {
        let accuracy = |&mode: &Mode| {
            let [mean, least, greatest] = cell.accuracy(mode)?;
            let spread = (cell.runs.len() > modes.len())
                .then(|| format!(" ({:.1}–{:.1})", 100.0 * least, 100.0 * greatest));
            Some(percent(Some(mean)) + &spread.unwrap_or_default())
        };
        let ratios = [Mode::Plain, Mode::Whole]
            .map(|mode| cell.private_over(mode).map(|ratio| format!("{ratio:.2}×")));
        let results = (shown
            .iter()
            .map(accuracy)
            .chain([cell.bytes(Mode::Private).map(bytes)])
            .chain(ratios))
        .chain([cell.predicted_break_even().map(|count| count.to_string())]);
        let labels = [(index + 1).to_string()].into_iter().chain(cell.settings.values().cloned());
        labels.chain(results.map(|text| text.unwrap_or("-".into()))).collect()
    };
    Table::new(&header, labels, cells.iter().enumerate().map(row))
}

pub const LEGEND: &str = "Accuracy is the mean over seeds, with its range. Break-even M is the predicted \
    number of submodels from which private mode moves fewer bytes than sending the whole model.";

/// The cheapest cell, where private mode overtakes `whole`, and the cells that could not run.
pub fn findings(cells: &[Cell]) -> Vec<String> {
    let priced = cells.iter().filter_map(|cell| Some((cell.bytes(Mode::Private)?, cell)));
    let mut sentences = vec![match priced.min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((least, cell)) => {
            let accuracy = percent(cell.accuracy(Mode::Private).map(|spread| spread[0]));
            let ratio =
                cell.private_over(Mode::Plain).map(|ratio| format!(", {ratio:.2} times plain"));
            format!(
                "Private training was cheapest with {}: {accuracy} for {}{}.",
                cell.title(),
                bytes(least),
                ratio.unwrap_or_default()
            )
        }
        None => "No cell ran in private mode.".into(),
    }];

    let mut groups: BTreeMap<Option<String>, Vec<(usize, f64)>> = BTreeMap::new();
    for cell in cells.iter().filter(|cell| cell.settings.contains_key("submodels")) {
        let measured = cell.private().map(|run| run.submodels).zip(cell.private_over(Mode::Whole));
        groups.entry(cell.title_without("submodels")).or_default().extend(measured);
    }
    for (title, measured) in groups.into_iter().filter(|(_, measured)| !measured.is_empty()) {
        let start = title.map_or("Private".into(), |title| format!("With {title}, private"));
        sentences.push(
            match measured.iter().filter(|(_, ratio)| *ratio < 1.0).map(|(count, _)| count).min() {
                Some(count) => {
                    format!("{start} mode first moved less than whole at {count} submodels.")
                }
                None => {
                    format!("{start} mode moved more than whole at every submodel count tried.")
                }
            },
        );
    }
    let failed = cells
        .iter()
        .enumerate()
        .filter_map(|(index, cell)| Some((index + 1, cell.error.as_ref()?)));
    sentences
        .extend(failed.map(|(number, error)| format!("Cell {number} could not run: {error}.")));
    sentences
}

pub fn write(folder: &Folder, name: Option<&str>, cells: &[Cell], modes: &[Mode]) -> Result<()> {
    folder.write("sweep.csv", numbers(cells, modes).csv()?)?;
    let scatter = |point: &dyn Fn(&Cell, Mode) -> Option<[f64; 4]>| -> Vec<Series> {
        let points = |mode| cells.iter().filter_map(|cell| point(cell, mode)).collect();
        modes
            .iter()
            .map(|&mode| Series {
                name: mode.to_string(),
                colour: colour(mode),
                points: points(mode),
                joined: false,
            })
            .collect()
    };
    let trade_off = scatter(&|cell, mode| {
        let [mean, least, greatest] = cell.accuracy(mode)?;
        Some([cell.bytes(mode)?, mean, least, greatest])
    });
    let mut plots = vec![Plot {
        file: "trade-off",
        title: "Accuracy against bytes",
        caption: "One point per cell and mode; lines span the seeds.".into(),
        svg: chart::lines(
            &trade_off,
            ("bytes moved", Scale::Bytes),
            ("test accuracy", Scale::Percent),
        )?,
    }];
    if cells[0].settings.contains_key("submodels") {
        let by_count = scatter(&|cell, mode| {
            let bytes = cell.bytes(mode)?;
            Some([cell.runs[0].submodels as f64, bytes, bytes, bytes])
        });
        plots.push(Plot {
            file: "bytes-by-submodels",
            title: "Bytes against submodels",
            caption: "Private mode pays off where it falls below whole.".into(),
            svg: chart::lines(
                &by_count,
                ("submodels", Scale::Count),
                ("bytes moved", Scale::Bytes),
            )?,
        });
    }
    for (other, file, title) in [
        (Mode::Plain, "against-plain", "Private bytes against plain"),
        (Mode::Whole, "against-whole", "Private bytes against whole"),
    ] {
        let bar = |(index, cell): (usize, &Cell)| {
            let ratio = cell.private_over(other)?;
            Some(Bar::stacked(
                format!("cell {}", index + 1),
                &[(ratio, colour(Mode::Private))],
                format!("{ratio:.2}×"),
            ))
        };
        let bars: Vec<Bar> = cells.iter().enumerate().filter_map(bar).collect();
        if !bars.is_empty() {
            plots.push(Plot {
                file,
                title,
                caption: "Measured, with queries and overhead.".into(),
                svg: chart::bars(&Vec::new(), &bars, None)?,
            });
        }
    }
    let (title, table) = (name.unwrap_or("pruw sweep"), table(cells, modes));
    Page { title, sentences: findings(cells), table, legend: LEGEND, plots, config: None }
        .write(folder)
}

/// One row per cell and mode, unrounded.
fn numbers(cells: &[Cell], modes: &[Mode]) -> Table {
    let measures = [
        "mode",
        "accuracy",
        "accuracy_min",
        "accuracy_max",
        "bytes",
        "cost",
        "predicted_cost",
        "error",
    ];
    let header: Vec<&str> = cells[0].settings.keys().map(String::as_str).chain(measures).collect();
    let row = |cell: &Cell, mode: Mode| {
        let mut row: Vec<String> =
            cell.settings.values().cloned().chain([mode.to_string()]).collect();
        row.extend([0, 1, 2].map(|at| optional(cell.accuracy(mode).map(|spread| spread[at]))));
        let mean = |measure: fn(&Summary) -> f64| {
            cell.spread(mode, |run| Some(measure(run))).map(|spread| spread[0])
        };
        row.extend(
            [cell.bytes(mode), mean(|run| run.cost.total), mean(|run| run.cost.predicted)]
                .map(optional),
        );
        row.push(cell.error.clone().unwrap_or_default());
        row
    };
    Table::new(
        &header,
        0,
        cells.iter().flat_map(|cell| modes.iter().map(move |&mode| row(cell, mode))),
    )
}
