//! Installing a run on a cluster, or taking over the one that is there.

use std::sync::Arc;

use pruw_net::{Cluster, ClusterLink, Dispatcher, Party};

use super::start::check_rounds;
use super::stored::sealed;
use super::{Ledger, Progress, StoredRun};
use crate::job::Job;
use crate::store::{Design, PrivateStore, Values};
use crate::{Error, Learner, RunOptions, Settings};

pub(super) struct ClusterStart<'a, L: ?Sized> {
    pub(super) cluster: &'a Cluster,
    pub(super) options: &'a RunOptions,
    pub(super) job: &'a Job<L>,
    pub(super) dispatcher: Option<&'a Dispatcher>,
}

impl<L: Learner + ?Sized> ClusterStart<'_, L> {
    /// The store, with `values` in it unless there is a run to go on with. All checks come before
    /// the first change to a database.
    pub(super) fn store(
        &self,
        design: Design,
        values: Vec<Values>,
        has_checkpoint: bool,
        progress: &mut Progress,
    ) -> Result<PrivateStore, Error> {
        let Self { cluster, options, job, dispatcher } = *self;
        let link = Arc::new(ClusterLink::new(cluster, Party::Coordinator)?);
        let users = Arc::new(ClusterLink::new(
            cluster,
            if options.workers { Party::Coordinator } else { Party::User(0) },
        )?);
        let may_resume = options.resume_cluster || has_checkpoint;
        let stored = if may_resume { StoredRun::through(cluster, link.clone())? } else { None };
        let saved_rounds = progress.ledger.rounds;
        let contents = match &stored {
            Some(stored) => {
                self.check_resumes(stored, progress)?;
                None
            }
            None if saved_rounds > 0 => {
                return Err(Error::Resume(format!(
                    "the checkpoint is at round {saved_rounds}, but the databases hold no model: start them on the folders with their shards"
                )));
            }
            None => {
                dispatcher.inspect(|dispatcher| dispatcher.begin_new_run());
                Some(design.share(values, sealed(cluster, &job.identity())?)?)
            }
        };

        let store = PrivateStore::on_cluster(design, contents, link, users)?;
        job.check_manifest(store.manifest())?;
        progress.ledger = Ledger::from_note(store.note())?;
        check_not_behind(progress.ledger.rounds, saved_rounds)?;
        progress.ledger.planned_rounds = Some(job.settings.rounds);
        progress.instance = Some(store.manifest().instance);
        match stored {
            Some(_) => tracing::info!("took over the run after round {}", progress.ledger.rounds),
            None => tracing::info!(
                "installed the first model on {} databases",
                cluster.databases().len()
            ),
        }
        if job.settings.seed == Settings::default().seed {
            job.learner.notices().warn("seed", || {
                "this cluster runs on the default seed, from which a database can work out the first model, the cohorts and any split of shared data: give a new run a secret `seed`".into()
            });
        }
        Ok(store)
    }

    fn check_resumes(&self, stored: &StoredRun, progress: &Progress) -> Result<(), Error> {
        stored.survey.check_is_held()?;
        // The checkpoint has been compared already, so its model needs no seal, nor the seal's key.
        if progress.instance != Some(stored.manifest().instance) {
            if let Some(mismatch) = stored.mismatch(&self.job.identity())? {
                return Err(Error::Resume(mismatch));
            }
            if progress.instance.is_some() && progress.ledger.rounds > 0 {
                return Err(Error::Resume(
                    "the checkpoint is of another run than the cluster's: resume into a new folder"
                        .into(),
                ));
            }
        }
        self.job.check_manifest(stored.manifest())?;
        let held = Ledger::from_note(stored.survey.next_note())?.rounds;
        check_not_behind(held, progress.ledger.rounds)?;
        check_rounds(&self.job.settings, held)
    }
}

fn check_not_behind(held: usize, saved: usize) -> Result<(), Error> {
    if held < saved {
        return Err(Error::Resume(format!(
            "the checkpoint is at round {saved}, but the cluster at {held}: to go on from there, resume into a new folder"
        )));
    }
    Ok(())
}
