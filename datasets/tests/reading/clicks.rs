//! Logs of clicks, in which a wrong reading would still look like data.

use std::collections::BTreeMap;

use pruw_datasets::{Holdout, RatingFile, RatingLayout, RatingReadOptions};
use tempfile::TempDir;

use super::files::write;
use super::rated::*;

/// Each user's first two to six items, as clicks.
fn clicks() -> Vec<Rated> {
    let kept = rated().into_iter().enumerate().filter(|(at, one)| at % 6 < 2 + one.user % 5);
    kept.map(|(_, one)| Rated { stars: 1, ..one }).collect()
}

/// A line for each user, made of the user and its items.
fn by_user(heading: &str, line: impl Fn(usize, Vec<String>) -> String) -> String {
    let mut items: BTreeMap<usize, Vec<String>> = BTreeMap::new();
    for click in clicks() {
        items.entry(click.user).or_default().push(click.item.to_string());
    }
    heading.to_owned()
        + &String::from_iter(items.into_iter().map(|(user, own)| line(user, own) + "\n"))
}

#[track_caller]
fn assert_asks_for(text: &str, flag: &str) {
    let error = read_with(&[("a.csv", text.as_bytes())], &options(implicit)).unwrap_err();
    assert!(error.contains(flag), "{error}");
}

fn clicks_with(text: &str, change: impl FnOnce(&mut RatingReadOptions)) -> RatingFile {
    read_as(text, |options| {
        implicit(options);
        change(options);
    })
}

/// The ids of each user and item that are held out.
fn tested_in(file: &RatingFile) -> Vec<(&str, &str)> {
    let marked =
        file.ratings.ratings.iter().zip(file.held_out.as_ref().unwrap()).filter(|(_, mark)| **mark);
    marked
        .map(|(one, _)| (&file.user_names[one.user][..], &file.item_names[one.item][..]))
        .collect()
}

#[test]
fn an_impression_or_a_dislike_is_no_click() {
    let liked = Vec::from_iter(
        rated().into_iter().filter(|one| one.stars == 5).map(|one| Rated { stars: 1, ..one }),
    );
    let log = |title: &str, [no, yes]: [&str; 2]| {
        list(&format!("user_id,item_id,{title}\n"), |one| {
            format!("{},{},{}", one.user, one.item, if one.stars == 5 { yes } else { no })
        })
    };
    for title in ["label", "click", "is_click", "Liked", "rating"] {
        for outcomes in [["0", "1"], ["-1", "1"], ["False", "True"], ["dislike", "like"]] {
            assert_eq!(rated_in(&read_as(&log(title, outcomes), implicit)), liked, "{title}");
        }
    }
    for outcomes in [["0", "1"], ["impression", "click"]] {
        let text = log("event", outcomes);
        assert_asks_for(&text, "`event` could count clicks");
        assert_eq!(
            rated_in(&clicks_with(&text, |options| options.rating_column = "event".parse().ok())),
            liked
        );
        let all = clicks_with(&text, |options| options.rating_column = "none".parse().ok());
        assert_eq!(all.ratings.ratings.len(), rated().len());
    }
    let outcome_first = list("clk,user_id,ad_id\n", |one| {
        format!("{},{},{}", u8::from(one.stars == 5), one.user, one.item)
    });
    assert_eq!(rated_in(&read_as(&outcome_first, implicit)), liked);
    assert_asks_for(
        &outcome_first.replace("clk,user_id,ad_id", "won,user_id,banner_id"),
        "--item-column",
    );

    let changed_minds = "user,item,like,time\n1,101,-1,9\n1,101,1,5\n1,102,1,9\n1,102,-1,5\n";
    assert_eq!(read_as(changed_minds, implicit).item_names, ["102"]);
    let returns = "user,item,quantity\n1,101,5\n1,101,-1\n1,102,1\n1,102,-1\n";
    assert_eq!(read_as(returns, implicit).histogram(), [(4.0, 1)]);
}

