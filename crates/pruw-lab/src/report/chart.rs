//! The two kinds of chart: lines, and rows of bars. plotters escapes their text.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::output::{bytes, printable};

pub const WIDTH: i32 = 460;
/// A generous width of one character: SVG text is laid out by the viewer.
const CHARACTER: f64 = 7.6;
const LINE: i32 = 20;
const LONGEST_LABEL: usize = 26;
const INK: RGBColor = RGBColor(28, 35, 48);
const FAINT: RGBColor = RGBColor(232, 235, 240);
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(120, 120, 120),
];

pub type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
/// Names with their colours.
pub type Legend = Vec<(String, usize)>;

fn ink(colour: usize) -> RGBColor {
    COLOURS[colour % COLOURS.len()]
}

fn font() -> TextStyle<'static> {
    ("sans-serif", 16).into_font().color(&INK)
}

fn shortened(text: &str) -> String {
    let text = printable(text).replace('\n', " ");
    if text.chars().count() <= LONGEST_LABEL {
        return text;
    }
    let beginning: String = text.chars().take(LONGEST_LABEL - 1).collect();
    beginning + "…"
}

fn width_of(text: &str) -> i32 {
    let width = |c: char| {
        if c.is_ascii() && !"mwMW@%".contains(c) && !c.is_uppercase() { 1.0 } else { 1.75 }
    };
    (shortened(text).chars().map(width).sum::<f64>() * CHARACTER) as i32
}

pub fn write(canvas: &Canvas, text: &str, at: (i32, i32), anchor: HPos) -> Result<()> {
    Ok(canvas.draw_text(&shortened(text), &font().pos(Pos::new(anchor, VPos::Center)), at)?)
}

/// An SVG with `legend` on top of an area of `height`.
pub fn draw(
    legend: &Legend,
    height: i32,
    content: impl FnOnce(&Canvas) -> Result<()>,
) -> Result<String> {
    let mut x = 2;
    let mut y = LINE / 2;
    let mut places = Vec::new();
    for (name, _) in legend {
        let width = 24 + width_of(name);
        if x + width > WIDTH {
            x = 2;
            y += LINE;
        }
        places.push((x, y));
        x += width;
    }
    let top = if legend.is_empty() { 0 } else { y + LINE * 3 / 4 };

    let mut svg = String::new();
    {
        let canvas = SVGBackend::with_string(&mut svg, (WIDTH as u32, (top + height) as u32))
            .into_drawing_area();
        canvas.fill(&WHITE)?;
        for ((name, colour), (x, y)) in legend.iter().zip(places) {
            canvas.draw(&Rectangle::new([(x, y - 6), (x + 12, y + 6)], ink(*colour).filled()))?;
            write(&canvas, name, (x + 17, y), HPos::Left)?;
        }
        content(&canvas.margin(top, 0, 0, 0))?;
        canvas.present()?;
    }
    Ok(svg)
}

/// A coloured piece of a bar.
pub struct Stretch {
    pub from: f64,
    pub to: f64,
    pub colour: usize,
}

/// One row of a bar chart, whose stretches lie between its label and its value.
pub struct Bar {
    pub label: String,
    pub stretches: Vec<Stretch>,
    pub value: String,
}

impl Bar {
    pub fn stacked(label: impl ToString, parts: &[(f64, usize)], value: String) -> Self {
        let mut stretches = Vec::new();
        let mut end = 0.0;
        for &(length, colour) in parts {
            end += length;
            stretches.push(Stretch { from: end - length, to: end, colour });
        }
        Self { label: label.to_string(), stretches, value }
    }
}

