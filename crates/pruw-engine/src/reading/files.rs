//! A model's card and what was read by it, with their files.

use std::io;
use std::io::Write;
use std::ops::Deref;
use std::path::Path;

use pruw_client::SubmodelsRead;
use pruw_datasets::read_text;
use pruw_model::{CardError, Error, ModelCard};

use crate::saved::files::write_privately;
use crate::write_atomically;

/// This leaves room for the names of some ten million submodels.
const MAX_CARD_BYTES: u64 = 512 << 20;

/// What a [`Reader`](crate::Reader) needs to know of a model. A run on a cluster writes it as
/// `card.json`.
///
/// A reader believes its card about how many databases may collude. So a device must get it from
/// whoever it trusts with that, as it does its key, and never from a database.
#[derive(Clone, Debug)]
pub struct Card(pub(crate) ModelCard);

/// Some submodels of a model and its shared part, all of one round. `Debug` shows none of them.
#[derive(Debug)]
pub struct Reading(pub(crate) SubmodelsRead);

impl Card {
    /// Reads a card of up to 512 MiB.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let json = serde_json::from_str(&read_text(path, MAX_CARD_BYTES)?).map_err(CardError::from);
        let migrated = |mut json| pruw_migrate::card(&mut json).map(|()| json);
        json.and_then(migrated)
            .and_then(ModelCard::from_json)
            .map(Self)
            .map_err(|problem| Error::file(path, problem))
    }

    /// Writes the card as JSON, whole or not at all.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        write_atomically(path, |file| file.write_all(self.to_json().as_bytes()))
    }
}

impl Reading {
    /// Writes the tensors as a safetensors file that only its owner may read.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        write_privately(path, |file| {
            file.write_all(&self.to_safetensors().map_err(io::Error::other)?)
        })
    }
}

impl Deref for Card {
    type Target = ModelCard;

    fn deref(&self) -> &ModelCard {
        &self.0
    }
}

impl Deref for Reading {
    type Target = SubmodelsRead;

    fn deref(&self) -> &SubmodelsRead {
        &self.0
    }
}
