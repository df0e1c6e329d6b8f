//! Finding the files of a data set.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::bytes;
use crate::DataError;

/// How far below the given folder files are looked for: torchvision uses `FashionMNIST/raw/`.
const DEPTH: usize = 2;
const MAX_ENTRIES: usize = 10_000;
const TEST_WORDS: [&str; 2] = ["t10k", "test"];

pub(super) enum Source {
    Idx { images: PathBuf, labels: PathBuf },
    Csv(PathBuf),
    Npz(PathBuf),
}

impl Source {
    fn path(&self) -> &Path {
        let (Self::Idx { images: path, .. } | Self::Csv(path) | Self::Npz(path)) = self;
        path
    }

    pub(super) fn is_emnist(&self) -> bool {
        !matches!(self, Self::Npz(_)) && key(self.path()).starts_with("emnist")
    }
}

/// A file's name in the one spelling that is compared.
fn key(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_end_matches(".gz").replace(['.', '_'], "-")
}

fn is_idx_images(key: &str) -> bool {
    key.contains("images") && key.contains("-idx")
}

fn is_csv(key: &str) -> bool {
    key.ends_with("-csv") || key.ends_with("-tsv")
}

/// The training source, and the test source if it is a separate one.
pub(super) fn locate(path: &Path) -> Result<(Source, Option<Source>), DataError> {
    let metadata = path.metadata().map_err(DataError::io(path))?;
    if metadata.is_dir() {
        return in_folder(path);
    }
    if !metadata.is_file() {
        return Err(DataError::content(path, "it is neither a file nor a folder"));
    }
    let mut magic = Vec::new();
    // A file that cannot even be begun gets its error from the reader.
    let _ = bytes::open(path).and_then(|file| file.take(2).read_to_end(&mut magic));
    if magic == b"PK" || key(path).ends_with("-npz") {
        return Ok((Source::Npz(path.into()), None));
    }
    if magic != [0, 0] && !key(path).contains("-idx") {
        return Ok((Source::Csv(path.into()), None));
    }
    if !key(path).contains("images") {
        return Err(DataError::content(
            path,
            "for IDX data, give the folder or the file with `images` in its name",
        ));
    }
    let folder =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    with_companions(path, &files(folder, 0)?)
}

fn in_folder(folder: &Path) -> Result<(Source, Option<Source>), DataError> {
    let files = files(folder, DEPTH)?;
    let formats: [fn(&str) -> bool; 3] = [is_idx_images, |key| key.ends_with("-npz"), is_csv];
    for format in formats {
        let mut found: Vec<&PathBuf> = files.iter().filter(|file| format(&key(file))).collect();
        if found.iter().any(|file| key(file).contains("train")) {
            found.retain(|file| key(file).contains("train"));
        }
        // Archives often unpack beside themselves, or into a folder of the same name.
        let twins = |a: &Path, b: &Path| {
            key(a) == key(b) && b.starts_with(a.parent().unwrap_or(a)) && {
                a.parent() == b.parent() || b.parent().is_some_and(|parent| key(parent) == key(b))
            }
        };
        match found[..] {
            [] => {}
            [first, ..] if found.iter().all(|other| twins(first, other)) => {
                return with_companions(first, &files);
            }
            _ => {
                let names: Vec<_> =
                    found.iter().take(8).map(|file| file.display().to_string()).collect();
                let problem =
                    format!("it holds several data sets; name one of: {}", names.join(", "));
                return Err(DataError::content(folder, problem));
            }
        }
    }
    Err(DataError::content(
        folder,
        "it holds no IDX files (such as train-images-idx3-ubyte.gz), .npz or .csv",
    ))
}

fn with_companions(train: &Path, files: &[PathBuf]) -> Result<(Source, Option<Source>), DataError> {
    let named = |wanted: String| files.iter().find(|file| key(file) == wanted);
    let source = |path: &Path| {
        let name = key(path);
        if is_csv(&name) {
            return Ok(Source::Csv(path.into()));
        }
        if name.ends_with("-npz") {
            return Ok(Source::Npz(path.into()));
        }
        let wanted =
            name.replace("images", "labels").replace("idx3", "idx1").replace("idx4", "idx1");
        let missing = || DataError::content(path, format!("its labels file, {wanted}, is missing"));
        Ok(Source::Idx {
            images: path.into(),
            labels: named(wanted.clone()).ok_or_else(missing)?.clone(),
        })
    };
    let name = key(train);
    let tests = TEST_WORDS.map(|word| name.replace("train", word));
    let test = tests.iter().filter(|test| **test != name).find_map(|test| named(test.clone()));
    let orphan = |test: &String| named(test.replace("images", "labels").replace("idx3", "idx1"));
    if test.is_none()
        && let Some(labels) = tests.iter().filter(|test| **test != name).find_map(orphan)
    {
        return Err(DataError::content(labels, "its images file is missing"));
    }
    Ok((source(train)?, test.map(|test| source(test)).transpose()?))
}

/// The files in `folder` and `depth` levels below it, shallowest first, then by name.
fn files(folder: &Path, depth: usize) -> Result<Vec<PathBuf>, DataError> {
    let (mut files, mut folders, mut seen) = (Vec::new(), vec![folder.to_owned()], 0);
    for _ in 0..=depth {
        let mut level = Vec::new();
        for folder in folders.drain(..) {
            let entries = fs::read_dir(&folder).map_err(DataError::io(&folder))?.flatten();
            level.extend(entries.map(|entry| entry.path()).take(MAX_ENTRIES - seen - level.len()));
        }
        seen += level.len();
        level.retain(|path| {
            !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
        });
        level.sort();
        folders.extend(level.extract_if(.., |path| path.is_dir()));
        files.extend(level.into_iter().filter(|path| path.is_file()));
    }
    Ok(files)
}
