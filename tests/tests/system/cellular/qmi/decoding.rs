//! What libqmi makes of each request that we send, as `qmi-proxy --verbose` logs it.

use std::collections::BTreeSet;

/// A request is its service and message, and then each TLV's name and value in libqmi's words. What
/// libqmi does not know stands as a number, with its value in hex. `*` is any text within a field.
const KNOWN_TO_LIBQMI: &[&str] = &[
    "ctl: Get Version Info",
    "ctl: Allocate CID; Service: dms",
    "ctl: Allocate CID; Service: nas",
    "ctl: Allocate CID; Service: uim",
    "ctl: Allocate CID; Service: wds",
    "ctl: Allocate CID; Service: voice",
    "ctl: Allocate CID; Service: loc",
    "ctl: Allocate CID; Service: imsa",
    "ctl: Release CID; Release Info: [ service = * ]",
    "dms: Get IDs",
    "dms: Get Operating Mode",
    "dms: Set Operating Mode; Mode: online",
    "dms: Set Event Report; Operating Mode Reporting: yes",
    "nas: Register Indications; Serving System Events: no; System Info: yes",
    "nas: Get System Info",
    "nas: Get Cell Location Info",
    "uim: Register Events; Event Registration Mask: card-status",
    "uim: Get Card Status",
    "uim: Get File Attributes; Session: USIM; File: [ file_id = 28472 in USIM ]",
    "uim: Read Transparent; Session: USIM; File: [ file_id = 28423 in USIM ]; Read Information: [ offset = 0 length = 9 ]",
    "uim: Read Transparent; Session: USIM; File: [ file_id = 28589 in USIM ]; Read Information: [ offset = 0 length = 4 ]",
    "uim: Read Transparent; Session: USIM; File: [ file_id = 28472 in USIM ]; Read Information: [ offset = 0 length = 14 ]",
    "uim: Get File Attributes; Session: USIM; File: [ file_id = 28502 in USIM ]",
    "uim: Read Transparent; Session: USIM; File: [ file_id = 28502 in USIM ]; Read Information: [ offset = 0 length = 1 ]",
    "uim: Get File Attributes; Session: USIM; File: [ file_id = 28489 in USIM ]",
    "uim: Read Record; Session: USIM; File: [ file_id = 28489 in USIM ]; Record: [ record_number = * record_length = 19 ]",
    "wds: Create Profile; Profile Type: 3gpp; Profile Name: ecall-ims; PDP Type: ipv4-or-ipv6; APN Name: ims; PCSCF Address Using PCO: yes",
    "wds: Bind Mux Data Port; Mux ID: 112",
    "wds: Bind Mux Data Port; Mux ID: 113",
    "wds: Get Profile List; Profile Type: 3gpp",
    "wds: Get Profile Settings; Profile ID: [ profile_type = 3gpp profile_index = * ]",
    "wds: Set IP Family; Preference: ipv4",
    "wds: Set IP Family; Preference: ipv6",
    "wds: Indication Register; Report Extended IP Configuration Change: yes",
    "wds: Start Network; Profile Index 3GPP: 2; IP Family Preference: ipv4",
    "wds: Start Network; Profile Index 3GPP: 2; IP Family Preference: ipv6",
    "wds: Start Network; Profile Index 3GPP: 3; IP Family Preference: ipv4",
    "wds: Start Network; Profile Index 3GPP: 3; IP Family Preference: ipv6",
    "wds: Get Current Settings; Requested Settings: ip-address, gateway-info, pcscf-address, pcscf-server-address-list, mtu, ip-family",
    "wds: Stop Network; Packet Data Handle: *",
    "voice: Indication Register; Handover Events: yes",
    "voice: Get All Call Info",
    "voice: Answer Call; Call ID: 2",
    "voice: End Call; Call ID: 2",
    "loc: Register Events; Event Registration Mask: nmea",
    "loc: Start; Session ID: 1; Fix Recurrence Type: periodic-fixes; Minimum Interval between Position Reports: 1000",
    "loc: Get NMEA Types",
    "nas: Get Supported Messages",
    "uim: Get Supported Messages",
    "wds: Get Supported Messages",
    "voice: Get Supported Messages",
];

