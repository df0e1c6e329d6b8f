//! Installing a run on a cluster, or taking over the one that is there.

use std::sync::Arc;

use pruw_coordinator::{Design, Ledger, PrivateStore, Progress};
use pruw_gateway::LocalGateway;
use pruw_model::ModelCard;
use pruw_model::require;
use pruw_model::storage::Values;
use pruw_model::{Error, Identity, Job, Learner};
use pruw_net::DeviceServer;
use pruw_net::{Cluster, ClusterLink, Dispatcher, Party};
use pruw_plan::Route;
use pruw_protocol::Link;
use pruw_sim::SimulatedUsers;
use pruw_sim::{Certificates, Reach};

use super::options::check_rounds;
use super::stored::sealed;
use crate::devices::reception::Reception;
use crate::devices::record::FleetRecord;
use crate::devices::users::{DeviceUsers, Kept};
use crate::saved::memory::MemoryFolder;
use crate::states::folder::root_beside;
use crate::{RunOptions, StoredRun};

pub(super) struct ClusterStart<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) options: &'a RunOptions,
    pub(super) job: &'a Job,
    pub(super) learner: &'a dyn Learner,
    pub(super) identity: &'a Identity,
}

impl ClusterStart<'_> {
    /// Opens the dispatcher, if workers run the users. Do this first, since a port that is taken must
    /// not leave a model installed.
    pub(super) fn dispatcher(&self) -> Result<Option<Dispatcher>, Error> {
        if !self.options.workers {
            return Ok(None);
        }
        let job =
            serde_json::to_string(&self.job.identity(self.learner)).expect("settings serialise");
        let mut dispatcher =
            Dispatcher::start(self.cluster, self.options.listen, job, self.learner.users())?;
        if let Some(stop) = &self.options.stop {
            dispatcher.stop_on(stop.clone());
        }
        if self.options.allow_missing_users {
            dispatcher.allow_missing_users();
        }
        Ok(Some(dispatcher))
    }

    /// If this process runs the users of a guarded cluster, each certificate's users and its link.
    fn certificates(&self) -> Result<Certificates, Error> {
        let mut certificates: Certificates = Vec::new();
        if self.options.workers || self.job.settings.devices {
            return Ok(certificates);
        }
        if self.cluster.policy().is_none() {
            return Ok(vec![(0..usize::MAX, self.link_of(0)?)]);
        }
        for number in self.cluster.own_writers() {
            certificates.push((
                self.cluster.users_of(number, self.learner.users())?,
                self.link_of(number)?,
            ));
        }
        require(
            !certificates.is_empty(),
            "workers",
            "used where no user's key is at hand",
            "left out",
        )?;
        certificates.sort_by_key(|(users, _)| users.start);
        Ok(certificates)
    }

    /// The link of the users in this process whose certificate has this `number`.
    fn link_of(&self, number: usize) -> Result<Arc<dyn Link>, Error> {
        if self.job.settings.route() == Route::Direct {
            return Ok(Arc::new(ClusterLink::new(self.cluster, Party::User(number))?));
        }
        let databases = Arc::new(ClusterLink::new(self.cluster, Party::Coordinator)?);
        Ok(Arc::new(LocalGateway::new(databases, self.cluster.sealing(Party::User(number))?)))
    }

    /// The store, with the `first` model in it unless there is a run to go on with. All checks come
    /// before the first change to a database.
    pub(super) fn store(
        &self,
        link: Arc<ClusterLink>,
        design: Design,
        first: Vec<Values>,
        progress: &mut Progress,
    ) -> Result<(PrivateStore, Reach), Error> {
        let Self { cluster, options, job, .. } = *self;
        let certificates = self.certificates()?;
        // Users have links of their own, so only the totals are read by this one.
        let reader = if options.workers || cluster.policy().is_some() {
            Party::Coordinator
        } else {
            Party::User(0)
        };
        let totals = Arc::new(ClusterLink::new(cluster, reader)?);
        if job.settings.route() == Route::Gateway {
            // Workers need the same pins, and a model must not be installed for nothing.
            cluster.sealing(Party::Coordinator)?;
        }

        let may_resume = options.resume_cluster || options.checkpoint.is_some();
        let stored = if may_resume { StoredRun::through(cluster, link.clone())? } else { None };
        let saved_rounds = progress.ledger.rounds;
        let contents = match &stored {
            Some(stored) => {
                self.check_resumes(stored, progress)?;
                None
            }
            None if saved_rounds > 0 => {
                return Err(Error::Resume(format!(
                    "the checkpoint is at round {saved_rounds}, but the databases hold no model: \
                     start them on the folders with their shards"
                )));
            }
            None => Some(design.share(first, sealed(cluster, self.identity)?)?),
        };

        let store = PrivateStore::new(design, contents, link)?;
        let catalog = store.coordinator.catalog().clone();
        job.check_manifest(catalog.manifest())?;
        if job.settings.route() == Route::Gateway {
            catalog.check_gateway()?;
        }
        let saved_ledger = std::mem::replace(
            &mut progress.ledger,
            Ledger::from_note(&pruw_migrate::note(store.coordinator.note()))?,
        );
        progress.ledger.complete_from(saved_ledger);
        check_not_behind(progress.ledger.rounds, saved_rounds)?;
        progress.ledger.planned_rounds = Some(job.settings.rounds);
        progress.ledger.lasting_keys.clone_from(&options.lasting_keys);
        progress.ledger.listens = options.workers || job.settings.devices;
        if let Some((earlier, _)) = stored.as_ref().and_then(StoredRun::job) {
            progress.ledger.adjusted.extend(job.settings.adjusted_since(earlier));
        }
        progress.instance = Some(catalog.manifest().instance);
        match stored {
            Some(_) => tracing::info!("took over the run after round {}", progress.ledger.rounds),
            None => tracing::info!(
                "installed the first model on {} databases",
                cluster.databases().len()
            ),
        }
        Ok((store, Reach::Private { link: totals, certificates, catalog, is_local: false }))
    }

    /// Listens for devices, if the run has them. They are told to come back later until there is a card.
    pub(super) fn reception(
        &self,
        link: Arc<ClusterLink>,
    ) -> Result<Option<(Arc<Reception>, DeviceServer)>, Error> {
        let Self { cluster, options, job, .. } = *self;
        if !job.settings.devices {
            return Ok(None);
        }
        let reception = Arc::new(Reception::new(cluster.signing_key(Party::Coordinator)?));
        let orders = root_beside(cluster).join("orders");
        let server = DeviceServer::of_coordinator(
            cluster,
            link,
            reception.clone(),
            orders,
            options.listen,
            options.https,
        )?;
        Ok(Some((reception, server)))
    }

    /// The devices of the model in this `store`, which go on from what the coordinator has in its `folder`.
    pub(super) fn devices(
        &self,
        (reception, server): (Arc<Reception>, DeviceServer),
        store: &PrivateStore,
        in_process: SimulatedUsers,
        folder: &MemoryFolder,
        ledger: &Ledger,
    ) -> Result<DeviceUsers, Error> {
        let catalog = store.coordinator.catalog().clone();
        let record_file = folder.0.join("fleet");
        let last_summed = folder.of(ledger)?.last_summed;
        let card = ModelCard::of(self.learner, &self.job.settings, &catalog)?;
        let kept =
            Kept { record: FleetRecord::load(&record_file, ledger.rounds)?, card, round: 0 }.into();
        let stop = self.options.stop.clone().unwrap_or_default();
        let users = DeviceUsers {
            in_process,
            reception,
            server,
            charter: self.cluster.charter()?,
            catalog,
            record_file,
            stop,
            kept,
        };
        users.open(self.job, self.learner, last_summed)?;
        Ok(users)
    }

    fn check_resumes(&self, stored: &StoredRun, progress: &Progress) -> Result<(), Error> {
        stored.survey.check_is_held()?;
        // The checkpoint has been compared already, so its model needs no check, nor the coordinator's secret.
        if progress.instance != Some(stored.manifest().instance) {
            if let Some(mismatch) = stored.mismatch(self.identity)? {
                return Err(Error::Changed(mismatch));
            }
            if progress.instance.is_some() && progress.ledger.rounds > 0 {
                return Err(Error::Resume(
                    "the checkpoint is of another run than the cluster's: resume into a new folder"
                        .into(),
                ));
            }
        }
        self.job.check_manifest(stored.manifest())?;
        let cluster_rounds = Ledger::from_note(stored.survey.next_note())?.rounds;
        check_not_behind(cluster_rounds, progress.ledger.rounds)?;
        check_rounds(&self.job.settings, cluster_rounds)
    }
}

fn check_not_behind(cluster_rounds: usize, saved_rounds: usize) -> Result<(), Error> {
    if cluster_rounds < saved_rounds {
        return Err(Error::Resume(format!(
            "the checkpoint is at round {saved_rounds}, but the cluster at {cluster_rounds}: to go on \
             from there, resume into a new folder"
        )));
    }
    Ok(())
}
