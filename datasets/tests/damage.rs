//! Seeded damage to a file of each format. It is a program of its own, so that it can see how much
//! memory a reading takes. Set `PRUW_MUTATIONS` for more.

#[allow(dead_code, reason = "the reading tests use the rest")]
#[path = "reading/files.rs"]
mod files;
#[allow(dead_code, reason = "the reading tests use the rest")]
#[path = "reading/rated.rs"]
mod rated;

use std::collections::HashSet;
use std::path::Path;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use files::*;
use pruw_datasets::{Dataset, Feedback, RatingFile, RatingReadOptions, Ratings, ReadOptions};
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

#[global_allocator]
static MEMORY: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// Every file here has a few kilobytes. A picture may claim the largest size that is allowed.
const MOST_BYTES: usize = 16 << 20;
const MOST_BYTES_FOR_PICTURES: usize = 400 << 20;
const PIECES: [&[u8]; 22] = [
    b",",
    b"\n",
    b"\r",
    b"\"",
    b"'",
    b";",
    b" ",
    b"-",
    b"[",
    b"]",
    b"(",
    b"{",
    b"\0",
    b"1e39",
    b"4294967295",
    b"\xff\xff\xff\x7f",
    b"\xc3\xa9",
    b"label",
    b"user",
    b"id",
    b"::",
    b"\n@data\n",
];

