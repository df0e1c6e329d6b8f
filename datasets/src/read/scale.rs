//! From values as they were read to a model's inputs.

use std::str::FromStr;

use ndarray::ArcArray2;
use serde::{Deserialize, Serialize};

use super::flaw::Flaw;
use super::log::Log;
use super::part::{Nature, RawPart, SMALLEST_IMAGE, Values};
use super::spread::{Columns, Spread, UNIT};
use crate::DataError;
use crate::samples::Pixels;

/// Values up to this are a range of their own. Above it, they are dark 8-bit pixels.
const SMALL_RANGE: f32 = 32.0;
/// From here on, 8-bit pixels are not dark.
const BRIGHT: f32 = 128.0;
/// Values out of range that are rarer than one in this many are mistakes.
const STRAY_ONE_IN: usize = 100;
/// A mean above this is a white background, on which training is slow and unsteady.
const WHITE: f32 = 0.6;
/// Four decimals put k/255 within this many 255ths of its true value.
const PRINTING_ERROR: f32 = 0.02;

/// An input is (value − offset) / divisor. There is one of each, or one for each column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Scaling {
    offsets: Vec<f32>,
    divisors: Vec<f32>,
    /// The least and greatest value that it was decided on.
    range: [f32; 2],
}

/// Why the values have no one scale.
pub(super) enum Unscalable {
    /// A few are outside 0 to this, where all others are.
    Strays(f32),
    Problem(String),
}

impl Scaling {
    pub(super) fn dividing(divisor: f32, spread: Spread) -> Self {
        Self { offsets: vec![0.0], divisors: vec![divisor], range: [spread.low, spread.high] }
    }

    fn standardising(columns: Columns, spread: Spread) -> Self {
        Self {
            offsets: columns.means,
            divisors: columns.deviations,
            range: [spread.low, spread.high],
        }
    }

    /// The scaling that was `asked` for, or else the one that suits both parts.
    pub(super) fn decide(
        train: &RawPart,
        test: Option<&RawPart>,
        asked: Option<Scale>,
        log: &mut Log,
    ) -> Result<Self, Unscalable> {
        let of_train = Spread::of(&train.values);
        let of_test = test.map(|test| Spread::of(&test.values));
        let spread = of_test.map_or(of_train, |of_test| of_train.and(of_test));
        match asked {
            Some(Scale::Divide(divisor)) => return Ok(Self::dividing(divisor, spread)),
            Some(Scale::Standard) => return Ok(Self::standardising(Columns::of(train, 1), spread)),
            Some(Scale::Columns) => {
                return Ok(Self::standardising(Columns::of(train, train.shape.features()), spread));
            }
            Some(Scale::Centre) | None => {}
        }
        if let Some(of_test) = of_test {
            check_parts_agree(of_train, of_test)?;
        }
        if let Some(columns) = unlike_columns(train, of_train) {
            return Ok(Self::standardising(columns, spread));
        }
        let Some(divisor) = divisor(train.nature, spread, log)? else {
            return Ok(Self::standardising(Columns::of(train, 1), spread));
        };

        let mut scaling = Self::dividing(divisor, spread);
        let mean = train.values.mean();
        let is_white = mean / divisor > WHITE && train.shape.features() >= SMALLEST_IMAGE;
        if asked.is_some() || (is_white && train.may_centre) {
            scaling.offsets = vec![mean];
        } else if is_white {
            log.note("the background is bright, which can spoil training: try --scale centre");
        }
        Ok(scaling)
    }

