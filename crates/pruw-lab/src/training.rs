//! One mode on its way to its last round, with its checkpoints and its best model.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use pruw_engine::Run;
use pruw_model::{Error, Incidents, Learner, Mode};

use crate::best::Contest;
use crate::config::Config;
use crate::context::CommandContext;
use crate::folder::Folder;
use crate::interrupt::Stopped;
use crate::measure::Measure;
use crate::metrics_log::MetricsLog;
use crate::output;
use crate::output::aside;
use crate::records;
use crate::results::Finished;

/// Checkpoints by time take at most one part in this many of a run.
const CHECKPOINT_SHARE: u32 = 20;
const EVALUATED_MODELS: usize = 3;
/// The best model is in this folder, under its round, until the next checkpoint.
const WAITING: &str = "best-so-far";

pub type AnyRun<'a> = Run<dyn Learner + 'a>;

pub struct Training<'a, 'b> {
    pub context: &'a CommandContext<'b>,
    pub config: &'a Config,
    pub folder: &'a Folder,
    pub contest: Option<Contest>,
    pub mode: Mode,
    pub run: AnyRun<'b>,
    pub saved_round: usize,
    /// The number of names in the card that was last written.
    pub named_rows: Option<usize>,
}

impl Training<'_, '_> {
    /// Trains with a checkpoint about every `interval`, and exports the model.
    pub fn finish(&mut self, log: &mut MetricsLog, interval: Duration) -> Result<Finished> {
        let mode = self.mode;
        let trained = self.write_card().and_then(|()| self.train(log, interval));
        // A failed round leaves the model intact, so the rounds before it are worth keeping.
        let saved = if self.run.rounds() > self.saved_round { self.save() } else { Ok(()) };
        trained.and(saved)?;
        // A run with no last round ends only by being stopped.
        if self.config.settings.rounds == 0 {
            self.run.stop()?;
        }
        self.write_card()?;
        ensure!(self.run.is_finished(), Stopped(self.folder.path.clone()));

        self.run.export(&self.folder.place(&format!("{mode}/model.safetensors"))?)?;
        let mut summary = self.run.summary()?;
        // A run that was stopped has only now been evaluated.
        let _ = self.judge()?;
        self.publish_best()?;
        summary.best = self.contest.as_ref().and_then(|contest| contest.best.clone());
        if let Some(best) = summary
            .best
            .as_ref()
            .filter(|_| self.config.keys.keep_best.is_some() && !self.best_file().exists())
        {
            aside(format_args!(
                "note: the best model, of round {}, is in the folder that the run had then",
                best.round
            ));
        }
        warn_of(&mode.to_string(), summary.incidents);
        Ok(Finished {
            summary,
            history: self.run.history().into(),
            plans: self.run.design().map_or(Vec::new(), |design| design.plans().into()),
            warnings: self.run.learner().notices().all(),
        })
    }

    /// Trains until the end, an early stop or Ctrl-C.
    fn train(&mut self, log: &mut MetricsLog, interval: Duration) -> Result<()> {
        let mode = self.mode;
        let rounds = self.config.settings.rounds;
        let counter = if rounds == 0 { "round {pos}" } else { "round {pos}/{len}" };
        let bar = output::progress_bar(&mode.to_string(), rounds as u64, counter);
        let mut next_save = Instant::now() + interval;
        // The run may have been killed before it could act on its last evaluation.
        if self.run.history().last().is_some_and(|round| round.metrics.is_some()) {
            self.keep_evaluated()?;
        }
        if self.judge()?.is_break() {
            self.run.stop()?;
        }
        self.publish_best()?;
        while !self.run.is_finished() && !self.context.is_stopping() {
            bar.set_position(self.run.rounds() as u64);
            let number = self.run.rounds() + 1;
            let mut round = match self.run.step() {
                Err(Error::Interrupted) => break,
                round => {
                    round.with_context(|| format!("round {number} in {mode} mode failed"))?.clone()
                }
            };
            let wish = self.context.program.on_round(mode, &round, rounds);
            if matches!(wish, Ok(ControlFlow::Break(()))) {
                self.run.stop()?;
                round.clone_from(self.run.history().last().context("the run has no round")?);
            }
            log.add(mode, &round)?;
            wish.map(drop)?;
            if self.config.settings.devices {
                self.write_card()?;
            }
            if let Some(metrics) = &round.metrics {
                bar.set_message(Measure::headline(metrics));
                self.keep_evaluated()?;
                if self.judge()?.is_break() {
                    self.run.stop()?;
                }
            }
            let now = Instant::now();
            let every = self.config.keys.checkpoint_every;
            let is_due = every.map_or(now >= next_save, |every| number % every == 0);
            if is_due && self.saved_round < number {
                self.save()?;
                next_save = Instant::now() + interval.max(now.elapsed() * CHECKPOINT_SHARE);
            }
        }
        Ok(())
    }

