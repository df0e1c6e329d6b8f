//! Reading capacities such as `0.37x5,1/7,35%,64MiB`, exactly.

use std::fmt;
use std::str::FromStr;

use num_bigint::BigInt;
use num_traits::{One, Signed, Zero};
use serde::{Deserialize, Serialize};

use crate::exact::{Ratio, float, ratio};
use crate::{MAX_DATABASES, PlanError};

const LONGEST_ENTRY: usize = 48;
const UNITS: [(&str, u64); 9] = [
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
    ("tib", 1 << 40),
    ("kb", 1_000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("tb", 1_000_000_000_000),
    ("b", 1),
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Capacity {
    /// A share of the padded model.
    Share(Ratio),
    /// A hard limit.
    Bytes(Ratio),
}

/// How much each database may store: shares of the model, or sizes.
///
/// The text form is a comma-separated list of decimals, fractions, percentages or sizes, each with
/// an optional count: `0.37x5,1/7,35%,64MiBx2`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "String")]
pub struct Capacities {
    text: String,
    pub(crate) each: Vec<Capacity>,
}

impl Capacities {
    /// The number of databases.
    pub fn databases(&self) -> usize {
        self.each.len()
    }

    /// Whether a share is above 1. Such a share counts as 1.
    pub fn has_share_above_one(&self) -> bool {
        self.each.iter().any(|c| matches!(c, Capacity::Share(share) if *share > Ratio::one()))
    }

    /// The hard limit of `database`, if its capacity is a size.
    pub fn byte_limit(&self, database: usize) -> Option<u64> {
        match self.each.get(database)? {
            Capacity::Bytes(bytes) => Some(float(bytes) as u64),
            Capacity::Share(_) => None,
        }
    }

    /// Each capacity as a share of a model of `model_bytes`, at most 1.
    pub(crate) fn shares(&self, model_bytes: Option<&Ratio>) -> Result<Vec<Ratio>, PlanError> {
        let share = |capacity: &Capacity| match (capacity, model_bytes) {
            (Capacity::Share(share), _) => Ok(share.clone()),
            (Capacity::Bytes(bytes), Some(model)) => Ok(bytes / model),
            (Capacity::Bytes(_), None) => Err(PlanError::NeedsModelSize),
        };
        self.each.iter().map(|capacity| Ok(share(capacity)?.min(Ratio::one()))).collect()
    }
}

impl PartialEq for Capacities {
    fn eq(&self, other: &Self) -> bool {
        self.each == other.each
    }
}

/// The paper's example: eight databases at 0.7.
impl Default for Capacities {
    fn default() -> Self {
        Self { text: "0.7x8".into(), each: vec![Capacity::Share(ratio(7) / ratio(10)); 8] }
    }
}

impl FromStr for Capacities {
    type Err = PlanError;

    fn from_str(text: &str) -> Result<Self, PlanError> {
        let mut each = Vec::new();
        let entries: Vec<&str> =
            text.split([',', ';']).map(str::trim).filter(|entry| !entry.is_empty()).collect();
        for entry in &entries {
            let (capacity, count) = parse_entry(entry).map_err(|problem| PlanError::Capacity {
                text: entry.chars().take(LONGEST_ENTRY).collect(),
                problem,
            })?;
            if count > MAX_DATABASES - each.len() {
                return Err(PlanError::TooManyDatabases);
            }
            each.extend(std::iter::repeat_n(capacity, count));
        }
        if each.is_empty() {
            return Err(PlanError::Capacity { text: String::new(), problem: "is empty" });
        }
        Ok(Self { text: entries.join(","), each })
    }
}

fn parse_entry(entry: &str) -> Result<(Capacity, usize), &'static str> {
    if entry.len() > LONGEST_ENTRY {
        return Err("is too long");
    }
    let entry = entry.to_ascii_lowercase();
    let (amount, count) = entry.split_once(['x', '×', '*']).unwrap_or((&entry, "1"));
    let count = count.trim().parse().ok().filter(|&count| count > 0).ok_or("has a bad count")?;
    let amount = amount.trim();
    let size = UNITS.iter().find_map(|&(unit, bytes)| Some((amount.strip_suffix(unit)?, bytes)));
    let value = if let Some((number, bytes)) = size {
        decimal(number).map(|number| number * Ratio::from_integer(bytes.into()))
    } else if let Some(percent) = amount.strip_suffix('%') {
        decimal(percent).map(|percent| percent / ratio(100))
    } else if let Some((above, below)) = amount.split_once('/') {
        decimal(above).zip(decimal(below).filter(|b| !b.is_zero())).map(|(a, b)| a / b)
    } else {
        decimal(amount)
    };
    let value = value.ok_or("is not a number")?;
    if !value.is_positive() {
        return Err("is not above zero");
    }
    Ok((if size.is_some() { Capacity::Bytes(value) } else { Capacity::Share(value) }, count))
}

fn decimal(text: &str) -> Option<Ratio> {
    let (digits, exponent) = text.trim().split_once('e').unwrap_or((text.trim(), "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let numerator: BigInt = format!("{whole}{fraction}").parse().ok()?;
    let exponent = i32::from(exponent.parse::<i8>().ok()?) - fraction.len() as i32;
    Some(Ratio::from_integer(numerator) * ratio(10).pow(exponent))
}

impl fmt::Display for Capacities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl From<Capacities> for String {
    fn from(capacities: Capacities) -> Self {
        capacities.text
    }
}

/// Capacities as a config file may give them: one text, or a list of texts and numbers.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected capacities such as \"0.7x8\" or [0.7, \"1/2\"]")]
enum Written {
    Text(String),
    Number(f64),
    List(Vec<Written>),
}

impl Written {
    fn into_text(self) -> String {
        match self {
            Self::Text(text) => text,
            Self::Number(number) => number.to_string(),
            Self::List(list) => list.into_iter().map(Self::into_text).collect::<Vec<_>>().join(","),
        }
    }
}

impl TryFrom<Written> for Capacities {
    type Error = PlanError;

    fn try_from(written: Written) -> Result<Self, PlanError> {
        written.into_text().parse()
    }
}
