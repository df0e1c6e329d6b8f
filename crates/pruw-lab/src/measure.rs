//! What a run is judged by: an accuracy, the task's own metrics, or else its training loss.

use std::collections::BTreeSet;

use pruw_engine::{Metrics, Round, Summary};

use crate::output::{percent, significant};

/// Tables and sentences show this many measures. Files and plots have all.
const MOST_SHOWN: usize = 3;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    Accuracy,
    Other(String),
    TrainLoss,
    /// It is of something that the model is compared with.
    Baseline(String),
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
        measures.retain(|measure| !measure.is_baseline());
        measures
    }

    pub fn is_baseline(&self) -> bool {
        matches!(self, Self::Baseline(_))
    }

    /// The first few, with the training loss only if there is nothing else.
    pub fn shown<'a>(runs: impl IntoIterator<Item = &'a Summary>) -> Vec<Self> {
        let mut measures = Self::of_model(runs);
        if measures.len() > 1 {
            measures.retain(|measure| *measure != Self::TrainLoss);
        }
        measures.truncate(MOST_SHOWN);
        measures
    }

    /// One evaluation in a few words.
    pub fn headline(metrics: &Metrics) -> String {
        let measures = Self::present(Some(metrics), None);
        let phrases = measures
            .iter()
            .filter(|measure| !measure.is_baseline())
            .take(MOST_SHOWN)
            .map(|measure| measure.phrase(measure.value(Some(metrics), None)));
        phrases.collect::<Vec<_>>().join(", ")
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Accuracy => "accuracy",
            Self::Other(name) | Self::Baseline(name) => name,
            Self::TrainLoss => "training loss",
        }
    }

    /// Its column in CSV, which is also its path in JSON.
    pub fn column(&self) -> String {
        match self {
            Self::Accuracy => "accuracy".into(),
            Self::Other(name) | Self::Baseline(name) => format!("other.{name}"),
            Self::TrainLoss => "train_loss".into(),
        }
    }

    pub fn of_run(&self, run: &Summary) -> Option<f64> {
        self.value(Some(&run.metrics), run.train_loss)
    }

    pub fn of_round(&self, round: &Round) -> Option<f64> {
        self.value(round.metrics.as_ref(), round.train_loss)
    }

    fn value(&self, metrics: Option<&Metrics>, train_loss: Option<f64>) -> Option<f64> {
        match self {
            Self::Accuracy => metrics?.accuracy,
            Self::Other(name) | Self::Baseline(name) => metrics?.other.get(name).copied(),
            Self::TrainLoss => train_loss,
        }
    }

    pub fn show(&self, value: Option<f64>) -> String {
        if *self == Self::Accuracy { percent(value) } else { value.map_or("-".into(), significant) }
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
