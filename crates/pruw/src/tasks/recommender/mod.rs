//! The `ratings` task: matrix factorisation, with one submodel for each item.
//!
//! An item's row is its bias and then its traits. In its turn a user draws its `visits`, fits its own
//! `taste` to their rows, and then takes a step on the `item_loss`. `clicks` are learnt in a way of their own.

mod catalogue;
mod central;
mod clicks;
mod item_loss;
mod measures;
mod options;
mod ranking;
mod split;
mod task;
mod taste;
mod visits;

pub use options::RecommenderOptions;
pub use task::{ItemTable, Recommender};
