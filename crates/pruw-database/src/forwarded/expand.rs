//! One call, from its MAC to its usual messages, and from their replies to its report.

use std::sync::Arc;

use pruw_field::{Noise, NoiseSource};
use pruw_protocol::algebra::PaddedRead;
use pruw_protocol::seeded::{BodyPart, CallShape, Findings, Label};
use pruw_protocol::wire::{
    Action, Call, Extras, Forwarded, Hash, Query, Read, Reply, Request, Stage, Status, hash_of,
    hash_of_symbols, id_of,
};
use pruw_protocol::{Catalog, Id, Message, Refusal, Symbols};

use super::caller::Caller;
use super::seeds::SignedSeeds;
use crate::staging::bit_mask_bytes;

/// A call that is just as its user sent it.
pub(super) struct CheckedCall<'a> {
    catalog: &'a Catalog,
    database: usize,
    call: Call,
    shape: CallShape<'a>,
    signed: Arc<SignedSeeds>,
    /// Each is empty unless the call has it for this database.
    query: &'a [u8],
    change: Vec<&'a [u8]>,
    bits: &'a [u8],
}

impl<'a> CheckedCall<'a> {
    /// Without the MAC, a gateway could move a unit between two entries of a query, and learn a digit of the
    /// submodel from whether the write still passes.
    pub(super) fn new(
        catalog: &'a Catalog,
        database: usize,
        forwarded: Forwarded,
        shape: CallShape<'a>,
        signed: Arc<SignedSeeds>,
        body: &'a Symbols,
    ) -> Result<Self, Refusal> {
        let Forwarded { call, mac, .. } = forwarded;
        let mut own = shape.parts.clone();
        for part in own.iter_mut().filter(|part| !part.receivers.contains(database)) {
            part.bytes = 0;
        }
        let parts = BodyPart::cut(&own, body)?;
        let hashes: Vec<Hash> =
            BodyPart::select(&own, database, &parts).into_iter().map(hash_of_symbols).collect();
        if !shape.receivers.contains(database)
            || !signed.seeds.own.confirms(&Label::Call(&call, &hashes).hash(), &mac.0)
        {
            return Err(Refusal::Altered("its MAC is wrong".into()));
        }
        if !shape.algebra.all_valid(body.bytes()) {
            return Err(Refusal::Symbol);
        }
        let [query, change @ .., bits] = &parts[..] else {
            unreachable!("a call has a part for its query and its bits")
        };
        Ok(Self { catalog, database, call, shape, signed, query, change: change.into(), bits })
    }

    pub(super) fn caller(&self) -> Caller {
        self.signed.caller
    }

    fn holds_table(&self) -> bool {
        self.shape.spec.layout.rows_on(self.database) > 0
    }

    /// The size of its queries once they are expanded. Updates only shrink.
    pub(super) fn expanded_bytes(&self) -> u64 {
        let origin = self.call.query_of.and_then(|table| self.catalog.table(table.into()).ok());
        origin.map_or(0, |(_, algebra)| {
            u64::from(self.call.count) * algebra.query_bytes(self.database) as u64
        })
    }

    /// This database's usual queries, if the call brings them.
    fn queries(&self) -> Option<Symbols> {
        let (spec, algebra) = self.catalog.table(self.call.query_of?.into()).ok()?;
        let streams = Label::Queries { visit: self.call.visit }.streams(&self.signed.seeds.of_sets);
        (spec.layout.rows_on(self.database) > 0)
            .then(|| algebra.expand_queries(self.database, self.query, &streams))
    }

