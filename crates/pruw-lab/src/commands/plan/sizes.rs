//! The bytes that a plan comes to for a model of known size.

use pruw_coordinator::Design;
use pruw_plan::{ModelPart, RoundBytes};
use pruw_protocol::TableSpec;
use pruw_sim::bytes_in_the_clear;
use serde::Serialize;

use crate::output::bytes;

/// Predictions for a model of known size. The padding and the visits are the first table's, and
/// the bytes of a visit are those of one visit to each table.
#[derive(Serialize)]
pub struct Sizes {
    padded_len: usize,
    pub padding: f64,
    pub shard_bytes: Vec<usize>,
    /// The products that each database computes to answer and apply one user's round.
    pub products_per_user: Vec<f64>,
    symbol_bytes: usize,
    query_bytes: usize,
    plain_bytes: usize,
    whole_bytes: usize,
    pub user_round: UserRound,
    /// The bytes of a whole round between the databases and the coordinator.
    pub relay_bytes: usize,
    pub break_even_cohort: Option<usize>,
}

/// All bytes of one user in one round.
#[derive(Serialize)]
pub struct UserRound {
    visits: usize,
    pub private: usize,
    plain: usize,
    /// Plain training with two bytes a value is the fair baseline in a 16-bit field, and is given
    /// only there.
    #[serde(skip_serializing_if = "Option::is_none")]
    plain_16_bit: Option<usize>,
    pub whole: usize,
    #[serde(flatten)]
    parts: RoundBytes,
}

impl Sizes {
    pub fn new(design: &Design, model: &[ModelPart]) -> Self {
        let tables = design.model_tables();
        let sum = |count: &dyn Fn(&TableSpec) -> usize| -> usize { tables.iter().map(count).sum() };
        let layout = &tables[0].layout;
        let width = tables[0].field.symbol_bytes();
        let parts = design.private_bytes();
        let [plain, whole] = bytes_in_the_clear(design);
        let both_ways = 2 * size_of::<f32>();
        let values: usize = model.iter().map(|table| table.visits * table.shape.len).sum();
        let plain_16_bit = (width == 2).then(|| plain - values * both_ways / 2);
        Self {
            padded_len: layout.padded_len,
            padding: layout.padding(),
            shard_bytes: (0..layout.databases)
                .map(|n| sum(&|table| table.shard_bytes(n)))
                .collect(),
            products_per_user: (0..layout.databases).map(|n| design.products_on(n)).collect(),
            symbol_bytes: sum(&|table| table.layout.visit_symbols()) * width,
            query_bytes: sum(&|table| table.layout.query_symbols(table.submodels)) * width,
            plain_bytes: model.iter().map(|table| table.shape.len).sum::<usize>() * both_ways,
            whole_bytes: sum(&|table| table.layout.len * table.submodels) * both_ways,
            user_round: UserRound {
                visits: model[0].visits,
                private: parts.total(),
                plain,
                plain_16_bit,
                whole,
                parts,
            },
            relay_bytes: design.relay_bytes(),
            break_even_cohort: design.break_even_cohort(),
        }
    }
}

impl UserRound {
    pub fn lines(&self, tables: usize) -> [String; 2] {
        let Self { visits, private, plain, plain_16_bit, whole, parts } = *self;
        let size = |count: usize| bytes(count as f64);
        let over_plain = private as f64 / plain as f64;
        let over_whole = private as f64 / whole as f64;
        let verdict = if private > whole {
            format!(
                "{over_whole:.2} times whole ({}), so sending the whole model is cheaper",
                size(whole)
            )
        } else {
            format!("1/{:.1} of whole ({})", over_whole.recip(), size(whole))
        };
        let in_16_bits = plain_16_bit.map_or(String::new(), |plain| {
            format!(" {:.2} times 16-bit plain,", private as f64 / plain as f64)
        });
        let behind = match parts.behind_gateway {
            0 => String::new(),
            behind => format!(". Behind the gateway it moves {}", size(behind)),
        };
        let extent =
            if tables > 1 { "in all tables".into() } else { format!("of {visits} visit(s)") };
        [
            format!(
                "Predicted for a user's round {extent}: {} = {} of data + {} of queries + {} of tally + {} of heads",
                size(private),
                size(parts.data),
                size(parts.queries),
                size(parts.tally),
                size(parts.heads)
            ),
            format!(
                "That is {over_plain:.2} times plain ({}),{in_16_bits} and {verdict}{behind}",
                size(plain)
            ),
        ]
    }
}
