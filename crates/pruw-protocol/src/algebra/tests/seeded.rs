//! The gateway, which may be the coordinator, learns nothing together with any T databases. This is shown
//! exactly in toy fields, with ideal streams in the production code.
//!
//! Those databases lack one set's streams and the others' pads. The view is linear in the pads and the masks,
//! and so uniform on a coset. The rest of that set's streams is enumerated, and the cosets are counted.

use std::collections::HashMap;

use pruw_field::{Challenge, F7, F11, Field, Stream};
use pruw_plan::{Code, DatabaseSet, Layout, Scheme, seed_sets};
use rayon::prelude::*;

use super::privacy::Tape;
use super::verify::{basis, reduced};
use super::{Given, store};
use crate::Symbols;
use crate::algebra::codec::Codec;
use crate::algebra::{Algebra, MaskedShare, PaddedRead};

const NOBODY: DatabaseSet = DatabaseSet::EMPTY;
/// A check's masks take no more symbols of a stream than this.
const MASKS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    /// The repeated read has the pads of the first.
    OnePad,
    /// The change has the stream of the query.
    OneStream,
    /// The second challenge has the masks of the first.
    OneMask,
    /// The coalition has every seed.
    NoSetOfItsOwn,
}

struct Scene {
    layout: Layout,
    coalition: DatabaseSet,
    flaw: Flaw,
}

/// What the coalition's own set draws for the query and the change, and then all that enters linearly: its masks
/// for two challenges, and each database's pads for two reads.
struct Unknown<'a>([u16; 3], &'a [u16]);

impl Scene {
    /// Each stream that `database` has, or the user if that is `None`. The coalition knows all but the `unknown`.
    fn streams(&self, database: Option<usize>, unknown: &[u16]) -> Vec<Box<dyn Stream>> {
        let mut streams = Vec::new();
        for (number, set) in
            seed_sets(self.layout.databases, self.coalition.len()).into_iter().enumerate()
        {
            if database.is_none_or(|database| !set.contains(database)) {
                let known: Vec<u16> = (0..MASKS).map(|at| ((number + 2 * at) % 5) as u16).collect();
                let is_unknown = set == self.coalition && self.flaw != Flaw::NoSetOfItsOwn;
                streams.push(Given::stream(if is_unknown { unknown } else { &known }));
            }
        }
        streams
    }

    /// All that the gateway gets in a read, a read of the changed model, and a write with two challenges. The
    /// coalition's own answers are left out, since they follow from what it holds.
    fn view(
        &self,
        algebra: &dyn Algebra,
        secret: i32,
        Unknown(drawn, linear): Unknown,
    ) -> Vec<u16> {
        let databases = self.layout.databases;
        let of_query = &drawn[..2];
        let of_change = if self.flaw == Flaw::OneStream { of_query } else { &drawn[2..] };
        let hidden_query = algebra.hide_queries(&[secret as usize], &self.streams(None, of_query));
        let hidden_change = algebra.hide_values(&[3 * secret], &self.streams(None, of_change));
        let mut view = [hidden_query.words::<u16>(), hidden_change.words()].concat();
        let queries: Vec<Symbols> = (0..databases)
            .map(|n| {
                algebra.expand_queries(n, hidden_query.bytes(), &self.streams(Some(n), of_query))
            })
            .collect();

        let read = PaddedRead { count: 1, absent: NOBODY, in_full: true };
        for (repeat, model) in [[1, 2 + secret], [1 + secret, 2]].iter().enumerate() {
            let shards = store(
                algebra,
                std::iter::repeat_n(4, databases),
                model,
                &mut Tape { symbols: &[], at: 0 },
            );
            let pads = &linear
                [2 * MASKS + if self.flaw == Flaw::OnePad { 0 } else { repeat * databases }..];
            for n in (0..databases).filter(|&n| !self.coalition.contains(n)) {
                let answer =
                    algebra.answer(n, shards[n].bytes(), &[queries[n].bytes()], NOBODY).remove(0);
                view.extend(
                    algebra
                        .pad_answers(n, answer, read, Given::stream(&pads[n..=n]), &[])
                        .0
                        .words::<u16>(),
                );
            }
        }

        for (n, query) in queries.iter().enumerate() {
            let update = algebra.expand_updates(
                n,
                hidden_change.clone(),
                NOBODY,
                &self.streams(Some(n), of_change),
            );
            for challenge in 0..2 {
                let of_masks = &linear
                    [if self.flaw == Flaw::OneMask { 0 } else { challenge * MASKS }..][..MASKS];
                let masks = algebra.seeded_masks(n, NOBODY, &self.streams(Some(n), of_masks));
                let write = MaskedShare {
                    query: query.bytes(),
                    update: update.bytes(),
                    masks: masks.bytes(),
                };
                view.extend(
                    algebra.tags(
                        n,
                        NOBODY,
                        1,
                        &mut Challenge::new([9; 32], challenge as u64),
                        &[write],
                    )[0]
                    .words::<u16>(),
                );
            }
        }
        view
    }