    /// This scaling, for the `values` of another party. Pixels may be from 0 to 1 on one side and
    /// from 0 to 255 on the other.
    pub(super) fn for_other(
        &self,
        values: &Values,
        features: usize,
        log: &mut Log,
    ) -> Result<Self, Flaw> {
        if ![1, features].contains(&self.divisors.len())
            || self.offsets.len() != self.divisors.len()
        {
            return Err(Flaw::OtherFeatures(features, self.divisors.len()));
        }
        let own = Spread::of(values);
        let [low, high] = self.range;
        let factor = match self.divisors[..] {
            [255.0] if own.is_unit() => 1.0 / 255.0,
            [1.0] if UNIT.contains(&low) && UNIT.contains(&high) && own.high > SMALL_RANGE => 255.0,
            _ => 1.0,
        };
        let low = low * factor;
        let high = high * factor;
        let span = (high - low).max(self.divisors[0] * factor);
        let ranges = format!(
            "its values run from {} to {}, but those that it must go with from {low} to {high}",
            own.low, own.high
        );
        if self.divisors.len() == 1 && (own.low < low - span / 2.0 || own.high > high + span) {
            return Err(Flaw::OtherRange(ranges));
        }
        if 8.0 * (own.high - own.low) < high - low {
            log.warn(ranges);
        }
        let times = |values: &[f32]| {
            values
                .iter()
                .map(|value| if factor < 1.0 { value / 255.0 } else { value * factor })
                .collect()
        };
        Ok(Self {
            offsets: times(&self.offsets),
            divisors: times(&self.divisors),
            range: [own.low, own.high],
        })
    }

    pub(super) fn is_by_column(&self) -> bool {
        self.divisors.len() > 1
    }

    /// What it does, for a note.
    pub(super) fn describe(&self) -> String {
        let [low, high] = self.range;
        let done = match (&self.offsets[..], &self.divisors[..]) {
            ([0.0], [1.0]) => "are used as they are".into(),
            ([0.0], [divisor]) => format!("are divided by {divisor}"),
            ([offset], [1.0]) => format!("are centred on {offset}"),
            ([offset], [divisor]) => format!("are centred on {offset} and divided by {divisor}"),
            _ => "are standardised column by column, from the training part".into(),
        };
        format!("values run from {low} to {high}, and {done}")
    }

    /// `values` as rows of so many `features`. It fails if one becomes too large for 32 bits.
    pub(super) fn apply(&self, mut values: Values, features: usize) -> Option<Pixels> {
        fn rows<T>(values: Vec<T>, features: usize) -> ArcArray2<T> {
            ArcArray2::from_shape_vec((values.len() / features, features), values)
                .expect("rows are whole")
        }
        if let ([0.0], &[divisor @ (1.0 | 255.0)]) = (&self.offsets[..], &self.divisors[..]) {
            let to_255 = 255.0 / divisor;
            let byte = |value: f32| (value * to_255).round() as u8;
            let is_byte =
                |value: f32| (value * to_255 - f32::from(byte(value))).abs() < PRINTING_ERROR;
            match values {
                Values::Bytes(bytes) if divisor == 255.0 => {
                    return Some(Pixels::Bytes(rows(bytes, features)));
                }
                Values::Bytes(bytes) if bytes.iter().all(|&bit| bit <= 1) => {
                    return Some(Pixels::Bytes(rows(
                        bytes.into_iter().map(|bit| bit * 255).collect(),
                        features,
                    )));
                }
                Values::Floats(floats) if floats.iter().all(|&value| is_byte(value)) => {
                    return Some(Pixels::Bytes(rows(
                        floats.iter().map(|&value| byte(value)).collect(),
                        features,
                    )));
                }
                _ => {}
            }
        }
        let mut floats = std::mem::take(values.floats());
        let columns = self.offsets.iter().zip(&self.divisors).cycle();
        for (value, (offset, divisor)) in floats.iter_mut().zip(columns) {
            *value = (*value - offset) / divisor;
        }
        floats.iter().all(|value| value.is_finite()).then(|| Pixels::Floats(rows(floats, features)))
    }
}

fn check_parts_agree(train: Spread, test: Spread) -> Result<(), Unscalable> {
    for (one, other) in [(train, test), (test, train)] {
        let is_far_wider =
            other.high > 8.0 * one.high.max(1.0) && 2 * other.beyond_unit > other.nonzero;
        if one.nonzero > 0 && one.high <= 4.0 && (!one.is_whole || one.high == 1.0) && is_far_wider
        {
            return Err(Unscalable::Problem(format!(
                "training values run from {} to {}, but test values from {} to {}: give both one scale",
                train.low, train.high, test.low, test.high
            )));
        }
    }
    Ok(())
}

