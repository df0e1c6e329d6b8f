//! A device of the built-in recommender: `device CREDENTIAL FOLDER` takes one turn, and reads an item's row.

use std::time::Duration;

use pruw::Device;
use pruw::tasks::{Recommender, RecommenderOptions};

fn main() -> anyhow::Result<()> {
    let words: Vec<String> = std::env::args().collect();
    anyhow::ensure!(words.len() == 3, "give a credential and a folder");
    let mut device = Device::open(words[1].as_ref(), words[2].as_ref())?;
    let names = device.card()?.names_in("submodels").to_vec();
    let task = Recommender::for_devices(names, 100, 1000, &RecommenderOptions::default())?;
    let task = task.with_own_ratings([("Alien", 5.0), ("Heat", 2.0)], None)?;
    let turn = device.take_turn(&task, Duration::from_secs(600))?;
    println!("{turn:?}\n{:?}", device.read(["Alien"])?.tensors());
    Ok(())
}
