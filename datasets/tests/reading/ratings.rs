//! Ratings in the forms that real files have.

use pruw_datasets::{RatingFile, RatingLayout, RatingReadOptions, Role};
use tempfile::TempDir;

use super::files::{clean_csv, gzip, headed_csv, npz, write};
use super::rated::*;

const HEADER: &str = "user,item,rating\n";

#[track_caller]
fn assert_refused(text: &str, expected: &str) {
    let error = read(text).unwrap_err();
    assert!(error.contains(expected), "{error}");
}

/// The `text` with commas as it is, and in other encodings and with other separators.
fn forms(text: &str) -> Vec<Vec<u8>> {
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut forms = vec![utf16, gzip(text.as_bytes()), text.replace('\n', "\r\n\r\n").into()];
    let separators: &[&str] =
        if text.contains('{') { &[","] } else { &[",", ";", "\t", "|", ", "] };
    forms.extend(separators.iter().map(|separator| text.replace(',', separator).into()));
    forms
}

#[test]
fn every_usual_form_gives_the_same_ratings() {
    let films: String = (101..101 + ITEMS).map(|item| format!(",film{item}")).collect();
    let comment = |one: Rated| if one.user.is_multiple_of(5) { "" } else { "fine" };
    let cases = [
        list_like("", "{u},{i},{r}"),
        list_like("", "{u},{i},{r},{t}"),
        list_like("", "{u}.0,{i}.0,{r}.0"),
        list_like("", "{u}::{i}::{r}::{t}"),
        list_like("", "{u} {i} {r}\t{t}"),
        list_like("", "U{u};I{i} {r}"),
        list_like("", "{u}\t\t{i}\t\t{r}"),
        list_like("", ",{u},{i},{r},,"),
        list_like("user\titem\trating\n", "{u}\t\t{i}\t\t{r}"),
        list("", |one| {
            format!("{}{}{}\t{}", one.user, "\t".repeat(1 + one.user % 3), one.item, one.stars)
        }),
        list_like("These lines come before the table\n\n", "{u} {i} {r}"),
        list_like("Ratings by user\n", "{u} {i} {r}"),
        list_like("Our survey, 2024\nsep=,\nuser,item,rating\n", "{u},{i},{r}"),
        list_like("# user item rating\n", "{u} {i} {r}"),
        list_like("%%MatrixMarket matrix coordinate real general\n40 112 240\n", "{u} {i} {r}"),
        list_like(
            "@relation r\n@attribute a real\n@attribute b real\n@attribute c real\n@data\n",
            "{u},{i},{r}",
        ),
        list_like("item_id:token,user_id:token,rating:float\n", "{i},{u},{r}"),
        list_like("Timestamp,MOVIE ID,Rating,User-ID\n", "2009-12-14 02:52,B{i}X,{r},U{u}"),
        list_like("user_id,item_id,category_id,grade\n", "{u},{i},7,{r}"),
        list_like("Nutzer,Werk,Note\n", "{u},{i},{r}"),
        list_like("0,1,2\n", "{u},{i},{r}"),
        list_like(",user,item,rating\n", "0,{u},{i},{r}"),
        list_like("\"user\",\"item\",\"rating\"\n", "\"9\",{u},{i},{r}"),
        list_like("user,item,rating,text\n", "{u},{i},{r},\"two\nlines\""),
        list("user,item,rating,comment\n", |one| {
            format!("{},{},{},{}", one.user, one.item, one.stars, comment(one))
        }),
        list_like(HEADER, "{u},{i},{r}").repeat(4),
        list_like("40\n240\n", "{u},{i},{r}"),
        json_lines().replace("[0, 1]", "NaN"),
        json_lines(),
        format!("[{}]", json_lines().trim_end().replace('\n', ",")),
        matrix("", |_| "6,".into(), "99"),
        matrix("", |_| String::new(), ""),
        matrix("", |user| format!("{user},"), "NaN"),
        matrix(&format!("userId{films}\n"), |user| format!("{user},"), "0"),
        matrix(&format!("{}\n", films.replace("film", "")), |user| format!("{user},"), ""),
    ];
    for text in cases {
        for (form, bytes) in forms(&text).iter().enumerate() {
            let case = format!("form {form} of {:?}", &text[..60]);
            let file = read_with(&[("a.txt", bytes)], &RatingReadOptions::default());
            let file = file.unwrap_or_else(|error| panic!("{case}: {error}"));
            assert!(rated_in(&file) == rated(), "{case}: {:?}", file.notes);
            assert_eq!(file.warnings, [""; 0], "{case}");
        }
    }
}

