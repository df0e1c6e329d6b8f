//! The set in every form that people keep it, bad files, and the splits.

use pruw_datasets::{Dataset, Ratings, ReadOptions, Split};
use tempfile::TempDir;

use crate::files::*;

#[test]
fn every_form_of_csv_loads_to_the_same_values() {
    let clean = clean_csv();
    let headed = format!("label,{}\n{clean}", names("pixel"));
    let fractions = lines(
        |v| format!("{:.4}", f32::from(v) / 255.0),
        |_, label, pixels| format!("{pixels},{label}.0"),
    );
    let indexed = lines(whole, |index, label, pixels| format!("{index},{pixels},{label}"));
    let texts = ["Bag", "coat", "T-shirt/top"];
    let worded = lines(whole, |index, label, pixels| {
        let text = texts[usize::from(label)];
        format!("{pixels},\"{}\"", if index % 2 == 0 { text.to_uppercase() } else { text.into() })
    });
    let utf16 =
        |mark: &str| format!("{mark}{headed}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms: [(&str, Vec<u8>); 20] = [
        ("no header", clean.clone().into()),
        ("header", headed.clone().into()),
        ("gzip", gzip(headed.as_bytes())),
        ("byte-order mark", format!("\u{feff}{clean}").into()),
        ("UTF-16", utf16("\u{feff}")),
        ("UTF-16 unmarked", utf16("")),
        ("Windows-1252 title", [b"Donn\xe9es\n", clean.as_bytes()].concat()),
        ("CRLF", headed.replace('\n', "\r\n").into()),
        ("CR", headed.replace('\n', "\r").into()),
        ("tabs", headed.to_uppercase().replace(',', "\t").into()),
        ("spaces", clean.replace(',', "  ").into()),
        (
            "padded cells and a trailing separator",
            headed.replace(',', ", ").replace('\n', ",\n").into(),
        ),
        ("blank rows", format!("\n{}", headed.replace('\n', "\n\n,,,\n")).into()),
        ("title lines", format!("Exported on 3 May, 2026\nsep=,\n\n{headed}").into()),
        ("0 to 1, label last", fractions.clone().into()),
        ("decimal commas", fractions.replace(',', ";").replace('.', ",").into()),
        ("unnamed index", format!(",{},label\n{indexed}", names("p")).into()),
        ("pandas defaults", format!(",{},16\n{indexed}", names("")).into()),
        ("index without a header", indexed.into()),
        ("text labels", worded.into()),
    ];
    for (name, bytes) in forms {
        let data = assert_is_the_set(name, load(&[("data.csv", &bytes)]));
        assert!(data.notes.iter().any(|note| note.starts_with("the label is column")), "{name}");
    }
}

#[test]
fn idx_loads_under_its_usual_names() {
    let images = idx(&[COUNT, 4, 4], &pixels());
    let labels = idx(&[COUNT], &labels());
    let packed_images = gzip(&images);
    let packed_labels = gzip(&labels);
    assert_is_the_set(
        "dots",
        load(&[("train-images.idx3-ubyte", &images), ("train-labels.idx1-ubyte", &labels)]),
    );
    let torchvision = load(&[
        ("MNIST/raw/train-images-idx3-ubyte", &images),
        ("MNIST/raw/train-images-idx3-ubyte.gz", &packed_images),
        ("MNIST/raw/train-labels-idx1-ubyte.gz", &packed_labels),
        ("MNIST/raw/t10k-images-idx3-ubyte.gz", &packed_images),
        ("MNIST/raw/t10k-labels-idx1-ubyte", &labels),
    ]);
    let data = assert_is_the_set("torchvision", torchvision);
    assert_eq!(data.test, data.train);

    let turned: Vec<u8> =
        (0..COUNT * FEATURES).map(|at| pixel(at / FEATURES, at % 4 * 4 + at / 4 % 4)).collect();
    let from_one: Vec<u8> = (0..COUNT).map(|sample| label(sample) + 1).collect();
    let emnist = load(&[
        ("emnist-letters-train-images-idx3-ubyte", &idx(&[COUNT, 4, 4], &turned)),
        ("emnist-letters-train-labels-idx1-ubyte", &idx(&[COUNT], &from_one)),
    ]);
    assert_eq!(assert_is_the_set("EMNIST", emnist).classes, ["1", "2", "3"]);
}

