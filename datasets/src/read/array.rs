//! Numeric arrays as IDX and NumPy store them, and their meaning as images and labels.

use super::{Names, Part};
use crate::ImageShape;
use crate::dataset::Pixels;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Unsigned,
    Signed,
    Float,
    /// Zero-padded characters of this many bytes each.
    Text(usize),
}

pub(super) struct Array {
    pub(super) shape: Vec<usize>,
    pub(super) kind: Kind,
    pub(super) item_bytes: usize,
    pub(super) big_endian: bool,
    pub(super) data: Vec<u8>,
}

impl Array {
    /// Checks that the data is as long as the header says.
    pub(super) fn checked(self) -> Result<Self, String> {
        let claimed =
            self.shape.iter().fold(self.item_bytes, |bytes, &side| bytes.saturating_mul(side));
        let (shape, found) = (&self.shape, self.data.len());
        match claimed.cmp(&found) {
            _ if claimed == 0 => Err(format!("it is empty: its shape is {shape:?}")),
            std::cmp::Ordering::Equal => Ok(self),
            std::cmp::Ordering::Greater => Err(format!(
                "it is truncated: its header claims shape {shape:?}, but only {found} bytes of data follow"
            )),
            std::cmp::Ordering::Less => {
                Err(format!("it has {found} bytes of data, more than its header's shape {shape:?}"))
            }
        }
    }

    /// The same array, given that its data has the first axis fastest.
    pub(super) fn reordered_from_columns(self) -> Self {
        let strides: Vec<usize> =
            (0..self.shape.len()).map(|axis| self.shape[..axis].iter().product()).collect();
        let item = |mut index: usize| {
            let mut at = 0;
            for (side, stride) in self.shape.iter().zip(&strides).rev() {
                at += index % side * stride;
                index /= side;
            }
            &self.data[at * self.item_bytes..][..self.item_bytes]
        };
        let data = (0..self.data.len() / self.item_bytes).flat_map(item).copied().collect();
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

    fn numbers(&self) -> Result<impl Iterator<Item = f64>, String> {
        let (kind, size) = (self.kind, self.item_bytes);
        if !matches!((kind, size), (Kind::Unsigned | Kind::Signed, 1..=8) | (Kind::Float, 4 | 8)) {
            return Err("its values are not integers, float32 or float64".into());
        }
        Ok(self.data.chunks(size).map(move |item| match (kind, self.bits(item)) {
            (Kind::Signed, bits) => ((bits << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64,
            (Kind::Float, bits) if size == 4 => f32::from_bits(bits as u32).into(),
            (Kind::Float, bits) => f64::from_bits(bits),
            (_, bits) => bits as f64,
        }))
    }

    fn into_images(self) -> Result<(ImageShape, Pixels), String> {
        let shape = match self.shape[..] {
            [_, features] => ImageShape::guess(features),
            [_, height, width] | [_, 1, height, width] => ImageShape { height, width, channels: 1 },
            [_, height, width, channels] => ImageShape { height, width, channels },
            _ => return Err(format!("shape {:?} is not that of a list of images", self.shape)),
        };
        if (self.kind, self.item_bytes) == (Kind::Unsigned, 1) {
            return Ok((shape, Pixels::Bytes(self.data)));
        }
        let mut pixels = Pixels::Bytes(Vec::new());
        self.numbers()?.try_for_each(|value| pixels.push(value))?;
        Ok((shape, pixels))
    }

    fn into_labels(self) -> Result<Names, String> {
        let names: Vec<String> = match (self.kind, &self.shape[..]) {
            (Kind::Text(width), [_] | [_, 1]) => {
                let letter = |bytes| char::from_u32(self.bits(bytes) as u32).filter(|&c| c != '\0');
                self.data
                    .chunks(self.item_bytes)
                    .map(|t| t.chunks(width).filter_map(letter).collect())
                    .collect()
            }
            (_, [_] | [_, 1]) => {
                let name = |v: f64| {
                    if v.fract() == 0.0 {
                        Ok(v.to_string())
                    } else {
                        Err(format!("label {v} is not a whole number"))
                    }
                };
                self.numbers()?.map(name).collect::<Result<_, _>>()?
            }
            (_, &[_, classes]) => {
                let one_hot = |row: &[f64]| {
                    let hot = row.iter().position(|&value| value == 1.0);
                    hot.filter(|_| row.iter().filter(|&&value| value != 0.0).count() == 1)
                };
                let values: Vec<f64> = self.numbers()?.collect();
                let labels: Option<_> =
                    values.chunks(classes).map(|row| Some(one_hot(row)?.to_string())).collect();
                labels.ok_or("it has several labels per image; pruw needs one")?
            }
            _ => return Err(format!("shape {:?} is not that of a list of labels", self.shape)),
        };
        let mut labels = Names::caseless();
        names.iter().try_for_each(|name| labels.push(name)).ok_or("a label is empty")?;
        Ok(labels)
    }

    /// These images with their `labels`.
    pub(super) fn labelled(self, labels: Self) -> Result<Part, String> {
        let count = self.shape.first().copied().unwrap_or(0);
        let (shape, pixels) = self.into_images()?;
        let labels = labels.into_labels()?;
        if labels.len() != count {
            return Err(format!("there are {count} images but {} labels", labels.len()));
        }
        Ok(Part { shape, pixels, labels, users: None })
    }
}
