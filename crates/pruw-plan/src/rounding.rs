//! From a plan in fractions to a layout in whole rows.

use num_traits::ToPrimitive;

use crate::exact::{Ratio, float, ratio};
use crate::{Code, Layout, Part, Plan, Section, strips};
use crate::{Route, Storage};

/// What one database may hold of one submodel.
#[derive(Clone)]
pub(crate) enum Room {
    Share(Ratio),
    Rows(usize),
}

impl Layout {
    /// Rounds `plan` for submodels of `len`, or `None` if no rounding keeps within the hard
    /// limits. Coarser steps avoid short groups and finer ones avoid padding; the best is kept.
    pub(crate) fn round(
        plan: &Plan,
        len: usize,
        rooms: &[Room],
        storage: &Storage,
    ) -> Option<Self> {
        let write_group = |code: &Code| code.write_group() - usize::from(code.skips_one);
        let both = |code: &Code| {
            let mut multiples = (1..).map(|times| times * code.read_group());
            multiples.find(|rows| rows % write_group(code) == 0).unwrap_or(1)
        };
        let steps: [&dyn Fn(&Code) -> usize; 4] = [&both, &Code::read_group, &write_group, &|_| 1];
        let waste = |layout: &Self| {
            layout.visit_symbols() as f64 / plan.cost().total() + layout.padded_len as f64
        };
        // Through the gateway, users pay for padding and not for short groups.
        let skipped = if storage.route == Route::Gateway { steps.len() - 1 } else { 0 };
        (steps.into_iter().skip(skipped))
            .filter_map(|step| {
                let sections = round_sections(plan, len, rooms, step);
                let databases = rooms.len();
                let layout = Self {
                    len,
                    padded_len: len,
                    databases,
                    dropouts: storage.dropouts,
                    sections,
                    buckets: None,
                    shares_queries: false,
                };
                layout.padded_to_fit(rooms)
            })
            .min_by(|a, b| waste(a).total_cmp(&waste(b)))
    }

    fn padded_to_fit(mut self, rooms: &[Room]) -> Option<Self> {
        self.padded_len = self.stored_len();
        for (database, room) in rooms.iter().enumerate() {
            let rows = self.rows_on(database);
            match room {
                Room::Rows(most) if rows > *most => return None,
                Room::Rows(_) => {}
                Room::Share(share) => {
                    let least = (ratio(rows) / share).ceil().to_integer();
                    self.padded_len = self.padded_len.max(least.to_usize().unwrap_or(usize::MAX));
                }
            }
        }
        Some(self)
    }
}

/// Sections whose rows are multiples of `step`.
fn round_sections(
    plan: &Plan,
    len: usize,
    rooms: &[Room],
    step: &dyn Fn(&Code) -> usize,
) -> Vec<Section> {
    // The largest part comes last and takes up what rounding the others left.
    let mut parts: Vec<&Part> = plan.parts.iter().collect();
    parts.sort_by(|a, b| a.fraction.total_cmp(&b.fraction));
    let room_rows: Vec<f64> = (rooms.iter())
        .map(|room| match room {
            Room::Share(share) => float(share) * len as f64,
            Room::Rows(rows) => *rows as f64,
        })
        .collect();
    let mut expected: Vec<f64> = (0..rooms.len()).map(|n| plan.used(n) * len as f64).collect();

    let mut sections = Vec::new();
    let mut left = len;
    for (index, part) in parts.iter().enumerate() {
        let code = part.code;
        let step = step(&part.code);
        let enough = left.div_ceil(step * code.k);
        let wanted = (part.fraction * len as f64 / (step * code.k) as f64).round() as usize;
        let width = if index + 1 == parts.len() { enough } else { wanted.min(enough) };
        left = left.saturating_sub(width * step * code.k);

        let scale = width as f64 * code.k as f64 / part.fraction;
        let mut spaces: Vec<usize> =
            part.spaces.iter().map(|space| ((space * scale) as usize).min(width)).collect();
        for (n, rows) in expected.iter_mut().enumerate() {
            *rows += (spaces[n] * step) as f64 - part.spaces[n] * len as f64;
        }
        // What rounding down left over goes to the databases that it strains least.
        for _ in spaces.iter().sum::<usize>()..width * code.r {
            let strain = |n: usize| (expected[n] + step as f64) / room_rows[n];
            let open = (0..spaces.len()).filter(|&n| spaces[n] < width);
            if let Some(n) = open.min_by(|&a, &b| strain(a).total_cmp(&strain(b))) {
                spaces[n] += 1;
                expected[n] += step as f64;
            }
        }
        let cut = strips::sections(&spaces, &width).into_iter();
        sections.extend(cut.map(|(rows, databases)| Section {
            code,
            rows: rows * step,
            databases,
        }));
    }
    sections
}
