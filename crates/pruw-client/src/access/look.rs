//! Reading rows privately with no write to follow, as an evaluation or a device does.

use pruw_model::Error;
use pruw_model::storage::{Values, View};
use pruw_protocol::Port;
use pruw_protocol::threads::*;

use super::interface::Wanted;
use crate::{Client, Visit};

/// The most visits in one request of a device.
pub const LOOKS_AT_ONCE: usize = 32;
/// The most in one of any other reader.
const MOST_AT_ONCE: usize = 4096;

/// Reads the rows that each reader has `wanted` of a `table`, of which there may be up to `most_rows`.
/// A reader whose rows find no buckets gets `None`.
///
/// Every reader makes the same number of visits, each of the usual size, whatever it wants.
pub(crate) async fn look(
    client: &Client,
    port: &Port,
    table: usize,
    view: View,
    wanted: &[Wanted<'_>],
    most_rows: usize,
) -> Result<Vec<Option<Vec<Values>>>, Error> {
    let per_visit = view.rows_per_visit();
    let visits_each = most_rows.div_ceil(per_visit);
    let mut parts: Vec<Wanted> = Vec::new();
    for &Wanted { user, rows } in wanted {
        let padded = rows.chunks(per_visit).chain(std::iter::repeat(&[][..]));
        parts.extend(padded.take(visits_each).map(|rows| Wanted { user, rows }));
    }
    let visits =
        parts.par_iter().map(|part| client.visit_for(part.user, table, &view.to_visit(part.rows)));
    let mut visits: Vec<Visit> = visits.collect::<Result<_, _>>()?;
    // A gateway limits the size of a device's request.
    let at_once = if client.catalog.is_for_devices() { LOOKS_AT_ONCE } else { MOST_AT_ONCE };
    let mut read = Vec::new();
    for visits in visits.chunks_mut(at_once) {
        read.extend(client.read(port, visits, false).await?);
    }
    let mut read = read.into_iter();

    let mut all = Vec::new();
    for (parts, visits) in parts.chunks(visits_each).zip(visits.chunks(visits_each)) {
        let mut rows = Vec::new();
        for (part, values) in parts.iter().zip(read.by_ref()) {
            rows.extend(view.rows_of(part.rows, values));
        }
        all.push(visits.iter().all(Visit::fits).then_some(rows));
    }
    Ok(all)
}
