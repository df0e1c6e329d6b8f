//! Whole visits recorded from an independent implementation.
//!
//! There, row j has phase j mod P and groups are consecutive rows. The same arithmetic runs here
//! with those groups in place of the usual strips.

use pruw_field::{Field, M31, P16};
use pruw_plan::{Code, DatabaseSet, Layout};
use serde::Deserialize;

use crate::algebra::groups::{Groups, Member, Run};
use crate::algebra::read;
use crate::algebra::section::{SectionCodec, WriteShare};

type Table = Vec<Vec<u32>>;

#[derive(Deserialize)]
#[allow(non_snake_case)]
struct Visit {
    name: String,
    p: u32,
    K: usize,
    R: usize,
    X: usize,
    T: usize,
    M: usize,
    J: usize,
    theta: usize,
    silent_in_read: Vec<usize>,
    skipped_in_write: Vec<usize>,
    model: Table,
    storage: Vec<Table>,
    pub queries: Vec<Vec<Table>>,
    answers: Vec<Option<Table>>,
    delta: Vec<u32>,
    updates: Vec<Option<Table>>,
    storage_after: Vec<Table>,
    model_after: Table,
}

fn reproduce<F: Field>(visit: &Visit) {
    let Visit { K: k, R: r, M: submodels, J: rows, ref name, .. } = *visit;
    let code = Code::new(k, r, visit.X, visit.T);
    let layout = Layout::single(code, rows, (0..r).collect(), r, 0);
    let codec = SectionCodec::<F>::new(layout.sections[0].clone(), submodels);
    let period = layout.sections[0].code.period();
    let place = |j: usize| codec.phases[j % period].start + j / period;
    let word = |value: &u32| F::reduce((*value).into());
    let zeros = |len: usize| vec![F::Word::default(); len];

    // This reorders [j][column] to [column][place of j].
    let by_place = |flat: &[u32]| {
        let width = flat.len() / rows;
        let mut words = zeros(flat.len());
        for (at, value) in flat.iter().enumerate() {
            words[at % width * rows + place(at / width)] = word(value);
        }
        words
    };
    // This reorders [G][ℓ] to [ℓ][G].
    let by_l = |table: &Option<Table>| -> Vec<F::Word> {
        (0..k).flat_map(|l| table.iter().flatten().map(move |group| word(&group[l]))).collect()
    };
    let consecutive = |size: usize| {
        let run = |g: usize| {
            let member = |j: usize| Member { phase: j % period, first_row: place(j) };
            let mut members: Vec<Member> =
                (g * size..rows.min((g + 1) * size)).map(member).collect();
            members.sort_by_key(|member| member.first_row);
            Run { groups: g..g + 1, members }
        };
        Groups { count: rows.div_ceil(size), runs: (0..rows.div_ceil(size)).map(run).collect() }
    };
    let recover = |shards: &[Vec<F::Word>], m: usize| {
        let quorum = codec.quorum(DatabaseSet::EMPTY);
        let mut parameters = zeros(k * rows);
        let inputs = quorum.iter().map(|n| &shards[n][m * rows..][..rows]);
        codec.transform(&codec.recoverer(quorum), inputs, parameters.chunks_mut(rows).collect());
        parameters
    };
    let mut shards: Vec<_> = visit.storage.iter().map(|shard| by_place(&shard.concat())).collect();
    let queries: Vec<Vec<F::Word>> = visit
        .queries
        .iter()
        .map(|query| query.concat().concat().iter().map(word).collect())
        .collect();

    let silent: DatabaseSet = visit.silent_in_read.iter().copied().collect();
    let groups = consecutive(codec.section.read_group(silent));
    let read = |shards: &[Vec<F::Word>], queries: &[Vec<F::Word>]| {
        let answer = |n: usize| {
            let mut answer = zeros(k * groups.count);
            codec.answer(&groups, &shards[n], &[&queries[n]], vec![&mut answer]);
            answer
        };
        let answers: Vec<_> = codec.readers(silent).iter().map(answer).collect();
        let decoder = codec.decoder(consecutive(codec.section.read_group(silent)), silent);
        let mut parameters = zeros(k * rows);
        codec.decode(
            &decoder,
            &answers.iter().map(|a| &a[..]).collect::<Vec<_>>(),
            &mut parameters,
        );
        (answers, parameters)
    };
    let (answers, parameters) = read(&shards, &queries);
    let recorded: Vec<_> = codec.readers(silent).iter().map(|n| by_l(&visit.answers[n])).collect();
    assert_eq!(answers, recorded, "{name}: answers");
    assert_eq!(parameters, by_place(&visit.model[visit.theta]), "{name}: decoding");

    // The record has no noise values, so our own queries and updates are checked by their effect.
    let noise =
        |len: usize| -> Vec<F::Word> { (0..len as u64).map(|z| F::reduce(z * z + 7)).collect() };
    let mut own_queries = vec![zeros(queries[0].len()); r];
    let mut outputs: Vec<_> = own_queries.iter_mut().map(|q| &mut q[..]).enumerate().collect();
    let masks = noise(visit.T * queries[0].len());
    read::query::<F>(codec.query_kind(), &[submodels], visit.theta, &masks, &mut outputs);
    assert_eq!(read(&shards, &own_queries).1, parameters, "{name}: own queries");

    let skipped: DatabaseSet = visit.skipped_in_write.iter().copied().collect();
    let updater = codec.updater(consecutive(codec.section.write_group(skipped)), skipped);
    let mut own_updates = vec![zeros(k * updater.groups.count); r - skipped.len()];
    let mut outputs: Vec<_> = own_updates.iter_mut().map(|u| &mut u[..]).collect();
    let masks = noise(visit.T * k * updater.groups.count);
    codec.update(&updater, &by_place(&visit.delta), &masks, &mut outputs);
    let mut own_shards = shards.clone();
    for (n, own) in codec.writers(skipped).iter().zip(&own_updates) {
        let recorded = by_l(&visit.updates[n]);
        let scales = codec.write_scales(n, skipped);
        codec.apply(
            &updater.groups,
            &scales,
            0..codec.section.code.k,
            &mut shards[n],
            &[WriteShare { query: &queries[n], update: &recorded }],
        );
        codec.apply(
            &updater.groups,
            &scales,
            0..codec.section.code.k,
            &mut own_shards[n],
            &[WriteShare { query: &queries[n], update: own }],
        );
    }
    for (shard, recorded) in shards.iter().zip(&visit.storage_after) {
        assert_eq!(*shard, by_place(&recorded.concat()), "{name}: storage afterwards");
    }
    for (m, recorded) in visit.model_after.iter().enumerate() {
        assert_eq!(recover(&shards, m), by_place(recorded), "{name}: model afterwards");
        assert_eq!(recover(&own_shards, m), by_place(recorded), "{name}: own updates");
    }
}

#[test]
fn every_recorded_visit_is_reproduced() {
    let visits: Vec<Visit> =
        serde_json::from_str(include_str!("../../../tests/data/protocol.json")).unwrap();
    assert_eq!(visits.len(), 6);
    for visit in &visits {
        if visit.p == P16::MODULUS { reproduce::<P16>(visit) } else { reproduce::<M31>(visit) }
    }
}
