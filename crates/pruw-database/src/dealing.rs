//! A database giving keys for the veil to others, and taking its own.

use pruw_field::{Entropy, Noise, NoiseSource, Pad};
use pruw_protocol::algebra::KeyName;
use pruw_protocol::wire::{GiveKeys, GivenKeys, Hash, Parcel, TakeKeys, keyring_id};
use pruw_protocol::{Catalog, Id, Refusal};

use crate::keyring::{Keyring, key_hash};
use crate::keys::Keys;
use crate::keys::derive;
use crate::record::Record;
use crate::state::State;

pub(super) fn give(state: &mut State, request: GiveKeys) -> Result<GivenKeys, Refusal> {
    let catalog = state.shards_of(request.model)?.catalog.clone();
    let names = names_in(&catalog)?;
    if request.recipients.len() > catalog.databases() {
        return Err(Refusal::malformed("it names more recipients than there are databases"));
    }
    if let Some(policy) = &state.policy {
        policy.check_keys(request.recipients.iter().copied())?;
    }
    let mut noise = Noise::new(NoiseSource::System).map_err(Refusal::malformed)?;
    let keyring = match request.keyring {
        Some(id) => state.keyrings.get(&id).ok_or(Refusal::NoKeys)?.clone(),
        None => draw(names, state.index, &mut noise),
    };

    let giver = state.index;
    let pair_keys = state.pair_keys.get()?;
    let mut parcels = Vec::new();
    for (recipient, recipients_key) in request.recipients {
        let mut keys = Vec::new();
        for (&number, &key) in &keyring.keys {
            if names[number].holders.contains(recipient) {
                keys.push((number, key));
            }
        }
        let nonce = Id::random(&mut noise);
        let mut parcel = Parcel { giver, givers_key: pair_keys.public, nonce, keys };
        toggle_encryption(&mut parcel, &pair_keys.pair_key(recipient, recipients_key));
        parcels.push(parcel);
    }
    Ok(GivenKeys { hashes: keyring.hashes.clone(), parcels })
}

/// The keys that this `dealer` draws. It keeps none: its own come back to it in a parcel.
fn draw(names: &[KeyName], dealer: usize, noise: &mut Noise) -> Keyring {
    let mut drawn = Keyring::default();
    for (number, name) in names.iter().enumerate() {
        if name.dealer == dealer {
            let key = drawn.keys.entry(number).or_default();
            noise.fill(key);
            drawn.hashes.push(key_hash(number, key));
        }
    }
    drawn
}

pub(super) fn take(state: &mut State, request: TakeKeys) -> Result<(), Refusal> {
    let catalog = state.shards_of(request.model)?.catalog.clone();
    let names = names_in(&catalog)?;
    if state.keyrings.contains_key(&keyring_id(&request.hashes)) {
        return Ok(());
    }
    if request.hashes.len() != names.len() || request.parcels.len() > catalog.databases() {
        return Err(Refusal::malformed("its keys are not those that the plan needs"));
    }
    if let Some(policy) = &state.policy {
        policy
            .check_keys(request.parcels.iter().map(|parcel| (parcel.giver, parcel.givers_key)))?;
    }
    let mut keyring = Keyring::default();
    keyring.hashes = request.hashes;
    for parcel in request.parcels {
        open_into(&mut keyring, parcel, names, state.index, state.pair_keys.get()?);
    }
    if !keyring.is_whole(names, state.index) {
        return Err(Refusal::NoKeys);
    }
    state.record(Record::Keyring(keyring))
}

/// Keeps the keys in `parcel` that have the right hash. So no giver can slip in another key than the
/// other holders have, which would destroy the model. Both must hold the key, or the giver could choose
/// one that is meant to hide from it.
fn open_into(
    keyring: &mut Keyring,
    mut parcel: Parcel,
    names: &[KeyName],
    own: usize,
    pair_keys: &mut Keys,
) {
    let pair_key = pair_keys.pair_key(parcel.giver, parcel.givers_key);
    toggle_encryption(&mut parcel, &pair_key);
    for (number, key) in parcel.keys {
        let is_shared = names
            .get(number)
            .is_some_and(|name| name.holders.contains(own) && name.holders.contains(parcel.giver));
        if is_shared && keyring.hashes.get(number) == Some(&key_hash(number, &key)) {
            keyring.keys.insert(number, key);
        }
    }
}

/// Encrypts the keys in `parcel`, or decrypts them again.
fn toggle_encryption(parcel: &mut Parcel, pair_key: &Hash) {
    let mut pad = Pad::new(derive(pair_key, &("pruw parcel", parcel.giver, parcel.nonce)));
    for (_, key) in &mut parcel.keys {
        let mut mask = [0; 32];
        pad.fill(&mut mask);
        for (byte, mask) in key.iter_mut().zip(mask) {
            *byte ^= mask;
        }
    }
}

fn names_in(catalog: &Catalog) -> Result<&[KeyName], Refusal> {
    catalog.veil_keys().ok_or_else(|| Refusal::malformed("the plan cannot afford a veil"))
}
