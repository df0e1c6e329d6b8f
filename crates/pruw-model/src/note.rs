//! What any party may read in the public note of a commit.

/// The rounds that have been committed.
pub fn round_in_note(note: &[u8]) -> Option<usize> {
    let note: serde_json::Value = serde_json::from_slice(note).ok()?;
    note["rounds"].as_u64()?.try_into().ok()
}
