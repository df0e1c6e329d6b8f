//! Users who make malformed writes, for simulations and tests. No client or server uses this.

use std::sync::Arc;

use pruw_client::{Client, Visit};
use pruw_field::{Entropy, Field, Noise, with_field};
use pruw_plan::{Section, radices};
use pruw_protocol::algebra::Algebra;
use pruw_protocol::wire::{Reply, Request};
use pruw_protocol::{
    Batch, Error, Failure, Id, Link, Message, Operation, Receipt, Symbols, TableSpec,
};

/// A way to make a malformed write. One that a table has no room for becomes a simpler one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cheat {
    /// One symbol of one database's update is changed.
    UpdateSymbol,
    /// One symbol of one database's query is changed.
    QuerySymbol,
    /// The selector has a one for a second submodel.
    TwoOnes,
    /// The selector has a two.
    ATwo,
    /// The last phase of the last kind of query selects another submodel.
    MixedSelectors,
    /// One database does not get its share.
    ShareLeftOut,
    /// One database is told of an absence that the others are not.
    OtherAbsences,
    /// The visit is written twice.
    ExtraWrite,
    /// One symbol of one database's masks is changed.
    BadMask,
}

impl Cheat {
    /// Every way.
    pub const ALL: &[Self] = &[
        Self::UpdateSymbol,
        Self::QuerySymbol,
        Self::TwoOnes,
        Self::ATwo,
        Self::MixedSelectors,
        Self::ShareLeftOut,
        Self::OtherAbsences,
        Self::ExtraWrite,
        Self::BadMask,
    ];

    /// Stages one `visit` like [`Client::stage`]. `dice` picks the database and the symbol to
    /// spoil.
    pub fn stage(
        self,
        client: &Client,
        link: &dyn Link,
        visit: Visit,
        delta: Vec<i32>,
        dice: u32,
    ) -> Result<Vec<Receipt>, Error> {
        let (spec, algebra) = client.catalog.table(visit.table)?;
        let layout = &spec.layout;
        let absent = client.turn.absent;
        let dice = dice as usize;
        let writers: Vec<usize> = layout.writers(absent).iter().collect();
        let victim = writers[dice % writers.len()];
        let dice = dice / writers.len();
        let last_kind = (0..layout.databases).flat_map(|n| layout.query_kinds_on(n)).max();
        let is_one_row = last_kind.is_some_and(|kind| kind.rows() == 1);
        let places = layout.places(spec.submodels);
        let mut cheat = match self {
            Self::MixedSelectors if is_one_row || places == 1 => Self::QuerySymbol,
            Self::BadMask if !client.turn.verifies => Self::UpdateSymbol,
            cheat => cheat,
        };
        let spoils_query =
            matches!(cheat, Self::QuerySymbol | Self::TwoOnes | Self::ATwo | Self::MixedSelectors);
        if spoils_query && layout.factors() == 0 {
            cheat = Self::UpdateSymbol;
        }
        // Where an update has as many coefficients as databases, any symbols at all are a proper one.
        let is_always_proper =
            |section: &Section| section.code.write_group() + section.code.t >= section.code.r;
        let spoils_update = matches!(cheat, Self::UpdateSymbol | Self::BadMask);
        if spoils_update && layout.sections.iter().any(is_always_proper) {
            cheat = Self::ExtraWrite;
        }

        if client.sealing.is_some() {
            return cheat.stage_through_gateway(client, link, &visit, delta, victim);
        }

        let mut noise = Noise::new(client.noise)?;
        let first = visit.picks[0];
        let other = (first + 1) % places;
        let mut queries: Vec<Symbols> =
            visit.queries.iter().map(|query| Symbols::clone(query)).collect();
        match cheat {
            Self::QuerySymbol => change(spec, &mut queries[victim], dice),
            Self::TwoOnes | Self::ATwo => {
                let selectors =
                    algebra.queries(if cheat == Self::ATwo { first } else { other }, &mut Silence);
                for (query, selector) in queries.iter_mut().zip(selectors) {
                    with_field!(spec.field, F => for (word, &more) in query.words_mut().iter_mut().zip(selector.words()) {
                        *word = F::add(*word, more);
                    });
                }
            }
            Self::MixedSelectors => {
                let row = radices(places, layout.factors()).iter().sum::<usize>()
                    * spec.field.symbol_bytes();
                for (n, (query, other)) in
                    queries.iter_mut().zip(algebra.queries(other, &mut noise)).enumerate()
                {
                    if layout.query_kinds_on(n).last() == last_kind.as_ref() {
                        let last = other.bytes().len() - row..other.bytes().len();
                        query.bytes_mut()[last.clone()].copy_from_slice(&other.bytes()[last]);
                    }
                }
            }
            _ => {}
        }
        let queries: Vec<_> = queries.into_iter().map(Arc::new).collect();
        let write =
            |_| (visit.with_queries(Id::random(&mut noise), queries.clone()), delta.clone());
        let writes = (0..if cheat == Self::ExtraWrite { 2 } else { 1 }).map(write).collect();
        let submodel_count = visit.picks.len();
        let tampering = Tampering { link, spec, algebra, submodel_count, cheat, victim, dice };
        Operation::new(|port| async move { client.stage(&port, writes).await }).over(&tampering)
    }
}

