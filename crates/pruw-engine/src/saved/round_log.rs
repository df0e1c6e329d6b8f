//! The records of a cluster's rounds since the last checkpoint, in a file for each.
//!
//! A record is written before its round commits. So wherever the coordinator is killed, the next one has
//! the record of every round that the cluster holds.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use pruw_coordinator::{Progress, RoundRecord, Turns};
use pruw_files::Envelope;
use pruw_model::Error;

use super::files::write_privately;
use super::history::HistoryFile;

const ENVELOPE: Envelope = Envelope { magic: b"PRUWROND", version: 1, checks_prefix: true };

/// A run in one process has neither place, since its checkpoint holds the model too.
#[derive(Clone, Default)]
pub(crate) struct RoundLog {
    pub(crate) folder: Option<PathBuf>,
    pub(crate) history: Option<HistoryFile>,
}

impl RoundLog {
    pub(crate) fn write(&self, record: &RoundRecord) -> Result<(), Error> {
        self.history.as_ref().map_or(Ok(()), |history| history.add(record))?;
        let Some(folder) = &self.folder else { return Ok(()) };
        pruw_files::make_folder(folder).map_err(Error::io(folder))?;
        write_privately(&folder.join(record.round.round.to_string()), |file| {
            ENVELOPE.write(file, &serde_json::to_vec(record)?)
        })
    }

    fn files(&self) -> BTreeMap<usize, PathBuf> {
        let mut files = BTreeMap::new();
        for entry in self.folder.iter().flat_map(fs::read_dir).flatten().flatten() {
            if let Ok(round) = entry.file_name().to_string_lossy().parse() {
                files.insert(round, entry.path());
            }
        }
        files
    }

    /// Adds to a checkpoint's `progress` the rounds after its `saved_rounds` that its ledger counts, and gives the
    /// last round's record.
    pub(crate) fn catch_up(
        &self,
        progress: &mut Progress,
        saved_rounds: usize,
    ) -> Result<Option<RoundRecord>, Error> {
        let rounds = progress.ledger.rounds;
        let mut records = match &self.history {
            Some(history) => history.records_from(saved_rounds)?,
            None => BTreeMap::new(),
        };
        for (round, path) in self.files() {
            let body = fs::read(path).ok().and_then(|file| ENVELOPE.open(&file));
            if let Some(record) = body.and_then(|body| serde_json::from_slice(&body).ok()) {
                records.entry(round).or_insert(record);
            }
        }
        records.retain(|&round, record| round <= rounds && record.instance == progress.instance);

        // A checkpoint that was saved at a failure lacks what a later resume has measured for its last round.
        if let Some(saved) = progress.history.last_mut()
            && let Some(record) = records.get(&saved.round)
        {
            saved.train_loss = saved.train_loss.or(record.round.train_loss);
            saved.metrics = saved.metrics.take().or_else(|| record.round.metrics.clone());
        }
        let mut known_rounds = saved_rounds;
        progress.turns.get_or_insert_with(|| Turns::after(saved_rounds));
        for (&round, record) in records.range(saved_rounds + 1..) {
            if round > known_rounds + 1 {
                progress.turns = Some(Turns::after(round - 1));
            }
            progress.coordinator_bytes = record.coordinator_bytes;
            progress.add(record);
            known_rounds = round;
        }
        if known_rounds < rounds {
            progress.turns = Some(Turns::after(rounds));
        }
        Ok(records.remove(&rounds))
    }

    /// Removes the records that a checkpoint of so many `rounds` now holds.
    pub(crate) fn forget(&self, rounds: usize) {
        for (_, path) in self.files().range(..=rounds) {
            // A file that cannot be removed only takes space, so that is no error.
            let _ = fs::remove_file(path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_version_1_opens_and_a_round_without_one_ends_the_check_of_states() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("2"), include_bytes!("../../fixtures/round-1")).unwrap();
        let journal = RoundLog { folder: Some(folder.path().into()), history: None };
        let caught_up = |saved_rounds, rounds| {
            let mut progress = Progress::default();
            progress.ledger.rounds = rounds;
            journal.catch_up(&mut progress, saved_rounds).unwrap();
            let check = progress.turns.unwrap().check_of(&[7], false);
            (progress.incidents.dropped_users, check.last_turns.len(), check.unchecked_until)
        };
        assert_eq!(caught_up(1, 2), (3, 1, 1));
        assert_eq!(caught_up(1, 1), (0, 0, 1), "the round was never committed");
        assert_eq!(caught_up(2, 2), (0, 0, 2), "the checkpoint has the round");
        assert_eq!(caught_up(1, 3), (3, 0, 3), "another coordinator has gone on");
    }

    #[test]
    fn a_checkpoints_last_round_gains_what_was_measured_later() {
        let folder = tempfile::tempdir().unwrap();
        let history = HistoryFile(folder.path().join("history"));
        fs::write(&history.0, include_bytes!("../../fixtures/history-1")).unwrap();
        let record = history.records_from(2).unwrap().remove(&2).unwrap();
        let mut unmeasured = record.round.clone();
        unmeasured.train_loss = None;
        unmeasured.metrics = None;
        let mut progress = Progress::default();
        progress.instance = record.instance;
        progress.history.push(unmeasured);
        progress.ledger.rounds = 2;
        RoundLog { folder: None, history: Some(history) }.catch_up(&mut progress, 2).unwrap();
        assert!(progress.history[0].train_loss.is_some() && progress.history[0].metrics.is_some());
    }
}
