//! Sets in several files, and formats that are refused by name.

use image::ImageFormat;
use pruw_datasets::{Dataset, ReadOptions, Split};
use tempfile::TempDir;

use crate::files::*;

/// Each of `files` twice, with `train` and with `test` for the `@` in its name.
fn both(files: &[(&str, &[u8])]) -> Vec<(String, Vec<u8>)> {
    let side =
        |side| files.iter().map(move |(name, bytes)| (name.replace('@', side), bytes.to_vec()));
    side("train").chain(side("test")).collect()
}

fn borrowed(files: &[(String, Vec<u8>)]) -> Vec<(&str, &[u8])> {
    files.iter().map(|(name, bytes)| (&name[..], &bytes[..])).collect()
}

fn lines_of(text: &str, range: std::ops::Range<usize>) -> String {
    text.lines()
        .take(1)
        .chain(text.lines().skip(1 + range.start).take(range.len()))
        .map(|line| format!("{line}\n"))
        .collect()
}

#[test]
fn every_layout_gives_the_set_twice_also_from_a_zip() {
    let x = x_npy();
    let y = y_npy();
    let csv = headed_csv();
    let x_csv = format!("{}\n{}", names("p"), lines(whole, |_, _, x| x));
    let y_csv = |header: &str| header.to_owned() + &lines(whole, |_, y, _| y.to_string());
    let indexed_x =
        format!(",{}\n{}", names("p"), lines(whole, |at, _, x| format!("{},{x}", 3 * at)));
    let indexed_y = format!(",kind\n{}", lines(whole, |at, y, _| format!("{},{y}", 3 * at)));
    let qmnist: Vec<u8> =
        (0..COUNT).flat_map(|at| [label(at), 4, at as u8 / 6, 0, 48, 0, 0, 0]).collect();
    let first = lines_of(&csv, 0..15);
    let second = lines_of(&csv, 15..30);
    let cases = [
        (both(&[("x_@.npy", &x), ("y_@.npy", &y)]), None),
        (both(&[("@/images.npy", &x), ("@/labels.csv", y_csv("").as_bytes())]), None),
        (
            both(&[
                ("k-@-imgs.npz", &npz(&[("arr_0", &x)])),
                ("k-@-labels.npz", &npz(&[("arr_0", &y)])),
            ]),
            None,
        ),
        (both(&[("X_@.csv", x_csv.as_bytes()), ("y_@.csv", y_csv("0\n").as_bytes())]), None),
        (both(&[("@X.csv", indexed_x.as_bytes()), ("@Y.csv", indexed_y.as_bytes())]), None),
        (both(&[("set_@.csv", csv.as_bytes()), ("set_@/set_@.csv", csv.as_bytes())]), None),
        (both(&[("@/data.csv.gz", &gzip(csv.as_bytes()))]), None),
        (both(&[("@_with_labels.csv", csv.as_bytes())]), None),
        (both(&[("@.arff", arff().as_bytes())]), None),
        (
            both(&[
                ("q-@-images-idx3-ubyte", &idx(&[COUNT, 4, 4], &pixels())),
                ("q-@-labels-idx2-int", &idx(&[COUNT, 8], &qmnist)),
            ]),
            Some(5),
        ),
        (
            both(&[("client_1_@.csv", first.as_bytes()), ("client_2_@.csv", second.as_bytes())]),
            Some(2),
        ),
        (both(&[("site-a/@.csv", first.as_bytes()), ("site-b/@.csv", second.as_bytes())]), Some(2)),
        (both(&[("@/data.json", leaf_json(|v| f32::from(v) / 255.0).as_bytes())]), Some(2)),
    ];
    for (files, users) in cases {
        let name = &files[0].0;
        let files = borrowed(&files);
        let renamed: Vec<String> = files.iter().map(|(name, _)| format!("top.d/{name}")).collect();
        let zipped = npz(&renamed
            .iter()
            .zip(&files)
            .map(|(name, (_, bytes))| (&name[..], *bytes))
            .collect::<Vec<_>>());
        for loaded in [load(&files), load(&[("all.zip", &zipped)])] {
            let data = assert_is_the_set(name, loaded);
            assert_eq!(
                (data.test.labels(), data.train.users()),
                (data.train.labels(), users),
                "{name}"
            );
        }
    }

    let shuffled = indexed_y.replace("\n3,", "\n4,");
    assert_fails(
        load(&[("x.csv", indexed_x.as_bytes()), ("y.csv", shuffled.as_bytes())]),
        "other ids",
    );
    assert_fails(
        load(&[("x.csv", x_csv.as_bytes()), ("y.csv", b"1\n2\n")]),
        "30 images but 2 labels",
    );
    assert_fails(load(&[("x.npy", &x)]), "such as y.npy, is missing");

    let people = [("ann.csv", first.as_bytes()), ("bob.csv", second.as_bytes())];
    assert_fails(load(&people), "--user-column each-file");
    let data =
        load_with(&people, &options(|options| options.user_column = "each-file".parse().ok()))
            .unwrap();
    assert_eq!(Split::Natural.deal(&data.train, 2, 0).unwrap()[1], Vec::from_iter(15..30));
}

