//! Reading files: their forms and layouts, and what is decided about them.

mod columns;
mod files;
mod forms;
mod layouts;
mod rated;
mod ratings;
mod scales;