/// The columns of `train`, if it is a table of unlike things and not a list of pixels.
fn unlike_columns(train: &RawPart, spread: Spread) -> Option<Columns> {
    if !matches!(train.nature, Nature::Flat | Nature::Named) || spread.is_unit() {
        return None;
    }
    let features = train.shape.features();
    let fits_bytes = spread.beyond_byte == 0 && spread.high >= BRIGHT;
    let is_like_image = features >= SMALLEST_IMAGE && train.nature == Nature::Flat;
    // A few strays must not make all other columns look narrow.
    let usual_range = match has_strays(spread) {
        Some(end) if is_like_image => end,
        _ => spread.high - spread.low,
    };
    let columns = Columns::of(train, features);
    let are_pixels =
        columns.are_alike(usual_range) && (is_like_image || (fits_bytes && spread.is_whole));
    (!are_pixels).then_some(columns)
}

/// 1 or 255, if all but a very few values run from 0 to that.
fn has_strays(spread: Spread) -> Option<f32> {
    let are_rare = |count: usize| count > 0 && count * STRAY_ONE_IN < spread.nonzero;
    if are_rare(spread.beyond_unit) && !spread.is_whole {
        Some(1.0)
    } else {
        are_rare(spread.beyond_byte).then_some(255.0)
    }
}

/// What to divide pixels by; none if they have no natural range.
fn divisor(nature: Nature, spread: Spread, log: &mut Log) -> Result<Option<f32>, Unscalable> {
    let Spread { low, high, is_whole, .. } = spread;
    if nature == Nature::Pictures {
        return Ok(Some(255.0));
    }
    if spread.is_unit() {
        return Ok(Some(1.0));
    }
    let overshoots_bytes = !is_whole && high >= BRIGHT && low >= -64.0 && high <= 320.0;
    if let Some(end) = has_strays(spread).filter(|&end| end == 1.0 || !overshoots_bytes) {
        return Err(Unscalable::Strays(end));
    }
    Ok(if overshoots_bytes {
        Some(255.0)
    } else if low < 0.0 {
        // Already normalised, unless it is wide.
        (high.max(-low) <= SMALL_RANGE).then_some(1.0)
    } else if high <= SMALL_RANGE {
        log.note("if these are very dark 8-bit pixels, pass --scale 255");
        Some(high.ceil())
    } else if high <= 255.0 {
        if high < BRIGHT {
            log.note(format!(
                "these are taken for dark 8-bit pixels: to stretch them, pass --scale {}",
                high.ceil()
            ));
        }
        Some(255.0)
    } else {
        // Pixels of 10 to 16 bits.
        (high <= 65_535.0 && 4.0 * low <= high)
            .then(|| ((high as u32 + 1).next_power_of_two() - 1) as f32)
    })
}

/// How values become a model's inputs.
///
/// The text forms are a number, `none`, `centre`, `standard` and `columns`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Scale {
    /// Divided by this positive number.
    Divide(f32),
    /// Scaled as by default, and then less the training part's mean.
    Centre,
    /// To mean 0 and deviation 1 over all values of the training part.
    Standard,
    /// Each column by itself gets mean 0 and deviation 1.
    Columns,
}

impl FromStr for Scale {
    type Err = DataError;

    fn from_str(text: &str) -> Result<Self, DataError> {
        match &text.trim().to_lowercase()[..] {
            "none" => Ok(Self::Divide(1.0)),
            "centre" | "center" => Ok(Self::Centre),
            "standard" => Ok(Self::Standard),
            "columns" => Ok(Self::Columns),
            number => match number.parse::<f32>() {
                Ok(divisor) if divisor.is_normal() && divisor > 0.0 => Ok(Self::Divide(divisor)),
                _ => Err(DataError::Split(format!(
                    "`{text}` is not a scale: use a positive number to divide by, none, centre, standard or columns"
                ))),
            },
        }
    }
}
