//! Honest and damaged writes on random storage, against a plain array.

use std::sync::{Arc, Mutex};

use pruw_coordinator::{Coordinator, repair, verify};
use pruw_field::{FieldId, NoiseSource};
use pruw_plan::{DatabaseSet, ModelPart, Shape, Storage};
use pruw_protocol::{
    Batch, Catalog, Error, Failure, Id, Link, Manifest, Message, MessageReader, Receipt, Shares,
    TableSpec, Veil, Verification,
};
use pruw_sim::{Cheat, LinkedClient, LocalLink};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};

const VISITS: usize = 2;

/// A user's link that flips bits anywhere in its writes, heads too.
struct Noisy(Arc<LocalLink>, Mutex<StdRng>);

impl Link for Noisy {
    fn databases(&self) -> usize {
        self.0.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let mut batches = batches.to_vec();
        let mut rng = self.1.lock().unwrap();
        for message in batches.iter_mut().flat_map(|(_, messages)| messages) {
            let mut frame = [&message.preamble(), message.body().bytes()].concat();
            let mut reader = MessageReader::new(1 << 30);
            if rng.random_bool(0.1) {
                let at = rng.random_range(12..frame.len());
                frame[at] ^= 1 << rng.random_range(0..8);
            }
            reader.push(&frame).unwrap();
            *message = reader.finish().unwrap().remove(0);
        }
        self.0.exchange(&batches)
    }
}

fn table(rng: &mut StdRng, liars: usize) -> Option<(Arc<LocalLink>, Coordinator, Vec<i32>)> {
    let mut storage =
        Storage::new(["1x12", "0.7x8", "0.37x5,0.35x7", "1x3,0.5x11"].choose(rng)?.parse().ok()?);
    storage.collusion = rng.random_range(1..=2);
    storage.dropouts = rng.random_range(0..=1);
    storage.liars = liars;
    storage.factors = Some(rng.random_range(1..=3));
    let shape = Shape { submodels: rng.random_range(2..12), len: *[1, 7, 300].choose(rng)? };
    let field = *[FieldId::M31, FieldId::P16].choose(rng)?;
    let layout = match rng.random() {
        true => storage.layouts(&[shape], 4).ok()?.1.remove(0),
        false => storage.design(&[ModelPart { shape, visits: VISITS }], 4).ok()?.remove(0).layout,
    };
    let link = Arc::new(LocalLink::new(layout.databases));
    let catalog = Catalog::new(Manifest::new(
        Id::default(),
        vec![TableSpec::new(field, shape.submodels, layout)],
        String::new(),
    ))
    .unwrap();
    let model: Vec<i32> =
        (0..shape.submodels * shape.len).map(|_| rng.random_range(-99..99)).collect();
    let shares = Shares::of(&catalog, std::slice::from_ref(&model), NoiseSource::ChaCha).unwrap();
    Some((
        link.clone(),
        Coordinator::create(link, catalog.into(), shares, Vec::new(), Veil::On).unwrap(),
        model,
    ))
}

