//! A device's check-in and its turn.

use std::sync::Arc;

use pruw_field::{Noise, NoiseSource};
use pruw_model::{DeviceCard, Error, Learner, PhaseReport, Seeds};
use pruw_protocol::devices::{Answer, CheckIn, DeviceKey, Invitation, Signed};
use pruw_protocol::{Assignment, BeginKeystream, Failure, Id, Operation, Phase, Sealing};

use super::memory::DeviceMemory;
use crate::{HeldVisits, KeptLosses, PrivateAccess, UsersTurn};

/// A device with the card that it has last seen.
pub struct DeviceClient {
    /// What it knows of the run.
    pub card: DeviceCard,
    /// What it reads through a gateway with.
    pub sealing: Arc<Sealing>,
    /// A browser's own AES is much faster than WebAssembly's.
    pub platform_aes: Option<BeginKeystream>,
    number: u32,
    seeds: Seeds,
}

impl DeviceClient {
    /// The device of this `key`, whose draws follow its `secret`.
    pub fn new(card: DeviceCard, key: DeviceKey, secret: [u8; 32]) -> Self {
        Self {
            platform_aes: None,
            number: key.holder().number,
            seeds: Seeds::of_party(secret, card.catalog.manifest().instance),
            sealing: Sealing { keys: card.charter.databases.clone(), signer: Box::new(key) }.into(),
            card,
        }
    }

    /// A check-in that no earlier answer fits.
    pub fn check_in(wants_turn: bool) -> Result<CheckIn, Error> {
        Ok(CheckIn { nonce: Id::random(&mut Noise::new(NoiseSource::System)?), wants_turn })
    }

    /// The answer in these `bytes`, if the coordinator has given it to this very `check_in`.
    pub fn answer_to(&self, check_in: CheckIn, bytes: &[u8]) -> Result<Answer, Error> {
        let answer = Signed::<Answer>::from_bytes(bytes)
            .and_then(|signed| signed.open(&self.card.charter.coordinator));
        let is_own =
            |answer: &Answer| answer.nonce == check_in.nonce && answer.device == self.number;
        answer.filter(is_own).ok_or(pruw_protocol::Error::Gateway(Failure::Altered).into())
    }

    /// Takes the turn of an `invitation`, in which the `learner` knows the device as user 0. Before the write
    /// leaves, `store` must keep the memory that it is given.
    pub fn take_turn<'a>(
        &'a self,
        Invitation { phase, round, mut turn }: Invitation,
        learner: &'a dyn Learner,
        memory: &'a DeviceMemory,
        store: &'a (dyn Fn(DeviceMemory) -> Result<(), Error> + Sync),
    ) -> Operation<'a, Result<PhaseReport, Error>> {
        Operation::new(|port| async move {
            if !matches!(phase, Phase::Train | Phase::Evaluation) {
                return Err(Error::Job("devices only train and measure".into()));
            }
            turn.verifies = true;
            let mut job = self.card.job_for(learner)?;
            job.seeds = self.seeds;
            let assignment = Assignment::new(phase, round, turn, vec![0]);
            let held = HeldVisits::default();
            let access = PrivateAccess::for_users(
                &job,
                &assignment,
                self.card.catalog.clone(),
                Some(self.sealing.clone()),
                &held,
            );
            let turn = UsersTurn {
                job: &job,
                learner,
                access: &access
                    .on_device(DeviceCard::terms(self.card.id, phase, round), self.platform_aes),
                assignment: &assignment,
                recall: &|_| memory.state(),
                secure: &|kept| {
                    kept.iter()
                        .try_for_each(|(_, state)| store(memory.before_writing(round, state)))
                },
                losses: &KeptLosses::default(),
            };
            let report = turn.through(port).await?;
            report.warn(&job, learner.notices(), round);
            Ok(report)
        })
    }
}
