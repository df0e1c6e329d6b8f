//! Numbering users or items by their ids, which are text even where they look like numbers.

use std::collections::HashMap;

use crate::read::log::Log;
use crate::read::table::number;

/// Where at most one id in so many is a word, it may well be damage. One ISBN in eleven is a word.
const STRAY_SHARE: usize = 20;

/// The ids that have come up so far. `7` and `7.0` are one id, but `007` is another.
#[derive(Default)]
pub(super) struct Ids {
    keys: HashMap<String, u32>,
}

/// The ids that are in use, in their order.
pub(super) struct Numbering {
    pub(super) names: Vec<String>,
    /// For each key that is in use, its place among the `names`.
    pub(super) number_of_key: Vec<usize>,
}

impl Ids {
    /// A key that stands for `id` until all ids are known.
    pub(super) fn key_of(&mut self, id: &str) -> u32 {
        let id = without_zero_fraction(id);
        if let Some(&key) = self.keys.get(id) {
            return key;
        }
        // The limit on a file's size keeps the count within 32 bits.
        let key = self.keys.len() as u32;
        self.keys.insert(id.into(), key);
        key
    }

    pub(super) fn count(&self) -> usize {
        self.keys.len()
    }

    /// Numbers the ids with the `used` keys: numbers first and by their size, and then the rest.
    pub(super) fn numbering(self, used: impl Iterator<Item = u32>) -> Numbering {
        let mut is_used = vec![false; self.keys.len()];
        for key in used {
            is_used[key as usize] = true;
        }
        let mut number_of_key = vec![0; self.keys.len()];
        let mut sorted = Vec::new();
        for (id, key) in self.keys {
            if is_used[key as usize] {
                sorted.push((size_of(&id), id, key));
            }
        }
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
        let mut names = Vec::new();
        for (_, id, key) in sorted {
            number_of_key[key as usize] = names.len();
            names.push(id);
        }
        Numbering { names, number_of_key }
    }
}

impl Numbering {
    /// Warns of ids that a spreadsheet or a typist may have split or merged. The `parties` are
    /// "users" or "items".
    pub(super) fn warn_of_damage(&self, parties: &str, log: &mut Log) {
        let mut first_spellings: HashMap<String, &str> = HashMap::new();
        let mut twins = Vec::new();
        for name in &self.names {
            let first =
                *first_spellings.entry(name.trim_start_matches('0').to_lowercase()).or_insert(name);
            if first != name {
                twins.push((first, name));
            }
        }
        if let Some((first, second)) = twins.first() {
            log.warn(format!(
                "{} {parties} differ from another only in leading zeros or letter case, such as \
                 `{first:.60}` and `{second:.60}`; they are kept apart",
                twins.len()
            ));
        }
        let words: Vec<&String> =
            self.names.iter().filter(|id| size_of(id).is_infinite()).collect();
        if let Some(word) = words.first().filter(|_| words.len() * STRAY_SHARE <= self.names.len())
        {
            log.warn(format!(
                "{} of the {parties} have an id such as `{word:.60}`, where all others have a number",
                words.len()
            ));
        }
        let is_rounded = |name: &&String| name.contains("E+") && number(name).is_some();
        if let Some(name) = self.names.iter().find(is_rounded) {
            log.warn(format!(
                "a spreadsheet seems to have rounded ids such as `{name:.60}`, which merges {parties}"
            ));
        }
    }
}

/// pandas and spreadsheets write whole numbers as `7.0` or `7,00`. Three zeros may be a thousand.
pub(super) fn without_zero_fraction(id: &str) -> &str {
    match id.split_once(['.', ',']) {
        Some((whole, "0" | "00")) if whole.parse::<i64>().is_ok() => whole,
        _ => id,
    }
}

/// The number that an `id` is, also with marks between its thousands. Text comes after all numbers.
fn size_of(id: &str) -> f64 {
    let mut groups = id.split(['.', ',', ' ', '\'', '\u{a0}', '\u{202f}']);
    let is_grouped = groups.next().is_some() && groups.all(|group| group.len() == 3);
    let digits: String = id.chars().filter(|letter| letter.is_alphanumeric()).collect();
    let is_whole = is_grouped && !id.contains('-');
    number(if is_whole { &digits } else { id }).unwrap_or(f64::INFINITY)
}
