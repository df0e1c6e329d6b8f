//! What an experiment found: all that its records and its report are made from.

use pruw_coordinator::{Round, Summary};
use pruw_model::Mode;
use pruw_plan::Plan;

use crate::config::Config;

/// One mode's finished run.
pub struct Finished {
    pub summary: Summary,
    pub history: Vec<Round>,
    /// The plan of each table, in private mode.
    pub plans: Vec<Plan>,
    pub warnings: Vec<String>,
}

pub struct Results {
    pub config: Config,
    /// What the task calls itself.
    pub caption: String,
    pub users: usize,
    /// The names of the submodels that were measured one by one.
    pub submodel_names: Vec<String>,
    pub runs: Vec<Finished>,
}

impl Results {
    pub fn summaries(&self) -> Vec<Summary> {
        self.runs.iter().map(|run| run.summary.clone()).collect()
    }

    pub fn find(&self, mode: Mode) -> Option<&Summary> {
        self.runs.iter().map(|run| &run.summary).find(|summary| summary.mode == mode)
    }

    /// The private run, or else the one through the gateway.
    pub fn private_run(&self) -> Option<&Summary> {
        self.find(Mode::Private).or(self.find(Mode::Gateway))
    }

    /// The run that a report is about.
    pub fn main_run(&self) -> &Summary {
        self.private_run().unwrap_or(&self.runs[self.runs.len() - 1].summary)
    }
}
