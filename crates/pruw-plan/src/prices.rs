//! What the planner takes codes and layouts to cost, on either route.

use crate::bytes::{READ_HEADS, STAGE_HEADS};
use crate::{Code, GatewayBytes, Layout, ModelPart, RoundBytes, Route, Storage};

/// On the gateway's route, a byte that only databases handle counts as so much of a user's. That is little
/// enough to decide only near ties.
const BEHIND_WEIGHT: f64 = 0.002;

impl Storage {
    /// What one parameter costs in this `code`, where 1 is about the least.
    pub(crate) fn price(&self, code: &Code) -> f64 {
        let cost = code.cost();
        match self.route {
            Route::Direct => cost.weighted(self.upload_weight) / (1.0 + self.upload_weight),
            // Users move the same in any code. Every holder gets the change and draws streams for it, and the
            // shares of updates are only worked with, and never sent.
            Route::Gateway => (code.r as f64 + cost.read + cost.write / 2.0) / 2.0,
        }
    }

    /// The weighted bytes of the data of `part`'s visits, at a `price`.
    pub(crate) fn bytes_at(&self, price: f64, part: ModelPart, symbol_bytes: usize) -> f64 {
        let bytes = (part.visits * part.shape.len * symbol_bytes) as f64;
        match self.route {
            Route::Direct => price * (1.0 + self.upload_weight) * bytes,
            Route::Gateway => (1.0 + self.upload_weight + 2.0 * BEHIND_WEIGHT * price) * bytes,
        }
    }

    /// The bytes of a visit's heads, if so many databases are its `holders`.
    pub(crate) fn head_bytes(&self, holders: usize, symbol_bytes: usize) -> usize {
        if self.route == Route::Direct {
            return holders * (READ_HEADS + STAGE_HEADS);
        }
        let gateway = GatewayBytes::among(holders, self.capacities.databases(), self.collusion);
        gateway.of_seeds().heads + gateway.of_heads(holders, symbol_bytes).heads
    }

    /// The bytes of `part`'s visits, as if the model had no other table.
    pub(crate) fn visit_bytes(
        &self,
        layout: &Layout,
        part: ModelPart,
        symbol_bytes: usize,
    ) -> RoundBytes {
        if self.route == Route::Direct {
            return RoundBytes::of_visits(layout, part, symbol_bytes);
        }
        let gateway = GatewayBytes::of(&[layout]);
        [gateway.of_seeds(), gateway.of_visits(layout, part, symbol_bytes)].into_iter().sum()
    }

    /// The bytes of its tally.
    pub(crate) fn tally_bytes(
        &self,
        tally: &Layout,
        part: ModelPart,
        symbol_bytes: usize,
    ) -> usize {
        match self.route {
            Route::Direct => RoundBytes::of_any_tally(tally, part, symbol_bytes).total(),
            Route::Gateway => {
                GatewayBytes::of(&[tally]).of_tally(tally, part, symbol_bytes).total()
            }
        }
    }

    /// The bytes of `part`'s visits, with uploads weighted.
    pub(crate) fn weighted_bytes(
        &self,
        layout: &Layout,
        part: ModelPart,
        symbol_bytes: usize,
    ) -> f64 {
        let RoundBytes { data, queries, heads, behind_gateway, .. } =
            self.visit_bytes(layout, part, symbol_bytes);
        let (down, behind) = match self.route {
            Route::Direct => {
                (layout.queries_of(part.visits) * layout.download_symbols() * symbol_bytes, 0)
            }
            // Databases expand what they get into the direct route's messages, and their work follows those.
            Route::Gateway => (
                data / 2,
                behind_gateway + RoundBytes::of_visits(layout, part, symbol_bytes).total() / 2,
            ),
        };
        (down + heads) as f64
            + self.upload_weight * (data - down + queries) as f64
            + BEHIND_WEIGHT * behind as f64
    }
}