#[test]
fn a_folder_or_an_archive_is_read_by_its_file_of_ratings() {
    let ratings = list_like("userId,movieId,rating\n", "{u},{i},{r}");
    let usual = RatingReadOptions::default();
    for name in ["set/ratings.csv", "set/u.data", "set/BX-Book-Ratings.csv"] {
        let files: [(&str, &[u8]); 3] = [
            (name, ratings.as_bytes()),
            ("set/movies.csv", b"movieId,title\n"),
            ("set/README", b""),
        ];
        assert_eq!(rated_in(&read_with(&files, &usual).unwrap()), rated());
        assert_eq!(rated_in(&read_with(&[("set.zip", &npz(&files))], &usual).unwrap()), rated());
    }
    let two = [("a.csv", ratings.as_bytes()), ("b.csv", ratings.as_bytes())];
    assert!(read_with(&two, &usual).unwrap_err().contains("any of a.csv, b.csv"));
}

#[test]
fn flags_say_which_column_is_which() {
    let item_first = list_like("", "P{i},R{u},{r}.0,{t}");
    assert_refused(&item_first, "pass --user-column 2 --item-column 1");
    let file = read_as(&item_first, |options| options.user_column = "2".parse().ok());
    assert_eq!((rated_in(&file), file.warnings.len()), (rated(), 0));
    let roles: Vec<Role> = file.columns.iter().map(|column| column.role).collect();
    assert_eq!(roles, [Role::Item, Role::User, Role::Rating, Role::Time]);

    let two_grades = list_like("user,item,food,service\n", "{u},{i},3,{r}");
    assert_refused(&two_grades, "`food` or `service` could be the rating");
    let known = read_as(&two_grades, |options| options.accepts_doubts = true);
    assert_says(&known.warnings, "say which with --rating-column");
    let file = read_as(&two_grades, |options| options.rating_column = "Service".parse().ok());
    assert_eq!(rated_in(&file), rated());
    let unknown = options(|options| options.item_column = "dish".parse().ok());
    let error = read_with(&[("a.csv", two_grades.as_bytes())], &unknown).unwrap_err();
    assert!(error.contains("no column `dish`, but only `user`, `item`"), "{error}");
}

#[test]
fn times_ids_and_counts_are_not_taken_for_ratings() {
    let timed = list_like("user_id:token\titem_id:token\ttimestamp:float\n", "{u}\t{i}\t{r}");
    assert_refused(&timed, "it has a time and no rating");
    let clicks = list_like("user_id,item_id,category_id,timestamp\n", "{u},{i},{r},{t}");
    assert_refused(&clicks, "--feedback implicit");
    assert_refused(&list_like("", "{u},{i},90{r},{t}"), "too large for a rating");
    assert_refused(&list_like("user,song,plays\n", "{u},{i},{r}"), "no rating");
    for text in [timed, clicks, list_like("", "{u},{i}"), list_like("", "{u},{i},{t}")] {
        let ones = rated().into_iter().map(|one| Rated { stars: 1, ..one });
        assert_eq!(rated_in(&read_as(&text, implicit)), Vec::from_iter(ones));
    }
    let plays = read_as("user,song,plays\n1,101,2\n1,102,0\n2,101,99\n1,101,5\n", implicit);
    assert_eq!(plays.histogram(), [(7.0, 1), (99.0, 1)]);
}

#[test]
fn what_stands_for_not_rated_is_left_out_and_counted() {
    let is_unrated = |one: Rated| (one.user + one.item).is_multiple_of(3);
    for (marker, shift) in [("-1", 5), ("-1", 0), ("0", 5), ("99", 0), ("", 0), ("NaN", 0)] {
        let text = list(HEADER, |one| {
            let value =
                if is_unrated(one) { marker.into() } else { (one.stars + shift).to_string() };
            format!("{},{},{value}", one.user, one.item)
        });
        let kept = rated().into_iter().filter(|&one| !is_unrated(one));
        let expected = Vec::from_iter(kept.map(|one| Rated { stars: one.stars + shift, ..one }));
        let file = read(&text).unwrap();
        assert_eq!(rated_in(&file), expected, "{marker}");
        assert_says(&file.notes[1..], &format!("{} ", rated().len() - expected.len()));
        if marker.parse::<i32>().is_ok() {
            let whole = read_as(&text, |options| options.unrated = Some(Vec::new()));
            assert_eq!(whole.ratings.ratings.len(), rated().len());
        }
    }
    // On these scales, −1 and 0 are ratings.
    let scales: [fn(i32) -> i32; 3] =
        [|stars| stars - 3, |stars| stars - 1, |stars| stars % 2 * 2 - 1];
    for scale in scales {
        let text = list(HEADER, |one| format!("{},{},{}", one.user, one.item, scale(one.stars)));
        assert_eq!(read(&text).unwrap().ratings.ratings.len(), rated().len());
    }
    let heap = list(HEADER, |one| {
        format!("{},{},{}", one.user, one.item, one.stars * (one.user as i32 % 2))
    });
    assert_refused(&heap, "50% of the ratings are 0: pass --unrated 0");
    let without_fives = read_as(&heap, |options| options.unrated = Some(vec![5.0]));
    assert_eq!(
        Vec::from_iter(without_fives.histogram().iter().map(|bar| bar.0)),
        [0., 1., 2., 3., 4.]
    );
}