#[test]
fn a_file_of_images_brings_its_labels_and_its_test_part() {
    let folder = TempDir::new().unwrap();
    write(folder.path(), &borrowed(&both(&[("x_@.npy", &x_npy()), ("y_@.npy", &y_npy())])));
    let data = Dataset::load(&folder.path().join("x_train.npy"), &ReadOptions::default()).unwrap();
    assert_eq!((data.train.len(), data.test.len()), (COUNT, COUNT));
}

#[test]
fn no_array_of_an_archive_is_dropped_unnamed() {
    let x = x_npy();
    let y = y_npy();
    let users = npy("|u1", "False", "30,", &(0..COUNT as u8).map(|at| at % 5).collect::<Vec<_>>());
    let archive = |arrays: &[(&str, &[u8])], options| {
        assert_is_the_set("npz", load_with(&[("a.npz", &npz(arrays))], &options))
    };
    let usual = ReadOptions::default;
    assert_eq!(
        archive(&[("x", &x), ("y", &y), ("client_id", &users)], usual()).train.users(),
        Some(5)
    );
    let by_ward = options(|options| options.user_column = "ward".parse().ok());
    assert_eq!(
        archive(&[("x_train", &x), ("y_train", &y), ("ward_train", &users)], by_ward.clone())
            .train
            .users(),
        Some(5)
    );
    assert_fails(
        load_with(&[("a.npz", &npz(&[("x", &x), ("y", &y)]))], &by_ward),
        "no array `ward`",
    );
    for test in [["x_test", "labels_test"], ["x_val", "y_val"]] {
        let data = archive(
            &[("x_train", &x), ("y_train", &y), (test[0], &x), (test[1], &y), ("extra", &y)],
            usual(),
        );
        assert_eq!(data.test.len(), COUNT);
        assert_says(&data, "not used: extra");
    }
}

#[test]
fn pictures_load_from_a_folder_for_each_class() {
    let named = |sample| {
        (format!("@/{}/{sample:02}.PNG", label(sample)), picture(sample, ImageFormat::Png))
    };
    let mut files = both(&borrowed(&(0..COUNT).map(named).collect::<Vec<_>>()));
    files.push(("list.csv".into(), b"file,size\na.png,small".into()));
    let data = load(&borrowed(&files)).unwrap();
    assert_eq!((data.class_counts(), data.test.len()), (vec![10; 3], COUNT));
    assert_eq!(
        data.train.images(&[10]),
        load(&[("a.csv", clean_csv().as_bytes())]).unwrap().train.images(&[1])
    );

    files.push(("train/2/photo.jpg".into(), picture(0, ImageFormat::Jpeg)));
    assert_eq!(load(&borrowed(&files)).unwrap().class_counts(), [10, 10, 11]);
    let mut encoded = std::io::Cursor::new(Vec::new());
    image::RgbImage::from_pixel(4, 4, [255, 0, 9].into())
        .write_to(&mut encoded, ImageFormat::Png)
        .unwrap();
    files.push(("train/2/red.png".into(), encoded.into_inner()));
    let coloured = load(&borrowed(&files)).unwrap().train;
    assert_eq!(coloured.images(&[31])[..3], [1.0, 0.0, 9.0 / 255.0]);
    assert_eq!(coloured.images(&[10])[3..6], [f32::from(pixel(1, 1)) / 255.0; 3]);

    for (side, expected) in
        [(5, "odd.png: it is 5 × 1 with 8 bits, but"), (5000, "up to 4096 pixels a side")]
    {
        let mut encoded = std::io::Cursor::new(Vec::new());
        image::GrayImage::new(side, 1).write_to(&mut encoded, ImageFormat::Png).unwrap();
        let with_odd = [&files[..], &[("test/1/odd.png".into(), encoded.into_inner())]].concat();
        assert_fails(load(&borrowed(&with_odd)), expected);
    }
}

