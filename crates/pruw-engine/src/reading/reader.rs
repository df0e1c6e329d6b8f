//! Private reads from a cluster's servers.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BlockingRetryable, ConstantBuilder};
use parking_lot::Mutex;
use pruw_client::CardReader;
use pruw_model::Breach;
use pruw_model::{Error, Submodel, User};
use pruw_net::GatewayLink;
use pruw_net::{Cluster, ClusterLink, Party};
use pruw_plan::Route;
use pruw_protocol::{Failure, Link, Refusal, Traffic};

use crate::{Card, Reading};

/// A read that keeps meeting commits is tried for so long.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(5);
/// A reader that has a choice leaves a gateway that has failed alone for so long.
const REST: Duration = Duration::from_secs(60);

/// Fetches submodels of a trained model without telling any database which. It needs a user's key and
/// the model's [`Card`], but no coordinator, and it keeps its connections for many reads.
///
/// ```no_run
/// # use pruw_engine::{Card, Reader};
/// let cluster = pruw_net::Cluster::load("pilot".as_ref())?;
/// let reader = Reader::connect(&cluster, &Card::load("card.json".as_ref())?, 0)?;
/// reader.read([3, 7])?.save("mine.safetensors".as_ref())?;
/// # Ok::<(), pruw_model::Error>(())
/// ```
pub struct Reader {
    card: Card,
    routes: Routes,
    reader: CardReader,
}

/// The link that a reader takes, and any gateway's that it tries first.
struct Routes {
    link: Arc<dyn Link>,
    gateway: Option<GatewayLink>,
    /// The gateway failed then.
    failed: Mutex<Option<Instant>>,
}

impl Routes {
    /// Does the `work` over the first link that serves. The two routes hide and check the same.
    fn take<T>(&self, mut work: impl FnMut(&dyn Link) -> Result<T, Error>) -> Result<T, Error> {
        let is_resting = self.failed.lock().is_some_and(|failed| failed.elapsed() < REST);
        if let Some(gateway) = self.gateway.as_ref().filter(|_| !is_resting) {
            match work(gateway) {
                Err(Error::Protocol(_) | Error::Card(_)) => {
                    *self.failed.lock() = Some(Instant::now())
                }
                done => return done,
            }
        }
        work(&*self.link)
    }
}

impl Reader {
    /// Shows the databases user certificate number `certificate`, and checks that they hold the `card`'s
    /// model in the card's layout. On a guarded cluster it reads through a gateway whenever one answers.
    pub fn connect(cluster: &Cluster, card: &Card, certificate: usize) -> Result<Self, Error> {
        Self::connect_by(cluster, card, certificate, None)
    }

    /// Does what [`Reader::connect`] does, but if a `route` is given it takes no other.
    pub fn connect_by(
        cluster: &Cluster,
        card: &Card,
        certificate: usize,
        route: Option<Route>,
    ) -> Result<Self, Error> {
        if let Some(policy) = cluster.policy() {
            let layout = &card.0.layouts()[0].layout;
            if !policy.unchecked && layout.checked_without().is_none() {
                return Err(Breach::Unchecked.into());
            }
            if layout.sections[0].code.t < policy.min_collusion {
                return Err(Breach::Below("collusion", policy.min_collusion).into());
            }
        }
        let party = Party::User(certificate);
        let link: Arc<dyn Link> = match route {
            Some(Route::Gateway) => Arc::new(GatewayLink::new(cluster, party)?),
            _ => Arc::new(ClusterLink::new(cluster, party)?),
        };
        let mut gateway = None;
        if route.is_none() && cluster.policy().is_some() && cluster.pins_keys() {
            gateway = Some(GatewayLink::new(cluster, party)?.impatient());
        }
        Self::through(link, gateway, card).map_err(|error| {
            let refusal = error.causes().find(|cause| cause.is_locked_out());
match refusal {
                Some(cause) => Error::Read(format!(
                    "the key of {party} is not accepted ({cause}): it may have been replaced, or be of \
                     another cluster"
                )),
                None => error,
            }
        })
    }

    pub(crate) fn through(
        link: Arc<dyn Link>,
        gateway: Option<GatewayLink>,
        card: &Card,
    ) -> Result<Self, Error> {
        let routes = Routes { link, gateway, failed: Mutex::default() };
        let reader =
            routes.take(|link| CardReader::connect(card.0.clone(), link.databases()).over(link))?;
        Ok(Self { card: card.clone(), routes, reader })
    }

    /// The card that it reads by.
    pub fn card(&self) -> &Card {
        &self.card
    }

    /// Reads these `submodels` of a model with one table, by number or by name, and any shared part.
    ///
    /// There may be as many as a user trains in a round. Every read makes that many visits.
    pub fn read(
        &self,
        submodels: impl IntoIterator<Item = impl Into<Submodel>>,
    ) -> Result<Reading, Error> {
        self.read_for(User::named(submodels, 0))
    }

    /// Reads some submodels of each of the named tables. It visits the other tables too.
    pub fn read_tables<'a>(
        &self,
        tables: impl IntoIterator<Item = (&'a str, Vec<Submodel>)>,
    ) -> Result<Reading, Error> {
        let mut user = User::with_samples(0);
        for (table, submodels) in tables {
            user = user.visit(table, submodels);
        }
        self.read_for(user)
    }

    fn read_for(&self, user: User) -> Result<Reading, Error> {
        let mut traffic = Traffic::default();
        let is_stale = |cause: &Failure| matches!(cause, Failure::Refused(Refusal::Stale { .. }));
        let read = |link: &dyn Link| {
            let start = Instant::now();
            (|| self.reader.read(user.clone(), link.sealing(), &mut traffic).over(link))
                .retry(ConstantBuilder::new().with_delay(PAUSE).without_max_times())
                .when(|error| error.causes().any(is_stale) && start.elapsed() < PATIENCE)
                .call()
        };
        self.routes.take(read).map(Reading)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reader({:?})", self.card.model)
    }
}
