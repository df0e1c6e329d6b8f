//! Finding the ratings among the files of a folder or a zip archive.

use std::path::Path;

use crate::DataError;
use crate::read::Source;
use crate::read::format::Format;
use crate::read::log::{Log, listed};

const FOLDER_DEPTH: usize = 2;
/// These are whole names without their endings, and the first two are those of MovieLens.
const USUAL_NAMES: [&str; 4] = ["ratings", "u-data", "rating", "interactions"];
const TELLING_WORDS: [&str; 8] =
    ["rating", "ratings", "inter", "interactions", "review", "reviews", "events", "plays"];
const TABLE_ENDINGS: [&str; 9] =
    ["csv", "tsv", "dat", "txt", "json", "jsonl", "ndjson", "inter", "data"];
const PROSE_WORDS: [&str; 5] = ["readme", "license", "licence", "checksums", "md"];

/// The file to read: `path` itself, or the one within it that has the ratings.
pub(super) fn ratings_file(path: &Path, log: &mut Log) -> Result<Source, DataError> {
    let Some(files) = files_within(path)? else { return Ok(Source::file(path)) };
    let names = |files: &[&Source]| listed(files.iter().map(|file| file.inner.to_string_lossy()));
    let tables: Vec<&Source> = files.iter().filter(|file| !has_word(file, &PROSE_WORDS)).collect();
    let mut candidates = named_as_ratings(&files);
    if candidates.is_empty() {
        candidates = tables;
    }
    match candidates[..] {
        [only] => {
            log.note(format!("reading {}", only.inner.display()));
            Ok(only.clone())
        }
        [] => Err(DataError::content(path, "it has no file of ratings")),
        _ => {
            let first_step = if path.is_dir() { "" } else { "unpack it, and " };
            let problem = format!(
                "any of {} could hold the ratings: {first_step}give that file's path",
                names(&candidates)
            );
            Err(DataError::content(path, problem))
        }
    }
}

/// The file at or within `path` that is worth a look, if it is not known to hold ratings at all.
pub(super) fn likely_file(path: &Path) -> Option<Source> {
    let Some(files) = files_within(path).ok()? else { return Some(Source::file(path)) };
    named_as_ratings(&files).first().map(|&file| file.clone())
}

/// The files of a folder or an archive. A single file has none.
fn files_within(path: &Path) -> Result<Option<Vec<Source>>, DataError> {
    if path.is_dir() {
        return Source::below(path, FOLDER_DEPTH).map(Some);
    }
    let file = Source::file(path);
    match Format::by_content(&file)? {
        Format::Zip => file.entries().map(Some),
        Format::Npz | Format::Npy => {
            Err(file.problem("it holds NumPy arrays: save the ratings as CSV or JSON lines"))
        }
        _ => Ok(None),
    }
}

/// The files with the usual name, or else those whose names hint at ratings.
fn named_as_ratings(files: &[Source]) -> Vec<&Source> {
    let mut usual = Vec::new();
    let mut hinting = Vec::new();
    for file in files {
        let key = file.key();
        let Some((stem, ending)) = key.rsplit_once('-') else { continue };
        if !TABLE_ENDINGS.contains(&ending) || has_word(file, &PROSE_WORDS) {
            continue;
        }
        if USUAL_NAMES.contains(&stem) || USUAL_NAMES.contains(&&key[..]) {
            usual.push(file);
        } else if has_word(file, &TELLING_WORDS) {
            hinting.push(file);
        }
    }
    if usual.is_empty() { hinting } else { usual }
}

fn has_word(file: &Source, words: &[&str]) -> bool {
    file.key().split(['-', ' ']).any(|word| words.contains(&word))
}
