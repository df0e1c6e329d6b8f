//! The JSON files of the LEAF benchmark: each user's samples under its name.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, SeqAccess, Visitor};

use super::bytes::decode;
use super::flaw::Flaw;
use super::log::Log;
use super::part::{Labels, RawPart, Values};
use super::{Names, Source, array, format};
use crate::DataError;

#[derive(Deserialize)]
struct File {
    #[serde(default)]
    users: Vec<Name>,
    #[serde(default)]
    num_samples: Vec<usize>,
    user_data: BTreeMap<String, UserData>,
}

#[derive(Deserialize)]
struct UserData {
    x: Numbers,
    y: Vec<Name>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a name must be a number or a text")]
enum Name {
    Number(f64),
    Text(String),
}

impl Name {
    fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        }
    }
}

/// Lists of numbers within lists, read straight into one.
#[derive(Default)]
struct Numbers {
    values: Values,
    /// The length of the lists at each depth, once one has ended.
    lengths: Vec<Option<usize>>,
    depth: usize,
    depth_of_numbers: Option<usize>,
}

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut numbers = Self::default();
        deserializer.deserialize_seq(&mut numbers)?;
        Ok(numbers)
    }
}

impl<'de> DeserializeSeed<'de> for &mut Numbers {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Numbers {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("lists of numbers in `x`")
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        if *self.depth_of_numbers.get_or_insert(self.depth) != self.depth {
            return Err(E::custom("the samples in `x` differ in shape"));
        }
        self.values.push(value).map_err(E::custom)
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let depth = self.depth;
        let mut length = 0;
        self.depth += 1;
        self.lengths.resize(self.lengths.len().max(self.depth), None);
        while items.next_element_seed(&mut *self)?.is_some() {
            length += 1;
        }
        self.depth = depth;
        if *self.lengths[depth].get_or_insert(length) != length {
            return Err(A::Error::custom("the samples in `x` differ in length"));
        }
        Ok(())
    }
}

pub(super) fn part(source: &Source, log: &mut Log) -> Result<RawPart, DataError> {
    let bytes = source.read()?;
    format::refuse_foreign(source, &bytes)?;
    let text = decode(&source.path, &bytes)?.0;
    drop(bytes);
    let file: File = serde_json::from_str(&text).map_err(|error| {
        // The message quotes any text that it met, and says at its end what was expected.
        let error = error.to_string();
        let end = &error[error.floor_char_boundary(error.len().saturating_sub(200))..];
        source.problem(format!("it is not LEAF's JSON with numbers as samples: {end}"))
    })?;
    drop(text);
    for (user, &count) in file.users.iter().map(Name::text).zip(&file.num_samples) {
        let found = file.user_data.get(&user).map_or(0, |data| data.y.len());
        if found != count {
            return Err(source
                .problem(format!("user `{user}` should have {count} samples, but has {found}")));
        }
    }

    let mut all = None;
    for (user, UserData { x, y }) in file.user_data {
        let problem = |problem: Flaw| source.problem(format!("user `{user}`: {problem}"));
        let shape: Vec<usize> = x.lengths.into_iter().flatten().collect();
        if shape == [0] && y.is_empty() {
            continue;
        }
        if x.values.len() == 0
            || shape.iter().try_fold(1usize, |all, &side| all.checked_mul(side))
                != Some(x.values.len())
        {
            return Err(problem(Flaw::UnlikeSamples));
        }
        let mut labels = Names::default();
        for label in y {
            labels.push(&label.text()).ok_or_else(|| problem(Flaw::Blank("a label")))?;
        }
        let part = array::images(&shape, x.values, log).map_err(problem)?;
        let mut part = part.with_labels(Labels::from(labels)).map_err(problem)?;
        part.may_centre = true;
        part.give_to(if user.trim().is_empty() { "unnamed" } else { &user });
        RawPart::gather(&mut all, part, &source.path)?;
    }
    all.ok_or_else(|| source.problem("it has no samples"))
}
