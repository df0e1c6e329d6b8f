//! What an audit found, as tables and as a page.

use anyhow::Result;
use pruw_engine::audit::{Audit, Insiders};
use pruw_sim::ShardRanks;

use super::page::{Page, Plot};
use super::pictures;
use crate::folder::Folder;
use crate::output::{Table, percent};

const LEGEND: &str = "Each control is the same attack without its defence, and should succeed. An \
    attack that fails shows only that this one fails.";

/// One attack's table, with a sentence that introduces it.
pub struct Finding {
    pub sentence: String,
    pub table: Table,
}

pub fn findings(audit: &Audit) -> Vec<Finding> {
    let mut findings = vec![guesses(audit)];
    if let Some(ranks) = audit.shard_ranks {
        findings.push(shard_ranks(ranks));
    }
    findings.extend(insiders(audit));
    findings
}

fn guesses(audit: &Audit) -> Finding {
    let mut rows = Vec::new();
    for (who, guesses) in [
        ("plain", audit.plain),
        ("private", audit.private),
        ("control: one too many collude", audit.pooled),
    ] {
        let [low, high] = guesses.interval.map(|end| percent(Some(end)));
        let rate = percent(Some(guesses.rate));
        rows.push(vec![
            who.into(),
            guesses.databases.to_string(),
            rate,
            format!("{low} to {high}"),
        ]);
    }
    let chance = percent(Some(audit.chance));
    Finding {
        sentence: format!("Guessing the submodel of {} visits; chance is {chance}.", audit.visits),
        table: Table::new(&["mode", "databases", "right", "95% interval"], 1, rows),
    }
}

fn shard_ranks(ranks: ShardRanks) -> Finding {
    let mut rows = Vec::new();
    for (name, rank) in [("with the veil", ranks.veiled), ("control: without it", ranks.bare)] {
        rows.push(vec![name.into(), rank.to_string(), ranks.of_noise.to_string()]);
    }
    Finding {
        sentence: format!(
            "A reader compares the shards of a test table before and after {} writes; a low rank shows the single updates.",
            ranks.writers
        ),
        table: Table::new(&["change of the shards", "rank", "rank of noise"], 1, rows),
    }
}

/// Each attack has a row for a simulation's defaults, and one for a guarded run.
fn insiders(audit: &Audit) -> [Finding; 3] {
    let table = |header: &[&str], cells: fn(&Insiders) -> Vec<String>| {
        let runs =
            [("control: a simulation's defaults", &audit.unguarded), ("--guarded", &audit.guarded)];
        Table::new(header, 1, runs.map(|(name, run)| [vec![name.into()], cells(run)].concat()))
    };
    fn share(rate: f64) -> String {
        percent(Some(rate))
    }
    let creeping = if audit.guarded.watermark.is_test_job {
        " The task's weights move too far for that to show, so a test job stands in."
    } else {
        ""
    };
    let job = if audit.guarded.lone_rows.is_test_job {
        " A test recommender stands in for the task."
    } else {
        ""
    };
    [
Finding {
sentence: format!("One who has the seed looks for each user's rounding in a single round's sums.{creeping}"),
table: table(&["run", "turns", "right", "by guessing within a team"], |Insiders { watermark, .. }| vec![watermark.turns.to_string(), share(watermark.rate), share(watermark.within_team)]),
},
Finding {
sentence: "One who knows the cohorts names users' submodels from many rounds' tallies or counts.".into(),
table: table(&["run", "rounds", "right", "by guessing within a team"], |Insiders { tallies, .. }| vec![tallies.rounds.to_string(), share(tallies.rate), share(tallies.within_team)]),
},
Finding {
sentence: format!("A reader groups a round's changed rows by direction, and looks each group up among users' histories.{job}"),
table: table(&["run", "turns", "singled out"], |Insiders { lone_rows, .. }| vec![lone_rows.turns.to_string(), lone_rows.users.to_string()]),
},
]
}

pub fn write(folder: &Folder, audit: &Audit) -> Result<()> {
    let mut page = Page {
        title: "pruw audit",
        sentences: Vec::new(),
        tables: Vec::new(),
        legend: LEGEND,
        plots: Vec::new(),
        config: None,
    };
    for Finding { sentence, table } in findings(audit) {
        page.sentences.push(sentence);
        page.tables.push(table);
    }
    if !audit.pictures.is_empty() {
        let caption =
            "A user's mean image, beside its plain update and what a private database gets.";
        let svg = pictures::side_by_side(&audit.pictures)?;
        page.plots.push(Plot::new("pictures", "What an update shows", caption, svg));
    }
    page.write(folder)
}
