//! What the name of a file or an array says about it.

use std::path::Path;

/// These count within longer words too, as in `Xtrain`. A longer one comes before its beginning.
const SIDE_WORDS: [(&str, Side); 5] = [
    ("training", Side::Train),
    ("train", Side::Train),
    ("testing", Side::Test),
    ("test", Side::Test),
    ("t10k", Side::Test),
];
const VALIDATION_WORDS: [&str; 4] = ["val", "valid", "validation", "dev"];
/// The plainest first. The last is no more than a hint.
const IMAGE_WORDS: [&str; 9] =
    ["x", "images", "image", "imgs", "img", "features", "inputs", "pixels", "data"];
const LABEL_WORDS: [&str; 6] = ["y", "labels", "label", "targets", "target", "lbls"];
const USER_WORDS: [&str; 12] = [
    "client",
    "user",
    "writer",
    "node",
    "site",
    "party",
    "participant",
    "device",
    "subject",
    "partition",
    "silo",
    "hospital",
];
const FORMAT_WORDS: [&str; 21] = [
    "gz", "zst", "zstd", "bz2", "xz", "xlsx", "zip", "csv", "tsv", "txt", "arff", "npy", "npz",
    "json", "bin", "ubyte", "byte", "short", "int", "float", "double",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Train,
    Test,
    Validation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Images,
    Labels,
}

#[derive(Clone, Default)]
pub(super) struct Words {
    pub(super) side: Option<Side>,
    pub(super) content: Option<Content>,
    /// How far down its list the word for the content is.
    pub(super) rank: usize,
    /// All other words and numbers, which name a set or a user.
    pub(super) rest: Vec<String>,
}

impl Words {
    pub(super) fn of(name: &str) -> Self {
        let mut words = Self::default();
        let mut name = name.to_lowercase();
        for (word, side) in SIDE_WORDS {
            if name.contains(word) {
                words.side.get_or_insert(side);
                name = name.replace(word, " ");
            }
        }
        for word in name.split(|letter: char| !letter.is_alphanumeric()) {
            if !word.starts_with("idx") && !FORMAT_WORDS.contains(&word) {
                words.add(word);
            }
        }
        words
    }

    /// The words of a path below a set's folder. The file's own name outranks its folders'.
    pub(super) fn of_path(path: &Path) -> Self {
        let mut all = Self::default();
        for name in path {
            let words = Self::of(&name.to_string_lossy());
            all.side = words.side.or(all.side);
            if words.content.is_some() {
                all.content = words.content;
                all.rank = words.rank;
            }
            all.rest.extend(words.rest);
        }
        all
    }

    fn add(&mut self, word: &str) {
        let rank_among = |list: &[&str]| list.iter().position(|known| *known == word);
        if VALIDATION_WORDS.contains(&word) {
            self.side.get_or_insert(Side::Validation);
        } else if let Some(rank) = rank_among(&LABEL_WORDS) {
            self.content = Some(Content::Labels);
            self.rank = rank;
        } else if let Some(rank) = rank_among(&IMAGE_WORDS) {
            if self.content.is_none() {
                self.content = Some(Content::Images);
                self.rank = rank;
            }
        } else {
            let (letters, digits) =
                word.split_at(word.trim_end_matches(|c: char| c.is_ascii_digit()).len());
            self.rest.extend(
                [letters, digits].into_iter().filter(|piece| !piece.is_empty()).map(String::from),
            );
        }
    }

    /// Whether it says outright that it holds images alone.
    pub(super) fn says_images(&self) -> bool {
        self.content == Some(Content::Images) && self.rank + 1 < IMAGE_WORDS.len()
    }

    pub(super) fn has_user_word(&self) -> bool {
        self.rest.iter().any(|word| USER_WORDS.contains(&word.strip_suffix('s').unwrap_or(word)))
    }
}

/// What the labels for the images in the file `name` might be called.
pub(super) fn name_of_labels(name: &str) -> String {
    match name.strip_prefix(['x', 'X']) {
        _ if name.contains("images") => name.replace("images", "labels").replace("idx3", "idx1"),
        Some(rest) => format!("y{rest}"),
        None => name.replacen('.', "-labels.", 1),
    }
}
