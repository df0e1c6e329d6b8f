//! Whole rounds. Runs that are compared take turns round by round, so that they share any noise.

use std::sync::LazyLock;

use anyhow::Result;
use pruw::burn::module::{Initializer, Param};
use pruw::burn::prelude::{Device, Module, Tensor};
use pruw::datasets::{Dataset, ReadOptions};
use pruw::tasks::{ImageOptions, ImageTask, Recipe};
use pruw::{
    Held, Local, Mode, Partition, Run, RunOptions, Scheme, ServerRule, Settings, Task, User, burn,
};

use crate::servers::Servers;
use crate::timing::{median, show, threads};

const ROUNDS: usize = 30;

static DATA: LazyLock<Result<Dataset>> = LazyLock::new(|| match std::env::var_os("PRUW_DATA") {
    Some(path) => Ok(Dataset::load(path.as_ref(), &ReadOptions::default())?.with_test_part(1)?),
    None => Ok(Dataset::bundled()),
});

/// A built-in task, with settings that never evaluate.
pub fn images(
    recipe: Recipe,
    submodels: Option<usize>,
    users: usize,
) -> Result<(ImageTask, Settings)> {
    let mut options = ImageOptions::new(recipe);
    let mut settings = recipe.settings();
    (options.submodels, options.users) = (submodels, users);
    (settings.rounds, settings.eval_every) = (1_000_000, 1_000_000);
    let data = DATA.as_ref().map_err(|error| anyhow::anyhow!("{error}"))?.clone();
    Ok((ImageTask::new(data, &options)?, settings))
}

/// The median seconds of a round of each run, each on its number of threads.
fn race<T: Task, const N: usize>(runs: [(Run<T>, usize); N]) -> Result<[f64; N]> {
    race_for(ROUNDS, runs)
}

pub fn race_for<T: Task, const N: usize>(
    rounds: usize,
    mut runs: [(Run<T>, usize); N],
) -> Result<[f64; N]> {
    let pools = runs.iter().map(|(_, count)| threads(*count)).collect::<Result<Vec<_>>>()?;
    let mut seconds = [(); N].map(|()| Vec::new());
    for _ in 0..rounds {
        for (((run, _), pool), seconds) in runs.iter_mut().zip(&pools).zip(&mut seconds) {
            seconds.push(pool.install(|| run.step().map(|round| round.seconds))?);
        }
    }
    Ok(seconds.map(median))
}

pub fn modes() -> Result<()> {
    for (name, recipe, submodels) in
        [("FedAvg of the MLP", Recipe::Domains, Some(1)), ("classes", Recipe::Classes, None)]
    {
        let (task, private) = images(recipe, submodels, 100)?;
        let mut plain = private.clone();
        plain.mode = Mode::Plain;
        let start = |settings| Run::new(&task, settings);
        let [plain, private, single] =
            race([(start(&plain)?, 2), (start(&private)?, 2), (start(&private)?, 1)])?;
        show(format!("{name}, {} images: plain", task.data().train.len()), format!("{plain:.4} s"));
        show("  private", format!("{private:.4} s, {:.2} × plain", private / plain));
        show(
            "  private on one thread",
            format!("{single:.4} s, {:.2} × two threads", single / private),
        );
    }
    Ok(())
}

pub fn verifying() -> Result<()> {
    let (task, on) = images(Recipe::Classes, None, 100)?;
    let mut off = on.clone();
    off.verify_writes = Some(false);
    let bytes = |settings| -> Result<f64> {
        let mut run = Run::new(&task, settings)?;
        run.step()?;
        let summary = run.summary()?;
        Ok((summary.bytes.total + summary.bytes_apart.coordination) as f64)
    };
    let mut ratios = Vec::new();
    for _ in 0..7 {
        let [off, on] = race([(Run::new(&task, &off)?, 2), (Run::new(&task, &on)?, 2)])?;
        ratios.push(on / off);
    }
    show("the default job, verified against not", format!("{:.3} × the time", median(ratios)));
    show(
        "  with the coordinator's challenges and tags",
        format!("{:.4} × the bytes", bytes(&on)? / bytes(&off)?),
    );
    Ok(())
}

pub fn veil() -> Result<()> {
    let (task, on) = images(Recipe::Classes, None, 100)?;
    let mut off = on.clone();
    off.veil = Some(false);
    for threads in [2, 1] {
        let mut ratios = Vec::new();
        for _ in 0..7 {
            let [off, on] =
                race([(Run::new(&task, &off)?, threads), (Run::new(&task, &on)?, threads)])?;
            ratios.push(on / off);
        }
        let name = format!("the default job on {threads} thread(s), veiled against not");
        show(&name, format!("{:.3} × the time", median(ratios)));
    }
    let bytes =
        |settings| -> Result<f64> { Ok(Run::new(&task, settings)?.step()?.bytes.total as f64) };
    show("  users' bytes", format!("{:.4} ×", bytes(&on)? / bytes(&off)?));
    Ok(())
}

