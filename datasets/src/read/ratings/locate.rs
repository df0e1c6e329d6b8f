//! Finding the ratings among the files of a folder or a zip archive.

use std::path::Path;

use super::parquet_table::is_parquet;
use crate::DataError;
use crate::read::Source;
use crate::read::format::Format;
use crate::read::log::{Log, listed};

const FOLDER_DEPTH: usize = 2;
/// A Parquet table's parts may lie in a folder for each year, month, day and hour.
const PARTITION_DEPTH: usize = 4;
/// These are whole names without their endings, and the first two are those of MovieLens.
const USUAL_NAMES: [&str; 4] = ["ratings", "u-data", "rating", "interactions"];
const TELLING_WORDS: [&str; 8] =
    ["rating", "ratings", "inter", "interactions", "review", "reviews", "events", "plays"];
const TABLE_ENDINGS: [&str; 11] =
    ["parquet", "xlsx", "csv", "tsv", "dat", "txt", "json", "jsonl", "ndjson", "inter", "data"];
const PROSE_WORDS: [&str; 5] = ["readme", "license", "licence", "checksums", "md"];

/// What to read: `path` itself, the one file within it that has the ratings, or the parts of a Parquet table.
pub(super) fn ratings_files(path: &Path, log: &mut Log) -> Result<Vec<Source>, DataError> {
    let Some(mut files) = files_within(path)? else { return Ok(vec![Source::file(path)]) };
    if path.join("_delta_log").exists() {
        return Err(DataError::content(
            path,
            "it is a Delta table, whose parts may be outdated: save it as Parquet",
        ));
    }
    if let Some(parts) = parts_among(&files) {
        log.note(format!("reading {} part(s) as one table", parts.len()));
        return Ok(parts);
    }
    files.retain(|file| file.inner.iter().count() <= FOLDER_DEPTH + 1);
    let names = |files: &[&Source]| listed(files.iter().map(|file| file.inner.to_string_lossy()));
    let tables: Vec<&Source> = files.iter().filter(|file| !has_word(file, &PROSE_WORDS)).collect();
    let mut candidates = named_as_ratings(&files);
    if candidates.is_empty() {
        candidates = tables;
    }
    match candidates[..] {
        [only] => {
            log.note(format!("reading {}", only.inner.display()));
            Ok(vec![only.clone()])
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

/// What is worth a look at or within `path`, if it is not known to hold ratings at all.
pub(super) fn likely_files(path: &Path) -> Option<Vec<Source>> {
    let Some(files) = files_within(path).ok()? else { return Some(vec![Source::file(path)]) };
    parts_among(&files).or_else(|| named_as_ratings(&files).first().map(|&file| vec![file.clone()]))
}

/// The parts of one Parquet table, in order, if the `files` are nothing else.
fn parts_among(files: &[Source]) -> Option<Vec<Source>> {
    // Spark marks its own files with an underscore.
    let is_bookkeeping =
        |file: &Source| file.inner.iter().any(|name| name.as_encoded_bytes().starts_with(b"_"));
    let is_part = |file: &&Source| !is_bookkeeping(file) && !has_word(file, &PROSE_WORDS);
    // Parts differ only in numbers and random ids, unlike `train` and `test`.
    let words_of = |file: &Source| {
        let mut path = file.inner.to_string_lossy().to_lowercase();
        path.retain(|letter| !letter.is_ascii_hexdigit());
        Vec::from_iter(
            path.split(['/', '\\'])
                .map(|name| name.split('=').next().unwrap_or_default().to_owned()),
        )
    };
    let first = files.iter().find(is_part)?;
    if !is_parquet(first)
        || files.iter().filter(is_part).any(|file| words_of(file) != words_of(first))
    {
        return None;
    }
    let mut parts: Vec<Source> = files.iter().filter(is_part).cloned().collect();
    parts.sort_by_cached_key(|part| {
        Vec::from_iter(part.inner.iter().map(|name| (name.len(), name.to_owned())))
    });
    Some(parts)
}

/// The files of a folder or an archive. A single file has none.
fn files_within(path: &Path) -> Result<Option<Vec<Source>>, DataError> {
    if path.is_dir() {
        return Source::below(path, PARTITION_DEPTH).map(Some);
    }
    let file = Source::file(path);
    if is_parquet(&file) {
        return Ok(None);
    }
    match Format::by_content(&file)? {
        Format::Zip => file.entries().map(Some),
        Format::Npz | Format::Npy => {
            Err(file.problem("it holds NumPy arrays: save the ratings as CSV or Parquet"))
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