    /// The messages that the direct route would have brought.
    pub(super) fn expand(&self) -> Vec<Message> {
        let Call { at, table, visit, absent, .. } = self.call;
        let mut messages = Vec::new();
        match self.call.action {
            Action::Read { .. } if !self.holds_table() => {}
            Action::Read { keep, .. } => {
                // A device may take long or never come back, so the gateway keeps its queries instead.
                let keep = keep && self.caller().sender.device().is_none();
                let read = Read { at, table, visit, absent, keep };
                messages.push(match self.queries() {
                    Some(queries) => Message::new(&Request::Read(read), queries),
                    None => Message::bare(&Request::ReadHeld(read)),
                });
            }
            Action::Write { holds_query, verifies, terms, .. } => {
                // A database without a share of the tally holds the query for the parameters.
                let table = self.call.query_of.filter(|_| !self.holds_table()).unwrap_or(table);
                let query = Query { at, table, visit };
                let request =
                    if holds_query { Request::HoldQuery(query) } else { Request::Query(query) };
                messages.extend(self.queries().map(|queries| Message::new(&request, queries)));
                messages.extend(self.holds_table().then(|| self.write(verifies, terms)));
            }
        }
        messages
    }

    /// Its masks are zero for now. Each challenge adds those that the seeds give for it.
    fn write(&self, verifies: bool, terms: Option<Id>) -> Message {
        let Call { at, table, visit, absent, .. } = self.call;
        let CallShape { spec, algebra, .. } = self.shape;
        let algebra = algebra.whole();
        let SignedSeeds { seeds, user, .. } = &*self.signed;
        let streams = Label::Change { visit, table, step: at.step }.streams(&seeds.of_sets);
        let updates =
            algebra.expand_updates(self.database, Symbols::concat(&self.change), absent, &streams);
        let mut bits = Vec::new();
        if !self.bits.is_empty() {
            let streams = Label::Bits { visit, table, step: at.step }.streams(&seeds.of_sets);
            bits.extend(algebra.expand_bits(self.database, self.bits, &streams).bytes());
            bits.resize(bits.len() + bit_mask_bytes(spec, verifies), 0);
        }
        let masks = vec![0; if verifies { spec.mask_bytes(self.database, absent) } else { 0 }];
        let stage = Stage { at, visit, write: self.call.write_id(), absent, masks };
        Message::new(
            &Request::StageWith(
                stage,
                Extras { user: *user, bits, terms, seeds: seeds.of_sets.clone() },
            ),
            updates,
        )
    }

    /// The reply for the gateway, from the `usual` replies to what it was expanded into.
    pub(super) fn report(
        &self,
        mut usual: Vec<Message>,
        status: &Status,
    ) -> Result<Message, Refusal> {
        if let Some(refusal) = usual.iter().find_map(Refusal::in_reply) {
            return Err(refusal);
        }
        match (self.call.padded_read(), usual.pop()) {
            (Some(read), Some(answer)) => self.padded(read, &answer, status),
            _ => {
                let done = self.signed.seeds.own.mac(&Label::Done(&self.call).hash());
                Ok(Message::bare(&Reply::Report(done.0.into())))
            }
        }
    }

    fn padded(
        &self,
        read: PaddedRead,
        answer: &Message,
        status: &Status,
    ) -> Result<Message, Refusal> {
        let Self { call, database, shape: CallShape { spec, algebra, .. }, .. } = self;
        let seeds = &self.signed.seeds;
        Refusal::check_length(
            answer.body().bytes(),
            read.count * algebra.answer_bytes(*database, read.absent),
        )?;
        let nonce = Id::random(&mut Noise::new(NoiseSource::System).map_err(Refusal::malformed)?);
        let pad = seeds.own.stream(&Label::Pad { call, nonce }.hash());
        let checks = Label::RowCheck(call).streams(&seeds.of_sets);
        let (padded, tags) = algebra.whole().pad_answers(
            *database,
            Symbols::clone(answer.body()),
            read,
            pad,
            &checks,
        );

        let only_looks = matches!(call.action, Action::Read { keep: false, .. }) && !spec.scratch;
        let has_note = only_looks && status.step == call.at.step && !status.note.is_empty();
        let findings = Findings {
            tags: tags.bytes().into(),
            answers: read.in_full.then(|| hash_of_symbols(padded.bytes())),
            note: has_note.then(|| id_of(&hash_of(&status.note))),
            history: answer.head::<Reply>()?.history(),
        };
        Ok(Message::new(&Reply::Report(findings.seal(&seeds.own, call, nonce)), padded))
    }
}
