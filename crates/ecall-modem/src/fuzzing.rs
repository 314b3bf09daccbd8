//! Entry points for `tests/fuzz`. They exist only under `--cfg fuzzing`.

use std::hint::black_box;
use std::sync::LazyLock;

use crate::at::{Command, Engine, Event, Outcome, Reply};
use crate::network::Operator;
use crate::profile::Profile;
use crate::status_line::StatusLine;
use crate::uicc::apdu::{self, Response};
use crate::uicc::{authentication, contents};
use crate::{bearer, call, identity};

static PROFILES: LazyLock<Vec<Profile>> =
    LazyLock::new(|| Profile::NAMES.iter().filter_map(|name| Profile::built_in(name)).collect());

/// Reads `bytes` as what a module says after `command`, with every reader of lines and replies.
pub fn at(command: &str, bytes: &[u8]) {
    let mut engine = Engine::default();
    let begin = |engine: &mut Engine| {
        engine.begin(Command::new(command).prompted(">", String::new()));
    };
    begin(&mut engine);
    for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
        engine.handle_bytes(piece);
        while let Some(event) = engine.poll_event() {
            match event {
                Event::Information(line) | Event::Unsolicited(line) => {
                    assert!(!format!("{line:?}").contains(char::is_control));
                    read_line(&line);
                }
                Event::Finished(reply) => {
                    read_reply(&reply);
                    begin(&mut engine);
                }
                Event::Restarted => _ = engine.begin_probing(),
                Event::InStep | Event::Stray(_) => begin(&mut engine),
                Event::Prompt | Event::Behind => {}
            }
        }
    }
    begin(&mut engine);
    engine.handle_bytes(b"\r\nOK\r\nOK\r\n");
    let mut events = std::iter::from_fn(|| engine.poll_event());
    assert!(events.any(|event| matches!(event, Event::Finished(_))), "noise hid a result");
}

fn read_line(line: &str) {
    if let Some(StatusLine::Registration(registration)) = StatusLine::parse(line) {
        black_box((registration.state(), registration.access()));
        assert!(registration.cell().is_none_or(|cell| cell.id < 1 << 36));
    }
    black_box(line.split_once(':').map(|(_, event)| bearer::lines::Loss::parse(event)));
    for profile in PROFILES.iter() {
        black_box((call::lines::CallUrc::parse(line, profile), profile.ecall_flag(line)));
    }
}

fn read_reply(reply: &Reply) {
    assert!(identity::imei(reply).is_none_or(|imei| imei.len() == 15));
    assert!(identity::mnc_length(reply).is_none_or(|length| length <= 3));
    black_box((identity::imsi(reply), identity::sim_state(reply), Operator::parse(reply)));
    black_box((call::lines::voice_calls(reply), call::lines::cause(reply, &PROFILES[0])));
    black_box((bearer::lines::definitions(reply), bearer::lines::is_active(reply, 1)));
    bearer::lines::add_assigned(black_box(&mut bearer::lines::parameters(reply, 1)), reply);
    black_box((Response::generic(reply).ok(), Response::restricted(reply).ok()));
    black_box((apdu::session(reply).ok(), contents::listed_applications(reply)));
}

/// Reads `bytes` as a response APDU, and its data as an AKA result and as each of the card's files.
pub fn apdu(bytes: &[u8]) {
    let Some((data, &[sw1, sw2])) = bytes.split_last_chunk() else { return };
    let reply = |line: String| Reply { lines: vec![line.as_str().into()], outcome: Outcome::Ok };
    let generic = reply(format!("+CSIM: {},\"{}\"", 2 * bytes.len(), hex::encode_upper(bytes)));
    let restricted = reply(format!("+CRSM: {sw1},{sw2},\"{}\"", hex::encode(data)));
    for response in [Response::generic(&generic), Response::restricted(&restricted)] {
        let read = response.as_ref().map(|response| (&response.data[..], response.status));
        assert_eq!(read, Ok((data, [sw1, sw2])));
        black_box(response.and_then(Response::into_data).ok());
    }
    black_box((authentication::outcome(data).ok(), contents::Layout::parse(data)));
    black_box((contents::has_service(data, 89), contents::mnc_length(data)));
    black_box((contents::imsi(data), contents::application_name(data)));
    assert!(contents::applications(data).iter().all(|aid| aid.len() <= 16));
    assert!(contents::number(data).is_none() || contents::holds_number(data));
    for text in [contents::identity(data), contents::uri(data), contents::number(data)] {
        let is_safe = |c: char| c.is_ascii_graphic() && !"\"<>".contains(c);
        assert!(text.is_none_or(|text| text.chars().all(is_safe)), "it would break a SIP header");
    }
}
