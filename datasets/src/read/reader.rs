//! What the readers of all formats share while they read one data set.

use std::path::Path;

use super::columns::Template;
use super::log::Log;
use crate::ReadOptions;

/// The reading of one data set.
pub(crate) struct Reader<'a> {
    pub(super) path: &'a Path,
    pub(super) options: &'a ReadOptions,
    pub(super) log: Log,
    /// The first table's columns, which all later ones must have.
    pub(super) template: Option<Template>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(path: &'a Path, options: &'a ReadOptions) -> Self {
        Self { path, options, log: Log::default(), template: None }
    }
}
