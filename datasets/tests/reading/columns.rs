//! Which column is what, and which labels are one.

use pruw_datasets::{Dataset, LabelCase, ReadOptions, Role};

use crate::files::*;

/// A table with `header`, in which `@` stands for the pixels' names.
fn table(header: &str, line: impl Fn(usize, u8, String) -> String) -> String {
    format!("{}\n{}", header.replace('@', &names("pixel")), lines(whole, line))
}

fn one(text: &str) -> Result<Dataset, String> {
    load(&[("data.csv", text.as_bytes())])
}

fn hot(label: u8) -> &'static str {
    ["1,0,0", "0,1,0", "0,0,1"][usize::from(label)]
}

/// The `text` with its columns backwards.
fn reversed(text: &str) -> String {
    text.lines().map(|line| line.rsplit(',').collect::<Vec<_>>().join(",") + "\n").collect()
}

#[test]
fn side_columns_are_named_and_never_become_pixels_in_any_encoding() {
    let cases = [
        (
            table("@,label_0,label_1,label_2", |_, y, x| format!("{x},{}", hot(y))),
            "one-hot in label_0",
            None,
        ),
        (
            table("Class_a,Class_b,Class_c,@", |_, y, x| {
                format!("{},{x}", hot(y).replace('1', "True").replace('0', "False"))
            }),
            "one-hot",
            None,
        ),
        (lines(whole, |_, y, x| format!("{x},{}", hot(y))), "one-hot in column 17", None),
        (
            table("writer_id,hsf_id,character,@", |at, y, x| {
                format!("w{},{},{y},{x}", at % 5, at % 2)
            }),
            "ids: hsf_id",
            Some(5),
        ),
        (
            table("partition_id,label,@", |at, y, x| format!("{},{y},{x}", at % 5)),
            "(partition_id)",
            Some(5),
        ),
        (
            table("label,@,node_id,client", |at, y, x| format!("{y},{x},{},{}", at % 5, at % 2)),
            "ids: node_id",
            Some(2),
        ),
        (
            table(",Unnamed: 0,label,@", |at, y, x| format!("{at},{},{y},{x}", 7 * at)),
            "ids: column 1, Unnamed: 0",
            None,
        ),
        (
            lines(whole, |at, y, x| format!("{at},{},{y},{x}", at + 1)),
            "ids: column 1, column 2",
            None,
        ),
        (
            table("label,@,class", |_, y, x| format!("{y},{x},{y}")),
            "copy of the label: class",
            None,
        ),
        (
            table("label,@,class_name", |_, y, x| format!("{y},{x},kind {y}")),
            "copy of the label: class_name",
            None,
        ),
        (
            table("file name,shape,@", |at, y, x| format!("{at}.png,{y},{x}")),
            "the label is column 2",
            None,
        ),
        (
            table("label,@,weight", |at, y, x| format!("{y},{x},{}", at % 4)),
            "not among the pixels: weight",
            None,
        ),
        (
            reversed(&table(",label,@", |at, y, x| format!("{at},{y},{x}"))),
            "sorting them by their numbers",
            None,
        ),
    ];
    for (text, note, users) in cases {
        let utf16: Vec<u8> =
            text.replace(',', ";").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes(), &utf16, text.replace(',', "\t").as_bytes()] {
            let data = assert_is_the_set(note, load(&[("data.csv", bytes)]));
            assert_says(&data, note);
            assert_eq!(data.train.users(), users, "{note}");
            assert_eq!(
                data.columns.iter().filter(|column| column.role == Role::Feature).count(),
                FEATURES
            );
        }
    }
}

