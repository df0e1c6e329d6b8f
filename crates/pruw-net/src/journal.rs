//! A database's journal in a redb file.
//!
//! The table `journal` holds the records' frames end to end, in numbered pieces; `meta` holds the
//! format version. redb makes each change atomic and durable, and checksums every page.

use std::io;

use pruw_database::Journal;
use pruw_files::Fault;
use pruw_protocol::{Message, MessageReader};
use redb::{ReadableDatabase, ReadableTable, TableDefinition, TableError};

const FORMAT: u64 = 2;
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
const PIECES: TableDefinition<u64, &[u8]> = TableDefinition::new("journal");
/// redb's pages are powers of two, and a piece shares its page with a short header.
const PIECE_BYTES: usize = (1 << 18) - 256;
const CACHE_BYTES: usize = 16 << 20;

type Opener = Box<dyn Fn(&redb::Builder) -> Result<redb::Database, redb::DatabaseError> + Send>;

pub(crate) struct RedbJournal {
    opener: Opener,
    /// Closed after an error, since redb then refuses all work until it is opened again.
    file: Option<redb::Database>,
}

impl RedbJournal {
    /// Opens or creates the journal, and gives its records.
    pub(crate) fn open(opener: Opener) -> Result<(Self, Vec<Message>), Fault> {
        let mut journal = Self { opener, file: None };
        let reading = journal.file()?.begin_read()?;
        let meta = match reading.open_table(META) {
            Err(TableError::TableDoesNotExist(_)) => return Ok((journal, Vec::new())),
            meta => meta?,
        };
        let format = meta.get("format")?.map_or(0, |format| format.value());
        if !(1..=FORMAT).contains(&format) {
            return Err(Fault::Unusable(format!(
                "it has format {format}; this release reads up to {FORMAT}"
            )));
        }
        let damaged = |refusal: pruw_protocol::Refusal| Fault::Damaged(refusal.to_string());
        let mut reader = MessageReader::new(u64::MAX);
        for piece in reading.open_table(PIECES)?.iter()? {
            reader.push(piece?.1.value()).map_err(damaged)?;
        }
        let mut records = reader.finish().map_err(damaged)?;
        drop((meta, reading));
        if format < FORMAT {
            records = pruw_migrate::journal(records).map_err(damaged)?;
            journal.transact(&records, true)?;
        }
        Ok((journal, records))
    }

    fn file(&mut self) -> Result<&redb::Database, redb::Error> {
        let file = match self.file.take() {
            Some(file) => file,
            None => {
                let mut builder = redb::Builder::new();
                (self.opener)(
                    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true),
                )?
            }
        };
        Ok(self.file.insert(file))
    }

    fn write(&mut self, records: &[Message], clear: bool) -> io::Result<()> {
        self.transact(records, clear).map_err(|error| {
            tracing::error!("cannot write to the shard file: {error}");
            self.file = None;
            io::Error::other(error.to_string())
        })
    }

    fn transact(&mut self, records: &[Message], clear: bool) -> Result<(), redb::Error> {
        let mut writing = self.file()?.begin_write()?;
        // With one phase, redb takes damage to the last commit for a torn write, and silently goes
        // back to the one before. That would forget a promise or a staged write.
        writing.set_two_phase_commit(true);
        if clear {
            writing.delete_table(PIECES)?;
        }
        let mut pieces = writing.open_table(PIECES)?;
        let mut next = pieces.last()?.map_or(0, |(key, _)| key.value() + 1);
        if next == 0 {
            writing.open_table(META)?.insert("format", FORMAT)?;
        }
        let mut flush = |piece: &mut Vec<u8>| {
            pieces.insert(next, &piece[..])?;
            next += 1;
            piece.clear();
            Ok::<(), redb::Error>(())
        };
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        for record in records {
            record.write(|mut bytes| {
                while let Some(taken) = bytes.split_off(..PIECE_BYTES - piece.len()) {
                    piece.extend(taken);
                    flush(&mut piece)?;
                }
                piece.extend(bytes);
                Ok::<(), redb::Error>(())
            })?;
        }
        flush(&mut piece)?;
        drop(pieces);
        Ok(writing.commit()?)
    }
}

impl Journal for RedbJournal {
    fn append(&mut self, records: &[Message]) -> io::Result<()> {
        self.write(records, false)
    }

    fn replace(&mut self, record: &Message) -> io::Result<()> {
        self.write(std::slice::from_ref(record), true)
    }
}