#[test]
fn a_line_may_have_all_items_of_one_user() {
    for text in [
        by_user("", |user, items| format!("{user} {}", items.join(" "))),
        by_user("Clicks of 2024\n\n", |user, items| format!("{user};{};;\r", items.join(";"))),
        by_user("", |user, items| format!("{user}\t{}", items.join(","))),
        by_user("user,items\n", |user, items| format!("U{user},\"[{}]\"", items.join(", "))),
        by_user("", |_, items| format!("{} {}", items.len(), items.join(" "))),
    ] {
        assert_eq!(rated_in(&read_as(&text, implicit)), clicks(), "{text:.50}");
    }
    let baskets = by_user("", |_, items| items.join(","));
    assert_asks_for(&baskets, "--layout items");
    assert_eq!(
        rated_in(&clicks_with(&baskets, |options| options.layout = Some(RatingLayout::Items))),
        clicks()
    );
    assert_asks_for(
        &by_user("", |user, items| {
            format!("U{user} {}", [&items[..2], &items[..2]].concat().join(" "))
        }),
        "--layout user-items",
    );

    let lines = by_user("", |user, items| format!("{user} {}", items.join(" ")));
    assert!(read(&lines).unwrap_err().contains("pass --feedback implicit"));
    let with_total = lines + "Total 160\n";
    assert_asks_for(&with_total, "--layout user-items");
    let mut told = options(implicit);
    told.layout = Some(RatingLayout::UserItems);
    let error = read_with(&[("a.csv", with_total.as_bytes())], &told).unwrap_err();
    assert!(error.contains("line 41: `Total` is unlike"), "{error}");
}

#[test]
fn one_row_for_each_user_is_not_taken_for_numbered_rows() {
    let last: Vec<Rated> = rated().into_iter().skip(5).step_by(6).collect();
    let lines = |line: fn(usize, &Rated) -> String| {
        String::from_iter(last.iter().enumerate().map(|(at, one)| line(at, one) + "\n"))
    };
    let timed =
        lines(|at, one| format!("{}\t{}\t{}\t{}", one.user, one.item, one.stars, TIME + at));
    assert_eq!(rated_in(&read(&timed).unwrap()), last);
    assert_eq!(rated_in(&read_as(&timed, implicit)), last);
    let numbered = lines(|at, one| format!("{at},{},{},{}", one.user, one.item, one.stars));
    assert_eq!(rated_in(&read(&numbered).unwrap()), last);
    assert_asks_for(&lines(|at, one| format!("{at},{},{}", one.user, one.item)), "--user-column 2");
}

#[test]
fn counts_keep_their_size() {
    let plays =
        Vec::from_iter(rated().into_iter().map(|one| Rated { stars: 600 * one.stars, ..one }));
    for mark in ["", ",", ".", "'", "\u{a0}"] {
        let text = list("user_id,song_id,n_plays\n", |one| {
            let count = format!("{:4}", 600 * one.stars);
            let grouped =
                if one.stars > 1 { format!("{}{mark}{}", &count[..1], &count[1..]) } else { count };
            format!("{},{},\"{grouped}\"", one.user, one.item)
        });
        assert_eq!(rated_in(&read_as(&text, implicit)), plays, "{mark}");
    }
    assert_eq!(
        read_as("user,game,hours\n1,2,1.200\n1,3,4.000\n", implicit).histogram(),
        [(1.2, 1), (4.0, 1)]
    );
}

