//! An HTML page that needs nothing from outside.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::folder::Folder;
use crate::output::{Table, printable};

pub struct Plot {
    file: String,
    title: String,
    caption: String,
    svg: String,
}

impl Plot {
    /// `file` is its name in `plots/`, where only letters and digits are kept.
    pub fn new(file: &str, title: &str, caption: &str, svg: String) -> Self {
        let file =
            file.chars().take(60).map(|c| if c.is_alphanumeric() { c } else { '-' }).collect();
        let mut letters = title.chars();
        let title =
            letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
        Self { file, title, caption: caption.into(), svg }
    }
}

pub struct Page<'a> {
    pub title: &'a str,
    /// The answer first, then what qualifies it.
    pub sentences: Vec<String>,
    pub tables: Vec<Table>,
    pub legend: &'a str,
    pub plots: Vec<Plot>,
    pub config: Option<String>,
}

fn table(table: &Table) -> Markup {
    let class = |column: usize| (column < table.labels).then_some("label");
    html! {
        table {
            thead { tr { @for (column, name) in table.header.iter().enumerate() {
                th class=[class(column)] { (printable(name)) }
            } } }
            tbody { @for row in &table.rows {
                tr { @for (column, (cell, name)) in row.iter().zip(&table.header).enumerate() {
                    td class=[class(column)] data-name=(printable(name)) { (printable(cell)) }
                } }
            } }
        }
    }
}

impl Page<'_> {
    /// Writes `report.html`, and each plot as a file too.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let mut taken = std::collections::HashSet::new();
        for Plot { file, svg, .. } in &self.plots {
            // Measures such as `val/loss` and `val_loss` come to one name, and some disks ignore case.
            let mut name = file.clone();
            for number in 2.. {
                if taken.insert(name.to_lowercase()) {
                    break;
                }
                name = file
                    .rsplit_once("-by-")
                    .map_or(format!("{file}-{number}"), |(measure, axis)| {
                        format!("{measure}-{number}-by-{axis}")
                    });
            }
            folder.write(&format!("plots/{name}.svg"), svg)?;
        }
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                    title { (printable(self.title)) }
                    style { (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    h1 { (printable(self.title)) }
                    @for (place, text) in self.sentences.iter().enumerate() {
                        p.answer[place == 0] { (printable(text)) }
                    }
                    @for each in &self.tables { (table(each)) }
                    p.small { (printable(self.legend)) }
                    .plots { @for plot in &self.plots {
                        figure {
                            figcaption { h2 { (printable(&plot.title)) } p { (printable(&plot.caption)) } }
                            (PreEscaped(&plot.svg))
                        }
                    } }
                    @if let Some(config) = &self.config {
                        details { summary { "Settings that repeat this run" } pre { (printable(config)) } }
                    }
                }
            }
        };
        folder.write("report.html", page.into_string())
    }
}
