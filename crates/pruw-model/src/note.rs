//! What any party may read in the public note of a commit.

/// The rounds that have been committed.
pub fn round_in_note(note: &[u8]) -> Option<usize> {
    #[derive(serde::Deserialize)]
    struct Note {
        rounds: usize,
    }
    Some(serde_json::from_slice::<Note>(note).ok()?.rounds)
}
