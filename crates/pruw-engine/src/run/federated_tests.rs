//! Evaluation by users: who counts, and what the coordinator hears.

use std::time::Duration;

use pruw_coordinator::{Store, Summary, Users};
use pruw_field::FieldId;
use pruw_model::tables::{Partition, Rows};
use pruw_model::{
    Error, Federated, Job, Learner, Mode, NewLearner, PhaseReport, Settings, User, UserStates,
};
use pruw_net::Dispatcher;
use pruw_plan::{Bucketing, Scheme};
use pruw_protocol::{Assignment, Phase, Turn, Verification, Work};

use crate::toy::{Loopback, Toy, filled, nobody};
use crate::{Run, RunOptions, Worker};

const USERS: usize = 12;

/// User u has u + 1 samples, and adds 1 to a submodel of its own.
fn build() -> NewLearner<Toy> {
    let partition = Partition::slices(&[("marks", 0)], 1);
    let mark = |_, rows: &mut Rows| rows.submodels[0] += 1.0;
    let wanted = |user| User::new([user], user + 1);
    Toy::build(partition, vec![filled(0, "marks", &[USERS], 0.0)], USERS, wanted, mark)
}

fn usual() -> Settings {
    Settings { cohort: USERS, rounds: 3, evaluate_users: USERS, ..Settings::default() }
}

fn start(settings: &Settings) -> Run<Toy> {
    Run::new(build(), settings, &RunOptions::default()).unwrap()
}

fn trained(settings: &Settings) -> Summary {
    start(settings).train(|_| {}).unwrap()
}

/// Who is in the totals, which the toy's measure `bit` gives away.
fn members(found: &Federated) -> Vec<usize> {
    let bits = found.measures.get("bit").map_or(0.0, |mean| mean * found.users as f64);
    (0..USERS).filter(|user| bits.round() as u64 >> user & 1 == 1).collect()
}

#[test]
fn totals_are_right_in_every_mode_and_change_neither_model_nor_bytes() {
    let modes = [Mode::Plain, Mode::Quantized, Mode::Whole, Mode::Private];
    let mut cases = modes.map(|mode| Settings { mode, ..usual() }).to_vec();
    cases.push(Settings { scheme: Some(Scheme::Relay), field: FieldId::P16, ..usual() });
    cases.push(Settings { dropouts: 1, outage_rate: 1.0, ..usual() });
    for settings in cases {
        let with = trained(&Settings { federated_loss: true, ..settings.clone() });
        let without = trained(&Settings { evaluate_users: 0, ..settings });
        let found = with.metrics.federated.unwrap();
        assert_eq!((found.users, found.samples), (12, 78));
        assert!((found.measures["first"] - 3.0).abs() < 0.02, "{found:?}");
        assert!((with.train_loss.unwrap() - without.train_loss.unwrap()).abs() < 1e-6);
        assert_eq!((with.model_sha256, with.bytes), (without.model_sha256, without.bytes));
        assert!(with.bytes_apart.federated > 0 && without.bytes_apart.federated == 0);
    }
}

#[test]
fn an_evaluation_moves_the_same_bytes_whatever_its_users_want() {
    let bytes_for = |buckets, evaluated: User| {
        let partition = Partition::slices(&[("marks", 0)], 1).visits(3);
        let marks = vec![filled(0, "marks", &[300], 0.0)];
        let mut built = Toy::build(partition, marks, USERS, |_| User::new([7], 1), |_, _| {});
        // These are more rows than one read can take, so the number of reads must be hidden too.
        built.learner.evaluation_visits = 7;
        built.learner.evaluated = Some(evaluated);
        let settings = Settings { buckets, rounds: 1, ..usual() };
        let mut run = Run::new(built, &settings, &RunOptions::default()).unwrap();
        run.train(|_| {}).unwrap().bytes_apart.federated
    };
    for buckets in [Bucketing::Off, Bucketing::On] {
        let most = bytes_for(buckets, User::new(100..107, 40));
        for fewer in [User::new([5, 6, 299], 40), User::new([7], 1), User::new([7], 0)] {
            assert_eq!(bytes_for(buckets, fewer), most);
        }
    }
}

/// The simulated users, some of whom never come to evaluate.
struct Absentees {
    all: Box<dyn Users>,
    absent: &'static [usize],
}

impl Users for Absentees {
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        store: &mut dyn Store,
        mut assignment: Assignment,
    ) -> Result<PhaseReport, Error> {
        if assignment.phase == Phase::Evaluation {
            assignment.users.retain(|user| !self.absent.contains(user));
        }
        self.all.carry_out(job, learner, store, assignment)
    }

    fn read_totals(&self, job: &Job, turn: Turn) -> Result<(Vec<i32>, u64), Error> {
        self.all.read_totals(job, turn)
    }

    fn states(&self) -> &UserStates {
        self.all.states()
    }

    fn reports_training(&self) -> bool {
        true
    }
}

#[test]
fn only_whole_teams_count_and_never_too_few_users() {
    let cases: [(&[usize], &[usize]); 2] =
        [(&[1, 6], &[2, 3, 4, 5, 8, 9, 10, 11]), (&[1, 6, 8], &[])];
    for (absent, counted) in cases {
        let mut run = start(&Settings { team_size: 2, min_writers: 8, ..usual() });
        let nobody = nobody();
        let all = std::mem::replace(&mut run.training.users, Box::new(nobody));
        run.training.users = Box::new(Absentees { all, absent });
        let found = run.train(|_| {}).unwrap().metrics.federated.unwrap();
        assert_eq!((&members(&found)[..], found.users), (counted, counted.len() as u64));
    }

    let too_few = Settings { min_writers: 8, evaluate_users: 6, ..usual() };
    let refused = Run::new(build(), &too_few, &RunOptions::default()).err().unwrap();
    assert!(refused.to_string().contains("at least 8, for `min_writers`"), "{refused}");
}

#[test]
fn a_worker_tells_the_coordinator_the_same_whatever_its_user_measured() {
    let Loopback { cluster, .. } = &Loopback::new();
    let settings = Settings { federated_loss: true, ..usual() };
    let options = RunOptions { cluster: Some(cluster.clone()), ..RunOptions::default() };
    let run = Run::new(build(), &settings, &options).unwrap();
    let identity = serde_json::to_string(&run.training.job.identity(run.learner())).unwrap();
    let dispatcher = Dispatcher::start(cluster, None, identity, run.learner().users()).unwrap();
    let turn = run.training.store.begin_step(Verification::On).unwrap().turn();

    let mut heard: Vec<Work> = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let worker = Worker::connect(cluster, 0, Duration::from_secs(30)).unwrap();
            let served: Result<_, Error> = worker.serve(|_| Ok((build().learner, 0..USERS)));
            served.unwrap();
        });
        for user in [0, USERS - 1] {
            let assignment = Assignment::new(Phase::Evaluation, 0, turn, vec![user]);
            heard.push(dispatcher.assign(assignment).unwrap());
        }
        dispatcher.finish();
    });
    for work in &mut heard {
        work.authors.clear();
        // A receipt is a random id and the databases that hold the shares.
        let (_, receipts) = work.writes.remove(0);
        assert_eq!((receipts.len(), receipts[0].holders.len() >= 4), (1, true));
        work.state_uses.clear();
    }
    assert_eq!(heard[0], heard[1]);
}
