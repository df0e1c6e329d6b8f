//! A device's reads from real servers, some of which lie, are away, or commit meanwhile.

use std::fs;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};

use parking_lot::Mutex;
use pruw_model::tables::{Partition, Rows};
use pruw_model::{Settings, User};
use pruw_net::{ClusterLink, Party};
use pruw_plan::Bucketing;
use pruw_protocol::{Batch, Failure, Link, Message, MessageReader};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::toy::{Loopback, Toy, filled};
use crate::{Card, Reader, Reading, Run, RunOptions};

const ROWS: usize = 300;
const WIDTH: usize = 3;

type Replies = Result<Vec<Message>, Failure>;

/// Row r starts at r / 100 throughout. Each round adds 1 to row 7 and to the shared part.
fn trained(servers: &Loopback, settings: Settings) -> Run<Toy> {
    let mut table = filled(0, "rows", &[ROWS, WIDTH], 0.0);
    table.values = (0..ROWS * WIDTH).map(|at| (at / WIDTH) as f32 / 100.0).collect();
    let partition = Partition::slices(&[("rows", 0)], 1).shared("common").visits(4);
    let add_one = |_, rows: &mut Rows| rows.values_mut().for_each(|value| *value += 1.0);
    let tensors = vec![table, filled(1, "common", &[2], 0.0)];
    let built = Toy::build(partition, tensors, 2, |_| User::new([7], 1), add_one);
    let settings = Settings { cohort: 2, capacities: "1x8".parse().unwrap(), ..settings };
    let options = RunOptions { cluster: Some(servers.cluster.clone()), ..RunOptions::default() };
    let mut run = Run::new(built, &settings, &options).unwrap();
    run.step().unwrap();
    run
}

fn card_of(run: &Run<Toy>) -> Card {
    run.card().unwrap().unwrap()
}

/// Checks a `reading` of the rows 7 and 250.
#[track_caller]
fn assert_is_of_round(reading: &Reading, round: usize) {
    let tensors = reading.tensors();
    let found = [tensors["rows"][[0, 2]], tensors["rows"][[1, 0]], tensors["common"][[1]]];
    let expected = [0.07 + round as f32, 2.5, round as f32];
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-3), "{found:?}");
    assert_eq!((reading.round, tensors["rows"].shape()), (round, &[2, WIDTH][..]));
}

/// A user's link that records its requests, and lets a test step in.
struct Watched {
    link: ClusterLink,
    sent: Mutex<Vec<(usize, Message)>>,
    before_queries: Box<dyn Fn() + Send + Sync>,
    change_replies: fn(usize, Replies) -> Replies,
}

impl Watched {
    fn new(servers: &Loopback) -> Self {
        Self {
            link: ClusterLink::new(&servers.cluster, Party::User(0)).unwrap(),
            sent: Mutex::default(),
            before_queries: Box::new(|| {}),
            change_replies: |_, replies| replies,
        }
    }
}

