//! Telling formats apart, also those that pruw does not read.

use super::Source;
use crate::DataError;

pub(super) const READABLE: &str = "pruw reads IDX, CSV, xlsx, ARFF, .npy, .npz, LEAF's JSON, CIFAR's binary files, \
    folders of PNG or JPEG pictures, and zip archives of these";
pub(super) const PARQUET_MAGIC: &[u8] = b"PAR1";
const TO_NPZ: &str = "and save them with `np.savez(file, x=images, y=labels)`";

/// In the order in which a folder's files are preferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Format {
    Idx,
    Npz,
    Table,
    Npy,
    Leaf,
    Cifar,
    Picture,
    Zip,
}

impl Format {
    pub(super) fn by_name(source: &Source) -> Option<Self> {
        let key = source.key();
        Some(match key.rsplit_once('-')?.1 {
            "zip" => Self::Zip,
            "npz" => Self::Npz,
            "csv" | "tsv" | "arff" | "xlsx" => Self::Table,
            "npy" => Self::Npy,
            "json" => Self::Leaf,
            "png" | "jpg" | "jpeg" => Self::Picture,
            _ if key.contains("-idx") && (key.contains("images") || key.contains("labels")) => {
                Self::Idx
            }
            "bin" => Self::Cifar,
            _ => return None,
        })
    }

    /// Tells the format from the content, since a file that is named outright may be called
    /// anything.
    pub(super) fn by_content(source: &Source) -> Result<Self, DataError> {
        let start = source.start();
        let named = Self::by_name(source);
        refuse_foreign(source, &start)?;
        Ok(match &start[..] {
            [b'P', b'K', 1..=7, ..] => {
                let entries = source.entries()?;
                let has = |ending: &str| entries.iter().any(|entry| entry.key().ends_with(ending));
                if has("data-pkl") {
                    return Err(foreign(
                        source,
                        "a PyTorch file",
                        &format!("load its tensors with `torch.load` {TO_NPZ}"),
                    ));
                }
                if entries.iter().any(|entry| entry.inner.ends_with("xl/workbook.xml")) {
                    return Ok(Self::Table);
                }
                if has("[content-types]-xml") || has("mimetype") {
                    return Err(foreign(
                        source,
                        "a spreadsheet or a document of another kind than xlsx",
                        "save it as CSV",
                    ));
                }
                let is_flat_array = |entry: &Source| {
                    entry.key().ends_with("-npy") && entry.inner.iter().count() == 1
                };
                if named == Some(Self::Npz) || entries.iter().all(is_flat_array) {
                    Self::Npz
                } else {
                    Self::Zip
                }
            }
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => {
                return Err(source.problem(
                    "it is one picture: give the folder that has a folder for each class",
                ));
            }
            _ if matches!(named, Some(Self::Npz | Self::Cifar | Self::Leaf | Self::Idx)) => {
                named.unwrap_or(Self::Table)
            }
            [0, 0, ..] => Self::Idx,
            _ => Self::Table,
        })
    }
}

/// Fails if the `start` of `source` shows a format that pruw does not read.
pub(super) fn refuse_foreign(source: &Source, start: &[u8]) -> Result<(), DataError> {
    let ascii: Vec<u8> = start.iter().take(80).copied().filter(u8::is_ascii_graphic).collect();
    let with_pandas =
        |reader: &str| format!("convert it with `pandas.{reader}(file).to_csv(out, index=False)`");
    let (what, way) = match start {
        _ if ascii.starts_with(b"versionhttps://git-lfs") => {
            return Err(
                source.problem("this is a Git LFS pointer, not the data: run `git lfs pull`")
            );
        }
        _ if start.starts_with(PARQUET_MAGIC) => (
            "a Parquet file, which pruw reads only for --task ratings",
            with_pandas("read_parquet"),
        ),
        _ if start.starts_with(b"ARROW1") => {
            ("an Arrow or Feather file", with_pandas("read_feather"))
        }
        _ if start.starts_with(b"MATLAB ") => {
            ("a MATLAB file", format!("load its arrays with `scipy.io.loadmat` {TO_NPZ}"))
        }
        _ if start.starts_with(b"\x89HDF") => {
            ("an HDF5 file", format!("load its arrays with `h5py` {TO_NPZ}"))
        }
        [0x80, 2..=5, ..] | [b'(', b'd' | b'l', b'p', b'0' | b'1', b'\n', ..] => (
            "a Python pickle",
            format!("if you trust it, load its arrays with `pickle.load` {TO_NPZ}"),
        ),
        [b'7', b'z', 0xbc, 0xaf, ..] => ("packed with 7z", "unpack it first".into()),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            ("a spreadsheet of Excel 97", "save it as CSV or xlsx".into())
        }
        _ if start.get(257..262) == Some(b"ustar") => {
            ("a tar archive", "unpack it and give the folder".into())
        }
        _ => return Ok(()),
    };
    Err(foreign(source, what, &way))
}

/// Refuses a file whose `text` shows that it is of a format that pruw does not read.
pub(super) fn refuse_foreign_text(source: &Source, text: &str) -> Result<(), DataError> {
    refuse_foreign(source, text.as_bytes())?;
    let start = text[..text.floor_char_boundary(4096)].trim_start();
    if ["<!doctype html", "<html"].iter().any(|tag| start.to_lowercase().starts_with(tag)) {
        return Err(source.problem("it is a web page, not the data: download it again"));
    }
    let is_sparse = |line: &str| {
        let mut cells = line.split([' ', '\t', ',', ';']).filter(|cell| !cell.is_empty());
        let is_pair = |cell: &str| {
            cell.split_once(':').is_some_and(|(at, value)| {
                at.parse::<u32>().is_ok() && value.parse::<f64>().is_ok()
            })
        };
        cells.next().is_some_and(|label| label.parse::<f64>().is_ok())
            && cells.take(2).filter(|cell| is_pair(cell)).count() == 2
    };
    if start.lines().take(5).any(is_sparse) {
        return Err(foreign(
            source,
            "a LIBSVM file",
            &format!(
                "load it with `sklearn.datasets.load_svmlight_file`, make the arrays dense, {TO_NPZ}"
            ),
        ));
    }
    Ok(())
}

pub(super) fn foreign(source: &Source, what: &str, way: &str) -> DataError {
    source.problem(format!("it is {what}: {way}. {READABLE}"))
}

/// The same `error`, but saying what is `readable` where it has told of the formats of images.
pub(super) fn telling_of(readable: &str, error: DataError) -> DataError {
    match error {
        DataError::Content { path, problem } => {
            DataError::Content { path, problem: problem.replace(READABLE, readable) }
        }
        other => other,
    }
}
