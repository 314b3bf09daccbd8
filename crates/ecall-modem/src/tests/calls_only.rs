//! The driver beside another one, which has the card and the bearers.

use std::time::Duration;

use ecall_aka::Challenge;
use tokio::time::sleep;

use super::bench::Bench;
use crate::{CallEvent, CallType, Error, Profile, Purpose, Report, SimState};

/// How the commands begin that reach the card or concern a context.
const FORBIDDEN: [&str; 11] = [
    "AT+CPIN",
    "AT+CIMI",
    "AT+CRSM",
    "AT+CSIM",
    "AT+CCH",
    "AT+CGLA",
    "AT+CUAD",
    "AT+CGD",
    "AT+CGACT",
    "AT+CGCONT",
    "AT+CGEREP",
];

#[tokio::test(start_paused = true)]
async fn a_driver_for_calls_only_leaves_the_card_and_the_contexts_alone() {
    for early_status in [false, true] {
        let mut bench = Bench::with(|settings| {
            settings.profile = Profile::built_in("simulator").unwrap();
            settings.calls_only = true;
            settings.early_status = early_status;
        });
        bench.answer("AT+SIMECL?", "+SIMECL: 1\r\nOK");
        let status = bench.status().await;
        assert_eq!((status.ecall_over_ims, status.sim), (Some(true), SimState::Unknown));

        bench.say("+CPIN: READY");
        assert_eq!(bench.modem.self_test().await, Ok(()));
        let opened = bench.modem.open_bearer(Purpose::Emergency).await;
        assert!(matches!(opened, Err(Error::Bearer { .. })));
        let answer = bench.modem.authenticate(Challenge { rand: [1; 16], autn: [2; 16] }).await;
        assert_eq!(answer.err(), Some(Error::NoApplication));

        bench.answer("AT+CLCC", "+CLCC: 1,0,0,0,0\r\nOK");
        bench.modem.dial(CallType::Automatic, vec![0xAB]);
        while bench.report().await != Report::Call(CallEvent::Connected) {}
        sleep(Duration::from_secs(600)).await;

        let commands = bench.close().await;
        assert!(commands.contains(&"AT+SIMMSD=\"AB\"".to_owned()));
        let is_forbidden = |command: &&String| FORBIDDEN.iter().any(|it| command.starts_with(it));
        assert_eq!(commands.iter().find(is_forbidden), None);
    }
}

#[tokio::test(start_paused = true)]
async fn a_test_call_by_number_goes_to_the_number_that_the_other_driver_read() {
    for (number, dials) in [("+4912", 1), ("112", 0), ("1;D112", 0)] {
        let bench = Bench::ready_with("generic", |settings| {
            let profile = "name = 'x'\n[call]\ntest = ['ATD{number};']";
            settings.profile = Profile::parse(profile).unwrap();
            settings.calls_only = true;
        });
        let bench = bench.await;
        bench.modem.set_test_number(Some(number.to_owned()));
        bench.modem.dial(CallType::Test, Vec::new());
        sleep(Duration::from_secs(1)).await;
        let commands = bench.close().await;
        let dialled: Vec<_> = commands.into_iter().filter(|it| it.starts_with("ATD")).collect();
        assert_eq!(dialled, vec![format!("ATD{number};"); dials]);
    }
}
