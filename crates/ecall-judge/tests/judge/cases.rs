//! Case files: as people save them, and what is said of a wrong one.

use std::fs;

use ecall_judge::cases;
use ecall_judge::checks::{Kind, TestCase};

const HEAD: &str = "name = \"own\"\ntitle = \"Café\"\n";

/// The last case of a folder with these files, or the error with the folder's name cut off.
pub(crate) fn load(files: &[(&str, &[u8])]) -> Result<&'static TestCase, String> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let loaded = cases::load(&[folder.path().into()]).map(|all| *all.last().unwrap());
    loaded.map_err(|error| error.to_string().replace(&format!("{}/", folder.path().display()), ""))
}

#[test]
fn every_file_in_the_built_in_folder_is_a_case_of_its_name() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/cases/builtin");
    let names =
        fs::read_dir(folder).unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
    let mut files: Vec<_> = names.collect();
    let mut cases: Vec<_> =
        cases::load(&[]).unwrap().iter().map(|it| format!("{}.toml", it.name)).collect();
    files.sort();
    cases.sort();
    assert_eq!(files, cases);
}

#[test]
fn a_file_is_read_as_people_save_it() {
    let text = format!("{HEAD}extends = 21.5\n[scenario]\ntrigger = \"Manual\"\n");
    let crlf = text.replace('\n', "\r\n");
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{crlf}").encode_utf16().flat_map(unit).collect()
    };
    let forms: [Vec<u8>; 5] = [
        format!("\u{feff}{crlf}").into(),
        text.replace('\n', "\r").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        text.chars().map(|it| u8::try_from(it).unwrap()).collect(),
    ];
    for (bytes, name) in forms.iter().zip(["a.toml", "A.TOML", "a.toml.txt"].iter().cycle()) {
        let case =
            load(&[(name, bytes), ("._a.toml", b"\0\x05"), ("README.md", b"# Ours")]).unwrap();
        assert_eq!((case.name, case.title, case.kind), ("own", "Café", Kind::Manual));
        assert_eq!((case.script.request, case.all_variants), (Some("eCall.MSD"), false));
    }
}

#[test]
fn a_wrong_file_is_refused_with_its_line_and_the_cause() {
    const BASE: &str = "extends = \"21.5\"\n";
    let step = "[[step]]\nname = \"x\"\nfrom = \"ue\"\n";
    let check = format!("{BASE}[[check]]\nname = \"x\"\nstep = \"invite\"\n");
    let many = "[[step]]\nprocedure = \"call\"\n".repeat(22);
    for (rest, cause, place) in [
        (String::new(), "has no step of the UE", ""),
        ("extend = 1".into(), "did you mean extends?", ":3:1"),
        ("extends = \"21.7\"".into(), "extends is \"21.7\"", ":3:11"),
        ("extends = “21.5”".into(), "use straight quotes", ":3:11"),
        (format!("{BASE}[scenario]\nstatus = 180"), "a failure from 300 to 699", ":5:10"),
        (format!("{BASE}[scenario]\nrequest = \"<a>\""), "letters, digits", ":5:11"),
        (format!("{BASE}[scenario]\ntalk = nan"), "a number from 0 to 3600", ":5:8"),
        ("[[step]]\nprocedure = \"cal\"".into(), "did you mean call?", ":4:13"),
        (step.into(), "needs one of the keys request, response, outside", ":3:1"),
        (format!("{step}request = \"BYE\"\nresponse = 200"), "cannot go with request", ":7:12"),
        (format!("{step}response = 200\nto = \"BYE\""), "no earlier step", ":3:1"),
        (format!("{step}request = \"BYE\"\nwithin = 1\nnot_before = 2"), "no less than", ":7:10"),
        (many, "beyond the limit of 64 steps", ":45:1"),
        (format!("{check}header = \"To\""), "needs one of the keys present", ":4:1"),
        (format!("{check}msd = \"vim\"\npresent = true"), "did you mean vin?", ":7:7"),
        (format!("{check}header = \"To\"\nequals = []"), "1 to 64 values", ":8:10"),
        (format!("{check}header = \"To\"\nat_least = 5\nat_most = 1"), "no less than", ":9:11"),
        (check.replace("invite", "cs-call"), "check.step is \"cs-call\"", ":6:8"),
        (check.replace("invite", "answer") + "msd = \"vin\"", "does not have", ":7:7"),
        (
            format!("{BASE}[waive]\n\"A.2.1/recv-inf\" = \"x\""),
            "did you mean A.2.1/recv-info?",
            ":5:20",
        ),
        (format!("{BASE}[waive]\n\"A.2.1/to\" = true"), "the reason for the waiver", ":5:14"),
    ] {
        let error = load(&[("a.toml", format!("{HEAD}{rest}\n").as_bytes())]).unwrap_err();
        assert!(
            error.contains(cause) && error.ends_with(&format!("a.toml{place}")),
            "{rest}\n{error}"
        );
    }
}

#[test]
fn a_name_is_taken_once_and_a_folder_must_hold_a_case() {
    let own = format!("{HEAD}extends = \"21.1\"\n");
    let error = load(&[("a.toml", own.as_bytes()), ("b.toml", own.as_bytes())]).unwrap_err();
    assert!(error.contains("which a.toml has already") && error.ends_with("b.toml:1:8"), "{error}");
    let error = load(&[("a.toml", own.replace("own", "21.5").as_bytes())]).unwrap_err();
    assert!(error.contains("a built-in case"), "{error}");
    assert!(load(&[("a.txt", own.as_bytes())]).unwrap_err().contains("no file whose name ends in"));
    let error = cases::load(&["/no/such/folder".into()]).unwrap_err().to_string();
    assert!(error.contains("cannot read") && error.ends_with("/no/such/folder"), "{error}");
}
