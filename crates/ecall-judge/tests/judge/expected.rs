//! The file of a lab's expected values.

use std::fs;

use ecall_judge::expected::Expected;
use ecall_judge::toml_file::MAX_LEN;

/// The example of the manual.
fn example() -> &'static str {
    let manual = include_str!("../../../../docs/lab/message-checks.md");
    manual.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Expected, String> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("lab.toml");
    fs::write(&path, bytes).unwrap();
    let prefix = format!("\n  --> {}/", directory.path().display());
    Expected::read(&path).map_err(|error| error.to_string().replace(&prefix, " at "))
}

#[test]
fn the_example_of_the_manual_gives_every_value() {
    let list = read(example()).unwrap().list();
    assert_eq!(list.len(), 16);
    assert!(list.contains(&("expect/position", "48.137154, 11.576124 within 50 m".into())));
    assert!(list.contains(&("expect/time", "2026-01-15 10:20:30 UTC within 60 s".into())));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = format!("# Prüfstand\n{}", example());
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let saved = [
        marked.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        text.replace(" = ", "\u{a0}=\t").into_bytes(),
        text.chars().map(|it| u8::try_from(it).unwrap()).collect(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for bytes in saved {
        assert_eq!(read(bytes).unwrap(), read(example()).unwrap());
    }
}

#[test]
fn a_wrong_file_is_refused_with_the_cause_and_the_place() {
    let faults = [
        ("[vehicel]\n", "vehicel is not a known key; did you mean vehicle?", ":1:2"),
        ("[ims]\r\ndomian = 'a'", "ims.domian is not a known key; did you mean domain?", ":2:1"),
        ("vin = 'x'", "vin belongs under [vehicle]", ":1:7"),
        ("[vehicle]\nvin = 'ABC'", "vehicle.vin has 3 characters", ":2:7"),
        ("[vehicle]\npropulsion = ['coal']", "vehicle.propulsion is \"coal\"", ":2:15"),
        ("vehicle = 1", "it must be a table", ":1:11"),
        ("[position]\nlatitude = 48", "position lacks the key longitude", ":1:1"),
        ("[position]\ntolerance_m = 5", "position lacks the key latitude", ":1:1"),
        ("[position]\nlatitude = nan", "a number from -90 to 90", ":2:12"),
        ("[position]\nlatitude = 48,1", "write a decimal point", ":2:14"),
        ("[time]\nincident = 2026-01-15T10:20:30", "a time with its offset", ":2:12"),
        ("[ims]\ndomain = 'sip:a'", "with no sip: before it", ":2:10"),
        ("[ims]\naccess = 'ltee'", "did you mean lte?", ":2:10"),
        ("[ims]\nimei = 123", "15 digits", ":2:8"),
        ("[ims]\n", "holds no expected value", ""),
        (&"#".repeat(MAX_LEN + 1), "larger than 256 KiB", ""),
    ];
    for (text, cause, place) in faults {
        let error = read(text).unwrap_err();
        assert!(error.contains(cause) && error.ends_with(&format!("lab.toml{place}")), "{error}");
    }
    let deep = format!("a = {}", "[".repeat(100_000));
    assert!(read(deep).unwrap_err().contains("not valid TOML"));
}
