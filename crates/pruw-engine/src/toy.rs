//! A learner and a cluster for tests.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::TcpListener;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use pruw_net::{Cluster, Server, ServerOptions};

use crate::model::{Anatomy, Entry, Hasher, Partition, Rows, Use};
use crate::{Draft, Error, Learner, LocalRound, Metrics, Notices, ServerOptimizer, States, User};

/// Six users who all visit the same submodels with the same samples, and scale them.
pub(crate) struct Scaling {
    anatomy: Anatomy,
    first: Rows,
    wanted: User,
    factor: f32,
    notices: Notices,
    pub(crate) optimizer: Option<&'static dyn ServerOptimizer>,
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
        let entries = vec![
            ones(0, "rows", &[9, 7]),
            Entry { usage: Use::Statistic, ..ones(1, "common", &[5]) },
        ];
        let (anatomy, first) = Anatomy::new(partition, entries).unwrap();
        Self {
            anatomy,
            first,
            wanted: User::new(submodels.to_vec(), samples),
            factor,
            notices: Notices::default(),
            optimizer: None,
        }
    }

    pub(crate) fn draft(&self) -> Draft<Self> {
        let fresh = Self { wanted: self.wanted.clone(), ..Self::of(&[], 0, self.factor) };
        Draft {
            learner: Box::new(Self { optimizer: self.optimizer, ..fresh }),
            first: self.first.clone(),
        }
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

    fn user(&self, _: usize, _: usize) -> Result<User, Error> {
        Ok(self.wanted.clone())
    }

    fn train(&self, _: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        for value in rows.submodels.iter_mut().chain(&mut rows.shared) {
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

    fn export(&self, rows: &Rows, file: &mut dyn Write) -> io::Result<()> {
        file.write_all(self.sha256(rows).as_bytes())
    }

    fn description(&self) -> BTreeMap<String, String> {
        BTreeMap::new()
    }

    fn server_optimizer(&self) -> Option<&dyn ServerOptimizer> {
        self.optimizer
    }
}

/// Eight running servers.
pub(crate) struct Loopback {
    pub(crate) cluster: Cluster,
    _servers: Vec<Server>,
    _folder: tempfile::TempDir,
}

impl Loopback {
    pub(crate) fn new() -> Self {
        static NEXT: AtomicU16 = AtomicU16::new(22_000);
        let addresses =
            std::iter::repeat_with(|| format!("127.0.0.1:{}", NEXT.fetch_add(1, Relaxed)));
        let free: Vec<String> =
            addresses.filter(|address| TcpListener::bind(address).is_ok()).take(9).collect();
        let folder = tempfile::tempdir().unwrap();
        let cluster = Cluster::create(folder.path(), &free[0], &free[1..], 1).unwrap();
        let servers = (0..8)
            .map(|n| Server::start(&cluster, n, &ServerOptions::default()).unwrap())
            .collect();
        Self { cluster, _servers: servers, _folder: folder }
    }
}