/// Bars on a scale up to `full`, or to the longest.
pub fn bars(legend: &Legend, bars: &[Bar], full: Option<f64>) -> Result<String> {
    let widest = |text: fn(&Bar) -> &String| {
        bars.iter().map(|bar| width_of(text(bar))).max().unwrap_or(0) + 8
    };
    let left = widest(|bar| &bar.label);
    let right = WIDTH - widest(|bar| &bar.value);
    let longest = bars
        .iter()
        .flat_map(|bar| &bar.stretches)
        .map(|stretch| stretch.to)
        .fold(f64::MIN_POSITIVE, f64::max);
    let x = |value: f64| {
        left + (value / full.unwrap_or(longest) * f64::from((right - left).max(0))).round() as i32
    };
    let pitch = if bars.len() <= 6 { 34 } else { 23 };
    draw(legend, pitch * bars.len() as i32 + 4, |canvas| {
        for (bar, y) in bars.iter().zip((pitch / 2 + 2..).step_by(pitch as usize)) {
            let stretch = |from, to, colour: RGBColor| {
                Rectangle::new(
                    [(from, y + 4 - pitch / 2), (to, y - 3 + pitch / 2)],
                    colour.filled(),
                )
            };
            canvas.draw(&stretch(left, right, FAINT))?;
            for &Stretch { from, to, colour } in &bar.stretches {
                if x(from) < x(to) {
                    canvas.draw(&stretch(x(from), x(to), ink(colour)))?;
                }
            }
            write(canvas, &bar.label, (left - 6, y), HPos::Right)?;
            write(canvas, &bar.value, (right + 6, y), HPos::Left)?;
        }
        Ok(())
    })
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Count,
    Number,
    Percent,
    /// Logarithmic.
    Bytes,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        if self == Self::Bytes { value.max(1.0).log10() } else { value }
    }

    fn label(self, place: f64) -> String {
        let number = |value: f64| match value.abs() {
            1e7.. => format!("{value:.1e}"),
            _ => ((value * 1e6).round() / 1e6 + 0.0).to_string(),
        };
        match self {
            Self::Count | Self::Number => number(place),
            Self::Percent => number(100.0 * place) + "%",
            Self::Bytes => bytes(10f64.powf(place)).replace(".00", "").replace(".0", ""),
        }
    }

    /// The most ticks: few enough that counts and powers of ten get whole steps.
    fn ticks(self, range: &Range<f64>) -> usize {
        match self {
            Self::Count | Self::Bytes => (1 + (range.end - range.start) as usize).min(6),
            Self::Number | Self::Percent => 7,
        }
    }

    fn range(self, values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
        let places = values.map(|value| self.place(value));
        let low = places.clone().reduce(f64::min).unwrap_or(0.0);
        let high = places.reduce(f64::max).unwrap_or(1.0);
        let least_margin = if self == Self::Percent || high == 0.0 {
            0.002
        } else {
            (0.002 * high.abs()).max(1e-5)
        };
        let margin = (0.05 * (high - low)).max(least_margin);
        match self {
            Self::Bytes => (low - 0.02).floor()..(high + 0.02).ceil(),
            Self::Count => 0.0..high * 1.03,
            _ => low - margin..high + margin,
        }
    }
}

pub struct Series {
    pub name: String,
    pub colour: usize,
    /// Each point's x, y, and the least and greatest y behind it.
    pub points: Vec<[f64; 4]>,
    pub joined: bool,
}

impl Series {
    pub fn line(
        name: impl ToString,
        colour: usize,
        points: impl Iterator<Item = (f64, f64)>,
    ) -> Self {
        Self {
            name: name.to_string(),
            colour,
            points: points.map(|(x, y)| [x, y, y, y]).collect(),
            joined: true,
        }
    }
}

/// Earlier series are drawn wider, so that those which coincide all stay visible.
pub fn lines(
    series: &[Series],
    (x_name, x_scale): (&str, Scale),
    (y_name, y_scale): (&str, Scale),
) -> Result<String> {
    let legend = series.iter().map(|series| (series.name.clone(), series.colour)).collect();
    let points = || series.iter().flat_map(|series| &series.points);
    let x_range = x_scale.range(points().map(|point| point[0]));
    let y_range = y_scale.range(points().flat_map(|point| [point[2], point[3]]));
    draw(&legend, 290, |canvas| {
        let mut builder = ChartBuilder::on(canvas);
        builder
            .margin(6)
            .margin_top(10)
            .margin_right(28)
            .x_label_area_size(46)
            .y_label_area_size(78);
        let x_ticks = x_scale.ticks(&x_range);
        let y_ticks = y_scale.ticks(&y_range);
        let mut chart = builder.build_cartesian_2d(x_range, y_range)?;
        (chart
            .configure_mesh()
            .x_labels(x_ticks)
            .y_labels(y_ticks)
            .max_light_lines(0)
            .bold_line_style(FAINT))
        .x_label_formatter(&|&place| x_scale.label(place))
        .y_label_formatter(&|&place| y_scale.label(place))
        .x_desc(x_name)
        .y_desc(shortened(y_name))
        .label_style(font())
        .axis_desc_style(font())
        .draw()?;
        let place = |x: f64, y: f64| (x_scale.place(x), y_scale.place(y));
        for (Series { colour, points, joined, .. }, later) in
            series.iter().zip((0..series.len() as u32).rev())
        {
            let colour = ink(*colour);
            if *joined && points.len() > 1 {
                let path = points.iter().map(|point| place(point[0], point[1]));
                chart.draw_series(LineSeries::new(
                    path,
                    colour.stroke_width(2 + (3 * later).div_ceil(2)),
                ))?;
                continue;
            }
            let whisker = |&[x, _, low, high]: &[f64; 4]| {
                PathElement::new([place(x, low), place(x, high)], colour.stroke_width(2))
            };
            chart.draw_series(points.iter().map(whisker))?;
            chart.draw_series(
                points.iter().map(|point| {
                    Circle::new(place(point[0], point[1]), 3 + later, colour.filled())
                }),
            )?;
        }
        Ok(())
    })
}
