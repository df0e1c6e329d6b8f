//! NumPy archives, as Keras and MedMNIST ship them.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::array::{Array, Kind};
use super::{Part, bytes};
use crate::DataError;

const TRAIN: [[&str; 2]; 6] = [
    ["x_train", "y_train"],
    ["train_images", "train_labels"],
    ["train_x", "train_y"],
    ["images", "labels"],
    ["x", "y"],
    ["data", "labels"],
];
const TEST: [[&str; 2]; 4] = [
    ["x_test", "y_test"],
    ["test_images", "test_labels"],
    ["test_x", "test_y"],
    ["val_images", "val_labels"],
];
/// Longer headers describe record types, which are no images.
const MAX_HEADER_BYTES: usize = 4096;

/// The training part, and the test part if there is one.
pub(super) fn parts(path: &Path) -> Result<(Part, Option<Part>), DataError> {
    let file = BufReader::new(File::open(path).map_err(DataError::io(path))?);
    let mut archive = zip::ZipArchive::new(file).map_err(|error| {
        DataError::content(path, format!("it is truncated or not an .npz archive ({error})"))
    })?;
    let entry_name = |index| Some(archive.by_index_raw(index).ok()?.name().ok()?.to_lowercase());
    let names: Vec<String> =
        (0..usize::MAX).map_while(entry_name).map(|n| n.replace(".npy", "")).collect();
    let find = |keys: &[[&str; 2]]| {
        let index = |key: &str| names.iter().position(|name| name == key);
        keys.iter().find_map(|[images, labels]| Some([index(images)?, index(labels)?]))
    };

    let mut load = |index: usize| {
        let problem =
            |problem| DataError::content(path, format!("array {}: {problem}", names[index]));
        let content = bytes::bounded(path, bytes::MAX_BYTES, |consume| {
            consume(&mut archive.by_index(index)?)
        })?;
        array(content).map_err(problem)
    };
    let mut part = |[images, labels]: [usize; 2]| {
        let problem = |problem| {
            DataError::content(path, format!("{} and {}: {problem}", names[images], names[labels]))
        };
        load(images)?.labelled(load(labels)?).map_err(problem)
    };
    let Some(train) = find(&TRAIN) else {
        let expected =
            "x_train and y_train, train_images and train_labels, images and labels, or x and y";
        return Err(DataError::content(
            path,
            format!("it needs arrays {expected}, but has {}", names.join(", ")),
        ));
    };
    Ok((part(train)?, find(&TEST).map(part).transpose()?))
}

fn array(mut content: Vec<u8>) -> Result<Array, String> {
    // npyz allocates whatever length the header claims.
    let claimed = match content.get(6..12) {
        Some(&[1, _, low, high, ..]) => u16::from_le_bytes([low, high]).into(),
        Some(&[_, _, a, b, c, d]) => u32::from_le_bytes([a, b, c, d]) as usize,
        _ => usize::MAX,
    };
    if claimed > MAX_HEADER_BYTES.min(content.len()) {
        return Err("it has no valid .npy header".into());
    }
    let mut rest = &content[..];
    let header = NpyHeader::from_reader(&mut rest)
        .map_err(|error| format!("its header is invalid ({error})"))?;
    let DType::Plain(dtype) = header.dtype() else {
        return Err("record arrays are not supported".into());
    };
    let kind = match dtype.type_char() {
        TypeChar::Bool | TypeChar::Uint => Kind::Unsigned,
        TypeChar::Int => Kind::Signed,
        TypeChar::Float => Kind::Float,
        TypeChar::ByteStr => Kind::Text(1),
        TypeChar::UnicodeStr => Kind::Text(4),
        _ => {
            return Err(format!(
                "its type {dtype} is not supported: save numbers or strings, not objects"
            ));
        }
    };
    content.drain(..content.len() - rest.len());
    let array = Array {
        shape: header.shape().iter().map(|&side| side as usize).collect(),
        kind,
        item_bytes: dtype.num_bytes().unwrap_or(0),
        big_endian: dtype.endianness() == Endianness::Big,
        data: content,
    }
    .checked()?;
    Ok(if header.order() == Order::Fortran { array.reordered_from_columns() } else { array })
}
