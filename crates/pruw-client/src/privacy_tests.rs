//! A whole round hides a user's rows and changes, also when one query serves two steps, by buckets, and
//! with no query at all. The rank of the noise's effect shows that exactly.

use pruw_field::{Entropy, Field, FieldId, P16};
use pruw_plan::{Bucketing, DatabaseSet, ModelPart, Scheme, Shape, Shortcuts, Storage};
use pruw_protocol::algebra::rank;
use pruw_protocol::{Catalog, Id, Manifest, TableSpec};

use crate::Visit;
use crate::visit::by_database;

const LEN: usize = 2;
const DATABASES: usize = 8;

/// Plays given symbols as noise, then zeros, and counts them.
struct Tape<'a> {
    pub symbols: &'a [u16],
    pub at: usize,
}

impl Entropy for Tape<'_> {
    fn fill(&mut self, bytes: &mut [u8]) {
        for word in bytes.chunks_mut(2) {
            word.copy_from_slice(&self.symbols.get(self.at).unwrap_or(&0).to_le_bytes());
            self.at += 1;
        }
    }
}

fn coalitions(databases: usize, size: usize) -> Vec<DatabaseSet> {
    let members =
        |mask: usize| (0..databases).filter(|n| mask >> n & 1 == 1).collect::<DatabaseSet>();
    (0..1 << databases).map(members).filter(|set| set.len() == size).collect()
}

struct Round {
    catalog: Catalog,
    rows: Vec<usize>,
    /// A control: the second step's write takes the noise of the first's.
    reuses_noise: bool,
}

impl Round {
    fn new(submodels: usize, buckets: Bucketing, scheme: Scheme, collusion: usize) -> Self {
        let mut storage = Storage::new(format!("1x{DATABASES}").parse().unwrap());
        storage.scheme = scheme;
        storage.collusion = collusion;
        let mut shortcuts = Shortcuts::default();
        shortcuts.buckets = buckets;
        shortcuts.counter_len = Some(1);
        let rows = Vec::from_iter((0..submodels).rev().take(2));
        let part = ModelPart { shape: Shape { submodels, len: LEN }, visits: rows.len() };
        let design = storage.design_with(&[part], 2, shortcuts).unwrap().remove(0);
        assert_eq!(design.layout.buckets.is_some(), buckets == Bucketing::On);
        assert_eq!(design.layout.factors() == 0, submodels == 1);
        assert_eq!(design.tally.shares_queries, submodels > 1);
        let tables = vec![
            TableSpec::new(FieldId::P16, submodels, design.layout),
            TableSpec::scratch(FieldId::P16, submodels, design.tally),
        ];
        let manifest = Manifest::new(Id::from([1; 16]), tables, String::new());
        Self { catalog: Catalog::new(manifest).unwrap(), rows, reuses_noise: false }
    }

    /// All symbols that each database receives, and how much noise they took.
    fn play(&self, noise: &[u16]) -> (Vec<Vec<u16>>, usize) {
        let mut tape = Tape { symbols: noise, at: 0 };
        let visit = Visit::new(&self.catalog, 0, &self.rows, None, &mut tape).unwrap();
        let mut received: Vec<Vec<u16>> =
            visit.queries.iter().map(|own| own.words().into()).collect();
        let after_queries = tape.at;
        for (table, len) in [(1, 1), (0, LEN)] {
            if self.reuses_noise {
                tape.at = after_queries;
            }
            let (_, algebra) = self.catalog.table(table).unwrap();
            let delta = visit.spread(vec![7; self.rows.len() * len], len);
            let pieces = delta
                .chunks(len)
                .map(|piece| algebra.updates(piece, DatabaseSet::EMPTY, &mut tape));
            for (all, update) in received.iter_mut().zip(by_database(pieces)) {
                all.extend(update.words::<u16>());
            }
        }
        (received, tape.at)
    }

    /// Whether the noise covers all that any `size` databases receive.
    fn is_hidden_from(&self, size: usize) -> bool {
        let (quiet, noise_len) = self.play(&[]);
        let unit = |at: usize| Vec::from_iter((0..=at).map(|place| u16::from(place == at)));
        let plays: Vec<_> = (0..noise_len).map(|at| self.play(&unit(at)).0).collect();
        coalitions(DATABASES, size).into_iter().all(|coalition| {
            let effect = |play: &Vec<Vec<u16>>| -> Vec<u16> {
                let pairs = coalition.iter().flat_map(|n| play[n].iter().zip(&quiet[n]));
                pairs.map(|(&with, &without)| P16::sub(with, without)).collect()
            };
            rank::<P16>(plays.iter().map(effect).collect()) == effect(&quiet).len()
        })
    }
}

#[test]
fn noise_covers_a_whole_round_against_t_databases_and_no_more() {
    for (submodels, buckets) in [(1, Bucketing::Off), (30, Bucketing::Off), (11, Bucketing::On)] {
        for (scheme, collusion) in [(Scheme::Direct, 1), (Scheme::Direct, 2), (Scheme::Relay, 1)] {
            let round = Round::new(submodels, buckets, scheme, collusion);
            assert!(round.is_hidden_from(collusion), "{submodels} {scheme} {collusion}");
            assert!(!round.is_hidden_from(collusion + 1), "{submodels} {scheme} {collusion}");
            assert!(!Round { reuses_noise: true, ..round }.is_hidden_from(collusion));
        }
    }
}
