//! A user's one connection, to the gateway.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pruw_protocol::{Batch, Failure, Link, Message, Outcome, Sealing, through_gateway};

use crate::calling::{all_at_once, exchange, failure, pause};
use crate::transport::Channels;
use crate::{Cluster, Error, Party, transport};

/// How long a gateway has to show that it is there.
const GREETING: Duration = Duration::from_secs(3);

/// A link to the gateway that runs by itself, or while that is away to the one in the coordinator's process.
pub struct GatewayLink {
    cluster: Cluster,
    gateways: Vec<Channels>,
    /// This one has answered last.
    chosen: Mutex<Option<Channels>>,
    sealing: Arc<Sealing>,
    /// No gateway has answered since then.
    silent_since: Mutex<Option<Instant>>,
    patience: Duration,
}

impl GatewayLink {
    /// The link of this `party`, which connects at its first call.
    pub fn new(cluster: &Cluster, party: Party) -> Result<Self, Error> {
        let addresses = cluster
            .gateway()
            .map(|address| (Party::Gateway, address))
            .into_iter()
            .chain([(Party::Coordinator, cluster.coordinator())]);
        let gateways = addresses
            .map(|(server, address)| transport::channel(cluster, party, server, address))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            cluster: cluster.clone(),
            gateways,
            chosen: Mutex::default(),
            sealing: cluster.sealing(party)?.into(),
            silent_since: Mutex::default(),
            patience: cluster.patience(),
        })
    }

    /// The same link, for a caller that has another way: it does not wait for a gateway to come back.
    #[doc(hidden)]
    pub fn impatient(self) -> Self {
        Self { patience: Duration::ZERO, ..self }
    }

    /// The gateway that answered last, or else the first that answers now.
    fn choose(&self) -> Result<Channels, Failure> {
        if let Some(chosen) = self.chosen.lock().clone() {
            return Ok(chosen);
        }
        let greet =
            |channel: &Channels| exchange(Party::Gateway, channel.clone(), Vec::new(), GREETING);
        let mut failures = Vec::new();
        for (channel, greeted) in
            self.gateways.iter().zip(all_at_once(self.gateways.iter().map(greet)))
        {
            match greeted {
                Ok(_) => return Ok(self.chosen.lock().insert(channel.clone()).clone()),
                Err(status) => failures.push(failure(&status, false)),
            }
        }
        // Another cluster may listen at one address, while this one's gateway is about to return at the other.
        let may_return = failures.iter().any(|failure| !failure.is_locked_out());
        Err(match failures.swap_remove(0) {
            stranger @ Failure::Untrusted(_) if may_return => {
                Failure::Unreachable(stranger.to_string())
            }
            other => other,
        })
    }

    fn send(&self, messages: Vec<Message>) -> Outcome {
        // The gateway may first have to give up on a database.
        let wait = 2 * self.cluster.timeout() + self.cluster.patience();
        let outcome = self.choose().and_then(|channel| {
            let call = exchange(Party::Gateway, channel, messages, wait);
            all_at_once([call].into_iter()).remove(0).map_err(|status| failure(&status, false))
        });
        let mut silent_since = self.silent_since.lock();
        let failure = match outcome {
            Ok(replies) => {
                *silent_since = None;
                return Ok(replies);
            }
            Err(failure) => failure,
        };
        *self.chosen.lock() = None;
        let is_down = silent_since.get_or_insert_with(Instant::now).elapsed() >= self.patience;
        Err(match failure {
            Failure::Unreachable(cause) if is_down => {
                Failure::Down(format!("no gateway answers ({cause})"))
            }
            other => other,
        })
    }
}

impl Link for GatewayLink {
    fn databases(&self) -> usize {
        self.cluster.databases().len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        through_gateway(batches, |messages| self.send(messages))
    }

    fn retry(&self, failures: usize) -> bool {
        pause(self.patience, failures)
    }

    fn sealing(&self) -> Option<Arc<Sealing>> {
        Some(self.sealing.clone())
    }
}