    /// No check stops a small poison, so a guarded cluster's run keeps its last few evaluated models.
    fn keep_evaluated(&mut self) -> Result<()> {
        if !self.config.settings.guarded || self.run.card()?.is_none() {
            return Ok(());
        }
        let file = |round: usize| {
            self.folder.place(&format!("{}/evaluated/{round}.safetensors", self.mode))
        };
        self.run.export(&file(self.run.rounds())?)?;
        let evaluated = self.run.history().iter().rev().filter(|round| round.metrics.is_some());
        // A kill may have left one more behind.
        for old in evaluated.skip(EVALUATED_MODELS).take(2) {
            let _ = fs::remove_file(file(old.round)?);
        }
        Ok(())
    }

    /// Keeps the present model if it is the best so far, and says whether patience has run out.
    fn judge(&mut self) -> Result<ControlFlow<()>> {
        let Some(contest) = &mut self.contest else { return Ok(ControlFlow::Continue(())) };
        contest.follow(self.run.history())?;
        let is_hopeless = contest.is_hopeless();
        if let Some((round, waiting)) = self.waiting_best()
            && round == self.run.rounds()
        {
            self.folder.place(&format!("{}/{WAITING}/{round}", self.mode))?;
            self.run.export(&waiting)?;
            for other in fs::read_dir(self.waiting_folder())?
                .flatten()
                .filter(|other| other.path() != waiting)
            {
                fs::remove_file(other.path())?;
            }
        }
        Ok(if is_hopeless { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }

    fn best_file(&self) -> PathBuf {
        self.folder.path.join(format!("{}/best.safetensors", self.mode))
    }

    fn waiting_folder(&self) -> PathBuf {
        self.folder.path.join(format!("{}/{WAITING}", self.mode))
    }

    /// The best round, if its model is to be kept, and where that waits for a checkpoint.
    fn waiting_best(&self) -> Option<(usize, PathBuf)> {
        self.config.keys.keep_best.as_ref()?;
        let round = self.contest.as_ref()?.best.as_ref()?.round;
        Some((round, self.waiting_folder().join(round.to_string())))
    }

    /// Gives the best model its name, once its round is safe. Otherwise a resume could find the model of a round that
    /// its own history lacks.
    fn publish_best(&self) -> Result<()> {
        let Some((_, waiting)) = self.waiting_best().filter(|(_, waiting)| waiting.exists()) else {
            return Ok(());
        };
        let best = self.best_file();
        fs::rename(waiting, &best).with_context(|| format!("cannot write {}", best.display()))?;
        let _ = fs::remove_dir(self.waiting_folder());
        Ok(())
    }

    /// Writes the rows' names and any card, unless they are as they were.
    fn write_card(&mut self) -> Result<()> {
        let card = self.run.card()?;
        let names = card
            .iter()
            .flat_map(|card| card.schema.tables())
            .map(|table| table.names().len())
            .sum();
        if self.named_rows.replace(names) == Some(names) {
            return Ok(());
        }
        if let Some(card) = &card {
            card.save(&self.folder.place("card.json")?)?;
        }
        records::write_names(self.folder, self.run.learner().as_learner(), card.as_deref())
    }

    fn save(&mut self) -> Result<()> {
        self.run.save(&self.folder.place(&checkpoint(self.mode))?)?;
        self.saved_round = self.run.rounds();
        self.publish_best()
    }
}

/// The name of a mode's checkpoint in a run folder.
pub fn checkpoint(mode: Mode) -> String {
    format!("{mode}/checkpoint")
}

/// The checkpoint in a `run`'s folder of the mode with this `name`, or else of private mode or the last one there.
pub fn checkpoint_in(run: &Path, name: Option<&str>) -> Result<PathBuf> {
    let is_wanted =
        |mode: &Mode| name.is_none_or(|name| name.eq_ignore_ascii_case(&mode.to_string()));
    let modes = [Mode::Private].into_iter().chain(Mode::ALL.into_iter().rev()).filter(is_wanted);
    let found = modes.map(|mode| run.join(checkpoint(mode))).find(|path| path.exists());
    found.with_context(|| format!("{} has no such checkpoint", run.display()))
}

pub fn warn_of(who: &str, incidents: Incidents) {
    for (count, what) in [
        (
            incidents.diverged_users,
            "users' training ended in NaN or infinity, and they wrote zero; try a lower --learning-rate",
        ),
        (incidents.clamped_values, "trained values were clamped; try a higher --bound"),
        (incidents.dropped_users, "users dropped out before writing or measuring"),
        (incidents.fresh_states, "users had lost their kept states, and started afresh"),
        (
            incidents.dropped_steps,
            "changes to a submodel were beyond --step-limit or what users may write, and were dropped",
        ),
        (incidents.rejected_teams, "changes of teams were far too large, and were left out"),
    ] {
        if count > 0 {
            aside(format_args!("warning: {who}: {count} {what}"));
        }
    }
}
