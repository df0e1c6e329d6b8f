//! A file on disk or in a zip archive.

use std::fs::File;
use std::io;
use std::io::{BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use zip::{CompressionMethod, ZipArchive};

use super::bytes;
use super::bytes::{Consumer, Limits, MAX_BYTES, PACKED_ENDINGS, decode, unpacked};
use crate::DataError;

const MAX_FILES: usize = 1_000_000;
const MAX_ARCHIVE_BYTES: u64 = 8 << 30;
/// Enough to tell formats apart.
const START_BYTES: u64 = 512;

const OTHER_METHODS: [(CompressionMethod, &str); 6] = [
    (CompressionMethod::DEFLATE64, "Deflate64"),
    (CompressionMethod::BZIP2, "bzip2"),
    (CompressionMethod::LZMA, "LZMA"),
    (CompressionMethod::ZSTD, "zstd"),
    (CompressionMethod::XZ, "xz"),
    (CompressionMethod::AES, "a password"),
];

trait Seekable: Read + Seek + Send {}
impl<T: Read + Seek + Send> Seekable for T {}

type Archive = Arc<Mutex<ZipArchive<Box<dyn Seekable>>>>;

#[derive(Clone)]
pub(crate) struct Source {
    /// The path that messages show. An entry's path goes through its archive's.
    pub(super) path: PathBuf,
    /// Its path within the folder or archive that was listed.
    pub(super) inner: PathBuf,
    entry: Option<(Archive, usize)>,
}

fn is_hidden(name: &std::ffi::OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".") || name == "__MACOSX"
}

impl Source {
    pub(crate) fn file(path: &Path) -> Self {
        Self { path: path.into(), inner: path.file_name().unwrap_or_default().into(), entry: None }
    }

    /// The files in `folder` and `depth` levels below it, shallowest first, then by name.
    pub(super) fn below(folder: &Path, depth: usize) -> Result<Vec<Self>, DataError> {
        let walk =
            walkdir::WalkDir::new(folder).min_depth(1).max_depth(depth + 1).follow_links(true);
        let mut files = Vec::new();
        for (seen, entry) in
            walk.into_iter().filter_entry(|entry| !is_hidden(entry.file_name())).enumerate()
        {
            if seen >= MAX_FILES {
                return Err(DataError::content(
                    folder,
                    format!("it has more than the limit of {MAX_FILES} files"),
                ));
            }
            let path = match entry {
                Ok(entry) if entry.file_type().is_file() => entry.into_path(),
                Ok(_) => continue,
                Err(error) if error.loop_ancestor().is_some() => continue,
                Err(error) => match error.path().unwrap_or(folder).to_owned() {
                    // A broken link gets its error if it is read.
                    link if link.is_symlink() && !link.exists() => link,
                    path => return Err(DataError::io(&path)(error.into())),
                },
            };
            let inner: PathBuf = path.strip_prefix(folder).unwrap_or(&path).into();
            if !inner.file_name().is_some_and(is_hidden) {
                files.push(Self { path, inner, entry: None });
            }
        }
        files.sort_by_cached_key(|file| (file.inner.iter().count(), file.inner.clone()));
        Ok(files)
    }