#[test]
fn the_last_of_repeated_ratings_counts_and_zeros_keep_ids_apart() {
    let twice = list_like(HEADER, "{u},{i},1") + &list_like("", "{u},{i},{r}");
    let file = read(&twice).unwrap();
    assert_eq!(rated_in(&file), rated());
    assert_says(&file.notes, "240 rows repeat a pair");

    let padded = list("user,isbn,rating\n", |Rated { user, item, stars }| {
        format!("{user},{item:0width$},{stars}", width = 5 * (user % 2))
    });
    let file = read(&(padded + "1,X1,3\n")).unwrap();
    assert_eq!(file.ratings.items, 2 * ITEMS + 1);
    assert_says(&file.warnings, "12 items differ from another only in leading zeros");
}

#[test]
fn a_matrix_stays_one_with_a_stray_cell_row_or_column() {
    let films: String = (101..101 + ITEMS).map(|item| format!(",film{item}")).collect();
    let clean = matrix(&format!("userId{films}\n"), |user| format!("{user},"), "0");
    let each_line =
        |change: fn(&str) -> String| clean.lines().map(change).collect::<Vec<_>>().join("\n");

    let reversed = each_line(|line| line.rsplit(',').collect::<Vec<_>>().join(","));
    assert_eq!(rated_in(&read(&reversed).unwrap()), rated());
    let with_total = read(&format!("{clean}Total{}\n", ",160".repeat(ITEMS))).unwrap();
    assert_eq!(rated_in(&with_total), rated());
    assert_says(&with_total.notes, "the row `Total` is left out");
    let remarked = each_line(|line| format!("{line},remark"));
    assert_refused(&remarked, "without `remark`: pass --layout matrix");
    let with_remarks = read_as(&remarked, |options| options.layout = Some(RatingLayout::Matrix));
    assert_eq!(rated_in(&with_remarks), rated());

    assert_refused(
        &format!("{clean}41,#REF!{}\n", ",0".repeat(ITEMS - 1)),
        "line 42: `#REF!` is not",
    );

    let stray_user = read(&(list_like(HEADER, "{u},{i},{r}") + "oops,101,3\n")).unwrap();
    assert_says(&stray_user.warnings, "1 of the users have an id such as `oops`");
}

#[test]
fn damage_is_refused_with_its_line() {
    let whole = list_like("user,item,rating,text\n", "{u},{i},{r},fine");
    for (row, problem) in [
        ("7,30,good,x", "`good` is not a number"),
        (",30,4,x", "the user is empty"),
        ("7,30,4,5,x", "the row has 5 value(s)"),
        ("Thanks", "the row has 1 value(s)"),
        ("7,30,4,\"open\n8,30,4,x\n9,30,4,x", "a quote opens here"),
    ] {
        assert_refused(&format!("{whole}{row}\n"), &format!("line 242: {problem}"));
    }
    assert_refused(&json_lines()[..200], "line 3: it is not an object of JSON lines");
    assert_refused(&format!("[{}", json_lines()), "the array is cut off");
    assert_refused(&list_like("", "{u},{r},{r},1,2,3"), "it could be a matrix");
    assert_refused(HEADER, "it has no rows of data");
    assert_refused("user,item,rating\n1,2,\n", "all its ratings are empty");
}

#[test]
fn ratings_are_told_from_images() {
    let is_ratings = |text: String| {
        let folder = TempDir::new().unwrap();
        RatingFile::is_at(&write(folder.path(), &[("a.csv", text.as_bytes())]))
    };
    assert!(is_ratings(list_like("", "{u},{i},{r}")) && is_ratings(json_lines()));
    assert!(is_ratings(matrix("", |_| "6,".into(), "99")));
    assert!(!is_ratings(clean_csv()) && !is_ratings(headed_csv()));
    assert!(!is_ratings(list_like("", "{r},{i},1")));
}
