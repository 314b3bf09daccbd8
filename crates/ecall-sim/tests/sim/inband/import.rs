//! `import`, on C that is generated from made-up tables.

use ecall_inband::Tables;

use super::{Desk, Random, assert_has};

fn made_up(seed: u64) -> [Vec<u16>; 3] {
    let mut random = Random(seed);
    let scrambler = (0..1148).map(|_| random.below(2)).collect();
    let mut interleaver: Vec<u16> = (0..1148).collect();
    interleaver.sort_by_cached_key(|_| random.below(u16::MAX));
    let versions = (0..8 * 1380).map(|n| (n * 5 % 3456) as u16).collect();
    [scrambler, interleaver, versions]
}

fn list(values: &[u16], spell: fn(&u16) -> String) -> String {
    values.iter().map(spell).collect::<Vec<_>>().join(",")
}

fn plain(values: &[u16]) -> String {
    format!("const short table[] = {{{}}};\n", list(values, u16::to_string))
}

fn assert_imported(desk: &Desk, [scrambler, interleaver, versions]: &[Vec<u16>; 3]) {
    let written = Tables::parse(&String::from_utf8(desk.read("out")).unwrap());
    assert_eq!(written.unwrap(), Tables::from_arrays(scrambler, interleaver, versions).unwrap());
}

#[test]
fn the_arrays_are_found_in_a_folder_whatever_their_spelling() {
    let (desk, tables) = (Desk::new(), made_up(1));
    let [scrambler, interleaver, versions] = &tables;
    let rival = plain(&made_up(2)[0]);
    let first = format!(
        "#include \"a.h\" /* it's\r\n{rival}*/\r\n// {rival}char *s = \"\\\"/*\"; char q = '\"';\n\
         int small[] = {{ 1, -2, N }};\nstatic const Bit a[N + 1]\n=\n{{ {}, }};\n{}",
        list(scrambler, |value| format!("\t(Bit){value} /* 7, }} */\r\n")),
        plain(&[9; 1148]),
    );
    desk.write("src/ONE.C", [b"/* \xa9 */", first.as_bytes()].concat());
    let rows = versions.chunks(1380).map(|row| list(row, |value| format!("{value}u // 1,\n")));
    let second = format!(
        "T b[]={{{}}};T c[8][1380]={{{{{}}}}};",
        list(interleaver, |value| format!("0X{value:04X}")),
        rows.collect::<Vec<_>>().join("},\n#pragma row\n{"),
    );
    desk.write("src/deep/two.h", &second);
    desk.write("src/deep/copy.h", &second);
    desk.write("src/notes.txt", &rival);

    assert_has(&desk.inband("import src -o out", 0).stdout, "scrambler    src/ONE.C:8");
    assert_imported(&desk, &tables);
    assert_eq!(desk.inband("encode 5a a.wav --tables out", 0).stderr, "");
    assert!(desk.inband("decode a.wav --tables out", 0).stdout.starts_with("5a00"));
    desk.inband("decode a.wav", 1);
}

#[test]
fn the_versions_may_be_eight_arrays() {
    let (desk, tables) = (Desk::new(), made_up(3));
    desk.write("a.c", plain(&tables[1]) + &plain(&tables[0]));
    desk.write("b.c", tables[2].chunks(1380).map(plain).collect::<String>());
    desk.inband("import a.c b.c -o out", 0);
    assert_imported(&desk, &tables);
}

#[test]
fn a_missing_or_doubtful_table_is_named_and_nothing_is_overwritten() {
    let (desk, [scrambler, interleaver, versions]) = (Desk::new(), made_up(4));
    desk.write("a.c", plain(&scrambler) + &plain(&versions));
    desk.write("b.c", plain(&interleaver));
    desk.write("rival.c", plain(&made_up(5)[1]));
    desk.write("code.zip", b"PK\x03\x04");
    for (line, cause) in [
        ("import a.c -o out", "found no interleaver"),
        ("import . -o out", "both ./b.c:1 and ./rival.c:1"),
        ("import code.zip -o out", "unpack it"),
        ("import absent -o out", "cannot read absent"),
        ("import a.c b.c -o b.c", "b.c exists and is not a tables file"),
    ] {
        assert_has(&desk.inband(line, 2).stderr, cause);
    }
    assert!(!desk.0.path().join("out").exists());
    assert_eq!(desk.read("b.c"), plain(&interleaver).as_bytes());
}
