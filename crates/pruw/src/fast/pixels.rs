//! Images with their channels last, so that a pixel's channels fill vectors.

use burn::backend::flex::FlexTensor;
use burn::prelude::TensorData;

use super::flex::dims;

/// Rows above and below, and columns left and right.
pub(super) type Padding = [[usize; 2]; 2];

/// How a kernel moves over an image, by rows and columns.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub(super) size: [usize; 2],
    pub(super) stride: [usize; 2],
    pub(super) dilation: [usize; 2],
    pub(super) padding: Padding,
}

/// The extent of padded images, and the floats of each pixel.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub(super) images: usize,
    pub(super) height: usize,
    pub(super) width: usize,
    pub(super) depth: usize,
}

impl Grid {
    pub(super) fn len(self) -> usize {
        self.images * self.height * self.width * self.depth
    }

    /// The grid with a pixel of `depth` for each place of `window` on this one.
    pub(super) fn after(self, window: Window, depth: usize) -> Self {
        let places = |extent: usize, axis: usize| {
            (extent - (window.size[axis] - 1) * window.dilation[axis] - 1) / window.stride[axis] + 1
        };
        Self { height: places(self.height, 0), width: places(self.width, 1), depth, ..self }
    }

    /// Where each place of `window` starts.
    pub(super) fn corners(self, window: Window) -> Vec<usize> {
        let places = self.after(window, 1);
        let mut corners = Vec::with_capacity(places.len());
        for image in 0..self.images {
            for row in 0..places.height {
                let start = (image * self.height + row * window.stride[0]) * self.width;
                corners.extend(
                    (0..places.width)
                        .map(|column| (start + column * window.stride[1]) * self.depth),
                );
            }
        }
        corners
    }

    /// How far each pixel of `window` is from its corner.
    pub(super) fn taps(self, window: Window) -> Vec<usize> {
        let [rows, columns] = window.size;
        let [down, right] = window.dilation;
        (0..rows * columns)
            .map(|tap| (tap / columns * down * self.width + tap % columns * right) * self.depth)
            .collect()
    }
}

pub(super) struct Pixels {
    pub(super) grid: Grid,
    pub(super) values: Vec<f32>,
}

impl Pixels {
    pub(super) fn zeroed(grid: Grid) -> Self {
        Self { grid, values: vec![0.0; grid.len()] }
    }

    /// A copy of `tensor`, whatever its strides, with zeros around it and channels filled up to a
    /// `multiple`.
    pub(super) fn of(tensor: &FlexTensor, [rows, columns]: Padding, multiple: usize) -> Self {
        let [images, channels, height, width] = dims(tensor);
        let strides = tensor.layout().strides();
        let source = tensor.storage::<f32>();
        let depth = channels.next_multiple_of(multiple);
        let grid = Grid {
            images,
            height: height + rows[0] + rows[1],
            width: width + columns[0] + columns[1],
            depth,
        };
        let is_dense = depth == channels
            && (channels == 1 || strides[1] == 1)
            && strides[3] == channels as isize;
        let mut pixels = Self::zeroed(grid);
        for image in 0..images {
            for row in 0..height {
                let from = tensor.layout().start_offset() as isize
                    + image as isize * strides[0]
                    + row as isize * strides[2];
                let to = ((image * grid.height + rows[0] + row) * grid.width + columns[0]) * depth;
                let line = &mut pixels.values[to..][..width * depth];
                if is_dense {
                    line.copy_from_slice(&source[from as usize..][..width * depth]);
                    continue;
                }
                for (column, pixel) in (0..).zip(line.chunks_mut(depth)) {
                    for (channel, value) in (0..).zip(&mut pixel[..channels]) {
                        *value =
                            source[(from + column * strides[3] + channel * strides[1]) as usize];
                    }
                }
            }
        }
        pixels
    }

    /// The first `channels` within the padding, as a view with burn's order of axes.
    pub(super) fn into_tensor(self, [rows, columns]: Padding, channels: usize) -> FlexTensor {
        let Grid { images, height, width, depth } = self.grid;
        FlexTensor::from_data(TensorData::new(self.values, [images, height, width, depth]))
            .narrow(1, rows[0], height - rows[0] - rows[1])
            .narrow(2, columns[0], width - columns[0] - columns[1])
            .narrow(3, 0, channels)
            .permute(&[0, 3, 1, 2])
    }
}
