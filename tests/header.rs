//! `include/regrow.h` is what cbindgen makes of `src/ffi/`, in the order of `include/regrow.h.in`.
//!
//! To regenerate it: `REGROW_UPDATE_HEADER=1 cargo test --test header`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

fn read(relative: &str) -> String {
    fs::read_to_string(path(relative)).unwrap_or_else(|error| panic!("{relative}: {error}"))
}

/// The library's C names in a text.
fn names(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| word.starts_with("regrow_") || word.starts_with("REGROW_"))
}

/// Each declaration with its comment, by its name.
fn declarations() -> BTreeMap<String, String> {
    let config = cbindgen::Config::from_file(path("cbindgen.toml")).expect("cbindgen.toml");
    // Reading only the boundary keeps the Rust API's constants out of the header.
    let bindings = cbindgen::Builder::new()
        .with_config(config)
        .with_src(path("src/ffi/mod.rs"))
        .generate()
        .expect("cbindgen parses src/ffi");
    let mut text = Vec::new();
    bindings.write(&mut text);
    let text = String::from_utf8(text).expect("the header is UTF-8");

    let named = |declaration: &str| {
        // The name is the last before a function's parameters, on the last line of anything else.
        let code = || {
            declaration
                .lines()
                .filter(|line| !line.trim().starts_with("//"))
        };
        let line = code()
            .find(|line| line.contains('('))
            .or(code().next_back());
        let head = line.and_then(|line| line.split('(').next());
        let name = head.and_then(|head| names(head).last());
        let name = name.unwrap_or_else(|| panic!("this lacks the prefix:\n{declaration}"));
        (name.to_owned(), declaration.to_owned())
    };
    text.trim().split("\n\n").map(named).collect()
}

/// The C names that a file of `src/ffi/` defines, in its order.
fn defined_in(file: &str) -> Vec<String> {
    let source = read(&format!("src/ffi/{file}"));
    let items = source.lines().filter(|line| line.starts_with("pub "));
    items
        .filter_map(|line| names(line).next())
        .map(String::from)
        .collect()
}

fn generate() -> String {
    let (mut unplaced, mut header) = (declarations(), String::new());
    for line in read("include/regrow.h.in").lines() {
        let Some(words) = line.strip_prefix("@ ") else {
            if !line.starts_with("@@") {
                header.extend([line, "\n"]);
            }
            continue;
        };
        for word in words.split_whitespace() {
            let placed: Vec<String> = match word.ends_with(".rs") {
                true => defined_in(word)
                    .iter()
                    .filter_map(|name| unplaced.remove(name))
                    .collect(),
                false => vec![
                    unplaced
                        .remove(word)
                        .unwrap_or_else(|| panic!("no {word} is left")),
                ],
            };
            header.extend(placed.iter().flat_map(|text| [text, "\n\n"]));
        }
    }
    let names = unplaced.keys();
    assert!(
        unplaced.is_empty(),
        "include/regrow.h.in has no place for {names:?}"
    );
    header
}

#[test]
fn the_committed_header_is_current() {
    let fresh = generate();
    if env::var_os("REGROW_UPDATE_HEADER").is_some_and(|value| value == "1") {
        fs::write(path("include/regrow.h"), &fresh).expect("include/regrow.h is writable");
    }

    let committed = read("include/regrow.h");
    let line_pairs = committed.lines().zip(fresh.lines());
    assert!(
        committed.lines().eq(fresh.lines()),
        "include/regrow.h is stale from line {}. Regenerate it with\n\n    \
         REGROW_UPDATE_HEADER=1 cargo test --test header\n",
        line_pairs.take_while(|(old, new)| old == new).count() + 1
    );
}

#[test]
fn a_newcomers_calls_come_first() {
    let header = generate();
    let encode = (header.lines()).position(|line| line.starts_with("regrow_status regrow_encode("));
    assert!(encode.is_some_and(|line| line < 300), "{encode:?}");

    // The first two sections declare the calls that the opening names, their _free, and no other.
    let (opening, _) = header.split_once("Skip the other sections").unwrap();
    let (first_sections, _) = header.split_once("==== 3.").unwrap();
    let heads = first_sections
        .lines()
        .filter(|line| !line.trim().starts_with("//"));
    let mut declared: Vec<&str> = heads
        .filter_map(|line| names(line.split_once('(')?.0).last())
        .filter(|name| !name.ends_with("_free"))
        .collect();
    let mut named: Vec<&str> = names(opening).collect();
    declared.sort_unstable();
    named.sort_unstable();
    assert_eq!(declared, named);
    // Two of them, encode and decode, stand in for two others.
    assert_eq!(named.len(), 12 + 2);
}
