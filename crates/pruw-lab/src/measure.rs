//! What a run is judged by: an accuracy, the task's own metrics, its users', or else its training loss.

use std::collections::BTreeSet;

use pruw_coordinator::{Round, Summary};
use pruw_model::Metrics;

use crate::output::{percent, significant};

/// Sentences show this many measures, and a run's table that many. Files have all.
const MOST_SHOWN: usize = 3;
const MOST_TABLED: usize = 6;
/// The names of what users measured begin with this.
const FEDERATED: &str = "federated.";
const USERS: &str = "federated.users";
const SAMPLES: &str = "federated.samples";

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    Accuracy,
    Other(String),
    /// Users measured it on their own data.
    Federated(String),
    TrainLoss,
    /// It is of something that the model is compared with.
    Baseline(String),
    /// It says how many users or samples stand behind the federated measures.
    Headcount(&'static str),
}

impl Measure {
    /// Lists the measures that have a value in `metrics`, or in that `train_loss`.
    pub fn present(metrics: Option<&Metrics>, train_loss: Option<f64>) -> Vec<Self> {
        let mut measures = Vec::new();
        if let Some(metrics) = metrics {
            if metrics.accuracy.is_some() {
                measures.push(Self::Accuracy);
            }
            for name in metrics.other.keys() {
                let kind =
                    if metrics.baselines.contains(name) { Self::Baseline } else { Self::Other };
                measures.push(kind(name.clone()));
            }
            if let Some(federated) = &metrics.federated {
                for name in federated.measures.keys() {
                    measures.push(Self::Federated(format!("{FEDERATED}{name}")));
                }
                measures.extend([USERS, SAMPLES].map(Self::Headcount));
            }
        }
        if train_loss.is_some() {
            measures.push(Self::TrainLoss);
        }
        measures
    }

    /// All that any of `runs` has.
    pub fn all<'a>(runs: impl IntoIterator<Item = &'a Summary>) -> Vec<Self> {
        let each =
            runs.into_iter().flat_map(|run| Self::present(Some(&run.metrics), run.train_loss));
        each.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Those of [`Measure::all`] that are of the model.
    pub fn of_model<'a>(runs: impl IntoIterator<Item = &'a Summary>) -> Vec<Self> {
        let mut measures = Self::all(runs);
        measures.retain(Self::is_of_model);
        measures
    }

    pub fn is_of_model(&self) -> bool {
        !matches!(self, Self::Baseline(_) | Self::Headcount(_))
    }

    pub fn is_baseline(&self) -> bool {
        matches!(self, Self::Baseline(_))
    }

    /// Whether it is of the model as users have it. The coordinator's own are not, without their states.
    pub fn is_sound_in(&self, metrics: Option<&Metrics>) -> bool {
        let is_coordinators = matches!(self, Self::Accuracy | Self::Other(_));
        !(is_coordinators && metrics.is_some_and(|metrics| metrics.without_states))
    }

    /// The few that a sentence has room for.
    pub fn shown<'a>(runs: impl IntoIterator<Item = &'a Summary>) -> Vec<Self> {
        let mut measures = Self::tabled(runs);
        measures.truncate(MOST_SHOWN);
        measures
    }

    /// Those that a table has room for, with the training loss only if there is nothing else.
    pub fn tabled<'a>(runs: impl IntoIterator<Item = &'a Summary>) -> Vec<Self> {
        let runs: Vec<&Summary> = runs.into_iter().collect();
        let mut measures = Self::of_model(runs.iter().copied());
        if measures.len() > 1 {
            measures.retain(|measure| *measure != Self::TrainLoss);
        }
        measures
            .sort_by_key(|measure| !runs.iter().all(|run| measure.is_sound_in(Some(&run.metrics))));
        measures.truncate(MOST_TABLED);
        measures
    }

    /// Names the task's metrics that are not among the `shown`, and the `file` that has them.
    pub fn left_out<'a>(
        runs: impl IntoIterator<Item = &'a Summary>,
        shown: &[Self],
        file: &str,
    ) -> Option<String> {
        let mut measures = Self::of_model(runs);
        measures.retain(|measure| *measure != Self::TrainLoss && !shown.contains(measure));
        let names: Vec<&str> = measures.iter().map(Self::name).collect();
        (!names.is_empty())
            .then(|| format!("The table leaves out {}: see {file}.", names.join(", ")))
    }

    /// One evaluation in a few words.
    pub fn headline(metrics: &Metrics) -> String {
        let measures = Self::present(Some(metrics), None);
        let phrases = measures
            .iter()
            .filter(|measure| measure.is_of_model())
            .take(MOST_SHOWN)
            .map(|measure| measure.phrase(measure.value(Some(metrics), None)));
        phrases.collect::<Vec<_>>().join(", ")
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Accuracy => "accuracy",
            Self::Other(name) | Self::Baseline(name) | Self::Federated(name) => name,
            Self::Headcount(name) => name,
            Self::TrainLoss => "training loss",
        }
    }

    /// What users type for it.
    pub fn key(&self) -> &str {
        if *self == Self::TrainLoss { "train_loss" } else { self.name() }
    }

    pub fn is_called(&self, name: &str) -> bool {
        self.key() == name || self.column() == name
    }

    /// Its column in CSV, which is also its path in JSON.
    pub fn column(&self) -> String {
        match self {
            Self::Other(name) | Self::Baseline(name) => format!("other.{name}"),
            _ => self.key().into(),
        }
    }

    pub fn of_run(&self, run: &Summary) -> Option<f64> {
        self.value(Some(&run.metrics), run.train_loss)
    }

    pub fn of_round(&self, round: &Round) -> Option<f64> {
        self.value(round.metrics.as_ref(), round.train_loss)
    }

    fn value(&self, metrics: Option<&Metrics>, train_loss: Option<f64>) -> Option<f64> {
        let federated = || metrics?.federated.as_ref();
        match self {
            Self::Accuracy => metrics?.accuracy,
            Self::Other(name) | Self::Baseline(name) => metrics?.other.get(name).copied(),
            Self::Federated(name) => federated()?.measures.get(&name[FEDERATED.len()..]).copied(),
            Self::Headcount(USERS) => Some(federated()?.users as f64),
            Self::Headcount(_) => Some(federated()?.samples as f64),
            Self::TrainLoss => train_loss,
        }
    }

    pub fn show(&self, value: Option<f64>) -> String {
        match self.name() {
            "federated.accuracy" => percent(value),
            _ if *self == Self::Accuracy => percent(value),
            _ => value.map_or("-".into(), significant),
        }
    }

    /// A value for a sentence, where a percentage needs no name.
    pub fn phrase(&self, value: Option<f64>) -> String {
        if *self == Self::Accuracy {
            percent(value)
        } else {
            format!("{} {}", self.name(), self.show(value))
        }
    }
}
