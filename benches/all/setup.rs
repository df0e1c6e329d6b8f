//! Planning and loading.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use pruw::datasets::{Dataset, ReadOptions};
use pruw::plan::{Planner, Shape, Storage};

use crate::{measure, memory, show};

pub fn planning() -> Result<()> {
    for databases in [64, 128] {
        let unequal: Vec<String> =
            (0..databases).map(|n| format!("{}/1000", 40 + n * 37 % 91)).collect();
        for (kind, capacities) in
            [("equal", format!("0.13x{databases}")), ("unequal", unequal.join(","))]
        {
            let mut storage = Storage::new(capacities.parse()?);
            let mut figures = Vec::new();
            for planner in [Planner::Optimal, Planner::Paper] {
                storage.planner = planner;
                let plan = || storage.layouts(&[Shape { submodels: 10, len: 1_000_000 }], 4);
                plan()?;
                figures.push(format!("{planner} {:.3} s", measure(3, plan)));
            }
            show(format!("{databases} {kind} databases, plan and layout"), figures.join(", "));
        }
    }
    Ok(())
}

fn write_csv(path: &Path, data: &Dataset, rows: usize) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for sample in (0..data.train.len()).cycle().take(rows) {
        write!(file, "{}", data.train.labels()[sample])?;
        data.train
            .images(&[sample])
            .iter()
            .try_for_each(|value| write!(file, ",{}", (value * 255.0).round()))?;
        writeln!(file)?;
    }
    Ok(file.flush()?)
}

pub fn loading() -> Result<()> {
    let (folder, data) = (tempfile::tempdir()?, Dataset::bundled());
    let mut first = None;
    for rows in [10_000, 100_000] {
        let path = folder.path().join("images.csv");
        write_csv(&path, &data, rows)?;
        let load = || Dataset::load(&path, &ReadOptions::default());
        load()?;
        let (seconds, megabytes) =
            (measure(3, load), memory::peak_of(&["load", &path.to_string_lossy()])?[0]);
        let (first_seconds, first_megabytes) = *first.get_or_insert((seconds, megabytes));
        let (time, memory) = (seconds / first_seconds, megabytes / first_megabytes);
        show(
            format!("CSV of {rows} images"),
            format!("{seconds:.2} s ({time:.1} ×), peak {megabytes:.0} MB ({memory:.1} ×)"),
        );
    }
    Ok(())
}