impl Link for Watched {
    fn databases(&self) -> usize {
        self.link.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Replies> {
        for (database, messages) in batches {
            self.sent.lock().extend(messages.iter().map(|message| (*database, message.clone())));
        }
        if batches.iter().flat_map(|batch| &batch.1).any(|message| !body_of(message).is_empty()) {
            (self.before_queries)();
        }
        let replies = batches.iter().zip(self.link.exchange(batches));
        replies.map(|(batch, replies)| (self.change_replies)(batch.0, replies)).collect()
    }
}

fn bytes_of(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    let append = |part: &[u8]| {
        bytes.extend(part);
        Ok::<(), ()>(())
    };
    message.write(append).unwrap();
    bytes
}

fn body_of(message: &Message) -> Vec<u8> {
    bytes_of(message).split_off(message.preamble().len())
}

fn with_wrong_symbol(message: Message) -> Message {
    if body_of(&message).is_empty() {
        return message;
    }
    let mut bytes = bytes_of(&message);
    bytes[message.preamble().len()] ^= 1;
    let mut reader = MessageReader::new(u64::MAX);
    reader.push(&bytes).unwrap();
    reader.finish().unwrap().remove(0)
}

fn json_of(card: &Card, path: &Path) -> Value {
    card.save(path).unwrap();
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

#[test]
fn a_database_gets_the_same_messages_of_noise_whatever_is_read() {
    const READS: usize = 40;
    for buckets in [Bucketing::Off, Bucketing::On] {
        let servers = Loopback::new();
        let card = card_of(&trained(&servers, Settings { buckets, ..Settings::default() }));
        let link = Arc::new(Watched::new(&servers));
        let reader = Reader::through(link.clone(), None, &card).unwrap();
        assert_is_of_round(&reader.read([250, 7]).unwrap(), 1);

        let mut outlines = Vec::new();
        for rows in [&[][..], &[0], &[7, 250], &[296, 297, 298, 299]] {
            let mut queries_to_first = Vec::new();
            for _ in 0..READS {
                link.sent.lock().clear();
                reader.read(rows.iter().copied()).unwrap();
                let sent = link.sent.lock();
                outlines
                    .push(Vec::from_iter(sent.iter().map(|(to, sent)| (*to, sent.encoded_len()))));
                let to_first = sent.iter().filter(|(to, _)| *to == 0);
                queries_to_first.push(Vec::from_iter(to_first.flat_map(|(_, sent)| body_of(sent))));
            }
            // Without its mask, a query for the same rows would repeat.
            assert!(queries_to_first[0].len() > 100);
            for place in 0..queries_to_first[0].len() {
                let is_as_first = |query: &&Vec<u8>| query[place] == queries_to_first[0][place];
                assert!(queries_to_first.iter().filter(is_as_first).count() < READS / 3);
            }
        }
        assert!(outlines.iter().all(|outline| *outline == outlines[0]));
    }
}

#[test]
fn a_card_that_the_databases_contradict_is_refused_before_any_query() {
    let servers = Loopback::new();
    let path = servers.folder.path().join("card.json");
    let own = json_of(&card_of(&trained(&servers, Settings::default())), &path);
    let stricter = Settings { collusion: 2, ..Settings::default() };
    let mut other = json_of(&card_of(&trained(&Loopback::new(), stricter)), &path);

    let link = Arc::new(Watched::new(&servers));
    let refusal = || Reader::through(link.clone(), None, &Card::load(&path).unwrap()).unwrap_err();
    let said = refusal().to_string();
    assert!(
        [&own, &other].iter().all(|card| said.contains(card["model"].as_str().unwrap())),
        "{said}"
    );
    other["model"] = own["model"].clone();
    fs::write(&path, other.to_string()).unwrap();
    assert!(refusal().to_string().contains("in another layout"));
    assert!(link.sent.lock().iter().all(|(_, message)| body_of(message).is_empty()));
}

#[test]
fn a_read_corrects_a_liar_and_bears_an_absence() {
    let servers = Loopback::new();
    let run = trained(&servers, Settings { liars: 1, dropouts: 1, ..Settings::default() });
    let mut link = Watched::new(&servers);
    link.change_replies = |database, replies| match database {
        2 => Ok(replies?.into_iter().map(with_wrong_symbol).collect()),
        5 => Err(Failure::Unreachable("it is away".into())),
        _ => replies,
    };
    let reading =
        Reader::through(Arc::new(link), None, &card_of(&run)).unwrap().read([7, 250]).unwrap();
    assert_is_of_round(&reading, 1);
    assert_eq!(reading.liars, [2]);
}

#[test]
fn a_read_that_meets_a_commit_is_made_again() {
    let servers = Loopback::new();
    let mut run = trained(&servers, Settings::default());
    let meeting = Arc::new(Barrier::new(2));
    let mut link = Watched::new(&servers);
    let readers_meeting = meeting.clone();
    let has_waited = AtomicBool::new(false);
    link.before_queries = Box::new(move || {
        if !has_waited.swap(true, Relaxed) {
            readers_meeting.wait();
            readers_meeting.wait();
        }
    });
    let reader = Reader::through(Arc::new(link), None, &card_of(&run)).unwrap();
    std::thread::scope(|scope| {
        let read = scope.spawn(|| reader.read([7, 250]).unwrap());
        meeting.wait();
        run.step().unwrap();
        meeting.wait();
        assert_is_of_round(&read.join().unwrap(), 2);
    });
}

#[test]
fn wrong_wishes_and_damaged_cards_are_refused_without_a_panic() {
    let servers = Loopback::new();
    let card = card_of(&trained(&servers, Settings::default()));
    let link = Arc::new(Watched::new(&servers));
    let reader = Reader::through(link.clone(), None, &card).unwrap();
    assert!(reader.read([ROWS]).unwrap_err().to_string().contains("run from 0 to 299"));

    assert!(reader.read(["nobody"]).unwrap_err().to_string().contains("nobody"));

    let path = servers.folder.path().join("card.json");
    let mut json = json_of(&card, &path);
    // The checksum would keep most damage from the checks behind it.
    json.as_object_mut().unwrap().remove("crc32");
    let text = json.to_string();
    let digits: Vec<usize> = text.match_indices(char::is_numeric).map(|(at, _)| at).collect();
    let mut rng = StdRng::seed_from_u64(1);
    let mut refused = 0;
    for &at in digits.iter().cycle().take(1000) {
        let number = ["0", "1", "2", "9", "77", "4000000000", "-1"][rng.random_range(0..7)];
        fs::write(&path, [&text[..at], number, &text[at + 1..]].concat()).unwrap();
        let reader = Card::load(&path).and_then(|card| Reader::through(link.clone(), None, &card));
        refused += usize::from(reader.and_then(|reader| Ok(reader.read([7])?.tensors())).is_err());
    }
    assert!(refused > 500, "{refused}");
}

#[test]
fn a_card_with_a_changed_scale_or_tensor_is_refused() {
    let servers = Loopback::new();
    let path = servers.folder.path().join("card.json");
    let own = json_of(&card_of(&trained(&servers, Settings::default())), &path);
    fs::write(&path, own.to_string()).unwrap();
    Card::load(&path).unwrap();

    let changes = [
        ("/bound", json!(3.0)),
        ("/writers", json!(20)),
        ("/tables/0/name", json!("other")),
        ("/tensors/1/shape", json!([1])),
    ];
    for (place, value) in changes {
        let mut changed = own.clone();
        *changed.pointer_mut(place).unwrap() = value;
        fs::write(&path, changed.to_string()).unwrap();
        let said = Card::load(&path).unwrap_err().to_string();
        assert!(said.contains("do not match its `crc32`"), "{place}: {said}");
    }
}

#[test]
fn the_first_format_of_a_card_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("card.json");
    for name in ["card.json", "with-crc32.json"] {
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1-card").join(name);
        let stored: Value = serde_json::from_slice(&fs::read(&fixture).unwrap()).unwrap();
        let card = Card::load(&fixture).unwrap();
        let migrated = json_of(&card, &path);
        for key in ["model", "shapes_sha256", "bound", "writers", "tables", "tensors", "saved"] {
            assert_eq!(migrated[key], stored[key], "{key}");
        }
        assert_eq!(card.layouts()[0].layout.buckets.map(|buckets| buckets.width()), Some(9));
    }
    fs::write(&path, r#"{"format": 3}"#).unwrap();
    assert!(Card::load(&path).unwrap_err().to_string().contains("has format 3"));
}
