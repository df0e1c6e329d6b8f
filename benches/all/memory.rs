//! Peak resident memory, each case in a process of its own. It needs Linux's `/proc`.

use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use pruw::Run;
use pruw::datasets::{Dataset, ReadOptions};
use pruw::tasks::Recipe;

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

pub fn child(case: &[&str]) -> Result<()> {
    let (task, mut settings) = match case {
        ["load", path] => {
            return Dataset::load(path.as_ref(), &ReadOptions::default()).map(|_| print_peak())?;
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
