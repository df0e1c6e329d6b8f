//! What can be wrong with a model's card.

use pruw_protocol::Id;

/// Why a card is damaged, or is not that of a model.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum CardError {
    #[error("it is not a model's card ({0})")]
    Syntax(#[from] serde_json::Error),
    #[error("the card has format {0}, which this release does not read")]
    Format(u64),
    #[error("the card is damaged: {0}")]
    Damaged(&'static str),
    #[error("the card is damaged: the tensor `{0:.200}` does not fit its table")]
    Tensor(String),
    #[error("the card is damaged: the table `{0:.200}` has an impossible size")]
    TableSize(String),
    #[error("the card is damaged: {0}")]
    Scale(#[from] pruw_field::FixedPointError),
    #[error(
        "the task's model has other shapes, submodels or frozen weights. Frozen weights that came from a file take that file"
    )]
    OtherShapes,
    #[error("it is of model {own:?}, but database {database} holds model {held:?}")]
    OtherModel { own: Id, database: usize, held: Id },
    #[error("the databases hold the model in another layout")]
    OtherLayout,
    #[error(
        "it is not of the cluster that the credential names: if the cluster has new keys or another policy, enrol the device again"
    )]
    OtherCluster,
    #[error("it does not bear the coordinator's signature")]
    Unsigned,
}
