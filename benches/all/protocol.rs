//! Each step of a visit, and scans of a large shard.

use std::sync::Arc;

use anyhow::Result;
use pruw::plan::{Shape, Storage};
use pruw_field::{FieldId, NoiseSource};
use pruw_protocol::{Catalog, Id, Manifest, Shares, Symbols, TableSpec, Verification};
use pruw_sim::LinkedClient;
use rayon::prelude::*;

use crate::kernels;
use crate::stopwatch::install;
use crate::timing::{measure, median, show, threads, timed};

fn catalog(capacities: &str, field: FieldId, shape: Shape) -> Result<Arc<Catalog>> {
    let layout =
        Storage::new(capacities.parse()?).layouts(&[shape], field.symbol_bytes())?.1.remove(0);
    let table = TableSpec::new(field, shape.submodels, layout);
    Ok(Catalog::new(Manifest::new(Id::default(), vec![table], String::new()))?.into())
}

pub fn steps() -> Result<()> {
    const VISITS: usize = 20;
    let shape = Shape { submodels: 10, len: 100_000 };
    show("0.7x8, M = 10, L = 100,000, one thread", "ns per parameter of a visit; databases summed");
    for field in [FieldId::M31, FieldId::P16] {
        let catalog = catalog("0.7x8", field, shape)?;
        let model = [vec![1; shape.submodels * shape.len]];
        let (shares, storing) = timed(|| Shares::of(&catalog, &model, NoiseSource::ChaCha));
        let (link, mut coordinator) = install(&catalog, shares?)?;
        let mut round = || {
            let step = coordinator.begin_step(Verification::Off)?;
            let client =
                LinkedClient::new(catalog.clone(), link.clone(), NoiseSource::ChaCha, step.turn());
            let (visits, query) =
                timed(|| (0..VISITS).map(|_| client.visit(0, 3)).collect::<Result<Vec<_>, _>>());
            let mut visits = visits?;
            let (read, decode, answer) = link.split(|| client.read(&mut visits, true));
            let writes = visits.into_iter().zip(read?).collect();
            let (receipts, update, stage) = link.split(|| client.stage(writes));
            let receipts = receipts?;
            let screened = coordinator.screen_step(step, &[&receipts], &[VISITS])?;
            let (committed, apply) = timed(|| coordinator.commit(screened, Vec::new()));
            committed?;
            anyhow::Ok([query, answer.iter().sum(), decode, update, stage.iter().sum(), apply])
        };
        let rounds =
            threads(1)?.install(|| (0..15).map(|_| round()).collect::<Result<Vec<_>>>())?;
        let step = |(at, name): (usize, &str)| {
            let seconds = median(rounds.iter().map(|round| round[at]).collect());
            format!("{name} {:.2}", seconds * 1e9 / (VISITS * shape.len) as f64)
        };
        let steps: Vec<String> = ["query", "answer", "decode", "update", "stage", "apply"]
            .into_iter()
            .enumerate()
            .map(step)
            .collect();
        show(
            field,
            format!("{}; store {:.2}", steps.join(", "), storing * 1e9 / model[0].len() as f64),
        );
    }
    Ok(())
}

pub fn scan() -> Result<()> {
    const BYTES: usize = 1 << 30;
    const BATCH: usize = 32;
    let catalog = catalog("1x4", FieldId::M31, Shape { submodels: 256, len: BYTES / 4 / 256 })?;
    // The content does not change the time, so all four databases hold one buffer of constants.
    let mut shard = Symbols::zeroed(BYTES);
    shard.words_mut::<u32>().fill(0x1234_5678);
    let shard = Arc::new(shard);
    let (link, coordinator) = install(&catalog, Shares(vec![shard.clone(); 4]))?;
    let turn = coordinator.begin_step(Verification::Off)?.turn();
    let client = LinkedClient::new(catalog, link.clone(), NoiseSource::ChaCha, turn);
    let answer = |count: usize| {
        let mut visits = (0..count).map(|_| client.visit(0, 5)).collect::<Result<Vec<_>, _>>()?;
        let mut times = Vec::new();
        for _ in 0..3 {
            let (read, _, each) = link.split(|| client.read(&mut visits, false));
            read?;
            times.extend(each);
        }
        anyhow::Ok(median(times) / count as f64)
    };
    for count in [1, 2] {
        threads(count)?.install(|| {
            let words = shard.words::<u32>();
            let memory =
                measure(9, || words.par_chunks(words.len() / count).map(kernels::scan).max());
            let one = answer(1)?;
            let batched = answer(BATCH)?;
            let rate = |seconds: f64| BYTES as f64 / seconds / 1e9;
            show(
                format!("1 GiB shard, K = 1, {count} thread(s): memory"),
                format!("{:.1} GB/s", rate(memory)),
            );
            show(
                "  one answer",
                format!("{:.1} GB/s, {:.0}% of memory", rate(one), 100.0 * memory / one),
            );
            show(
                format!("  {BATCH} answers in one pass"),
                format!("{:.2} × the time per visit", batched / one),
            );
            anyhow::Ok(())
        })?;
    }
    Ok(())
}