#[test]
fn honest_writes_land_and_no_damaged_one_does_harm() {
    let mut rng = StdRng::seed_from_u64(4);
    let mut tables = 0;
    let mut damaged = 0;
    while tables < 150 {
        let Some((link, mut coordinator, mut model)) = table(&mut rng, 0) else { continue };
        let catalog = coordinator.catalog().clone();
        let spec = coordinator.catalog().manifest().tables[0].clone();
        link.set_offline(
            (0..link.databases())
                .sample(&mut rng, tables % 2 * spec.layout.dropouts)
                .into_iter()
                .collect(),
        );
        coordinator.take_attendance().unwrap();
        let step = coordinator.begin_step(Verification::On).unwrap();
        let turn = step.turn();
        let client = |link: Arc<dyn Link>| {
            LinkedClient::new(catalog.clone(), link, NoiseSource::ChaCha, turn)
        };
        let noisy = Arc::new(Noisy(link.clone(), StdRng::seed_from_u64(rng.random()).into()));
        let honest = client(link.clone());
        let noisy = client(noisy);

        // First each cheat, then three honest users, then five behind the noisy link.
        let mut users: Vec<Vec<Receipt>> = Vec::new();
        let mut changes = Vec::new();
        for user in 0..Cheat::ALL.len() + 8 {
            let rows = [(); VISITS].map(|()| rng.random_range(0..spec.submodels));
            let delta: Vec<i32> =
                (0..VISITS * spec.layout.len).map(|_| rng.random_range(-99..99)).collect();
            let visit = honest.visit_all(0, &rows).unwrap();
            users.push(match Cheat::ALL.get(user) {
                Some(cheat) => {
                    cheat.stage(&honest, &*link, visit, delta.clone(), rng.random()).unwrap()
                }
                None if user < Cheat::ALL.len() + 3 => {
                    honest.stage(vec![(visit, delta.clone())]).unwrap()
                }
                None => noisy.stage(vec![(visit, delta.clone())]).unwrap_or_default(),
            });
            changes.push((rows, delta));
        }
        let lists: Vec<&[Receipt]> = users.iter().map(Vec::as_slice).collect();
        let screened = coordinator.screen_step(step, &lists, &[VISITS]).unwrap();
        let rejected: Vec<usize> =
            screened.rejections().iter().map(|rejection| rejection.place).collect();
        let (cheats, others) =
            rejected.split_at(rejected.partition_point(|&user| user < Cheat::ALL.len() + 3));
        assert_eq!(cheats, Vec::from_iter(0..Cheat::ALL.len()), "{spec:?}");
        damaged += others.len();

        for user in
            (0..users.len()).filter(|user| !rejected.contains(user) && !users[*user].is_empty())
        {
            for (&row, delta) in changes[user].0.iter().zip(changes[user].1.chunks(spec.layout.len))
            {
                for (value, change) in model[row * spec.layout.len..].iter_mut().zip(delta) {
                    *value += change;
                }
            }
        }
        coordinator.commit(screened, Vec::new()).unwrap();
        link.set_offline(DatabaseSet::EMPTY);
        coordinator.take_attendance().unwrap();
        assert_eq!(coordinator.tables().unwrap(), [model]);
        assert!(verify(link).unwrap().consistent);
        tables += 1;
    }
    assert!(damaged > 100, "{damaged}");
}

#[test]
fn liars_within_the_plan_are_named_and_one_more_is_noticed() {
    let mut rng = StdRng::seed_from_u64(5);
    let mut tables = 0;
    while tables < 60 {
        let most = 1 + tables % 2;
        let Some((link, coordinator, model)) = table(&mut rng, most) else { continue };
        let layout = &coordinator.catalog().manifest().tables[0].layout;
        let client = LinkedClient::new(
            coordinator.catalog().clone(),
            link.clone(),
            NoiseSource::ChaCha,
            coordinator.begin_step(Verification::Off).unwrap().turn(),
        );
        let read = || client.read(&mut [client.visit(0, 0).unwrap()], false);
        let liars = layout.sections[0].databases.iter().sample(&mut rng, most + 1);

        let within: DatabaseSet = liars[..most].iter().copied().collect();
        link.set_lying(within);
        assert_eq!(read().unwrap(), [&model[..layout.len]]);
        assert_eq!(coordinator.tables().unwrap(), [&model[..]]);
        assert_eq!(
            [client.liars(), coordinator.liars(), verify(link.clone()).unwrap().suspects],
            [within; 3]
        );
        link.set_lying(liars.into_iter().collect());
        assert!(matches!(coordinator.tables(), Err(Error::Inconsistent)));
        // In the small field, a single symbol of two liars can pass for a third one's.
        assert!(layout.len == 1 || matches!(read(), Err(Error::Lies { .. })));
        assert!(matches!(repair(link), Err(Error::Inconsistent)));
        tables += 1;
    }
}
