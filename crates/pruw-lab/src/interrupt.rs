//! Ctrl-C and SIGTERM: the first asks for a clean stop, the second exits at once.

use std::fmt;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Once};

use signal_hook::consts::{SIGINT, SIGTERM};

pub const EXIT_CODE: u8 = 130;

pub fn watch(stop: &Arc<AtomicBool>) {
    static HANDLER: Once = Once::new();
    HANDLER.call_once(|| {
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup()) {
            // Without the handler a signal ends the process, which checkpoints survive too.
            let _ = signal_hook::flag::register_conditional_shutdown(
                signal,
                EXIT_CODE.into(),
                stop.clone(),
            );
            let _ = signal_hook::flag::register(signal, stop.clone());
        }
    });
}

/// SIGHUP, if Linux says that it is not ignored. A handler would undo `nohup`.
fn hangup() -> Option<i32> {
    const SIGHUP: i32 = 1;
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    let is_ignored = u128::from_str_radix(ignored.trim(), 16).ok()? & (1 << (SIGHUP - 1)) != 0;
    (!is_ignored).then_some(SIGHUP)
}

/// The run in this folder was stopped on request, and can be resumed.
#[derive(Debug)]
pub struct Stopped(pub PathBuf);

impl fmt::Display for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stopped at the end of a round; go on with --resume {}", self.0.display())
    }
}

impl std::error::Error for Stopped {}
