//! The built-in server optimisers.

use pruw_model::{Notices, OptimizerChoice, ServerOptimizer, ServerRule, ServerStep, Settings};

pub(crate) struct BuiltIn {
    rule: ServerRule,
    rate: f32,
    beta1: f32,
    beta2: f32,
    epsilon: f32,
}

impl BuiltIn {
    /// The optimiser with the constants in `settings`, if the `choice` is a built-in one.
    pub(super) fn of(settings: &Settings, choice: OptimizerChoice) -> Option<Self> {
        let OptimizerChoice::BuiltIn { rule, rate } = choice else { return None };
        Some(Self {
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
        usize::from(self.rule != ServerRule::Sgd) + usize::from(self.rule.is_adaptive())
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

/// Warns of a constant that the optimiser in use does not have.
pub(crate) fn warn_of_idle_constants(
    settings: &Settings,
    choice: OptimizerChoice,
    notices: &Notices,
) {
    let rule = match choice {
        OptimizerChoice::BuiltIn { rule, .. } => rule,
        OptimizerChoice::Averaging | OptimizerChoice::Own => ServerRule::Sgd,
    };
    for (name, value, is_used) in [
        ("server_lr", settings.server_lr, choice != OptimizerChoice::Own),
        ("server_momentum", settings.server_momentum, rule != ServerRule::Sgd),
        ("server_beta2", settings.server_beta2, rule.is_adaptive()),
        ("server_epsilon", settings.server_epsilon, rule.is_adaptive()),
    ] {
        if value.is_some() && !is_used {
            notices.warn(name, || format!("`{name}` has no effect with this server optimiser"));
        }
    }
}

#[cfg(test)]
mod tests {
    use pruw_model::tables::{Entry, Partition, Schema, Use};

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
        let weight = Entry {
            path: "w".into(),
            shape: vec![1],
            values: vec![0.0],
            usage: Use::Learned,
            id: 0,
        };
        let (schema, _) = Schema::new(Partition::modules(&[""]), vec![weight]).unwrap();
        changes.map(|change| {
            let mut change = [change];
            optimizer.step(
                ServerStep::of_table(1, &schema.tables()[0], &[0.0], &mut change, &mut state)
                    .remove(0),
            );
            change[0]
        })
    }
}
