//! How a part's values are spread.

use std::ops::RangeInclusive;

use ndarray::{ArrayView2, Axis};

use super::part::{RawPart, Values};

/// 0 to 1, with the overshoot that resizing or noise may bring.
pub(super) const UNIT: RangeInclusive<f32> = -0.25..=1.5;

#[derive(Clone, Copy)]
pub(super) struct Spread {
    pub(super) low: f32,
    pub(super) high: f32,
    pub(super) is_whole: bool,
    pub(super) nonzero: usize,
    /// Values outside 0 to 1, and outside 0 to 255.
    pub(super) beyond_unit: usize,
    pub(super) beyond_byte: usize,
}

impl Spread {
    pub(super) fn of(values: &Values) -> Self {
        let empty = Self {
            low: f32::MAX,
            high: f32::MIN,
            is_whole: true,
            nonzero: 0,
            beyond_unit: 0,
            beyond_byte: 0,
        };
        match values {
            // In blocks, so that the compiler can count in narrow lanes.
            Values::Bytes(bytes) => bytes.chunks(1 << 15).fold(empty, |all, block| {
                let count_above = |floor: u8| {
                    block.iter().map(|&byte| u16::from(byte > floor)).sum::<u16>().into()
                };
                let low = block.iter().fold(u8::MAX, |a, &b| a.min(b));
                let high = block.iter().fold(0, |a, &b| a.max(b));
                all.and(Self {
                    low: low.into(),
                    high: high.into(),
                    nonzero: count_above(0),
                    beyond_unit: count_above(1),
                    ..empty
                })
            }),
            Values::Floats(floats) => floats.iter().fold(empty, |all, &value| {
                all.and(Self {
                    low: value,
                    high: value,
                    is_whole: value.fract() == 0.0,
                    nonzero: (value != 0.0).into(),
                    beyond_unit: (!(0.0..=1.0).contains(&value)).into(),
                    beyond_byte: (!(0.0..=255.0).contains(&value)).into(),
                })
            }),
        }
    }

    pub(super) fn and(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            is_whole: self.is_whole && other.is_whole,
            nonzero: self.nonzero + other.nonzero,
            beyond_unit: self.beyond_unit + other.beyond_unit,
            beyond_byte: self.beyond_byte + other.beyond_byte,
        }
    }

    /// Whether the values run from 0 to 1, give or take a little.
    pub(super) fn is_unit(&self) -> bool {
        UNIT.contains(&self.low) && UNIT.contains(&self.high)
    }
}

/// Each column's own spread.
pub(super) struct Columns {
    pub(super) means: Vec<f32>,
    pub(super) deviations: Vec<f32>,
    ranges: Vec<f32>,
}

impl Columns {
    /// With `width` 1, all values are one column.
    pub(super) fn of(part: &RawPart, width: usize) -> Self {
        match &part.values {
            Values::Bytes(bytes) => Self::of_values(bytes, width),
            Values::Floats(floats) => Self::of_values(floats, width),
        }
    }

    fn of_values<T: Copy + Into<f64>>(values: &[T], width: usize) -> Self {
        let rows =
            ArrayView2::from_shape((values.len() / width, width), values).expect("rows are whole");
        let count = rows.nrows() as f64;
        // Sums are taken from the first row, so that a large offset costs no precision.
        let mut sums: Vec<_> =
            rows.row(0).iter().map(|&first| [first.into(), 0.0, 0.0, f64::MAX, f64::MIN]).collect();
        for row in rows.axis_iter(Axis(0)) {
            for ([first, sum, squares, low, high], &value) in sums.iter_mut().zip(row) {
                let change = value.into() - *first;
                *sum += change;
                *squares += change * change;
                *low = low.min(change);
                *high = high.max(change);
            }
        }
        let mut columns = Self { means: Vec::new(), deviations: Vec::new(), ranges: Vec::new() };
        for [first, sum, squares, low, high] in sums {
            let deviation = (squares / count - (sum / count).powi(2)).max(0.0).sqrt() as f32;
            columns.means.push((first + sum / count) as f32);
            columns.deviations.push(if deviation.is_normal() { deviation } else { 1.0 });
            columns.ranges.push((high - low) as f32);
        }
        columns
    }

    /// Whether most columns that vary at all cover a good part of `whole_range`, as pixels do.
    pub(super) fn are_alike(&self, whole_range: f32) -> bool {
        let varying = self.ranges.iter().filter(|&&range| range > 0.0).count();
        let wide =
            self.ranges.iter().filter(|&&range| range > 0.0 && 4.0 * range >= whole_range).count();
        3 * wide >= 2 * varying
    }
}
