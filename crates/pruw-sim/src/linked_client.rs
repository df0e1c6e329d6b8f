//! A client whose calls block on a link.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use pruw_client::{Client, Visit};
use pruw_field::NoiseSource;
use pruw_protocol::{Catalog, Error, Link, Operation, Receipt, Turn};

/// A [`Client`] with the link that it sends over.
pub struct LinkedClient {
    client: Client,
    /// The link.
    pub link: Arc<dyn Link>,
}

impl LinkedClient {
    /// A client for the state that `turn` names.
    pub fn new(catalog: Arc<Catalog>, link: Arc<dyn Link>, noise: NoiseSource, turn: Turn) -> Self {
        Self { client: Client::new(catalog, noise, turn).with_sealing(link.sealing()), link }
    }

    /// Waits for [`Client::read`].
    pub fn read(&self, visits: &mut [Visit], then_write: bool) -> Result<Vec<Vec<i32>>, Error> {
        Operation::new(|port| async move { self.client.read(&port, visits, then_write).await })
            .over(&*self.link)
    }

    /// Waits for [`Client::stage`].
    pub fn stage(&self, writes: Vec<(Visit, Vec<i32>)>) -> Result<Vec<Receipt>, Error> {
        Operation::new(|port| async move { self.client.stage(&port, writes).await })
            .over(&*self.link)
    }
}

impl Deref for LinkedClient {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl DerefMut for LinkedClient {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.client
    }
}
