//! Max pooling, forwards and backwards, over a vector of channels at a time.

use burn::backend::flex::FlexTensor;

use super::autodiff::{Gradient, Trace};
use super::flex::dims;
use super::pixels::{Grid, Pixels, Window};
use super::product::LANES;

pub(super) struct Pooling {
    input: Grid,
    window: Window,
    /// For each output, the tap that won.
    winners: Vec<[u32; LANES]>,
}

/// Visits each vector of the output, with the vector of the input at its window's corner.
#[inline(always)]
fn for_each_vector(input: Grid, window: Window, mut visit: impl FnMut(usize, usize)) {
    let vectors = input.depth / LANES;
    for (place, corner) in input.corners(window).into_iter().enumerate() {
        for vector in 0..vectors {
            visit(place * vectors + vector, corner / LANES + vector);
        }
    }
}

pub(super) fn forward(tensor: &FlexTensor, window: Window) -> (FlexTensor, Pooling) {
    let input = Pixels::of(tensor, window.padding, LANES);
    let mut output = Pixels::zeroed(input.grid.after(window, input.grid.depth));
    let taps = input.grid.taps(window);
    let inputs = input.values.as_chunks::<LANES>().0;
    let outputs = output.values.as_chunks_mut::<LANES>().0;
    let mut winners = vec![[0; LANES]; outputs.len()];
    for_each_vector(input.grid, window, |place, corner| {
        let mut best = inputs[corner];
        let mut winner = [0; LANES];
        for (tap, offset) in (0..).zip(&taps).skip(1) {
            let values = inputs[corner + offset / LANES];
            for lane in 0..LANES {
                // As in burn, the first of equals wins, and NaN always does.
                let wins = (values[lane] > best[lane]) | values[lane].is_nan();
                best[lane] = if wins { values[lane] } else { best[lane] };
                winner[lane] = if wins { tap } else { winner[lane] };
            }
        }
        outputs[place] = best;
        winners[place] = winner;
    });
    (
        output.into_tensor(window.padding, dims::<4>(tensor)[1]),
        Pooling { input: input.grid, window, winners },
    )
}

impl Trace<1> for Pooling {
    fn gradients(&self, tensor: &FlexTensor, _: [bool; 1]) -> [Option<Gradient>; 1] {
        let output = Pixels::of(tensor, self.window.padding, LANES);
        let mut gradient = Pixels::zeroed(self.input);
        let outputs = output.values.as_chunks::<LANES>().0;
        let sums = gradient.values.as_chunks_mut::<LANES>().0;
        let taps = self.input.taps(self.window);
        for_each_vector(self.input, self.window, |place, corner| {
            let values = outputs[place];
            let winner = self.winners[place];
            for (tap, offset) in (0..).zip(&taps) {
                let sum = &mut sums[corner + offset / LANES];
                for lane in 0..LANES {
                    sum[lane] += if winner[lane] == tap { values[lane] } else { 0.0 };
                }
            }
        });
        let [_, channels, _, _] = dims(tensor);
        [Some(Gradient::Whole(gradient.into_tensor(self.window.padding, channels)))]
    }
}
