//! Reads that one pass over a table answers, after the database's lock has been released.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_plan::DatabaseSet;
use pruw_protocol::wire::Hash;
use pruw_protocol::wire::Reply;
use pruw_protocol::{Catalog, Message, Symbols};

use crate::staging::submodels_in;

/// A table without queries has the same answer for every reader, until its shard changes. This holds
/// each such table's last one, with the absent databases that it is for.
pub(super) type PublicAnswers = Mutex<HashMap<u8, (DatabaseSet, Message)>>;

pub(super) struct Scan {
    pub(super) catalog: Arc<Catalog>,
    pub(super) database: usize,
    pub(super) table: u8,
    pub(super) absent: DatabaseSet,
    pub(super) buffer: Arc<Symbols>,
    /// They were made from this very `buffer`.
    pub(super) public_answers: Arc<PublicAnswers>,
    pub(super) history: Option<Hash>,
    /// Each query, after its place in the batch.
    pub(super) queries: Vec<(usize, Arc<Symbols>)>,
}

impl Scan {
    /// Puts each query's answer at its place among the `replies`.
    pub(super) fn answer(&self, replies: &mut [Message]) {
        let answers = if self.queries.iter().all(|(_, query)| query.bytes().is_empty()) {
            vec![self.public_answer(); self.queries.len()]
        } else {
            self.pass(&self.queries)
        };
        for ((place, _), answer) in self.queries.iter().zip(answers) {
            replies[*place] = answer;
        }
    }

    fn public_answer(&self) -> Message {
        if let Some((absent, answer)) = self.public_answers.lock().get(&self.table)
            && *absent == self.absent
        {
            return answer.clone();
        }
        // The lock is not held here, since a thread that waits for a pass may take on another read.
        let answer = self.pass(&self.queries[..1]).remove(0);
        self.public_answers.lock().insert(self.table, (self.absent, answer.clone()));
        answer
    }

    fn pass(&self, queries: &[(usize, Arc<Symbols>)]) -> Vec<Message> {
        let Self { database, table, absent, .. } = *self;
        let (_, algebra) = self.catalog.table(table.into()).expect("the table was checked");
        let shard = &self.buffer.bytes()[self.catalog.span(table.into(), database)];
        let mut pieces = Vec::new();
        for (_, query) in queries {
            let count = submodels_in(query, algebra, database);
            pieces.extend((0..count).map(|index| query.piece(index, count)));
        }
        let mut answers = algebra.answer(database, shard, &pieces, absent).into_iter();
        let mut messages = Vec::new();
        for (_, query) in queries {
            let own = answers.by_ref().take(submodels_in(query, algebra, database));
            messages.push(Message::new(
                &self.history.map_or(Reply::Symbols, Reply::Answer),
                Symbols::joined(own.collect()),
            ));
        }
        messages
    }
}

#[cfg(test)]
mod tests {
    use pruw_field::FieldId;
    use pruw_plan::{ModelPart, Shape, Shortcuts, Storage};

    use super::*;
    use crate::record::Snapshot;
    use crate::shards::Shards;
    use crate::staging::DenseWrite;
    use pruw_protocol::wire::Epoch;
    use pruw_protocol::wire::TableKind;
    use pruw_protocol::{Id, Manifest, TableSpec};

    /// Database 0's shares of a table of one row, which can go without one database.
    fn shards() -> Shards {
        let mut storage = Storage::new("1x8".parse().unwrap());
        storage.dropouts = 1;
        let part = ModelPart { shape: Shape { submodels: 1, len: 24 }, visits: 1 };
        let design = storage.design_with(&[part], 4, Shortcuts::default()).unwrap().remove(0);
        let spec = TableSpec::new(FieldId::M31, 1, design.layout);
        let words =
            Vec::from_iter((1..).take(spec.shard_bytes(0) / 4).map(|word: u32| word * word));
        let snapshot = Snapshot {
            database: 0,
            manifest: Manifest::new(Id::default(), vec![spec], String::new()),
            step: 0,
            promised: Epoch::default(),
            history: Default::default(),
            scratch: Vec::new(),
            keyrings: Vec::new(),
            roster: Default::default(),
            orders: Default::default(),
        };
        let lasting = Symbols::from(bytemuck::cast_slice(&words));
        Shards::from_snapshot(&snapshot, lasting.into(), 0, u64::MAX).unwrap()
    }

    fn one_read(shards: &Shards, absent: DatabaseSet) -> Scan {
        let mut scan = shards.scan(0, &shards.catalog.manifest().tables[0], absent);
        scan.queries.push((0, Arc::default()));
        scan
    }

    /// Its answer, which must be that of a pass of its own.
    #[track_caller]
    fn checked_answer(scan: &Scan) -> Arc<Symbols> {
        let mut replies = [Message::bare(&Reply::Done)];
        scan.answer(&mut replies);
        assert_eq!(replies[..], scan.pass(&scan.queries));
        replies[0].body().clone()
    }

    #[test]
    fn readers_share_an_answer_only_if_they_leave_out_the_same_databases() {
        let shards = shards();
        let first = checked_answer(&one_read(&shards, DatabaseSet::EMPTY));
        assert!(Arc::ptr_eq(&first, &checked_answer(&one_read(&shards, DatabaseSet::EMPTY))));
        assert_ne!(first, checked_answer(&one_read(&shards, [3].into_iter().collect())));
    }

    #[test]
    fn a_read_from_before_a_change_leaves_no_answer_for_those_after_it() {
        let mut shards = shards();
        let late = one_read(&shards, DatabaseSet::EMPTY);
        let shares = shards.lasting.clone();
        shards.add_dense(&DenseWrite { kind: TableKind::Lasting, shares, seeded: None });
        let before = checked_answer(&late);
        assert_ne!(before, checked_answer(&one_read(&shards, DatabaseSet::EMPTY)));
    }
}
