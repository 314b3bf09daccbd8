//! Sentences of real receivers, and made-up ones for each rule.

use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use super::*;

const RMC: &str = "GNRMC,235959.00,A,3351.123456,S,07039.654321,W,20.0,271.5,311224,,,A";
const GGA: &str = "GPGGA,235959.00,3351.123456,S,07039.654321,W,1,08,1.5,10.0,M,0.0,M,,";
const GST: &str = "GPGST,235959.00,1.0,9.0,9.0,0.0,3.0,4.0,5.0";

fn sealed(body: &str) -> String {
    format!("${body}*{:02X}", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

fn alone(body: &str) -> Option<Fix> {
    Receiver::default().line(&sealed(body))
}

fn streamed(text: &str) -> Vec<Fix> {
    let mut receiver = Receiver::default();
    text.bytes().filter_map(|byte| receiver.push(byte)).collect()
}

fn seconds(fix: Fix) -> Option<u64> {
    fix.time.map(|time| time.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs())
}

#[test]
fn real_sentences_give_their_meaning() {
    let file = "../../../shared/data/modem/transcripts.json";
    let Ok(text) = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(file)) else {
        assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "{file} is absent");
        return eprintln!("SKIPPED: NMEA transcripts, because ../shared/data/modem is absent");
    };
    let mut entries: Vec<Value> = serde_json::from_str(&text).unwrap();
    entries.retain(|entry| entry["means"]["type"] == "nmea");
    assert!(entries.len() >= 3);
    for entry in entries {
        let (line, means) = (entry["reply"].as_str().unwrap(), &entry["means"]);
        let mut receiver = Receiver::default();
        let fix = receiver.line(line);
        assert!(receiver.has_heard());
        assert_eq!(streamed(&format!("{line}\r\n")), Vec::from_iter(fix));
        assert_eq!(means["valid"], fix.is_some());
        let Some(fix) = fix else { continue };
        let mas = |key: &str| (means[key].as_f64().unwrap() * 3_600_000.0).round() as i32;
        assert_eq!((fix.latitude_mas, fix.longitude_mas), (mas("lat"), mas("lon")));
        assert_eq!(fix.accuracy, means["hdop"].as_f64().map(|hdop| hdop * 10.0));
        assert_eq!(fix.speed, means["speed_knots"].as_f64().map(|knots| knots * 1852.0 / 3600.0));
        let time = means["time"].as_str().map(chrono::DateTime::parse_from_rfc3339);
        assert_eq!(seconds(fix), time.map(|time| time.unwrap().timestamp() as u64));
    }
}

#[test]
fn each_sentence_of_an_epoch_improves_the_fix_at_once() {
    let mut receiver = Receiver::default();
    let mut feed = |body: &str| receiver.line(&sealed(body));
    let first = feed(RMC).unwrap();
    assert_eq!((first.latitude_mas, first.longitude_mas), (-121_867_407, -254_379_259));
    assert_eq!((first.course, first.accuracy), (Some(271.5), None));
    assert_eq!(feed(GGA), Some(Fix { accuracy: Some(15.0), ..first }));
    assert_eq!(feed(&GGA.replace("GP", "GA").replace("1.5", "9.9")), None);
    assert_eq!(feed(GST), Some(Fix { accuracy: Some(10.0), ..first }));

    let after_midnight = feed(&GGA.replace("235959", "000000")).unwrap();
    assert_eq!((after_midnight.course, after_midnight.accuracy), (Some(271.5), Some(10.0)));
    assert_eq!(seconds(after_midnight), Some(1_735_689_600));

    assert_eq!(feed(&GST.replace("235959", "000001")), None, "an old place is not a new fix");
    let later = feed(&GGA.replace("235959", "000010")).unwrap();
    assert_eq!((later.course, later.accuracy, later.time), (None, Some(15.0), None));
}

#[test]
fn the_course_at_a_standstill_is_ignored() {
    assert_eq!(alone(&RMC.replace("20.0", "0.3")).unwrap().course, None);
}

#[test]
fn a_date_from_a_missed_week_rollover_is_ignored() {
    assert_eq!(alone(&RMC.replace("311224", "170505")).unwrap().time, None);
}

#[test]
fn dead_reckoning_and_simulation_are_marked() {
    for (mode, quality, method) in [("E", 6, Method::DeadReckoning), ("S", 8, Method::Simulation)] {
        assert_eq!(alone(&RMC.replace(",,,A", &format!(",,,{mode}"))).unwrap().method, method);
        let mut receiver = Receiver::default();
        receiver.line(&sealed(&GGA.replace("W,1", &format!("W,{quality}"))));
        assert_eq!(receiver.line(&sealed(RMC)).unwrap().method, method);
    }
}

#[test]
fn what_is_not_a_fix_is_dropped() {
    for (good, bad) in [
        (",A,", ",V,"),
        (",,,A", ",,,N"),
        ("3351.", "3361."),
        ("3351.", "9051."),
        ("3351.", "-3351."),
        (",S,", ",E,"),
        ("GNRMC", "PGRMC"),
    ] {
        assert_eq!(alone(&RMC.replace(good, bad)), None, "{bad}");
    }
    assert_eq!(alone(&GGA.replace("W,1", "W,0")), None);
}

#[test]
fn damaged_and_overlong_lines_are_dropped_and_the_next_is_read() {
    let damaged = sealed(RMC).replace("3351", "3352");
    let overlong = sealed(&format!("{RMC}{}", ",".repeat(MAX_LINE)));
    let text = format!("{damaged}\r\n${RMC}\r\n{overlong}\r\n\0\u{ff}$GPG{}\n", sealed(GGA));
    assert_eq!(streamed(&text), [alone(GGA).unwrap()]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(183), ..Default::default() })]

    #[test]
    fn any_field_leaves_the_fix_on_the_globe(index in 1..10usize, text in "[0-9.eé-]{0,14}") {
        for body in [RMC, GGA, GST] {
            let mut fields: Vec<_> = body.split(',').chain([""]).collect();
            fields[index] = &text;
            if let Some(fix) = alone(&fields.join(",")) {
                prop_assert!(fix.latitude_mas.abs() <= 324_000_000);
                prop_assert!(fix.longitude_mas.abs() <= 648_000_000);
            }
        }
    }
}
