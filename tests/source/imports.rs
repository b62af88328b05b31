//! Finds out which of a crate's files name things that are defined in which others.
//!
//! A name is followed through `use` items to its definition, so a re-export in a `mod.rs` hides
//! nothing. Tests are left out, since a test may use any layer. A method call names no path, and
//! so is not seen.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use proc_macro2::{TokenStream, TokenTree};
use syn::{
    Attribute, Item, UseTree, Visibility,
    visit::{self, Visit},
};

/// The segments of a path, such as `["sim", "world"]`.
type Segments = Vec<String>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Import {
    /// Both are files, relative to the crate's `src`.
    pub from: String,
    pub to: String,
    /// The path as `from` writes it.
    pub written: String,
    pub is_reexport: bool,
}

pub struct Crate {
    /// By their paths from the root. The root's own is empty.
    modules: BTreeMap<Segments, Module>,
}

#[derive(Default)]
struct Module {
    file: String,
    /// The names that `use` items bring in, and the paths that they stand for.
    aliases: BTreeMap<String, Segments>,
    /// Every path that the module writes, and whether it does so only to re-export it.
    paths: Vec<(Segments, bool)>,
}

impl Crate {
    pub fn read(src: &Path) -> Crate {
        let mut this = Crate { modules: BTreeMap::new() };
        this.add(src, Vec::new(), "lib.rs", &items_of(&src.join("lib.rs")));
        this
    }

    /// Without those that are written out in `lib.rs`, which only re-export.
    pub fn top_level_modules(&self) -> BTreeSet<&str> {
        let in_files = self.modules.iter().filter(|(_, module)| module.file != "lib.rs");
        in_files.map(|(path, _)| path[0].as_str()).collect()
    }

    /// All imports between two different files, but for those of `lib.rs`, which is above them all.
    pub fn imports(&self) -> BTreeSet<Import> {
        let mut imports = BTreeSet::new();
        for (name, module) in self.modules.iter().filter(|(_, module)| module.file != "lib.rs") {
            for (path, is_reexport) in &module.paths {
                // A name on its own may be a variable that is called like a module.
                if path.len() == 1 && !module.aliases.contains_key(&path[0]) {
                    continue;
                }
                let to = self.home_of(name, path).file.clone();
                if to != module.file {
                    let (from, written) = (module.file.clone(), path.join("::"));
                    imports.insert(Import { from, to, written, is_reexport: *is_reexport });
                }
            }
        }
        imports
    }

    fn add(&mut self, src: &Path, name: Segments, file: &str, items: &[Item]) {
        let mut module = Module { file: file.into(), ..Module::default() };
        for item in items {
            match item {
                Item::Mod(child) if is_test(&child.attrs) => {}
                Item::Mod(child) => {
                    let name = [&name[..], &[child.ident.to_string()]].concat();
                    if let Some((_, items)) = &child.content {
                        self.add(src, name, file, items);
                    } else {
                        let file = file_of(src, &name);
                        self.add(src, name, &file, &items_of(&src.join(&file)));
                    }
                }
                _ => module.visit_item(item),
            }
        }
        self.modules.insert(name, module);
    }

    /// The module that defines what `path` means in the module `at`. For a local name or another
    /// crate's, that is the last module on the way to it.
    fn home_of(&self, at: &[String], path: &[String]) -> &Module {
        let module = &self.modules[at];
        let Some((first, rest)) = path.split_first() else { return module };
        match first.as_str() {
            "crate" => return self.home_of(&[], rest),
            "super" => return self.home_of(&at[..at.len() - 1], rest),
            "self" => return self.home_of(at, rest),
            _ => {}
        }
        let child = [at, std::slice::from_ref(first)].concat();
        let is_child = self.modules.contains_key(&child);
        // At the end of a path, a re-exported function may be called like its module.
        if is_child && !rest.is_empty() {
            return self.home_of(&child, rest);
        }
        match module.aliases.get(first) {
            // `use other::other`, of another crate, would lead back to itself.
            Some(alias) if is_child || alias[0] != *first => {
                self.home_of(at, &[alias, rest].concat())
            }
            _ if is_child => &self.modules[&child],
            _ => module,
        }
    }
}

impl Module {
    fn add_use(&mut self, mut path: Segments, tree: &UseTree, is_reexport: bool) {
        let (ident, alias) = match tree {
            UseTree::Path(tree) => {
                path.push(tree.ident.to_string());
                return self.add_use(path, &tree.tree, is_reexport);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_use(path.clone(), tree, is_reexport);
                }
                return;
            }
            UseTree::Glob(_) => ("*".to_owned(), None),
            UseTree::Name(tree) => (tree.ident.to_string(), None),
            UseTree::Rename(tree) => (tree.ident.to_string(), Some(tree.rename.to_string())),
        };
        if ident != "self" {
            path.push(ident.clone());
        }
        if ident != "*" {
            let alias = alias.unwrap_or_else(|| path[path.len() - 1].clone());
            self.aliases.insert(alias, path.clone());
        }
        self.paths.push((path, is_reexport));
    }

    /// syn cannot know a macro's grammar, so any `a::b::c` among its tokens counts as a path.
    fn add_paths_among(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Vec::new(), 0);
        for token in tokens {
            match token {
                TokenTree::Punct(punct) if punct.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(ident) if colons == 2 => path.push(ident.to_string()),
                TokenTree::Ident(ident) => {
                    self.paths.push((path, false));
                    path = vec![ident.to_string()];
                }
                TokenTree::Group(group) => self.add_paths_among(group.stream()),
                _ => {}
            }
            colons = 0;
        }
        self.paths.push((path, false));
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if !is_test(&item.attrs) {
            self.add_use(Vec::new(), &item.tree, !matches!(item.vis, Visibility::Inherited));
        }
    }

    fn visit_item_fn(&mut self, item: &syn::ItemFn) {
        if !is_test(&item.attrs) {
            visit::visit_item_fn(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let segments = path.segments.iter().map(|segment| segment.ident.to_string());
        self.paths.push((segments.collect(), false));
        visit::visit_path(self, path);
    }

    fn visit_token_stream(&mut self, tokens: &TokenStream) {
        self.add_paths_among(tokens.clone());
    }

    /// The `super` of `pub(super)` imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}
}

/// `#[test]`, `#[tokio::test]` or `#[cfg(test)]`.
fn is_test(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| {
        let path = attribute.path();
        let is_for_tests = || attribute.parse_args().is_ok_and(|word: syn::Ident| word == "test");
        path.segments.last().is_some_and(|last| last.ident == "test")
            || path.is_ident("cfg") && is_for_tests()
    })
}

fn file_of(src: &Path, module: &[String]) -> String {
    let stem = module.join("/");
    let plain = format!("{stem}.rs");
    if src.join(&plain).exists() { plain } else { format!("{stem}/mod.rs") }
}

fn items_of(file: &Path) -> Vec<Item> {
    let shown = file.display();
    let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{shown}: {error}"));
    syn::parse_file(&text).unwrap_or_else(|error| panic!("{shown}: {error}")).items
}
