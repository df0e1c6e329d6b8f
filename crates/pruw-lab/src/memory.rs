//! Predicting a command's peak memory, and refusing what this process cannot have.

use anyhow::{Result, bail};
use pruw_engine::{Footprint, Workload};
use pruw_model::{Mode, Resolved, Settings};
use pruw_plan::ModelPart;
use sysinfo::{MemoryRefreshKind, Process, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::output::bytes;

/// Building a model leaves up to so many copies of it with the allocator, for the run to use again.
const BUILDING_COPIES: f64 = 3.0;

/// Allocators leave gaps between blocks, and threads need stacks.
const ADDRESSES_PER_BYTE: f64 = 1.5;
const SPARE_ADDRESSES: f64 = 128e6;

/// What a command is going to train.
#[derive(Clone)]
pub struct MemoryPlan {
    /// All of them start at once, and then train in this order. Without any, it is the settings' one.
    pub modes: Option<Vec<Mode>>,
    pub workload: Workload,
    /// Whether too high a prediction is an error.
    pub refuses: bool,
}

impl MemoryPlan {
    /// For a command that builds a task, but trains nothing.
    pub fn unchecked() -> Self {
        Self { modes: None, workload: Workload::ALL, refuses: false }
    }

    /// The peak of a process that held `before` bytes, and whose every task adds `task_bytes`.
    pub fn predict(
        &self,
        settings: &Settings,
        resolved: &Resolved,
        tables: &[ModelPart],
        before: f64,
        task_bytes: f64,
    ) -> Result<f64> {
        let mut settings = settings.clone();
        let modes = self.modes.clone().unwrap_or(vec![settings.mode]);
        let mut held_by_later_modes = 0.0;
        let mut peak: f64 = 0.0;
        for mode in modes.into_iter().rev() {
            settings.mode = mode;
            let Footprint { held, passing } =
                Footprint::of(&settings, resolved, tables, self.workload)?;
            held_by_later_modes += task_bytes + held;
            peak = peak.max(held_by_later_modes + passing);
        }
        Ok(before + peak)
    }

    pub fn check(&self, predicted: f64) -> Result<()> {
        let Some((limit, whose)) = lowest_limit().filter(|_| self.refuses) else { return Ok(()) };
        let (limit, whose) = match process_limit() {
            _ if predicted > limit => (bytes(limit), whose),
            Some(limit) if !has_address_space(predicted - resident_bytes()) => (
                format!("{}, and counts addresses that are only reserved too", bytes(limit as f64)),
                "the process's limit is",
            ),
            _ => return Ok(()),
        };
        bail!(
            "this would need about {} of memory, but {whose} {limit}: make the model or the cohort \
             smaller, or try anyway with --ignore-memory",
            bytes(predicted)
        )
    }
}

/// Whether the allocator could give so many more `bytes`. It is asked without touching them, since only it knows how
/// much of the addresses that it has reserved is free.
fn has_address_space(bytes: f64) -> bool {
    const PIECES: usize = 16;
    let piece = (ADDRESSES_PER_BYTE * bytes.max(0.0) + SPARE_ADDRESSES) as usize / PIECES;
    let mut pieces = vec![Vec::<u8>::new(); PIECES];
    let has_room = pieces.iter_mut().all(|own| own.try_reserve_exact(piece).is_ok());
    std::hint::black_box(pieces);
    has_room
}

/// What a task holds beside its model of these `tables`, if making both took the process so many
/// `bytes` more.
pub fn task_bytes(bytes: f64, tables: &[ModelPart]) -> f64 {
    let values = tables.iter().map(|table| table.shape.submodels as f64 * table.shape.len as f64);
    (bytes - BUILDING_COPIES * size_of::<f32>() as f64 * values.sum::<f64>()).max(0.0)
}

fn of_this_process<T>(read: impl FnOnce(&Process) -> Option<T>) -> Option<T> {
    let id = sysinfo::get_current_pid().ok()?;
    let mut system = System::new();
    let only_memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), false, only_memory);
    read(system.process(id)?)
}

/// The memory that this process holds now, or 0 if the system does not say.
pub fn resident_bytes() -> f64 {
    of_this_process(|process| Some(process.memory())).unwrap_or(0) as f64
}

/// The most that this process can have, with the words that say whose limit that is.
fn lowest_limit() -> Option<(f64, &'static str)> {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    // In a container, the process's own group may be the only one that it can see.
    let group = of_this_process(Process::cgroup_limits).or_else(|| system.cgroup_limits());
    let limits = [
        (Some(system.total_memory()), "the machine has"),
        (group.map(|group| group.total_memory), "its cgroup allows"),
        (process_limit(), "the process's limit is"),
    ];
    let known = limits.into_iter().filter_map(|(limit, whose)| Some((limit?, whose)));
    let (limit, whose) = known.filter(|&(limit, _)| limit > 0).min_by_key(|&(limit, _)| limit)?;
    Some((limit as f64, whose))
}

/// The lower of the limits that `ulimit -v` and `ulimit -d` set.
#[cfg(unix)]
fn process_limit() -> Option<u64> {
    let resources = [rlimit::Resource::AS, rlimit::Resource::DATA];
    resources
        .into_iter()
        .filter_map(|resource| resource.get_soft().ok())
        .filter(|&limit| limit != rlimit::INFINITY)
        .min()
}

#[cfg(not(unix))]
fn process_limit() -> Option<u64> {
    None
}
