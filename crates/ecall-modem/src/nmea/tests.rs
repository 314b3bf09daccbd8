//! Sentences of real receivers, and made-up ones for each rule.

use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use super::*;

const RMC: &str = "GNRMC,235959.00,A,3351.123456,S,07039.654321,W,20.0,271.5,311224,,,A";
const GGA: &str = "GPGGA,235959.00,3351.123456,S,07039.654321,W,1,08,1.5,10.0,M,0.0,M,,";
const GST: &str = "GPGST,235959.00,1.0,9.0,9.0,0.0,3.0,4.0,5.0";
const GNS: &str = "GNGNS,235959.00,3351.123456,S,07039.654321,W,NAA,08,1.5,10.0,0.0,,,V";
const GLL: &str = "GPGLL,3351.123456,S,07039.654321,W,235959.00,A,A";
const RMA: &str = "LCRMA,A,3351.123456,S,07039.654321,W,,,20.0,271.5,,,A";
const VTG: &str = "GPVTG,271.5,T,270.0,M,20.0,N,37.0,K,A";
const GSA: &str = "GNGSA,A,3,27,08,07,15,,,,,,,,,2.5,1.7,1.8,1";
const ZDA: &str = "GPZDA,235959.00,31,12,2024,00,00";
const PLACE: (i32, i32) = (-121_867_407, -254_379_259);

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

/// The fixes that `receiver` makes of `bodies`, with their time moved to `second` past noon.
fn epoch(receiver: &mut Receiver, second: u32, bodies: &[&str]) -> Vec<Fix> {
    let bodies = bodies.iter().map(|body| body.replace("235959", &format!("1200{second:02}")));
    bodies.filter_map(|body| receiver.line(&sealed(&body))).collect()
}

