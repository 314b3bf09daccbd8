//! The committed header is the one that the source gives. `examples/` has the tests written in C.

use std::path::Path;

#[test]
fn the_header_is_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let mut generated = Vec::new();
    builder.generate().unwrap().write(&mut generated);
    // Rustdoc's heading reads better in C as a label.
    let generated =
        String::from_utf8(generated).unwrap().replace("# Safety\n//\n// ", "Requires: ");

    let path = root.join("include/ecall.h");
    if std::env::var_os("UPDATE_HEADER").is_some() {
        std::fs::write(&path, &generated).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == generated,
        "include/ecall.h is stale; run: UPDATE_HEADER=1 cargo test -p ecall-ffi header"
    );
}
