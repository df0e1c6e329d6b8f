//! What `pruw data inspect` shows, as text and as JSON.

use pruw::datasets::{ColumnRole, Dataset, ImageShape, RatingFile, Ratings};
use pruw_lab::output::{Table, percent, significant};
use serde_json::{Value, json};

/// More different values than this are counted in ranges.
const MOST_BARS: usize = 21;
const RANGES: usize = 10;

pub fn samples_as_json(data: &Dataset) -> Value {
    let shape = data.train.shape();
    let counts = data.class_counts();
    let ImageShape { height, width, channels } = shape;
    json!({
        "samples": data.train.len(), "features": shape.features(), "classes": counts.len(),
        "class_counts": counts, "class_names": data.classes, "class_titles": class_titles(data),
        "shape": [height, width, channels], "test_samples": data.test.len(),
        "users": data.train.users(), "sha256": data.sha256(),
        "scale": data.convention.to_string(), "columns": columns_as_json(&data.columns),
    })
}

pub fn samples_as_text(data: &Dataset) -> Vec<String> {
    let mut lines =
        vec![format!("{} training samples of {} values", data.train.len(), data.train.shape())];
    lines.push(match data.test.len() {
        0 => "No test part: training holds out a fifth of each class".into(),
        count => format!("{count} test samples"),
    });
    if let Some(users) = data.train.users() {
        lines.push(format!("{users} users"));
    }
    lines.push(format!("Scale: {}", data.convention));
    if !data.columns.is_empty() {
        lines.push(format!("\n{}", columns_as_table(&data.columns)));
    }
    let rows = class_titles(data)
        .into_iter()
        .zip(data.class_counts())
        .map(|(title, count)| vec![title.into(), count.to_string()]);
    lines.push(format!("\n{}", Table::new(&["class", "samples"], 1, rows)));
    lines
}

fn class_titles(data: &Dataset) -> Vec<&str> {
    (0..data.classes.len()).filter_map(|class| data.class_title(class)).collect()
}

pub fn ratings_as_json(file: &RatingFile) -> Value {
    let ratings = &file.ratings;
    let (mean, sd) = mean_and_sd(ratings);
    let mut histogram = Vec::new();
    for Bar { from, to, count } in bars(file) {
        histogram.push(json!({ "from": from, "to": to, "count": count }));
    }
    json!({
        "users": ratings.users, "items": ratings.items, "ratings": ratings.ratings.len(),
        "mean": mean, "sd": sd, "histogram": histogram, "sha256": ratings.sha256(),
        "columns": columns_as_json(&file.columns),
        "held_out": file.held_out.as_ref().map(|marks| marks.iter().filter(|&&mark| mark).count()),
    })
}

pub fn ratings_as_text(file: &RatingFile) -> Vec<String> {
    let Ratings { users, items, ratings } = &file.ratings;
    let total = ratings.len();
    let (mean, sd) = mean_and_sd(&file.ratings);
    let mut rows = Vec::new();
    for Bar { from, to, count } in bars(file) {
        let values = if from == to { from.to_string() } else { format!("{from} to {to}") };
        rows.push(vec![values, count.to_string(), percent(Some(count as f64 / total as f64))]);
    }
    let mut lines = vec![
        format!("{users} users, {items} items, {total} ratings, mean {mean:.3}, sd {sd:.3}"),
        format!(
            "{} ratings for each user and {} for each item, on average",
            significant(total as f64 / *users as f64),
            significant(total as f64 / *items as f64)
        ),
    ];
    if let Some(marks) = &file.held_out {
        lines.push(format!("{} are held out", marks.iter().filter(|&&mark| mark).count()));
    }
    if !file.columns.is_empty() {
        lines.push(format!("\n{}", columns_as_table(&file.columns)));
    }
    lines.push(format!("\n{}", Table::new(&["value", "ratings", "share"], 1, rows)));
    lines
}

fn mean_and_sd(ratings: &Ratings) -> (f64, f64) {
    let values = || ratings.ratings.iter().map(|rating| f64::from(rating.value));
    let count = ratings.ratings.len() as f64;
    let mean = values().sum::<f64>() / count;
    let variance = values().map(|value| (value - mean).powi(2)).sum::<f64>() / count;
    (mean, variance.sqrt())
}

/// So many ratings lie between two values that occur, both included.
struct Bar {
    from: f32,
    to: f32,
    count: usize,
}

fn bars(file: &RatingFile) -> Vec<Bar> {
    let histogram = file.histogram();
    let least = histogram[0].0;
    let span = histogram[histogram.len() - 1].0 - least;
    let range_of = |value: f32| (((value - least) / span * RANGES as f32) as usize).min(RANGES - 1);
    let has_ranges = histogram.len() > MOST_BARS;
    let mut bars = Vec::new();
    for run in histogram.chunk_by(|a, b| has_ranges && range_of(a.0) == range_of(b.0)) {
        let count = run.iter().map(|(_, count)| count).sum();
        bars.push(Bar { from: run[0].0, to: run[run.len() - 1].0, count });
    }
    bars
}

/// Neighbouring columns with one role.
fn stretches(columns: &[ColumnRole]) -> impl Iterator<Item = &[ColumnRole]> {
    columns.chunk_by(|a, b| a.role == b.role)
}

fn columns_as_json(columns: &[ColumnRole]) -> Vec<Value> {
    let mut all = Vec::new();
    for stretch in stretches(columns) {
        let first = &stretch[0];
        let last = &stretch[stretch.len() - 1];
        all.push(json!({
            "first": first.title, "last": last.title, "count": stretch.len(),
            "role": first.role.to_string(),
        }));
    }
    all
}

fn columns_as_table(columns: &[ColumnRole]) -> Table {
    let row = |stretch: &[ColumnRole]| {
        let names = match stretch {
            [first, _, _, .., last] => format!("{} to {}", first.title, last.title),
            few => few.iter().map(|column| &column.title[..]).collect::<Vec<_>>().join(", "),
        };
        vec![names, stretch[0].role.to_string(), stretch.len().to_string()]
    };
    Table::new(&["columns", "role", "count"], 2, stretches(columns).map(row))
}
