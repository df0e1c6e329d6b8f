//! What a guarded cluster refuses.

/// How a run falls short of a guarded cluster's policy. Each message names the way out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Breach {
    #[error(
        "the run is not guarded, but this party's cluster file does not say `experiment = true`"
    )]
    Unguarded,
    #[error("without the veil, readers of shards can work out single updates: leave `veil` on")]
    VeilOff,
    #[error(
        "its direct writes would have no veil, since {0}: start all databases, or lower `collusion`"
    )]
    NoVeil(&'static str),
    #[error(
        "without verification, one malformed write destroys the model: leave `verify_writes` on"
    )]
    Unverified,
    #[error(
        "ε would not cover the exact totals of `evaluate_users` and `federated_loss`: leave those off under differential privacy"
    )]
    ExactTotals,
    #[error("a `dp_delta` above 1/{0} allows publishing some user's data whole: lower it")]
    Delta(usize),
    #[error(
        "teams of {0} let readers take sums apart: raise `team_size` and `cohort` to {1}, or allow it by `min_team_size = {0}` in every party's cluster file"
    )]
    SmallTeams(usize, usize),
    #[error(
        "a row with {0} writer(s) shows their updates: raise `row_writers` to {1}, which takes the relay scheme, or allow it by `min_row_writers = {0}` in every party's cluster file"
    )]
    FewRowWriters(usize, usize),
    #[error("the stored model is laid out so that its rows' writers cannot be counted")]
    Uncountable,
    #[error("its cluster file asks for `{0}` of at least {1}: raise that")]
    Below(&'static str, usize),
    #[error(
        "without `checks` one database can spoil the model unnoticed: train a model with them, or allow it by `unchecked = true` in every party's cluster file"
    )]
    Unchecked,
    #[error(
        "its cluster file does not pin the databases' keys: give them new ones with `cluster rekey --replace all`"
    )]
    Unpinned,
}
