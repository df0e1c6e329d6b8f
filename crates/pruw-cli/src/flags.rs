//! The flags of the built-in tasks.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use pruw::Settings;
use pruw::tasks::{Network, Recipe, Recommender};

use crate::source::{RatingReadFlags, ReadFlags};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum TaskName {
    Classes,
    Domains,
    Ratings,
}

#[derive(Args)]
pub struct Flags {
    /// An autoencoder per class, a network per rotation, or a row per item. Each has its own rate
    #[arg(long, ignore_case = true, default_value = "classes")]
    pub task: TaskName,
    /// The network in domains [default: mlp]
    #[arg(long, ignore_case = true)]
    pub model: Option<Network>,
    /// Rotations in domains, where 1 is FedAvg, or items of generated ratings [default: 4 or 10000]
    #[arg(long, value_name = "M")]
    pub submodels: Option<usize>,
    /// A file or folder of data, or a fetched set's name [default: bundled images, generated ratings]
    #[arg(long, value_name = "PATH")]
    pub data: Option<PathBuf>,
    #[command(flatten)]
    pub reading: ReadFlags,
    /// iid, dirichlet:ALPHA, shards:COUNT, class or natural [default: the task's]
    #[arg(long)]
    pub split: Option<String>,
    /// Users in all [default: 100, or 1000 of generated ratings]
    #[arg(long, value_name = "N")]
    pub users: Option<usize>,
    /// Values in an item's row, in ratings [default: 16]
    #[arg(long, value_name = "L")]
    pub dimension: Option<usize>,
    /// Items that a user visits in a round, in ratings [default: 64]
    #[arg(long, value_name = "V")]
    pub visits: Option<usize>,
    /// The penalty on the squares of traits, for explicit ratings [default: 0.05]
    #[arg(long, value_name = "PENALTY")]
    pub decay: Option<f32>,
    /// How far a user moves its own vector to the best fit, for explicit ratings [default: 1]
    #[arg(long, value_name = "RATE")]
    pub user_rate: Option<f32>,
    /// With --devices, the items' names, one a line. New ones take spare rows while the run goes on; --submodels is
    /// the number of all rows [default: a quarter more than the names].
    #[arg(long, value_name = "FILE")]
    pub items: Option<PathBuf>,
    /// The least and the greatest rating, by which alone ratings are then standardised [default with --devices: 1,5].
    #[arg(long, allow_hyphen_values = true, value_name = "LEAST,MOST")]
    pub rating_range: Option<String>,
    #[command(flatten)]
    pub rating_reading: RatingReadFlags,
}

impl Flags {
    pub fn is_for_ratings(&self) -> bool {
        self.task == TaskName::Ratings
    }

    pub fn recipe(&self) -> Recipe {
        if self.task == TaskName::Domains { Recipe::Domains } else { Recipe::Classes }
    }

    pub fn settings(&self) -> Settings {
        if self.is_for_ratings() {
            Recommender::settings_for(self.rating_reading.feedback())
        } else {
            self.recipe().settings()
        }
    }
}