#[test]
fn npz_loads_as_keras_medmnist_and_numpy_write_it() {
    let x = npy("|u1", "False", "30, 4, 4", &pixels());
    let y = npy("|u1", "False", "30,", &labels());
    let keras = npz(&[("x_test", &x), ("x_train", &x), ("y_train", &y), ("y_test", &y)]);
    assert_eq!(assert_is_the_set("Keras", load(&[("mnist.npz", &keras)])).test.len(), COUNT);

    let wide: Vec<u8> =
        labels().into_iter().flat_map(|label| i64::from(label).to_le_bytes()).collect();
    let medmnist =
        npz(&[("train_images", &x), ("train_labels", &npy("<i8", "False", "30, 1", &wide))]);
    assert_is_the_set("MedMNIST", load(&[("pathmnist.npz", &medmnist)]));

    let by_column =
        (0..COUNT * FEATURES).map(|at| f32::from(pixel(at % COUNT, at / COUNT)) / 255.0);
    let floats =
        npy(">f4", "True", "30, 16", &by_column.flat_map(f32::to_be_bytes).collect::<Vec<_>>());
    let hot: Vec<u8> =
        (0..COUNT * 3).map(|at| u8::from(usize::from(label(at / 3)) == at % 3)).collect();
    let unusual = npz(&[("X", &floats), ("y", &npy("|b1", "False", "30, 3", &hot))]);
    assert_is_the_set("floats by column, one-hot", load(&[("own.npz", &unusual)]));
}

