//! Having the databases open checks and sketches, once without each set of them.

use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::SKETCH_LEN;
use pruw_protocol::wire::{Open, Opening, Reply, Request, Subject, TableKind};
use pruw_protocol::{Error, Failure, Failures};

use super::agreement::Agreement;

/// The numbers of each table, as all senders but each set have opened them.
pub(super) struct Openings(Vec<(DatabaseSet, Vec<Vec<u32>>)>);

pub(super) fn fresh_seed() -> Result<[u8; 32], Error> {
    let mut seed = [0; 32];
    Noise::new(NoiseSource::System)?.fill(&mut seed);
    Ok(seed)
}

/// The sets of `senders` that may be the liars, from none to as many as the plan corrects.
pub(super) fn suspects(
    agreement: &Agreement,
    senders: DatabaseSet,
) -> impl Iterator<Item = DatabaseSet> + use<> {
    let most = agreement.catalog.checked_without().map_or(0, |_| agreement.catalog.liars());
    (0..=most).flat_map(move |size| senders.subsets(size))
}

impl Openings {
    pub(super) fn fetch(
        agreement: &Agreement,
        opening: &Opening,
        seed: [u8; 32],
        subject: Subject,
    ) -> Result<Self, Failures> {
        let catalog = &agreement.catalog;
        let specs = |kind: TableKind| {
            catalog.manifest().tables.iter().filter(move |spec| spec.kind() == kind)
        };
        let shapes: Vec<(usize, u32)> = match &subject {
            Subject::Sums(kind) => {
                specs(*kind).map(|spec| (spec.checks(), spec.field.modulus())).collect()
            }
            Subject::Sketches(teams) => specs(TableKind::Lasting)
                .map(|spec| (teams.len() * SKETCH_LEN, spec.field.modulus()))
                .collect(),
        };
        let zeros: Vec<Vec<u32>> = shapes.iter().map(|&(len, _)| vec![0; len]).collect();
        let sets = opening.senders.subsets(catalog.checked_without().unwrap_or(0));
        let mut openings: Vec<_> = sets.into_iter().map(|set| (set, zeros.clone())).collect();

        let opening = Opening { without: DatabaseSet::EMPTY, ..opening.clone() };
        let senders = opening.senders;
        let (answers, mut failures) = agreement
            .link
            .ask(senders, &Request::Open(Open { epoch: agreement.epoch, opening, seed, subject }));
        for answer in answers {
            let Reply::Opened(shares) = answer.reply else {
                failures.push((answer.database, Failure::BadReply));
                continue;
            };
            // Whatever is missing counts as zero, which is a lie like any other.
            for ((_, totals), shares) in openings
                .iter_mut()
                .zip(shares)
                .filter(|((set, _), _)| !set.contains(answer.database))
            {
                for ((totals, shares), &(_, modulus)) in totals.iter_mut().zip(shares).zip(&shapes)
                {
                    for (total, share) in totals.iter_mut().zip(shares) {
                        *total = (*total + share % modulus) % modulus;
                    }
                }
            }
        }
        if failures.is_empty() { Ok(Self(openings)) } else { Err(failures) }
    }

    /// The numbers on which all openings without the `suspects` agree. One of those has no liar in it.
    pub(super) fn agreed_without(&self, suspects: DatabaseSet) -> Option<&[Vec<u32>]> {
        let mut without = self.0.iter().filter(|(set, _)| suspects.without(*set).is_empty());
        let (_, first) = without.next()?;
        without.all(|(_, other)| other == first).then_some(first)
    }
}
