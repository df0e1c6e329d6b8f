//! With a veil, all shards together say nothing but the model, even to T databases with their messages
//! and keys. This is shown exactly in a toy field, with ideal streams in the production code.
//!
//! The streams that those databases lack add a uniform member of some space to the shards. So two
//! histories look exactly alike if they send these databases the same messages, and their shards differ
//! by a member of that space.

use pruw_field::{Entropy, F11, Field, Stream};
use pruw_plan::{Code, DatabaseSet, Layout, Section};

use super::privacy::Tape;
use super::store;
use crate::Symbols;
use crate::algebra::codec::Codec;
use crate::algebra::matrix::rank;
use crate::algebra::read::Reading;
use crate::algebra::section::WriteShare;
use crate::algebra::store::Storing;
use crate::algebra::veil::{KeyName, MOST_STREAMS, Veiling, key_names};
use crate::algebra::write::Writing;

const SUBMODELS: usize = 2;
const STEPS: usize = 2;
const NOBODY: DatabaseSet = DatabaseSet::EMPTY;

/// A stream that is 1 at one place, if at any, and 0 elsewhere.
#[derive(Clone, Copy)]
struct Unit(Option<usize>);

impl Stream for Unit {
    fn piece(&self, _: u64) -> Box<dyn Entropy> {
        Box::new(*self)
    }
}

