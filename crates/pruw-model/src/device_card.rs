//! All that the coordinator tells devices of its run, and how a device comes to believe it.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_protocol::devices::{Signed, SigningKey, Statement, VerifyingKey};
use pruw_protocol::wire::{Hash, PublicKey, hash_of, id_of};
use pruw_protocol::{Catalog, Id, Manifest, Phase};
use serde::{Deserialize, Serialize};

use crate::identity::is_portable;
use crate::{Breach, CardError, Error, Job, Learner, ModelCard, Policy, Settings};

/// A cluster's public keys and its policy. A credential has their hash, which is all that a device trusts.
#[derive(Clone, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Charter {
    pub databases: Vec<PublicKey>,
    pub coordinator: VerifyingKey,
    pub registrar: VerifyingKey,
    pub policy: Policy,
}

impl Charter {
    /// What stands for it in a credential.
    pub fn hash(&self) -> Hash {
        hash_of(&("pruw charter", self))
    }
}

/// The card as it is signed.
#[derive(Serialize, Deserialize)]
struct Content {
    charter: Charter,
    manifest: Manifest,
    /// These two are JSON.
    settings: String,
    model: String,
    facts: BTreeMap<String, String>,
    evaluation_visits: usize,
}

impl Statement for Content {
    const PURPOSE: &str = "pruw card";
}

/// A model's card with the settings of its run. It has no seed, and no path of the coordinator's.
#[derive(Clone)]
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct DeviceCard {
    /// It changes with anything in the card.
    pub id: Id,
    pub charter: Charter,
    pub catalog: Arc<Catalog>,
    pub settings: Settings,
    pub model: ModelCard,
    /// Whatever else defines the task.
    pub facts: BTreeMap<String, String>,
    evaluation_visits: usize,
}

impl DeviceCard {
    /// The bytes of the card for a `job`, signed by the coordinator's `key`.
    pub fn sign(
        job: &Job,
        model: &ModelCard,
        catalog: &Catalog,
        charter: Charter,
        key: &SigningKey,
    ) -> Vec<u8> {
        let mut facts = job.description.clone();
        facts.retain(|name, _| is_portable(name));
        let content = Content {
            charter,
            manifest: catalog.manifest().clone(),
            settings: serde_json::to_string(&Settings { seed: 0, ..job.settings.clone() })
                .expect("settings serialise"),
            model: model.to_compact_json(),
            facts,
            evaluation_visits: job.user_measures.visits,
        };
        Signed::new(&content, key).to_bytes()
    }

    /// What stands for the card with these `bytes`.
    pub fn id_of(bytes: &[u8]) -> Id {
        id_of(&pruw_protocol::wire::hash_of_symbols(bytes))
    }

    /// Reads a card, if it is of the charter that is `trusted` and keeps to that.
    pub fn open(bytes: &[u8], trusted: &Hash) -> Result<Self, Error> {
        let unreadable = || CardError::Damaged("it is no card for devices of this release");
        let signed = Signed::<Content>::from_bytes(bytes).ok_or_else(unreadable)?;
        let charter = signed.unchecked().ok_or_else(unreadable)?.charter;
        if charter.hash() != *trusted {
            return Err(CardError::OtherCluster.into());
        }
        let Content { manifest, settings, model, mut facts, evaluation_visits, .. } =
            signed.open(&charter.coordinator).ok_or(CardError::Unsigned)?;
        facts.retain(|name, _| is_portable(name));
        let card = Self {
            id: Self::id_of(bytes),
            charter,
            catalog: Catalog::new(manifest)?.into(),
            settings: serde_json::from_str(&settings).map_err(CardError::from)?,
            model: ModelCard::from_signed_json(&model)?,
            facts,
            evaluation_visits,
        };
        card.check().map(|()| card)
    }

    /// The coordinator has signed it, but is not trusted to keep to the policy.
    fn check(&self) -> Result<(), Error> {
        let Self { charter, catalog, settings, model, .. } = self;
        let is_of_model =
            catalog.id() == model.model && catalog.manifest().tables.starts_with(model.layouts());
        if !is_of_model
            || !catalog.is_for_devices()
            || !settings.devices
            || !settings.mode.is_private()
            || catalog.databases() != charter.databases.len()
        {
            return Err(CardError::OtherLayout.into());
        }
        if catalog.collusion() < charter.policy.min_collusion {
            return Err(Breach::Below("collusion", charter.policy.min_collusion).into());
        }
        Ok(catalog.check_gateway()?)
    }

    /// What a write names for one `phase` of a `round`. Databases sum only writes that agree in it, so the
    /// coordinator cannot silence a victim's teammates by other settings or fewer names.
    pub fn terms(card: Id, phase: Phase, round: usize) -> Id {
        id_of(&hash_of(&(card, phase, round)))
    }

    /// The job of a device with this `learner`, if that fits and the policy allows it.
    pub fn job_for(&self, learner: &dyn Learner) -> Result<Job, Error> {
        self.model.check_fits(learner.schema())?;
        let mut job = Job::new(learner, &self.settings)?;
        job.check_policy(self.charter.policy, learner)?;
        job.check_manifest(self.catalog.manifest())?;
        // Every device must make as many visits, whatever data it has.
        job.user_measures.visits = self.evaluation_visits;
        job.wish_reader.go_by_card(self.model.schema.clone());
        Ok(job)
    }
}
