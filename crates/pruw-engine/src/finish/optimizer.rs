//! Server optimisers: the built-in ones, and the trait for others.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::require_within;
use crate::{Error, Notices, Settings, require};

/// Turns a round's mean change into the step that the model takes.
pub trait ServerOptimizer: Sync {
    /// Its name with its constants. A resume checks that this is unchanged.
    fn name(&self) -> String;

    /// How many numbers it keeps for each parameter.
    fn state_len(&self) -> usize;

    /// Replaces `step.change` with the step. It is called in every round for every submodel,
    /// visited or not, and from several threads.
    fn step(&self, step: ServerStep);
}

/// One submodel, or the shared part, at the end of a round. `Debug` shows no values.
#[non_exhaustive]
pub struct ServerStep<'a> {
    /// The round, from 1.
    pub round: usize,
    /// The submodel, or `None` for the shared part.
    pub submodel: Option<usize>,
    /// Its weights before the step.
    pub weights: &'a [f32],
    /// The users' mean change, which points downhill. It is zero if nobody wrote.
    pub change: &'a mut [f32],
    /// [`ServerOptimizer::state_len`] rows of the same length, which start at zero. They survive a
    /// resume and a crash.
    pub state: &'a mut [f32],
}

impl fmt::Debug for ServerStep<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ServerStep(..)")
    }
}

/// A built-in server optimiser, as in Reddi et al., *Adaptive Federated Optimization*. Δ is the
/// mean change, and η the server's learning rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ServerRule {
    /// η · Δ. At η = 1 this is plain averaging.
    Sgd,
    /// η · m, where m ← β · m + Δ.
    Momentum,
    /// η · m / (√v + ε), where m and v are running means of Δ and Δ², without bias correction.
    Adam,
    /// The same, but v moves towards Δ² by (1 − β₂) · Δ².
    Yogi,
}

pub(crate) struct BuiltIn {
    rule: ServerRule,
    rate: f32,
    beta1: f32,
    beta2: f32,
    epsilon: f32,
}

fn rule_of(settings: &Settings) -> ServerRule {
    let implied =
        if settings.server_momentum.is_some() { ServerRule::Momentum } else { ServerRule::Sgd };
    settings.server_optimizer.unwrap_or(implied)
}

fn is_adaptive(rule: ServerRule) -> bool {
    matches!(rule, ServerRule::Adam | ServerRule::Yogi)
}

impl BuiltIn {
    /// The optimiser that the `settings` name, unless that is plain averaging.
    pub(crate) fn of(settings: &Settings) -> Option<Self> {
        let rule = rule_of(settings);
        let rate = settings.server_lr.unwrap_or(if is_adaptive(rule) { 0.01 } else { 1.0 });
        (rule != ServerRule::Sgd || rate != 1.0).then_some(Self {
            rule,
            rate: rate as f32,
            beta1: settings.server_momentum.unwrap_or(0.9) as f32,
            beta2: settings.server_beta2.unwrap_or(0.99) as f32,
            epsilon: settings.server_epsilon.unwrap_or(1e-3) as f32,
        })
    }
}

impl ServerOptimizer for BuiltIn {
    fn name(&self) -> String {
        format!("{:?}", self.rule).to_lowercase()
    }

    fn state_len(&self) -> usize {
        usize::from(self.rule != ServerRule::Sgd) + usize::from(is_adaptive(self.rule))
    }

    fn step(&self, ServerStep { change, state, .. }: ServerStep) {
        let Self { rule, rate, beta1, beta2, epsilon } = *self;
        match rule {
            ServerRule::Sgd => {
                for delta in change {
                    *delta *= rate;
                }
            }
            ServerRule::Momentum => {
                for (delta, m) in change.iter_mut().zip(state) {
                    *m = beta1 * *m + *delta;
                    *delta = rate * *m;
                }
            }
            ServerRule::Adam | ServerRule::Yogi => {
                let (means, squares) = state.split_at_mut(change.len());
                for ((delta, m), v) in change.iter_mut().zip(means).zip(squares) {
                    let square = *delta * *delta;
                    let gap = square - *v;
                    let is_signed = rule == ServerRule::Yogi && gap != 0.0;
                    *v += (1.0 - beta2) * if is_signed { square.copysign(gap) } else { gap };
                    *m = beta1 * *m + (1.0 - beta1) * *delta;
                    *delta = rate * *m / (v.sqrt() + epsilon);
                }
            }
        }
    }
}

pub(crate) fn check(settings: &Settings) -> Result<(), Error> {
    for (name, beta) in
        [("server_momentum", settings.server_momentum), ("server_beta2", settings.server_beta2)]
    {
        let beta = beta.unwrap_or(0.0);
        require((0.0..1.0).contains(&beta), name, "from 0 to below 1", beta)?;
    }
    require_within("server_lr", settings.server_lr, 1e-12, 1e6)?;
    require_within("server_epsilon", settings.server_epsilon, 1e-20, 1e6)?;
    require_within("step_limit", settings.step_limit, 1e-12, 1e12)
}

/// Warns of a constant that the optimiser in use does not have.
pub(crate) fn warn_of_idle_constants(settings: &Settings, is_own: bool, notices: &Notices) {
    let rule = if is_own { ServerRule::Sgd } else { rule_of(settings) };
    for (name, value, is_used) in [
        ("server_lr", settings.server_lr, !is_own),
        ("server_momentum", settings.server_momentum, rule != ServerRule::Sgd),
        ("server_beta2", settings.server_beta2, is_adaptive(rule)),
        ("server_epsilon", settings.server_epsilon, is_adaptive(rule)),
    ] {
        if value.is_some() && !is_used {
            notices.warn(name, || format!("`{name}` has no effect with this server optimiser"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_steps_follow_the_published_rules() {
        // Δ is 2 and then 1, with η = 0.5, β₁ = 0.5, β₂ = 0.5 and ε = 1.
        let first = 0.5 / (2f32.sqrt() + 1.0);
        for (rule, expected) in [
            (ServerRule::Sgd, [1.0, 0.5]),
            (ServerRule::Momentum, [1.0, 1.0]),
            (ServerRule::Adam, [first, 0.5 / (1.5f32.sqrt() + 1.0)]),
            (ServerRule::Yogi, [first, 0.5 / (1.5f32.sqrt() + 1.0)]),
        ] {
            assert_eq!(steps(rule, [2.0, 1.0]), expected, "{rule:?}");
        }
        // Without a change, Adam forgets v and Yogi keeps it.
        assert_eq!(steps(ServerRule::Adam, [2.0, 0.0])[1], 0.125);
        assert_eq!(steps(ServerRule::Yogi, [2.0, 0.0])[1], first / 2.0);
    }

    fn steps(rule: ServerRule, changes: [f32; 2]) -> [f32; 2] {
        let optimizer = BuiltIn { rule, rate: 0.5, beta1: 0.5, beta2: 0.5, epsilon: 1.0 };
        let mut state = vec![0.0; optimizer.state_len()];
        changes.map(|change| {
            let mut change = [change];
            optimizer.step(ServerStep {
                round: 1,
                submodel: None,
                weights: &[0.0],
                change: &mut change,
                state: &mut state,
            });
            change[0]
        })
    }
}
