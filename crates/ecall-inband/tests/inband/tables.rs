//! The lab tables and the tables file.

use ecall_inband::{BitOrder, Direction, Tables};

use crate::line::Line;

#[test]
fn the_lab_tables_never_change() {
    let text = Tables::lab().to_string();
    let fnv = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(16_777_619);
    assert_eq!(text.bytes().fold(2_166_136_261, fnv), 2_736_976_871);
}

#[test]
fn each_even_lab_version_holds_the_whole_word() {
    let text = Tables::lab().to_string();
    for name in ["rv0", "rv2", "rv4", "rv6"] {
        let words = text.split_once(name).unwrap().1.split_whitespace();
        let mut bits: Vec<u16> = words.map_while(|word| word.parse().ok()).collect();
        bits.sort_unstable();
        assert!(bits[..1148].iter().copied().eq(0..1148), "{name}");
    }
}

#[test]
fn a_file_is_read_back_with_comments_crlf_and_its_conventions() {
    let tables = Tables::lab().with_conventions(BitOrder::LsbFirst, Direction::Scatter);
    let text = format!("\u{feff}# mine\r\n{}", tables.to_string().replace('\n', " # 5\r\n"));
    let read = Tables::parse(&text).unwrap();
    assert!(read == tables && read != Tables::lab() && read.is_lab());

    let mut line = Line::new(0);
    (line.ivs_tables, line.psap_tables) = (Some(read), tables);
    line.psap.pull();
    line.run(400);
    line.assert_delivered();
}

/// The lab file with the first word of line `number` replaced.
fn with(number: usize, word: &str) -> String {
    let mut lines: Vec<_> = Tables::lab().to_string().lines().map(String::from).collect();
    let rest = lines[number - 1].split_once(' ').map_or("", |(_, rest)| rest);
    lines[number - 1] = format!("{word} {rest}");
    lines.join("\n")
}

#[test]
fn other_numbers_are_not_the_lab_tables() {
    assert!(!Tables::parse(&with(126, "3455")).unwrap().is_lab());
}

#[test]
fn an_error_names_the_line_and_the_cause() {
    let lab = Tables::lab().to_string();
    for (text, expected) in [
        (String::new(), "line 1: this is not a tables file"),
        (with(1, "ecall-inband-tables 2"), "line 1: the format's version"),
        (with(2, "bit-order big"), "line 2: `bit-order` must be `msb-first` or `lsb-first`"),
        (with(4, "bit-order lsb-first"), "line 4: `bit-order` is given twice"),
        (with(5, "scramble"), "line 5: expected `scrambler`"),
        (with(7, "2"), "line 7: `scrambler` holds 2; its numbers run from 0 to 1"),
        (with(7, ""), "line 63: `scrambler` has only 1147 of its 1148"),
        (with(7, "0 0"), "line 63: `scrambler` has more than its 1148"),
        (with(66, "5 5"), "line 66: `interleaver` holds 5 twice"),
        (with(126, "3456"), "line 126: `rv0` holds 3456"),
        (with(126, "-1"), "line 126: `rv0` holds something that is not a number"),
        (lab.replace("\nend", ""), "line 691: the file ends where `end` should come"),
        (lab + "1", "line 694: only comments may follow"),
        (" ".repeat(2 << 20), "the file is larger than 256 KiB"),
    ] {
        let error = Tables::parse(&text).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn arrays_that_could_not_carry_an_msd_are_refused() {
    let order: Vec<u16> = (0..1148).collect();
    let spread: Vec<u16> = (0..11_041).map(|n| n % 3456).collect();
    let error = |scrambler: &[u16], versions: &[u16]| {
        Tables::from_arrays(scrambler, &order, versions).unwrap_err().to_string()
    };
    assert!(error(&[0; 1148], &spread[1..]).contains("silence would pass"));
    assert!(error(&[1; 1148], &[7; 11_040]).contains("only 1 different bits"));
    assert!(error(&[1; 1148], &spread).contains("`rv7` has more"));
    assert!(error(&[1; 1148], &spread[..2000]).contains("`rv1` has only 620"));
}
