//! The planners of Vithana and Ulukus, in exact fractions: floors of floats go wrong here.

use num_traits::{One, Signed, ToPrimitive, Zero};

use crate::Code;
use crate::exact::{Ratio, ratio};
use crate::plan::Allocation;

/// The paper's code for this K and R, if R − K leaves room for one.
pub(crate) fn code(k: usize, r: usize) -> Option<Code> {
    let spare = r.checked_sub(k)?;
    if k == 0 || spare < 3 {
        return None;
    }
    Some(Code { skips_one: spare % 2 == 0, ..Code::new(k, r, spare / 2 + 1, 1) })
}

/// Theorem 2 for equal capacities and Theorem 1 otherwise; `None` where they give no plan.
pub(crate) fn plan(capacities: &[Ratio]) -> Option<Vec<Allocation>> {
    if capacities.iter().all(|capacity| *capacity == capacities[0]) {
        return equal_capacities(&capacities[0], capacities.len());
    }
    let cost = |plan: &Vec<Allocation>| -> Ratio {
        plan.iter().map(|part| &part.fraction * exact_cost(&part.code)).sum()
    };
    [one_k(capacities), two_ks(capacities)].into_iter().flatten().min_by_key(cost)
}

/// C_T: both directions use groups of y_r rows.
fn exact_cost(code: &Code) -> Ratio {
    let read_group = code.read_group();
    ratio(2 * code.r - usize::from(code.skips_one)) / ratio(read_group)
}

/// Theorem 2: mix the two neighbours of `capacity` on the lower hull of (storage, cost).
fn equal_capacities(capacity: &Ratio, databases: usize) -> Option<Vec<Allocation>> {
    let mut points: Vec<(Ratio, Ratio, Code)> = (4..=databases)
        .flat_map(|r| (1..r).filter_map(move |k| code(k, r)))
        .filter(|code| !code.skips_one)
        .map(|code| (ratio(code.r) / ratio(databases * code.k), exact_cost(&code), code))
        .collect();
    points.sort_by(|a, b| (&a.0, &a.1).cmp(&(&b.0, &b.1)));

    let mut hull: Vec<(Ratio, Ratio, Code)> = Vec::new();
    for point in points {
        if hull.last().is_some_and(|last| last.1 <= point.1) {
            continue;
        }
        while let [.., a, b] = &hull[..]
            && (&b.1 - &a.1) * (&point.0 - &a.0) > (&point.1 - &a.1) * (&b.0 - &a.0)
        {
            hull.pop();
        }
        hull.push(point);
    }

    let spread = |(storage, _, code): &(Ratio, Ratio, Code), fraction: Ratio| Allocation {
        code: *code,
        spaces: vec![storage * &fraction; databases],
        fraction,
    };
    let below = hull.iter().rposition(|point| point.0 <= *capacity)?;
    Some(match &hull[below..] {
        [low, high, ..] if low.0 < *capacity => {
            let gamma = (&high.0 - capacity) / (&high.0 - &low.0);
            vec![spread(low, gamma.clone()), spread(high, Ratio::one() - gamma)]
        }
        // On a corner, or past the hull's end, where the rest of the space stays empty.
        rest => vec![spread(&rest[0], Ratio::one())],
    })
}

/// C₁ with Lemma 1: K = ⌊k⌋ throughout, on ⌊s⌋ and ⌈s⌉ databases.
fn one_k(capacities: &[Ratio]) -> Option<Vec<Allocation>> {
    let k = capacities.iter().max()?.recip().floor();
    let s = &k * capacities.iter().sum::<Ratio>();
    // Not ⌈s⌉ − s, which is zero for a whole s: that case is the single code (⌊k⌋, s).
    let beta = Ratio::one() - s.fract();
    two_rs(capacities, &Ratio::one(), &k, &s, &beta)
}

