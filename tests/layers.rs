//! `src/` holds `lib.rs` and a folder for each layer, and a layer uses only those that `lib.rs`
//! declares before it. Unit tests may use any.

use std::fs;
use std::path::{Path, PathBuf};

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src");

/// The words, `::` and other marks of the code, but for comments, literals and what only tests compile.
fn tokens(code: &str) -> Vec<String> {
    fn flatten(stream: proc_macro2::TokenStream, out: &mut Vec<String>) {
        use proc_macro2::{Delimiter, TokenTree};
        let mut is_test_only = false;
        for tree in stream {
            let text = match &tree {
                TokenTree::Group(group) if group.delimiter() != Delimiter::Bracket => String::new(),
                _ => tree.to_string().replace(' ', ""),
            };
            match tree {
                // The item ends with its body or a semicolon.
                TokenTree::Group(group) if is_test_only => {
                    is_test_only = group.delimiter() != Delimiter::Brace;
                }
                _ if is_test_only => is_test_only = text != ";",
                _ if text == "[cfg(test)]" || text == "[test]" => is_test_only = true,
                TokenTree::Group(group) => {
                    let is_brace = group.delimiter() == Delimiter::Brace;
                    out.push(if is_brace { "{" } else { "(" }.into());
                    flatten(group.stream(), out);
                    out.push(if is_brace { "}" } else { ")" }.into());
                }
                TokenTree::Literal(_) => {}
                _ if text == ":" && out.last().is_some_and(|last| last == ":") => {
                    out.pop();
                    out.push("::".into());
                }
                _ => out.push(text),
            }
        }
    }
    let mut out = Vec::new();
    flatten(code.parse().expect("the file is Rust"), &mut out);
    out
}

/// The modules that a file declares and that have files of their own, in order.
fn declared(tokens: &[String]) -> Vec<&str> {
    let declarations = tokens
        .windows(3)
        .filter(|at| at[0] == "mod" && at[2] == ";");
    declarations.map(|at| &*at[1]).collect()
}

/// The first name of a path, or of each path in a list in braces.
fn first_names(path: &[String]) -> Vec<&str> {
    if path[0] != "{" {
        return vec![&path[0]];
    }
    let (mut names, mut depth) = (Vec::new(), 0);
    for pair in path.windows(2) {
        depth += i32::from(pair[0] == "{") - i32::from(pair[0] == "}");
        match (depth, &*pair[0], &*pair[1]) {
            (0, ..) => break,
            (1, "{" | ",", name) if name != "}" => names.push(name),
            _ => {}
        }
    }
    names
}

/// The names that a file takes from the crate's root, which is `depth` modules above it.
fn taken_from_root(tokens: &[String], depth: usize) -> Vec<&str> {
    let mut names = Vec::new();
    // For each open brace, whether it is a module's.
    let mut braces = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let steps = match &**token {
            "{" => {
                braces.push(at >= 2 && tokens[at - 2] == "mod");
                continue;
            }
            "}" => {
                braces.pop();
                continue;
            }
            "crate" => 1,
            "super" => depth + braces.iter().filter(|&&is_module| is_module).count(),
            _ => continue,
        };
        if let Some((way_up, path)) = tokens[at..].split_at_checked(2 * steps)
            && way_up.chunks(2).all(|step| step == [token, "::"])
        {
            names.extend(first_names(path));
        }
    }
    names
}

/// What a file of the last of the `allowed` layers takes from elsewhere. That includes the public
/// names of the root, which hide the layer that they come from.
fn breaches<'a>(tokens: &'a [String], depth: usize, allowed: &[&str]) -> Vec<&'a str> {
    let mut names = taken_from_root(tokens, depth);
    names.retain(|name| !allowed.contains(name));
    names
}

fn read(file: &Path) -> Vec<String> {
    tokens(&fs::read_to_string(file).unwrap_or_else(|error| panic!("{}: {error}", file.display())))
}

/// Checks the module at `path` and those within it, and returns how many there are.
fn check(path: PathBuf, depth: usize, allowed: &[&str], faults: &mut Vec<String>) -> usize {
    let file = match path.with_extension("rs") {
        file if file.exists() => file,
        _ => path.join("mod.rs"),
    };
    let tokens = read(&file);
    for name in breaches(&tokens, depth, allowed) {
        faults.push(format!("{} uses crate::{name}", file.display()));
    }
    let inner = declared(&tokens).into_iter();
    1 + inner
        .map(|name| check(path.join(name), depth + 1, allowed, faults))
        .sum::<usize>()
}

#[test]
fn each_layer_uses_only_those_before_it() {
    let root = read(&Path::new(SOURCE).join("lib.rs"));
    let (layers, mut faults, mut files) = (declared(&root), Vec::new(), 0);
    for (place, layer) in layers.iter().enumerate() {
        files += check(
            Path::new(SOURCE).join(layer),
            1,
            &layers[..=place],
            &mut faults,
        );
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(files > 100, "only {files} files were read");
}

#[test]
fn the_source_is_the_root_and_a_folder_for_each_layer() {
    let root = read(&Path::new(SOURCE).join("lib.rs"));
    let mut expected = [declared(&root), vec!["bin", "lib.rs"]].concat();
    let entries = fs::read_dir(SOURCE).unwrap();
    let mut found: Vec<_> = entries.map(|entry| entry.unwrap().file_name()).collect();
    expected.sort_unstable();
    found.sort_unstable();
    assert_eq!(found, expected);
}

#[test]
fn every_way_to_a_higher_layer_is_seen() {
    let cases: &[(&str, &[&str])] = &[
        ("use crate::low::Thing; use super::sibling;", &[]),
        ("use crate::high::Thing;", &["high"]),
        ("use crate::Public;", &["Public"]),
        ("use crate::*;", &["*"]),
        (
            "use crate::{low::{a, b}, high, Public,};",
            &["high", "Public"],
        ),
        ("use super::super::high::Thing;", &["high"]),
        ("use super::super::low::Thing;", &[]),
        ("mod inner { use super::super::sibling; }", &[]),
        ("mod inner { use super::super::super::high; }", &["high"]),
        ("fn f() { call(&[crate::high::VALUE]); }", &["high"]),
        ("macro_rules! m { () => { $crate::high::f() } }", &["high"]),
        ("pub(in crate::low) fn f() {} pub(crate) fn g() {}", &[]),
        ("/// [`crate::high`]\nconst A: &str = \"crate::high\";", &[]),
        ("#[cfg(test)] mod tests { use crate::high; }", &[]),
        ("#[cfg(test)] mod tests; use crate::high;", &["high"]),
        ("#[cfg(test)] fn f() {} use crate::high;", &["high"]),
    ];
    for (code, expected) in cases {
        assert_eq!(breaches(&tokens(code), 2, &["low"]), *expected, "{code}");
    }
}
