//! The cheapest mix of codes, by a linear program over their fractions φ:
//!
//! ```text
//! minimise Σ φ_c · cost_c   with  Σ φ_c = 1,  φ ≥ 0,  and for t = 0 … N − 1:
//! Σ φ_c · max(0, R_c − t) / K_c  ≤  the sum of the N − t smallest capacities
//! ```
//!
//! The t largest databases can hold at most t of a row's R symbols; the others must hold the rest.

use microlp::{ComparisonOp, OptimizationDirection, Problem, SolutionStatus};
use num_traits::Zero;

use crate::exact::{Ratio, float, ratio};
use crate::plan::Allocation;
use crate::{Code, PlanError, Scheme, Storage};

/// The solver meets constraints to 1e-7. A layout absorbs this much with padding.
const TOLERANCE: f64 = 1e-6;

/// What a code costs for each parameter, on a scale of about 1 to 1,000.
pub(crate) type Price<'a> = &'a dyn Fn(&Code) -> f64;

/// Every (K, R) whose groups outlast the dropouts, each with its cheapest split. Each has the shards to
/// spare that are asked for, and at least one, which only a code without queries could do without.
pub(crate) fn all_codes(storage: &Storage, factors: usize, price: Price) -> Vec<Code> {
    let dropouts = storage.dropouts;
    let has_spare = |code: &Code| code.spare_holders() >= storage.survive.max(1);
    let cheapest = |k: usize, r: usize| {
        if storage.scheme == Scheme::Relay {
            let fits = r - k >= storage.least_spare(factors);
            return fits.then(|| storage.relay_code(k, r, factors)).filter(has_spare);
        }
        let groups = (r - k + 2 + 2 * dropouts).saturating_sub(storage.spare_databases(factors));
        // The groups descend, so that a tie goes to the smaller upload.
        (dropouts + 1..groups.saturating_sub(dropouts))
            .rev()
            .map(|write_group| storage.direct_code(k, r, factors, write_group))
            .filter(has_spare)
            .min_by(|a, b| price(a).total_cmp(&price(b)))
    };
    (1..=storage.capacities.databases())
        .flat_map(|r| (1..r).filter_map(move |k| cheapest(k, r)))
        .collect()
}

/// The cheapest mix of `codes` that fits, or `None` if none does.
pub(crate) fn plan(
    capacities: &[Ratio],
    codes: &[Code],
    price: Price,
) -> Result<Option<Vec<Allocation>>, PlanError> {
    let Some(fractions) = solve(capacities, codes, price)? else { return Ok(None) };
    let total: f64 = fractions.iter().sum();
    if (total - 1.0).abs() > TOLERANCE || fractions.iter().any(|&share| share < -TOLERANCE) {
        return Err(PlanError::Solver("its fractions do not make a whole".into()));
    }

    let used: Vec<(Code, usize)> = (codes.iter().zip(fractions))
        .filter(|(_, fraction)| *fraction > 1e-9)
        .map(|(&code, fraction)| (code, (fraction * 1e12).round() as usize))
        .collect();
    let whole = ratio(used.iter().map(|(_, parts)| parts).sum());
    let mut free = capacities.to_vec();
    let allocations: Vec<Allocation> = (used.into_iter())
        .map(|(code, parts)| take_from_fullest(&mut free, code, ratio(parts) / &whole))
        .collect();
    if !allocations.iter().all(Allocation::is_valid) || free.iter().any(|f| float(f) < -TOLERANCE) {
        return Err(PlanError::Solver("its answer does not fit the capacities".into()));
    }
    Ok(Some(allocations))
}

fn solve(
    capacities: &[Ratio],
    codes: &[Code],
    price: Price,
) -> Result<Option<Vec<f64>>, PlanError> {
    let mut ascending: Vec<f64> = capacities.iter().map(float).collect();
    ascending.sort_by(f64::total_cmp);

    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let shares: Vec<_> =
        codes.iter().map(|code| problem.add_var(price(code), (0.0, f64::INFINITY))).collect();
    let all: Vec<_> = shares.iter().map(|&share| (share, 1.0)).collect();
    problem.add_constraint(all, ComparisonOp::Eq, 1.0);
    for t in 0..ascending.len() {
        let needs: Vec<_> = (codes.iter().zip(&shares))
            .filter(|(code, _)| code.r > t)
            .map(|(code, &share)| (share, (code.r - t) as f64 / code.k as f64))
            .collect();
        let room = ascending[..ascending.len() - t].iter().sum();
        problem.add_constraint(needs, ComparisonOp::Le, room);
    }

    match problem.solve().map(|outcome| outcome.into_solution()) {
        Ok(Ok(solution)) if solution.status() == SolutionStatus::Optimal => {
            Ok(Some(shares.iter().map(|&share| solution.var_value(share)).collect()))
        }
        Ok(_) => Err(PlanError::Solver("it stopped before the optimum".into())),
        Err(microlp::Error::Infeasible) => Ok(None),
        Err(error) => Err(PlanError::Solver(error.to_string())),
    }
}

/// Gives a code its space from the databases with the most left, down to one level. That leaves
/// the rest as even as possible, so later codes fit whenever any assignment would let them.
fn take_from_fullest(free: &mut [Ratio], code: Code, fraction: Ratio) -> Allocation {
    let width = &fraction / ratio(code.k);
    let needed = &width * ratio(code.r);
    let above = |level: &Ratio| -> Vec<Ratio> {
        free.iter().map(|room| (room - level).clamp(Ratio::zero(), width.clone())).collect()
    };
    let taken = |level: &Ratio| above(level).into_iter().sum::<Ratio>();

    // What is taken falls linearly between these levels, from N · width to zero.
    let mut bends: Vec<Ratio> =
        free.iter().flat_map(|room| [room.clone(), room - &width]).collect();
    bends.sort();
    let next = bends.partition_point(|level| taken(level) >= needed);
    let low = &bends[next - 1];
    let high = &bends[next];
    let level = low + (high - low) * (taken(low) - &needed) / (taken(low) - taken(high));

    let spaces = above(&level);
    free.iter_mut().zip(&spaces).for_each(|(room, space)| *room -= space);
    Allocation { code, fraction, spaces }
}
