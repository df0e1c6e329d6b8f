//! Every setting, each defined once. Its line here makes its field, flag, key, help and check.

use pruw_field::{FieldId, FixedPoint, NoiseSource};
use pruw_plan::Route;
use pruw_plan::{Bucketing, Capacities, Planner, Scheme};

use super::definition::settings;
use super::ranges::{
    LEAST_NOISE, MOST_NOISE, MOST_USERS, at_least_one, at_least_zero, below_one, positive, within,
};
use crate::Definition;
use crate::{Error, Mode, Schedule, ServerRule, Weighting};

const MOST_ROUNDS: usize = 10_000_000;
const PRIVATE: &[Mode] = &[Mode::Private, Mode::Gateway];
const FIXED_POINT: &[Mode] = &[Mode::Quantized, Mode::Private, Mode::Gateway];

settings! {
    "Training" {
        /// What travels, in `train`.
        mode: Mode = Mode::Private, "plain|quantized|whole|private|gateway";
        /// Rounds to train. With `devices`, 0 means no last round.
        rounds: usize = 60, "N" if [within(0, MOST_ROUNDS)], free();
        /// Users per round; with differential privacy, on average.
        cohort: usize = 20, "N" if [within(1, MOST_USERS)], adjustable();

        /// Decides the first model, the split, and in experiments cohorts, batches and rounding too.
        seed: u64 = 1, "N";
        /// A user's passes over its data per round.
        local_epochs: usize = 1, "N" if [within(1, 10_000)];
        /// Samples per local step.
        batch_size: usize = 20, "N" if [at_least_one];
        /// The local learning rate.
        learning_rate: f64 = 0.1, "RATE" if [positive], alias("lr"), adjustable();
        /// How the rate falls: constant, step:ROUNDS:FACTOR, cosine or cosine:ROUNDS.
        schedule: Schedule = Schedule::Constant, "SCHEDULE", adjustable();
        /// Rounds in which the rate first rises evenly to its full value.
        warmup: usize = 0, "ROUNDS" if [within(0, MOST_ROUNDS)], adjustable();
        /// SGD's momentum, which starts afresh in each round.
        momentum: f64 = 0.0, "BETA" if [below_one];
        /// Clip each tensor's gradient to this norm; 0 is off.
        clip: f64 = 0.0, "NORM" if [at_least_zero];
        /// FedProx's pull towards the model that was read; 0 is off.
        proximal: f64 = 0.0, "MU" if [at_least_zero];
        /// How much each user counts in an average; auto is by samples, or equal if guarded.
        weighting: Weighting = Weighting::Auto, "auto|samples|equal", defence();
        /// The largest weight in fixed point; by default 256 in m31 and 4 in p16.
        bound: Option<f32> = None, "BOUND", only_in(FIXED_POINT);
        /// The protocol's noise: ChaCha20 keyed by the operating system, or every byte from the system.
        noise: NoiseSource = NoiseSource::ChaCha, "chacha|system", free(), only_in(PRIVATE);
        /// Simulated databases out per round, on average: 0.1 is one in every tenth round.
        outage_rate: f64 = 0.0, "RATE", free(), only_in(PRIVATE);
        /// The simulated chance that a user drops out between reading and writing.
        user_dropout_rate: f64 = 0.0, "CHANCE" if [below_one];
        /// The share of simulated users whose writes are malformed. Other modes than private drop them.
        malformed_rate: f64 = 0.0, "SHARE" if [within(0.0, 1.0)];
        /// The share of simulated users who write well-formed random values.
        garbage_rate: f64 = 0.0, "SHARE" if [within(0.0, 1.0)];
        /// Each of those has a teammate who writes the opposite values, so that their sketches cancel.
        garbage_pairs: bool = false, "";
        /// Simulated databases whose answers and shards are wrong.
        lying_databases: usize = 0, "N", free();
        /// Evaluate after every so many rounds, and after the last.
        eval_every: usize = 5, "N" if [within(1, MOST_ROUNDS)], free();
        /// At each evaluation, have so many users measure on their own data. Only totals are revealed.
        evaluate_users: usize = 0, "N" if [within(0, MOST_USERS)], adjustable();
        /// Have users add up their training loss in that way too, which workers otherwise keep.
        federated_loss: bool = false, "";
    }
    "Defences" {
        /// Take a real cluster's defaults: teams, rows held back, and randomness of each party's own. Every
        /// cluster but an experiment has them.
        guarded: bool = false, "", defence();
        /// Draw users in fixed teams of about this size, whose writes land together or not at all; 0 means
        /// 1, or 5 if guarded.
        team_size: usize = 0, "G" if [within(0, MOST_USERS)], defence();
        /// Abandon a step with fewer writers, before any write is summed; 0 means 1, or two teams if guarded.
        min_writers: usize = 0, "N", defence(), adjustable();
        /// Hold a row's change back until so many different users have written it; 0 means 1, or 3 if guarded.
        row_writers: usize = 0, "N", defence(), adjustable();
        /// Check databases' answers and sums, and leave out teams that write garbage; by default on if guarded.
        checks: Option<bool> = None, "on|off";
    }
    "Devices" {
        /// Serve devices, which come and go, over HTTPS. It takes a cluster, and no users' data.
        devices: bool = false, "";
        /// Simulate devices instead, of which this share is online at a time. The run is then guarded.
        online: Option<f64> = None, "SHARE" if [within(0.001, 1.0)];
        /// After this time a step is committed without a full cohort, as soon as it has `min_writers`.
        round_seconds: f64 = 3600.0, "SECONDS" if [within(0.1, 1e7)], adjustable();
        /// Keep so many times as many teams open as a step lacks.
        over_selection: f64 = 1.3, "FACTOR" if [within(1.0, 100.0)], adjustable();
    }
    "The end of a round" {
        /// How the users' mean change becomes a step. By default it is the task's own optimiser, or else
        /// momentum if `server_momentum` is set, or else sgd, which is plain averaging.
        server_optimizer: Option<ServerRule> = None, "sgd|momentum|adam|yogi";
        /// The server's learning rate; by default 1, or 0.01 for adam and yogi.
        server_lr: Option<f64> = None, "RATE" if [within(1e-12, 1e6)];
        /// The server's momentum, or the first beta of adam and yogi; by default 0.9.
        server_momentum: Option<f64> = None, "BETA" if [below_one];
        /// The second beta of adam and yogi; by default 0.99.
        server_beta2: Option<f64> = None, "BETA" if [below_one];
        /// What adam and yogi add to their divisor; by default 0.001.
        server_epsilon: Option<f64> = None, "TAU" if [within(1e-20, 1e6)];
        /// Drop a submodel's mean change if its Euclidean norm is above this.
        step_limit: Option<f64> = None, "NORM" if [within(1e-12, 1e12)];
        /// Turns differential privacy on: the norm to which each user clips its whole change.
        dp_clip: Option<f64> = None, "NORM" if [within(1e-9, 1e9)];
        /// The Gaussian noise on each sum, in multiples of that norm.
        dp_noise: Option<f64> = None, "SIGMA" if [within(LEAST_NOISE, MOST_NOISE)];
        /// Instead of the noise, the epsilon that the whole run may spend.
        dp_epsilon: Option<f64> = None, "EPSILON" if [within(0.01, 1e4)];
        /// Its delta; by default 0.00001, or 1/users if that is less.
        dp_delta: Option<f64> = None, "DELTA" if [within(1e-15, 0.1)];
    }
    "Storage" {
        /// Each database's share of the model, or its size: 0.37x5,1/7,35%,64MiB.
        capacities: Capacities = Capacities::default(), "LIST", only_in(PRIVATE);
        /// How writes reach storage: relay halves users' bytes. By default it is direct, unless the run is
        /// guarded, or has a server optimiser, a step limit or differential privacy.
        scheme: Option<Scheme> = None, "direct|relay", only_in(PRIVATE);
        /// How users reach the databases: each by itself, or all through one untrusted gateway, at about the
        /// bytes of plain training [default: direct; gateway on a guarded cluster].
        route: Option<Route> = None, "direct|gateway", free(), only_in(&[Mode::Private]);
        /// How codes are chosen.
        planner: Planner = Planner::Optimal, "optimal|paper|divided|coded", only_in(PRIVATE);
        /// Databases that may pool what they see.
        collusion: usize = 1, "T", only_in(PRIVATE);
        /// Databases that may be absent at once. In a guarded run it is 1 by default, if the storage has room.
        dropouts: usize = 0, "D", only_in(PRIVATE);
        /// Databases that may lose their disks for good, while the others can rebuild them; at least 1 if guarded.
        survive: usize = 0, "N", only_in(PRIVATE);
        /// The planner's price of an uploaded symbol against a downloaded one.
        upload_weight: f64 = 1.0, "W", only_in(PRIVATE);
        /// Factors of a query: more make it shorter, and need more databases. By default the cheapest.
        factors: Option<usize> = None, "N";
        /// Visit a user's rows by buckets: four passes for a database, however many rows.
        buckets: Bucketing = Bucketing::Auto, "auto|on|off";
        /// Databases whose wrong answers reads correct.
        liars: usize = 0, "B";
        /// Check each write, so that it can change only the submodels that it visits. By default on,
        /// but a resume goes on as before.
        verify_writes: Option<bool> = None, "on|off", free();
        /// Add fresh noise at each commit, so that readers of shards learn only the model; by default on.
        veil: Option<bool> = None, "on|off", free();
        /// The field of the quantized and private modes: four or two bytes a symbol.
        field: FieldId = FieldId::M31, "m31|p16", only_in(FIXED_POINT);
    }
}

