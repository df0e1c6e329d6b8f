//! `cargo bench --bench all [-- GROUP…]`. Set `PRUW_DATA` to train on other than the bundled data.

mod clicks;
mod crowd;
mod devices;
mod gateway;
mod kernels;
mod memory;
mod protocol;
mod reading;
mod rounds;
mod servers;
mod setup;
mod stopwatch;
mod tables;
mod timing;

use anyhow::Result;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Group = (&'static str, fn() -> Result<()>);

const GROUPS: [Group; 22] = [
    ("kernels", kernels::run),
    ("steps", protocol::steps),
    ("scan", protocol::scan),
    ("planning", setup::planning),
    ("loading", setup::loading),
    ("ratings", setup::ratings),
    ("clicks", clicks::run),
    ("rounds", rounds::modes),
    ("verifying", rounds::verifying),
    ("checks", rounds::checks),
    ("veil", rounds::veil),
    ("relay", rounds::relay),
    ("gateway", gateway::default_job),
    ("gateway-table", gateway::large_table),
    ("scaling", rounds::scaling),
    ("tables", tables::run),
    ("network", rounds::network),
    ("reading", reading::run),
    ("devices", devices::run),
    ("memory", memory::run),
    ("predictions", memory::predictions),
    ("states", memory::states),
];

fn main() -> Result<()> {
    let mut chosen: Vec<String> = std::env::args().skip(1).collect();
    if let [memory::CHILD, case @ ..] = &chosen.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        return memory::child(case);
    }
    if let [devices::CHILD, party, folder] =
        &chosen.iter().map(String::as_str).collect::<Vec<_>>()[..]
    {
        return devices::child(party, folder.as_ref());
    }
    // Cargo adds a flag of its own.
    chosen.retain(|word| !word.starts_with("--"));
    let names = GROUPS.map(|(name, _)| name);
    anyhow::ensure!(
        chosen.iter().all(|name| names.contains(&&name[..])),
        "the groups are {}",
        names.join(", ")
    );
    for (name, run) in
        GROUPS.into_iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|c| c == name))
    {
        println!("\n{name}");
        run()?;
    }
    Ok(())
}
