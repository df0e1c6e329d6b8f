//! A picture of a data set as it was read.

use std::io::Cursor;

use image::{ImageFormat, Rgb, RgbImage};
use ndarray::Array4;

use crate::Dataset;

const SAMPLES_PER_CLASS: usize = 8;
const MOST_CLASSES: usize = 100;
const TILE: usize = 64;
const GAP: usize = 4;
const BACKGROUND: Rgb<u8> = Rgb([70, 110, 160]);

impl Dataset {
    /// A PNG file with a row for each of the first 100 classes, of up to eight training samples.
    /// Black is 0 and white is 1, unless values go beyond that. A row of a table shows as stripes.
    pub fn picture(&self) -> Vec<u8> {
        let classes = self.train.by_class().into_iter().take(MOST_CLASSES);
        let rows: Vec<Array4<f32>> = classes
            .map(|class| self.train.array(&class[..class.len().min(SAMPLES_PER_CLASS)]))
            .collect();
        let (low, high) = rows
            .iter()
            .flatten()
            .fold((0f32, 1f32), |(low, high), &value| (low.min(value), high.max(value)));
        let shape = self.train.shape();
        let side = |tiles: usize| (GAP + tiles * (TILE + GAP)) as u32;
        let mut sheet = RgbImage::from_pixel(side(SAMPLES_PER_CLASS), side(rows.len()), BACKGROUND);
        for (row, images) in rows.iter().enumerate() {
            for (column, image) in images.outer_iter().enumerate() {
                for (y, x) in ndarray::indices((TILE, TILE)) {
                    let colour = [0, 1, 2].map(|channel| {
                        let channel = if shape.channels < 3 { 0 } else { channel };
                        let value =
                            image[[y * shape.height / TILE, x * shape.width / TILE, channel]];
                        (255.0 * (value - low) / (high - low)).round() as u8
                    });
                    sheet.put_pixel(side(column) + x as u32, side(row) + y as u32, Rgb(colour));
                }
            }
        }
        let mut file = Cursor::new(Vec::new());
        sheet.write_to(&mut file, ImageFormat::Png).expect("writing to memory succeeds");
        file.into_inner()
    }
}
