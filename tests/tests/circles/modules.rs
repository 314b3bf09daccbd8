//! Reads a crate's modules: what each one defines, brings into scope and mentions.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree, Visibility};

/// The segments of a path such as `super::row::Table`.
pub(crate) type Segments = Vec<String>;
/// The modules of a crate, by their paths from its root.
pub(crate) type Modules = BTreeMap<Segments, Module>;

#[derive(Default)]
pub(crate) struct Module {
    pub(crate) file: PathBuf,
    /// The names of its own items.
    pub(crate) defined: BTreeSet<String>,
    /// The name that each `use` binds, and the path that it stands for.
    pub(crate) aliases: Vec<(String, Segments)>,
    /// The path before each `::*`.
    pub(crate) globs: Vec<Segments>,
    /// Every path in its code and in its private `use` items.
    pub(crate) mentioned: BTreeSet<Segments>,
}

/// Reads the crate whose first file is `root`.
pub(crate) fn read(root: &Path) -> Modules {
    let mut modules = Modules::new();
    add(&mut modules, Vec::new(), root, root.parent().unwrap(), &parse(root));
    modules
}

fn parse(file: &Path) -> Vec<Item> {
    let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{file:?}: {error}"));
    let parsed = syn::parse_file(&text).unwrap_or_else(|error| panic!("{file:?}: {error}"));
    if is_for_tests(&parsed.attrs) { Vec::new() } else { parsed.items }
}

/// Adds a module and all below it. The files of its children are in `dir`.
fn add(modules: &mut Modules, path: Segments, file: &Path, dir: &Path, items: &[Item]) {
    let mut module = Module { file: file.into(), ..Module::default() };
    for item in items {
        let (attributes, name) = attributes_and_name(item);
        if is_for_tests(attributes) {
            continue;
        }
        let Item::Mod(child) = item else {
            module.defined.extend(name.map(ToString::to_string));
            module.visit_item(item);
            continue;
        };
        let name = child.ident.to_string();
        let (dir, path) = (dir.join(&name), [&path[..], &[name]].concat());
        if let Some((_, items)) = &child.content {
            add(modules, path, file, &dir, items);
        } else {
            let beside = dir.with_extension("rs");
            let file = if beside.exists() { beside } else { dir.join("mod.rs") };
            add(modules, path, &file, &dir, &parse(&file));
        }
    }
    modules.insert(path, module);
}

fn attributes_and_name(item: &Item) -> (&[Attribute], Option<&syn::Ident>) {
    match item {
        Item::Const(item) => (&item.attrs, Some(&item.ident)),
        Item::Enum(item) => (&item.attrs, Some(&item.ident)),
        Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
        Item::Impl(item) => (&item.attrs, None),
        Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
        Item::Mod(item) => (&item.attrs, None),
        Item::Static(item) => (&item.attrs, Some(&item.ident)),
        Item::Struct(item) => (&item.attrs, Some(&item.ident)),
        Item::Trait(item) => (&item.attrs, Some(&item.ident)),
        Item::Type(item) => (&item.attrs, Some(&item.ident)),
        Item::Union(item) => (&item.attrs, Some(&item.ident)),
        Item::Use(item) => (&item.attrs, None),
        _ => (&[], None),
    }
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let mut conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    conditions.any(|cfg| cfg.parse_args::<syn::Ident>().is_ok_and(|name| name == "test"))
}

impl Module {
    fn add_use(&mut self, mut path: Segments, tree: &UseTree, is_re_export: bool) {
        let (last, rename) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_use(path, &step.tree, is_re_export);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_use(path.clone(), tree, is_re_export);
                }
                return;
            }
            UseTree::Glob(_) => {
                self.mentioned.extend((!is_re_export).then(|| path.clone()));
                return self.globs.push(path);
            }
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        path.extend((last != "self").then(|| last.to_string()));
        self.mentioned.extend((!is_re_export).then(|| path.clone()));
        self.aliases.push((rename.unwrap_or_else(|| path.last().unwrap().clone()), path));
    }

    /// A macro's input has no grammar that `syn` knows, so each run of `a::b::c` counts as a path.
    fn add_paths_in(&mut self, tokens: TokenStream) {
        let (mut path, mut punctuation) = (Segments::new(), String::new());
        for token in tokens {
            match token {
                TokenTree::Punct(mark) => {
                    punctuation.push(mark.as_char());
                    continue;
                }
                TokenTree::Ident(name) if punctuation == "::" => path.push(name.to_string()),
                // A field or a method.
                TokenTree::Ident(_) if punctuation == "." => path.clear(),
                TokenTree::Ident(name) => path = vec![name.to_string()],
                TokenTree::Group(group) => self.add_paths_in(group.stream()),
                TokenTree::Literal(_) => {}
            }
            self.mentioned.insert(path.clone());
            punctuation.clear();
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(Vec::new(), &item.tree, !matches!(item.vis, Visibility::Inherited));
    }

    fn visit_impl_item_fn(&mut self, method: &syn::ImplItemFn) {
        if !is_for_tests(&method.attrs) {
            visit::visit_impl_item_fn(self, method);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mentioned.insert(path.segments.iter().map(|step| step.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_paths_in(call.tokens.clone());
    }
}
