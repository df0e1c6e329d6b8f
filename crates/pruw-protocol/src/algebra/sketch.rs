//! Measuring a team's change without seeing it.
//!
//! A *sketch* is 24 numbers `Σ σ · Δ` over the team's writes, where σ is drawn from −1, 0, 0 and 1 for
//! each number, visit and place. Twice their mean square estimates the squared norm. With ±1 alone, two
//! values of p/2 would always cancel. An update is `Δ[j,ℓ] · Π_j^ℓ(f[j,ℓ])` at `f[j,ℓ]`, so this is the
//! relay's sum without the query.

use pruw_field::{Challenge, Entropy, Field};
use pruw_plan::DatabaseSet;

use super::codec::Codec;
use super::matrix::{take, words};
use super::opening::Term;
use super::points::{Nodes, divide, poles, product_without};
use super::section::SectionCodec;

/// The numbers in one sketch.
pub const SKETCH_LEN: usize = 24;

/// Sketching teams, for any field.
pub trait Sketching {
    /// What `database`'s updates add to each team's sketch. A team has one update for each of its writes,
    /// with its visits end to end.
    fn sketch_terms(
        &self,
        database: usize,
        teams: &[Vec<&[u8]>],
        absent: DatabaseSet,
        seed: [u8; 32],
    ) -> Vec<Term>;
}

impl<F: Field> Sketching for Codec<F> {
    fn sketch_terms(
        &self,
        database: usize,
        teams: &[Vec<&[u8]>],
        absent: DatabaseSet,
        seed: [u8; 32],
    ) -> Vec<Term> {
        let written = || {
            self.sections
                .iter()
                .enumerate()
                .filter(|(_, codec)| codec.writers(absent).contains(database))
        };
        let len_of =
            |codec: &SectionCodec<F>| codec.write_groups(absent).count * codec.section.code.k;
        let visit_len: usize = written().map(|(_, codec)| len_of(codec)).sum();
        let sums: Vec<Vec<F::Word>> = teams.iter().map(|updates| sum_of::<F>(updates)).collect();
        let signs = Signs::<F>::new();

        let mut terms = Vec::new();
        let mut start = 0;
        for (number, codec) in written() {
            let k = codec.section.code.k;
            let writers = codec.writers(absent);
            let nodes = Nodes::<F>::of_databases(writers.iter());
            let place = writers.iter().take_while(|&n| n < database).count();
            for (l, phase) in
                (0..k).flat_map(|l| (0..codec.phases.len()).map(move |phase| (l, phase)))
            {
                let by_team: Vec<Vec<F::Word>> = sums
                    .iter()
                    .map(|sum| {
                        codec.by_row(
                            sum.chunks(visit_len).map(|visit| &visit[start..]),
                            absent,
                            l,
                            phase,
                        )
                    })
                    .collect();
                let longest = by_team.iter().map(Vec::len).max().unwrap_or(0);
                let poles = poles::<F>(k, phase);
                let scale = divide::<F>(
                    nodes.basis(poles[l])[place],
                    product_without::<F>(&poles, l, poles[l]),
                );
                let mut values = vec![F::Word::default(); teams.len() * SKETCH_LEN];
                for index in 0..SKETCH_LEN {
                    // With a stream for each, σ does not depend on what else a database holds.
                    let stream = [number, l, phase, index]
                        .into_iter()
                        .fold(0, |stream, part| stream << 16 | part as u64);
                    let sigma = signs.draw(longest, &mut Challenge::new(seed, stream));
                    for (team, symbols) in by_team.iter().enumerate() {
                        values[team * SKETCH_LEN + index] =
                            F::mul(scale, F::dot(symbols, &sigma[..symbols.len()]));
                    }
                }
                terms.push(Term::new::<F>(writers, poles[l], values.into_iter()));
            }
            start += len_of(codec);
        }
        terms
    }
}

fn sum_of<F: Field>(updates: &[&[u8]]) -> Vec<F::Word> {
    let mut sum = Vec::new();
    for update in updates.iter().map(|update| words::<F>(update)) {
        sum.resize(sum.len().max(update.len()), F::Word::default());
        F::add_to(&mut sum[..update.len()], update);
    }
    sum
}

impl<F: Field> SectionCodec<F> {
    /// For each of the `visits`' updates, the symbol that carries each row of one `phase`.
    fn by_row<'a>(
        &self,
        visits: impl Iterator<Item = &'a [F::Word]>,
        absent: DatabaseSet,
        l: usize,
        phase: usize,
    ) -> Vec<F::Word> {
        let count = self.write_groups(absent).count;
        let mut symbols = Vec::new();
        for visit in visits {
            // Row j is in group j mod `count`, so a phase's groups are consecutive, and wrap around.
            let mut rows = self.phases[phase].clone();
            while !rows.is_empty() {
                let group = rows.start % count;
                let len = rows.len().min(count - group);
                symbols.extend(take(&mut &visit[l * count + group..], len));
                rows.start += len;
            }
        }
        symbols
    }
}

/// The four values of σ that each random byte stands for.
struct Signs<F: Field>(Vec<[F::Word; 4]>);

impl<F: Field> Signs<F> {
    fn new() -> Self {
        let sign = |bits: u64| F::sub(F::reduce(bits & 1), F::reduce(bits >> 1 & 1));
        Self((0..256).map(|byte| [0, 2, 4, 6].map(|shift| sign(byte >> shift))).collect())
    }

    fn draw(&self, len: usize, noise: &mut dyn Entropy) -> Vec<F::Word> {
        let mut bytes = vec![0; len.div_ceil(4)];
        noise.fill(&mut bytes);
        bytes.into_iter().map(|byte| self.0[usize::from(byte)]).collect::<Vec<_>>().into_flattened()
    }
}
