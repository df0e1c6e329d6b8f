//! From values to inputs.

use ndarray::{Array2, Array4};
use pruw_datasets::{Arrays, Dataset, ImageView, ReadOptions, Scale};

use crate::files::*;

fn changed(change: impl Fn(f32, usize) -> f32, options: &ReadOptions) -> Result<Dataset, String> {
    load_with(&[("a.npz", &npz(&[("x", &floats_npy(change)), ("y", &y_npy())]))], options)
}

#[track_caller]
fn assert_close(data: &Dataset, expected: impl Fn(f32) -> f32, within: f32) {
    for (found, value) in all_values(data).into_iter().zip(pixels()) {
        assert!((found - expected(value.into())).abs() <= within, "{found} for {value}");
    }
}

#[test]
fn each_range_gets_its_own_scale_and_a_note() {
    let usual = ReadOptions::default();
    let unit = |value: f32| value / 255.0;
    type Case = (fn(f32, usize) -> f32, f32, &'static str);
    let cases: [Case; 6] = [
        (|v, _| v, 0.0, "divided by 255"),
        (|v, _| (v / 255.0 * 16.0).round(), 0.04, "divided by 16"),
        (|v, _| v * 257.0, 1e-6, "divided by 65535"),
        (|v, at| v / 255.0 + if at == 5 { 0.001 } else { 0.0 }, 0.002, "used as they are"),
        (|v, _| v / 255.0 * 1.04 - 0.01, 0.04, "used as they are"),
        (|v, _| v * 1.02 - 1.5, 0.02, "divided by 255"),
    ];
    for (change, within, note) in cases {
        let data = changed(change, &usual).unwrap();
        assert_close(&data, unit, within);
        assert_says(&data, note);
    }
    assert_close(&changed(|v, _| v / 127.5 - 1.0, &usual).unwrap(), |v| v / 127.5 - 1.0, 0.0);

    let halves: Vec<u8> = pixels()
        .into_iter()
        .flat_map(|v| half::f16::from_f32(unit(v.into())).to_le_bytes())
        .collect();
    let float16 = npz(&[("x", &npy("<f2", "False", "30, 4, 4", &halves)), ("y", &y_npy())]);
    assert_close(&load(&[("a.npz", &float16)]).unwrap(), unit, 1e-3);
}

#[test]
fn dark_images_are_stretched_only_on_request() {
    let dark = |value: f32, _| (value / 4.0).floor();
    let data = changed(dark, &ReadOptions::default()).unwrap();
    assert_close(&data, |v| dark(v, 0) / 255.0, 0.0);
    assert_says(&data, "--scale 63");
    let stretched = changed(dark, &options(|options| options.scale = "63".parse().ok())).unwrap();
    assert_close(&stretched, |v| dark(v, 0) / 63.0, 0.0);
    assert!(["0", "-1", "nan", "wide"].iter().all(|text| text.parse::<Scale>().is_err()));
}

#[test]
fn stray_values_and_parts_of_unlike_scale_are_refused() {
    let usual = ReadOptions::default();
    assert_fails(
        changed(|v, at| if at == 40 { 999.0 } else { v }, &usual),
        "sample 2 has the value 999",
    );
    assert_fails(
        changed(|v, at| if at == 40 { 200.0 } else { v / 255.0 }, &usual),
        "sample 2 has the value 200",
    );
    assert_fails(changed(|v, at| if at == 40 { f32::NAN } else { v }, &usual), "in sample 2, NaN");
    let parts = |train: &[u8], test: &[u8]| {
        load(&[(
            "a.npz",
            &npz(&[
                ("x_train", train),
                ("y_train", &y_npy()),
                ("x_test", test),
                ("y_test", &y_npy()),
            ]),
        )])
    };
    let unit = floats_npy(|v, _| v / 255.0);
    assert_fails(parts(&unit, &x_npy()), "give both one scale");
    let overshooting =
        parts(&floats_npy(|v, at| if at == 5 { 1.01 } else { v / 255.0 }), &unit).unwrap();
    assert_eq!(overshooting.test.images(&[3]), overshooting.train.images(&[3]));
}

fn patients(offset: usize) -> String {
    let row = |at: usize| {
        format!(
            "{},{},0.0{},{}\n",
            20 + at + offset,
            30_000 + 700 * (at * 7 % 30),
            at % 7,
            label(at)
        )
    };
    format!("age,income,dose,label\n{}", (0..COUNT).map(row).collect::<String>())
}

#[test]
fn a_tables_columns_are_standardised_from_the_training_part() {
    let data =
        load(&[("train.csv", patients(0).as_bytes()), ("test.csv", patients(10).as_bytes())])
            .unwrap();
    let table = Array2::from_shape_vec((COUNT, 3), all_values(&data)).unwrap();
    for column in table.columns() {
        assert!(column.mean().unwrap().abs() < 1e-4 && (column.std(0.0) - 1.0).abs() < 1e-4);
    }
    assert_eq!(data.test.images(&[0])[0], data.train.images(&[10])[0]);
    assert_says(&data, "column by column");
}

#[test]
fn another_partys_data_is_read_as_the_first() {
    let like = |first: &Dataset| options(|options| options.like = Some(first.convention.clone()));
    let small = changed(|v, _| (v / 255.0 * 16.0).round(), &ReadOptions::default()).unwrap();
    let paler = changed(|v, _| (v / 255.0 * 8.0).round(), &like(&small)).unwrap();
    assert_close(&paler, |v| v / 510.0, 0.04);
    assert_fails(changed(|v, _| v, &like(&small)), "must go with from 0 to 16");

    let bytes = changed(|v, _| v, &ReadOptions::default()).unwrap();
    assert_is_the_set("0 to 1 beside 0 to 255", changed(|v, _| v / 255.0, &like(&bytes)));
    assert_close(
        &changed(|v, _| (v / 16.0).floor(), &like(&bytes)).unwrap(),
        |v| v / 16.0 / 255.0,
        0.004,
    );

    let first = load(&[("a.csv", patients(0).as_bytes())]).unwrap();
    let reversed = |line: &str| line.rsplit(',').collect::<Vec<_>>().join(",") + "\n";
    let other: String = patients(10).lines().map(reversed).collect();
    let other = load_with(&[("a.csv", other.as_bytes())], &like(&first)).unwrap();
    assert_eq!(
        other.train.images(&[0]),
        [first.train.images(&[10])[0], all_values(&first)[1], all_values(&first)[2]]
    );
}

#[test]
fn channels_come_last_from_files_and_from_arrays() {
    let first = Array4::from_shape_fn((COUNT, 3, 5, 6), |(sample, channel, y, x)| {
        (sample + 80 * channel + 6 * y + x) as u8
    });
    let file = npy("|u1", "False", "30, 3, 5, 6", first.as_slice().unwrap());
    let from_file = load(&[("a.npz", &npz(&[("x", &file), ("y", &y_npy())]))]).unwrap();
    assert_says(&from_file, "channels come first");
    let last = first.view().permuted_axes([0, 2, 3, 1]);
    let ImageView::Bytes(view) = from_file.train.view() else { panic!("bytes lose nothing") };
    assert_eq!(view, last);

    for images in [first.view(), last] {
        let arrays = Arrays::new(images, labels()).unwrap();
        assert_eq!(
            Dataset::from_arrays(arrays, None, &ReadOptions::default()).unwrap().train,
            from_file.train
        );
    }
    assert_eq!(from_file.train.array(&[7])[[0, 4, 5, 2]], f32::from(first[[7, 2, 4, 5]]) / 255.0);
    assert!(Arrays::new(last, [1, 2]).is_err());

    let other_shape = npy("|u1", "False", "30, 2, 8", &pixels());
    let parts = npz(&[
        ("x_train", &x_npy()),
        ("y_train", &y_npy()),
        ("x_test", &other_shape),
        ("y_test", &y_npy()),
    ]);
    assert_fails(
        load(&[("a.npz", &parts)]),
        "test images are 2 × 8 × 1, but training images 4 × 4 × 1",
    );
}

#[test]
fn the_picture_has_a_row_of_samples_for_each_class() {
    let data = load(&[("a.csv", clean_csv().as_bytes())]).unwrap();
    let sheet = image::load_from_memory(&data.picture()).unwrap().into_rgb8();
    assert_eq!(sheet.dimensions(), (4 + 8 * 68, 4 + 3 * 68));
    // Sample 4 is the second of class 1; its pixel 6 is in row 1 and column 2.
    assert_eq!(sheet[(72 + 2 * 16, 72 + 16)].0, [pixel(4, 6); 3]);
}
