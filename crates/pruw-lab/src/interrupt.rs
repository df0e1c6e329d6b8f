//! Ctrl-C and SIGTERM: the first asks for a clean stop, the second exits at once.

use std::fmt;
use std::path::PathBuf;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

pub const EXIT_CODE: u8 = 130;

static REQUESTED: AtomicBool = AtomicBool::new(false);

pub fn watch() {
    static HANDLER: Once = Once::new();
    HANDLER.call_once(|| {
        // Without the handler a signal ends the process, which checkpoints survive too.
        let _ = ctrlc::set_handler(|| {
            if REQUESTED.swap(true, Ordering::Relaxed) {
                std::process::exit(EXIT_CODE.into());
            }
        });
    });
}

pub fn request() {
    REQUESTED.store(true, Ordering::Relaxed);
}

pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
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
