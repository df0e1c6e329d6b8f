//! The same ratings in Parquet, in xlsx and under each compression.

use std::io::Write;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, FloatType, Int64Type, Int96, Int96Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use pruw_datasets::{Holdout, RatingReadOptions, Ratings};

use super::files::{gzip, npz};
use super::rated::*;

const HEADER: &str = "user,item,rating\n";

fn from_text() -> Ratings {
    read(&list_like(HEADER, "{u},{i},{r}")).unwrap().ratings
}

fn read_files(files: &[(&str, &[u8])]) -> Result<Ratings, String> {
    read_with(files, &RatingReadOptions::default()).map(|file| file.ratings)
}

/// A file with several row groups, and with one guest's row in each. Each user's lower items are its later ones.
fn parquet(ratings: &[Rated], compression: Compression) -> Vec<u8> {
    let columns = "message table { optional int64 user_id; required binary item_id (STRING); required float rating; required int96 timestamp; }";
    let properties = WriterProperties::builder().set_compression(compression).build();
    let mut file = SerializedFileWriter::new(
        Vec::new(),
        Arc::new(parse_message_type(columns).unwrap()),
        properties.into(),
    )
    .unwrap();
    for own in ratings.chunks(50) {
        let with_guest = [own, &own[..1]].concat();
        let levels = [vec![1; own.len()], vec![0]].concat();
        let users = Vec::from_iter(own.iter().map(|one| one.user as i64));
        let items =
            Vec::from_iter(with_guest.iter().map(|one| ByteArray::from(&one.item.to_string()[..])));
        let stars = Vec::from_iter(with_guest.iter().map(|one| one.stars as f32));
        let times = Vec::from_iter(
            with_guest.iter().map(|one| Int96::from(vec![0, 0, 2_460_000 - one.item as u32])),
        );
        let mut group = file.next_row_group().unwrap();
        for at in 0..4 {
            let mut column = group.next_column().unwrap().unwrap();
            let written = match at {
                0 => column.typed::<Int64Type>().write_batch(&users, Some(&levels), None),
                1 => column.typed::<ByteArrayType>().write_batch(&items, None, None),
                2 => column.typed::<FloatType>().write_batch(&stars, None, None),
                _ => column.typed::<Int96Type>().write_batch(&times, None, None),
            };
            written.and_then(|_| column.close()).unwrap();
        }
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

#[test]
fn parquet_gives_the_ratings_of_text() {
    for compression in [
        Compression::SNAPPY,
        Compression::ZSTD(Default::default()),
        Compression::GZIP(Default::default()),
        Compression::LZ4_RAW,
    ] {
        assert_eq!(read_files(&[("a.parquet", &parquet(&rated(), compression))]), Ok(from_text()));
    }
    let whole = parquet(&rated(), Compression::SNAPPY);
    assert_eq!(read_files(&[("a.zip", &npz(&[("a.parquet", &whole)]))]), Ok(from_text()));

    let file =
        read_with(&[("a.parquet", &whole)], &options(|options| options.holdout = Holdout::Last))
            .unwrap();
    assert_eq!(file.held_out.unwrap(), Vec::from_iter((0..240).map(|at| at % 6 == 0)));
}

#[test]
fn the_parts_of_a_folder_are_one_table_and_other_tables_are_not() {
    let [first, second] =
        [0..100, 100..240].map(|part| parquet(&rated()[part], Compression::SNAPPY));
    let parts: [(&str, &[u8]); 3] = [
        ("day=10/part-00000-9f3a.c000.snappy.parquet", &second),
        ("day=9/part-00000-77b1.c000.snappy.parquet", &first),
        ("_SUCCESS", b""),
    ];
    assert_eq!(read_files(&parts), Ok(from_text()));

    let by_outcome = read_with(
        &[("label=0/0.parquet", &first), ("label=1/0.parquet", &second)],
        &options(implicit),
    );
    assert_eq!(by_outcome.unwrap().histogram(), [(1.0, 140)]);
    assert!(
        read_files(&[("train.parquet", &first), ("test.parquet", &second)])
            .unwrap_err()
            .contains("any of")
    );
}

#[test]
fn damaged_parquet_is_an_error() {
    let whole = parquet(&rated(), Compression::SNAPPY);
    assert!(
        read_files(&[("a.parquet", &whole[..whole.len() / 2])])
            .unwrap_err()
            .contains("not a whole Parquet file")
    );
    // Parquet's pages need no checksum, so a flipped byte may also give other ratings. It must not panic.
    let is_refused = |&at: &usize| {
        let mut damaged = whole.clone();
        damaged[at] ^= 0x55;
        read_files(&[("a.parquet", &damaged)]).is_err()
    };
    assert!((4..whole.len()).step_by(7).filter(is_refused).count() > 50);
}

#[test]
fn each_compression_gives_the_same_ratings_and_damage_is_named() {
    let text = list_like(HEADER, "{u},{i},{r}");
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(text.as_bytes()).unwrap();
    for (name, bytes) in [
        ("ratings.csv.gz", gzip(text.as_bytes())),
        ("ratings.csv.zst", zstd::encode_all(text.as_bytes(), 3).unwrap()),
        ("ratings.csv.bz2", bzip2.finish().unwrap()),
        ("ratings.csv.xz", liblzma::encode_all(text.as_bytes(), 1).unwrap()),
    ] {
        assert_eq!(read_files(&[(name, &bytes), ("movies.csv", b"id,title\n")]), Ok(from_text()));
        let error = read_files(&[(name, &bytes[..bytes.len() - 9])]).unwrap_err();
        assert!(error.contains("truncated or damaged"), "{name}: {error}");
    }
    let endless = zstd::encode_all(&vec![b'\n'; 70 << 20][..], 1).unwrap();
    assert!(read_files(&[("a.zst", &endless)]).unwrap_err().contains("limit of 67108864 lines"));
}

#[test]
fn the_first_sheet_of_an_xlsx_file_is_a_table() {
    let text = |cell: &str| format!("<c t=\"inlineStr\"><is><t>{cell}</t></is></c>");
    let rows =
        list(&format!("<row>{}</row>", ["user", "item", "rating"].map(text).concat()), |one| {
            format!(
                "<row><c><v>{}</v></c>{}<c><v>{}</v></c></row>",
                one.user,
                text(&one.item.to_string()),
                one.stars
            )
        });
    let relation = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="rId1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in [
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/sheet1.xml")),
        ("xl/workbook.xml", r#"<workbook><sheets><sheet name="Stars" sheetId="1" r:id="rId1"/></sheets></workbook>"#.into()),
        ("xl/worksheets/sheet1.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    assert_eq!(read_files(&[("a.xlsx", archive.finish().unwrap().get_ref())]), Ok(from_text()));
}

#[test]
fn a_refusal_tells_of_the_formats_of_ratings_and_names_an_archives_compression() {
    let error = read_files(&[("a.h5", b"\x89HDF\r\n")]).unwrap_err();
    assert!(error.contains("pruw reads ratings from") && !error.contains("IDX"), "{error}");

    let mut archive = npz(&[("ratings.csv", list_like(HEADER, "{u},{i},{r}").as_bytes())]);
    let directory = archive.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    // This is where the directory has the method, and 12 is bzip2.
    archive[directory + 10] = 12;
    assert!(read_files(&[("a.zip", &archive)]).unwrap_err().contains("compresses it with bzip2"));
}
