//! Checks that pruw's source keeps the shape that `CONTRIBUTING.md` describes.
//!
//! This crate has only tests. Each rule is also tried on a small source that breaks it.
#![cfg(test)]

mod imports;
mod links;
mod rules;
mod sources;
