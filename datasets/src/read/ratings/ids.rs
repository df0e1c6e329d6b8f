//! Numbering users or items by their ids, which are text even where they look like numbers.

use std::borrow::Cow;
use std::collections::HashMap;

use foldhash::fast::RandomState;
use unicode_normalization::UnicodeNormalization;

use super::cells::is_missing;
use crate::read::log::Log;
use crate::read::table::number;

/// The key of `NA`, `null` and the like, which are nobody's id.
pub(super) const NO_ID: u32 = u32::MAX;
/// Where at most one id in so many is a word, it may well be damage. One ISBN in eleven is a word.
const STRAY_SHARE: usize = 20;
/// Whole numbers below this are looked up in a list, which is several times as fast as hashing.
const LISTED_NUMBERS: i64 = 1 << 23;
/// Floats tell whole numbers of so many digits apart, so those sort alike as numbers and as text ids.
const MOST_DIGITS: u32 = 15;

/// A spreadsheet rounds numbers from here on.
const LEAST_ROUNDED: f64 = 1e11;

/// The ids that have come up so far. `7` and `7.0` are one id, but `007` is another.
#[derive(Default)]
pub(super) struct Ids {
    small_numbers: Vec<u32>,
    large_numbers: HashMap<i64, u32, RandomState>,
    others: HashMap<String, u32, RandomState>,
    /// The limit on a file's rows keeps this within 32 bits.
    count: u32,
}

/// The ids that are in use, in their order.
pub(super) struct Numbering {
    pub(super) names: Vec<String>,
    /// For each key that is in use, its place among the `names`.
    pub(super) number_of_key: Vec<u32>,
}

impl Ids {
    /// A key that stands for `id` until all ids are known.
    pub(super) fn key_of(&mut self, id: &str) -> u32 {
        let id = spelling_of(id);
        let is_plain_number = id.len() <= MOST_DIGITS as usize
            && (id == "0" || id.starts_with(|first| ('1'..='9').contains(&first)));
        if is_plain_number && let Ok(number) = id.parse() {
            return self.key_of_number(number);
        }
        if let Some(&key) = self.others.get(&*id) {
            return key;
        }
        // People are called Nan and Na.
        if is_missing(&id) && !["Nan", "Na"].contains(&&*id) {
            return NO_ID;
        }
        self.others.insert(id.into(), self.count);
        self.count += 1;
        self.count - 1
    }

    #[inline]
    pub(super) fn key_of_number(&mut self, id: i64) -> u32 {
        let key = if (0..LISTED_NUMBERS).contains(&id) {
            if id as usize >= self.small_numbers.len() {
                self.small_numbers.resize(id as usize + 1, NO_ID);
            }
            &mut self.small_numbers[id as usize]
        } else if (0..10_i64.pow(MOST_DIGITS)).contains(&id) {
            self.large_numbers.entry(id).or_insert(NO_ID)
        } else {
            return self.key_of(&id.to_string());
        };
        if *key == NO_ID {
            *key = self.count;
            self.count += 1;
        }
        *key
    }

    pub(super) fn count(&self) -> usize {
        self.count as usize
    }

    /// Each id with its key. The plain numbers come first, and ascend.
    fn into_list(self) -> Vec<(String, u32)> {
        let mut large = Vec::from_iter(self.large_numbers);
        large.sort_unstable();
        let numbers = (0..).zip(self.small_numbers).filter(|&(_, key)| key != NO_ID).chain(large);
        numbers.map(|(id, key)| (id.to_string(), key)).chain(self.others).collect()
    }

    /// Takes in the `other` ids, and gives the new key for each of their keys.
    pub(super) fn adopt(&mut self, other: Self) -> Vec<u32> {
        let mut new_keys = vec![NO_ID; other.count()];
        for (id, key) in other.into_list() {
            new_keys[key as usize] = self.key_of(&id);
        }
        new_keys
    }

    /// Numbers the ids with the `used` keys: numbers first and by their size, and then the rest. The `parties`
    /// are "users" or "items".
    pub(super) fn numbering(self, used: &[u32], parties: &str, log: &mut Log) -> Numbering {
        let mut is_used = vec![false; self.count()];
        for &key in used {
            is_used[key as usize] = true;
        }
        let are_plain_numbers = self.others.is_empty();
        let mut ids = self.into_list();
        ids.retain(|&(_, key)| is_used[key as usize]);
        if !are_plain_numbers {
            let mut sized = Vec::from_iter(ids.into_iter().map(|id| (size_of(&id.0), id)));
            sized.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
            ids = sized.into_iter().map(|(_, id)| id).collect();
        }
        let mut numbering = Numbering { names: Vec::new(), number_of_key: vec![0; is_used.len()] };
        for (number, (id, key)) in (0..).zip(ids) {
            numbering.number_of_key[key as usize] = number;
            numbering.names.push(id);
        }
        if !are_plain_numbers {
            numbering.warn_of_damage(parties, log);
        }
        numbering
    }
}

impl Numbering {
    /// Warns of ids that a spreadsheet or a typist may have split or merged.
    fn warn_of_damage(&self, parties: &str, log: &mut Log) {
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
            log.doubt(format!(
                "a spreadsheet seems to have rounded ids such as `{name:.60}`, which merges {parties}: save them as text"
            ));
        }
    }
}

/// The one spelling of ids that look alike: with plain digits and spaces, whole accents, and no needless fraction or
/// exponent.
pub(super) fn spelling_of(id: &str) -> Cow<'_, str> {
    if !id.is_ascii() {
        let plain = |letter: char| match letter {
            '０'..='９' => char::from(b'0' + (letter as u32 - '０' as u32) as u8),
            _ if letter.is_whitespace() => ' ',
            _ => letter,
        };
        return id.nfc().map(plain).collect();
    }
    // R writes 100000 as 1e+05.
    match id.contains('+').then(|| id.parse::<f64>()) {
        Some(Ok(value))
            if value.fract() == 0.0 && value < LEAST_ROUNDED && !id.starts_with('+') =>
        {
            value.to_string().into()
        }
        _ => without_zero_fraction(id).into(),
    }
}

/// pandas and spreadsheets write whole numbers as `7.0` or `7,00`. Three zeros may be a thousand.
fn without_zero_fraction(id: &str) -> &str {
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
