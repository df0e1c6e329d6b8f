//! Factored queries: a submodel's index in d digits, with a short query for each.
//!
//! A database multiplies them, which takes the query's degree from T to τ = d · T. That shrinks the
//! groups, and is all that changes.

/// The base of each digit of an index below `submodels`, the leading digit's first. From the last
/// digit on, each is the least whose power covers what is left. A table of one row needs no digit at all.
pub fn radices(submodels: usize, factors: usize) -> Vec<usize> {
    let mut left = submodels;
    let mut radices = Vec::new();
    for digits in (1..=factors as u32).rev() {
        // The float only says where to start, so that all machines agree.
        let mut radix =
            ((left as f64).powf(1.0 / f64::from(digits)) as usize).saturating_sub(1).max(1);
        while radix.saturating_pow(digits) < left {
            radix += 1;
        }
        radices.insert(0, radix);
        left = left.div_ceil(radix);
    }
    radices
}
