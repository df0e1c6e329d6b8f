//! This crate has no code. Its manifest lets the wheel reuse what the Rust tests have compiled.
//!
//! Cargo compiles a dependency again, with all that depends on it, for each set of its features. The
//! Python module and the rest of the workspace both include this crate, so both ask for the same sets.
//!
//! If `python/check` compiles `pruw-engine` right after `cargo test --release`, a feature is missing
//! here. To find it, compare `cargo tree --format '{p} {f}'` with and without `--package pruw-python`.