/// C₂ with Lemmas 2 and 3: K = ⌊k⌋ for a share α and K = ⌈k⌉ for the rest.
fn two_ks(capacities: &[Ratio]) -> Option<Vec<Allocation>> {
    let zero = Ratio::zero();
    let one = Ratio::one();
    let k = capacities.iter().max()?.recip();
    if k.is_integer() {
        return None;
    }
    let p: Ratio = capacities.iter().sum();
    let r = &k * &p;
    let k_low = k.floor();
    let k_high = k.ceil();
    let r_low = r.floor();
    let r_high = r.ceil();
    if r_low <= k_low {
        return None;
    }
    let k_over = k.fract();
    let k_under = &k_high - &k;
    let r_over = r.fract();
    let least_alpha = &k_low / &k * &k_under;

    let (alpha, beta, delta) = if whole(&(&r_low - &k_low))? % 2 == 1 {
        if r_over <= k_over {
            (least_alpha, one.clone(), &one - r_over / k_over)
        } else if &k_low * &p > r_low {
            (least_alpha, (&r_high - &r) / k_under, zero)
        } else {
            let alpha = &k_low * (&p * &k_high - &r_high) / (&k_high * &r_low - &k_low * &r_high);
            (alpha, one.clone(), zero)
        }
    } else if r_over < k_under {
        (least_alpha, &one - r_over / k_under, one.clone())
    } else {
        let alpha = &k_low * (&p * &k_high - &r_low) / (&k_high * &r_high - &k_low * &r_low);
        (alpha, zero, one.clone())
    };

    let rest = &one - &alpha;
    let low_total = &alpha / &k_low * (&r_low + &one - &beta);
    let (low, high) = split(capacities, &(&alpha / &k_low), &(&rest / &k_high), &low_total);
    let mut plan = two_rs(&low, &alpha, &k_low, &r, &beta)?;
    plan.extend(two_rs(&high, &rest, &k_high, &r, &delta)?);
    Some(plan)
}

/// Shares `spaces` between the codes (K, ⌊r⌋) and (K, ⌊r⌋ + 1), which hold `first` and
/// 1 − `first` of `fraction`. A candidate that needs an impossible code is void.
fn two_rs(
    spaces: &[Ratio],
    fraction: &Ratio,
    k: &Ratio,
    r: &Ratio,
    first: &Ratio,
) -> Option<Vec<Allocation>> {
    let low = fraction * first;
    let high = fraction * (Ratio::one() - first);
    let (low_spaces, high_spaces) =
        split(spaces, &(&low / k), &(&high / k), &(&low / k * r.floor()));
    let k = whole(k)?;
    let r = whole(&r.floor())?;
    [(r, low, low_spaces), (r + 1, high, high_spaces)]
        .into_iter()
        .filter(|(_, fraction, _)| !fraction.is_zero())
        .map(|(r, fraction, spaces)| {
            let code = code(k, r)?;
            let allocation = Allocation { code, fraction, spaces };
            allocation.is_valid().then_some(allocation)
        })
        .collect()
}

/// The step that the lemmas repeat. Each side first gets what the other cannot take (m and h);
/// what is left goes to the first side in the one proportion γ that brings it to `first_total`.
fn split(
    spaces: &[Ratio],
    first_most: &Ratio,
    second_most: &Ratio,
    first_total: &Ratio,
) -> (Vec<Ratio>, Vec<Ratio>) {
    let excess = |space: &Ratio, most: &Ratio| (space - most).max(Ratio::zero());
    let forced: Vec<Ratio> = spaces.iter().map(|space| excess(space, second_most)).collect();
    let free: Vec<Ratio> = spaces
        .iter()
        .zip(&forced)
        .map(|(space, m)| space - m - excess(space, first_most))
        .collect();
    let all_free: Ratio = free.iter().sum();
    let gamma = if all_free.is_positive() {
        (first_total - forced.iter().sum::<Ratio>()) / all_free
    } else {
        Ratio::zero()
    };
    let first: Vec<Ratio> = forced.iter().zip(&free).map(|(m, free)| m + free * &gamma).collect();
    let second = spaces.iter().zip(&first).map(|(space, first)| space - first).collect();
    (first, second)
}

fn whole(value: &Ratio) -> Option<usize> {
    value.to_integer().to_usize()
}
