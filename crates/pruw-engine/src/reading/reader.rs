//! Private reads from a cluster's servers.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BlockingRetryable, ConstantBuilder};
use pruw_client::CardReader;
use pruw_model::Breach;
use pruw_model::{Error, Submodel, User};
use pruw_net::{Cluster, ClusterLink, Party};
use pruw_protocol::{Failure, Link, Refusal, Traffic};

use crate::{Card, Reading};

/// A read that keeps meeting commits is tried for so long.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(5);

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
    link: Arc<dyn Link>,
    reader: CardReader,
}

impl Reader {
    /// Shows the databases user certificate number `certificate`, and checks that they hold the `card`'s
    /// model in the card's layout.
    pub fn connect(cluster: &Cluster, card: &Card, certificate: usize) -> Result<Self, Error> {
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
        Self::through(Arc::new(ClusterLink::new(cluster, party)?), card).map_err(|error| {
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

    pub(crate) fn through(link: Arc<dyn Link>, card: &Card) -> Result<Self, Error> {
        let reader = CardReader::connect(card.0.clone(), link.databases()).over(&*link)?;
        Ok(Self { card: card.clone(), link, reader })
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
        let start = Instant::now();
        let mut traffic = Traffic::default();
        let is_stale = |cause: &Failure| matches!(cause, Failure::Refused(Refusal::Stale { .. }));
        (|| self.reader.read(user.clone(), &mut traffic).over(&*self.link))
            .retry(ConstantBuilder::new().with_delay(PAUSE).without_max_times())
            .when(|error| error.causes().any(is_stale) && start.elapsed() < PATIENCE)
            .call()
            .map(Reading)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reader({:?})", self.card.model)
    }
}