pub fn relay() -> Result<()> {
    let (task, direct) = images(Recipe::Classes, None, 100)?;
    let mut relay = direct.clone();
    relay.scheme = Some(Scheme::Relay);
    let mut adam = relay.clone();
    adam.server_optimizer = Some(ServerRule::Adam);
    let start = |settings| Run::new(&task, settings).map(|run| (run, 2));
    let mut averaging = Vec::new();
    let mut stepping = Vec::new();
    for _ in 0..5 {
        let [direct, relay, adam] = race([start(&direct)?, start(&relay)?, start(&adam)?])?;
        averaging.push(relay / direct);
        stepping.push(adam / direct);
    }
    show("the default job, relay against direct", format!("{:.2} × the time", median(averaging)));
    show("  with Adam", format!("{:.2} ×", median(stepping)));
    Ok(())
}

#[derive(Module, Debug)]
struct Rows {
    rows: Param<Tensor<2>>,
}

/// Users who do next to no training, so that a round is all framework and protocol.
#[derive(Clone, Copy)]
struct Idle {
    submodels: usize,
    len: usize,
    users: usize,
    cohort: usize,
    databases: usize,
}

impl Task for Idle {
    type Model = Rows;

    fn partition(&self) -> Partition {
        Partition::slices(&[("rows", 0)], 1)
    }

    fn model(&self, _: &Held, device: &Device) -> Rows {
        Rows { rows: Initializer::Zeros.init([self.submodels, self.len], device) }
    }

    fn users(&self) -> usize {
        self.users
    }

    fn user(&self, user: usize, _: usize) -> User {
        User::new([user % self.submodels], 1)
    }

    fn train(&self, model: Rows, _: &Local) -> Rows {
        Rows { rows: model.rows.map(|rows| rows + 0.001) }
    }
}

pub fn scaling() -> Result<()> {
    fn start(task: &Idle) -> Result<(Run<'_, Idle>, usize)> {
        let mut settings = Settings::default();
        (settings.cohort, settings.eval_every) = (task.cohort, settings.rounds);
        settings.capacities = format!("0.7x{}", task.databases).parse()?;
        Ok((Run::new(task, &settings)?, 2))
    }
    let base = Idle { submodels: 10, len: 100_000, users: 1000, cohort: 20, databases: 8 };
    show("M = 10, L = 100,000, N = 8, 20 of 1,000 users", "private rounds without training");
    for (name, larger) in [
        ("M", Idle { submodels: 100, ..base }),
        ("L", Idle { len: 1_000_000, ..base }),
        ("users", Idle { users: 10_000, ..base }),
        ("cohort", Idle { cohort: 200, ..base }),
        ("N", Idle { databases: 80, ..base }),
    ] {
        let [small, large] = race([start(&base)?, start(&larger)?])?;
        show(
            format!("  ten times {name}"),
            format!("{small:.4} s to {large:.4} s, {:.1} ×", large / small),
        );
    }
    Ok(())
}

pub fn network() -> Result<()> {
    let servers = Servers::start(8)?;
    let (task, settings) = images(Recipe::Classes, None, 100)?;
    let mut options = RunOptions::default();
    options.cluster = Some(servers.cluster.clone());
    let [local, remote] = race([
        (Run::new(&task, &settings)?, 2),
        (Run::with_options(&task, &settings, &options)?, 2),
    ])?;
    show(
        format!("classes, {} images: in process", task.data().train.len()),
        format!("{local:.4} s"),
    );
    show(
        "  eight servers with TLS and synced disks",
        format!("{remote:.4} s, {:.2} ×", remote / local),
    );
    Ok(())
}

pub fn checks() -> Result<()> {
    let (task, mut on) = images(Recipe::Classes, None, 100)?;
    on.guarded = true;
    let off = Settings { checks: Some(false), ..on.clone() };
    let mut ratios = Vec::new();
    for _ in 0..7 {
        let [off, on] = race([(Run::new(&task, &off)?, 2), (Run::new(&task, &on)?, 2)])?;
        ratios.push(on / off);
    }
    show(
        "the default job, guarded, checked against not",
        format!("{:.3} × the time", median(ratios)),
    );
    Ok(())
}
