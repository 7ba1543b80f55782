//! Compiles and runs every `tests/c/*.c` and `c_examples/*.c` against the shared library that
//! Cargo built for this test. `CC` names the compiler; the default is `cc`. Warnings are errors
//! only if `REGROW_WERROR` is set, as it is in CI.

#![cfg(target_os = "linux")]

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::{env, fs};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const FLAGS: [&str; 6] = [
    "-std=c99",
    "-pedantic",
    "-Wall",
    "-Wextra",
    "-O1",
    "-pthread",
];
/// The exit code of a program that chose not to run. `cmake/Programs.cmake` knows it too.
const SKIPPED: i32 = 77;

/// Cargo leaves every form of the library beside the test executables.
fn library_directory() -> PathBuf {
    let directory = env::current_exe().unwrap().parent().unwrap().to_owned();
    assert!(
        directory.join("libregrow.so").exists(),
        "no libregrow.so in {}",
        directory.display()
    );
    directory
}

fn compiler() -> Command {
    let setting = env::var("CC").unwrap_or_default();
    let mut words = setting.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or("cc"));
    command.args(words);
    command
}

fn run(command: &mut Command) -> Output {
    command
        .output()
        .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"))
}

fn describe(what: &str, source: &Path, output: &Output) -> String {
    format!(
        "{what} {}: {}\n{}{}",
        source.display(),
        output.status,
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr)
    )
}

fn compile_and_run(source: &Path, build_directory: &Path) -> Result<(), String> {
    let library = library_directory();
    let program = build_directory.join(source.file_stem().unwrap());
    let compiled = run(compiler()
        .args(FLAGS)
        .args(env::var_os("REGROW_WERROR").map(|_| "-Werror"))
        .arg("-I")
        .arg(Path::new(ROOT).join("include"))
        .arg(source)
        .arg("-L")
        .arg(&library)
        .args(["-lregrow", "-o"])
        .arg(&program));
    if !compiled.status.success() {
        return Err(describe("compiling", source, &compiled));
    }

    // Cargo's own search path may lead first to an older copy from `cargo build`.
    let ran = run(Command::new(&program).env("LD_LIBRARY_PATH", &library));
    let report = describe("running", source, &ran);
    if !matches!(ran.status.code(), Some(0 | SKIPPED)) {
        return Err(report);
    }
    println!("{report}");
    Ok(())
}

fn run_all(directory: &str) {
    let mut sources: Vec<PathBuf> = fs::read_dir(Path::new(ROOT).join(directory))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "c"))
        .collect();
    sources.sort();
    assert!(!sources.is_empty(), "no C files in {directory}");

    let build_directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(directory);
    fs::create_dir_all(&build_directory).unwrap();
    let failures: Vec<String> = sources
        .iter()
        .filter_map(|source| compile_and_run(source, &build_directory).err())
        .collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn harnesses_pass() {
    run_all("tests/c");
}

#[test]
fn examples_run_without_arguments() {
    run_all("c_examples");
}
