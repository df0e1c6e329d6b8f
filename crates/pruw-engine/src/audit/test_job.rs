//! Small jobs that stand in where the task gives an attack nothing to work on.

use std::collections::BTreeMap;
use std::io::{self, Write};

use pruw_model::tables::{Entry, Hasher, Partition, Rows, Schema, Use};
use pruw_model::{
    Error, Learner, LocalRound, Metrics, NewLearner, Notices, Purpose, Settings, User, UserStates,
    seeds,
};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand::seq::index;

const USERS: usize = 200;
const ITEMS: usize = 1000;
const TRAITS: usize = 12;
const HISTORY: usize = 20;
const CLASSES: usize = 10;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// Each user has a fixed taste and a history of items, which it pulls towards a score of one.
    Tastes,
    /// Each user moves one of ten rows by less than a unit, as where a network has dead units.
    Creeping,
}

pub(super) struct TestJob {
    kind: Kind,
    schema: Schema,
    notices: Notices,
}

/// The generated data of `user`, whose number may also be one beyond the last.
fn data_of(user: usize) -> ChaCha8Rng {
    seeds::stream(0, Purpose::Choice, 0, user)
}

impl TestJob {
    pub(super) fn build(kind: Kind) -> NewLearner<Self> {
        let (rows, len, visits) = match kind {
            Kind::Tastes => (ITEMS, TRAITS, HISTORY),
            Kind::Creeping => (CLASSES, 2000, 1),
        };
        let mut rng = data_of(USERS);
        let values = (0..rows * len).map(|_| rng.random_range(-0.1..0.1)).collect();
        let items = Entry {
            path: "items".into(),
            shape: vec![rows, len],
            values,
            usage: Use::Learned,
            id: 0,
        };
        let partition = Partition::slices(&[("items", 0)], 1).visits(visits);
        let (schema, first) = Schema::new(partition, vec![items]).expect("the partition fits");
        NewLearner { learner: Box::new(Self { kind, schema, notices: Notices::default() }), first }
    }

    pub(super) fn settings(guarded: bool) -> Settings {
        Settings { mode: pruw_model::Mode::Quantized, guarded, ..Settings::default() }
    }
}

impl Learner for TestJob {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        USERS
    }

    fn user(&self, user: usize, _: usize) -> Result<User, Error> {
        Ok(match self.kind {
            Kind::Tastes => User::new(index::sample(&mut data_of(user), ITEMS, HISTORY), HISTORY),
            Kind::Creeping => User::new([user % CLASSES], 1),
        })
    }

    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        if let Kind::Creeping = self.kind {
            rows.submodels.iter_mut().for_each(|weight| *weight += 1e-7);
            return Ok(());
        }
        let mut rng = data_of(local_round.user);
        let taste: [f32; TRAITS] = std::array::from_fn(|_| rng.random_range(-0.5..0.5));
        for row in rows.submodels.chunks_mut(TRAITS) {
            let error = 1.0 - row.iter().zip(taste).map(|(has, likes)| has * likes).sum::<f32>();
            for (has, likes) in row.iter_mut().zip(taste) {
                *has += 0.1 * (error * likes - 0.05 * *has);
            }
        }
        Ok(())
    }

    fn evaluate(&self, _: usize, _: Rows, _: &UserStates) -> Result<Metrics, Error> {
        Ok(Metrics::default())
    }

    fn sha256(&self, rows: &Rows) -> String {
        let mut hasher = Hasher::default();
        hasher.add("items", &[], &rows.submodels);
        hasher.finish()
    }

    fn export(&self, _: &Rows, _: &mut dyn Write) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn description(&self) -> BTreeMap<String, String> {
        BTreeMap::new()
    }
}