#[test]
fn leafs_white_background_is_centred() {
    let data =
        load(&[("all.json", leaf_json(|v| 1.0 - f32::from(v) / 1020.0).as_bytes())]).unwrap();
    assert!(all_values(&data).iter().sum::<f32>().abs() < 1e-3);
    assert_says(&data, "centred on 0.8");
    let cut = leaf_json(f32::from).replace("[15,15]", "[15,16]");
    assert_fails(load(&[("all.json", cut.as_bytes())]), "user `b` should have 16 samples");
    assert_fails(
        load(&[("all.json", br#"{"user_data": {"a": {"x": ["to be"], "y": ["o"]}}}"#)]),
        "lists of numbers",
    );
}

#[test]
fn cifars_batches_are_joined_and_their_planes_become_channels() {
    let record =
        |class: u8| [vec![class], vec![10; 1024], vec![20; 1024], vec![200; 1024]].concat();
    let data = load(&[
        ("data_batch_1.bin", &record(3)),
        ("data_batch_2.bin", &record(5)),
        ("test_batch.bin", &record(3)),
    ])
    .unwrap();
    assert_eq!((&data.classes[..], data.test.len()), (&["3".to_owned(), "5".into()][..], 1));
    assert_eq!(data.train.images(&[1])[..4], [10.0, 20.0, 200.0, 10.0].map(|value| value / 255.0));
}

#[test]
fn other_formats_are_named_with_a_way_out() {
    let pickled = npz(&[("data", &npy("|O", "False", "", b"\x80\x04"))]);
    let cases: [(&str, &[u8], &str); 11] = [
        ("a.parquet", b"PAR1\x15\0", "pandas.read_parquet"),
        ("a.h5", b"\x89HDF\r\n", "h5py"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "scipy.io.loadmat"),
        ("a.txt", b"1 3:5 9:0.25\n0 2:7 4:1\n", "LIBSVM"),
        ("data_batch_1", b"\x80\x02}q", "pickle"),
        ("a.pt", &npz(&[("a/data.pkl", b"")]), "torch.load"),
        ("a.xlsx", &npz(&[("[Content_Types].xml", b"")]), "spreadsheet"),
        ("a.npz", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.csv", b"<!DOCTYPE html><p>Sign in, please", "web page"),
        ("a.bin", &[1; 65], "not whole records of CIFAR"),
        ("0.npz", &pickled, "pickled Python objects"),
    ];
    for (name, bytes, expected) in cases {
        assert_fails(load(&[(name, bytes)]), expected);
        assert_fails(load(&[(name, bytes), ("README", b"")]), expected);
    }
}

#[test]
fn an_archive_that_claims_too_much_is_refused_before_it_is_unpacked() {
    let mut archive = npz(&[("a.csv", b"1,2"), ("b.csv", b"1,2"), ("c.csv", b"1,2")]);
    let entries: Vec<usize> =
        (0..archive.len()).filter(|&at| archive[at..].starts_with(b"PK\x01\x02")).collect();
    for at in entries {
        archive[at + 24..at + 28].copy_from_slice(&0xf000_0000u32.to_le_bytes());
    }
    assert_fails(load(&[("a.zip", &archive)]), "limit of 8 GiB");
}

#[test]
fn a_truncated_jpeg_is_refused_also_if_its_thumbnail_is_whole() {
    let whole = picture(0, ImageFormat::Jpeg);
    let thumbnail = [&[0xff, 0xe5][..], &(whole.len() as u16 + 2).to_be_bytes(), &whole].concat();
    let other = picture(1, ImageFormat::Png);
    for bytes in [whole.clone(), [&whole[..2], &thumbnail, &whole[2..]].concat()] {
        let load_with = |jpeg: &[u8]| load(&[("a/1.jpg", jpeg), ("b/1.png", &other)]);
        assert!(load_with(&[&bytes[..], b"trailing bytes"].concat()).is_ok());
        let cut = &bytes[..bytes.len() - 6];
        assert!(load_with(cut).unwrap_err().contains("1.jpg: it is not a whole JPEG picture"));
    }
}

#[test]
fn a_test_part_is_found_although_names_tell_sizes_or_only_the_side() {
    let csv = clean_csv();
    let sized =
        load(&[("digits_train_40.csv", csv.as_bytes()), ("digits_test_20.csv", csv.as_bytes())])
            .unwrap();
    assert_eq!(sized.test.len(), sized.train.len());
    let archive = npz(&[("train", &x_npy()), ("train_labels", &y_npy())]);
    assert_is_the_set("an array called train", load(&[("a.npz", &archive)]));
}
