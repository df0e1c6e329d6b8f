//! What the numbered classes of Fashion-MNIST stand for.

const TITLES: [&str; 10] = [
    "T-shirt/top",
    "Trouser",
    "Pullover",
    "Dress",
    "Coat",
    "Sandal",
    "Shirt",
    "Sneaker",
    "Bag",
    "Ankle boot",
];

const FIRST_LABELS: [usize; 30] =
    [9, 0, 0, 3, 0, 2, 7, 2, 5, 5, 0, 9, 5, 5, 7, 9, 1, 0, 6, 4, 3, 1, 4, 8, 4, 3, 0, 2, 4, 4];

/// What the classes stand for, if these are the training labels of Fashion-MNIST, in any format.
pub(crate) fn titles_for(labels: &[usize]) -> &'static [&'static str] {
    if labels.starts_with(&FIRST_LABELS) { &TITLES } else { &[] }
}
