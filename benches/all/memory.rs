//! Peak resident memory, each case in a process of its own. It needs Linux's `/proc`.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use pruw::datasets::{Dataset, Feedback, RatingFile, RatingReadOptions, Ratings, ReadOptions};
use pruw::tasks::{ImageOptions, ImageTask, Recipe, Recommender, RecommenderOptions};
use pruw::{Lab, Run, Setup};

use crate::rounds;
use crate::timing::show;

pub const CHILD: &str = "memory-child";

fn print_peak() -> Result<()> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .context("no peak is reported")?;
    println!("{}", line.trim().trim_end_matches(" kB").parse::<f64>()? * 1024.0 / 1e6);
    Ok(())
}

#[derive(clap::Args)]
struct Flags {
    #[arg(long)]
    submodels: Option<usize>,
    #[arg(long, default_value_t = 100)]
    users: usize,
    /// With this the task is ratings, and with only `submodels` it is domains.
    #[arg(long)]
    dimension: Option<usize>,
}

/// Prints the memory that a dry run predicts, or else the peak of the command in `words`.
fn command(words: &[&str]) -> Result<()> {
    let images = |flags: &Flags, _: &mut Setup| {
        let recipe = if flags.submodels.is_some() { Recipe::Domains } else { Recipe::Classes };
        let mut options = ImageOptions::new(recipe);
        options.submodels = flags.submodels;
        options.users = flags.users;
        Ok(ImageTask::new(Dataset::bundled(), &options)?)
    };
    let ratings = |flags: &Flags, _: &mut Setup| {
        let mut options = RecommenderOptions::default();
        options.dimension = flags.dimension.unwrap_or(1);
        let data = Ratings::generated(flags.users, flags.submodels.unwrap_or(1), 1)?;
        Ok(Recommender::new(data, &options)?)
    };
    let folder = tempfile::tempdir()?;
    let out = format!("--out={}", folder.path().display());
    let lab = Lab::new(images).or_task(|flags| flags.dimension.is_some(), ratings);
    let outcome = lab.call(words.iter().chain(&["--rounds=2", "--lr=0.01", &out]))?;
    match outcome.json["predicted_memory_bytes"].as_f64() {
        Some(predicted) => println!("{}", predicted / 1e6),
        None => print_peak()?,
    }
    Ok(())
}

pub fn predictions() -> Result<()> {
    for job in [
        "--submodels 300",
        "--submodels 300 --server-optimizer adam --field p16",
        "--submodels 1000 --mode plain",
        "--users 3000 --cohort 3000",
        "--submodels 1000000 --dimension 32 --capacities 1x6 --cohort 4",
    ] {
        let words: Vec<&str> = ["command", "train"].into_iter().chain(job.split(' ')).collect();
        let predicted = peak_of(&[&words[..], &["--dry-run"]].concat())?[0];
        let measured = peak_of(&words)?[0];
        let ratio = predicted / measured;
        show(job, format!("{predicted:.0} MB predicted, {measured:.0} MB measured: {ratio:.2}"));
    }
    Ok(())
}

/// The disk that a worker takes once each of a million users has trained twice.
pub fn states() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = pruw_engine::keep_states_of_crowd(folder.path(), 1_000_000, 90)?;
    // redb lengthens its file ahead of need, and that part takes no disk.
    let metadata = file.metadata()?;
    let on_disk = 512.0 * metadata.blocks() as f64 / 1e6;
    let length = metadata.len() as f64 / 1e6;
    show(
        "a million states of 90 bytes",
        format!("{on_disk:.0} MB of disk, in a file of {length:.0} MB"),
    );
    Ok(())
}

pub fn child(case: &[&str]) -> Result<()> {
    let (task, mut settings) = match case {
        ["command", words @ ..] => return command(words),
        ["load", path] => {
            return Dataset::load(path.as_ref(), &ReadOptions::default()).map(|_| print_peak())?;
        }
        ["clicks", path] => {
            let mut options = RatingReadOptions::default();
            options.feedback = Feedback::Implicit;
            let (file, seconds) =
                crate::timing::timed(|| RatingFile::load(path.as_ref(), &options));
            println!("{seconds}\n{}", file?.ratings.ratings.len());
            return print_peak();
        }
        ["long"] => rounds::images(Recipe::Classes, None, 100)?,
        ["crowd"] => rounds::images(Recipe::Classes, None, 10_000)?,
        ["large"] => rounds::images(Recipe::Domains, Some(492), 1000)?,
        _ => bail!("no such case"),
    };
    (settings.rounds, settings.eval_every) = ([1, 500][usize::from(case != ["large"])], 5);
    let mut run = Run::new(&task, &settings)?;
    while !run.is_finished() {
        if run.step()?.round == 10 {
            print_peak()?;
        }
    }
    let summary = run.summary()?;
    print_peak()?;
    let parameters = summary.submodels * summary.submodel_len;
    let plan = run.plan().context("a private run")?;
    let shards: f64 =
        (0..plan.capacities.len()).map(|n| plan.used(n) * 4.0 * parameters as f64).sum();
    println!("{}\n{}", parameters as f64 / 1e6, shards / 1e6);
    Ok(())
}

/// The numbers that a case prints.
pub fn peak_of(case: &[&str]) -> Result<Vec<f64>> {
    let output = Command::new(std::env::current_exe()?).arg(CHILD).args(case).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.lines().map(str::parse).collect::<Result<_, _>>()?)
}

pub fn run() -> Result<()> {
    for (case, label) in [("long", "classes, 100 users"), ("crowd", "classes, 10,000 users")] {
        let peaks = peak_of(&[case])?;
        show(label, format!("{:.0} MB by round 10, {:.0} MB by round 500", peaks[0], peaks[1]));
    }
    let [peak, millions, shards] = peak_of(&["large"])?[..] else {
        bail!("the case printed too little")
    };
    let label = format!("{millions:.1} million parameters, one round");
    show(label, format!("{peak:.0} MB with evaluation, for {shards:.0} MB of shards"));
    Ok(())
}
