//! The results of `sweep`.

use std::collections::BTreeMap;

use anyhow::Result;
use pruw_coordinator::Summary;
use pruw_model::Mode;
use serde::Serialize;

use super::chart;
use super::chart::{Bar, Scale, Series};
use super::look::BEHIND_GATEWAY;
use super::look::{MOST_PLOTTED, axis, colour};
use super::page::{Page, Plot};
use super::sixteen_bits::{is_16_bit, plain_in_16_bits};
use crate::folder::Folder;
use crate::measure::Measure;
use crate::output::{Table, bytes, optional, significant};

/// One combination of settings, with a run for each mode and seed.
#[derive(Serialize)]
pub struct Cell {
    settings: BTreeMap<String, String>,
    pub runs: Vec<Summary>,
    /// The folder of each run, within the sweep's folder.
    pub folders: Vec<String>,
    pub error: Option<String>,
}

/// The mean, least and greatest of some values.
type Spread = [f64; 3];

impl Cell {
    pub fn new(settings: BTreeMap<String, String>) -> Self {
        Self { settings, runs: Vec::new(), folders: Vec::new(), error: None }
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
        let least = values.iter().copied().reduce(f64::min)?;
        let greatest = values.iter().copied().reduce(f64::max)?;
        Some([values.iter().sum::<f64>() / values.len() as f64, least, greatest])
    }

    fn measured(&self, mode: Mode, measure: &Measure) -> Option<Spread> {
        self.spread(mode, |run| measure.of_run(run))
    }

    /// The mean of `measure`, with its range if there are several seeds.
    fn shown(&self, mode: Mode, measure: &Measure) -> Option<String> {
        let [mean, least, greatest] = self.measured(mode, measure)?;
        let mean = measure.show(Some(mean));
        Some(match measure {
            _ if self.runs.iter().filter(|run| run.mode == mode).count() == 1 => mean,
            Measure::Accuracy => format!("{mean} ({:.1}–{:.1})", 100.0 * least, 100.0 * greatest),
            _ => format!("{mean} ({}–{})", significant(least), significant(greatest)),
        })
    }

    fn bytes(&self, mode: Mode) -> Option<f64> {
        Some(self.spread(mode, |run| Some(run.bytes.total as f64))?[0])
    }

    fn private_over(&self, mode: Mode) -> Option<f64> {
        Some(self.bytes(Mode::Private)? / self.bytes(mode)?)
    }

    fn private_over_16_bit_plain(&self) -> Option<f64> {
        self.private().filter(|run| is_16_bit(run))?;
        Some(
            self.bytes(Mode::Private)?
                / self.spread(Mode::Plain, |run| Some(plain_in_16_bits(run)))?[0],
        )
    }

    fn relay_bytes(&self, mode: Mode) -> Option<f64> {
        let bytes = self.spread(mode, |run| Some(run.bytes_apart.relay as f64))?[0];
        (bytes > 0.0).then_some(bytes)
    }

    fn behind_gateway(&self, mode: Mode) -> Option<f64> {
        Some(self.spread(mode, |run| Some(run.behind_gateway as f64))?[0])
            .filter(|&bytes| bytes > 0.0)
    }

    fn epsilon(&self, mode: Mode) -> Option<f64> {
        Some(self.spread(mode, |run| Some(run.privacy?.epsilon))?[2])
    }

    fn private(&self) -> Option<&Summary> {
        self.runs.iter().find(|run| run.mode == Mode::Private)
    }

