//! What the coordinator must never forget about devices: their teams, and which row has which name.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::Path;

use pruw_files::Envelope;
use pruw_model::{Error, Learner};
use pruw_protocol::devices::Roster;
use serde::{Deserialize, Serialize};

use crate::saved::files::write_privately;

const ENVELOPE: Envelope = Envelope { magic: b"PRUWFLET", version: 1, checks_prefix: true };

/// It is stored before a database or a device hears of a change, and so is not tied to a commit.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct FleetRecord {
    pub(crate) roster: Roster,
    /// The names of each table with spare rows, by its number.
    pub(crate) names: BTreeMap<usize, Vec<String>>,
}

impl FleetRecord {
    /// The record at `path`. Only a run with no `rounds` yet may lack one.
    pub(crate) fn load(path: &Path, rounds: usize) -> Result<Self, Error> {
        if rounds == 0 && !path.exists() {
            return Ok(Self::default());
        }
        let body = ENVELOPE.open(&fs::read(path).map_err(Error::io(path))?);
        let record = body.and_then(|body| postcard::from_bytes(&body).ok());
        record.ok_or_else(|| Error::file(path, "the devices' teams and the rows' names are damaged, or of a later version: restore the file"))
    }

    pub(crate) fn store(&self, path: &Path) -> Result<(), Error> {
        pruw_files::make_folder(&path.with_file_name("")).map_err(Error::io(path))?;
        write_privately(path, |file| {
            ENVELOPE.write(file, &postcard::to_allocvec(self).expect("names serialise"))
        })
    }

    /// The names with the `learner`'s new ones in spare rows, if there are any. A name never moves.
    pub(crate) fn grown_names(
        &self,
        learner: &dyn Learner,
    ) -> Result<Option<BTreeMap<usize, Vec<String>>>, Error> {
        let mut grown = None;
        for (index, table) in
            learner.schema().tables().iter().enumerate().filter(|(_, table)| table.has_spare_rows())
        {
            let names = self.names.get(&index).map_or(&[][..], Vec::as_slice);
            let offered = learner.new_names(table.name())?;
            let mut known: HashSet<&String> = names.iter().collect();
            let mut new: Vec<String> = table
                .names()
                .iter()
                .chain(&offered)
                .filter(|name| known.insert(name))
                .cloned()
                .collect();
            let room = table.submodels().saturating_sub(names.len());
            if new.len() > room {
                learner.notices().warn("spare rows", || {
                    format!("the table `{}` has no spare row for `{:.60}` and later names: start a larger model with --weights-by-name", table.name(), new[room])
                });
                new.truncate(room);
            }
            if !new.is_empty() {
                grown
                    .get_or_insert_with(|| self.names.clone())
                    .entry(index)
                    .or_default()
                    .extend(new);
            }
        }
        Ok(grown)
    }
}
