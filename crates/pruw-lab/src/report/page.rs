//! An HTML page that needs nothing from outside. All text passes through [`escaped`].

use anyhow::Result;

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

fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn table(table: &Table) -> String {
    let class = |column: usize| if column < table.labels { " class=\"label\"" } else { "" };
    let names: Vec<String> = table.header.iter().map(|name| escaped(name)).collect();
    let head: String = names
        .iter()
        .enumerate()
        .map(|(at, name)| format!("<th{}>{name}</th>", class(at)))
        .collect();
    let row = |row: &Vec<String>| {
        let cell = |(at, cell): (usize, &String)| {
            format!("<td{} data-name=\"{}\">{}</td>", class(at), names[at], escaped(cell))
        };
        format!("<tr>{}</tr>\n", row.iter().enumerate().map(cell).collect::<String>())
    };
    format!(
        "<table><thead><tr>{head}</tr></thead><tbody>\n{}</tbody></table>",
        table.rows.iter().map(row).collect::<String>()
    )
}

impl Page<'_> {
    /// Writes `report.html`, and each plot as a file too.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let mut figures = String::new();
        for Plot { file, title, caption, svg } in &self.plots {
            folder.write(&format!("plots/{file}.svg"), svg)?;
            figures += &format!(
                "<figure><figcaption><h2>{}</h2><p>{}</p></figcaption>\n{svg}</figure>\n",
                escaped(title),
                escaped(caption)
            );
        }
        let sentence = |(at, text): (usize, &String)| {
            format!("<p{}>{}</p>\n", if at == 0 { " class=\"answer\"" } else { "" }, escaped(text))
        };
        let sentences: String = self.sentences.iter().enumerate().map(sentence).collect();
        let config = self.config.as_deref().map(escaped);
        let config = config.map(|text| format!("<details><summary>Settings that repeat this run</summary><pre>{text}</pre></details>"));
        let title = escaped(self.title);
        let tables: String = self.tables.iter().map(table).collect();
        let legend = escaped(self.legend);
        let html = format!(
            "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{}</style></head>\n<body><h1>{title}</h1>\n{sentences}{tables}\n\
             <p class=\"small\">{legend}</p>\n<div class=\"plots\">\n{figures}</div>\n{}</body></html>\n",
            include_str!("style.css"),
            config.unwrap_or_default(),
        );
        folder.write("report.html", html)
    }
}
