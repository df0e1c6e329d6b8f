//! Cards of format 1, whose layouts are packed and which may lack a checksum.

use pruw_model::{CardError, ModelCard};
use serde_json::{Value, json};

use crate::packed::PackedTable;

/// Brings a card's JSON up to date.
pub fn card(card: &mut Value) -> Result<(), CardError> {
    if card["format"] != 1 {
        return Ok(());
    }
    let packed: Vec<PackedTable> = serde_json::from_value(card["layouts"].take())?;
    card["layouts"] = json!(packed.into_iter().map(PackedTable::unpack).collect::<Vec<_>>());
    card["format"] = 2.into();
    if card["crc32"].is_null() {
        card["crc32"] = 0.into();
        card["crc32"] = ModelCard::checksum_of(card)?.into();
    }
    Ok(())
}
