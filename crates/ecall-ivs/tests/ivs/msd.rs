//! `msd encode` and `msd decode`.

use std::io::{Seek, Write};
use std::process::Command;

const HEX: &str = "0324101A01C614A2873C52ABA870010010089AF166285C59A4C86408FE29C16C01054010F010";

fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ecall-ivs"));
    command.arg("msd").args(arguments);
    command
}

/// Standard output after exit 0, or standard error after exit 2.
fn run(arguments: &[&str], input: impl AsRef<[u8]>) -> Result<String, String> {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input.as_ref()).unwrap();
    stdin.rewind().unwrap();
    let output = command(arguments).stdin(stdin).output().unwrap();
    match output.status.code() {
        Some(0) => Ok(String::from_utf8(output.stdout).unwrap()),
        Some(2) if output.stdout.is_empty() => Err(String::from_utf8(output.stderr).unwrap()),
        _ => panic!("{output:?}"),
    }
}

fn json() -> String {
    run(&["decode", HEX, "--json"], "").unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn decode_prints_for_people() {
    let text = run(&["decode", HEX], "").unwrap();
    assert!(text.contains("52.221230° N, 5.238700° E") && text.contains("2020-01-25"), "{text}");
}

#[test]
fn decode_takes_binary_and_hex_however_it_is_written() {
    let bytes = hex::decode(HEX).unwrap();
    let pairs: Vec<_> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    let expected = Ok(json());
    for input in [
        [&bytes[..], &[0; 102]].concat(),
        pairs.join(":").into(),
        format!("0x{}", pairs.join(", 0x")).into(),
        format!("\u{FEFF}{}\r\n{}\r\n", &HEX[..31], &HEX[31..]).into(),
        utf16(&pairs.join(" ")),
    ] {
        assert_eq!(run(&["decode", "--json"], &input), expected);
        std::fs::write(&file, input).unwrap();
        assert_eq!(run(&["decode", "--json", file.path().to_str().unwrap()], ""), expected);
    }
    let unquoted = ["decode", "--json"].into_iter().chain(pairs.iter().map(String::as_str));
    assert_eq!(run(&unquoted.collect::<Vec<_>>(), ""), expected);
}

#[test]
fn encode_gives_back_what_was_decoded() {
    let saved = format!("\u{FEFF}{}", json().replace(',', ",\r\n").to_lowercase());
    let exported = json().replace(":45", ":45.0").replace(":2,", ":\"2\",");
    let pasted = json().replace(':', ":\u{A0}");
    for input in [json().into(), utf16(&saved), saved.into(), exported.into(), pasted.into()] {
        assert_eq!(run(&["encode"], input), Ok(format!("{HEX}\n")));
    }
}

#[test]
fn the_example_in_the_manual_encodes() {
    let manual = include_str!("../../../../docs/reference/msd.md");
    let example = manual.split("```json").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(run(&["encode", "-"], example), Ok(format!("{HEX}\n")));
}

#[test]
fn wrong_json_is_refused_with_its_key_cause_and_file() {
    let json = json();
    for (right, wrong, message) in [
        ("ECALL", "ECAOL", "vin holds the letter O at position 4"),
        ("\"occupants\":2", "\"occupants\":300", "occupants is 300; it must be a whole"),
        ("occupants", "ocupants", "ocupants is an unknown key"),
        ("\"test_call\":false,", "", "test_call is missing"),
        (":30", ":512", "recent_location_n2.longitude_delta is 512; it must be -512 to 511"),
        (":45", ":270", "direction is 270; it must be 0 to 179"),
        (":45", ":180", "direction is 180; it must be 0 to 179, or 255 for unknown"),
        ("\"version\":3", "\"version\":1", "version is 1"),
        ("187996428", "52.22", "latitude_mas is 52.22; it must be whole milliarcseconds"),
        ("{\"version", "[{\"version", "the MSD opens with '['"),
        ("electric", "steam", "propulsion[1] is \"steam\"; it must be one of"),
        ("null}", "null}}", "the MSD is not valid JSON"),
    ] {
        let error = run(&["encode"], json.replace(right, wrong)).unwrap_err();
        assert!(error.starts_with(&format!("error: {message}")), "{error}");
        assert!(error.contains("\n  --> <stdin>"), "{error}");
    }
}

#[test]
fn wrong_bytes_are_refused_with_their_cause_and_place() {
    for (argument, input, cause, place) in [
        ("03g4", "", "holds 'g', which is not a hex digit", "<argument>:1:3"),
        ("-", "0324\n3 24 1", "a hex digit without its pair", "<stdin>:2:1"),
        (&HEX[..20], "", "cut short", "<argument>"),
        ("-", "", "is empty", "<stdin>"),
        ("-", "\x04\x01\x00", "version 4", "<stdin>"),
        ("-", &"0".repeat(300_000), "over the limit of 256 KiB", "<stdin>"),
        ("absent", "", "cannot read the MSD", "absent"),
        ("03.bin", "", "cannot read the MSD", "03.bin"),
    ] {
        let error = run(&["decode", argument], input).unwrap_err();
        assert!(error.contains(cause) && error.ends_with(&format!("--> {place}\n")), "{error}");
    }
}

#[test]
fn a_closed_standard_output_is_no_failure() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = command(&["decode", HEX]).stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}