impl Entropy for Unit {
    fn fill(&mut self, bytes: &mut [u8]) {
        bytes.fill(0);
        if let Some(place) = self.0 {
            bytes[2 * place] = 1;
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    NoVeil,
    /// The keys of the first set are never used.
    MissingSet,
    /// Every step draws the same streams.
    ReusedStream,
}

struct Scene {
    codec: Codec<F11>,
    section: Section,
}

impl Scene {
    /// One row of two submodels, on the fewest databases that withstand `t`.
    fn new(t: usize) -> Self {
        let r = 3 * t + 1;
        let code = Code::new(1, r, 2 * t, t);
        let layout = Layout::single(code, 1, (0..r).collect(), r, 0);
        Self { codec: Codec::new(&layout, SUBMODELS).unwrap(), section: layout.sections[0].clone() }
    }

    fn zero_shards(&self) -> Vec<Symbols> {
        let sizes = self.section.databases.iter().map(|_| 2 * SUBMODELS);
        store(&self.codec, sizes, &[0; SUBMODELS], &mut Tape { symbols: &[], at: 0 })
    }

    /// All shards' share of the veil whose only symbol that is not zero is at `place` of one `key`.
    fn unit_veil(&self, key: KeyName, place: usize) -> Vec<Symbols> {
        let mut shards = self.zero_shards();
        for (database, shard) in shards.iter_mut().enumerate() {
            self.codec.veil(database, shard.bytes_mut(), &|_, name| {
                assert!(name.holders.contains(database), "a database uses a key that it lacks");
                Box::new(Unit((name == key).then_some(place)))
            });
        }
        shards
    }

    /// What each symbol of the streams that `coalition` lacks adds to the shards of all steps.
    fn hidden_space(&self, coalition: DatabaseSet, flaw: Flaw) -> Vec<Vec<u16>> {
        let names = key_names(&self.section).unwrap();
        let used = match flaw {
            Flaw::NoVeil => &[],
            Flaw::MissingSet => &names[self.section.code.x..],
            Flaw::None | Flaw::ReusedStream => &names[..],
        };
        let mut space = Vec::new();
        for &key in used.iter().filter(|key| key.holders.intersection(coalition).is_empty()) {
            for place in 0..SUBMODELS {
                let veil = flat(&self.unit_veil(key, place));
                let times = |count: u16| veil.iter().map(move |&symbol| F11::mul(symbol, count));
                if flaw == Flaw::ReusedStream {
                    space.push(times(1).chain(times(2)).collect());
                } else {
                    space.push(times(1).chain(times(1)).collect());
                    space.push(times(0).chain(times(1)).collect());
                }
            }
        }
        space
    }

    /// Messages from `make` of which the `coalition`'s are zero. Its noise makes that possible for any
    /// secret, and every such view is as likely as any other.
    fn blank_for(
        &self,
        coalition: DatabaseSet,
        noise_len: usize,
        make: impl Fn(&mut Tape) -> Vec<Symbols>,
    ) -> Vec<Symbols> {
        for number in 0..11usize.pow(noise_len as u32) {
            let noise: Vec<u16> = (0..noise_len)
                .map(|digit| (number / 11usize.pow(digit as u32) % 11) as u16)
                .collect();
            let messages = make(&mut Tape { symbols: &noise, at: 0 });
            if coalition.iter().all(|n| messages[n].bytes().iter().all(|&byte| byte == 0)) {
                return messages;
            }
        }
        panic!("no noise hides the secret");
    }

    /// All shards after each step, without a veil, when one user adds `delta` to `submodel` in each and
    /// another takes it away. The model stays zero, as it would without any user.
    fn bare_shards(
        &self,
        coalition: DatabaseSet,
        submodel: usize,
        deltas: [i32; STEPS],
    ) -> Vec<u16> {
        let t = self.section.code.t;
        let mut shards = self.zero_shards();
        let mut history = Vec::new();
        let queries =
            self.blank_for(coalition, t * SUBMODELS, |noise| self.codec.queries(submodel, noise));
        for delta in deltas {
            // With messages of zero the two writes would cancel, so the second has noise of its own.
            let first =
                self.blank_for(coalition, t, |noise| self.codec.updates(&[delta], NOBODY, noise));
            let second = self.updates_like_idle(coalition, -delta);
            for (n, shard) in shards.iter_mut().enumerate() {
                let query = queries[n].bytes();
                let writes = [&first, &second]
                    .map(|updates| WriteShare { query, update: updates[n].bytes() });
                self.codec.apply(n, shard.bytes_mut(), &writes, NOBODY);
            }
            history.extend(flat(&shards));
        }
        history
    }

    /// Updates for `delta`, of which the `coalition`'s are all 1.
    fn updates_like_idle(&self, coalition: DatabaseSet, delta: i32) -> Vec<Symbols> {
        let shifted = |noise: &mut Tape, by: u16| {
            let mut updates = self.codec.updates(&[delta], NOBODY, noise);
            for n in coalition.iter() {
                let symbol = &mut updates[n].words_mut::<u16>()[0];
                *symbol = F11::add(*symbol, by);
            }
            updates
        };
        let mut updates =
            self.blank_for(coalition, self.section.code.t, |noise| shifted(noise, 10));
        for n in coalition.iter() {
            updates[n].words_mut::<u16>()[0] = 1;
        }
        updates
    }

    fn coalitions(&self) -> Vec<DatabaseSet> {
        let Code { r, t, .. } = self.section.code;
        let masks = (0..1usize << r).filter(|mask| mask.count_ones() as usize == t);
        masks.map(|mask| (0..r).filter(|n| mask >> n & 1 == 1).collect()).collect()
    }

    /// Whether no coalition can tell users of submodel 0 from other users of submodel 1.
    fn hides_histories(&self, flaw: Flaw) -> bool {
        self.coalitions().into_iter().all(|coalition| {
            let one = self.bare_shards(coalition, 0, [1, 4]);
            let other = self.bare_shards(coalition, 1, [3, 2]);
            let mut space = self.hidden_space(coalition, flaw);
            let dimension = rank::<F11>(space.clone());
            space.push(one.iter().zip(&other).map(|(&a, &b)| F11::sub(a, b)).collect());
            rank::<F11>(space) == dimension
        })
    }

    /// Whether each coalition's hidden space is all noise that leaves its own shards alone. Any two
    /// histories of one model, with the same messages to it, differ by such noise.
    fn spans_all_unseen_noise(&self, flaw: Flaw) -> bool {
        let Code { x, t, .. } = self.section.code;
        let all = (x - t) * SUBMODELS * STEPS;
        self.coalitions()
            .into_iter()
            .all(|coalition| rank::<F11>(self.hidden_space(coalition, flaw)) == all)
    }
}

fn flat(shards: &[Symbols]) -> Vec<u16> {
    shards.iter().flat_map(|shard| shard.words::<u16>().to_vec()).collect()
}

#[test]
fn all_shards_with_any_t_databases_messages_and_keys_depend_on_the_model_alone() {
    for t in [1, 2] {
        let scene = Scene::new(t);
        assert!(scene.spans_all_unseen_noise(Flaw::None) && scene.hides_histories(Flaw::None));
    }
}

#[test]
fn controls_no_veil_a_missing_set_and_a_reused_stream_are_caught() {
    for t in [1, 2] {
        let scene = Scene::new(t);
        for flaw in [Flaw::NoVeil, Flaw::MissingSet, Flaw::ReusedStream] {
            assert!(!scene.spans_all_unseen_noise(flaw));
        }
        assert!(!scene.hides_histories(Flaw::NoVeil) && !scene.hides_histories(Flaw::MissingSet));
    }
}

#[test]
fn a_veil_is_a_sharing_of_zero_that_only_its_keys_holders_add() {
    for t in [1, 2] {
        let scene = Scene::new(t);
        for key in key_names(&scene.section).unwrap() {
            let shards = scene.unit_veil(key, 1);
            let bytes = super::bytes(&shards);
            for absent in scene.section.databases.iter() {
                assert_eq!(
                    scene.codec.recover(&bytes, [absent].into_iter().collect()),
                    [0; SUBMODELS]
                );
            }
            let changed = (0..shards.len()).filter(|&n| shards[n].words::<u16>() != [0; SUBMODELS]);
            assert_eq!(changed.collect::<DatabaseSet>(), key.holders);
        }
    }
}

fn section_of(r: usize, x: usize, t: usize) -> Section {
    let code = Code::new(1, r, x, t);
    Layout::single(code, 1, (0..r).collect(), r, 0).sections.remove(0)
}

#[test]
fn any_t_holders_lie_in_one_set_and_dear_codes_get_no_keys() {
    for (r, x, t) in [(5, 3, 1), (9, 5, 2), (12, 7, 2), (11, 6, 3), (13, 8, 4)] {
        let names = key_names(&section_of(r, x, t)).unwrap();
        for mask in (0..1usize << r).filter(|mask| mask.count_ones() as usize == t) {
            let coalition: DatabaseSet = (0..r).filter(|n| mask >> n & 1 == 1).collect();
            let hidden =
                names.iter().filter(|name| name.holders.intersection(coalition).is_empty());
            assert!(hidden.count() >= x - t, "{coalition} among {r}");
        }
    }
    let most_streams = |r, x, t| {
        let names = key_names(&section_of(r, x, t))?;
        (0..r).map(|n| names.iter().filter(|name| name.holders.contains(n)).count()).max()
    };
    assert_eq!(most_streams(4, 2, 1), Some(3));
    assert_eq!(most_streams(10, 5, 1), Some(6));
    assert!((2..128).all(|x| most_streams(128, x, 1).is_some_and(|most| most <= MOST_STREAMS)));
    assert_eq!(most_streams(40, 20, 10), None);
}
