//! From a round's screened writes to its commit.

use pruw_model::storage::Values;
use pruw_model::{Error, Incidents, Job, Learner};

use super::noise::Account;
use super::stepper::Stepper;
use crate::disk::Disk;
use crate::held::share_held;
use crate::store::interface::{Screened, Store};
use crate::store::retry::Halt;
use crate::{Ledger, Memory, Privacy, Sums};

/// How the rounds of a run end.
pub enum Finish {
    /// The store adds each write to the model.
    Direct,
    /// The coordinator gets the writes' sums, and has the store add those.
    Relayed,
    /// The coordinator gets the sums, and works out a step from them.
    Stepped(Box<Stepper>),
}

/// What is left to commit once nothing can make the round start again.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub enum Ready {
    Writes(Screened),
    Sums(Sums<Values>),
}

/// What the end of a round works with.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Ending<'a> {
    pub job: &'a Job,
    pub learner: &'a dyn Learner,
    pub store: &'a mut dyn Store,
    pub disk: Option<&'a dyn Disk>,
    /// The run's count of the bytes of sums and fresh shares.
    pub relay_bytes: &'a mut u64,
}

impl Ending<'_> {
    /// Does `work`, and counts its bytes as the relay's.
    fn relaying<T>(&mut self, work: impl FnOnce(&mut dyn Store) -> T) -> T {
        let before = self.store.coordinator_bytes();
        let done = work(self.store);
        *self.relay_bytes += self.store.coordinator_bytes() - before;
        done
    }
}

impl Finish {
    /// How the rounds of `job` end, from the one after `ledger` on, with the `memory` of that one.
    pub fn new(
        job: &Job,
        learner: &dyn Learner,
        ledger: &mut Ledger,
        memory: Memory,
        is_simulated: bool,
    ) -> Result<Self, Error> {
        if !job.resolved.needs_step {
            return Ok(if job.relays() { Self::Relayed } else { Self::Direct });
        }

        if let Some(traffic) = memory.traffic {
            ledger.traffic = traffic;
        }
        let account = Account::of(job, learner, ledger.dp_noise, is_simulated)?;
        ledger.dp_noise = account.as_ref().map(|account| account.noise);
        Ok(Self::Stepped(Stepper::new(job, learner, memory, account)?.into()))
    }

    /// What works out the steps, if rounds end with one.
    pub fn stepper(&self) -> Option<&Stepper> {
        match self {
            Self::Stepped(stepper) => Some(stepper),
            Self::Direct | Self::Relayed => None,
        }
    }

    /// The privacy account, under differential privacy.
    pub fn account(&self) -> Option<&Account> {
        self.stepper()?.account.as_ref()
    }

    /// What differential privacy guarantees after so many `rounds`, if it is on.
    pub(crate) fn privacy(&self, rounds: usize) -> Option<Privacy> {
        Some(self.account()?.privacy(rounds, &self.stepper()?.memory))
    }

    /// Fetches the sums of the `screened` writes, if the round ends with those.
    pub(crate) fn prepare(&self, mut ending: Ending, screened: Screened) -> Result<Ready, Halt> {
        match self {
            Self::Direct => Ok(Ready::Writes(screened)),
            Self::Relayed | Self::Stepped(_) => {
                Ok(Ready::Sums(ending.relaying(|store| store.sums(screened))?))
            }
        }
    }

    /// Commits the round of these `writers`, with its `ledger`. Only this commit shows anyone a noisy
    /// sum, and it counts the round too. Just before it, `announce` is told the step's incidents, and
    /// the share of rows that are held back.
    pub fn commit(
        &mut self,
        mut ending: Ending,
        ready: Ready,
        writers: &[usize],
        ledger: &mut Ledger,
        announce: impl FnOnce(Incidents, f64) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match (ready, self) {
            (Ready::Writes(screened), _) => {
                announce(Incidents::default(), 0.0)?;
                ending.store.commit(screened, ledger.note())
            }
            (Ready::Sums(sums), Self::Direct | Self::Relayed) => {
                announce(Incidents::default(), 0.0)?;
                ending.relaying(|store| store.commit_step(&sums.changes, ledger.note()))
            }
            (Ready::Sums(sums), Self::Stepped(stepper)) => {
                commit_step(stepper, ending, sums, writers, ledger, announce)
            }
        }
    }
}

fn commit_step(
    stepper: &mut Stepper,
    mut ending: Ending,
    sums: Sums<Values>,
    writers: &[usize],
    ledger: &mut Ledger,
    announce: impl FnOnce(Incidents, f64) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut step = stepper.step(ending.job, ending.learner, ledger.rounds, sums, writers.len())?;
    if stepper.account.is_some() {
        step.memory.traffic = Some(ledger.traffic);
        for &user in writers {
            *step.memory.turns.entry(user).or_default() += 1;
        }
    }
    if ending.job.settings.devices {
        step.memory
            .last_summed
            .extend(writers.iter().map(|&device| (device as u32, ledger.rounds)));
    }
    // The memory is on disk before the commit that names it, so any coordinator can go on from there.
    if let Some(disk) = ending.disk
        && !step.memory.is_empty()
    {
        ledger.memory = Some(disk.keep_memory(ledger.rounds, &step.memory)?);
    }
    announce(step.incidents, share_held(&step.memory.held))?;
    ending.relaying(|store| store.commit_step(&step.deltas, ledger.note()))?;

    if let (Some(disk), Some(id)) = (ending.disk, ledger.memory) {
        disk.forget_memories(ledger.rounds, id);
    }
    stepper.advance(ending.job.settings.field, step);
    Ok(())
}
