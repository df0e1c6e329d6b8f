//! The workspace's Rust files.

use std::fs;
use std::path::{Path, PathBuf};

/// One Rust file.
pub struct Source {
    /// Its path from the folder that was read, with slashes.
    pub path: String,
    pub text: String,
}

impl Source {
    pub fn new(path: &str, text: &str) -> Self {
        Self { path: path.into(), text: text.into() }
    }

    pub fn syntax(&self) -> syn::File {
        syn::parse_file(&self.text).unwrap_or_else(|error| panic!("{}: {error}", self.path))
    }

    /// Whether a folder on its path, or the file itself, has this name.
    pub fn is_in(&self, module: &str) -> bool {
        self.path.trim_end_matches(".rs").split('/').any(|name| name == module)
    }

    pub fn is_test(&self) -> bool {
        self.is_in("tests") || self.path.ends_with("_tests.rs")
    }
}

pub fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// The folder of each crate's own modules.
pub fn crate_folders() -> Vec<PathBuf> {
    let mut folders = Vec::new();
    for entry in fs::read_dir(workspace().join("crates")).unwrap() {
        folders.push(entry.unwrap().path().join("src"));
    }
    for other in ["datasets/src", "python/native/src", "benches/all"] {
        folders.push(workspace().join(other));
    }
    folders
}

/// Every Rust file of the workspace, with its tests and examples.
pub fn everything() -> Vec<Source> {
    let mut sources = Vec::new();
    for folder in ["benches", "crates", "datasets", "examples", "python/native"] {
        collect(&workspace().join(folder), &format!("{folder}/"), &mut sources);
    }
    sources
}

pub fn files_in(folder: &Path) -> Vec<Source> {
    let mut sources = Vec::new();
    collect(folder, "", &mut sources);
    sources
}

fn collect(folder: &Path, prefix: &str, sources: &mut Vec<Source>) {
    for entry in fs::read_dir(folder).unwrap() {
        let entry = entry.unwrap();
        let path = format!("{prefix}{}", entry.file_name().to_string_lossy());
        if entry.path().is_dir() {
            collect(&entry.path(), &format!("{path}/"), sources);
        } else if path.ends_with(".rs") {
            sources.push(Source::new(&path, &fs::read_to_string(entry.path()).unwrap()));
        }
    }
}
