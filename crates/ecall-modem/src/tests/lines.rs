//! How the engine frames and sorts lines, and how odd values are read.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::at::{Command, Engine, Event, Outcome, Reply};
use crate::network::Operator;
use crate::status_line::StatusLine;
use crate::{SimState, identity};

/// The events for `bytes`, which must be the same whole and a byte at a time.
pub(super) fn events(command: Option<&str>, bytes: &[u8]) -> Vec<Event> {
    let [whole, bytewise] = [usize::MAX, 1].map(|size| {
        let mut engine = Engine::default();
        if let Some(command) = command {
            engine.begin(Command::new(command));
        }
        bytes.chunks(size).for_each(|chunk| engine.handle_bytes(chunk));
        std::iter::from_fn(|| engine.poll_event()).collect::<Vec<_>>()
    });
    assert_eq!(whole, bytewise);
    whole
}

/// The reply, and the URCs around it.
pub(super) fn exchange(command: Option<&str>, text: &str) -> (Option<Reply>, Vec<String>) {
    let (mut reply, mut urcs) = (None, Vec::new());
    for event in events(command, format!("{text}\r\n").as_bytes()) {
        match event {
            Event::Finished(finished) => reply = Some(finished),
            Event::Unsolicited(line) => urcs.push(line.to_string()),
            Event::Restarted => urcs.push("RDY".into()),
            _ => {}
        }
    }
    (reply, urcs)
}

fn reply(command: &str, text: &str) -> Reply {
    exchange(Some(command), text).0.unwrap()
}

#[test]
fn echo_and_urcs_around_a_reply_without_a_prefix() {
    let text = "RING\r\nAT+CIMI\r\r\n+CREG: 1\r\n42\r\n001010123456789\rBOOK\nOK\r\n+CREG: 2";
    let (reply, urcs) = exchange(Some("AT+CIMI"), text);
    assert_eq!(reply.unwrap().lines, ["001010123456789".into()]);
    assert_eq!(urcs, ["RING", "+CREG: 1", "42", "BOOK", "+CREG: 2"]);
}

#[test]
fn a_call_failure_ends_only_a_command_that_sets_up_a_call() {
    for line in ["NO CARRIER", "BUSY", "NO ANSWER", "NO DIALTONE"] {
        let text = format!("{line}\r\nOK");
        for command in ["ATD123;", "ATA", "AT+CECALL=0"] {
            assert_eq!(reply(command, &text).outcome, Outcome::CallFailed);
        }
        let (reply, urcs) = exchange(Some("AT+COPS?"), &text);
        assert_eq!((reply.unwrap().outcome, urcs), (Outcome::Ok, vec![line.to_owned()]));
    }
}

#[test]
fn vendor_failures_end_a_command() {
    for line in ["+CMS ERROR: 500", "COMMAND NOT SUPPORT", "+EXT ERROR: 1", "MODEM ERROR: 2", "NA"]
    {
        assert_eq!(reply("AT+CNEM?", line).outcome, Outcome::Error);
    }
}

#[test]
fn a_line_over_two_kibibytes_is_dropped_whole() {
    let longest = "x".repeat(2048);
    let (reply, urcs) = exchange(Some("AT"), &format!("{longest}\r\n{longest}OK\r\nERROR"));
    assert_eq!((reply.unwrap().outcome, urcs), (Outcome::Error, vec![longest]));
}

#[test]
fn a_reply_keeps_at_most_64_lines() {
    assert_eq!(reply("AT+X", &format!("{}OK", "+X: 1\r\n".repeat(100))).lines.len(), 64);
}

#[test]
fn power_up_noise_does_not_hide_the_banner() {
    assert_eq!(events(None, b"\0\xFFRDY\r\n"), [Event::Restarted]);
}

#[test]
fn every_form_of_the_imei_gives_fifteen_digits() {
    for form in
        ["49015420323751", "4901542032375107", "49015420323751807", "+CGSN: \"490154203237518\""]
    {
        let imei = identity::imei(&reply("AT+CGSN", &format!("{form}\r\nOK")));
        assert_eq!(imei.as_deref(), Some("490154203237518"), "{form}");
    }
}

#[test]
fn the_cards_state_comes_from_words_and_errors() {
    for (text, state) in [
        ("+CPIN: SIM PIN\r\nOK", SimState::Locked),
        ("+CPIN: SIM PIN2\r\nOK", SimState::Ready),
        ("+CME ERROR: 10", SimState::Absent),
        ("+CME ERROR: SIM failure", SimState::Failed),
        ("ERROR", SimState::Unknown),
    ] {
        assert_eq!(identity::sim_state(&reply("AT+CPIN?", text)), state, "{text}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(112), failure_persistence: None, ..Config::default() })]

    #[test]
    fn noise_neither_panics_nor_hides_the_next_result(
        noise in prop::collection::vec(any::<u8>(), 0..3000),
        name in "\\+(CREG|CEREG|C5GREG|CNEM|COPS|CRSM|CGSN)",
        values in "[0-9A-F,,,\"é ]{0,40}",
    ) {
        let line = format!("{name}: {values}");
        if let Some(StatusLine::Registration(service)) = StatusLine::parse(&line) {
            prop_assert!(service.cell().is_none_or(|cell| cell.id < 1 << 36));
        }
        let reply = Reply { lines: vec![line.as_str().into()], outcome: Outcome::Ok };
        prop_assert!(identity::imei(&reply).is_none_or(|imei| imei.len() == 15));
        prop_assert!(identity::mnc_length(&reply).is_none_or(|length| length <= 3));
        prop_assert!(!matches!(Operator::parse(&reply), Operator::Numeric(it) if it.len() > 6));

        let events = events(Some("AT"), &[&noise[..], b"\r\nOK\r\n"].concat());
        prop_assert!(events.iter().any(|event| matches!(event, Event::Finished(_))));
    }
}
