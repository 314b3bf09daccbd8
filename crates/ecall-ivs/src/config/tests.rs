//! What a configuration means, and what its errors say.

use std::path::Path;
use std::time::Duration;

use ecall_core::{Security, TransportChoice};
use ecall_msd::{Direction, Position, Version};

use super::sim::SimSource;
use super::{Config, PositionSource};

const K: &str = "00112233445566778899aabbccddeeff";
const MINIMAL: &str = r#"# Prüfstand
[vehicle]
vin = "ecallexample02020"
type = "m1"
propulsion = ["Diesel"]
[sim]
imsi = "001019999999999"
imei = 490154203237518
[ims]
pcscf = "127.0.0.1"
security = "giba"
"#;

fn parse(text: &str, overrides: &[&str]) -> Result<Config, String> {
    let overrides: Vec<_> = overrides.iter().map(ToString::to_string).collect();
    Config::parse(text, &overrides).map_err(|error| error.to_string())
}

fn with(overrides: &[&str]) -> Config {
    parse(MINIMAL, overrides).unwrap()
}

#[test]
fn the_bench_configuration_loads_as_it_stands() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/bench.toml");
    if !path.exists() {
        assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "bench.toml is absent");
        return eprintln!("SKIPPED: bench configuration, as ../shared/data/bench.toml is absent");
    }
    let config = Config::load(path, &[]).unwrap();
    let position = Position::from_degrees(52.22123, 5.2387).unwrap();
    let direction = Direction::from_degrees(90.0);
    assert_eq!(
        config.position,
        Some(PositionSource::Fixed { position, direction, accuracy: None })
    );
    assert_eq!(config.ims.transport, TransportChoice::Udp);
}

#[test]
fn the_example_in_the_manual_loads() {
    let manual = include_str!("../../../../docs/reference/configuration.md");
    let example = manual.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    assert!(parse(example, &[]).unwrap().position.is_some());
}

#[test]
fn what_is_left_out_has_its_default() {
    let config = with(&[]);
    assert_eq!(config.msd.vin.as_str(), "ECALLEXAMPLE02020");
    assert_eq!((config.msd.version, config.msd.additional_data), (Version::V3, None));
    assert_eq!((config.position, config.modem), (None, None));
    assert_eq!(config.ims.pcscf, ["127.0.0.1:5060".parse().unwrap()]);
    assert_eq!(
        (config.ims.security, config.ims.transport),
        (Security::Giba, TransportChoice::Auto)
    );
    assert!(config.call.reattempt_after_ack);
    assert_eq!(config.timers.emergency_request, Duration::from_secs(10));
}

#[test]
fn resume_follows_retry_unless_it_is_set() {
    for (overrides, expected) in [
        (&[][..], (3600, 3600)),
        (&["timers.retry=7200"], (7200, 7200)),
        (&["timers.retry=0"], (0, 600)),
        (&["timers.resume=30"], (3600, 30)),
    ] {
        let timers = with(overrides).timers;
        assert_eq!((timers.retry.as_secs(), timers.resume.as_secs()), expected, "{overrides:?}");
    }
}

#[test]
fn a_modem_supplies_the_sim() {
    let config = with(&["sim={}", "modem.port=/dev/pts/9", "modem.live=false"]);
    assert!(matches!(config.sim.source, SimSource::Modem));
    let modem = config.modem.unwrap();
    assert_eq!((modem.at.unwrap().baud, modem.live, modem.ecall_over_ims), (115_200, false, None));

    for (word, meaning) in [("yes", true), ("true", true), ("No", false), ("false", false)] {
        let support = format!("modem.ecall_over_ims={word}");
        let modem = with(&["modem={port='x',live=true}", &support]).modem.unwrap();
        assert_eq!(modem.ecall_over_ims, Some(meaning));
    }
}

