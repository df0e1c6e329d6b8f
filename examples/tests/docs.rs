//! The docs' Rust blocks that quote no example. They only have to compile, and `pruw-tidy` checks that
//! the docs have these very lines.
#![allow(dead_code, unused_variables)]

use std::ops::ControlFlow;

use anyhow::Result;
use pruw::net::Cluster;
use pruw::tasks::ImageTask;
use pruw::{Card, Lab, Loader, Local, Partition, Reader, User, UserMeasures, UserSums};

#[derive(clap::Args)]
struct Flags {}

struct MyTask;

impl MyTask {
    #[allow(clippy::new_ret_no_self, reason = "any task will do")]
    fn new(_: &Flags, _seed: u64) -> Result<ImageTask> {
        anyhow::bail!("it is never run")
    }
}

#[rustfmt::skip]
fn reading(task: ImageTask) -> Result<()> {
    let card = Card::load("card.json".as_ref())?;
    let reader = Reader::connect(&Cluster::load("demo".as_ref())?, &card, 2)?;
    let reading = reader.read([3])?;
    let module = Loader::new(&task, &card)?.module(&reading)?;
    Ok(())
}

#[rustfmt::skip]
fn measures(samples: usize, right: f64, squared_errors: f64) {
    let measures = UserMeasures::default().mean("accuracy").root_mean("rmse");
    let sums = UserSums::new(samples).with("accuracy", right).with("rmse", squared_errors);
}

#[rustfmt::skip]
fn callback(lab: Lab<'_, Flags, ImageTask>) {
    let lab = lab.on_round(|mode, round| {
        println!("{mode}: round {}", round.round);
        if round.round == 20 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
}

#[rustfmt::skip]
fn calling() -> Result<()> {
    let lab = Lab::new(|flags: &Flags, setup| MyTask::new(flags, setup.settings.seed))
        .defaults(|settings| settings.momentum = 0.8);
    let runs = lab.call(["compare", "--rounds", "5"])?.runs;
    Ok(())
}

#[rustfmt::skip]
fn tables(local: &Local) {
    let partition = Partition::tables([
        ("items", Partition::slices(&[("item.weight", 0), ("bias.weight", 0)], 1).visits(20)),
        ("years", Partition::slices(&[("year.weight", 0)], 1).visits(5)),
    ])
    .shared("net");
    let user = User::with_samples(3).visit("items", [17, 4]).visit("years", [70]);
    let place = local.held.table("items").slice(17);
    let in_one_table = User::weighted([(17, 2), (4, 1)], 3);
    let by_name = User::with_samples(3).visit_weighted("items", [(17, 1), (4, 1), (17, 1)]);
}
