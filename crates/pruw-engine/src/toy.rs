//! A learner for tests.

use std::collections::BTreeMap;
use std::path::Path;

use crate::model::{Anatomy, Entry, Hasher, Partition, Rows, Use};
use crate::{Draft, Error, Learner, Lesson, Metrics, Notices, States, User};

/// Six users who all visit the same submodels with the same samples, and scale them.
pub(crate) struct Scaling {
    anatomy: Anatomy,
    first: Rows,
    wanted: User,
    factor: f32,
    notices: Notices,
}

impl Scaling {
    pub(crate) fn of(submodels: &[usize], samples: usize, factor: f32) -> Self {
        let ones = |id, path: &str, shape: &[usize]| Entry {
            path: path.into(),
            shape: shape.into(),
            values: vec![1.0; shape.iter().product()],
            usage: Use::Learned,
            id,
        };
        let partition = Partition::slices(&[("rows", 0)], 2).shared("common").visits(3);
        let entries = vec![ones(0, "rows", &[9, 7]), ones(1, "common", &[5])];
        let (anatomy, first) = Anatomy::new(partition, entries).unwrap();
        Self {
            anatomy,
            first,
            wanted: User::new(submodels.to_vec(), samples),
            factor,
            notices: Notices::default(),
        }
    }

    pub(crate) fn draft(&self) -> Draft<Self> {
        let fresh = Self::of(&self.wanted.submodels, self.wanted.samples, self.factor);
        Draft { learner: Box::new(fresh), first: self.first.clone() }
    }
}

impl Learner for Scaling {
    fn anatomy(&self) -> &Anatomy {
        &self.anatomy
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        6
    }

    fn user(&self, _: usize, _: usize) -> User {
        self.wanted.clone()
    }

    fn train(&self, _: &Lesson, rows: &mut Rows) -> Result<(), Error> {
        for value in &mut rows.submodels {
            *value *= self.factor;
        }
        Ok(())
    }

    fn evaluate(&self, _: Rows, _: &States) -> Result<Metrics, Error> {
        Ok(Metrics::default())
    }

    fn sha256(&self, rows: &Rows) -> String {
        let mut hasher = Hasher::default();
        hasher.add("rows", &[], &rows.submodels);
        hasher.finish()
    }

    fn export(&self, _: &Rows, path: &Path) -> Result<(), Error> {
        Err(Error::file(path, "a toy is not exported"))
    }

    fn description(&self) -> BTreeMap<String, String> {
        BTreeMap::new()
    }
}
