//! Parses the replies about the module's and the card's identity.

use crate::at::{Outcome, Reply};
use crate::status::SimState;
use crate::uicc::apdu::Response;
use crate::uicc::contents;

/// The IMEI from `+CGSN` (TS 27.007 5.4). Some modules omit the check digit or add a version.
pub(crate) fn imei(reply: &Reply) -> Option<String> {
    let digits = digits(reply)?;
    match digits.len() {
        15 | 17 => Some(digits[..15].to_owned()),
        14 | 16 => Some(format!("{}{}", &digits[..14], check_digit(&digits[..14]))),
        _ => None,
    }
}

/// The IMSI from `+CIMI` (TS 27.007 5.6).
pub(crate) fn imsi(reply: &Reply) -> Option<String> {
    digits(reply).filter(|digits| (6..=15).contains(&digits.len())).map(str::to_owned)
}

/// The MNC length from a `+CRSM` read of EF_AD.
pub(crate) fn mnc_length(reply: &Reply) -> Option<u8> {
    contents::mnc_length(&Response::restricted(reply).and_then(Response::into_data).ok()?)
}

/// The card's state from the reply to `+CPIN?` (TS 27.007 8.3), or from its error code (9.2.1).
pub(crate) fn sim_state(reply: &Reply) -> SimState {
    match &reply.outcome {
        Outcome::CmeCode(10) => SimState::Absent,
        Outcome::CmeCode(5..=7 | 11 | 12) => SimState::Locked,
        Outcome::CmeCode(13 | 15) => SimState::Failed,
        Outcome::CmeCode(14) => SimState::Busy,
        Outcome::CmeText(text) => sim_state_in_words(text),
        _ => reply.fields().and_then(|it| it.text(0)).map_or(SimState::Unknown, sim_state_in_words),
    }
}

fn sim_state_in_words(words: &str) -> SimState {
    let words = words.to_ascii_uppercase();
    let has = |any: &[&str]| any.iter().any(|word| words.contains(word));
    // PIN2 and PUK2 guard only some settings; the card works without them.
    if words == "READY" || has(&["PIN2", "PUK2"]) {
        SimState::Ready
    } else if has(&["PIN", "PUK"]) {
        SimState::Locked
    } else if has(&["NOT INSERTED", "REMOVED", "NO SIM"]) {
        SimState::Absent
    } else if has(&["BUSY", "NOT READY"]) {
        SimState::Busy
    } else if has(&["SIM FAILURE", "SIM WRONG"]) {
        SimState::Failed
    } else {
        SimState::Unknown
    }
}

/// The digits of a reply that is one number, with or without a prefix or quotes.
fn digits(reply: &Reply) -> Option<&str> {
    let fields = reply.fields()?;
    let text = fields.text(0).unwrap_or(fields.name.trim_matches('"'));
    text.bytes().all(|byte| byte.is_ascii_digit()).then_some(text)
}

/// The Luhn digit of TS 23.003 annex B.
fn check_digit(digits: &str) -> u32 {
    let weighted = digits.chars().filter_map(|c| c.to_digit(10)).zip([1, 2].into_iter().cycle());
    let sum: u32 = weighted.map(|(digit, weight)| digit * weight).map(|n| n / 10 + n % 10).sum();
    (10 - sum % 10) % 10
}
