//! The order of the driver's modules.

use std::fs;
use std::path::{Path, PathBuf};

/// From the top down. A module may import from its own row and from those below.
const LAYERS: &[&[&str]] = &[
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
    &["resource"],
    &["device"],
    &["format"],
    &["jit"],
    &["simd"],
    &["host_memory"],
    &["diagnostic"],
];

fn row(module: &str) -> Option<usize> {
    LAYERS.iter().position(|row| row.contains(&module))
}

fn rust_files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().is_some_and(|extension| extension == "rs").then_some(path)),
    }
}

fn first_word(path: &str) -> &str {
    path.trim_start().split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap()
}

/// The modules that a path names, given all that follows its `crate::`.
fn modules(path: &str) -> Vec<&str> {
    let mut words = vec![first_word(path.strip_prefix('{').unwrap_or(path))];
    let mut depth = 0;
    for (index, letter) in path.char_indices() {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        match (depth, letter) {
            (0, _) => break,
            (1, ',') => words.push(first_word(&path[index + 1..])),
            _ => {}
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

#[test]
fn grouped_imports_name_each_module() {
    assert_eq!(modules("jit::{Isa, api};"), ["jit"]);
    assert_eq!(modules("{\n  jit::{Isa, ir},\n  api,\n}; f(a, b)"), ["jit", "api"]);
}

#[test]
fn imports_point_down() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut faults, mut checked) = (Vec::new(), 0);
    for file in rust_files(source.clone()).into_iter().filter(|file| *file != source.join("lib.rs")) {
        let name = file.strip_prefix(&source).unwrap();
        let module = name.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        let own_row = row(module).unwrap_or_else(|| panic!("`{module}` has no place in the order"));
        let text = fs::read_to_string(&file).unwrap();
        let code: String = text.lines().flat_map(|line| [line.split("//").next().unwrap(), "\n"]).collect();
        for import in code.split("crate::").skip(1).flat_map(modules) {
            checked += 1;
            if row(import).is_none_or(|row| row < own_row) {
                faults.push(format!("src/{} names crate::{import}", name.display()));
            }
        }
    }
    assert!(checked > 0);
    assert!(faults.is_empty(), "these imports do not point down:\n{}", faults.join("\n"));
}
