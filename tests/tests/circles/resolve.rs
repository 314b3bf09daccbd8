//! Follows each path that a module mentions to the file that defines the item.

use crate::graph::Imports;
use crate::modules::{Modules, Segments};

/// What a path stands for.
enum Target {
    Module(Segments),
    Item { module: Segments, name: String },
}

/// Every import between two files of a crate.
pub(crate) fn imports(modules: &Modules) -> Imports {
    let mut resolver = Resolver { modules, in_progress: Vec::new() };
    let mut imports = Imports::new();
    for (scope, importer) in modules {
        for target in importer.mentioned.iter().flat_map(|path| resolver.path(scope, path)) {
            if let Target::Item { module, name } = target
                && modules[&module].file != importer.file
            {
                let files = (importer.file.clone(), modules[&module].file.clone());
                imports.entry(files).or_default().insert(name);
            }
        }
    }
    imports
}

struct Resolver<'a> {
    modules: &'a Modules,
    /// The look-ups under way. `use a::a` and two globs of each other would otherwise never end.
    in_progress: Vec<Segments>,
}

impl Resolver<'_> {
    /// Nothing for a path of another crate, and several if a module and a function share a name.
    fn path(&mut self, scope: &Segments, path: &[String]) -> Vec<Target> {
        let mut targets = vec![Target::Module(scope.clone())];
        for (index, segment) in path.iter().enumerate() {
            // A module hides a function of the same name from a path that goes on.
            if index > 0 && targets.iter().any(|target| matches!(target, Target::Module(_))) {
                targets.retain(|target| matches!(target, Target::Module(_)));
            }
            let step = |target| match (target, segment.as_str()) {
                (Target::Module(_), "crate") => vec![Target::Module(Vec::new())],
                (Target::Module(mut module), "super") => {
                    module.pop();
                    vec![Target::Module(module)]
                }
                (Target::Module(module), name) if name != "self" => self.name(&module, name),
                // The rest of the path is a variant or an associated item.
                (target, _) => vec![target],
            };
            targets = targets.into_iter().flat_map(step).collect();
        }
        targets
    }

    /// What `name` stands for in the module `scope`.
    fn name(&mut self, scope: &Segments, name: &str) -> Vec<Target> {
        let module = &self.modules[scope];
        let full_name = [&scope[..], &[name.to_owned()]].concat();
        let mut targets = Vec::new();
        if self.modules.contains_key(&full_name) {
            targets.push(Target::Module(full_name.clone()));
        }
        if module.defined.contains(name) {
            targets.push(Target::Item { module: scope.clone(), name: name.into() });
        }
        if self.in_progress.contains(&full_name) {
            return targets;
        }
        self.in_progress.push(full_name);
        let aliases: Vec<_> = module.aliases.iter().filter(|(alias, _)| alias == name).collect();
        for (_, path) in &aliases {
            targets.extend(self.path(scope, path));
        }
        if targets.is_empty() && aliases.is_empty() {
            for glob in &module.globs {
                for source in self.path(scope, glob) {
                    if let Target::Module(source) = source {
                        targets.extend(self.name(&source, name));
                    }
                }
            }
        }
        self.in_progress.pop();
        targets
    }
}
