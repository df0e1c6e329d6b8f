//! The run that a cluster holds, seen from outside.
//!
//! The settings hold the seed, and so the first model. So the manifest has them only
//! encrypted under the coordinator's secret.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_coordinator::{Ledger, Survey};
use pruw_migrate::Seal;
use pruw_model::storage::{Arithmetic, Values};
use pruw_model::{Error, Identity, Job, Learner, Settings};
use pruw_net::{Cluster, ClusterLink, Party};
use pruw_protocol::{Link, Manifest};

use crate::StoredModel;

const OTHER_RUN: &str = "the cluster holds a run with other settings, data or model";

/// What the manifest of a new run says of it.
pub(super) fn sealed(cluster: &Cluster, identity: &Identity) -> Result<String, Error> {
    let text = serde_json::to_string(&identity.lasting()).expect("settings serialise");
    Ok(cluster.encrypt(&text)?)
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
        let mut survey = match Survey::of(link) {
            Err(pruw_protocol::Error::Empty) => return Ok(None),
            survey => survey?,
        };
        survey.insists_on_checks = cluster.policy().is_some_and(|policy| !policy.unchecked);
        let text =
            cluster.decrypt(pruw_migrate::encrypted_job(&survey.catalog().manifest().job))?;
        let adjusted = Ledger::from_note(survey.next_note())?.adjusted;
        let identity = text.and_then(|text| {
            let mut json = serde_json::from_str(&text).ok()?;
            pruw_migrate::identity(&mut json);
            json["settings"].as_object_mut()?.extend(adjusted);
            serde_json::from_value(json).ok()
        });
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

    /// The [keys](crate::RunOptions::lasting_keys) that its last coordinator has left.
    #[doc(hidden)]
    pub fn lasting_keys(&self) -> Result<BTreeMap<String, serde_json::Value>, Error> {
        Ok(Ledger::from_note(self.survey.next_note())?.lasting_keys)
    }

    /// Its first settings and its task's description, unless the cluster has only their seal or the
    /// coordinator's key was lost.
    pub fn job(&self) -> Option<(&Settings, &BTreeMap<String, String>)> {
        self.identity.as_ref().map(|identity| (&identity.settings, &identity.task))
    }

    /// Reads the model whole. If the cluster does not [say](Self::job) what it is, it is taken to be that
    /// of the `given` task.
    pub fn model(&mut self, given: Option<(&dyn Learner, &Job)>) -> Result<StoredModel, Error> {
        let identity = match (self.identity.clone(), given) {
            (Some(identity), _) => identity,
            (None, Some((learner, job))) => {
                let identity = job.identity(learner);
                if self.seal().is_none() {
                    learner.notices().warn("locked", || "the run was stored under another coordinator's key, so its settings are unchecked: the weights are right only if `bound` and the model are the run's".into());
                } else if let Some(mismatch) = self.mismatch(&identity)? {
                    return Err(Error::Export(mismatch));
                }
                job.check_manifest(self.manifest())?;
                identity
            }
            (None, None) => {
                return Err(Error::Export("the cluster does not say what its model is".into()));
            }
        };
        self.survey.check_is_held()?;
        let arithmetic = Arithmetic::of(&identity.settings)?;
        let tables = self
            .survey
            .tables()?
            .into_iter()
            .map(|table| arithmetic.floats(&[Values::Fixed(table)]));
        Ok(StoredModel { tables: tables.collect(), rounds: self.rounds()?, identity })
    }

    fn seal(&self) -> Option<Seal> {
        Seal::in_job(&self.manifest().job)
    }

    pub(super) fn manifest(&self) -> &Manifest {
        self.survey.catalog().manifest()
    }

    /// Why it is not the run of `identity`, if it is not.
    pub(super) fn mismatch(&self, identity: &Identity) -> Result<Option<String>, Error> {
        if let Some(stored) = &self.identity {
            return Ok(identity
                .change_since(stored)
                .map(|change| format!("{OTHER_RUN}: {change}")));
        }
        let Some(seal) = self.seal() else {
            return Ok(Some("the run was stored under another coordinator's key: restore that key, or resume from the run's folder".into()));
        };
        Ok(seal
            .mismatch(identity, &self.cluster.secrets()?)
            .map(|cause| format!("{OTHER_RUN}, and {cause}")))
    }
}
