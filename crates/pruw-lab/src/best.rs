//! Finding a run's best evaluation, and telling when it has stopped getting better.
//!
//! Both follow from the run's history alone, so a resume decides as the unbroken run would.

use anyhow::{Result, bail, ensure};
use pruw_coordinator::{Best, Round};

use crate::config::ExperimentKeys;
use crate::measure::Measure;

/// A metric with one of these words in its name is better when it is lower.
const LOWER_WORDS: [&str; 9] =
    ["loss", "error", "err", "rmse", "mse", "mae", "nll", "perplexity", "ppl"];
const HIGHER_WORDS: [&str; 11] =
    ["accuracy", "acc", "auc", "f1", "precision", "recall", "ndcg", "hit", "mrr", "r2", "bleu"];

/// `neg_loss` may be a negated loss, or that of negative samples.
const DOUBTFUL_WORDS: [&str; 4] = ["neg", "negative", "negated", "minus"];

/// What `keep_best` and `patience` ask for.
pub struct Contest {
    /// Without a name, the task's first metric counts.
    metric: Option<String>,
    /// Unless this was given, the metric's name says it.
    prefers_lower: Option<bool>,
    patience: Option<usize>,
}

/// Where a run stands.
pub struct BestSoFar {
    pub best: Best,
    /// Whether `patience` evaluations in a row have been no better.
    pub is_hopeless: bool,
}

impl Contest {
    /// There is none unless one of the two keys is given.
    pub fn of(keys: &ExperimentKeys) -> Result<Option<Self>> {
        let patience = keys.patience.map(usize::from);
        let Some(given) = &keys.keep_best else {
            return Ok(patience.map(|_| Self { metric: None, prefers_lower: None, patience }));
        };
        let (prefers_lower, name) = match given.split_once(':') {
            Some((way, name)) if way.trim().eq_ignore_ascii_case("min") => (Some(true), name),
            Some((way, name)) if way.trim().eq_ignore_ascii_case("max") => (Some(false), name),
            _ => (None, &given[..]),
        };
        ensure!(!name.trim().is_empty(), "`keep_best` must name a metric");
        Ok(Some(Self { metric: Some(name.trim().into()), prefers_lower, patience }))
    }

    /// Where the run with this `history` stands, once its metric has had a value.
    pub fn so_far(&self, history: &[Round]) -> Result<Option<BestSoFar>> {
        let evaluated: Vec<&Round> =
            history.iter().filter(|round| round.metrics.is_some()).collect();
        let Some(measure) = self.measure_in(&evaluated)? else { return Ok(None) };
        let prefers_lower = self.prefers_lower.map_or_else(|| prefers_lower(measure.name()), Ok)?;
        let mut best: Option<Best> = None;
        let mut misses = 0;
        for round in evaluated {
            let is_better = |value: &f64| match &best {
                Some(best) if prefers_lower => *value < best.value,
                Some(best) => *value > best.value,
                None => true,
            };
            match measure.of_round(round).filter(is_better) {
                Some(value) => {
                    best = Some(Best::new(measure.key().into(), round.round, value));
                    misses = 0;
                }
                None => misses += 1,
            }
        }
        let is_hopeless = self.patience.is_some_and(|patience| misses >= patience);
        Ok(best.map(|best| BestSoFar { best, is_hopeless }))
    }

    /// The metric that is meant. It fails if the task has shown that it has no such metric.
    fn measure_in(&self, evaluated: &[&Round]) -> Result<Option<Measure>> {
        let mut known = Vec::new();
        for round in evaluated {
            known = Measure::present(round.metrics.as_ref(), round.train_loss);
            known.retain(Measure::is_of_model);
            let found = match &self.metric {
                Some(name) => known.iter().find(|measure| measure.is_called(name)),
                None => known.iter().find(|measure| measure.is_sound_in(round.metrics.as_ref())),
            };
            if found.is_some() {
                return Ok(found.cloned());
            }
        }
        let Some(metrics) = evaluated.last().and_then(|round| round.metrics.as_ref()) else {
            return Ok(None);
        };
        let Some(name) = &self.metric else {
            bail!("`patience` needs a metric to go by, and the task gives none that counts here")
        };
        // The metric may be there, and only have had no finite value yet.
        let lacks_samples = metrics.federated.as_ref().is_some_and(|found| found.samples == 0);
        if metrics.not_finite.contains(name) || (lacks_samples && name.starts_with("federated.")) {
            return Ok(None);
        }
        let names: Vec<String> =
            known.iter().map(|measure| format!("`{}`", measure.key())).collect();
        bail!("`keep_best` names the metric `{name}`, but the run has only {}", names.join(", "))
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
