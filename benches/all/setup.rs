//! Planning and loading.

use std::fs;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use pruw::datasets::{Dataset, Rating, Ratings, ReadOptions};
use pruw::plan::{Planner, Shape, Storage};

use crate::memory;
use crate::timing::{measure, show};

const PER_USER: usize = 100;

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

/// The pixels of the bundled training images, over and over, as bytes with their labels.
fn samples(data: &Dataset, rows: Range<usize>) -> impl Iterator<Item = (Vec<u8>, usize)> {
    rows.map(|row| {
        let sample = row % data.train.len();
        let pixels =
            data.train.images(&[sample]).into_iter().map(|value| (value * 255.0).round() as u8);
        (pixels.collect(), data.train.labels()[sample])
    })
}

fn write_csv(path: &Path, data: &Dataset, rows: Range<usize>) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for (pixels, label) in samples(data, rows) {
        write!(file, "{label}")?;
        for pixel in pixels {
            write!(file, ",{pixel}")?;
        }
        writeln!(file)?;
    }
    Ok(file.flush()?)
}

fn one_csv(folder: &Path, data: &Dataset, rows: usize) -> Result<()> {
    write_csv(&folder.join("images.csv"), data, 0..rows)
}

fn csv_per_user(folder: &Path, data: &Dataset, rows: usize) -> Result<()> {
    for user in 0..rows / PER_USER {
        write_csv(
            &folder.join(format!("client-{user}.csv")),
            data,
            user * PER_USER..(user + 1) * PER_USER,
        )?;
    }
    Ok(())
}

fn leaf(folder: &Path, data: &Dataset, rows: usize) -> Result<()> {
    let user = |user: usize| {
        let (x, y): (Vec<_>, Vec<_>) =
            samples(data, user * PER_USER..(user + 1) * PER_USER).unzip();
        format!("\"{user}\": {{\"x\": {x:?}, \"y\": {y:?}}}")
    };
    let users: Vec<String> = (0..rows / PER_USER).map(user).collect();
    Ok(fs::write(folder.join("all.json"), format!("{{\"user_data\": {{{}}}}}", users.join(",")))?)
}

fn pictures(folder: &Path, data: &Dataset, rows: usize) -> Result<()> {
    for (row, (pixels, label)) in samples(data, 0..rows).enumerate() {
        fs::create_dir_all(folder.join(label.to_string()))?;
        image::save_buffer(
            folder.join(format!("{label}/{row}.png")),
            &pixels,
            28,
            28,
            image::ColorType::L8,
        )?;
    }
    Ok(())
}

pub fn loading() -> Result<()> {
    type Writer = fn(&Path, &Dataset, usize) -> Result<()>;
    let formats: [(&str, Writer); 4] = [
        ("CSV", one_csv),
        ("a CSV file per user", csv_per_user),
        ("LEAF", leaf),
        ("PNG files", pictures),
    ];
    let data = Dataset::bundled();
    for (name, write) in formats {
        let mut first = None;
        for rows in [10_000, 100_000] {
            let folder = tempfile::tempdir()?;
            write(folder.path(), &data, rows)?;
            let load = || Dataset::load(folder.path(), &ReadOptions::default());
            load()?;
            let seconds = measure(3, load);
            let megabytes = memory::peak_of(&["load", &folder.path().to_string_lossy()])?[0];
            let (first_seconds, first_megabytes) = *first.get_or_insert((seconds, megabytes));
            let time = seconds / first_seconds;
            let memory = megabytes / first_megabytes;
            show(
                format!("{name}, {rows} images"),
                format!("{seconds:.2} s ({time:.1} ×), peak {megabytes:.0} MB ({memory:.1} ×)"),
            );
        }
    }
    Ok(())
}

/// Reading ratings, and ten times as many.
pub fn ratings() -> Result<()> {
    type Line = fn(&Rating) -> String;
    let formats: [(&str, Line); 2] = [
        ("CSV", |r| format!("{},{},{},1500000000\n", r.user, r.item, r.value)),
        ("JSON lines", |r| {
            format!("{{\"user\":\"U{}\",\"item\":{},\"rating\":{}}}\n", r.user, r.item, r.value)
        }),
    ];
    for (name, line) in formats {
        let mut first = None;
        for users in [5_000, 50_000] {
            let ratings = Ratings::generated(users, 20_000, 1)?.ratings;
            let file = tempfile::NamedTempFile::new()?;
            fs::write(&file, ratings.iter().map(line).collect::<String>())?;
            Ratings::load(file.path())?;
            let seconds = measure(3, || Ratings::load(file.path()));
            let time = seconds / *first.get_or_insert(seconds);
            show(
                format!("{name}, {} ratings", ratings.len()),
                format!("{seconds:.2} s ({time:.1} ×)"),
            );
        }
    }
    Ok(())
}
