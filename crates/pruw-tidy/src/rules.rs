//! The rules, each as a test.

use syn::visit::{self, Visit};
use syn::{Expr, Local, Pat};

use crate::imports::{circular_imports, graph};
use crate::sources::{Source, crate_folders, everything, files_in};

#[track_caller]
fn assert_none(offences: &[String]) {
    assert!(offences.is_empty(), "\n{}", offences.join("\n"));
}

#[test]
fn no_two_files_of_a_crate_import_each_other() {
    let mut offences = Vec::new();
    for folder in crate_folders() {
        for import in circular_imports(&graph(&files_in(&folder))) {
            offences.push(format!("{}: {import}", folder.display()));
        }
    }
    assert_none(&offences);
}

#[test]
fn a_circle_is_found_through_re_exports_and_other_files() {
    let mut sources = vec![
        Source::new("lib.rs", "mod a; mod b; pub use a::A;"),
        Source::new("a.rs", "pub struct A(crate::b::C);"),
        Source::new("b/mod.rs", "mod c; mod d; pub use c::C;"),
        Source::new("b/c.rs", "use super::d; pub struct C(d::D);"),
        Source::new("b/d.rs", "pub struct D;"),
    ];
    assert_none(&circular_imports(&graph(&sources)));
    sources[4].text = "use crate::{A}; pub struct D(Box<A>);".into();
    assert_eq!(circular_imports(&graph(&sources)).len(), 3);
}

/// Cheats and lying parties must stay out of the code that real ones run.
#[test]
fn nothing_in_the_protocol_imports_its_simulation() {
    let folder = crate::sources::workspace().join("crates/pruw-protocol/src");
    let mut importers = Vec::new();
    for (file, imported) in graph(&files_in(&folder)) {
        let is_simulation = |file: &String| file.starts_with("simulation/");
        if !is_simulation(&file) && imported.iter().any(is_simulation) {
            importers.push(file);
        }
    }
    assert_eq!(importers, ["lib.rs"], "only its re-exports may name the simulation");
}

/// Counts statements such as `let (a, b) = (x, y);`.
#[derive(Default)]
struct PairedLets(usize);

impl Visit<'_> for PairedLets {
    fn visit_local(&mut self, local: &Local) {
        let pattern = match &local.pat {
            Pat::Type(typed) => &typed.pat,
            other => other,
        };
        let value = local.init.as_ref().map(|init| &*init.expr);
        if matches!((pattern, value), (Pat::Tuple(_), Some(Expr::Tuple(_)))) {
            self.0 += 1;
        }
        visit::visit_local(self, local);
    }
}

fn paired_lets(source: &Source) -> usize {
    let mut lets = PairedLets::default();
    lets.visit_file(&source.syntax());
    lets.0
}

#[test]
fn one_let_binds_one_thing() {
    let control = "fn f() { let (a, b): (u8, u8) = (1, 2); let (c, d) = g(); }";
    assert_eq!(paired_lets(&Source::new("control.rs", control)), 1);

    let mut offences = Vec::new();
    for source in everything() {
        if paired_lets(&source) > 0 {
            offences.push(source.path);
        }
    }
    assert_none(&offences);
}

/// Code that treats an earlier release differently has to say which, so its words give it away.
fn names_a_release(source: &Source) -> bool {
    let text = source.text.to_lowercase();
    ["version 0.", "pruw 0.", "version_0_"].iter().any(|words| text.contains(words))
}

#[test]
fn only_compat_modules_name_an_earlier_release() {
    assert!(names_a_release(&Source::new("control.rs", "// Version 0.1.0 did not say.")));

    let mut offences = Vec::new();
    for source in everything() {
        let is_exempt = source.is_in("compat") || source.is_in("pruw-tidy") || source.is_test();
        if !is_exempt && names_a_release(&source) {
            offences.push(source.path);
        }
    }
    assert_none(&offences);
}
