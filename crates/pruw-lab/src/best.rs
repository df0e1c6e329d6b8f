//! Finding a run's best evaluation, and telling when it has stopped getting better.
//!
//! Both follow from the run's history alone, so a resume decides as the unbroken run would.

use anyhow::{Context, Result, bail, ensure};
use pruw_coordinator::{Best, Round};
use pruw_model::{Federated, Metrics};

use crate::config::ExperimentKeys;
use crate::measure::Measure;

/// A metric with one of these words in its name is better when it is lower.
const LOWER_WORDS: [&str; 9] =
    ["loss", "error", "err", "rmse", "mse", "mae", "nll", "perplexity", "ppl"];
const HIGHER_WORDS: [&str; 11] =
    ["accuracy", "acc", "auc", "f1", "precision", "recall", "ndcg", "hit", "mrr", "r2", "bleu"];

/// `neg_loss` may be a negated loss, or that of negative samples.
const DOUBTFUL_WORDS: [&str; 4] = ["neg", "negative", "negated", "minus"];

/// With this before its name, the coordinator's own measure counts although it lacks users' states.
const COORDINATORS: &str = "coordinator.";

/// What `keep_best` and `patience` ask for, and where one run stands.
#[derive(Clone)]
pub struct Contest {
    /// Without a name, the task's first metric counts.
    metric: Option<String>,
    /// Unless this was given, the metric's name says it.
    prefers_lower: Option<bool>,
    may_lack_states: bool,
    patience: Option<usize>,
    /// Earlier rounds have been judged already, or by another metric.
    next_round: usize,
    /// It is known once the task has given it.
    measure: Option<Measure>,
    pub best: Option<Best>,
    misses: usize,
}

impl Contest {
    /// There is none unless one of the two keys is given. Evaluations count from `first_round` on.
    pub fn of(keys: &ExperimentKeys, first_round: usize) -> Result<Option<Self>> {
        let mut contest = Self {
            metric: None,
            prefers_lower: None,
            may_lack_states: false,
            patience: keys.patience.map(usize::from),
            next_round: first_round,
            measure: None,
            best: None,
            misses: 0,
        };
        let Some(given) = &keys.keep_best else { return Ok(keys.patience.map(|_| contest)) };
        let (prefers_lower, name) = match given.split_once(':') {
            Some((way, name)) if way.trim().eq_ignore_ascii_case("min") => {
                (Some(true), name.trim())
            }
            Some((way, name)) if way.trim().eq_ignore_ascii_case("max") => {
                (Some(false), name.trim())
            }
            _ => (None, given.trim()),
        };
        ensure!(!name.is_empty(), "`keep_best` must name a metric");
        contest.prefers_lower = prefers_lower;
        contest.may_lack_states = name.starts_with(COORDINATORS);
        contest.metric = Some(name.trim_start_matches(COORDINATORS).into());
        Ok(Some(contest))
    }

    /// Whether `patience` evaluations in a row have been no better.
    pub fn is_hopeless(&self) -> bool {
        self.best.is_some() && self.patience.is_some_and(|patience| self.misses >= patience)
    }

    /// Judges the evaluations in a run's `history` that are new to it.
    pub fn follow(&mut self, history: &[Round]) -> Result<()> {
        for round in &history[history.partition_point(|round| round.round < self.next_round)..] {
            let Some(metrics) = &round.metrics else { continue };
            self.next_round = round.round + 1;
            if self.measure.is_none() {
                self.measure = self.measure_in(metrics, round.train_loss)?;
            }
            let Some(measure) = &self.measure else { continue };
            let is_partial = metrics.federated.as_ref().is_some_and(Federated::is_partial);
            if is_partial && matches!(measure, Measure::Federated(_)) {
                continue;
            }
            let prefers_lower =
                self.prefers_lower.map_or_else(|| prefers_lower(measure.name()), Ok)?;
            let is_better = |value: &f64| match &self.best {
                Some(best) if prefers_lower => *value < best.value,
                Some(best) => *value > best.value,
                None => true,
            };
            match measure.of_round(round).filter(is_better) {
                Some(value) => {
                    self.best = Some(Best::new(measure.key().into(), round.round, value));
                    self.misses = 0;
                }
                None => self.misses += 1,
            }
        }
        Ok(())
    }

    /// Fails unless a run that gives such `metrics`, and a training loss, could be judged.
    pub fn check(&self, metrics: &Metrics) -> Result<()> {
        match self.measure_in(metrics, Some(0.0))? {
            Some(measure) if self.prefers_lower.is_none() => {
                prefers_lower(measure.name()).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// The metric that is meant, once it has a value. It fails if the task has shown that it has no such metric.
    fn measure_in(&self, metrics: &Metrics, train_loss: Option<f64>) -> Result<Option<Measure>> {
        let mut known = Measure::present(Some(metrics), train_loss);
        known.retain(Measure::is_of_model);
        let Some(name) = &self.metric else {
            let first = known.into_iter().find(|measure| measure.is_sound_in(Some(metrics)));
            return first.map(Some).context(
                "`patience` needs a metric to go by, and the task gives none that counts here",
            );
        };
        if let Some(found) = known.iter().find(|measure| measure.is_called(name)) {
            ensure!(
                self.may_lack_states || found.is_sound_in(Some(metrics)),
                "the coordinator measures `{name}` without the states that users keep on their workers: resume with \
                 --evaluate-users and --keep-best federated.NAME, or with --keep-best {COORDINATORS}{name} if it needs none"
            );
            return Ok(Some(found.clone()));
        }
        // The metric may be there, and only have had no finite value yet.
        let lacks_samples = metrics.federated.as_ref().is_some_and(|found| found.samples == 0);
        if metrics.not_finite.contains(name) || (lacks_samples && name.starts_with("federated.")) {
            return Ok(None);
        }
        let names: Vec<String> =
            known.iter().map(|measure| format!("`{}`", measure.key())).collect();
        bail!(
            "`keep_best` names the metric `{name}`, but the run has only {}: give one of those, also at a resume",
            names.join(", ")
        )
    }
}

fn prefers_lower(name: &str) -> Result<bool> {
    let lower_case = name.to_lowercase();
    let has_any = |words: &[&str]| {
        lower_case.split(|letter: char| !letter.is_alphanumeric()).any(|word| words.contains(&word))
    };
    match (has_any(&LOWER_WORDS), has_any(&HIGHER_WORDS), has_any(&DOUBTFUL_WORDS)) {
        (true, false, false) => Ok(true),
        (false, true, false) => Ok(false),
        _ => bail!("say which way `{name}` is better: --keep-best min:{name} or max:{name}"),
    }
}
