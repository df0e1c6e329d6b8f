//! Every relative link in the docs leads to a file, and to a heading if it names one.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use crate::sources::workspace;

const FOLDERS: [&str; 4] = ["", "docs", "python", "datasets/fashion-mnist"];

fn pages() -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for folder in FOLDERS {
        pages.extend(
            fs::read_dir(workspace().join(folder)).unwrap().map(|entry| entry.unwrap().path()),
        );
    }
    pages.retain(|path| path.extension().is_some_and(|ending| ending == "md"));
    pages
}

/// The anchor of each heading, as GitHub makes it.
fn anchors(text: &str) -> Vec<String> {
    let mut anchors = Vec::new();
    let mut latest_text = String::new();
    for event in Parser::new(text) {
        match event {
            Event::Start(Tag::Heading { .. }) => latest_text.clear(),
            Event::Text(part) | Event::Code(part) => latest_text += &part,
            Event::End(TagEnd::Heading(_)) => {
                let mut anchor = latest_text.to_lowercase().replace(' ', "-");
                anchor.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
                anchors.push(anchor);
            }
            _ => {}
        }
    }
    anchors
}

/// The links in the `text` of a `page` that lead nowhere.
fn broken_links(page: &Path, text: &str) -> Vec<String> {
    let mut broken = Vec::new();
    for event in Parser::new_ext(text, Options::ENABLE_TABLES) {
        let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event else {
            continue;
        };
        if dest_url.contains("://") {
            continue;
        }
        let (file, anchor) = dest_url.split_once('#').unwrap_or((&dest_url, ""));
        let target = if file.is_empty() { page.into() } else { page.parent().unwrap().join(file) };
        let has_anchor = |text: String| anchors(&text).iter().any(|known| known == anchor);
        if !target.exists()
            || (!anchor.is_empty() && !fs::read_to_string(target).is_ok_and(has_anchor))
        {
            broken.push(dest_url.to_string());
        }
    }
    broken
}

#[test]
fn every_relative_link_leads_somewhere() {
    let control = "[a](#limits) [b](#nothing) ![c](docs/nothing.svg) [d](docs/data.md#scale)";
    assert_eq!(
        broken_links(&workspace().join("README.md"), control),
        ["#nothing", "docs/nothing.svg"]
    );

    let mut offences = Vec::new();
    for page in pages() {
        for link in broken_links(&page, &fs::read_to_string(&page).unwrap()) {
            offences.push(format!("{}: {link}", page.display()));
        }
    }
    assert!(offences.is_empty(), "\n{}", offences.join("\n"));
}
