//! Which files of one crate import which.
//!
//! A file imports another if it names something that the other defines. Re-exports are followed to
//! the definition, so passing a name through `lib.rs` or a `mod.rs` hides nothing. Tests do not count.

use std::collections::{BTreeMap, BTreeSet};

use syn::visit::{self, Visit};
use syn::{ItemMod, ItemUse, UseTree};

use crate::sources::Source;

/// A module's names from the crate's root, or a path as it is written.
type Names = Vec<String>;

/// For each file, the files that it imports.
pub type Graph = BTreeMap<String, BTreeSet<String>>;

/// What one file names.
#[derive(Default)]
struct Mentions {
    file: String,
    paths: Vec<Names>,
    /// The path behind each name that a `use` brings in.
    aliases: BTreeMap<String, Names>,
}

impl Mentions {
    fn add_use(&mut self, mut path: Names, tree: &UseTree) {
        let alias = match tree {
            UseTree::Path(inner) => {
                path.push(inner.ident.to_string());
                return self.add_use(path, &inner.tree);
            }
            UseTree::Group(group) => {
                for inner in &group.items {
                    self.add_use(path.clone(), inner);
                }
                return;
            }
            UseTree::Name(name) if name.ident == "self" => path.last().cloned(),
            UseTree::Name(name) => {
                path.push(name.ident.to_string());
                path.last().cloned()
            }
            UseTree::Rename(renamed) => {
                path.push(renamed.ident.to_string());
                Some(renamed.rename.to_string())
            }
            UseTree::Glob(_) => None,
        };
        if let Some(alias) = alias {
            self.aliases.insert(alias, path.clone());
        }
        self.paths.push(path);
    }
}

impl Visit<'_> for Mentions {
    fn visit_item_use(&mut self, item: &ItemUse) {
        self.add_use(Vec::new(), &item.tree);
    }

    fn visit_item_mod(&mut self, item: &ItemMod) {
        if item.ident != "tests" {
            visit::visit_item_mod(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        // A path of one name is local, or was counted with its `use`.
        if path.segments.len() > 1 {
            self.paths.push(path.segments.iter().map(|part| part.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    /// `pub(in crate::a)` names a module, but takes nothing from it.
    fn visit_vis_restricted(&mut self, _: &syn::VisRestricted) {}
}

fn module_of(file: &str) -> Names {
    let names = file.trim_end_matches(".rs").split('/');
    names.filter(|name| !["lib", "main", "mod"].contains(name)).map(String::from).collect()
}

/// The module that defines what `path` means in the module `from`, unless that is another crate's.
fn resolve(modules: &BTreeMap<Names, Mentions>, from: &Names, path: &[String]) -> Option<Names> {
    let mut module = from.clone();
    for (place, name) in path.iter().enumerate() {
        let child = [&module[..], std::slice::from_ref(name)].concat();
        match name.as_str() {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            "self" => {}
            _ if modules.contains_key(&child) => module = child,
            _ => match modules.get(&module)?.aliases.get(name) {
                Some(target) if target[0] != *name => {
                    return resolve(modules, &module, &[target, &path[place + 1..]].concat());
                }
                None if place > 0 => break,
                _ => return None,
            },
        }
    }
    Some(module)
}

pub fn graph(sources: &[Source]) -> Graph {
    let mut modules = BTreeMap::new();
    for source in sources.iter().filter(|source| !source.is_test()) {
        let mut mentions = Mentions { file: source.path.clone(), ..Mentions::default() };
        mentions.visit_file(&source.syntax());
        modules.insert(module_of(&source.path), mentions);
    }
    let mut graph = Graph::new();
    for (module, mentions) in &modules {
        let imported = graph.entry(mentions.file.clone()).or_default();
        for path in &mentions.paths {
            if let Some(target) = resolve(&modules, module, path)
                && target != *module
                && let Some(other) = modules.get(&target)
            {
                imported.insert(other.file.clone());
            }
        }
    }
    graph
}

/// Each import that leads back to its own file, directly or by way of others.
pub fn circular_imports(graph: &Graph) -> Vec<String> {
    let mut circular = Vec::new();
    for (file, imported) in graph {
        for other in imported {
            if reaches(graph, other, file) {
                circular.push(format!("{file} imports {other}"));
            }
        }
    }
    circular
}

fn reaches(graph: &Graph, start: &String, goal: &String) -> bool {
    let mut seen = BTreeSet::new();
    let mut pending = vec![start];
    while let Some(file) = pending.pop() {
        if seen.insert(file) {
            pending.extend(&graph[file]);
        }
    }
    seen.contains(goal)
}

/// The same imports, between the folders at the top of the crate. A file outside them stands for itself.
pub fn by_folder(graph: &Graph) -> Graph {
    let top = |file: &String| file.split('/').next().unwrap_or_default().to_owned();
    let mut folders = Graph::new();
    for (file, imported) in graph {
        let others = imported.iter().map(top).filter(|other| *other != top(file));
        folders.entry(top(file)).or_default().extend(others);
    }
    folders
}

/// The imports among Python's modules, also those inside functions or only for the type checker.
pub fn python_graph(sources: &[Source]) -> Graph {
    let name_of = |source: &Source| {
        source.path.trim_end_matches(".py").trim_end_matches("/__init__").replace('/', ".")
    };
    let mut graph: Graph =
        sources.iter().map(|source| (name_of(source), BTreeSet::new())).collect();
    graph.insert("pruw._native".into(), BTreeSet::new());
    for source in sources {
        for line in source.text.lines() {
            let words: Vec<&str> = line.split([' ', ',']).filter(|word| !word.is_empty()).collect();
            let imported = match words[..] {
                ["import", module, ..] => vec![module.to_owned()],
                // A name may be a module of its own.
                ["from", module, "import", ref names @ ..] => names
                    .iter()
                    .map(|name| {
                        Some(format!("{module}.{name}"))
                            .filter(|inner| graph.contains_key(inner))
                            .unwrap_or(module.into())
                    })
                    .collect(),
                _ => continue,
            };
            let own: Vec<String> =
                imported.into_iter().filter(|module| graph.contains_key(module)).collect();
            graph.entry(name_of(source)).or_default().extend(own);
        }
    }
    graph
}
