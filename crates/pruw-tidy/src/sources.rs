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
        sources.extend(collect(&workspace().join(folder), &format!("{folder}/"), "rs"));
    }
    sources
}

pub fn files_in(folder: &Path) -> Vec<Source> {
    collect(folder, "", "rs")
}

pub fn python_package() -> Vec<Source> {
    collect(&workspace().join("python/src/pruw"), "pruw/", "py")
}

pub fn collect(folder: &Path, prefix: &str, extension: &str) -> Vec<Source> {
    let mut sources = Vec::new();
    for entry in walkdir::WalkDir::new(folder) {
        let path = entry.unwrap().into_path();
        if path.extension().is_some_and(|found| found == extension) {
            let inner = path.strip_prefix(folder).unwrap().to_string_lossy().replace('\\', "/");
            sources.push(Source::new(
                &format!("{prefix}{inner}"),
                &fs::read_to_string(&path).unwrap(),
            ));
        }
    }
    sources
}
