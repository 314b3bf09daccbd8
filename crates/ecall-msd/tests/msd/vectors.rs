//! The vectors in `../shared/data/msd`, which other implementations made.

use std::path::Path;

use ecall_msd::{MAX_LEN, Msd, Version};
use serde_json::Value;

fn read(name: &str) -> Option<String> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/msd").join(name);
    let text = std::fs::read_to_string(path).ok();
    if text.is_none() {
        assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "{name} is absent");
        eprintln!("SKIPPED: MSD vectors, because ../shared/data/msd/{name} is absent");
    }
    text
}

fn check(vector: &Value) {
    let sent = vector["hex"].as_str().unwrap();
    let mut bytes = hex::decode(sent).unwrap();
    let decoded = Msd::decode(&bytes).unwrap_or_else(|error| panic!("{sent}: {error}"));
    assert_eq!(serde_json::to_value(&decoded).unwrap(), vector["fields"], "{sent}");

    let described: Msd = serde_json::from_value(vector["fields"].clone()).unwrap();
    assert_eq!(described, decoded, "{sent}");
    if described.version != Version::V1 {
        let canonical = vector["canonical_hex"].as_str().unwrap_or(sent);
        assert_eq!(hex::encode_upper(described.encode().unwrap()), canonical);
    }

    bytes.resize(MAX_LEN, 0);
    assert_eq!(Msd::decode(&bytes), Ok(decoded), "{sent} with zero fill");
}

#[test]
fn published_vectors_decode_and_encode() {
    let Some(text) = read("published.json") else { return };
    let vectors: Vec<Value> = serde_json::from_str(&text).unwrap();
    assert!(vectors.len() >= 8);
    vectors.iter().for_each(check);
}

#[test]
fn generated_vectors_decode_and_encode() {
    let Some(text) = read("generated.jsonl") else { return };
    assert!(text.lines().count() >= 300);
    text.lines().for_each(|line| check(&serde_json::from_str(line).unwrap()));
}