impl Settings {
    /// The learning rate of `round`, from 1, after warm-up and schedule.
    pub fn learning_rate_in(&self, round: usize) -> f64 {
        self.learning_rate * self.schedule.share(round, self.rounds, self.warmup)
    }

    /// Whether the store has a row for what users measure.
    pub fn has_totals(&self) -> bool {
        // Devices may be asked to measure at any time in a model's life.
        self.evaluate_users > 0 || self.federated_loss || self.devices
    }

    /// Whether its users come and go, as real or as simulated devices.
    pub fn has_fleet(&self) -> bool {
        self.devices || self.online.is_some()
    }

    /// Whether a run has all its rounds once so many are `done`.
    pub fn ends_by(&self, done: usize) -> bool {
        (1..=done).contains(&self.rounds)
    }

    /// Whether only the coordinator's step changes the stored model, so that its scale need not depend on the cohort.
    pub(crate) fn has_free_cohort(&self) -> bool {
        self.holds_rows() && self.has_checks()
    }

    /// The writes for which the stored model's scale has headroom.
    pub(crate) fn scale_writers(&self) -> usize {
        if self.has_free_cohort() { 1 } else { self.cohort }
    }

    pub(crate) fn fixed_point(&self) -> Result<FixedPoint, Error> {
        let usual = if self.field == FieldId::P16 { 4.0 } else { 256.0 };
        Ok(FixedPoint::new(self.field, self.bound.unwrap_or(usual), self.scale_writers())?)
    }
}

impl Definition {
    /// The setting with this `key`.
    pub fn of(key: &str) -> Option<&'static Self> {
        Settings::DEFINITIONS.iter().find(|definition| definition.key == key)
    }
}
