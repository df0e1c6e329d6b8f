//! Finding out, with a user's rights and without a coordinator, what there is to read.

use std::sync::Arc;

use crate::coordinator::attendance::Attendance;
use crate::coordinator::control_link::ControlLink;
use crate::error::set_of;
use crate::{Catalog, Error, Id, Link, Refusal, Turn};

/// What all databases said of themselves at one moment. Asking tells them nothing.
pub struct Lookout {
    control: ControlLink,
    attendance: Attendance,
}

impl Lookout {
    /// Asks every database for its status.
    pub fn ask(link: Arc<dyn Link>) -> Self {
        let control = ControlLink::new(link);
        Self { attendance: control.attendance(), control }
    }

    /// Each database that holds another model than this one, with that model's id.
    pub fn holders_of_others(&self, model: Id) -> Vec<(usize, Id)> {
        let mut holders = Vec::new();
        for (database, status) in &self.attendance.statuses {
            holders
                .extend(status.model.filter(|&held| held != model).map(|held| (*database, held)));
        }
        holders
    }

    /// The catalog of the model that most databases hold.
    pub fn catalog(&self) -> Result<Arc<Catalog>, Error> {
        self.control.catalog(&self.attendance)
    }

    /// The turn at which most holders of the `catalog`'s model are, with the note that most of those give.
    /// All other databases count as absent, which during a commit may be too many.
    pub fn turn(mut self, catalog: &Catalog) -> Result<(Turn, Vec<u8>), Error> {
        self.attendance.keep_holders_of(catalog.id);
        let Attendance { statuses, mut failures, .. } = self.attendance;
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
}

/// The commonest of the `values`, which is the greater one in a tie.
fn commonest<T: Ord + Clone>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut sorted: Vec<T> = values.collect();
    sorted.sort_unstable();
    sorted.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map(|run| run[0].clone())
}
