//! The audit's pictures.

use anyhow::Result;
use plotters::prelude::{Color, RGBColor, Rectangle};
use plotters::style::text_anchor::HPos;
use pruw_engine::audit::Picture;

use super::chart;

const LARGEST_SIDE: usize = 32;
const TILE: i32 = 112;
const COLUMNS: [&str; 3] = ["the user's data", "plain update", "private update"];

/// A small grey picture, stretched to values from 0 to 1.
pub struct Thumbnail {
    pub rows: Vec<Vec<f32>>,
}

impl Thumbnail {
    pub fn all_of(picture: &Picture) -> [Self; 3] {
        picture.images.each_ref().map(|image| Self::new(image, picture.shape))
    }

    fn new(values: &[f32], [height, width, channels]: [usize; 3]) -> Self {
        let (low, high) =
            values.iter().fold((f32::MAX, f32::MIN), |(low, high), &v| (low.min(v), high.max(v)));
        let step = height.max(width).div_ceil(LARGEST_SIDE);
        let grey = |y: usize, x: usize| {
            let value = if high > low { values.get((y * width + x) * channels) } else { None };
            value.map_or(0.0, |value| (value - low) / (high - low))
        };
        let row = |y| (0..width).step_by(step).map(|x| grey(y, x)).collect();
        Self { rows: (0..height).step_by(step).map(row).collect() }
    }
}

pub fn side_by_side(pictures: &[Picture]) -> Result<String> {
    let pitch = TILE + 32;
    let middle = |column: usize| chart::WIDTH * (2 * column as i32 + 1) / 6;
    chart::draw(&Vec::new(), 28 + pitch * pictures.len() as i32, |canvas| {
        for (column, title) in COLUMNS.into_iter().enumerate() {
            chart::write(canvas, title, (middle(column), 12), HPos::Center)?;
        }
        for (picture, top) in pictures.iter().zip((28..).step_by(pitch as usize)) {
            let images = Thumbnail::all_of(picture);
            let [plain, private] = [picture.plain_correlation, picture.private_correlation]
                .map(|r| format!("r = {r:.2}"));
            let class = format!("class {}", picture.class.chars().take(10).collect::<String>());
            for (column, (image, caption)) in images.iter().zip([class, plain, private]).enumerate()
            {
                let side = image.rows.len().max(image.rows[0].len()) as i32;
                let corner = |x: usize, y: usize| {
                    (
                        middle(column) - TILE / 2 + x as i32 * TILE / side,
                        top + y as i32 * TILE / side,
                    )
                };
                for (y, row) in image.rows.iter().enumerate() {
                    for (x, grey) in row.iter().map(|value| (value * 255.0) as u8).enumerate() {
                        canvas.draw(&Rectangle::new(
                            [corner(x, y), corner(x + 1, y + 1)],
                            RGBColor(grey, grey, grey).filled(),
                        ))?;
                    }
                }
                chart::write(canvas, &caption, (middle(column), top + TILE + 12), HPos::Center)?;
            }
        }
        Ok(())
    })
}
