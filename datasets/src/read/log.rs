//! What a reader has to say about its decisions.

/// What there is to say about the reading, each thing once.
#[derive(Default)]
pub(crate) struct Log {
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
    /// Each names the flags that settle it.
    pub(super) doubts: Vec<String>,
}

impl Log {
    /// A file per user could bring thousands.
    const MOST: usize = 30;

    pub(super) fn note(&mut self, text: impl ToString) {
        Self::add(&mut self.notes, text.to_string());
    }

    pub(super) fn warn(&mut self, text: impl ToString) {
        Self::add(&mut self.warnings, text.to_string());
    }

    /// Notes a decision that may well be wrong, and on which nothing must be trained unasked.
    pub(super) fn doubt(&mut self, text: impl ToString) {
        Self::add(&mut self.doubts, text.to_string());
    }

    fn add(all: &mut Vec<String>, text: String) {
        if !all.contains(&text) {
            all.push(text);
        }
    }

    /// Cuts down what single files brought.
    pub(super) fn shorten(&mut self) {
        for all in [&mut self.notes, &mut self.warnings] {
            if all.len() > Self::MOST {
                all.truncate(Self::MOST);
                all.push("and more of the kind".into());
            }
        }
    }
}

/// The first few `names`, for a message.
pub(super) fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let first: Vec<String> =
        names.by_ref().take(SHOWN).map(|name| name.as_ref().chars().take(200).collect()).collect();
    match names.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}
