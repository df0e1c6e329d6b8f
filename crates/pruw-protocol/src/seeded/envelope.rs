//! Sealing each database's seeds to its key with HPKE (RFC 9180), in its base mode.

use hpke::aead::AesGcm128;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use pruw_plan::seed_sets;
use zeroize::Zeroizing;

use super::label::seeds_outside;
use crate::catalog::Catalog;
use crate::hash::{Hash, hash_of, id_of};
use crate::ids::Id;
use crate::seed::Seed;
use crate::wire::{Envelope, Envelopes, PublicKey};
use crate::{Error, Refusal, Sealing};

/// What one database has of a turn's seeds.
pub struct OpenedSeeds {
    /// The seed that only the user has too.
    pub own: Seed,
    /// Those of the sets that the database is not in.
    pub of_sets: Vec<Seed>,
}

/// HPKE's `info`. It names the signer, or else a gateway could sign a victim's seeds as its own, and have
/// that write summed with zeros. The digest covers the model's id and its layouts.
fn info(catalog: &Catalog, database: usize, user: u32, credential: &[u8]) -> Hash {
    hash_of(&("pruw envelope", catalog.digest(), database, user, credential))
}

/// What a user signs, given the hashes of its envelopes. No TLS handshake signs anything that begins so.
pub fn signed_statement(hashes: &[Hash]) -> Vec<u8> {
    [&b"pruw envelopes"[..], &hash_of(&hashes)].concat()
}

/// The name of a turn's seeds, given the hashes of their envelopes.
pub fn name_of(hashes: &[Hash]) -> Id {
    id_of(&hash_of(&hashes))
}

impl Envelopes {
    pub fn hashes(&self) -> Vec<Hash> {
        self.sealed.iter().map(hash_of).collect()
    }
}

/// Seals and signs the seeds of one turn of a `user`. `seeds_of` gives those of each database.
pub fn seal(
    sealing: &Sealing,
    catalog: &Catalog,
    user: u32,
    seeds_of: impl Fn(usize) -> OpenedSeeds,
) -> Result<Envelopes, Error> {
    let unusable = || Error::NoGateway("the key of a database is missing or unusable");
    let mut envelopes = Envelopes { user, sealed: Vec::new(), signature: Vec::new() };
    for database in catalog.holders().iter() {
        let OpenedSeeds { own, of_sets } = seeds_of(database);
        let mut text = Zeroizing::new(Vec::with_capacity((1 + of_sets.len()) * size_of::<Seed>()));
        text.extend([&own].into_iter().chain(&of_sets).flat_map(|seed| seed.0));
        let key = sealing.keys.get(database).ok_or_else(unusable)?;
        let key = <X25519 as Kem>::PublicKey::from_bytes(key).map_err(|_| unusable())?;
        let info = info(catalog, database, user, sealing.signer.credential());
        let (encapsulated, sealed) = hpke::single_shot_seal::<AesGcm128, HkdfSha256, X25519>(
            &OpModeS::Base,
            &key,
            &info,
            &text,
            &[],
        )
        .map_err(|_| unusable())?;
        envelopes.sealed.push([&encapsulated.to_bytes()[..], &sealed].concat());
    }
    envelopes.signature = sealing.signer.sign(&signed_statement(&envelopes.hashes()));
    Ok(envelopes)
}

/// One database's private key for envelopes.
pub struct Opener {
    database: usize,
    key: <X25519 as Kem>::PrivateKey,
}

impl Opener {
    pub fn new(database: usize, secret: [u8; 32]) -> Self {
        Self { database, key: Deserializable::from_bytes(&secret).expect("any 32 bytes are a key") }
    }

    /// The seeds in an `envelope`. The caller must check its signature.
    pub fn open(&self, catalog: &Catalog, envelope: &Envelope) -> Result<OpenedSeeds, Refusal> {
        let altered = || {
            Refusal::Altered("its seeds are not sealed for this database, model and signer".into())
        };
        if !envelope.hashes.contains(&hash_of(&envelope.sealed)) {
            return Err(altered());
        }
        let (encapsulated, sealed) =
            envelope.sealed.split_at_checked(size_of::<PublicKey>()).ok_or_else(altered)?;
        let encapsulated = Deserializable::from_bytes(encapsulated).map_err(|_| altered())?;
        let info = info(catalog, self.database, envelope.user, &envelope.credential);
        let text = hpke::single_shot_open::<AesGcm128, HkdfSha256, X25519>(
            &OpModeR::Base,
            &self.key,
            &encapsulated,
            &info,
            sealed,
            &[],
        );
        let text = Zeroizing::new(text.map_err(|_| altered())?);
        let sets = seeds_outside(
            catalog,
            self.database,
            &seed_sets(catalog.databases(), catalog.collusion()),
        );
        Refusal::check_length(&text, (1 + sets.len()) * size_of::<Seed>())?;
        let (seeds, _) = text.as_chunks();
        Ok(OpenedSeeds {
            own: Seed(seeds[0]),
            of_sets: seeds[1..].iter().copied().map(Seed).collect(),
        })
    }
}
