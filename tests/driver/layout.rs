//! The order of the driver's modules, and which of them may depend on the processor or the system.

use std::fs;
use std::path::{Path, PathBuf};

/// The modules of one folder, in rows from the top down. A module may import from its own row and from those below.
///
/// The folder's own `mod.rs` has no row, since it names all the others. Any module may use what is defined there, but
/// what it only passes on counts as the module's that it comes from. Files of tests may use all of their folder.
type Layers = &'static [&'static [&'static str]];

/// Each folder whose modules have an order, by its path from `src`.
const FOLDERS: &[(&str, Layers)] = &[("", CRATE), ("draw", DRAW), ("spirv", SPIRV), ("jit", JIT)];

const CRATE: Layers = &[
    &["api"],
    &["wsi"],
    &["queue"],
    &["draw"],
    &["raster"],
    &["compute", "transfer"],
    &["command"],
    &["pipeline"],
    &["kernel"],
    &["spirv"],
    &["ray"],
    &["resource"],
    &["device"],
    &["registry"],
    &["format"],
    &["jit"],
    &["simd"],
    &["host_memory"],
    &["os"],
    &["diagnostic"],
];

const DRAW: Layers =
    &[&["renderer"], &["gather"], &["segment"], &["stages"], &["setup"], &["shared"], &["assembly"]];

const SPIRV: Layers = &[
    &["usage"],
    &["translate"],
    &["reader"],
    &["operation"],
    &["structure", "values"],
    &["module"],
    &["words", "environment"],
];

const JIT: Layers = &[
    &["program"],
    &["x86"],
    &["machine"],
    &["interpret"],
    &["passes"],
    &["verify"],
    &["math"],
    &["builder", "value"],
    &["divergence", "spinning", "print"],
    &["bounds", "evaluate"],
    &["frame", "ir"],
];

/// One file of the driver.
struct SourceFile {
    /// Its path from `src`.
    name: PathBuf,
    /// Its text, without the comments.
    code: String,
}

fn rust_files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().is_some_and(|extension| extension == "rs").then_some(path)),
    }
}

fn source_files() -> Vec<SourceFile> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let read = |file: PathBuf| SourceFile {
        name: file.strip_prefix(&source).unwrap().into(),
        code: (fs::read_to_string(&file).unwrap().lines())
            .flat_map(|line| [line.split("//").next().unwrap(), "\n"])
            .collect(),
    };
    rust_files(source.clone()).into_iter().map(read).collect()
}

fn is_in_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// Reads a path, or a tree of them in braces, and adds each to `paths` after `prefix`. Gives the text that follows.
fn read_paths<'a>(text: &'a str, mut prefix: Vec<&'a str>, paths: &mut Vec<Vec<&'a str>>) -> &'a str {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        while !rest.trim_start().starts_with('}') {
            rest = read_paths(rest, prefix.clone(), paths);
            rest = &rest[rest.find([',', '}']).unwrap()..];
            rest = rest.strip_prefix(',').unwrap_or(rest);
        }
        return &rest.trim_start()[1..];
    }
    let (word, rest) = text.split_at(text.find(|letter| !is_in_word(letter)).unwrap_or(text.len()));
    match word {
        "crate" => prefix.clear(),
        "super" => _ = prefix.pop(),
        "self" | "" => {}
        _ => prefix.push(word),
    }
    match rest.strip_prefix("::") {
        Some(rest) => read_paths(rest, prefix, paths),
        None => {
            paths.push(prefix);
            rest
        }
    }
}

impl SourceFile {
    /// The path of its module, from the crate's root.
    fn module(&self) -> Vec<&str> {
        let parts = self.name.iter().map(|part| part.to_str().unwrap());
        parts
            .filter(|part| !["mod.rs", "lib.rs"].contains(part))
            .map(|part| part.trim_end_matches(".rs"))
            .collect()
    }

