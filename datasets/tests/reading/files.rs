//! One small data set, and ways to write it.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use pruw_datasets::{Dataset, ImageShape, ReadOptions};
use tempfile::TempDir;

pub const COUNT: usize = 30;
pub const FEATURES: usize = 16;

pub fn label(sample: usize) -> u8 {
    (sample * 7 % 3) as u8
}

/// The corners are dark, as in real pictures.
pub fn pixel(sample: usize, at: usize) -> u8 {
    if at == 0 || at == FEATURES - 1 { 0 } else { (sample * 53 + at * at * 29) as u8 }
}

pub fn pixels() -> Vec<u8> {
    (0..COUNT * FEATURES).map(|at| pixel(at / FEATURES, at % FEATURES)).collect()
}

pub fn labels() -> Vec<u8> {
    (0..COUNT).map(label).collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

pub fn idx(shape: &[usize], data: &[u8]) -> Vec<u8> {
    let sizes = shape.iter().flat_map(|&side| (side as u32).to_be_bytes());
    [0, 0, 8, shape.len() as u8].into_iter().chain(sizes).chain(data.iter().copied()).collect()
}

pub fn npy(dtype: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': '{dtype}', 'fortran_order': {fortran}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

/// A zip archive. Names without an ending get `.npy`.
pub fn npz(arrays: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in arrays {
        archive
            .start_file(
                if name.contains('.') { name.to_string() } else { format!("{name}.npy") },
                zip::write::SimpleFileOptions::default(),
            )
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// One line per sample, from its index, its label and its pixels.
pub fn lines(cell: fn(u8) -> String, line: impl Fn(usize, u8, String) -> String) -> String {
    let cells =
        |sample| (0..FEATURES).map(|at| cell(pixel(sample, at))).collect::<Vec<_>>().join(",");
    (0..COUNT).map(|sample| line(sample, label(sample), cells(sample)) + "\n").collect()
}

pub fn whole(value: u8) -> String {
    value.to_string()
}

pub fn clean_csv() -> String {
    lines(whole, |_, label, pixels| format!("{label},{pixels}"))
}

pub fn names(prefix: &str) -> String {
    (0..FEATURES).map(|at| format!("{prefix}{at}")).collect::<Vec<_>>().join(",")
}

pub fn write(folder: &Path, files: &[(&str, &[u8])]) -> PathBuf {
    for (name, bytes) in files {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), bytes).unwrap();
    }
    if let [(name, _)] = files { folder.join(name) } else { folder.into() }
}

pub fn load_with(files: &[(&str, &[u8])], options: &ReadOptions) -> Result<Dataset, String> {
    let folder = TempDir::new().unwrap();
    Dataset::load(&write(folder.path(), files), options).map_err(|error| error.to_string())
}

pub fn load(files: &[(&str, &[u8])]) -> Result<Dataset, String> {
    load_with(files, &ReadOptions::default())
}

#[track_caller]
pub fn assert_is_the_set(name: &str, loaded: Result<Dataset, String>) -> Dataset {
    let data = loaded.unwrap_or_else(|error| panic!("{name}: {error}"));
    assert_eq!(data.train.shape(), ImageShape { height: 4, width: 4, channels: 1 }, "{name}");
    assert_eq!(
        data.train.labels(),
        labels().into_iter().map(usize::from).collect::<Vec<_>>(),
        "{name}"
    );
    let expected: Vec<f32> = pixels().into_iter().map(|value| f32::from(value) / 255.0).collect();
    assert_eq!(data.train.images(&(0..COUNT).collect::<Vec<_>>()), expected, "{name}");
    data
}

pub fn headed_csv() -> String {
    format!("label,{}\n{}", names("pixel"), clean_csv())
}

pub fn x_npy() -> Vec<u8> {
    npy("|u1", "False", "30, 4, 4", &pixels())
}

pub fn y_npy() -> Vec<u8> {
    npy("|u1", "False", "30,", &labels())
}

/// The images as floats, each value changed by `change`, which also gets its place.
pub fn floats_npy(change: impl Fn(f32, usize) -> f32) -> Vec<u8> {
    let values = pixels().into_iter().enumerate().map(|(at, value)| change(value.into(), at));
    npy("<f4", "False", "30, 4, 4", &values.flat_map(f32::to_le_bytes).collect::<Vec<_>>())
}

pub fn picture(sample: usize, format: image::ImageFormat) -> Vec<u8> {
    let grey = image::GrayImage::from_fn(4, 4, |x, y| [pixel(sample, (4 * y + x) as usize)].into());
    let mut file = std::io::Cursor::new(Vec::new());
    grey.write_to(&mut file, format).unwrap();
    file.into_inner()
}

pub fn leaf_json(value: fn(u8) -> f32) -> String {
    let of_user = |user: usize| {
        let samples = user * 15..(user + 1) * 15;
        let image = |sample| (0..FEATURES).map(|at| value(pixel(sample, at))).collect::<Vec<_>>();
        serde_json::json!({ "x": samples.clone().map(image).collect::<Vec<_>>(), "y": samples.map(label).collect::<Vec<_>>() })
    };
    serde_json::json!({ "users": ["a", "b"], "num_samples": [15, 15], "user_data": { "a": of_user(0), "b": of_user(1) } }).to_string()
}

pub fn arff() -> String {
    let attributes: String =
        (0..FEATURES).map(|at| format!("@ATTRIBUTE 'p {at}' numeric\n")).collect();
    let rows = lines(whole, |_, label, pixels| format!("{pixels},'kind, {label}'"));
    format!(
        "% made up\n@relation images\n{attributes}@attribute kind {{a,b,c}}\n\n@data\n% rows\n{rows}"
    )
}

pub fn all_values(data: &Dataset) -> Vec<f32> {
    data.train.images(&Vec::from_iter(0..data.train.len()))
}

pub fn options(change: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    change(&mut options);
    options
}

#[track_caller]
pub fn assert_says(data: &Dataset, expected: &str) {
    let said = [&data.notes[..], &data.warnings].concat().join("\n");
    assert!(said.contains(expected), "{said}");
}

#[track_caller]
pub fn assert_fails(loaded: Result<Dataset, String>, expected: &str) {
    let error = loaded.unwrap_err();
    assert!(error.contains(expected), "{error}");
}
