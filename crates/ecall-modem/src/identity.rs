//! Parses the replies about the module's and the card's identity.

use crate::at::{Outcome, Reply, imei_in, imsi_in};
use crate::status::SimState;
use crate::uicc::apdu::Response;
use crate::uicc::contents;

/// The IMEI from `+CGSN` (TS 27.007 5.4). Some modules omit the check digit or add a version. Of
/// several numbers, the first with a correct check digit is taken, or else the first.
pub(crate) fn imei(reply: &Reply) -> Option<String> {
    let digits = imeis(reply).min_by_key(|digits| !has_check_digit(digits))?;
    imei_from_digits(&digits)
}

/// The 15 digits of an IMEI that may lack its check digit or have a version added.
pub(crate) fn imei_from_digits(digits: &str) -> Option<String> {
    let is_number = digits.bytes().all(|digit| digit.is_ascii_digit());
    match digits.len() {
        _ if !is_number || digits.bytes().all(|digit| digit == b'0') => None,
        15 | 17 => Some(digits[..15].to_owned()),
        14 | 16 => Some(format!("{}{}", &digits[..14], check_digit(&digits[..14]))),
        _ => None,
    }
}

/// Whether the check digit shows the result of [`imei`] to be an IMEI, and no other serial number.
pub(crate) fn has_checked_imei(reply: &Reply) -> bool {
    imeis(reply).any(|digits| has_check_digit(&digits))
}

/// The IMSI from `+CIMI` (TS 27.007 5.6). A shorter number beside it is noise.
pub(crate) fn imsi(reply: &Reply) -> Option<String> {
    let numbers = reply.lines.iter().filter(|_| reply.is_ok()).filter_map(|line| imsi_in(line));
    numbers.max_by_key(|digits| digits.len()).map(str::to_owned)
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

/// The numbers in a reply that could be an IMEI. A module that was never given one prints zeros.
fn imeis(reply: &Reply) -> impl Iterator<Item = String> {
    let numbers = reply.lines.iter().filter(|_| reply.is_ok()).filter_map(|line| imei_in(line));
    numbers.filter(|digits| digits.bytes().any(|digit| digit != b'0'))
}

fn has_check_digit(digits: &str) -> bool {
    matches!(digits.len(), 15 | 17) && digits[14..15].parse() == Ok(check_digit(&digits[..14]))
}

/// The Luhn digit of TS 23.003 annex B.
fn check_digit(digits: &str) -> u32 {
    let weighted = digits.chars().filter_map(|c| c.to_digit(10)).zip([1, 2].into_iter().cycle());
    let sum: u32 = weighted.map(|(digit, weight)| digit * weight).map(|n| n / 10 + n % 10).sum();
    (10 - sum % 10) % 10
}
