//! Finding out, with a user's rights and without a coordinator, what there is to read. Asking tells the
//! databases nothing.

use std::sync::Arc;

use pruw_protocol::wire::Request;
use pruw_protocol::{
    Attendance, Catalog, Error, Message, Operation, Port, Refusal, Turn, commonest, set_of,
};

/// Fetches the catalog of the model that most of so many `databases` hold.
pub fn describe(databases: usize) -> Operation<'static, Result<Arc<Catalog>, Error>> {
    Operation::new(|port| async move { statuses(&port, databases).await.catalog(&port).await })
}

/// Asks so many `databases` how far they have come.
pub async fn statuses(port: &Port, databases: usize) -> Attendance {
    Attendance::take(port, databases, &[Message::bare(&Request::Status)]).await
}

/// The turn at which most holders of the `catalog`'s model are, with the note that most of those give.
/// All other databases count as absent, which during a commit may be too many.
pub async fn present_turn(port: &Port, catalog: &Catalog) -> Result<(Turn, Vec<u8>), Error> {
    let mut attendance = statuses(port, catalog.databases()).await;
    attendance.keep_holders_of(catalog.id());
    let Attendance { statuses, mut failures, .. } = attendance;
    let step = commonest(statuses.iter().map(|(_, status)| status.step)).unwrap_or(0);
    let mut notes = Vec::new();
    for (database, status) in statuses {
        if status.step != step {
            failures.push((database, Refusal::Stale { asked: step, at: status.step }.into()));
        } else if !status.note.is_empty() {
            notes.push(status.note);
        }
    }
    let allowed = catalog.dropouts();
    if failures.len() > allowed {
        failures.sort_by_key(|(database, _)| *database);
        return Err(Error::Absent { allowed, failures });
    }
    Ok((Turn::new(step, set_of(&failures)), commonest(notes.into_iter()).unwrap_or_default()))
}