    /// All that it names through `crate::` or `super::`, as paths from the crate's root.
    fn imports(&self) -> Vec<Vec<&str>> {
        let (mut module, mut paths) = (self.module(), Vec::new());
        let (depth, mut start) = (module.len(), 0);
        for line in self.code.split_inclusive('\n') {
            // The formatter puts both ends of an inline module in the first column.
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                [.., "mod", name, "{"] if !line.starts_with(' ') => module.push(name),
                _ if line.starts_with('}') => module.truncate(depth),
                _ => {}
            }
            for (column, _) in line.match_indices("crate::").chain(line.match_indices("super::")) {
                if !line[..column].ends_with(is_in_word) && !line[..column].ends_with("::") {
                    read_paths(&self.code[start + column..], module.clone(), &mut paths);
                }
            }
            start += line.len();
        }
        paths
    }

    /// Gives the paths that it passes on with `pub use`, as they are written.
    fn exports(&self) -> Vec<Vec<&str>> {
        let mut paths = Vec::new();
        self.code.split("pub use ").skip(1).for_each(|text| _ = read_paths(text, Vec::new(), &mut paths));
        paths
    }

    /// Describes each of its imports that does not point down the layers of a folder, whose `mod.rs` is `root`.
    fn faults(&self, root: &SourceFile, layers: Layers) -> Vec<String> {
        let (folder, module, exports) = (root.module(), self.module(), root.exports());
        let row = |module: &str| layers.iter().position(|row| row.contains(&module));
        let own_row = match module.strip_prefix(&folder[..]) {
            None | Some([]) => return Vec::new(),
            Some(path) if path.contains(&"tests") && !folder.is_empty() => return Vec::new(),
            Some([own, ..]) => row(own).unwrap_or_else(|| panic!("`{own}` has no row in {folder:?}")),
        };
        let points_up = |path: &Vec<&str>| {
            let Some([name, ..]) = path.strip_prefix(&folder[..]) else { return false };
            let export = exports.iter().find(|export| export.last() == Some(name));
            row(export.map_or(name, |export| export[0])).is_some_and(|row| row < own_row)
        };
        let describe = |path: Vec<&str>| format!("src/{} names {}", self.name.display(), path.join("::"));
        self.imports().into_iter().filter(points_up).map(describe).collect()
    }
}

#[test]
fn grouped_relative_and_passed_on_imports_are_followed() {
    let code = "use crate::{\n  jit::{self, ir as i},\n  api,\n};\nuse super::super::gather::*;\n\
                mod tests {\n  use super::A;\n}\nfn f() { super::g(crate::draw::Renderer) }";
    let file = SourceFile { name: "draw/setup/clip.rs".into(), code: code.into() };
    assert_eq!(
        Vec::from_iter(file.imports().iter().map(|path| path.join("::"))),
        ["jit", "jit::ir", "api", "draw::gather", "draw::setup::clip::A", "draw::Renderer", "draw::setup::g"]
    );
    let root = |name: &str, code: &str| SourceFile { name: name.into(), code: code.into() };
    assert_eq!(file.faults(&root("lib.rs", ""), CRATE), ["src/draw/setup/clip.rs names api"]);
    assert_eq!(
        file.faults(&root("draw/mod.rs", "pub use renderer::{A, Renderer};"), DRAW),
        ["src/draw/setup/clip.rs names draw::gather", "src/draw/setup/clip.rs names draw::Renderer"]
    );
}

#[test]
fn imports_point_down() {
    let (files, mut faults) = (source_files(), Vec::new());
    for &(folder, layers) in FOLDERS {
        for module in layers.concat() {
            let path = Path::new(folder).join(module);
            let is_there = files.iter().any(|file| file.name.with_extension("").starts_with(&path));
            assert!(is_there, "src/{} has a row, but does not exist", path.display());
        }
        let root = files.iter().find(|file| file.module().join("/") == folder).unwrap();
        faults.extend(files.iter().flat_map(|file| file.faults(root, layers)));
    }
    assert!(faults.is_empty(), "these imports do not point down:\n{}", faults.join("\n"));
}

/// Checks that a word is used in the given folders of `src`, and in no other.
fn assert_confined(word: &str, folders: &[&str]) {
    let users = source_files().into_iter().filter(|file| file.code.contains(word)).map(|file| file.name);
    let (inside, outside): (Vec<_>, Vec<_>) =
        users.partition(|name| folders.iter().any(|folder| name.starts_with(folder)));
    assert!(!inside.is_empty(), "no file names `{word}`");
    assert!(outside.is_empty(), "`{word}` belongs in {folders:?}, but is in {outside:?}");
}

#[test]
fn only_the_compiler_the_vectors_and_the_system_layer_know_the_processor() {
    // The second word finds both `std::arch` and `core::arch`, and the third finds either inside braces.
    for word in ["target_arch", "::arch", "arch::"] {
        assert_confined(word, &["jit", "simd", "os"]);
    }
}

#[test]
fn only_the_system_layer_and_the_window_systems_call_libc() {
    assert_confined("libc::", &["os", "wsi"]);
}
