//! Which codecs the tests run with.

use std::sync::LazyLock;

use ecall_codecs::Library;
use ecall_media::codec::Codecs;

/// Where it is set, every `Lab` has the C libraries.
pub(crate) const VARIABLE: &str = "ECALL_TEST_C_CODECS";

/// The codecs for this run of the tests.
pub(crate) static CODECS: LazyLock<Codecs> = LazyLock::new(|| match std::env::var_os(VARIABLE) {
    Some(_) => load().unwrap(),
    None => Codecs::default(),
});

pub(crate) fn load() -> Result<Codecs, String> {
    let (mut codecs, mut refusals) = (Codecs::default(), Vec::new());
    ecall_codecs::load(Library::ALL, |library, outcome| match outcome {
        Ok(supplied) => codecs = supplied.or(&codecs),
        Err(refusal) => refusals.push(format!("{} {refusal}", library.soname())),
    });
    if refusals.is_empty() { Ok(codecs) } else { Err(refusals.join("; ")) }
}