#[test]
fn only_a_custom_back_end_does_without_a_port_and_none_does_without_live() {
    assert!(with(&["modem={backend='custom',live=false}"]).needs_custom_backend());
    assert!(!with(&["modem={backend='at',port='x',live=false}"]).needs_custom_backend());
    for (table, cause) in [
        ("modem.live=true", "modem.port is missing"),
        ("modem.backend=custom", "modem.live is missing"),
        ("modem.backend=qmi", "it must be one of at, custom"),
    ] {
        let error = parse(MINIMAL, &[table]).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_file_loads_however_it_was_saved() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{FEFF}{}", MINIMAL.replace('\n', "\r\n"));
    let files: [Vec<u8>; 9] = [
        MINIMAL.replace(' ', "\u{A0}").into(),
        MINIMAL.replace("\n", "\n\u{200B}").replace("= \"", "= \"\u{202A}").into(),
        marked.clone().into(),
        MINIMAL.replace('\n', "\r").into(),
        MINIMAL.chars().map(|latin1| latin1 as u8).collect(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(MINIMAL, u16::to_le_bytes),
        utf16(MINIMAL, u16::to_be_bytes),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in files {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(Config::load(&file, &[]).unwrap().msd, with(&[]).msd);
    }
}

#[test]
fn a_file_that_is_absent_or_huge_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ivs.toml");
    let error = || Config::load(&path, &[]).unwrap_err().to_string();
    assert!(error().starts_with("cannot read the configuration") && error().ends_with("ivs.toml"));
    std::fs::write(&path, "#".repeat(crate::input::MAX_LEN + 1)).unwrap();
    assert!(error().contains("over the limit of 256 KiB"));
}

#[test]
fn digits_in_an_override_stay_as_typed() {
    let config = with(&[
        "sim.imsi=001010123456789",
        "sim.imei=352099001761481",
        "sim.algorithm=xor",
        "sim.k=00 11 22 33 44 55 66 77 88 99 AA BB CC DD EE FF",
        "msd.additional_data.oid=8.10",
        "msd.additional_data.hex=1e10",
        "timers.emergency_request=0.25",
        "timers.sip_t1=0.5",
        "ims.early_repeat=false",
    ]);
    let SimSource::Soft { imsi, algorithm, .. } = config.sim.source else {
        panic!("not a soft SIM")
    };
    assert_eq!(imsi.as_str(), "001010123456789");
    // Under the test algorithm, RES is K xor RAND.
    assert_eq!(hex::encode(algorithm.unwrap().vector([0; 16], 0, [0; 2]).1.res()), K);
    assert_eq!(config.sim.imei, "352099001761481".parse().ok());
    let block = config.msd.additional_data.unwrap();
    assert_eq!((block.oid.to_string(), block.data), ("8.10".into(), vec![0x1E, 0x10]));
    assert_eq!(config.timers.emergency_request, Duration::from_millis(250));
    assert_eq!(config.timers.sip_t1, Duration::from_millis(500));
    assert!(!config.ims.early_repeat);
}

#[test]
fn addresses_in_an_override_need_no_quotes() {
    for (value, expected) in [
        ("127.0.0.1:5070", "[127.0.0.1:5070]"),
        (r#"["[::1]:5060"]"#, "[[::1]:5060]"),
        ("[[::1]:5070]", "[[::1]:5070]"),
        ("[::1]:5070", "[[::1]:5070]"),
        ("[::1]", "[[::1]:5060]"),
        ("::1", "[[::1]:5060]"),
        ("[127.0.0.1, 127.0.0.2:5070]", "[127.0.0.1:5060, 127.0.0.2:5070]"),
    ] {
        assert_eq!(format!("{:?}", with(&[&format!("ims.pcscf={value}")]).ims.pcscf), expected);
    }
}

#[test]
fn the_euro_ncap_table_becomes_additional_data() {
    let table = "msd.euro_ncap={impact='front', range_limit=125, delta_v_x=-45, delta_v_y=10}";
    assert_eq!(hex::encode(with(&[table]).msd.additional_data.unwrap().data), "0832d28480");
}

#[test]
fn an_error_in_the_file_gives_key_cause_line_and_column() {
    for (right, wrong, message, place) in [
        ("ecall", "ecaol", "vehicle.vin holds the letter O at position 4; a VIN never", "3:11"),
        ("type", "tpye", "vehicle.tpye is an unknown key; did you mean vehicle.type?", "4:1"),
        ("[ims]", "[imss]", "imss is an unknown key; did you mean ims?", "9:2"),
        ("\"Diesel\"", "\"cng\", \"deisel\"", "(did you mean \"diesel\"?)", "5:22"),
        ("imsi =", "# imsi =", "sim.imsi is missing; a soft SIM needs it", "6:1"),
        ("imei =", "# imei =", "sim.imei is missing, and there is no [modem]", "6:1"),
        ("[sim]", "[sim]\nsource = 'modem'", "sim.source is \"modem\", but there is no", "7:10"),
        ("[sim]", "[modem]\nport = 'x'\n[sim]", "modem.live is missing; write true in a", "6:1"),
        ("\"001019999999999\"", "001019999999999", "; put the digits in quotes", "7:8"),
        ("\"m1\"", "“m1”", "vehicle.type is not valid TOML", "4:8"),
    ] {
        let error = parse(&MINIMAL.replace(right, wrong), &[]).unwrap_err();
        assert!(error.contains(message), "{error}");
        assert!(error.ends_with(&format!("\n  --> <config>:{place}")), "{error}");
    }
}

#[test]
fn a_habit_of_typing_is_named() {
    for (line, advice) in [
        ("timers.t2 = 1,5", "write a decimal point"),
        ("timers.t2 = 90s", "without its unit"),
        ("position.longitude = −5.2", "minus sign"),
        ("ims.transport: 'udp'", "write = after the key"),
        ("; a remark", "a comment starts with #"),
        ("// a remark", "a comment starts with #"),
        ("```toml", "backticks"),
        ("{\\rtf1\\ansi", "plain text"),
        ("call.test_uri = „sip:a“", "straight quotes"),
        (r#"agent.state_dir = "C:\Users""#, "single quotes"),
        (r#"agent.state_dir = "C:\temp\new""#, "single quotes"),
    ] {
        let error = parse(&format!("{line}\n{MINIMAL}"), &[]).unwrap_err();
        assert!(error.contains(advice) && error.contains("<config>:1:"), "{error}");
    }
    let error =
        parse(&MINIMAL.replace("\"Diesel\"", "'cng', # é\n['é'], 'é', ?"), &[]).unwrap_err();
    assert!(error.ends_with(":6:13"), "{error}");
}

#[test]
fn a_profile_is_read_as_the_configuration_is() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let profile = format!("modem={{port='x',live=false,profile='{}'}}", file.path().display());
    std::fs::write(&file, "\u{FEFF}name\u{A0}= 'mine'\r\n").unwrap();
    assert_eq!(with(&[&profile]).modem.unwrap().at.unwrap().profile.name(), "mine");
    std::fs::write(&file, "name = “mine”").unwrap();
    let error = parse(MINIMAL, &[&profile]).unwrap_err();
    assert!(error.contains("use straight quotes (at 1:8)"), "{error}");
}

#[test]
fn a_test_uri_names_no_emergency() {
    let read = |uri| parse(MINIMAL, &[&format!("call.test_uri={uri}")]);
    for uri in ["tel:+49-30-112", "SIP:1120@ims", "sip:sosa@ims", "urn:service:test.sos.ecall"] {
        assert_eq!(read(uri).unwrap().call.test_uri.as_deref(), Some(uri));
    }
    let numbers = ["tel:112", "tel:1-1-2;phone-context=+49", "sip:%39%31%31@ims", "tel:", "112"];
    for uri in numbers.into_iter().chain(["sip:SOS@ims", "urn:service:sos", "sip:a>b"]) {
        assert!(read(uri).unwrap_err().contains("names no emergency number"), "{uri}");
    }
}

#[test]
fn an_error_in_an_override_gives_key_cause_and_argument() {
    let nine = format!("ims.pcscf=[{}]", "127.0.0.1,".repeat(9));
    let long = format!("msd.additional_data={{oid='8.2', hex='{}'}}", "00".repeat(98));
    for (overrides, cause) in [
        (&["ims.transport=tpc"][..], "it must be one of auto, udp, tcp"),
        (&["ims.dialect=rfc8148"], "(did you mean \"rfc8147\"?)"),
        (&["ims.pcscf=pcscf.example"], "names are not looked up"),
        (&["ims.pcscf=0.0.0.0"], "one host's IP address"),
        (&["ims.pcscf=[]"], "lists 0 addresses"),
        (&[&nine], "lists 9 addresses; it must list 1 to 8"),
        (&["ims.pcscf=[\"::1"], "is not valid TOML"),
        (&["ims.local_address=::1"], "cannot reach 127.0.0.1:5060 in ims.pcscf"),
        (&["ims.pcscf_fallback=::1", "ims.local_address=127.0.0.1"], "in ims.pcscf_fallback"),
        (&["sim.imsi=1010123456789"], "the two zeros that it has lost"),
        (&["ims.user_agent=Zoë/1"], "printable ASCII"),
        (&["ims.local_port=65536"], "a whole number from 1 to 65535"),
        (&["ims=5"], "must be a table"),
        (&["timers.sip_t1=0"], "seconds from 0.1 to 5"),
        (&["timers.emergency_request=nan"], "seconds from 0.1 to 120"),
        (&["msd.version=1"], "it must be 2 or 3"),
        (&["msd.version=2", "vehicle.type=SC"], "needs msd.version = 3"),
        (&["msd.version=2", &long], "up to 141 bytes long; the limit is 140"),
        (&["msd.additional_data={}", "msd.euro_ncap={}"], "one block at most"),
        (
            &["position={source='fixed',longitude=0}", "position.latitude=91"],
            "degrees from -90 to 90",
        ),
    ] {
        let error = parse(MINIMAL, overrides).unwrap_err();
        let (key, _) = overrides.last().unwrap().split_once('=').unwrap();
        assert!(error.starts_with(key) && error.contains(cause), "{error}");
        assert!(error.ends_with(&format!("\n  --> --set {key}")), "{error}");
    }
    for malformed in ["ims.transport", "=tcp", "ims..transport=tcp"] {
        assert!(parse(MINIMAL, &[malformed]).unwrap_err().starts_with("--set takes KEY=VALUE"));
    }
}

#[test]
fn a_sim_key_is_never_echoed() {
    let in_file = |line: String| parse(&MINIMAL.replace("[ims]", &format!("{line}\n[ims]")), &[]);
    let mut outputs = vec![format!("{:?}", with(&[&format!("sim.k={K}"), &format!("sim.op={K}")]))];
    for template in
        ["sim.k=#0", "sim.opc=#00", "sim.k=#g", "sim.ki=#", "sm.k=#", "sim=#", "sim.k #"]
    {
        outputs.push(parse(MINIMAL, &[&template.replace('#', K)]).unwrap_err());
    }
    for template in ["k = #", "k = \"#", "k = [\"#\"]", "key = \"#\""] {
        outputs.push(in_file(template.replace('#', K)).unwrap_err());
    }
    for output in outputs {
        assert!(!output.contains("aabb") && !output.contains("170, 187"), "{output}");
    }
}

#[test]
fn the_default_security_needs_a_soft_sims_keys() {
    let text = MINIMAL.replace("security = \"giba\"", "");
    let (k, op, opc) = (format!("sim.k={K}"), format!("sim.op={K}"), format!("sim.opc={K}"));
    assert!(parse(&text, &[]).unwrap_err().starts_with("sim.k is missing"));
    assert!(parse(&text, &[&k]).unwrap_err().starts_with("sim.opc is missing"));
    assert!(parse(&text, &[&k, &op, &opc]).unwrap_err().starts_with("sim.op is set beside"));
    assert_eq!(parse(&text, &[&k, &opc]).unwrap().ims.security, Security::Ipsec);
}
