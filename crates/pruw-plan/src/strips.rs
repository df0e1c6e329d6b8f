//! Cutting one code's space into sections.

use num_traits::Num;

use crate::DatabaseSet;

/// Lays the databases' `spaces` end to end and wraps the line into strips of `width`. Between two
/// neighbouring cuts, each strip lies on one database: those databases hold that section.
///
/// The spaces must sum to a multiple of `width`, and none may exceed it, so no database meets
/// itself. There are at most as many sections as databases; equal spaces give cyclic ones.
pub(crate) fn sections<N: Num + Ord + Clone>(spaces: &[N], width: &N) -> Vec<(N, DatabaseSet)> {
    let mut starts = Vec::with_capacity(spaces.len());
    let mut at = N::zero();
    for space in spaces {
        starts.push(at.clone());
        at = at + space.clone();
        if at >= *width {
            at = at - width.clone();
        }
    }
    let mut cuts = starts.clone();
    cuts.push(width.clone());
    cuts.sort();
    cuts.dedup();

    let ends: Vec<N> = starts.iter().zip(spaces).map(|(a, b)| a.clone() + b.clone()).collect();
    let section = |pair: &[N]| {
        let cut = &pair[0];
        let wrapped = pair[0].clone() + width.clone();
        let covers = |&n: &usize| *(if *cut >= starts[n] { cut } else { &wrapped }) < ends[n];
        (pair[1].clone() - cut.clone(), (0..spaces.len()).filter(covers).collect())
    };
    cuts.windows(2).map(section).collect()
}
