//! What an audit found, as tables and as a page.

use anyhow::Result;
use pruw_engine::audit::Audit;
use pruw_sim::{Named, ShardRanks};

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
    findings.push(named(&audit.named));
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

fn named(attacks: &[Named]) -> Finding {
    let mut rows = Vec::new();
    for attack in attacks {
        let draw = match attack.team_size {
            1 => "control: singly".into(),
            size => format!("in teams of {size}"),
        };
        let rate = percent(Some(attack.rate));
        rows.push(vec![draw, attack.rounds.to_string(), rate, percent(Some(attack.by_popularity))]);
    }
    Finding {
        sentence:
            "A reader who knows the cohorts names users' submodels from the tallies of many rounds."
                .into(),
        table: Table::new(&["users are drawn", "rounds", "right", "by popularity alone"], 1, rows),
    }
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
