//! Users in the coordinator's process.

use std::ops::Range;
use std::sync::Arc;

use pruw_client::{
    Access, HeldVisits, KeptLosses, MOST_PER_PASS, PrivateAccess, UsersTurn, read_totals,
};
use pruw_coordinator::{Store, Users};
use pruw_model::{Error, Job, Learner, PhaseReport, State, UserStates};
use pruw_protocol::{Assignment, Catalog, Link, Turn};

use crate::cheating_access::CheatingAccess;
use crate::plain::access::PlainAccess;
use crate::{LocalLink, PlainStore};

/// Ranges of users, each with the link of its certificate.
pub type Certificates = Vec<(Range<usize>, Arc<dyn Link>)>;

/// How users reach the store.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub enum Reach {
    /// They call the server that sees everything.
    Plain(PlainStore),
    /// They have a `link` of their own to the databases, which the coordinator's requests never take. If there
    /// are `certificates`, each range of users has its own instead, which may lead to a gateway.
    Private {
        link: Arc<dyn Link>,
        certificates: Certificates,
        catalog: Arc<Catalog>,
        is_local: bool,
    },
}

/// Users who run the very code of real ones, and may cheat.
pub struct SimulatedUsers {
    /// What they have kept.
    pub states: UserStates,
    reach: Reach,
    held: HeldVisits,
    /// Their training losses of the last round.
    pub losses: KeptLosses,
}

impl SimulatedUsers {
    /// Users who `reach` the store so, and begin with these `states`.
    pub fn new(reach: Reach, states: UserStates) -> Self {
        Self { states, reach, held: HeldVisits::default(), losses: KeptLosses::default() }
    }

    fn take_turn(
        &self,
        job: &Job,
        learner: &dyn Learner,
        assignment: &Assignment,
        honest: &impl Access,
        link: &dyn Link,
    ) -> Result<PhaseReport, Error> {
        let access = &CheatingAccess { honest, link, job, round: assignment.round };
        let recall = &|user| self.states.0.get(&user).cloned();
        UsersTurn {
            job,
            learner,
            access,
            assignment,
            recall,
            secure: &|_| Ok(()),
            losses: &self.losses,
        }
        .over(link)
    }
}

impl Users for SimulatedUsers {
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        _: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error> {
        match &self.reach {
            Reach::Plain(store) => self.take_turn(
                job,
                learner,
                &assignment,
                &PlainAccess::new(store),
                &LocalLink::new(0),
            ),
            Reach::Private { link, certificates, catalog, is_local } => {
                let over = |link: &dyn Link, assignment: &Assignment| {
                    let mut access = PrivateAccess::for_users(
                        job,
                        assignment,
                        catalog.clone(),
                        link.sealing(),
                        &self.held,
                    );
                    if *is_local {
                        // Without round trips to save, batches only pay when they share the pass over many
                        // submodels. Small ones keep a user's messages in the cache.
                        let submodels =
                            catalog.manifest().tables.iter().map(|table| table.submodels);
                        access.best_batch =
                            submodels.max().unwrap_or(1).div_ceil(2).min(MOST_PER_PASS);
                    }
                    self.take_turn(job, learner, assignment, &access, link)
                };
                if certificates.is_empty() {
                    return over(&**link, &assignment);
                }
                let mut reports = Vec::new();
                for (range, link) in certificates {
                    let mut own = assignment.clone();
                    own.users.retain(|user| range.contains(user));
                    reports.push(over(&**link, &own)?);
                }
                Ok(PhaseReport::of_batches(reports))
            }
        }
    }

    fn read_totals(&self, job: &Job, turn: Turn) -> Result<(Vec<i32>, u64), Error> {
        match &self.reach {
            Reach::Plain(store) => read_totals(&PlainAccess::new(store)).over(&LocalLink::new(0)),
            Reach::Private { link, catalog, .. } => read_totals(&PrivateAccess::new(
                &job.settings,
                &job.tables,
                catalog.clone(),
                turn,
                &self.held,
            ))
            .over(&**link),
        }
    }

    fn adopt_states(&mut self, _: &[usize], kept: Vec<(usize, State)>) {
        self.states.0.extend(kept);
    }

    fn states(&self) -> &UserStates {
        &self.states
    }

    fn reports_training(&self) -> bool {
        true
    }
}
