//! Turning images.

use pruw_datasets::ImageShape;

/// A turn about the centre, to the nearest pixel. Quarter turns of a square are exact.
pub(super) struct Rotation {
    /// Where each value comes from; corners that come from outside are black. Empty for no turn.
    sources: Vec<Option<u32>>,
}

impl Rotation {
    /// A turn by `step` of `steps` equal parts of the circle.
    pub(super) fn new(shape: ImageShape, step: usize, steps: usize) -> Self {
        let ImageShape { height, width, channels } = shape;
        let (sin, cos) = (std::f64::consts::TAU * step as f64 / steps as f64).sin_cos();
        let middle_y = (height - 1) as f64 / 2.0;
        let middle_x = (width - 1) as f64 / 2.0;
        let source = |at: usize| {
            let pixel = at / channels;
            let y = (pixel / width) as f64 - middle_y;
            let x = (pixel % width) as f64 - middle_x;
            let within = |value: f64, side: usize| {
                usize::try_from(value.round() as isize).ok().filter(|&v| v < side)
            };
            let source_y = within(middle_y + y * cos + x * sin, height)?;
            let source_x = within(middle_x + x * cos - y * sin, width)?;
            Some(((source_y * width + source_x) * channels + at % channels) as u32)
        };
        Self {
            sources: if step == 0 {
                Vec::new()
            } else {
                (0..shape.features()).map(source).collect()
            },
        }
    }

    /// Turns images that lie end to end.
    pub(super) fn apply(&self, images: Vec<f32>) -> Vec<f32> {
        if self.sources.is_empty() {
            return images;
        }
        let mut turned = Vec::with_capacity(images.len());
        for image in images.chunks(self.sources.len()) {
            turned.extend(
                self.sources.iter().map(|source| source.map_or(0.0, |at| image[at as usize])),
            );
        }
        turned
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quarter_turns_are_exact() {
        let shape = ImageShape { height: 2, width: 2, channels: 1 };
        let turn = |step| Rotation::new(shape, step, 4).apply(vec![1.0, 2.0, 3.0, 4.0]);
        assert_eq!(
            [turn(0), turn(1), turn(2)],
            [[1.0, 2.0, 3.0, 4.0], [2.0, 4.0, 1.0, 3.0], [4.0, 3.0, 2.0, 1.0]]
        );
    }
}