    /// Whether the view is distributed alike for two users who differ in their row, its values and their change.
    fn is_private<F: Field<Word = u16>>(&self) -> bool {
        let codec = Codec::<F>::new(&self.layout, 2).unwrap();
        let zeros = vec![0; 2 * (MASKS + self.layout.databases)];
        let span = |secret, drawn| {
            let quiet = self.view(&codec, secret, Unknown(drawn, &zeros));
            basis::<F>((0..zeros.len()).map(|place| {
                let unit: Vec<u16> = (0..zeros.len()).map(|at| u16::from(at == place)).collect();
                let loud = self.view(&codec, secret, Unknown(drawn, &unit));
                loud.iter().zip(&quiet).map(|(&a, &b)| F::sub(a, b)).collect()
            }))
        };
        let usual = span(0, [0; 3]);
        assert_eq!(usual, span(1, [2, 5, 3]), "pads and masks add alike to any view");

        let mut balance: HashMap<Vec<u16>, i64> = HashMap::new();
        for index in 0..F::MODULUS.pow(3) {
            let drawn = [0, 1, 2].map(|digit| (index / F::MODULUS.pow(digit) % F::MODULUS) as u16);
            for (secret, weight) in [(0, 1), (1, -1)] {
                *balance
                    .entry(reduced::<F>(self.view(&codec, secret, Unknown(drawn, &zeros)), &usual))
                    .or_default() += weight;
            }
        }
        balance.values().all(|&difference| difference == 0)
    }
}

/// For each coalition of `t` among the fewest databases of a `scheme`, whether it learns nothing.
fn verdicts<F: Field<Word = u16>>(scheme: Scheme, t: usize, flaw: Flaw) -> Vec<bool> {
    let x = if scheme == Scheme::Relay { t } else { 2 * t };
    let r = x + 2 * t + 1;
    let mut code = Code::new(1, r, x, t);
    code.scheme = scheme;
    code.checked = true;
    let layout = Layout::single(code, 1, (0..r).collect(), r, 0);
    layout.validate().unwrap();
    let scene = |coalition| Scene { layout: layout.clone(), coalition, flaw }.is_private::<F>();
    seed_sets(r, t).into_par_iter().map(scene).collect()
}

#[test]
fn the_gateway_with_any_t_databases_learns_nothing_of_the_index_the_row_or_the_update() {
    assert_eq!(verdicts::<F7>(Scheme::Relay, 1, Flaw::None), [true; 4]);
    assert_eq!(verdicts::<F7>(Scheme::Direct, 1, Flaw::None), [true; 5]);
    assert_eq!(verdicts::<F11>(Scheme::Relay, 2, Flaw::None), [true; 21]);
}

#[test]
fn controls_a_pad_a_stream_or_a_mask_used_twice_and_a_missing_set_are_caught() {
    for flaw in [Flaw::OnePad, Flaw::OneStream, Flaw::OneMask, Flaw::NoSetOfItsOwn] {
        assert_eq!(verdicts::<F11>(Scheme::Relay, 1, flaw), [false; 4]);
    }
}
