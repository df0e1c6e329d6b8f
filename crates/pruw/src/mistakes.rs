//! Noticing a user's training that works on other submodels than it means to.

use std::collections::HashMap;
use std::sync::OnceLock;

use burn::module::ParamId;
use burn::prelude::Tensor;
use pruw_model::tables::Schema;
use pruw_model::{Error, LocalRound, Notices, UserError};

use crate::model::Watch;

/// The tensors of submodels that a user built but did not read, and what training did with them.
#[derive(Default)]
pub(crate) struct Unread {
    paths: HashMap<ParamId, String>,
    /// The path of a parameter that the loss was computed through.
    used: OnceLock<String>,
    /// The path of an unread tensor that the loss depends on, or that training changed.
    needed: OnceLock<String>,
}

impl Unread {
    /// Adds a tensor, and gives the id for it.
    pub(crate) fn add(&mut self, path: &str) -> ParamId {
        let id = ParamId::new();
        self.paths.insert(id, path.into());
        id
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.paths.is_empty()
    }

    /// Whether the parameter `id` is unread. If so, its `gradient` shows how it was used.
    pub(crate) fn note_gradient<const D: usize>(&self, id: ParamId, gradient: &Tensor<D>) -> bool {
        let Some(path) = self.paths.get(&id) else { return false };
        self.used.get_or_init(|| path.clone());
        self.note_values(path, &gradient.clone().into_data().iter().collect::<Vec<f32>>());
        true
    }

    /// Takes note of an unread tensor's gradient or final `values`, which should be zero.
    pub(crate) fn note_values(&self, path: &str, values: &[f32]) {
        if values.iter().any(|value| value.abs() > 0.0) {
            self.needed.get_or_init(|| path.into());
        }
    }

    /// Fails if an unread tensor mattered. One that only took part may have been masked out,
    /// unless the user's own submodels are unchanged.
    pub(crate) fn check(
        &self,
        local_round: &LocalRound,
        own_are_unchanged: bool,
        schema: &Schema,
        notices: &Notices,
    ) -> Result<(), Error> {
        let used_in_vain = if own_are_unchanged { self.used.get() } else { None };
        if let Some(path) = self.needed.get().or(used_in_vain) {
            let problem = format!(
                "used `{path}` in round {}, but did not read that submodel, so it was zero: use only \
                 the submodels given to `User::new`{}",
                local_round.round,
                schema.grouping_hint()
            );
            return Err(Error::User {
                user: local_round.user,
                problem: UserError::Training(problem),
            });
        }
        if let Some(path) = self.used.get() {
            notices.warn("unread", || format!(
                "a loss was computed through `{path}`, which its user did not read and which is \
                 zero: that is right only if its output is masked out"
            ));
        }
        Ok(())
    }
}

/// Warns if a user named its submodels in another order than it holds them, and never asked.
pub(crate) fn warn_of_order(local_round: &LocalRound, watch: &Watch, notices: &Notices) {
    if local_round.is_reordered() && !watch.has_looked_up() {
        notices.warn("order", || {
            "a user gave `User::new` its submodels out of order, but its model holds them sorted: \
             find each with `local.held.position(submodel)`"
                .into()
        });
    }
}
