//! Numeric arrays as IDX and NumPy store them, and their meaning as images and labels.

use half::f16;
use ndarray::ArrayViewD;

use super::Names;
use super::flaw::Flaw;
use super::log::Log;
use super::part::{Labels, MAX_SAMPLES, Nature, RawPart, Values};
use crate::ImageShape;

/// Pictures have no more channels than this; spectral images may.
const MOST_COLOURS: usize = 4;
/// QMNIST's labels are rows of eight integers: the class first, and the writer third.
const QMNIST_COLUMNS: usize = 8;
const QMNIST_WRITER: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Unsigned,
    Signed,
    Float,
    /// Zero-padded characters of this many bytes each.
    Text(usize),
}

pub(crate) struct Array {
    pub(super) shape: Vec<usize>,
    pub(super) kind: Kind,
    pub(super) item_bytes: usize,
    pub(super) big_endian: bool,
    pub(super) data: Vec<u8>,
    pub(super) is_idx: bool,
}

impl Array {
    /// Checks that the data is as long as the header says.
    pub(super) fn checked(self) -> Result<Self, Flaw> {
        let claimed =
            self.shape.iter().fold(self.item_bytes, |bytes, &side| bytes.saturating_mul(side));
        let shape = &self.shape;
        let found = self.data.len();
        match claimed.cmp(&found) {
            _ if claimed == 0 => Err(Flaw::Empty(self.shape)),
            std::cmp::Ordering::Equal if shape.first() > Some(&MAX_SAMPLES) => {
                Err(Flaw::TooMany(MAX_SAMPLES, "samples"))
            }
            std::cmp::Ordering::Equal => Ok(self),
            std::cmp::Ordering::Greater => Err(Flaw::Truncated(self.shape, found)),
            std::cmp::Ordering::Less => Err(Flaw::Overlong(self.shape, found)),
        }
    }

    /// Reorders an array whose data has the first axis fastest.
    pub(super) fn reordered_from_columns(self) -> Self {
        let reversed: Vec<usize> =
            self.shape.iter().rev().copied().chain([self.item_bytes]).collect();
        let bytes = ArrayViewD::from_shape(reversed, &self.data).expect("the shape was checked");
        let axes: Vec<usize> = (0..self.shape.len()).rev().chain([self.shape.len()]).collect();
        let data = bytes.permuted_axes(axes).iter().copied().collect();
        Self { data, ..self }
    }

    fn bits(&self, bytes: &[u8]) -> u64 {
        let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian {
            bytes.iter().fold(0, shift_in)
        } else {
            bytes.iter().rev().fold(0, shift_in)
        }
    }

    fn numbers(&self) -> Result<impl Iterator<Item = f64>, Flaw> {
        let kind = self.kind;
        let size = self.item_bytes;
        if !matches!(
            (kind, size),
            (Kind::Unsigned | Kind::Signed, 1..=8) | (Kind::Float, 2 | 4 | 8)
        ) {
            return Err(Flaw::NotNumbers);
        }
        Ok(self.data.chunks(size).map(move |item| match (kind, self.bits(item)) {
            (Kind::Signed, bits) => ((bits << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64,
            (Kind::Float, bits) if size == 2 => f16::from_bits(bits as u16).into(),
            (Kind::Float, bits) if size == 4 => f32::from_bits(bits as u32).into(),
            (Kind::Float, bits) => f64::from_bits(bits),
            (_, bits) => bits as f64,
        }))
    }

    pub(super) fn into_values(self) -> Result<Values, Flaw> {
        if (self.kind, self.item_bytes) == (Kind::Unsigned, 1) {
            return Ok(Values::Bytes(self.data));
        }
        let mut values = Values::default();
        let per_sample = self.shape.iter().skip(1).product::<usize>();
        for (at, value) in self.numbers()?.enumerate() {
            values
                .push(value)
                .map_err(|problem| Flaw::InSample(at / per_sample, problem.into()))?;
        }
        Ok(values)
    }

    pub(crate) fn into_images(self, log: &mut Log) -> Result<RawPart, Flaw> {
        let shape = self.shape.clone();
        images(&shape, self.into_values()?, log)
    }

    /// One name for each item of a list. Bytes are UTF-8 if they can be and `may_be_utf8`, and
    /// else Latin-1.
    pub(super) fn names(&self, may_be_utf8: bool) -> Result<Names, Flaw> {
        if !matches!(self.shape[..], [_] | [_, 1]) {
            return Err(Flaw::NotAList(self.shape.clone(), "labels"));
        }
        let mut names = Names::default();
        let Kind::Text(width) = self.kind else {
            for value in self.numbers()? {
                if value.fract() != 0.0 {
                    return Err(Flaw::BrokenLabel(value));
                }
                names.push(&value.to_string());
            }
            return Ok(names);
        };
        for item in self.data.chunks(self.item_bytes) {
            let mut name = match std::str::from_utf8(item) {
                Ok(text) if width == 1 && may_be_utf8 => text.to_owned(),
                _ => item
                    .chunks(width)
                    .filter_map(|letter| char::from_u32(self.bits(letter) as u32))
                    .collect(),
            };
            name.retain(|letter| letter != '\0');
            names.push(&name).ok_or(Flaw::Blank("a label"))?;
        }
        Ok(names)
    }

    pub(crate) fn into_labels(self, log: &mut Log) -> Result<Labels, Flaw> {
        let &[rows, columns @ 2..=usize::MAX] = &self.shape[..] else {
            return Ok(self.names(true)?.into());
        };
        let mut numbers = self.numbers()?;
        let mut classes = Names::default();
        for _ in 0..rows {
            let mut lit =
                numbers.by_ref().take(columns).enumerate().filter(|&(_, value)| value != 0.0);
            match (lit.next(), lit.next()) {
                (Some((class, 1.0)), None) => classes.push(&class.to_string()),
                _ if self.is_idx && columns == QMNIST_COLUMNS => return self.qmnist_labels(log),
                _ => return Err(Flaw::NotOneLabel),
            };
        }
        Ok(classes.into())
    }

    fn qmnist_labels(&self, log: &mut Log) -> Result<Labels, Flaw> {
        log.note(
            "the labels are QMNIST's: the first of each eight is the class, and the third the user",
        );
        let column = |at: usize| {
            let mut names = Names::default();
            for value in self.numbers()?.skip(at).step_by(QMNIST_COLUMNS) {
                names.push(&value.to_string());
            }
            Ok::<_, Flaw>(names)
        };
        Ok(Labels { names: column(0)?, users: Some(column(QMNIST_WRITER)?), ids: None })
    }
}

/// The `values` of an array of `shape` as images, with their channels last.
pub(super) fn images(shape: &[usize], mut values: Values, log: &mut Log) -> Result<RawPart, Flaw> {
    let image = match *shape {
        [_, features] => {
            return Ok(RawPart::new(ImageShape::guess(features), Nature::Flat, values));
        }
        [_, height, width] | [_, 1, height, width] => ImageShape { height, width, channels: 1 },
        [count, channels, height, width]
            if width > MOST_COLOURS
                && (channels <= MOST_COLOURS || (height == width && channels != height)) =>
        {
            log.note(format!(
                "the {channels} channels come first, as PyTorch has them: moving them last"
            ));
            values.permute([count, channels, height, width], [0, 2, 3, 1]);
            ImageShape { height, width, channels }
        }
        [_, height, width, channels] => ImageShape { height, width, channels },
        _ => return Err(Flaw::NotAList(shape.into(), "images")),
    };
    Ok(RawPart::new(image, Nature::Shaped, values))
}
