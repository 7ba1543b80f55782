//! `include/regrow.h` is what cbindgen makes of `src/ffi/`.
//!
//! To regenerate it: `REGROW_UPDATE_HEADER=1 cargo test --test header`.

use std::path::Path;
use std::{env, fs};

fn generate(root: &Path) -> String {
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).expect("cbindgen.toml");
    // Reading only the boundary keeps the Rust API's constants out of the header.
    let bindings = cbindgen::Builder::new()
        .with_config(config)
        .with_src(root.join("src/ffi/mod.rs"))
        .generate()
        .expect("cbindgen parses src/ffi");
    let mut header = Vec::new();
    bindings.write(&mut header);
    String::from_utf8(header).expect("the header is UTF-8")
}

#[test]
fn the_committed_header_is_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let path = root.join("include/regrow.h");
    let fresh = generate(root);
    if env::var_os("REGROW_UPDATE_HEADER").is_some_and(|value| value == "1") {
        fs::write(&path, &fresh).expect("include/regrow.h is writable");
    }

    let committed = fs::read_to_string(&path).unwrap_or_default();
    let line_pairs = committed.lines().zip(fresh.lines());
    assert!(
        committed.lines().eq(fresh.lines()),
        "include/regrow.h is stale from line {}. Regenerate it with\n\n    \
         REGROW_UPDATE_HEADER=1 cargo test --test header\n",
        line_pairs.take_while(|(old, new)| old == new).count() + 1
    );
}
