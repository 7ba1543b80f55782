fn main() {
    println!("cargo::rustc-check-cfg=cfg(tools, fuzzing, feature, values(none(), \"ffi\"))");
    println!("cargo::rustc-cfg=tools");
    println!("cargo::rerun-if-changed=build.rs");
}
