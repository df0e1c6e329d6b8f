//! One user with its own data, which is online when it likes.

use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use parking_lot::Mutex;
use pruw_client::{CardReader, DeviceClient, DeviceMemory};
use pruw_model::UserStates;
use pruw_model::{Bytes, DeviceCard, Error, Learner, Submodel, User};
use pruw_net::{CredentialFile, DeviceLink};
use pruw_protocol::devices::{Answer, DeviceKey, Invitation, Next, SigningKey};
use pruw_protocol::{Failure, Phase, Refusal, Traffic};
use serde::de::DeserializeOwned;

use super::folder::DeviceFolder;
use crate::reading::files::{Card, Reading};
use crate::saved::secret::Secret;

/// What the device's secret is used for.
const KEY: [u64; 4] = [u64::MAX, 0, 0, 1];
const DRAWS: [u64; 4] = [u64::MAX, 0, 0, 2];
/// A read or a question is tried again for so long.
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// It never stays away longer than this, whatever it is told.
const DAY_SECONDS: f64 = 86_400.0;
const STOP_CHECKS: Duration = Duration::from_millis(50);

/// A turn that a device has taken. Its write now waits for the end of the step.
#[derive(Clone, Copy, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct TurnTaken {
    /// The round that it has trained in, or after which it has measured.
    pub round: usize,
    /// Whether it has measured instead of training.
    pub has_measured: bool,
    /// The bytes of its read and its write.
    pub bytes: Bytes,
}

/// What has become of a device's writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Standing {
    /// The last round in which its training was summed.
    pub last_summed: Option<usize>,
    /// Whether a write of it waits for the end of its step.
    pub is_waiting: bool,
}

/// A device for any [`Learner`].
pub struct Device {
    file: CredentialFile,
    key: DeviceKey,
    secret: Secret,
    folder: DeviceFolder,
    link: DeviceLink,
    client: Option<DeviceClient>,
    memory: DeviceMemory,
    /// When it has been told to come back for a turn.
    due: Instant,
    pauses: ExponentialBackoff,
    stop: Arc<AtomicBool>,
}

fn pauses() -> ExponentialBackoff {
    ExponentialBuilder::new()
        .with_min_delay(FIRST_PAUSE)
        .with_max_delay(LONGEST_PAUSE)
        .with_jitter()
        .without_max_times()
        .build()
}

fn from_gateway(cause: Failure) -> Error {
    pruw_protocol::Error::Gateway(cause).into()
}

impl Device {
    /// The device with this `credential` file, which keeps its state in `folder`. Nothing is sent yet.
    pub fn open(credential: &Path, folder: &Path) -> Result<Self, Error> {
        let file = CredentialFile::load(credential)?;
        let own_folder = DeviceFolder::open(folder)?;
        let secret = Secret::in_folder(folder)?;
        let key = DeviceKey::new(
            SigningKey::new(file.secret().unwrap_or(secret.seed(KEY))),
            &file.signed(),
        );
        let key = key.map_err(|_| Error::file(credential, format!("it is for another key than the one in {}: enrol the device again under its number", folder.display())))?;
        let card = DeviceCard::open(&own_folder.card(), file.trusted()).ok();
        Ok(Self {
            client: card.map(|card| DeviceClient::new(card, key.clone(), secret.seed(DRAWS))),
            link: DeviceLink::new(&file, &key),
            memory: own_folder.memory()?,
            folder: own_folder,
            due: Instant::now(),
            pauses: pauses(),
            stop: Arc::default(),
            file,
            key,
            secret,
        })
    }

    /// The public key of the device in `folder`, in hexadecimal, for the registrar. It is made at the first call.
    pub fn public_key(folder: &Path) -> Result<String, Error> {
        Ok(hex::encode(SigningKey::new(Secret::in_folder(folder)?.seed(KEY)).public()))
    }

    /// Has any wait end once this flag is set.
    #[doc(hidden)]
    pub fn stop_on(&mut self, stop: Arc<AtomicBool>) {
        self.stop = stop;
    }

