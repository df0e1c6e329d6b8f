//! The kinds of range that a setting may have. Each check gives the rule that a value breaks.

use std::fmt::{Debug, Display};

use crate::{Error, require};

/// The least σ that the privacy account covers.
pub const LEAST_NOISE: f64 = 0.01;

/// The most σ that it covers.
pub const MOST_NOISE: f64 = 1000.0;

/// The digits of so many users' sums add up to less than half the modulus.
pub(crate) const MOST_USERS: usize = 50_000;

/// Fails if a setting has a `value`, and that breaks a rule.
pub(super) fn check<T: Copy + Display>(
    name: &'static str,
    value: impl Into<Option<T>>,
    broken_rule: impl Fn(T) -> Option<String>,
) -> Result<(), Error> {
    let Some(value) = value.into() else { return Ok(()) };
    broken_rule(value).map_or(Ok(()), |rule| require(false, name, rule, value))
}

pub(super) fn within<T: PartialOrd + Debug>(least: T, most: T) -> impl Fn(T) -> Option<String> {
    move |value| (!(least <= value && value <= most)).then(|| format!("from {least:?} to {most:?}"))
}

pub(super) fn at_least_one(value: usize) -> Option<String> {
    (value == 0).then(|| "at least 1".into())
}

pub(super) fn at_least_zero(value: f64) -> Option<String> {
    (!value.is_finite() || value < 0.0).then(|| "a number from 0 up".into())
}

pub(super) fn positive(value: f64) -> Option<String> {
    (!value.is_finite() || value <= 0.0).then(|| "a positive number".into())
}

pub(super) fn below_one(value: f64) -> Option<String> {
    (!(0.0..1.0).contains(&value)).then(|| "from 0 to below 1".into())
}
