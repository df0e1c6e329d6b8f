//! Which rows travel together.
//!
//! A section's rows are ordered by phase, the index of their poles. A group may be any rows of
//! different phases, so groups are chosen for long vector loops: the line of rows is wrapped into
//! as many strips as a group has rows, and group g is position g of every strip. No strip is
//! shorter than a phase, so a group's phases differ; no rows are wasted but in the last strip.

use std::ops::Range;

/// The rows of each phase. Their numbers differ by at most one.
pub(super) fn phases(rows: usize, period: usize) -> Vec<Range<usize>> {
    let start = |phase: usize| phase * (rows / period) + phase.min(rows % period);
    (0..period).map(|phase| start(phase)..start(phase + 1)).collect()
}

/// One row of each group in a [`Run`].
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub(super) phase: usize,
    pub(super) first_row: usize,
}

/// Consecutive groups with the same phases, which therefore share their matrices.
#[derive(Clone)]
pub(super) struct Run {
    pub(super) groups: Range<usize>,
    pub(super) members: Vec<Member>,
}

impl Run {
    pub(super) fn rows(&self, member: &Member) -> Range<usize> {
        member.first_row..member.first_row + self.groups.len()
    }

    /// Cuts this run into runs of at most `most` groups.
    pub(super) fn pieces(&self, most: usize) -> impl Iterator<Item = Self> {
        (0..self.groups.len()).step_by(most).map(move |skip| Self {
            groups: self.groups.start + skip..self.groups.end.min(self.groups.start + skip + most),
            members: (self.members.iter())
                .map(|member| Member { first_row: member.first_row + skip, ..*member })
                .collect(),
        })
    }
}

/// All groups of a section, in order.
pub(super) struct Groups {
    pub(super) count: usize,
    pub(super) runs: Vec<Run>,
}

impl Groups {
    /// Groups of at most `size` rows, where `size` is at most the number of phases.
    pub(super) fn new(phases: &[Range<usize>], size: usize) -> Self {
        let rows = phases.last().map_or(0, |phase| phase.end);
        let count = rows.div_ceil(size);
        let mut cuts: Vec<usize> = phases.iter().map(|phase| phase.end % count).collect();
        cuts.extend([0, count]);
        cuts.sort_unstable();
        cuts.dedup();
        let member = |first_row| Member {
            phase: phases.partition_point(|phase| phase.end <= first_row),
            first_row,
        };
        let run = |cut: &[usize]| Run {
            groups: cut[0]..cut[1],
            members: (cut[0]..rows).step_by(count).map(member).collect(),
        };
        Self { count, runs: cuts.windows(2).map(run).collect() }
    }
}