    /// The run's card as it is now.
    pub fn card(&mut self) -> Result<Card, Error> {
        Ok(Card(self.run_card(PATIENCE)?.model))
    }

    /// The same with the run's settings, for which it may `wait`.
    #[doc(hidden)]
    pub fn run_card(&mut self, wait: Duration) -> Result<DeviceCard, Error> {
        self.patiently(wait, |device| Ok(device.refreshed()?.card.clone()))
    }

    /// Asks what has become of its writes.
    pub fn standing(&mut self) -> Result<Standing, Error> {
        let Answer { last_summed, is_waiting, .. } =
            self.patiently(PATIENCE, |device| device.check_in(false))?;
        Ok(Standing { last_summed, is_waiting })
    }

    /// What its task has kept in the last turn that it knows to have been summed, if that is an `S`.
    pub fn state<S: DeserializeOwned>(&self) -> Option<S> {
        UserStates([(0, self.memory.state()?)].into()).try_get(0)
    }

    /// Checks in as it is told until it has taken one turn, for which `build` makes the learner. It gives `None` if
    /// it was not needed within the `wait`, and an error if by then it could not get through.
    pub fn take_turn<L: Learner + ?Sized, B: Deref<Target = L>>(
        &mut self,
        wait: Duration,
        mut build: impl FnMut(&DeviceCard) -> Result<B, Error>,
    ) -> Result<Option<TurnTaken>, Error> {
        let start = Instant::now();
        loop {
            let pause = self.due.saturating_duration_since(Instant::now());
            if !self.rest(pause, wait.saturating_sub(start.elapsed()))? {
                return Ok(None);
            }
            let taken =
                self.patiently(wait.saturating_sub(start.elapsed()), |device| {
                    match device.check_in(true)?.next {
                        Next::Turn(invitation) => device.accept(invitation, &mut build),
                        Next::Later(seconds) => {
                            device.due = Instant::now()
                                + Duration::try_from_secs_f64(seconds.min(DAY_SECONDS))
                                    .unwrap_or(FIRST_PAUSE);
                            Ok(None)
                        }
                    }
                })?;
            if taken.is_some() {
                return Ok(taken);
            }
        }
    }

    /// Reads any number of `submodels` and any shared part. Names that the model lacks are skipped.
    pub fn read(
        &mut self,
        submodels: impl IntoIterator<Item = impl Into<Submodel>>,
    ) -> Result<Reading, Error> {
        self.read_for(User::named(submodels, 0))
    }

    /// The same for a model of several `tables`.
    pub fn read_tables<'a>(
        &mut self,
        tables: impl IntoIterator<Item = (&'a str, Vec<Submodel>)>,
    ) -> Result<Reading, Error> {
        self.read_for(
            tables.into_iter().fold(User::with_samples(0), |user, (table, submodels)| {
                user.visit(table, submodels)
            }),
        )
    }

    fn read_for(&mut self, user: User) -> Result<Reading, Error> {
        let mut traffic = Traffic::default();
        self.patiently(PATIENCE, |device| {
            let DeviceClient { card, sealing, .. } = device.refreshed()?;
            let reader = CardReader::of_device(card);
            let sealing = sealing.clone();
            reader
                .read(user.clone(), Some(sealing.clone()), &mut traffic)
                .over(&device.link.to_databases(sealing, false))
                .map(Reading)
        })
    }

    /// Its client, with the card that the gateway has now.
    fn refreshed(&mut self) -> Result<&DeviceClient, Error> {
        if let Some(bytes) = self
            .link
            .card(self.client.as_ref().map(|client| client.card.id))
            .map_err(from_gateway)?
        {
            let card = DeviceCard::open(&bytes, self.file.trusted())?;
            self.folder.keep_card(&bytes)?;
            self.client = Some(DeviceClient::new(card, self.key.clone(), self.secret.seed(DRAWS)));
        }
        self.client.as_ref().ok_or(from_gateway(Failure::BadReply))
    }