    /// The fewest submodels at which private mode would move less than `whole`. Unfactored queries
    /// and `whole` grow with their number, and answers and updates do not.
    fn predicted_break_even(&self) -> Option<usize> {
        let run = self.private().filter(|run| run.factors <= Some(1))?;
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
    let mut columns = Vec::new();
    for measure in Measure::shown(all_runs(cells)) {
        columns.extend(shown.iter().map(|&mode| (mode, measure.clone())));
    }
    header.extend(columns.iter().map(|(mode, measure)| format!("{mode} {}", measure.name())));
    header.extend(["private bytes", "vs plain", "vs whole", "break-even M"].map(String::from));
    type Column = (&'static str, fn(&Cell) -> Option<String>);
    let mut more: Vec<Column> = vec![
        ("vs 16-bit plain", |cell| Some(format!("{:.2}×", cell.private_over_16_bit_plain()?))),
        ("gateway bytes", |cell| cell.bytes(Mode::Gateway).map(bytes)),
        ("behind gateway", |cell| {
            cell.behind_gateway(Mode::Gateway).or(cell.behind_gateway(Mode::Private)).map(bytes)
        }),
        ("relay bytes", |cell| cell.relay_bytes(Mode::Private).map(bytes)),
        ("break-even cohort", |cell| {
            Some(cell.private()?.predicted_break_even_cohort?.to_string())
        }),
        ("ε", |cell| cell.epsilon(cell.runs.first()?.mode).map(significant)),
    ];
    more.retain(|(_, value)| cells.iter().any(|cell| value(cell).is_some()));
    header.extend(more.iter().map(|(name, _)| name.to_string()));
    let mut rows = Vec::new();
    for (index, cell) in cells.iter().enumerate() {
        let mut results: Vec<_> =
            columns.iter().map(|(mode, measure)| cell.shown(*mode, measure)).collect();
        results.push(cell.bytes(Mode::Private).map(bytes));
        for other in [Mode::Plain, Mode::Whole] {
            results.push(cell.private_over(other).map(|ratio| format!("{ratio:.2}×")));
        }
        results.push(cell.predicted_break_even().map(|count| count.to_string()));
        results.extend(more.iter().map(|(_, value)| value(cell)));
        let labels = [(index + 1).to_string()].into_iter().chain(cell.settings.values().cloned());
        rows.push(
            labels.chain(results.into_iter().map(|text| text.unwrap_or("-".into()))).collect(),
        );
    }
    Table::new(&header, labels, rows)
}

fn all_runs(cells: &[Cell]) -> impl Iterator<Item = &Summary> {
    cells.iter().flat_map(|cell| &cell.runs)
}

pub const LEGEND: &str = "Results are means over seeds, with their range. Break-even M is the \
    predicted number of submodels from which private mode moves fewer bytes than sending the whole \
    model.";

/// The cheapest cell, where private mode overtakes `whole`, and the cells that could not run.
pub fn findings(cells: &[Cell]) -> Vec<String> {
    let priced = cells.iter().filter_map(|cell| Some((cell.bytes(Mode::Private)?, cell)));
    let mut sentences = vec![match priced.min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((least, cell)) => {
            let mut reached = String::new();
            if let Some(measure) = Measure::shown(cell.private()).first() {
                let mean = cell.measured(Mode::Private, measure).map(|spread| spread[0]);
                reached = format!("{} for ", measure.phrase(mean));
            }
            let ratio =
                cell.private_over(Mode::Plain).map(|ratio| format!(", {ratio:.2} times plain"));
            let in_16_bits = cell
                .private_over_16_bit_plain()
                .map(|ratio| format!(" and {ratio:.2} times 16-bit plain"));
            let behind = cell
                .behind_gateway(Mode::Private)
                .map(|behind| format!("; {} moved behind the gateway", bytes(behind)));
            let relay = cell
                .relay_bytes(Mode::Private)
                .map(|relay| format!("; the relay moved {} more", bytes(relay)));
            format!(
                "Private training was cheapest with {}: {reached}{}{}.",
                cell.title(),
                bytes(least),
                [ratio, in_16_bits, behind, relay].into_iter().flatten().collect::<String>()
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
    sentences.extend(Measure::left_out(
        all_runs(cells),
        &Measure::shown(all_runs(cells)),
        "sweep.csv",
    ));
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
    let mut plots = Vec::new();
    for (at, measure) in Measure::of_model(all_runs(cells)).iter().enumerate().take(MOST_PLOTTED) {
        let mut trade_off = scatter(&|cell, mode| {
            let [mean, least, greatest] = cell.measured(mode, measure)?;
            Some([cell.bytes(mode)?, mean, least, greatest])
        });
        trade_off.extend(behind(scatter(&|cell, mode| {
            let [mean, least, greatest] = cell.measured(mode, measure)?;
            Some([cell.behind_gateway(mode)?, mean, least, greatest])
        })));
        let file =
            if at == 0 { "trade-off".into() } else { format!("trade-off-{}", measure.column()) };
        plots.push(Plot::new(
            &file,
            &format!("{} against bytes", measure.name()),
            "One point per cell and mode; lines span the seeds.",
            chart::lines(&trade_off, ("bytes moved", Scale::Bytes), axis(measure))?,
        ));
        if at == 0 && all_runs(cells).any(|run| run.privacy.is_some()) {
            let by_epsilon = scatter(&|cell, mode| {
                let [mean, least, greatest] = cell.measured(mode, measure)?;
                Some([cell.epsilon(mode)?, mean, least, greatest])
            });
            plots.push(Plot::new(
                "by-epsilon",
                &format!("{} against ε", measure.name()),
                "Against a reader who does not know the cohorts. Simulations draw their noise from the seed.",
                chart::lines(&by_epsilon, ("ε", Scale::Number), axis(measure))?,
            ));
        }
    }
    if cells[0].settings.contains_key("submodels") {
        let mut by_count = scatter(&|cell, mode| {
            let bytes = cell.bytes(mode)?;
            Some([cell.runs[0].submodels as f64, bytes, bytes, bytes])
        });
        by_count.extend(behind(scatter(&|cell, mode| {
            let bytes = cell.behind_gateway(mode)?;
            Some([cell.runs[0].submodels as f64, bytes, bytes, bytes])
        })));
        plots.push(Plot::new(
            "bytes-by-submodels",
            "Bytes against submodels",
            "Private mode pays off where it falls below whole.",
            chart::lines(&by_count, ("submodels", Scale::Count), ("bytes moved", Scale::Bytes))?,
        ));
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
            plots.push(Plot::new(
                file,
                title,
                "Users' bytes as measured, with queries and overhead, against 32 bits a value.",
                chart::bars(&Vec::new(), &bars, None)?,
            ));
        }
    }
    let title = name.unwrap_or("pruw sweep");
    let table = table(cells, modes);
    Page {
        title,
        sentences: findings(cells),
        tables: vec![table],
        legend: LEGEND,
        plots,
        config: None,
    }
    .write(folder)
}

/// One series of all points of the modes' bytes behind the gateway, if there are any.
fn behind(of_modes: Vec<Series>) -> Option<Series> {
    let points: Vec<_> = of_modes.into_iter().flat_map(|series| series.points).collect();
    let (name, colour) = BEHIND_GATEWAY;
    (!points.is_empty()).then(|| Series { name: name.into(), colour, points, joined: false })
}

/// One row per cell and mode, unrounded.
fn numbers(cells: &[Cell], modes: &[Mode]) -> Table {
    let spread_of = |measure: &Measure| ["", "_min", "_max"].map(|end| measure.column() + end);
    let mut others = Measure::all(all_runs(cells));
    others.retain(|measure| *measure != Measure::Accuracy);
    let mut header: Vec<String> =
        cells[0].settings.keys().cloned().chain(["mode".into()]).collect();
    header.extend(spread_of(&Measure::Accuracy));
    header.extend(["bytes", "cost", "predicted_cost", "error"].map(String::from));
    header.extend(others.iter().flat_map(spread_of));
    header.extend(["relay_bytes", "epsilon", "behind_gateway"].map(String::from));

    let mut rows = Vec::new();
    for (cell, &mode) in cells.iter().flat_map(|cell| modes.iter().map(move |mode| (cell, mode))) {
        let values_of = |measure| {
            [0, 1, 2].map(|at| optional(cell.measured(mode, measure).map(|spread| spread[at])))
        };
        let mean = |cost: fn(&Summary) -> f64| Some(cell.spread(mode, |run| Some(cost(run)))?[0]);
        let mut row: Vec<String> =
            cell.settings.values().cloned().chain([mode.to_string()]).collect();
        row.extend(values_of(&Measure::Accuracy));
        row.extend(
            [cell.bytes(mode), mean(|run| run.cost.total), mean(|run| run.cost.predicted)]
                .map(optional),
        );
        row.push(cell.error.clone().unwrap_or_default());
        row.extend(others.iter().flat_map(values_of));
        row.extend(
            [cell.relay_bytes(mode), cell.epsilon(mode), cell.behind_gateway(mode)].map(optional),
        );
        rows.push(row);
    }
    Table::new(&header, 0, rows)
}
