//! Reading profiles, and what they add to start-up.

use super::bench::Bench;
use crate::profile::VendorUrc;
use crate::{Profile, Report};

#[test]
fn every_built_in_profile_loads_under_its_name() {
    for &name in Profile::NAMES {
        let profile = Profile::built_in(name).unwrap();
        assert_eq!(profile.name(), name);
        assert_eq!(profile.can_send_msd(), name != "generic");
        assert_eq!(profile.can_confirm_msd(), ["telit", "simulator"].contains(&name));
        assert_eq!(profile.unsourced().is_empty(), name == "generic");
    }
    assert_eq!(Profile::built_in("generic"), Some(Profile::default()));
    assert_eq!(Profile::built_in("other"), None);
}

#[test]
fn an_error_names_the_key_the_cause_and_the_place() {
    for (text, start, end) in [
        ("setup = []", "setup: unknown field `setup`", "(at 2:1)"),
        ("set_up = ['ATI', 'I']", "set_up[1]: must start with AT", "(at 2:"),
        ("set_up = [\"AT\\rATD1;\"]", "set_up[0]: holds '\\r'", "(at 2:"),
        ("[call]\nmanual = []", "call.manual: must have 1 to 4", "(at 3:10)"),
        ("[call]\ncause_delay_ms = 9000", "call.cause_delay_ms: must be at most", "(at 3:18)"),
        ("[[load_msd]]\ncommand = 'AT+X'", "load_msd: no step holds {msd}", "(at 2:1)"),
        ("[[load_msd]]\ncommand = 'AT+X={hex}'", "load_msd[0]: command holds a brace", "(at 2:1)"),
        ("[[load_msd]]\ncommand = 'AT'\nprompt = '>'", "load_msd[0]: prompt and text", "(at 2:1)"),
        ("[urcs]\nmsd_delivered = ['*']", "urcs.msd_delivered[0]: must start with", "(at 3:"),
        ("reset = 'CFUN=1,1'", "reset: must start with AT", "(at 2:9)"),
        ("reset = ['AT+CFUN=1,1']", "reset: invalid type", "(at 2:9)"),
        ("[call]\ntest = ['ATD{numero};']", "call.test[0]: holds a brace", "(at 3:"),
        ("[call]\nhang_up = ['ATH{number}']", "call.hang_up[0]: holds a brace", "(at 3:"),
        ("[call]\non_connect = ['AT', '+X']", "call.on_connect[1]: must start with AT", "(at 3:"),
        ("[call]\non_release = ['AT','AT','AT','AT','AT']", "call.on_release: must have", "(at 3:"),
        ("set_up = [", "profile: ", "(at 2:"),
    ] {
        let error = Profile::parse(&format!("name = 'x'\n{text}")).unwrap_err().to_string();
        assert!(error.starts_with(start) && error.contains(end), "{error}");
    }
}

#[test]
fn a_pattern_matches_the_whole_line() {
    let text = "name = 'x'\n[urcs]\nmsd_delivered = ['+X: \"a\",1', '+Y: *,2,*,3']";
    let profile = Profile::parse(text).unwrap();
    for line in ["+X:A,1", "+X: \"a\", 1", "+Y: 9,2,8,3"] {
        assert_eq!(profile.urc(line), Some(VendorUrc::MsdDelivered), "{line}");
    }
    for line in ["+X: a,16", "+X: a", "+Y: 9,2,3", "+Y: 9,2,8,31"] {
        assert_eq!(profile.urc(line), None, "{line}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_ecall_flag_is_forgotten_and_read_again_in_a_new_cell() {
    let mut bench = Bench::with(|it| it.profile = Profile::built_in("simulator").unwrap());
    bench.answer_once("AT+SIMECL?", 0, "+SIMECL: 1\r\nOK");
    bench.answer_once("AT+SIMECL?", 500, "+SIMECL: 0\r\nOK");
    bench.answer("AT+SIMECL?", "ERROR");
    assert_eq!(bench.status().await.ecall_over_ims, Some(true));
    bench.say("+CEREG: 1,\"00A1\",\"00000002\",7");
    assert_eq!(bench.status().await.ecall_over_ims, None);
    assert_eq!(bench.final_status().await.ecall_over_ims, Some(false));
    bench.say("+CEREG: 1,\"00A1\",\"00000003\",7");
    assert_eq!(bench.final_status().await.ecall_over_ims, None);
}

#[tokio::test(start_paused = true)]
async fn gnss_is_started_and_its_sentences_are_passed_on() {
    let mut bench =
        Bench::with(|it| (it.profile, it.nmea) = (Profile::built_in("telit").unwrap(), true));
    bench.status().await;
    assert!(bench.script().commands.contains(&"AT$GPSP=1".to_owned()));
    bench.say("$GPSACP: 1,2\r\n$GPRMC,,V,,,,,,,,,,N*53");
    assert_eq!(bench.report().await, Report::Nmea("$GPRMC,,V,,,,,,,,,,N*53".into()));
}