    fn check_in(&mut self, wants_turn: bool) -> Result<Answer, Error> {
        let check_in = DeviceClient::check_in(wants_turn)?;
        let bytes = self.link.check_in(check_in).map_err(from_gateway)?;
        let client = if let Some(client) = &self.client { client } else { self.refreshed()? };
        let answer = client.answer_to(check_in, &bytes)?;
        let client = if client.card.id == answer.card { client } else { self.refreshed()? };
        if client.card.id != answer.card {
            return Err(from_gateway(Failure::Down(
                "its card is not yet the coordinator's".into(),
            )));
        }
        let model = client.card.catalog.id();
        let mut memory = self.memory.clone();
        let summed = memory.settle(model, answer.last_summed);
        if memory != self.memory {
            self.folder.keep_memory(&memory)?;
            self.memory = memory;
        }
        if let Some(round) = summed {
            tracing::info!("the write of round {round} was summed");
        }
        Ok(answer)
    }

    /// Takes the turn of an `invitation`, unless its step ends first.
    fn accept<L: Learner + ?Sized, B: Deref<Target = L>>(
        &mut self,
        invitation: Invitation,
        build: &mut impl FnMut(&DeviceCard) -> Result<B, Error>,
    ) -> Result<Option<TurnTaken>, Error> {
        let client = self.client.as_ref().expect("a check-in brings the card");
        let learner = build(&client.card)?;
        let stored = Mutex::new(None);
        let store = |memory: DeviceMemory| self.folder.keep_memory(stored.lock().insert(memory));
        let outcome = client
            .take_turn(invitation, learner.as_learner(), &self.memory, &store)
            .over(&self.link.to_databases(client.sealing.clone(), true));
        // The write may count even if its receipt was lost.
        if let Some(memory) = stored.into_inner() {
            self.memory = memory;
        }
        match outcome {
            Ok(report) => Ok(Some(TurnTaken {
                round: invitation.round,
                has_measured: invitation.phase != Phase::Train,
                bytes: report.traffic.into(),
            })),
            Err(error) if error.causes().any(|cause| *cause == Refusal::NoTurn.into()) => {
                self.due = Instant::now() + FIRST_PAUSE;
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Does the `work` again at growing intervals, for up to this `wait`, while it fails for a reason that may pass.
    fn patiently<T>(
        &mut self,
        wait: Duration,
        mut work: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let start = Instant::now();
        let mut has_warned = false;
        loop {
            let error = match work(self) {
                Err(Error::Protocol(pruw_protocol::Error::Gateway(Failure::Refused(
                    Refusal::Denied(denial),
                )))) => return Err(denial.into()),
                Err(error @ Error::Protocol(_)) => error,
                done => {
                    self.pauses = pauses();
                    return done;
                }
            };
            // A read that has met a commit says nothing against the servers.
            let is_stale = error
                .causes()
                .any(|cause| matches!(cause, Failure::Refused(Refusal::Stale { .. })));
            let pause =
                if is_stale { FIRST_PAUSE } else { self.pauses.next().unwrap_or(LONGEST_PAUSE) }
                    .max(self.link.take_asked_pause());
            if !is_stale && !std::mem::replace(&mut has_warned, true) {
                tracing::warn!("trying again: {error}");
            }
            if !self.rest(pause, wait.saturating_sub(start.elapsed()))? {
                self.due = self.due.max(Instant::now() + pause);
                return Err(error);
            }
        }
    }

    /// Sleeps for the `pause` and says so, unless that is longer than the time that is `left`.
    fn rest(&self, pause: Duration, left: Duration) -> Result<bool, Error> {
        if pause > left {
            return Ok(false);
        }
        let end = Instant::now() + pause;
        while !self.stop.load(Relaxed) {
            match end.checked_duration_since(Instant::now()) {
                Some(rest) => std::thread::sleep(rest.min(STOP_CHECKS)),
                None => return Ok(true),
            }
        }
        Err(Error::Interrupted)
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Device({})", self.key.holder().number)
    }
}
