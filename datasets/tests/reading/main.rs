//! Reading files: their forms and layouts, and what is decided about them.

mod clicks;
mod columns;
mod containers;
mod files;
mod forms;
mod layouts;
mod rated;
mod ratings;
mod scales;
