//! Compiles the `jobs` target, which is in C so that it can share the C tests' trials.

fn main() {
    for path in ["jobs.c", "../tests/c", "../include"] {
        println!("cargo::rerun-if-changed={path}");
    }
    cc::Build::new()
        .file("jobs.c")
        .includes(["../tests/c", "../include"])
        .warnings_into_errors(true)
        .compile("jobs");
}
