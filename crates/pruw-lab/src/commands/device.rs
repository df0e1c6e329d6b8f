//! `device`: one user with its own data takes turns whenever it is needed.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::ArgMatches;
use pruw_engine::{Device, Secret};
use pruw_model::{DeviceCard, Error, Learner};

use crate::context::CommandContext;
use crate::device_args::DeviceArgs;
use crate::output::{aside, bytes, say};
use crate::program::{DeviceSetup, Setup};
use crate::threads::on_threads;

/// These say how the coordinator has read a file of its own.
const OF_THE_COORDINATORS_WEIGHTS: [&str; 2] = ["weights_layout", "partial_weights"];

pub fn run(context: &CommandContext, args: &DeviceArgs, matches: &ArgMatches) -> Result<()> {
    if args.public_key {
        return say(Device::public_key(&args.state)?);
    }
    context.log();
    let own_flags = context.flags.given(matches)?;
    let mut device =
        Device::open(args.credential.as_ref().context("give --credential")?, &args.state)?;
    device.stop_on(context.stop.clone());
    let secret = Secret::in_folder(&args.state)?;
    on_threads(args.threads, || {
        let build = |card: &DeviceCard| learner_for(context, card, &own_flags, &secret);
        // A mistake in its data must show now, and not when a team waits for it.
        let card = device.run_card(Duration::MAX)?;
        card.job_for(&*build(&card)?)?;
        for _ in 0..args.turns.unwrap_or(u64::MAX) {
            // The task is made anew for each turn, since its data and the card's names may have grown.
            let taken = device.take_turn(Duration::MAX, |card| {
                build(card).map_err(|error| Error::Task(format!("{error:#}")))
            })?;
            if let Some(taken) = taken {
                let work = if taken.has_measured { "measured after" } else { "trained in" };
                aside(format_args!(
                    "{work} round {}, for {}",
                    taken.round,
                    bytes(taken.bytes.total as f64)
                ));
            }
        }
        Ok(())
    })
}

fn learner_for<'a>(
    context: &CommandContext<'a>,
    card: &DeviceCard,
    own_flags: &toml::Table,
    secret: &Secret,
) -> Result<Box<dyn Learner + 'a>> {
    let mut flags = context.flags.values_in(&card.facts);
    flags.retain(|key, _| !OF_THE_COORDINATORS_WEIGHTS.contains(&key));
    flags.extend(own_flags.clone());
    let mut setup = Setup::new(&card.settings);
    setup.device = Some(DeviceSetup { card: card.model.clone(), secret: secret.clone() });
    let learner = context.program.build(&context.flags.parse(&flags)?, &mut setup)?.learner;
    for note in &setup.notes {
        context.say_once(note);
    }
    context.introduce(&*learner)?;
    Ok(learner)
}
