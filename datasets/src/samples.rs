//! Labelled images in memory.

use std::fmt;

use ndarray::{ArcArray2, Array4, ArrayView4, Axis};
use pulp::{Arch, Simd, WithSimd};

/// An image's size. Pixels run along rows, with a pixel's channels side by side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImageShape {
    /// Rows.
    pub height: usize,
    /// Columns.
    pub width: usize,
    /// Values per pixel.
    pub channels: usize,
}

impl ImageShape {
    /// Values per image.
    pub fn features(&self) -> usize {
        self.height * self.width * self.channels
    }

    /// The axes of so many images.
    pub(crate) fn of(self, count: usize) -> [usize; 4] {
        [count, self.height, self.width, self.channels]
    }

    /// A single row.
    pub(crate) fn row(features: usize) -> Self {
        Self { height: 1, width: features, channels: 1 }
    }

    /// A grey square if `features` make one, and else a single row.
    pub(crate) fn guess(features: usize) -> Self {
        let side = features.isqrt().max(1);
        let height = if side * side == features { side } else { 1 };
        Self { height, width: features / height, channels: 1 }
    }
}

impl fmt::Display for ImageShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} × {} × {}", self.height, self.width, self.channels)
    }
}

/// A row for each image, shared between clones. Bytes stand for 0 to 1 in steps of 1/255, and are
/// used whenever they lose nothing.
#[derive(Clone, PartialEq)]
pub(crate) enum Pixels {
    Bytes(ArcArray2<u8>),
    Floats(ArcArray2<f32>),
}

/// All images of a part as they are held, by sample, row, column and channel.
#[derive(Clone, Copy)]
pub enum ImageView<'a> {
    /// A byte stands for itself divided by 255.
    Bytes(ArrayView4<'a, u8>),
    /// The values themselves.
    Floats(ArrayView4<'a, f32>),
}

/// Images with their classes. `Debug` shows only their number and shape.
#[derive(Clone, PartialEq)]
pub struct Samples {
    pub(crate) shape: ImageShape,
    pub(crate) pixels: Pixels,
    pub(crate) labels: Vec<usize>,
    /// Each sample's user, if the file says.
    pub(crate) owners: Option<Vec<usize>>,
}

impl Samples {
    /// The number of images.
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.labels.is_empty()
    }

    /// The shape of each image.
    pub fn shape(&self) -> ImageShape {
        self.shape
    }

    /// Each image's class, as an index into [`Dataset::classes`](crate::Dataset::classes).
    pub fn labels(&self) -> &[usize] {
        &self.labels
    }

    /// The number of users that the file names, if it has a user column.
    pub fn users(&self) -> Option<usize> {
        self.owners.as_ref().map(|owners| owners.iter().max().map_or(0, |last| last + 1))
    }

    /// The images at `indices`, end to end, scaled. Pixels run from 0 to 1.
    ///
    /// # Panics
    /// If an index is out of range.
    pub fn images(&self, indices: &[usize]) -> Vec<f32> {
        fn gather<T: Copy>(rows: &ArcArray2<T>, indices: &[usize]) -> Vec<T> {
            let mut values = Vec::with_capacity(indices.len() * rows.ncols());
            for &index in indices {
                values.extend_from_slice(rows.row(index).to_slice().expect("rows are contiguous"));
            }
            values
        }
        match &self.pixels {
            // Copying first waits for many cache lines at once.
            Pixels::Bytes(bytes) => Arch::new().dispatch(Scaled(&gather(bytes, indices))),
            Pixels::Floats(floats) => gather(floats, indices),
        }
    }

    /// The scaled images at `indices` as an array, by sample, row, column and channel.
    pub fn array(&self, indices: &[usize]) -> Array4<f32> {
        Array4::from_shape_vec(self.shape.of(indices.len()), self.images(indices))
            .expect("each image has the shape")
    }

    /// All images, without a copy.
    pub fn view(&self) -> ImageView<'_> {
        fn shaped<T>(rows: &ArcArray2<T>, shape: ImageShape) -> ArrayView4<'_, T> {
            rows.view().into_shape_with_order(shape.of(rows.nrows())).expect("rows are contiguous")
        }
        match &self.pixels {
            Pixels::Bytes(bytes) => ImageView::Bytes(shaped(bytes, self.shape)),
            Pixels::Floats(floats) => ImageView::Floats(shaped(floats, self.shape)),
        }
    }

    /// The indices of each class's samples.
    pub(crate) fn by_class(&self) -> Vec<Vec<usize>> {
        by_class(&self.labels)
    }

    pub(crate) fn select(&self, indices: &[usize]) -> Self {
        fn rows<T: Clone>(all: &ArcArray2<T>, indices: &[usize]) -> ArcArray2<T> {
            let chosen = all.select(Axis(0), indices);
            if chosen.is_standard_layout() {
                chosen.into()
            } else {
                chosen.as_standard_layout().to_shared()
            }
        }
        let pixels = match &self.pixels {
            Pixels::Bytes(bytes) => Pixels::Bytes(rows(bytes, indices)),
            Pixels::Floats(floats) => Pixels::Floats(rows(floats, indices)),
        };
        let pick = |all: &Vec<usize>| indices.iter().map(|&index| all[index]).collect();
        Self {
            shape: self.shape,
            pixels,
            labels: pick(&self.labels),
            owners: self.owners.as_ref().map(pick),
        }
    }
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Samples({} of {:?})", self.len(), self.shape)
    }
}

/// The indices at which each of the `labels` stands.
pub(crate) fn by_class(labels: &[usize]) -> Vec<Vec<usize>> {
    let mut classes = vec![Vec::new(); labels.iter().max().map_or(0, |last| last + 1)];
    for (index, &label) in labels.iter().enumerate() {
        classes[label].push(index);
    }
    classes
}

/// Bytes on their way to values from 0 to 1, with the processor's widest vectors.
struct Scaled<'a>(&'a [u8]);

impl WithSimd for Scaled<'_> {
    type Output = Vec<f32>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> Vec<f32> {
        let mut values = vec![0.0; self.0.len()];
        for (value, &byte) in values.iter_mut().zip(self.0) {
            *value = f32::from(byte) / 255.0;
        }
        values
    }
}
