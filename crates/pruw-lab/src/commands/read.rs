//! `read`.

use anyhow::{Result, bail, ensure};
use pruw_engine::Device;
use pruw_engine::{Card, Reader};
use pruw_model::Submodel;
use pruw_model::tables::quoted;
use pruw_net::Cluster;
use pruw_plan::Route;
use serde_json::json;

use crate::Outcome;
use crate::cluster_args::ReadArgs;
use crate::context::CommandContext;
use crate::output::{aside, bytes};

pub fn run(context: &CommandContext, args: &ReadArgs) -> Result<Outcome> {
    let out = args.out.display();
    ensure!(
        !args.out.metadata().is_ok_and(|file| file.len() > 0),
        "{out} is already there: choose another --out"
    );
    context.log();
    let reading = match (&args.cluster, &args.card, &args.credential, &args.state) {
        (Some(cluster), Some(card), ..) => {
            let card = Card::load(card)?;
            let wanted = all_wanted(args, &card)?;
            let route = args
                .route
                .as_ref()
                .map(|name| serde_json::from_value(name.to_lowercase().into()))
                .transpose()?;
            Reader::connect_by(&Cluster::load(cluster)?, &card, args.certificate, route)?
                .read_tables(wanted)?
        }
        (.., Some(credential), Some(state)) => {
            let mut device = Device::open(credential, state)?;
            let card = device.card()?;
            device.read_tables(all_wanted(args, &card)?)?
        }
        _ => bail!("give --cluster and --card, or --credential and --state"),
    };
    if !reading.skipped.is_empty() {
        aside(format_args!(
            "note: the model has no {}",
            quoted(reading.skipped.iter().map(String::as_str))
        ));
    }
    reading.save(&args.out)?;

    for liar in &reading.liars {
        aside(format_args!("warning: database {liar} answered wrongly, and was corrected"));
    }
    let submodels = reading.submodels();
    let count: usize = submodels.values().map(|rows| rows.len()).sum();
    let json = json!({
        "out": args.out.to_string_lossy(), "round": reading.round, "submodels": submodels,
        "bytes": reading.bytes,
        "behind_gateway": reading.behind_gateway,
        "route": reading.route, "named_liars": reading.liars, "skipped": reading.skipped,
    });
    let behind = match reading.route {
        Route::Gateway => {
            format!(" Behind the gateway, {} moved.", bytes(reading.behind_gateway as f64))
        }
        _ => String::new(),
    };
    let line = format!(
        "Wrote {count} submodel(s) of the model after round {} to {out}, for {} of messages.{behind}",
        reading.round,
        bytes(reading.bytes.total as f64)
    );
    context.show(Outcome::new(json, &[line]))
}

/// The table and the submodels that a `list` such as `3,7` or `items=3,name:42` stands for.
fn wanted_in<'a>(list: &'a str, card: &'a Card) -> Result<(&'a str, Vec<Submodel>)> {
    let tables = card.table_names();
    let (table, list) = match (list.split_once('='), &tables[..]) {
        (Some((table, rest)), _) if tables.len() > 1 || tables.contains(&table.trim()) => {
            (table.trim(), rest)
        }
        (_, [only]) => (*only, list),
        _ => bail!(
            "the model has the tables {0}: say which, as in --submodels {1}=3,7",
            tables.join(", "),
            tables[0]
        ),
    };
    let mut submodels = Vec::new();
    for text in texts_in(list, card.names_in(table))? {
        let text = &text[..];
        submodels.push(match (text.strip_prefix("name:"), text.parse::<usize>()) {
            (Some(name), _) => name.into(),
            (None, Ok(number)) => {
                if card.calls_another(table, text, number) {
                    aside(format_args!(
                        "note: {text} is taken as a submodel's number; for the one that is called so, \
                         write name:{text}"
                    ));
                }
                number.into()
            }
            (None, Err(_)) => text.into(),
        });
    }
    Ok((table, submodels))
}

/// The parts of a `list`, which is a line of CSV unless all of it is one of the `names`.
fn texts_in(list: &str, names: &[String]) -> Result<Vec<String>> {
    if list.contains(',')
        && names.iter().any(|name| name == list.trim().trim_start_matches("name:"))
    {
        return Ok(vec![list.trim().into()]);
    }
    let line = list.trim().replace(", \"", ",\"");
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .trim(csv::Trim::All)
        .flexible(true)
        .from_reader(line.as_bytes());
    let mut texts = Vec::new();
    for record in reader.records() {
        texts.extend(record?.iter().filter(|text| !text.is_empty()).map(String::from));
    }
    Ok(texts)
}

fn all_wanted<'a>(args: &'a ReadArgs, card: &'a Card) -> Result<Vec<(&'a str, Vec<Submodel>)>> {
    args.submodels.iter().map(|list| wanted_in(list, card)).collect()
}

#[cfg(test)]
mod tests {
    use super::texts_in;

    #[test]
    fn a_name_may_have_a_comma() {
        let names = ["Good, Bad".to_owned()];
        assert_eq!(texts_in("Good, Bad", &names).unwrap(), ["Good, Bad"]);
        assert_eq!(texts_in(r#"3, "Good, Bad",Up,"#, &names).unwrap(), ["3", "Good, Bad", "Up"]);
    }
}
