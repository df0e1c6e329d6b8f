//! Moving values between tensors and rows.

use std::ops::Range;

use super::Held;
use super::anatomy::{Anatomy, Lengths, Slot};
use super::owners::Owner;

/// The values of some submodels, each padded to one length, and of the shared part.
#[derive(Clone, Default)]
pub struct Rows {
    /// End to end, in the order of a [`Held`].
    pub submodels: Vec<f32>,
    /// What every user trains.
    pub shared: Vec<f32>,
}

impl Rows {
    /// From the submodels, and then the shared part if there is one.
    pub(crate) fn of_parts(mut parts: impl Iterator<Item = Vec<f32>>) -> Self {
        Self {
            submodels: parts.next().unwrap_or_default(),
            shared: parts.next().unwrap_or_default(),
        }
    }

    /// The submodels for 0, and else the shared part.
    pub(crate) fn part(&self, part: usize) -> &[f32] {
        if part == 0 { &self.submodels } else { &self.shared }
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &f32> {
        self.submodels.iter().chain(&self.shared)
    }

    pub(crate) fn are_finite(&self) -> bool {
        // Without an early exit the loop vectorises.
        let is_finite =
            |values: &[f32]| values.iter().fold(true, |all, value| all & value.is_finite());
        is_finite(&self.submodels) && is_finite(&self.shared)
    }

    pub(crate) fn zeroed(lengths: Lengths, submodels: usize) -> Self {
        Self {
            submodels: vec![0.0; submodels * lengths.submodel],
            shared: vec![0.0; lengths.shared],
        }
    }
}

impl Anatomy {
    /// The shape of `slot` in a copy that holds `held`.
    pub fn shape(&self, slot: &Slot, held: &Held) -> Vec<usize> {
        let mut shape = slot.shape.clone();
        if let Owner::Sliced { axis } = slot.owner {
            shape[axis] =
                held.among(self.submodels).map(|m| self.slices(slot.shape[axis], m)).sum();
        }
        shape
    }

    /// Rows with a one for each running statistic, if the model has any.
    pub(crate) fn statistics(&self) -> Option<Rows> {
        let mut marks = None;
        for slot in self.slots().iter().filter(|slot| !slot.is_learned() && !slot.is_frozen()) {
            let marks = marks.get_or_insert_with(|| Rows::zeroed(self.trained, self.submodels));
            self.scatter(slot, &Held::ALL, &vec![1.0; slot.shape.iter().product()], marks);
        }
        marks
    }

    /// The slices in block `m`: the last block may be short.
    fn slices(&self, count: usize, m: usize) -> usize {
        self.block().min(count - m * self.block())
    }

    /// The stretches of rows that make up `slot` in a copy that holds `held`, in the tensor's
    /// order, when the rows are those of `stored`.
    fn stretches(&self, slot: &Slot, held: &Held, stored: &Held) -> Vec<Range<usize>> {
        let len = if slot.is_frozen() { self.frozen.submodel } else { self.trained.submodel };
        let start = |m| {
            stored.position(m).expect("a copy's submodels are among the rows") * len + slot.offset
        };
        let whole = |start: usize| {
            Vec::from_iter(std::iter::once(start..start + slot.shape.iter().product::<usize>()))
        };
        let axis = match slot.owner {
            Owner::Shared => return whole(slot.offset),
            Owner::Module(m) => return whole(start(m)),
            Owner::Sliced { axis } => axis,
        };
        let (outer, inner) =
            (slot.shape[..axis].iter().product(), slot.shape[axis + 1..].iter().product::<usize>());
        let stretch = |(o, m): (usize, usize)| {
            let len = self.slices(slot.shape[axis], m) * inner;
            start(m) + o * len..start(m) + (o + 1) * len
        };
        (0..outer)
            .flat_map(|o| held.among(self.submodels).map(move |m| (o, m)))
            .map(stretch)
            .collect()
    }

    /// The values of `slot` in a copy that holds `held`: from the `trained` rows of those
    /// submodels, unless it is frozen.
    pub fn gather(&self, slot: &Slot, held: &Held, trained: &Rows) -> Vec<f32> {
        let (rows, stored) =
            if slot.is_frozen() { (&self.frozen_rows, &Held::ALL) } else { (trained, held) };
        let rows = if slot.owner == Owner::Shared { &rows.shared } else { &rows.submodels };
        let parts: Vec<&[f32]> =
            self.stretches(slot, held, stored).into_iter().map(|at| &rows[at]).collect();
        let mut values = parts.concat();
        if !slot.is_learned() && slot.path.ends_with("running_var") {
            // Rounding can take a variance near zero just below it.
            for variance in &mut values {
                *variance = variance.max(0.0);
            }
        }
        values
    }

    /// Puts the `values` of `slot` into the `rows` of the submodels `held`.
    pub fn scatter(&self, slot: &Slot, held: &Held, mut values: &[f32], rows: &mut Rows) {
        let rows = if slot.owner == Owner::Shared { &mut rows.shared } else { &mut rows.submodels };
        for at in self.stretches(slot, held, held) {
            let (part, rest) = values.split_at(at.len());
            rows[at].copy_from_slice(part);
            values = rest;
        }
    }
}