#[test]
fn what_is_unsure_is_asked_and_a_flag_leaves_a_column_out() {
    let unclear = table("shape,colour,@", |at, y, x| format!("{y},{},{x}", at % 2));
    assert_fails(one(&unclear), "which of shape, colour is the label");
    let worded = table("label,@,split", |_, y, x| format!("{y},{x},train"));
    assert_fails(one(&worded), "--ignore-columns 'split'");
    let ignoring = options(|options| options.ignored_columns = vec!["Split".parse().unwrap()]);
    assert_says(
        &assert_is_the_set("ignored", load_with(&[("a.csv", worded.as_bytes())], &ignoring)),
        "as asked: split",
    );
    assert_fails(load_with(&[("a.csv", headed_csv().as_bytes())], &ignoring), "no column `Split`");

    let several = table("@,label_a,label_b", |at, _, x| format!("{x},1,{}", at / 20));
    assert_fails(one(&several), "line 22: the one-hot columns give several labels");
    let units = headed_csv().replacen('\n', &format!("\nid{}\n", ",grey".repeat(FEATURES)), 1);
    assert_fails(one(&units), "line 2: it has no numbers");
    let totalled =
        table("label,@", |_, y, x| format!("kind {y},{x}")) + "Total" + &",3000".repeat(FEATURES);
    assert_fails(one(&totalled), "line 32: it is a row of totals");
    assert_fails(
        one("price;label\n950;a\n1.050;b\n"),
        "`1.050` in price may have a thousands separator",
    );
}

#[test]
fn test_columns_are_matched_by_name() {
    let named = |text: String| {
        text.replace("pixel1,", "left,").replace("pixel2,", "right,").replace("pixel3,", "up,")
    };
    let train = named(table("site,label,@", |at, y, x| format!("{},{y},{x}", at % 5)));
    let with_users = options(|options| options.user_column = "site".parse().ok());
    let pair = |test: &str| {
        load_with(&[("train.csv", train.as_bytes()), ("test.csv", test.as_bytes())], &with_users)
    };
    for test in [reversed(&train), named(headed_csv()), reversed(&named(headed_csv())), clean_csv()]
    {
        let data = assert_is_the_set("matched", pair(&test));
        assert_eq!(
            (data.test.images(&Vec::from_iter(0..COUNT)), data.test.labels()),
            (all_values(&data), data.train.labels())
        );
        assert_eq!(data.train.users(), Some(5));
    }
    assert_fails(
        pair(&reversed(&named(headed_csv())).replace("left", "other")),
        "lacks these columns of the training data: left",
    );
    assert_fails(pair(&named(table("@", |_, _, x| x))), "give the training file alone");
}

#[test]
fn letters_keep_their_case_and_words_are_merged() {
    let labelled = |names: [&str; 4], options: &ReadOptions| {
        let text = table("label,@", |at, _, x| format!("{},{x}", names[at % 4]));
        load_with(&[("a.csv", text.as_bytes())], options).unwrap()
    };
    let letters = ["A", "a", "B", "b"];
    let words = ["Shirt", "shirt", "Bag", "Bag"];
    let usual = ReadOptions::default();
    assert_eq!(labelled(letters, &usual).classes, ["A", "B", "a", "b"]);
    assert_eq!(labelled(words, &usual).classes, ["bag", "shirt"]);
    assert_says(
        &labelled(words, &usual),
        "merged, unless you pass --label-case keep: Shirt and shirt",
    );
    assert_eq!(
        labelled(words, &options(|options| options.label_case = Some(LabelCase::Keep)))
            .classes
            .len(),
        3
    );
    let like_letters = options(|options| options.like = Some(labelled(letters, &usual).convention));
    assert_eq!(labelled(["A", "A", "B", "B"], &like_letters).classes, ["A", "B"]);

    let bytes: Vec<u8> = (0..COUNT).flat_map(|at| ["été", "hiver"][at % 2].bytes()).collect();
    let data =
        load(&[("a.npz", &npz(&[("x", &x_npy()), ("y", &npy("|S5", "False", "30,", &bytes))]))])
            .unwrap();
    assert_eq!(data.classes, ["hiver", "été"]);
}

#[test]
fn a_test_class_without_training_samples_gets_a_warning() {
    let shifted = table("label,@", |_, y, x| format!("{},{x}", y + 1));
    let data =
        load(&[("train.csv", shifted.as_bytes()), ("test.csv", headed_csv().as_bytes())]).unwrap();
    assert!(data.warnings[0].contains("test class 0 has no training sample"));
    assert_eq!(Dataset::bundled().class_title(9), Some("Ankle boot"));
    assert_eq!(data.class_title(3), Some("3"));
}
