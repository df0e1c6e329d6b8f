//! The records of all of a cluster's rounds, in the coordinator's state folder. With them a run that has lost its own
//! folder or its checkpoint still knows its evaluations, and which state each user must have.
//!
//! A line has the format's version, a round, a checksum and the record as JSON. Of a round's lines the last counts.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;

use pruw_coordinator::RoundRecord;
use pruw_model::Error;

use super::files::write_privately;

const VERSION: &str = "1";

#[derive(Clone)]
pub(crate) struct HistoryFile(pub(crate) PathBuf);

impl HistoryFile {
    pub(crate) fn add(&self, record: &RoundRecord) -> Result<(), Error> {
        let json = serde_json::to_string(record).expect("a record serialises");
        // The line begins with its break, so that one that was cut off stands alone.
        let line = format!(
            "\n{VERSION} {} {} {json}",
            record.round.round,
            crc32fast::hash(json.as_bytes())
        );
        if !self.0.exists() {
            let folder = self.0.parent().expect("it is in a folder");
            pruw_files::make_folder(folder).map_err(Error::io(folder))?;
            return write_privately(&self.0, |file| file.write_all(line.as_bytes()));
        }
        let append = || -> io::Result<()> {
            let mut file = File::options().append(true).open(&self.0)?;
            file.write_all(line.as_bytes())?;
            file.sync_data()
        };
        append().map_err(Error::io(&self.0))
    }

    /// The sound records from the `first` round on.
    pub(crate) fn records_from(&self, first: usize) -> Result<BTreeMap<usize, RoundRecord>, Error> {
        let mut records = BTreeMap::new();
        let file = match File::open(&self.0) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(records),
            file => file.map_err(Error::io(&self.0))?,
        };
        for line in BufReader::new(file).split(b'\n') {
            let line = line.map_err(Error::io(&self.0))?;
            let line = String::from_utf8_lossy(&line);
            if let [VERSION, round, checksum, json] = line.splitn(4, ' ').collect::<Vec<_>>()[..]
                && round.parse().is_ok_and(|round: usize| round >= first)
                && checksum.parse() == Ok(crc32fast::hash(json.as_bytes()))
                && let Ok(record) = serde_json::from_str::<RoundRecord>(json)
            {
                records.insert(record.round.round, record);
            }
        }
        Ok(records)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_and_a_line_that_was_cut_off_costs_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let history = HistoryFile(folder.path().join("history"));
        let stored = include_str!("../../fixtures/history-1");
        std::fs::write(&history.0, &stored[..stored.len() - 9]).unwrap();
        let mut record = history.records_from(0).unwrap().remove(&2).unwrap();
        assert_eq!(record.owing_losses.take().map(|writers| writers.len()), Some(2));
        history.add(&record).unwrap();
        let records = history.records_from(2).unwrap();
        assert!(records.len() == 1 && records[&2].owing_losses.is_none());
        assert!(history.records_from(1).unwrap()[&1].round.train_loss.is_some());
    }

    #[test]
    fn a_history_that_cannot_be_read_is_not_taken_for_an_empty_one() {
        let folder = tempfile::tempdir().unwrap();
        assert!(HistoryFile(folder.path().join("none")).records_from(0).unwrap().is_empty());
        assert!(HistoryFile(folder.path().into()).records_from(0).is_err());
    }
}
