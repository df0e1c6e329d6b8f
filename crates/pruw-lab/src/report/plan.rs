//! Plots of storage plans.

use std::collections::BTreeMap;

use anyhow::Result;
use pruw_plan::Route;
use pruw_plan::{Plan, Planner, Scheme, Storage};
use rayon::prelude::*;

use super::chart::{self, Bar, Scale, Series, Stretch};

/// One row per database: the stretches of every submodel that it holds, coloured by code.
pub fn placement(plan: &Plan) -> Result<String> {
    let name = |(colour, part): (usize, &pruw_plan::Part)| {
        (format!("K = {}, R = {}", part.code.k, part.code.r), colour)
    };
    let row = |(n, capacity): (usize, &f64)| {
        let mut stretches = Vec::new();
        let mut start = 0.0;
        for (colour, part) in plan.parts.iter().enumerate() {
            for section in &part.sections {
                if section.databases.contains(n) {
                    stretches.push(Stretch { from: start, to: start + section.fraction, colour });
                }
                start += section.fraction;
            }
        }
        Bar {
            label: format!("database {n}"),
            stretches,
            value: format!("{:.2} of {capacity:.2}", plan.used(n)),
        }
    };
    let rows: Vec<Bar> = plan.capacities.iter().enumerate().map(row).collect();
    chart::bars(&plan.parts.iter().enumerate().map(name).collect(), &rows, Some(1.0))
}

/// Every planner's cost for as many databases as `storage` has, all of one capacity, up to
/// twice the direct scheme's least cost.
pub fn cost_against_capacity(storage: &Storage) -> Result<String> {
    let n = storage.capacities.databases();
    // The curves bend only at capacities R/(N·K); these are the ones on their hulls.
    let coded = (n - 2..=n).flat_map(|r| (1..r).map(move |k| (r, n * k)));
    let mut corners = BTreeMap::new();
    for (above, below) in coded.chain((1..=n).map(|r| (r, n))) {
        // For many databases each plan is slow and the curves are smooth, so fewer corners do.
        let key = (above as f64 / below as f64).ln() * if n <= 16 { 1e6 } else { 640.0 / n as f64 };
        corners.insert(key.round() as i64, (above, below));
    }
    let curve = |(name, planner, scheme, colour): (&str, Planner, Scheme, usize)| {
        let point = |(_, &(above, below)): (&i64, &(usize, usize))| {
            let mut storage = storage.clone();
            storage.capacities = format!("{above}/{below}x{n}").parse().ok()?;
            storage.planner = planner;
            storage.scheme = scheme;
            storage.route = Route::Direct;
            storage.factors = None;
            Some((above as f64 / below as f64, storage.plan().ok()?.cost().total()))
        };
        Series::line(
            name,
            colour,
            corners.par_iter().filter_map(point).collect::<Vec<_>>().into_iter(),
        )
    };
    let planners = [
        ("divided", Planner::Divided, Scheme::Direct, 1),
        ("coded", Planner::Coded, Scheme::Direct, 3),
        ("the paper's hybrid", Planner::Paper, Scheme::Direct, 2),
        ("optimal", Planner::Optimal, Scheme::Direct, 0),
    ];
    let mut curves = Vec::from(planners.map(curve));
    // The steep start would flatten the part where the planners differ.
    let cheapest = curves
        .iter()
        .flat_map(|curve| &curve.points)
        .map(|point| point[1])
        .fold(f64::MAX, f64::min);
    curves.push(curve(("relay, users' cost", Planner::Optimal, Scheme::Relay, 5)));
    for curve in &mut curves {
        curve.points.retain(|point| point[1] / 2.01 < cheapest);
    }
    curves.retain(|curve| !curve.points.is_empty());
    chart::lines(
        &curves,
        (&format!("capacity of each of {n} databases"), Scale::Number),
        ("predicted total cost", Scale::Number),
    )
}
