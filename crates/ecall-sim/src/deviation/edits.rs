//! The changes that deviations make to a request. Each is a function of the request alone, so that a
//! retransmission is identical. One that finds nothing to change leaves the request exactly as it was.

use ecall_msd::{MAX_LEN, Msd};
use ecall_sip::{Part, Random, Request};

/// Replaces text in each header of that name.
pub(super) fn replace(request: &mut Request, name: &str, old: &str, new: &str) {
    if request.headers.all(name).any(|value| value.contains(old)) {
        let values: Vec<_> = request.headers.all(name).map(|it| it.replace(old, new)).collect();
        request.headers.set(name, values.join(", "));
    }
}

/// Changes the parts that `which` picks.
pub(super) fn parts(request: &mut Request, which: fn(&Part) -> bool, edit: impl Fn(&mut Part)) {
    let Ok(sound) = request.parts() else { return };
    let mut parts = sound.clone();
    parts.iter_mut().filter(|part| which(part)).for_each(edit);
    if parts != sound {
        *request = request.clone().with_parts(&parts, &mut Random::new([0; 32]));
    }
}

/// Changes the MSD's fields.
pub(super) fn msd(request: &mut Request, edit: fn(&mut Msd)) {
    parts(request, Part::is_msd, |part| {
        let Ok(mut msd) = Msd::decode(&part.content) else { return };
        edit(&mut msd);
        if let Ok(bytes) = msd.encode() {
            part.content = bytes;
        }
    });
}

/// Replaces text in the control block.
pub(super) fn control(request: &mut Request, old: &str, new: &str) {
    parts(request, Part::is_control, |part| {
        part.content = String::from_utf8_lossy(&part.content).replace(old, new).into_bytes();
    });
}

pub(super) fn oversize(request: &mut Request) {
    parts(request, Part::is_msd, |part| part.content.resize(MAX_LEN + 1, 0));
}

pub(super) fn plain_emergency_urn(request: &mut Request) {
    for urn in ["urn:service:sos.ecall.automatic", "urn:service:sos.ecall.manual"] {
        request.uri = request.uri.replace(urn, "urn:service:sos");
        replace(request, "To", urn, "urn:service:sos");
    }
}

/// Changes the first digit of the response to the emergency registration's challenge.
pub(super) fn wrong_digest(request: &mut Request) {
    let is_emergency = request.headers.get("Contact").is_some_and(|it| it.contains(";sos"));
    let answer = request.headers.get("Authorization").and_then(|it| it.split_once("response=\""));
    let digit = answer.and_then(|(_, rest)| rest.chars().next()).filter(char::is_ascii_hexdigit);
    if let Some(digit) = digit.filter(|_| is_emergency) {
        let wrong = if digit == '0' { "response=\"1" } else { "response=\"0" };
        replace(request, "Authorization", &format!("response=\"{digit}"), wrong);
    }
}

pub(super) fn no_bandwidth(request: &mut Request) {
    parts(
        request,
        |part| part.is("application/sdp"),
        |part| {
            let lines = part.content.split_inclusive(|&byte| byte == b'\n');
            part.content =
                lines.filter(|line| !line.starts_with(b"b=AS:")).flatten().copied().collect();
        },
    );
}

pub(super) fn second_to(request: &mut Request) {
    if let Some(to) = request.headers.get("To").map(str::to_owned) {
        request.headers.push("To", to);
    }
}

/// Changes the VIN's last character.
pub(super) fn other_vin(msd: &mut Msd) {
    let mut vin = msd.vin.to_string();
    let last = if vin.pop() == Some('1') { '2' } else { '1' };
    vin.push(last);
    if let Ok(vin) = vin.parse() {
        msd.vin = vin;
    }
}