/// What libqmi 1.32 does not know, in whole or in part, and so cannot vouch for.
const WITHOUT_A_WITNESS: &[&str] = &[
    // Open the ISIM's channel, send an APDU on it, and close it.
    "uim: 0x0042; 0x01: 01; 0x10: 10:A0:00:00:00:87:10:04:*",
    "uim: 0x003b; 0x01: 01; 0x02: *; 0x10: 01",
    "uim: 0x003f; 0x01: 01; 0x11: 01",
    // Follow and read the registration of the module's own IMS client.
    "imsa: 0x0022; 0x10: 01",
    "imsa: 0x0020",
    // "Get Supported Messages", of which only the result is read.
    "imsa: 0x001e",
    "loc: 0x001e",
    // The flag that makes a profile one for emergency calls.
    "wds: Create Profile; Profile Type: 3gpp; Profile Name: ecall-sos; PDP Type: ipv4-or-ipv6; APN Name: sos; PCSCF Address Using PCO: yes; 0x36: 01",
    // The type "eCall", the category "automatic" and the variant "emergency". The log hides numbers.
    "voice: Dial Call; Calling Number: ###; 0x10: 0C; 0x14: 40; 0x1c: 02:00:00:00",
];

/// libqmi's words for the USIM's session and for its path, 3F00/7FFF, which the lists shorten.
const SHORT_FORMS: [(&str, &str); 2] = [
    ("[ session_type = primary-gw-provisioning application_identifier = {} ]", "USIM"),
    ("file_path = { [0] = 0  [1] = 63  [2] = 255  [3] = 127 }", "in USIM"),
];

/// Every request that the proxy passed to the device, in order.
pub(super) fn sent_requests(log: &str) -> Vec<String> {
    let entries = log.split("\n[").map(|entry| entry.split_once('\n').unwrap_or_default());
    let sent =
        entries.filter(|(title, _)| title.contains("] sent ") && title.contains("translated"));
    sent.map(|(_, lines)| summarise(lines)).collect()
}

fn summarise(lines: &str) -> String {
    let name = |value: &str| match value.split('"').nth(1) {
        Some(name) => name.to_owned(),
        None => value.trim_matches(['(', ')']).to_owned(),
    };
    let mut fields: Vec<(String, String)> = Vec::new();
    for (key, value) in lines.lines().filter_map(|line| line.split_once(" = ")) {
        match (key.trim_matches(['<', ' ']), fields.last_mut()) {
            ("service" | "type", _) => fields.push((name(value), String::new())),
            ("message", Some(field)) => field.1 = name(value),
            // The translation follows the bare value, and replaces it.
            ("value" | "translated", Some(field)) => field.1 = value.replace('\'', ""),
            _ => {}
        }
    }
    let fields: Vec<_> = fields.iter().map(|(name, value)| format!("{name}: {value}")).collect();
    SHORT_FORMS.iter().fold(fields.join("; "), |text, (long, short)| text.replace(long, short))
}

/// Each request must be one of those listed, and each of those must have been sent.
pub(super) fn check(requests: &[String]) {
    let patterns = [KNOWN_TO_LIBQMI, WITHOUT_A_WITNESS].concat();
    let is_listed = |request: &&String| patterns.iter().any(|it| matches(it, request));
    let unlisted: BTreeSet<_> = requests.iter().filter(|request| !is_listed(request)).collect();
    assert!(unlisted.is_empty(), "{unlisted:#?}");
    let was_sent = |pattern: &str| requests.iter().any(|request| matches(pattern, request));
    let unsent: Vec<_> = patterns.iter().filter(|pattern| !was_sent(pattern)).collect();
    assert!(unsent.is_empty(), "{unsent:#?}");
}

fn matches(pattern: &str, request: &str) -> bool {
    let fits = |(pattern, field): (&str, &str)| match pattern.split_once('*') {
        Some((head, tail)) => field.strip_prefix(head).is_some_and(|rest| rest.ends_with(tail)),
        None => pattern == field,
    };
    let [patterns, fields] = [pattern, request].map(|text| text.split("; "));
    patterns.clone().count() == fields.clone().count() && patterns.zip(fields).all(fits)
}