    /// The files in this zip archive, in the order of [`Source::below`].
    pub(super) fn entries(&self) -> Result<Vec<Self>, DataError> {
        let stream: Box<dyn Seekable> = match &self.entry {
            None => {
                Box::new(BufReader::new(File::open(&self.path).map_err(DataError::io(&self.path))?))
            }
            Some(_) => Box::new(Cursor::new(self.read()?)),
        };
        let damaged = |error| {
            self.problem(format!("it is truncated or not an .npz or zip archive ({error})"))
        };
        let mut archive = ZipArchive::new(stream).map_err(damaged)?;
        let mut names = Vec::new();
        let mut size = 0u64;
        for index in 0..archive.len() {
            let entry = archive.by_index_raw(index).map_err(damaged)?;
            let inner = PathBuf::from(
                entry
                    .name()
                    .map_err(damaged)?
                    .replace('\\', "/")
                    .trim_start_matches("./")
                    .trim_start_matches('/'),
            );
            size = size.saturating_add(entry.size());
            if !entry.is_dir() && !inner.iter().any(is_hidden) {
                names.push((inner, index));
            }
        }
        if size > MAX_ARCHIVE_BYTES || names.len() > MAX_FILES {
            return Err(self
                .problem(format!("unpacked, it passes the limit of 8 GiB or {MAX_FILES} files")));
        }
        names.sort_by_cached_key(|(inner, _)| (inner.iter().count(), inner.clone()));
        let archive = Arc::new(Mutex::new(archive));
        let entry = |(inner, index): (PathBuf, usize)| Self {
            path: self.path.join(&inner),
            inner,
            entry: Some((archive.clone(), index)),
        };
        Ok(names.into_iter().map(entry).collect())
    }

    pub(super) fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Its name in the one spelling that is compared.
    pub(super) fn key(&self) -> String {
        let name = self.name().to_lowercase();
        let inner = PACKED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending));
        inner.unwrap_or(&name).replace(['.', '_'], "-")
    }

    /// Its content, unpacked if it is compressed.
    pub(super) fn read(&self) -> Result<Vec<u8>, DataError> {
        self.read_within(Limits { bytes: MAX_BYTES, lines: None })
    }

    pub(super) fn read_within(&self, limits: Limits) -> Result<Vec<u8>, DataError> {
        let size = match &self.entry {
            None => self.path.metadata().map_err(DataError::io(&self.path))?.len(),
            Some((archive, index)) => {
                let mut archive = archive.lock();
                let entry = archive.by_index_raw(*index).map_err(|error| self.problem(error))?;
                let method = entry.compression();
                if ![CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&method) {
                    let name = OTHER_METHODS.iter().find(|(other, _)| *other == method);
                    return Err(self.problem(format!(
                        "its archive compresses it with {}, and pruw reads only deflate there: unpack it first",
                        name.map_or("an unknown method", |(_, name)| name)
                    )));
                }
                entry.size()
            }
        };
        if size > limits.bytes {
            return Err(bytes::too_large(&self.path, limits.bytes));
        }
        // Only a file on disk is sure to be as long as it says.
        let expected = if self.entry.is_none() { size } else { 0 };
        bytes::bounded(&self.path, expected, limits, |consume| self.with_stream(consume))
    }

    /// Its first bytes. A file that cannot even be begun gets its error when it is read.
    pub(super) fn start(&self) -> Vec<u8> {
        let mut start = Vec::new();
        let _ = self
            .with_stream(&mut |stream| stream.take(START_BYTES).read_to_end(&mut start).map(drop));
        start
    }

    fn with_stream(&self, consume: Consumer) -> io::Result<()> {
        let Some((archive, index)) = &self.entry else {
            return unpacked(&mut File::open(&self.path)?, consume);
        };
        let mut archive = archive.lock();
        let mut entry = archive.by_index(*index)?;
        // What it claims was counted towards the archive's limit.
        let claimed = entry.size();
        let mut limited = entry.by_ref().take(claimed.saturating_add(1));
        unpacked(&mut limited, consume)?;
        match limited.limit() {
            0 => Err(io::Error::new(io::ErrorKind::InvalidData, "it is longer than it claims")),
            _ => Ok(()),
        }
    }

    pub(super) fn problem(&self, problem: impl ToString) -> DataError {
        DataError::content(&self.path, problem)
    }
}

/// Reads a text file of at most `limit` bytes: UTF-8 or UTF-16, with or without a byte-order mark,
/// and otherwise Windows-1252.
pub fn read_text(path: &Path, limit: u64) -> Result<String, DataError> {
    Ok(decode(path, &Source::file(path).read_within(Limits { bytes: limit, lines: None })?)?.0)
}
