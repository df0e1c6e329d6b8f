//! The rules, each as a test.

use syn::visit::{self, Visit};
use syn::{Expr, Local, Pat};

use crate::imports::{by_folder, circular_imports, graph, python_graph};
use crate::sources::{Source, crate_folders, everything, files_in, python_package, workspace};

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

#[test]
fn no_two_folders_of_a_crate_import_each_other() {
    let control = [
        Source::new("a/x.rs", "use crate::b::y::Y;"),
        Source::new("a/z.rs", "pub struct Z;"),
        Source::new("b/y.rs", "pub struct Y;"),
        Source::new("b/w.rs", "use crate::a::z::Z;"),
        Source::new("a/mod.rs", ""),
        Source::new("b/mod.rs", ""),
    ];
    assert_none(&circular_imports(&graph(&control)));
    assert_eq!(circular_imports(&by_folder(&graph(&control))).len(), 2);
    for folder in crate_folders() {
        let circles = circular_imports(&by_folder(&graph(&files_in(&folder))));
        assert!(circles.is_empty(), "{}: {circles:#?}", folder.display());
    }
}

#[test]
fn no_two_python_modules_import_each_other() {
    let control = [
        Source::new("pruw/a.py", "if TYPE_CHECKING:\n    from pruw.b import B"),
        Source::new("pruw/b.py", "from pruw import _native, a"),
    ];
    assert_eq!(circular_imports(&python_graph(&control)).len(), 2);
    assert_none(&circular_imports(&python_graph(&python_package())));
}

/// The names of all packages that `package` needs to build, whether directly or not.
fn dependencies_of(package: &str) -> Vec<String> {
    let mut tree = std::process::Command::new(env!("CARGO"));
    tree.args(["tree", "--offline", "--edges=normal", "--prefix=none", "--package", package]);
    let output = tree.current_dir(workspace()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let lines = String::from_utf8(output.stdout).unwrap();
    lines.lines().skip(1).map(|line| line.split(' ').next().unwrap().into()).collect()
}

#[test]
fn no_party_needs_another_party_a_network_or_a_file() {
    const PARTIES: [&str; 4] = ["pruw-client", "pruw-database", "pruw-coordinator", "pruw-gateway"];
    let heavy = ["tokio", "tonic", "redb", "burn", "pruw-datasets", "pruw-files", "pruw-sim"];
    let forbidden = |package| {
        let mut found = dependencies_of(package);
        found.retain(|name| PARTIES.contains(&&name[..]) || heavy.contains(&&name[..]));
        found
    };
    assert!(forbidden("pruw-net").contains(&"tokio".into()));
    for party in PARTIES {
        assert_none(&forbidden(party));
    }
}

#[test]
fn no_party_does_io_or_starts_a_thread() {
    let does_io = |source: &Source| {
        let code = source.text.split("#[cfg(test)]").next().unwrap_or_default();
        ["fs::", "File::", "std::net", "std::process", "thread::spawn", "thread::scope", "println!"]
            .iter()
            .any(|name| code.contains(name))
    };
    assert!(does_io(&Source::new("control.rs", "std::fs::read(path)")));
    let mut offences = Vec::new();
    for source in everything() {
        let is_of_party = [
            "pruw-client",
            "pruw-database",
            "pruw-coordinator",
            "pruw-gateway",
            "pruw-model",
            "pruw-protocol",
        ]
        .iter()
        .any(|name| source.is_in(name));
        if is_of_party && !source.is_test() && does_io(&source) {
            offences.push(source.path);
        }
    }
    assert_none(&offences);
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
    ["version 0.", "pruw 0.", "version_0_", "earlier release", "#[deprecated", "@deprecated"]
        .iter()
        .any(|words| text.contains(words))
}

#[test]
fn only_the_migrations_name_an_earlier_release() {
    assert!(names_a_release(&Source::new("control.rs", "// Version 0.1.0 did not say.")));

    let mut offences = Vec::new();
    for source in everything().into_iter().chain(python_package()) {
        let is_exempt =
            source.is_in("pruw-migrate") || source.is_in("pruw-tidy") || source.is_test();
        if !is_exempt && names_a_release(&source) {
            offences.push(source.path);
        }
    }
    assert_none(&offences);
}

#[test]
fn every_rust_block_in_the_docs_quotes_code_that_is_compiled() {
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let compiled: Vec<String> =
        files_in(&workspace().join("examples")).iter().map(|source| words(&source.text)).collect();
    let mut pages = crate::sources::collect(&workspace().join("docs"), "docs/", "md");
    for page in ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"] {
        pages.push(Source::new(page, &std::fs::read_to_string(workspace().join(page)).unwrap()));
    }
    let mut blocks = 0;
    for page in pages {
        for after in page.text.split("```rust").skip(1) {
            let block = words(after.split("```").next().unwrap());
            assert!(compiled.iter().any(|code| code.contains(&block)), "{}: {block}", page.path);
            blocks += 1;
        }
    }
    assert!(blocks > 0);
}
