//! Warnings about a run.

use parking_lot::{Mutex, MutexGuard};

type Listener = Box<dyn Fn(&str) + Send>;

/// A run's warnings: one for each topic at most, and each sent through `tracing` too.
#[derive(Default)]
pub struct Notices(Mutex<Said>);

#[derive(Default)]
struct Said {
    warnings: Vec<(&'static str, String)>,
    listener: Option<Listener>,
}

impl Notices {
    /// Warns, unless `topic` has had its warning.
    pub fn warn(&self, topic: &'static str, text: impl FnOnce() -> String) {
        let mut said = self.said();
        if said.warnings.iter().any(|(known, _)| *known == topic) {
            return;
        }
        let text = text();
        tracing::warn!("{text}");
        if let Some(listener) = &said.listener {
            listener(&text);
        }
        said.warnings.push((topic, text));
    }

    /// The warnings so far.
    pub fn all(&self) -> Vec<String> {
        self.said().warnings.iter().map(|(_, text)| text.clone()).collect()
    }

    /// Passes the warnings so far, and all later ones, to `listener`.
    pub fn listen(&self, listener: impl Fn(&str) + Send + 'static) {
        let mut said = self.said();
        for (_, text) in &said.warnings {
            listener(text);
        }
        said.listener = Some(Box::new(listener));
    }

    fn said(&self) -> MutexGuard<'_, Said> {
        self.0.lock()
    }
}