/// `body` with another mode letter at its end.
fn in_mode(body: &str, mode: char) -> String {
    format!("{}{mode}", body.strip_suffix('A').unwrap())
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

#[test]
fn each_sentence_with_a_position_is_enough_alone_from_any_talker() {
    let untimed = [GLL.replace("235959.00", ""), GLL.replace(",235959.00,A,A", "")];
    for body in [RMC, GGA, GNS, GLL, RMA, &untimed[0], &untimed[1]] {
        for talker in ["GP", "GN", "GL", "GA", "GB", "BD", "GQ", "GI", "IN"] {
            let (body, mut receiver) = (format!("{talker}{}", &body[2..]), Receiver::default());
            for second in 0..3 {
                let fixes = epoch(&mut receiver, second, &[&body]);
                let read = fixes.iter().map(|it| ((it.latitude_mas, it.longitude_mas), it.method));
                assert_eq!(Vec::from_iter(read), [(PLACE, Method::Satellites)], "{body}");
            }
        }
    }
}

#[test]
fn a_receiver_without_rmc_gives_a_whole_fix_in_any_order() {
    let whole = *epoch(&mut Receiver::default(), 0, &[RMC, GGA]).last().unwrap();
    let mut bodies = [GNS, VTG, GSA, GLL, ZDA];
    for turn in 0..10 {
        if turn == 5 {
            bodies.reverse();
        }
        bodies.rotate_left(1);
        assert_eq!(epoch(&mut Receiver::default(), 0, &bodies).last(), Some(&whole), "{bodies:?}");
    }
}

#[test]
fn gll_takes_its_accuracy_from_gsa_and_its_motion_from_any_form_of_vtg() {
    let unused_system = "GNGSA,A,1,,,,,,,,,,,,,99.9,99.9,99.9,2";
    for vtg in [VTG, "GPVTG,271.5,T,,M,,N,37.04,K", "GPVTG,271.5,270.0,20.0,37.0"] {
        let fixes = epoch(&mut Receiver::default(), 0, &[GLL, unused_system, GSA, vtg]);
        let fix = fixes.last().unwrap();
        assert_eq!((fix.accuracy, fix.course), (Some(17.0), Some(271.5)), "{vtg}");
        assert!((fix.speed.unwrap() - 10.289).abs() < 0.001, "{vtg}");
    }
    assert_eq!(epoch(&mut Receiver::default(), 0, &[GLL, &in_mode(VTG, 'N')]).len(), 1);
}

#[test]
fn sentences_without_a_time_do_not_keep_an_old_position_fresh() {
    let mut receiver = Receiver::default();
    epoch(&mut receiver, 0, &[GLL, VTG, GSA]);
    let later = [VTG.replace("20.0", "21.0"), GSA.replace("1.7", "1.2")];
    assert_eq!(epoch(&mut receiver, 1, &[&later[0], &later[1]]), []);
    let (lost, no_status) = (GGA.replace("W,1", "W,0"), GLL.replace(",235959.00,A,A", ""));
    assert_eq!(epoch(&mut receiver, 2, &[&lost, &no_status, VTG, GSA]), []);
}

#[test]
fn a_void_position_and_that_of_a_waypoint_are_not_fixes() {
    for body in [
        &GNS.replace("NAA", "NNN"),
        &GNS.replace("NAA", ""),
        &GLL.replace("A,A", "V,A"),
        &GLL.replace("A,A", ","),
        &in_mode(GLL, 'N'),
        &RMA.replace("RMA,A", "RMA,V"),
        "GPWPL,3351.12,S,07039.65,W,HOME",
        "GPBWC,235959,3351.12,S,07039.65,W,51.9,T,31.6,M,1.3,N,HOME,A",
    ] {
        assert_eq!(alone(body), None, "{body}");
    }
}

#[test]
fn the_modes_of_gns_count_together() {
    use Method::*;
    for (modes, method) in [("NE", DeadReckoning), ("ER", Satellites), ("AAS", Simulation)] {
        assert_eq!(alone(&GNS.replace("NAA", modes)).map(|fix| fix.method), Some(method));
    }
}

#[test]
fn one_sentence_that_admits_a_simulation_marks_every_fix_until_it_takes_that_back() {
    let mut admissions = vec![(GGA, GGA.replace("W,1", "W,7")), (GGA, GGA.replace("W,1", "W,8"))];
    for mode in ['M', 'S'] {
        admissions.extend([RMC, GLL, VTG].map(|body| (body, in_mode(body, mode))));
        admissions.push((GNS, GNS.replace("NAA", &format!("N{mode}N"))));
        admissions.push((RMC, in_mode(RMC, mode).replace(",A,", ",V,")));
    }
    let reckoned = in_mode(RMC, 'E');
    for (honest, admission) in &admissions {
        for other in [RMC, GGA, GNS, GLL, &reckoned].map(|body| format!("GA{}", &body[2..])) {
            let mut receiver = Receiver::default();
            let mut fixes = epoch(&mut receiver, 0, &[&other, admission, GST]);
            fixes.remove(0);
            // The admission may come last in its epoch, and not in every epoch.
            fixes.extend((1..5).flat_map(|second| epoch(&mut receiver, second, &[&other])));
            fixes.extend(epoch(&mut receiver, 5, &[&other, admission]));
            assert!(fixes.len() >= 6);
            assert!(fixes.iter().all(|it| it.method == Method::Simulation), "{admission} {other}");
            let fixes = epoch(&mut receiver, 6, &[&other, honest]);
            assert_ne!(fixes.last().unwrap().method, Method::Simulation, "{admission} {other}");
        }
    }
}

#[test]
fn an_admission_that_is_never_repeated_lapses() {
    let mut receiver = Receiver::default();
    assert_eq!(epoch(&mut receiver, 0, &[&in_mode(VTG, 'S'), GLL])[0].method, Method::Simulation);
    assert_eq!(epoch(&mut receiver, 11, &[GLL])[0].method, Method::Satellites);
}

#[test]
fn a_doubled_dollar_sign_is_read_in_a_whole_line_too() {
    assert_eq!(Receiver::default().line(&format!("${}", sealed(GGA))), alone(GGA));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(183), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_nmea_crate_reads_the_same(
        place in "[0-8][0-9][0-5][0-9]\\.[0-9]{2,7},[NS],(0[0-9]|1[0-7])[0-9][0-5][0-9]\\.[0-9]{2,7},[EW]",
        motion in "[12][0-9]{2}\\.[0-9],T,,M,[1-9][0-9]\\.[0-9]",
    ) {
        for body in [RMC, GGA, GLL, &GNS.replace("NAA", "AA")] {
            let body = body.replace("3351.123456,S,07039.654321,W", &place);
            let lines = [sealed(&body), sealed(&format!("GPVTG,{motion},N,,K,A"))];
            let mut witness = ::nmea::Nmea::default();
            witness.parse(&lines[0]).unwrap();
            if !body.contains("RMC") {
                witness.parse(&lines[1]).unwrap();
            }
            let fix = streamed(&(lines.join("\r\n") + "\r\n")).pop().unwrap();
            let is_near = |ours: f64, theirs: f64| (ours - theirs).abs() <= 0.501;
            prop_assert!(is_near(fix.latitude_mas.into(), witness.latitude.unwrap() * 3.6e6));
            prop_assert!(is_near(fix.longitude_mas.into(), witness.longitude.unwrap() * 3.6e6));
            prop_assert_eq!(fix.course.map(|course| course as f32), witness.true_course);
            let knots = f64::from(witness.speed_over_ground.unwrap());
            prop_assert!((fix.speed.unwrap() * 3600.0 / 1852.0 - knots).abs() < 0.001);
        }
    }

    #[test]
    fn any_field_leaves_the_fix_on_the_globe(index in 1..10usize, text in "[0-9.eé-]{0,14}") {
        for body in [RMC, GGA, GST, GNS, GLL, RMA, ZDA] {
            let mut fields: Vec<_> = body.split(',').chain([""; 3]).collect();
            fields[index] = &text;
            if let Some(fix) = alone(&fields.join(",")) {
                prop_assert!(fix.latitude_mas.abs() <= 324_000_000);
                prop_assert!(fix.longitude_mas.abs() <= 648_000_000);
            }
        }
    }
}

#[test]
fn a_position_of_all_zeros_is_no_fix() {
    for (longitude, is_fix) in [("00000.000", false), ("00000.001", true)] {
        let body = format!("GPGGA,120000,0000.000,N,{longitude},E,1,00,1.0,0.0,M,0.0,M,,");
        let line = format!("${body}*{:02X}", body.bytes().fold(0, |sum, byte| sum ^ byte));
        assert_eq!(Receiver::default().line(&line).is_some(), is_fix);
    }
}