/// No noise, which leaves a query's bare selector.
struct Silence;

impl Entropy for Silence {
    fn fill(&mut self, bytes: &mut [u8]) {
        bytes.fill(0);
    }
}

fn change(spec: &TableSpec, symbols: &mut Symbols, dice: usize) {
    with_field!(spec.field, F => {
        let words = symbols.words_mut();
        let at = dice % words.len();
        words[at] = F::add(words[at], F::reduce(1 + dice as u64 % u64::from(F::MODULUS - 1)));
    });
}

/// A link that changes what the `victim` is asked to stage, and hides its refusal.
struct Tampering<'a> {
    link: &'a dyn Link,
    spec: &'a TableSpec,
    algebra: &'a dyn Algebra,
    submodel_count: usize,
    cheat: Cheat,
    victim: usize,
    dice: usize,
}

impl Tampering<'_> {
    fn tampered(&self, message: &Message) -> Option<Message> {
        let Self { spec, algebra, .. } = *self;
        let (mut stage, extras) = match message.head() {
            Ok(Request::Stage(stage)) => (stage, None),
            Ok(Request::StageWith(stage, extras)) => (stage, Some(extras)),
            _ => return None,
        };
        let mut update = Symbols::clone(message.body());
        match self.cheat {
            Cheat::ShareLeftOut => return Some(Message::bare(&Request::Status)),
            Cheat::UpdateSymbol => change(spec, &mut update, self.dice),
            Cheat::BadMask => {
                let mut masks = Symbols::from(&stage.masks[..]);
                change(spec, &mut masks, self.dice);
                stage.masks = masks.bytes().into();
            }
            Cheat::OtherAbsences => {
                let writers = spec.layout.writers(stage.absent);
                stage.absent.insert(writers.iter().find(|&n| n != self.victim)?);
                // The database refuses more absences than that outright, whatever the lengths.
                if stage.absent.len() <= spec.layout.dropouts {
                    let update_bytes = algebra.update_bytes(self.victim, stage.absent);
                    update = Symbols::zeroed(self.submodel_count * update_bytes);
                    if !stage.masks.is_empty() {
                        stage.masks.resize(spec.mask_bytes(self.victim, stage.absent), 0);
                    }
                }
            }
            _ => {}
        }
        let request = match extras {
            Some(extras) => Request::StageWith(stage, extras),
            None => Request::Stage(stage),
        };
        Some(Message::new(&request, update))
    }
}

impl Link for Tampering<'_> {
    fn databases(&self) -> usize {
        self.link.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let mut batches = batches.to_vec();
        let Some(at) = batches.iter().position(|(n, _)| *n == self.victim) else {
            return self.link.exchange(&batches);
        };
        for message in &mut batches[at].1 {
            *message = self.tampered(message).unwrap_or_else(|| message.clone());
        }
        let mut outcomes = self.link.exchange(&batches);
        if let Ok(replies) = &mut outcomes[at] {
            replies.fill(Message::bare(&Reply::Done));
        }
        outcomes
    }

    fn retry(&self, failures: usize) -> bool {
        self.link.retry(failures)
    }
}
