//! The registrar's book, which is all that it must remember.

use std::fs::{self, File};
use std::path::Path;

use pruw_files::{Envelope, Readers};
use pruw_protocol::devices::Orders;
use serde::{Deserialize, Serialize};

use crate::Error;

const FILE: &str = "registrar.book";
const ENVELOPE: Envelope = Envelope { magic: b"PRUWBOOK", version: 1, checks_prefix: true };

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Book {
    /// The numbers below this have been given out.
    pub(crate) devices: u32,
    /// That of the last credential.
    pub(crate) serial: u64,
    pub(crate) orders: Orders,
}

impl Book {
    /// Makes an empty book among the `keys`, unless there is one.
    pub(crate) fn begin(keys: &Path) -> Result<(), Error> {
        let path = keys.join(FILE);
        if path.exists() { Ok(()) } else { Self::default().store(&path) }
    }

    /// Makes a `change` to the book among the `keys`, which is on disk when this returns. Other processes wait.
    pub(crate) fn change<T>(
        keys: &Path,
        change: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let path = keys.join(FILE);
        let lock_path = path.with_extension("lock");
        let lock = File::options()
            .append(true)
            .create(true)
            .open(&lock_path)
            .map_err(Error::file(&lock_path))?;
        lock.lock().map_err(Error::file(&lock_path))?;
        let body = fs::read(&path).map_err(|cause| cause.to_string()).and_then(|file| {
            ENVELOPE.open(&file).ok_or("it is damaged, or of a later version".into())
        });
        let mut book: Self = body.and_then(|body| postcard::from_bytes(&body).map_err(|cause| cause.to_string())).map_err(|cause| {
            Error::Registrar(format!("cannot read {}: {cause}. Restore it, since without it numbers would be given out twice", path.display()))
        })?;
        let outcome = change(&mut book)?;
        book.store(&path).map(|()| outcome)
    }

    fn store(&self, path: &Path) -> Result<(), Error> {
        let body = postcard::to_allocvec(self).expect("numbers serialise");
        pruw_files::replace(path, Readers::Owner, |file| ENVELOPE.write(file, &body))
            .map_err(Error::file(path))
    }
}
