//! Exact fractions. Planners use them because the floor of a float can be off by one.

/// An exact fraction.
pub(crate) type Ratio = num_rational::BigRational;

pub(crate) fn ratio(whole: usize) -> Ratio {
    Ratio::from_integer(whole.into())
}

pub(crate) fn float(exact: &Ratio) -> f64 {
    num_traits::ToPrimitive::to_f64(exact).unwrap_or(f64::NAN)
}
