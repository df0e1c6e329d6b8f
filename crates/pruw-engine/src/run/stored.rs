//! The run that a cluster holds, seen from outside.
//!
//! The settings hold the seed, and so the first model. So the manifest has them only as
//! `SEAL:CIPHERTEXT` under the coordinator's secret.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use pruw_coordinator::{Ledger, Survey};
use pruw_model::storage::Values;
use pruw_model::{Error, Identity, Job, Learner, Settings};
use pruw_net::{Cluster, ClusterLink, Party};
use pruw_protocol::{Link, Manifest};

use crate::RunOptions;
use crate::compat::runs::{SETTINGS_NOT_STORED, is_bare_seal};
use crate::saved::files::write_privately;

const OTHER_RUN: &str = "the cluster holds a run with other settings, data or model";

/// What the manifest of a new run says of it.
pub(super) fn sealed(cluster: &Cluster, identity: &Identity) -> Result<String, Error> {
    let text = serde_json::to_string(&identity.lasting()).expect("settings serialise");
    Ok(format!("{}:{}", cluster.seal(&facts(identity))?, cluster.encrypt(&text)?))
}

fn facts(identity: &Identity) -> String {
    serde_json::to_string(&identity.fixed_facts()).expect("texts serialise")
}

/// The run on a cluster. Looking at it takes the coordinator's key, and changes nothing.
pub struct StoredRun {
    pub(super) survey: Survey,
    cluster: Cluster,
    identity: Option<Identity>,
}

impl StoredRun {
    /// The run on `cluster`, unless its databases are empty.
    pub fn on(cluster: &Cluster) -> Result<Option<Self>, Error> {
        Self::through(cluster, Arc::new(ClusterLink::new(cluster, Party::Coordinator)?))
    }

    pub(super) fn through(cluster: &Cluster, link: Arc<dyn Link>) -> Result<Option<Self>, Error> {
        let survey = match Survey::of(link) {
            Err(pruw_protocol::Error::Empty) => return Ok(None),
            survey => survey?,
        };
        let text = match survey.catalog().manifest().job.split_once(':') {
            Some((_, encrypted)) => cluster.decrypt(encrypted)?,
            None => None,
        };
        let identity = text.and_then(|text| serde_json::from_str(&text).ok());
        Ok(Some(Self { survey, cluster: cluster.clone(), identity }))
    }

    /// The rounds committed.
    pub fn rounds(&self) -> Result<usize, Error> {
        Ok(Ledger::from_note(self.survey.note())?.rounds)
    }

    /// The rounds that its last coordinator meant it to have, if it said.
    pub fn planned_rounds(&self) -> Result<Option<usize>, Error> {
        Ok(Ledger::from_note(self.survey.next_note())?.planned_rounds)
    }

    /// Its first settings and its task's description, unless the cluster has only their seal or the
    /// coordinator's key was lost.
    pub fn job(&self) -> Option<(&Settings, &BTreeMap<String, String>)> {
        self.identity.as_ref().map(|identity| (&identity.settings, &identity.task))
    }

    /// Writes the model as a safetensors file that only its owner may read. The `learner` must be
    /// made as the run's was, with the `settings` and the description in the `options`.
    #[allow(clippy::boxed_local, reason = "the signature is released")]
    pub fn export<L: Learner + ?Sized>(
        &mut self,
        learner: Box<L>,
        settings: &Settings,
        options: &RunOptions,
        path: &Path,
    ) -> Result<(), Error> {
        let learner = learner.as_learner();
        let mut job = Job::new(learner, settings)?;
        job.description.extend(options.description.clone());
        if self.is_locked() {
            learner.notices().warn("locked", || {
                "the run was stored under another coordinator's key, so its settings are unchecked: the weights are right only if `bound` and the model are the run's".into()
            });
        } else if let Some(mismatch) = self.mismatch(&job.identity(learner))? {
            return Err(Error::Export(mismatch));
        }
        job.check_manifest(self.manifest())?;
        self.survey.check_is_held()?;
        let tables = self.survey.tables()?.into_iter();
        let rows = learner
            .schema()
            .join(tables.map(|table| job.arithmetic.floats(&[Values::Fixed(table)])));
        write_privately(path, |file| learner.export(&rows, file))
    }

    pub(super) fn manifest(&self) -> &Manifest {
        self.survey.catalog().manifest()
    }

    fn is_locked(&self) -> bool {
        self.identity.is_none() && !is_bare_seal(&self.manifest().job)
    }

    /// Why it is not the run of `identity`, if it is not.
    pub(super) fn mismatch(&self, identity: &Identity) -> Result<Option<String>, Error> {
        if let Some(stored) = &self.identity {
            return Ok(identity
                .change_since(stored)
                .map(|change| format!("{OTHER_RUN}: {change}")));
        }
        if self.is_locked() {
            return Ok(Some("the run was stored under another coordinator's key: restore that key, or resume from the run's folder".into()));
        }
        let is_same = self.cluster.is_seal(&self.manifest().job, &facts(identity))?;
        Ok((!is_same).then(|| format!("{OTHER_RUN}, and {SETTINGS_NOT_STORED}")))
    }
}