type Files = Vec<(&'static str, Vec<u8>)>;

/// The first file of each set is the one that gets damaged.
fn sets() -> Vec<Files> {
    let x = x_npy();
    let y = y_npy();
    let csv = headed_csv().into_bytes();
    let one_hot = format!("id,client,{},y_0,y_1\n", names("p"))
        + &lines(whole, |at, _, x| format!("{at},u{},{x},{},{}", at % 3, at % 2, 1 - at % 2));
    let list = lines(whole, |_, y, _| y.to_string()).into_bytes();
    let images = idx(&[COUNT, 4, 4], &pixels());
    let labels = idx(&[COUNT, 8], &[2; 8 * COUNT]);
    let other = ("b/1.png", picture(1, image::ImageFormat::Png));
    vec![
        vec![("a.csv", csv.clone())],
        vec![("a.csv", clean_csv().into())],
        vec![("a.csv", b"a;b;label\n1,5;900;x\n2;1000;y\n".into())],
        vec![("a.csv", one_hot.clone().into())],
        vec![("test.csv", one_hot.clone().into()), ("train.csv", one_hot.into())],
        vec![("y.csv", list), ("x.csv", lines(whole, |_, _, x| x).into())],
        vec![("a.csv.gz", gzip(&csv))],
        vec![("a.arff", arff().into())],
        vec![("a.json", leaf_json(f32::from).into())],
        vec![("x.npy", floats_npy(|v, _| v / 255.0)), ("y.npy", y.clone())],
        vec![("x.npy", npy("<i2", "True", "30, 2, 2, 2", &pixels())), ("y.npy", y.clone())],
        vec![
            ("y.npy", npy("<U1", "False", "30,", &[97, 0, 0, 0].repeat(COUNT))),
            ("x.npy", x.clone()),
        ],
        vec![("a.npz", npz(&[("x", &x), ("y", &y), ("user", &y)]))],
        vec![("a.zip", npz(&[("train.csv", &csv), ("test.csv", &csv)]))],
        vec![("images-idx3-ubyte", images.clone()), ("labels-idx2-int", labels.clone())],
        vec![("labels-idx2-int", labels), ("images-idx3-ubyte", images)],
        vec![("a.bin", vec![1; 3073])],
        vec![("a/1.png", picture(0, image::ImageFormat::Png)), other.clone()],
        vec![("a/1.jpg", picture(0, image::ImageFormat::Jpeg)), other],
    ]
}

fn sets_of_ratings() -> Vec<Files> {
    let list = |heading, pattern| rated::list_like(heading, pattern).into_bytes();
    let csv = list("userId,movieId,rating,text\n", "{u},{i},{r},\"so, so\"");
    vec![
        vec![("a.csv", csv.clone())],
        vec![("a.dat", list("", "{u}::{i}::{r}::{t}"))],
        vec![("a.txt", list("A title for the table\n", "{u} {i}  {r},5\t{t}"))],
        vec![("a.tsv", list("user\titem\n", "U{u}\t\t{i}"))],
        vec![("a.jsonl", rated::json_lines().into())],
        vec![("a.csv", rated::matrix("", |_| "6,".into(), "99").into())],
        vec![(
            "a.csv",
            rated::matrix("user,1,2,3,4,5,6,7,8,9,10,11,12\n", |u| format!("{u},"), "").into(),
        )],
        vec![("a.zip", npz(&[("set/ratings.csv", &csv), ("set/movies.csv", b"a,b\n")]))],
    ]
}

fn damage(bytes: &mut Vec<u8>, rng: &mut ChaCha8Rng) {
    // Headers are where most decisions are made.
    let reach = if rng.random() { bytes.len().min(128) } else { bytes.len() };
    let start = rng.random_range(0..=reach);
    let end = bytes.len().min(start + *[0, 1, 1, 4, 60].choose(rng).unwrap());
    let new: Vec<u8> = match rng.random_range(0..10) {
        0 => return bytes.truncate(start),
        1 | 2 => Vec::new(),
        3 => bytes[start..end].repeat(rng.random_range(2..40)),
        4 | 5 => bytes[start..end].iter().map(|byte| byte ^ 1 << rng.random_range(0..8)).collect(),
        6 => (start..end).map(|_| rng.random()).collect(),
        _ => PIECES.choose(rng).unwrap().to_vec(),
    };
    bytes.splice(start..end, new);
}

/// Whether the data at `path` loads as samples.
fn loads_as_samples(path: &Path) -> bool {
    let usual = ReadOptions::default();
    let loaded = Dataset::load(path, &usual);
    if let Ok(data) = &loaded {
        assert!(all_values(data).iter().all(|value| value.is_finite()));
    }
    let _ = Ratings::load(path);
    loaded.is_ok()
}

/// Whether the data at `path` loads as either kind of feedback.
fn loads_as_ratings(path: &Path) -> bool {
    let _ = RatingFile::is_at(path);
    let mut has_loaded = false;
    for feedback in [Feedback::Explicit, Feedback::Implicit] {
        let mut options = RatingReadOptions::default();
        options.feedback = feedback;
        let Ok(file) = RatingFile::load(path, &options) else { continue };
        let Ratings { users, items, ratings } = file.ratings;
        let pairs: HashSet<_> = ratings.iter().map(|rating| (rating.user, rating.item)).collect();
        assert_eq!(pairs.len(), ratings.len());
        assert!(pairs.iter().all(|&(user, item)| user < users && item < items));
        assert!(ratings.iter().all(|rating| rating.value.is_finite()));
        has_loaded = true;
    }
    has_loaded
}

/// Whether the damaged set still `loads`.
fn read_damaged(seed: u64, sets: &[Files], loads: fn(&Path) -> bool) -> bool {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut files = sets[seed as usize % sets.len()].clone();
    for _ in 0..rng.random_range(1..=4) {
        damage(&mut files[0].1, &mut rng);
    }
    let folder = tempfile::tempdir().unwrap();
    let path = write(
        folder.path(),
        &files.iter().map(|(name, bytes)| (*name, &bytes[..])).collect::<Vec<_>>(),
    );
    MEMORY.reset_peak_usage();
    let has_loaded = loads(&path);
    let most = if files[0].0.starts_with("a/") { MOST_BYTES_FOR_PICTURES } else { MOST_BYTES };
    assert!(MEMORY.peak_usage() < most, "it took {} bytes", MEMORY.peak_usage());
    has_loaded
}

/// The share of so many damaged `sets` that still `loads`.
fn share_loaded(count: u64, sets: Vec<Files>, loads: fn(&Path) -> bool) -> f64 {
    let (sender, results) = channel();
    std::thread::spawn(move || {
        for seed in 0..count {
            sender.send(read_damaged(seed, &sets, loads)).unwrap();
        }
    });
    let mut loaded = 0;
    for seed in 0..count {
        match results.recv_timeout(Duration::from_secs(60)) {
            Ok(has_loaded) => loaded += u64::from(has_loaded),
            Err(RecvTimeoutError::Timeout) => panic!("mutation {seed} hangs"),
            Err(RecvTimeoutError::Disconnected) => panic!("mutation {seed} failed"),
        }
    }
    println!("{loaded} of {count} damaged sets still loaded");
    loaded as f64 / count as f64
}

#[test]
fn damaged_files_cause_no_panic_hang_or_large_allocation() {
    let count = std::env::var("PRUW_MUTATIONS").map_or(10_000, |count| count.parse().unwrap());
    let of_samples = share_loaded(count, sets(), loads_as_samples);
    let of_ratings = share_loaded(count / 2, sets_of_ratings(), loads_as_ratings);
    let is_telling = (0.02..0.5).contains(&of_samples) && (0.1..0.9).contains(&of_ratings);
    assert!(is_telling, "the damage is too heavy or too light");
}
