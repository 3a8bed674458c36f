//! The code's shape: a layer imports only from those above it, and no files import each other.
//!
//! It reads `use` declarations and paths that start with `crate::` or `super::`. A parent and its
//! children may import each other. Modules of tests may import anything.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// As `docs/architecture.md` lists them.
const LAYERS: [&str; 15] = [
    "base",
    "router",
    "variables",
    "nodes",
    "engine",
    "port",
    "status",
    "store",
    "plant",
    "service",
    "config",
    "daemon",
    "client",
    "tools",
    "cli",
];

/// A module or an item, from the root of its crate.
type Name = Vec<String>;

/// Each module of a crate, with the paths that it imports.
struct Modules(BTreeMap<Name, Vec<Name>>);

/// The paths in the rest of a `use` declaration, such as `a::{b, c::d}`.
fn paths_in(tree: &str) -> Vec<Name> {
    let mut paths = Vec::new();
    let mut path = Name::new();
    let mut groups = vec![0];
    for word in tree.split_inclusive(['{', '}', ',', ';']) {
        let steps = word.split(" as ").next().unwrap_or_default();
        let steps = steps.split(|c: char| !c.is_alphanumeric() && c != '_');
        path.extend(steps.filter(|step| !["", "self"].contains(step)).map(String::from));
        if word.ends_with('{') {
            groups.push(path.len());
            continue;
        }
        paths.push(path.clone());
        if word.ends_with('}') {
            groups.pop();
        }
        path.truncate(groups.last().copied().unwrap_or(0));
    }
    paths
}

/// What a file imports, outside its comments and its tests.
fn imports_of(text: &str) -> Vec<Name> {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap_or_default();
    let code: Vec<_> = code.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let mut imports = Vec::new();
    for statement in code.join("\n").split_inclusive(';') {
        if let Some((_, tree)) = statement.split_once("use ").filter(|_| !statement.contains('"')) {
            imports.extend(paths_in(tree));
            continue;
        }
        let words = statement.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
        let paths = words.filter(|word| word.starts_with("crate::") || word.starts_with("super::"));
        imports.extend(paths.flat_map(paths_in));
    }
    imports
}

impl Modules {
    fn read(directory: &str) -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(directory);
        let mut modules = BTreeMap::new();
        let mut unread: Vec<PathBuf> = vec![root.clone()];
        while let Some(path) = unread.pop() {
            if path.file_stem().is_some_and(|stem| stem == "tests") {
                continue;
            }
            if let Ok(entries) = path.read_dir() {
                unread.extend(entries.flatten().map(|entry| entry.path()));
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let stem = path.strip_prefix(&root).expect("it is below").with_extension("");
                let mut name: Name = stem.iter().map(|step| step.display().to_string()).collect();
                name.pop_if(|last| ["mod", "lib", "main"].contains(&last.as_str()));
                let text = std::fs::read_to_string(&path).expect("it is text");
                modules.entry(name).or_insert_with(Vec::new).extend(imports_of(&text));
            }
        }
        Self(modules)
    }

    /// The module that defines what `path` names in the module `from`. It follows re-exports.
    fn home(&self, from: &Name, path: &[String]) -> Name {
        let Some((step, rest)) = path.split_first() else { return from.clone() };
        let child = [from, std::slice::from_ref(step)].concat();
        let is_passed_on = |import: &&Name| import.last() == Some(step) && import.len() > 1;
        match step.as_str() {
            "crate" => self.home(&Name::new(), rest),
            "super" => self.home(&from[..from.len() - 1].to_vec(), rest),
            _ if self.0.contains_key(&child) => self.home(&child, rest),
            _ => match self.0[from].iter().find(is_passed_on) {
                Some(import) if self.is_inside(from, &import[0]) => self.home(from, import),
                Some(_) => Name::new(),
                None => from.clone(),
            },
        }
    }

    /// Whether a path that starts with `step`, in the module `from`, stays in this crate.
    fn is_inside(&self, from: &Name, step: &str) -> bool {
        ["crate", "super"].contains(&step)
            || self.0.contains_key(&[from, &[step.into()][..]].concat())
    }

    /// The modules that one imports, but for its own ancestors and descendants.
    fn imported_by(&self, module: &Name) -> BTreeSet<Name> {
        let homes = self.0[module]
            .iter()
            .filter(|path| path.first().is_some_and(|step| self.is_inside(module, step)))
            .map(|path| self.home(module, path));
        homes.filter(|home| !home.starts_with(module) && !module.starts_with(home)).collect()
    }

    /// Whether a module imports itself, by way of others.
    fn is_in_a_circle(&self, module: &Name) -> bool {
        let mut reached = BTreeSet::new();
        let mut next = Vec::from_iter(self.imported_by(module));
        while let Some(other) = next.pop() {
            if reached.insert(other.clone()) {
                next.extend(self.imported_by(&other));
            }
        }
        reached.contains(module)
    }
}

#[test]
fn a_layer_imports_only_from_those_above_it() {
    let modules = Modules::read("src");
    let depth = |name: &Name| LAYERS.iter().position(|layer| *layer == name[0]);
    let mut imports = 0;
    for module in modules.0.keys().filter(|name| !name.is_empty() && name[0] != "fuzz") {
        assert!(depth(module).is_some(), "{module:?} is in no layer");
        for imported in modules.imported_by(module) {
            assert!(depth(&imported) <= depth(module), "{module:?} imports {imported:?}");
            imports += 1;
        }
    }
    assert!(imports > 300, "only {imports} imports were understood");
}

#[test]
fn no_files_import_each_other() {
    for directory in ["src", "proto/src", "firmware/src"] {
        let modules = Modules::read(directory);
        let circle = modules.0.keys().filter(|module| modules.is_in_a_circle(module));
        let circle: Vec<_> = circle.map(|module| module.join("::")).collect();
        assert!(circle.is_empty(), "in {directory}, these are in circles: {circle:?}");
    }
}
