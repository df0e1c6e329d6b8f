//! What the name of a column says about it.

pub(super) const LABEL_HEADERS: [&str; 7] =
    ["label", "labels", "class", "target", "category", "digit", "y"];
/// These count only where none of those is present.
pub(super) const RARER_LABEL_HEADERS: [&str; 7] =
    ["character", "letter", "classid", "labelid", "classlabel", "classname", "labelname"];
pub(crate) const USER_HEADERS: [&str; 6] =
    ["user", "userid", "client", "clientid", "writer", "writerid"];
pub(super) const RARER_USER_HEADERS: [&str; 3] = ["partitionid", "nodeid", "partition"];
pub(super) const INDEX_HEADERS: [&str; 5] = ["", "unnamed0", "index", "id", "idx"];
const ID_WORDS: [&str; 7] = ["id", "idx", "index", "filename", "path", "filepath", "uuid"];

/// A name in lower case, with letters and digits only.
pub(super) fn plain_name(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A name without its digits. Numbered columns with one stem are a family.
pub(super) fn stem(plain: &str) -> String {
    plain.chars().filter(|letter| !letter.is_ascii_digit()).collect()
}

pub(super) fn is_pixel_stem(stem: &str) -> bool {
    stem.starts_with("pix") || stem == "px"
}

pub(super) fn names_label(plain: &str) -> bool {
    LABEL_HEADERS.contains(&plain) || RARER_LABEL_HEADERS.contains(&plain)
}

/// Whether `title` is that of an id or an index, as in `hsf_id`, `imageId` or `Unnamed: 0.1`.
/// `refractive index` and `acid` are not.
pub(super) fn names_id(title: &str) -> bool {
    let plain = plain_name(title);
    let title = title.trim();
    let last_word =
        title.rsplit(|letter: char| !letter.is_alphanumeric()).next().unwrap_or_default();
    let is_camel = title
        .strip_suffix("Id")
        .or(title.strip_suffix("ID"))
        .is_some_and(|rest| rest.ends_with(char::is_lowercase));
    ID_WORDS.contains(&&plain[..])
        || ["id", "idx"].contains(&&last_word.to_lowercase()[..])
        || is_camel
        || ["", "level0", "indexlevel0", "rowid", "sampleid", "imageid"].contains(&&plain[..])
        || plain.starts_with("unnamed0")
        || USER_HEADERS.contains(&&plain[..])
        || RARER_USER_HEADERS.contains(&&plain[..])
}

/// Splits a title such as `label_cat` or `y3` into the word for labels and the class.
pub(super) fn one_hot_class(title: &str) -> Option<(String, &str)> {
    let title = title.trim();
    let (word, rest) = title.split_at(title.find(|letter: char| !letter.is_alphabetic())?);
    let word = word.to_lowercase();
    let class = rest.trim_start_matches(['_', '-', '.', ' ', '=', ':']);
    (!class.is_empty()).then_some((word, class))
}