#[test]
fn ids_that_look_alike_are_one_and_missing_ones_are_nobody() {
    let guests = list("session_id,user_id,item_id\n", |one| {
        format!(
            "{0},{1},{2}",
            one.user,
            if one.user <= 10 { one.user.to_string() } else { "NA".into() },
            one.item
        )
    });
    let file = read_as(&guests, implicit);
    assert_eq!((file.ratings.users, file.ratings.ratings.len()), (10, 60));
    assert_says(&file.notes, "180 rows are skipped, since their user is NA");

    let spellings = "user,item\nNan,Café 1\nbo,Café\u{a0}1\ncy,Cafe\u{301} 1\n";
    let file = read_as(spellings, implicit);
    assert_eq!((file.ratings.users, file.item_names), (3, vec!["Café 1".to_owned()]));

    let numbers = read_as("user,item\n100000,1\n1e+05,2\n１０００００,3\n", implicit);
    assert_eq!(numbers.user_names, ["100000"]);
    assert_asks_for("user,item\n1.23457E+11,1\n", "save them as text");

    let long = list("", |one| {
        format!(r#"{{"user": 1{:020}, "item": {}, "rating": {}}}"#, one.user, one.item, one.stars)
    });
    assert_eq!(read(&long).unwrap().ratings, read(&list_like("", "{u},{i},{r}")).unwrap().ratings);
}

#[test]
fn json_with_an_object_for_each_column_is_a_table() {
    let column =
        |cell: fn(&Rated) -> usize| BTreeMap::from_iter(rated().iter().map(cell).enumerate());
    let columns = serde_json::json!({
        "user": column(|one| one.user), "item": column(|one| one.item), "rating": column(|one| one.stars as usize),
    });
    assert_eq!(
        read(&columns.to_string()).unwrap().ratings,
        read(&list_like("", "{u},{i},{r}")).unwrap().ratings
    );
}

#[test]
fn of_repeated_ratings_the_latest_by_time_counts() {
    for [new, old] in
        [["1500009000", "1500000000"], ["13/01/2024", "31/12/2023"], ["2 Mar 2024", "29 Feb 2024"]]
    {
        let text = list_like("user,item,rating,date\n", &format!("{{u}},{{i}},{{r}},{new}"))
            + &list_like("", &format!("{{u}},{{i}},1,{old}"));
        assert_eq!(rated_in(&read(&text).unwrap()), rated(), "{new}");
        assert_eq!(
            read_as(&text, |options| options.time_column = "none".parse().ok()).histogram(),
            [(1.0, 240)]
        );
    }
    let unsure = "user,item,rating,date\n1,2,5,01/02/2024\n1,2,3,02/01/2024\n";
    assert!(read(unsure).unwrap_err().contains("whether days or months come first"));
}

#[test]
fn each_users_latest_item_is_held_out() {
    let last = |options: &mut RatingReadOptions| options.holdout = Holdout::Last;
    let timed = "user,item,timestamp\nann,a,5\nann,b,9\nann,c,7\nbo,a,1\ncy,a,1\ncy,b,2\ncy,a,3\n";
    assert_eq!(tested_in(&clicks_with(timed, last)), [("ann", "b"), ("cy", "a")]);
    let ordered = "user,item\nann,a\nann,b\nann,c\ncy,a\ncy,b\ncy,a\n";
    assert_eq!(tested_in(&clicks_with(ordered, last)), [("ann", "c"), ("cy", "a")]);
    let of_matrix =
        read_with(&[("a.csv", matrix("", |_| "6,".into(), "99").as_bytes())], &options(last));
    assert!(of_matrix.unwrap_err().contains("does not say which item is the latest"));
}

#[test]
fn a_published_split_is_read_like_its_training_part() {
    let training = by_user("", |user, items| format!("{user} {}", items.join(" ")));
    let known = clicks()[0].item;
    let folder = TempDir::new().unwrap();
    let test =
        write(folder.path(), &[("test.txt", format!("1 {known} 900\n2 901 900\n").as_bytes())]);
    let file = clicks_with(&training, |options| options.holdout = Holdout::File(test));
    assert_eq!(tested_in(&file), [("1", "900"), ("2", "901"), ("2", "900")]);
    assert_eq!(file.ratings.ratings.len(), clicks().len() + 3);
    assert_says(&file.notes, "1 pairs of the test data are in the training data too");
}
