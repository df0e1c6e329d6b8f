//! The bytes of a turn through the gateway, predicted from the layouts.

use crate::code::count_of_sets;
use crate::{DatabaseSet, Layout, ModelPart, RoundBytes, checks_of_a_write};

// These are sizes on the wire. Tests compare the predictions with counted bytes.
const FRAME: usize = 14;
const CALL: usize = 76;
const READ: usize = 3;
const WRITE: usize = 5;
const SEED: usize = 16;
const MAC: usize = 16;
const HASH: usize = 32;
/// HPKE's encapsulated key and its tag.
const SEALING: usize = 48;
/// These are a simulated user's. A worker's signature is 32 bytes longer, and its certificate some 500.
const SIGNATURE: usize = 65;
const CREDENTIAL: usize = 33;
/// The nonce and the tag of a read's findings, and the three fields that a turn's reads leave empty.
const FINDINGS: usize = 35;

/// So many `bytes`, after their length.
fn with_length(bytes: usize) -> usize {
    bytes + 1 + bytes.max(1).ilog2() as usize / 7
}

/// Predicts what a user's calls to the gateway take, and what they cause behind it.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct GatewayBytes {
    /// Every call goes to all databases that hold anything of the model.
    holders: usize,
    /// Each of them gets the seeds of so many sets.
    sets: usize,
    /// Whether writes name their terms and reads their history, as on a guarded cluster.
    pub has_rules: bool,
}

impl GatewayBytes {
    /// For a model with these `layouts`, of which there is at least one.
    pub fn of(layouts: &[&Layout]) -> Self {
        let holders =
            layouts.iter().fold(DatabaseSet::EMPTY, |all, layout| all.union(layout.holders()));
        Self::among(holders.len(), layouts[0].databases, layouts[0].sections[0].code.t)
    }

    pub(crate) fn among(holders: usize, databases: usize, collusion: usize) -> Self {
        Self { holders, sets: count_of_sets(databases - 1, collusion) as usize, has_rules: false }
    }

    /// Handing out the seeds, which a turn does once.
    pub fn of_seeds(self) -> RoundBytes {
        let sealed = with_length(SEALING + SEED * (1 + self.sets));
        let common = size_of::<u32>() + 1 + SIGNATURE;
        RoundBytes {
            heads: common + self.holders * sealed,
            behind_gateway: self.holders * (common + CREDENTIAL + sealed + self.holders * HASH),
            ..RoundBytes::default()
        }
    }

    /// Reading and writing the visited submodels of `part`.
    pub fn of_visits(self, layout: &Layout, part: ModelPart, symbol_bytes: usize) -> RoundBytes {
        let bytes = layout.queries_of(part.visits) * symbol_bytes;
        let queries = bytes * layout.query_width(part.shape.submodels);
        let mut passed_on = layout.holders().len() * queries;
        for section in &layout.sections {
            let code = section.code;
            let answers =
                section.rows.div_ceil(code.read_group()) * code.k * (code.r - code.spare_answers());
            passed_on += bytes * (answers + section.parameters() * code.r);
        }
        let data = RoundBytes {
            data: 2 * bytes * layout.stored_len(),
            queries,
            behind_gateway: passed_on,
            ..RoundBytes::default()
        };
        [data, self.of_heads(layout.holders().len(), symbol_bytes)].into_iter().sum()
    }

    /// The same for a tally, which has queries of its own or else none.
    pub fn of_tally(self, layout: &Layout, part: ModelPart, symbol_bytes: usize) -> RoundBytes {
        let RoundBytes { data, queries, heads, behind_gateway, .. } =
            self.of_visits(layout, part, layout.counter_bytes(symbol_bytes));
        let sent = if layout.shares_queries { 0 } else { 2 };
        // A call with a query also names its table.
        let passed_on = layout.holders().len() * queries + self.holders;
        RoundBytes {
            tally: data + sent * queries,
            heads: heads - 1 + sent,
            behind_gateway: behind_gateway - passed_on + sent * passed_on,
            ..RoundBytes::default()
        }
    }

    /// The bits that say which of a write's changes count.
    pub fn of_bits(self, layout: &Layout, part: ModelPart, symbol_bytes: usize) -> RoundBytes {
        let heads = layout.queries_of(part.visits) * symbol_bytes;
        RoundBytes {
            heads,
            behind_gateway: layout.sections[0].code.r * heads,
            ..RoundBytes::default()
        }
    }

    /// All but the symbols of one read and one write, which so many `readers` answer.
    pub(crate) fn of_heads(self, readers: usize, symbol_bytes: usize) -> RoundBytes {
        let tags = with_length(self.sets * checks_of_a_write(symbol_bytes) * symbol_bytes);
        let (terms, history) = if self.has_rules { (MAC, HASH) } else { (0, 0) };
        // The others only say that they have heard the read, as all do of the write.
        let reports = readers * with_length(FINDINGS + tags + history)
            + (2 * self.holders - readers) * with_length(MAC);
        // One of the two names the table of its query, and each says whether it has envelopes.
        let calls = 2 * (FRAME + CALL + 1) + READ + WRITE + 1 + terms;
        let of_each_reply = FRAME + 1 + size_of::<u64>() + self.holders;
        RoundBytes {
            heads: calls + 2 * (1 + self.holders * MAC) + 2 * of_each_reply + reports,
            behind_gateway: self.holders * (calls + 2 * (MAC + FRAME)) + reports,
            ..RoundBytes::default()
        }
    }
}
