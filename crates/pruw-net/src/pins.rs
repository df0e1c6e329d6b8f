//! The databases' keys for their pairs, which the cluster file pins, and the policy that they enforce.

use pruw_database::{Database, Policy, public_key_of};
use pruw_model::Charter;
use pruw_protocol::devices::{SigningKey, VerifyingKey};
use pruw_protocol::wire::PublicKey;

use crate::certificates::{read, sender_of};
use crate::secret::derived;
use crate::secret::signing_key_in;
use crate::{Cluster, Error, Party};

/// A database's X25519 secret follows from its `key_file`, so that it has one file to keep.
fn pair_secret(key_file: &[u8]) -> [u8; 32] {
    derived(key_file, b"pruw pair secret")
}

/// What the cluster file lists for a database with this `key_file`.
pub(crate) fn pin_of(key_file: &[u8]) -> String {
    hex::encode(public_key_of(pair_secret(key_file)))
}

fn key_in(text: &Option<String>) -> Option<VerifyingKey> {
    hex::FromHex::from_hex(text.as_ref()?).ok()
}

impl Cluster {
    pub(crate) fn registrar_key(&self) -> Option<VerifyingKey> {
        key_in(&self.file.registrar_key)
    }

    /// Its public keys and its policy, if it can serve devices.
    #[doc(hidden)]
    pub fn charter(&self) -> Result<Charter, Error> {
        let policy = self.policy().filter(|policy| !policy.unchecked);
        let policy = policy.ok_or_else(|| {
            self.invalid("devices need a guarded cluster, without `experiment` or `unchecked`")
        })?;
        match (self.pins(), key_in(&self.file.coordinator_key), self.registrar_key(), &self.file.devices) {
            (Some(databases), Some(coordinator), Some(registrar), Some(_)) => Ok(Charter { databases, coordinator, registrar, policy }),
            _ => Err(self.invalid("it is not set up for devices: use `cluster rekey --devices URL`, or assemble it with a registrar and the coordinator's --devices")),
        }
    }

    /// The key with which the coordinator or the registrar signs for devices.
    #[doc(hidden)]
    pub fn signing_key(&self, party: Party) -> Result<SigningKey, Error> {
        let key = signing_key_in(&read(&self.key_file(party, "key"))?);
        let listed = if party == Party::Registrar {
            &self.file.registrar_key
        } else {
            &self.file.coordinator_key
        };
        if key_in(listed) != Some(key.public()) {
            return Err(self.invalid(format!("it lists another key than that of the {party} here")));
        }
        Ok(key)
    }

    /// Whether its file has each database's key.
    pub fn pins_keys(&self) -> bool {
        self.pins().is_some()
    }

    pub(crate) fn pins(&self) -> Option<Vec<PublicKey>> {
        let pin = |index| {
            hex::FromHex::from_hex(
                self.file.database_keys.get(&Party::Database(index).to_string())?,
            )
            .ok()
        };
        (0..self.databases().len()).map(pin).collect()
    }

    /// The secret half of the key that is pinned for the database of this `index`.
    pub(crate) fn secret_of(&self, index: usize) -> Result<[u8; 32], Error> {
        Ok(pair_secret(&read(&self.key_file(Party::Database(index), "key"))?))
    }

    /// Has `database`, which is number `index`, enforce the policy if there is one.
    pub(crate) fn enforced_by(&self, database: Database, index: usize) -> Result<Database, Error> {
        let Some(policy) = self.policy().filter(|policy| !policy.unchecked) else {
            return Ok(database);
        };
        let party = Party::Database(index);
        let secret = self.secret_of(index)?;
        let keys = self.pins().unwrap_or_default();
        if keys.get(index).is_some_and(|pinned| *pinned != public_key_of(secret)) {
            return Err(self.invalid(format!("it pins another key than that of {party} here")));
        }
        self.ranges(0)?;
        let cluster = self.clone();
        let ranges = move |users| {
            let ranges = cluster.ranges(users).unwrap_or_default();
            ranges
                .into_iter()
                .map(|(fingerprint, range)| (sender_of(&fingerprint), range))
                .collect()
        };
        let policy = Policy {
            min_collusion: policy.min_collusion,
            min_team_size: policy.min_team_size,
            min_writers: policy.min_writers,
            keys,
            registrar: self.registrar_key(),
            ranges: Box::new(ranges),
        };
        Ok(database.enforcing(policy, secret))
    }
}
