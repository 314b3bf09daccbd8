//! Names the shared library.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // The number is the ABI's, and install.sh has it too. It changes only if old programs break.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libecall_ffi.so.0");
    // Threads and their destructors may outlive a dlclose().
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
}
