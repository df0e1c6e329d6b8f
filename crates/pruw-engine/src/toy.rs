//! A learner and a cluster for tests.

use std::collections::BTreeMap;
use std::io;
use std::io::Write;
use std::net::TcpListener;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use pruw_model::tables::{Entry, Hasher, Partition, Rows, Schema, Use};
use pruw_model::{
    Error, Learner, LocalRound, Metrics, NewLearner, Notices, ServerOptimizer, Settings, User,
    UserMeasures, UserStates, UserSums,
};
use pruw_net::KeyOptions;
use pruw_net::{Cluster, Server, ServerOptions};
use pruw_sim::{PlainStore, Reach, SimulatedUsers};

type Training = dyn Fn(usize, &mut Rows) + Send + Sync;

/// A learner that is made of a partition, first values and two functions.
pub(crate) struct Toy {
    schema: Schema,
    users: usize,
    wanted: Box<dyn Fn(usize) -> User + Send + Sync>,
    train: Box<Training>,
    optimizer: Option<&'static dyn ServerOptimizer>,
    notices: Notices,
    /// What every user evaluates, if that is not what it trains.
    pub(crate) evaluated: Option<User>,
    pub(crate) evaluation_visits: usize,
}

impl Toy {
    /// Both `wanted` and `train` are given the user's number.
    pub(crate) fn build(
        partition: Partition,
        tensors: Vec<Entry>,
        users: usize,
        wanted: impl Fn(usize) -> User + Send + Sync + 'static,
        train: impl Fn(usize, &mut Rows) + Send + Sync + 'static,
    ) -> NewLearner<Self> {
        let (schema, first) = Schema::new(partition, tensors).unwrap();
        let toy = Self {
            schema,
            users,
            wanted: Box::new(wanted),
            train: Box::new(train),
            optimizer: None,
            notices: Notices::default(),
            evaluated: None,
            evaluation_visits: 0,
        };
        NewLearner { learner: Box::new(toy), first }
    }
}

impl Learner for Toy {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        self.users
    }

    fn user(&self, user: usize, _: usize) -> Result<User, Error> {
        Ok((self.wanted)(user))
    }

    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        (self.train)(local_round.user, rows);
        local_round.record_loss(local_round.user as f64, 1);
        Ok(())
    }

    fn evaluate(&self, _: usize, _: Rows, _: &UserStates) -> Result<Metrics, Error> {
        Ok(Metrics::default())
    }

    fn user_measures(&self) -> UserMeasures {
        UserMeasures::default().mean("first").mean("bit").visits(self.evaluation_visits)
    }

    fn evaluating_user(&self, user: usize, _: usize) -> Result<User, Error> {
        Ok(self.evaluated.clone().unwrap_or_else(|| (self.wanted)(user)))
    }

    /// It measures the first value that it read, and adds a bit that is its own.
    fn evaluate_user(&self, local_round: &LocalRound, rows: &Rows) -> Result<UserSums, Error> {
        let user = local_round.user;
        let sums = UserSums::new(user + 1).with_count("first", rows.submodels[0].into(), 1);
        Ok(sums.with_count("bit", 2f64.powi(user as i32), 1))
    }

    fn sha256(&self, rows: &Rows) -> String {
        let mut hasher = Hasher::default();
        hasher.add("rows", &[], &rows.submodels);
        hasher.add("shared", &[], &rows.shared);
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

/// A learned tensor that has one `value` throughout.
pub(crate) fn filled(id: u64, path: &str, shape: &[usize], value: f32) -> Entry {
    let values = vec![value; shape.iter().product()];
    Entry { path: path.into(), shape: shape.into(), values, usage: Use::Learned, id }
}

/// Six users who all visit the same submodels with the same samples, and scale them.
pub(crate) struct Scaling {
    wanted: User,
    factor: f32,
    pub(crate) optimizer: Option<&'static dyn ServerOptimizer>,
}

impl Scaling {
    pub(crate) fn of(submodels: &[usize], samples: usize, factor: f32) -> Self {
        Self { wanted: User::new(submodels.to_vec(), samples), factor, optimizer: None }
    }

    pub(crate) fn build(&self) -> NewLearner<Toy> {
        let partition = Partition::slices(&[("rows", 0)], 2).shared("common").visits(3);
        let common = Entry { usage: Use::Statistic, ..filled(1, "common", &[5], 1.0) };
        let tensors = vec![filled(0, "rows", &[9, 7], 1.0), common];
        let wanted = self.wanted.clone();
        let factor = self.factor;
        let scale = move |_, rows: &mut Rows| {
            for value in rows.values_mut() {
                *value *= factor;
            }
        };
        let mut built = Toy::build(partition, tensors, 6, move |_| wanted.clone(), scale);
        built.learner.optimizer = self.optimizer;
        built
    }
}

/// Eight running servers.
pub(crate) struct Loopback {
    pub(crate) cluster: Cluster,
    /// The address at which devices call.
    pub(crate) door: String,
    _servers: Vec<Server>,
    pub(crate) folder: tempfile::TempDir,
}

impl Loopback {
    pub(crate) fn new() -> Self {
        Self::with(true, &[], "")
    }

    /// They are guarded, with a certificate for each of the `ranges` of users, and this `policy` in their file.
    pub(crate) fn guarded(ranges: &[&str], policy: &str) -> Self {
        Self::with(false, ranges, policy)
    }

    fn with(experiment: bool, ranges: &[&str], policy: &str) -> Self {
        static NEXT: AtomicU16 = AtomicU16::new(22_000);
        let addresses =
            std::iter::repeat_with(|| format!("127.0.0.1:{}", NEXT.fetch_add(1, Relaxed)));
        let free: Vec<String> =
            addresses.filter(|address| TcpListener::bind(address).is_ok()).take(10).collect();
        let folder = tempfile::tempdir().unwrap();
        let mut options = KeyOptions::default();
        options.experiment = experiment;
        options.devices = Some(format!("http://{}", free[9]));
        options.user_ranges = ranges.iter().map(|&range| range.into()).collect();
        let cluster = Cluster::create_with(
            folder.path(),
            &free[0],
            &free[1..9],
            ranges.len().max(1),
            &options,
        )
        .unwrap();
        let file = std::fs::read_to_string(cluster.path()).unwrap();
        std::fs::write(cluster.path(), format!("{policy}\n{file}")).unwrap();
        let cluster = Cluster::load(cluster.path()).unwrap();
        let servers = (0..8)
            .map(|n| Server::start(&cluster, n, &ServerOptions::default()).unwrap())
            .collect();
        Self { cluster, door: free[9].clone(), _servers: servers, folder }
    }
}

/// Simulated users who reach no store, to stand in for others.
pub(crate) fn nobody() -> SimulatedUsers {
    let store = PlainStore::new(&Settings::default(), &[], Vec::new(), None);
    SimulatedUsers::new(Reach::Plain(store), UserStates::default())
}
