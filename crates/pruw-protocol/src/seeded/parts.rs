//! What a call's body consists of, and which databases get each part.

use pruw_plan::DatabaseSet;

use crate::algebra::{PaddedRead, TableAlgebra};
use crate::catalog::Catalog;
use crate::hash::{hash_of, id_of};
use crate::ids::Id;
use crate::manifest::TableSpec;
use crate::wire::{Action, Call, MAX_PER_VISIT};
use crate::{Refusal, Symbols};

/// One stretch of a body.
#[derive(Clone, Copy)]
pub struct BodyPart {
    pub bytes: usize,
    pub receivers: DatabaseSet,
}

impl BodyPart {
    /// Cuts a `body` into these `parts`, if it has their length.
    pub fn cut<'a>(parts: &[Self], body: &'a Symbols) -> Result<Vec<&'a [u8]>, Refusal> {
        let mut rest = body.bytes();
        Refusal::check_length(rest, parts.iter().map(|part| part.bytes).sum())?;
        Ok(parts.iter().map(|part| rest.split_off(..part.bytes).unwrap_or_default()).collect())
    }

    /// Given something for each of the `parts`, that of the parts which `database` gets.
    pub fn select<T: Clone>(parts: &[Self], database: usize, of_parts: &[T]) -> Vec<T> {
        let own = parts.iter().zip(of_parts).filter(|(part, _)| part.receivers.contains(database));
        own.map(|(_, item)| item.clone()).collect()
    }
}

/// The hidden values of so many submodels of a table, section by section.
pub fn sections_of(spec: &TableSpec, count: usize) -> impl Iterator<Item = BodyPart> {
    spec.layout.sections.iter().map(move |section| BodyPart {
        bytes: section.parameters() * count * spec.field.symbol_bytes(),
        receivers: section.databases,
    })
}

/// A call that has been checked against the model.
pub struct CallShape<'a> {
    pub spec: &'a TableSpec,
    pub algebra: &'a TableAlgebra,
    /// The databases that it goes to. Those without a share of its table only keep the seeds and the query.
    pub receivers: DatabaseSet,
    /// The query, each section and the bits. Those that the call does not have are empty.
    pub parts: Vec<BodyPart>,
}

impl Call {
    /// Fails unless the `catalog`'s model allows it.
    pub fn shape<'a>(&self, catalog: &'a Catalog) -> Result<CallShape<'a>, Refusal> {
        if self.at.model != catalog.id() {
            return Err(Refusal::OtherPlan);
        }
        catalog.check_gateway().map_err(Refusal::malformed)?;
        let (spec, algebra) = catalog.users_table(self.table.into()).map_err(Refusal::malformed)?;
        let count = usize::from(self.count);
        if self.absent.len() > spec.layout.dropouts {
            return Err(Refusal::malformed("the plan does not allow its set of absent databases"));
        }
        // A table without queries has one row.
        let most = if spec.layout.factors() == 0 { 1 } else { MAX_PER_VISIT };
        if count != spec.layout.queries_of(count.clamp(1, most)) {
            return Err(Refusal::malformed("a visit cannot have that many queries"));
        }
        let receivers = catalog.holders().without(self.absent);
        let symbols_for = |symbols: usize, receivers| BodyPart {
            bytes: symbols * spec.field.symbol_bytes(),
            receivers,
        };
        let mut query = symbols_for(0, spec.layout.holders());
        if let Some(table) = self.query_of.map(usize::from) {
            let (origin, _) = catalog.users_table(table).map_err(Refusal::malformed)?;
            if table != usize::from(self.table) && !spec.is_served_by(origin) {
                return Err(Refusal::malformed("the two tables do not share their queries"));
            }
            query = symbols_for(
                count * spec.layout.query_width(spec.submodels),
                origin.layout.holders(),
            );
        }
        let mut parts = vec![query];
        let mut bits = 0;
        if let Action::Write { has_bits, .. } = self.action {
            parts.extend(sections_of(spec, count));
            bits = if has_bits { count } else { 0 };
        }
        parts.push(symbols_for(bits, spec.layout.sections[0].databases));
        Ok(CallShape { spec, algebra, receivers, parts })
    }

    /// What it reads, unless it writes.
    pub fn padded_read(&self) -> Option<PaddedRead> {
        let Action::Read { in_full, .. } = self.action else { return None };
        Some(PaddedRead { count: self.count.into(), absent: self.absent, in_full })
    }

    /// The id of its write. A turn has one for each table, so that a database takes no second write, and
    /// none twice. With other absences the same change makes another write, which is verified by itself.
    pub fn write_id(&self) -> Id {
        id_of(&hash_of(&("pruw write", self.seeds, self.at, self.table, self.absent)))
    }
}