#[test]
fn bad_files_name_their_fault() {
    let images = idx(&[COUNT, 4, 4], &pixels());
    let labels = idx(&[COUNT], &labels());
    let pair = |images: &[u8], labels: &[u8]| {
        load(&[("train-images-idx3-ubyte", images), ("train-labels-idx1-ubyte", labels)])
    };
    let csv = |text: String| load(&[("data.csv", text.as_bytes())]);
    let with_line = |line: usize, text: &str| {
        let mut lines: Vec<String> = clean_csv().lines().map(String::from).collect();
        lines.insert(line - 1, text.into());
        csv(lines.join("\r\n"))
    };
    let row = |cell: &str| format!("1,0,{cell}{}", ",0".repeat(FEATURES - 2));
    let huge = npy("|u1", "False", "4000000000, 4000000000, 4000000000", &[0]);
    for (loaded, expected) in [
        (pair(&images[..100], &labels), "truncated"),
        (pair(&gzip(&images)[..100], &labels), "truncated"),
        (pair(&idx(&[u32::MAX as usize; 3], &[0]), &labels), "header claims"),
        (pair(&images, &idx(&[2], &[0, 1])), "30 images but 2 labels"),
        (pair(b"<html>", &labels), "not an IDX file"),
        (load(&[("train-images-idx3-ubyte", &images)]), "labels file"),
        (load(&[("a.npz", &npz(&[("x", &huge), ("y", &huge)]))]), "header claims"),
        (load(&[("a.npz", &npz(&[("weights", &huge)]))]), "but has weights"),
        (load(&[("a.npz", b"PK")]), "not an .npz"),
        (load(&[("a.csv", b"1,2"), ("b.csv", b"1,2")]), "several data sets"),
        (load(&[("a.txt", b""), ("b.txt", b"")]), "holds no IDX"),
        (csv(",".repeat(9 << 20)), "limit of 8 MiB"),
        (csv(String::new()), "two or more columns"),
        (with_line(1, "1,2,3"), "line 1: the row has 3 value(s)"),
        (with_line(9, "\r\n1,2,3"), "line 10: the row has 3 value(s)"),
        (with_line(1, &row("x")), "line 1: `x` is not a number (column 3)"),
        (with_line(5, &row("NaN")), "line 5: `NaN` is not a number"),
        (with_line(5, &row("")), "line 5: `` is not a number"),
        (
            with_line(7, &row("0").replacen('1', "n/a", 1)),
            "line 7: the label `n/a` is not a number",
        ),
        (csv(format!("label,{}\n", names("p"))), "no rows of data"),
        (csv(format!("label,{},more\n{}", names("p"), clean_csv())), "header names 18 columns"),
        (with_line(5, &row("256")), "line 5: 256 is not a pixel"),
    ] {
        let error = loaded.unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn an_unclear_label_is_asked_for() {
    let text =
        lines(whole, |index, label, pixels| format!("{label},{},{}", &pixels[2..], index % 2));
    assert!(load(&[("data.csv", text.as_bytes())]).unwrap_err().contains("--label-column"));
    let mut options = ReadOptions::default();
    options.label_column = "last".parse().ok();
    assert_eq!(
        load_with(&[("data.csv", text.as_bytes())], &options).unwrap().class_counts(),
        [15, 15]
    );
}

#[test]
fn a_file_sorted_by_label_gives_a_test_part_of_every_class() {
    let mut rows: Vec<String> = clean_csv().lines().map(String::from).collect();
    rows.sort();
    let data = load(&[("data.csv", rows.join("\n").as_bytes())]).unwrap();
    let [first, again, other] = [1, 1, 2].map(|seed| data.clone().with_test_part(seed).unwrap());
    assert_eq!(first.test.labels(), [0, 0, 1, 1, 2, 2]);
    assert_eq!(first.class_counts(), [8, 8, 8]);
    assert!(first.test == again.test && first.test != other.test);
}

#[test]
fn a_user_column_gives_a_natural_split() {
    let rows = lines(whole, |index, label, pixels| format!("w{},{label},{pixels}", index / 12));
    let text = format!("User ID,class,{}\n{rows}", names("p"));
    let data = assert_is_the_set("users", load(&[("data.csv", text.as_bytes())]));
    let hands = Split::Natural.deal(&data.train, data.train.users().unwrap(), 0).unwrap();
    assert_eq!(hands, [Vec::from_iter(0..12), Vec::from_iter(12..24), Vec::from_iter(24..30)]);
}

#[test]
fn every_split_uses_every_sample_once() {
    let data = Dataset::bundled();
    assert_eq!((data.train.len(), data.test.len(), data.classes.len()), (10_000, 2_000, 10));
    let classes_held = |hand: &Vec<usize>| {
        hand.iter()
            .map(|&sample| data.train.labels()[sample])
            .collect::<std::collections::HashSet<_>>()
            .len()
    };
    for (text, most_classes) in
        [("iid", 10), ("dirichlet:0.001", 3), ("dirichlet:100", 10), ("shards:2", 4), ("class", 1)]
    {
        let split: Split = text.parse().unwrap();
        assert_eq!(split.to_string(), text);
        for users in [1, 7, 100, 20_000] {
            let hands = split.deal(&data.train, users, 5).unwrap();
            let mut dealt = hands.concat();
            dealt.sort_unstable();
            assert_eq!((hands.len(), dealt), (users, Vec::from_iter(0..10_000)), "{text}");
            assert!(
                users != 100 || hands.iter().all(|hand| classes_held(hand) <= most_classes),
                "{text}"
            );
        }
    }
    assert!(
        ["dirichlet:0", "dirichlet:nan", "shards:0", "random"]
            .iter()
            .all(|t| t.parse::<Split>().is_err())
    );
}

#[test]
fn ratings_load_by_header_or_by_position() {
    let load = |text: &str| {
        let folder = TempDir::new().unwrap();
        Ratings::load(&write(folder.path(), &[("ratings.csv", text.as_bytes())]))
    };
    let plain = load("7,30,4.5\n9,4,1\n7,4,2\n").unwrap();
    let triples: Vec<_> = plain.ratings.iter().map(|r| (r.user, r.item, r.value)).collect();
    assert_eq!(triples, [(0, 1, 4.5), (1, 0, 1.0), (0, 0, 2.0)]);
    assert_eq!(load("Rating;movieId;userId\n4,5;30;7\n1;4;9\n2;4;7\n").unwrap(), plain);
    assert_eq!(
        load("7::30::4.5::978300760\n9::4::1::978300760\n7::4::2::978300760\n").unwrap(),
        plain
    );
    assert!(load("7,30,4.5\n9,4,good\n").unwrap_err().to_string().contains("line 2"));
}
