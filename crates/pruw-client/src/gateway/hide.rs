//! Hiding queries under streams, which a browser draws by itself.

use pruw_field::Stream;
use pruw_protocol::seeded::Label;
use pruw_protocol::threads::*;
use pruw_protocol::{Error, Port};

use crate::{Client, TurnSeeds, Visit};

/// The platform's keystreams are all in memory at once. Beyond so many bytes, they are drawn piece by piece.
const MOST_BYTES_AT_ONCE: usize = 1 << 26;

impl Client {
    /// The streams of this `label`, for a message of so many `bytes`.
    pub(super) async fn streams_for(
        &self,
        port: &Port,
        label: Label<'_>,
        seeds: &TurnSeeds,
        bytes: usize,
    ) -> Vec<Box<dyn Stream>> {
        let fits = (1..=MOST_BYTES_AT_ONCE / seeds.of_sets.len()).contains(&bytes);
        let Some(begin) = self.platform_aes.filter(|_| fits) else {
            return label.streams(&seeds.of_sets);
        };
        let streams = label.streams_by(&seeds.of_sets, |key| begin(key, bytes));
        port.pause().await;
        streams
    }

    /// Hides the queries of those `visits` that have not made a call yet.
    pub(super) async fn hide_queries(
        &self,
        port: &Port,
        visits: Vec<&mut Visit>,
    ) -> Result<(), Error> {
        let mut unhidden = Vec::new();
        for Visit { id, picks, hidden, .. } in visits {
            let Some(hidden) = hidden.as_mut().filter(|hidden| hidden.symbols.is_none()) else {
                continue;
            };
            let (spec, algebra) = self.catalog.users_table(hidden.table)?;
            let bytes =
                picks.len() * spec.layout.query_width(spec.submodels) * spec.field.symbol_bytes();
            let streams =
                self.streams_for(port, Label::Queries { visit: *id }, &hidden.seeds, bytes).await;
            unhidden.push((hidden, algebra, picks, streams));
        }
        unhidden.par_iter_mut().for_each(|(hidden, algebra, picks, streams)| {
            hidden.symbols = Some(algebra.hide_queries(picks, streams));
        });
        Ok(())
    }
}
