//! Rewrites the messages of a right call in legal ways, alone and combined. None may fail or warn.

use ecall_judge::findings::{Outcome, Side};
use ecall_sip::Random;

use super::script::{Script, pick};

/// Each is legal in one message, whatever the others look like. All its pairs are replaced together.
const REPLACEMENTS: &[&[(&str, &str)]] = &[
    // URIs (RFC 3261 19.1.4, RFC 3966 4, RFC 5031 4).
    &[("Identity: <sip:car@ims.example>", "Identity: <tel:+49-170-(123).4567>")],
    &[("From: <sip:car@ims.example>", "From: \"Car, \\\"<1>\\\"; \u{e4}\" <sip:car@ims.example>")],
    &[("To: <sip:car@ims.example>", "To: sip:car@ims.example")],
    &[("To: <urn", "To: Emergency call<urn")],
    &[("sip:car@ims.example", "SIP:%63ar@IMS.Example")],
    &[("urn:service:sos.ecall", "URN:Service:SOS.eCall")],
    &[("ecscf.example;lr", "ECSCF.example;LR")],
    &[(";sos>", ";ob;SOS>")],
    // Parameters, numbers and the letter case of tokens.
    &[(";tag=u", ";x=\"a;b,c\";TAG=U")],
    &[(";rport", ";RPORT;keep")],
    &[("SIP/2.0/UDP", "SIP / 2.0 / udp")],
    &[("CSeq: ", "CSeq: 00"), ("Forwards: ", "Forwards: 0"), ("Length: ", "Length: 0")],
    &[("=0010100010000101", "=\"001010001000aBcD\""), ("E-UTRAN-FDD", "e-utran-TDD")],
    &[("purpose=EmergencyCallData.eCall.MSD", "purpose=\"EmergencyCallData.eCall.MSD\"")],
    &[("Call-Info: ", "Call-Info: <https://example.org/a,b>;purpose=icon, ")],
    &[("Supported: ", "Supported: timer, ")],
    &[("application/3gpp-ims+xml", "application/3gpp-ims+xml;q=0.5")],
    &[("sec-agree", "Sec-Agree"), ("100rel", "100REL"), ("Routing: yes", "Routing: Yes")],
    &[("200 OK", "200 Tr\u{e8}s bien")],
    &[("401 Unauthorized", "401 ")],
    &[("\nCall-ID", "\nX-Trace: a;;\"<\nX-Trace:\nDate: Tue, 14 Nov 2023 22:13:20 GMT\nCall-ID")],
    // Content-IDs (RFC 2392).
    &[("<g@ue>", "<g%41@ue>"), ("cid:g@ue", "cid:g%2541@ue")],
    &[("<m2@ue>", "<m/2%@[192.0.2.1]>"), ("cid:m2@ue", "cid:m%2F2%25@%5B192.0.2.1%5D")],
    &[("<cid:m1@ue>", "<CID:m1%40ue>")],
    &[("ID: <m1@ue>", "ID: (the MSD) <m1@ue> (first)")],
    // XML.
    &[
        ("<EmergencyCallData.Control xmlns=", "<c:EmergencyCallData.Control xmlns:c="),
        ("</EmergencyCallData.Control", "</c:EmergencyCallData.Control"),
        ("<ack", "<c:ack"),
        ("</ack", "</c:ack"),
        ("<actionResult", "<c:actionResult"),
        ("<request", "<c:request"),
    ],
    &[(":control\">", ":&#99;ontrol\"><!-- <ack/> --><?p i?><x:y xmlns:x='urn:x'/>")],
    &[("\"send-data\"", "'send&#x2d;data'"), ("\"false\"", "' 0 '"), ("\"true\"", "\"1\"")],
    &[("\n<presence", "\n\u{feff}<?xml version='1.0' encoding='utf-8'?>\n<!-- a -->\n<presence")],
    &[("48.0 11.0", "\n <![CDATA[+4.8e1]]><!-- a -->&#32;11 ")],
    &[("gp:", "geo:"), ("xmlns:gp", "xmlns:geo")],
    &[
        ("<dm:device id=\"ivs\">", "<tuple id=\"t\"><status>"),
        ("</dm:device>", "</status></tuple>"),
    ],
    &[
        ("<gml:Point", "<s:Circle xmlns:s=\"http://www.opengis.net/pidflo/1.0\""),
        ("</gml:Point>", "<s:radius uom=\"urn:ogc:def:uom:EPSG::9001\">9</s:radius></s:Circle>"),
    ],
    // SDP.
    &[("t=0 0\n", "b=AS:49\nt=0 0\na=x-tool:a b\n"), ("AMR-WB", "amr-wb")],
    &[("s=-", "s= \ni=\u{e4}")],
    // MIME (RFC 2045, RFC 2046 5.1.1).
    &[("--b--\n", "--b\nContent-Type: text/plain\n\n-- b\n--b\n\nno headers\n--b--\n")],
    &[("Disposition: by-reference", "Disposition:\n By-Reference")],
    &[("MSD\nContent-ID", "MSD (PER)\nContent-Transfer-Encoding: Binary\nX-A: b\ncontent-id")],
    &[("pidf+xml\n", "pidf+xml; charset=\"UTF-8\"\n")],
    &[("multipart/mixed", "Multipart / Mixed"), ("application/", "APPLICATION /\t")],
];

/// Each may follow any of the replacements, and those before it here.
const REWRITES: &[fn(&str, &mut Random) -> String] =
    &[part_order, delimiters, lists, header_order, spacing, names, folding];

fn part_order(text: &str, random: &mut Random) -> String {
    let Some(open) = text.strip_suffix("--b--\n") else { return text.into() };
    let mut pieces: Vec<_> = open.split("--b\n").collect();
    let count = pieces.len() - 1;
    pieces[1..].rotate_left(1 + pick(random, count.max(2) - 1));
    pieces.join("--b\n") + "--b--\n"
}

/// Another boundary, with a preamble, an epilogue and padding.
fn delimiters(text: &str, random: &mut Random) -> String {
    let longest = "x".repeat(70);
    let boundary = ["a b:'(+_,-./=?)", "-", &longest][pick(random, 3)];
    let end = ["", " \t\n", "\nAn epilogue.\n"][pick(random, 3)];
    text.replace("boundary=b", &format!("x=y;BOUNDARY=\"{boundary}\""))
        .replacen("\n\n--b\n", "\n\nA preamble.\n--b\n", 1)
        .replace("--b\n", &format!("--{boundary} \t\n"))
        .replace("--b--\n", &format!("--{boundary}--{end}"))
}

fn with_fields(text: &str, change: impl FnOnce(Vec<(&str, &str)>) -> Vec<String>) -> String {
    let (head, body) = text.split_once("\n\n").unwrap();
    let (first, fields) = head.split_once('\n').unwrap();
    let fields = change(fields.lines().map(|line| line.split_once(':').unwrap()).collect());
    format!("{first}\n{}\n\n{body}", fields.join("\n"))
}

/// Lists become repeated headers, and the other way round.
fn lists(text: &str, _: &mut Random) -> String {
    with_fields(&text.replace("+xml\nAccept: ", "+xml,"), |fields| {
        let split = |(name, value): (&str, &str)| -> Vec<_> {
            let is_list = name.ends_with("Route") || ["Call-Info", "Supported"].contains(&name);
            let values = value.split(if is_list { ", " } else { "\n" });
            values.map(|value| format!("{name}:{value}")).collect()
        };
        fields.into_iter().flat_map(split).collect()
    })
}

/// Only fields of one name keep their order.
fn header_order(text: &str, random: &mut Random) -> String {
    let salt = random.number() | 1;
    with_fields(text, |mut fields| {
        let mix = |sum: u32, byte| (sum ^ u32::from(byte)).wrapping_mul(salt);
        fields.sort_by_key(|(name, _)| name.bytes().fold(1, mix));
        fields.iter().map(|(name, value)| format!("{name}:{value}")).collect()
    })
}

/// Puts `space` around the separators that are outside quotes and `< >`.
fn spaced(value: &str, mut space: impl FnMut() -> &'static str) -> String {
    let (mut out, mut closer, mut escaped) = (String::new(), None, false);
    for character in value.chars() {
        match (closer, character) {
            _ if escaped => escaped = false,
            (Some('"'), '\\') => escaped = true,
            (Some(end), _) if end == character => closer = None,
            (None, '"') => closer = Some('"'),
            (None, '<') => closer = Some('>'),
            (None, ';' | ',' | '=') => {
                out += &format!("{}{character}{}", space(), space());
                continue;
            }
            _ => {}
        }
        out.push(character);
    }
    out
}

fn respaced(text: &str, spaces: [&'static str; 3], random: &mut Random) -> String {
    with_fields(text, |fields| {
        let mut space = || spaces[pick(random, 3)];
        let field = |(name, value): (&str, &str)| match name.trim().eq_ignore_ascii_case("Date") {
            true => format!("{name}:{value}"),
            false => format!("{name}:{}{}", space(), spaced(value.trim(), &mut space)),
        };
        fields.into_iter().map(field).collect()
    })
}

fn spacing(text: &str, random: &mut Random) -> String {
    respaced(text, ["", "  ", "\t"], random)
}

fn folding(text: &str, random: &mut Random) -> String {
    respaced(text, ["", "\n ", " \n\t"], random)
}

fn names(text: &str, random: &mut Random) -> String {
    const COMPACT: [(&str, &str); 8] = [
        ("Via", "v"),
        ("From", "f"),
        ("To", "T"),
        ("Call-ID", "i"),
        ("Contact", "m"),
        ("Content-Type", "c"),
        ("Content-Length", "l"),
        ("Supported", "K"),
    ];
    with_fields(text, |fields| {
        let field = |(name, value): (&str, &str)| {
            let short = COMPACT.iter().find(|it| it.0 == name).map_or(name, |it| it.1);
            let names = [short.into(), name.to_uppercase(), name.to_lowercase() + " \t"];
            format!("{}:{value}", names[pick(random, 3)])
        };
        fields.into_iter().map(field).collect()
    })
}

const WAYS: usize = REPLACEMENTS.len() + REWRITES.len();

fn rewritten(text: &str, way: usize, random: &mut Random) -> String {
    match REPLACEMENTS.get(way) {
        Some(pairs) => pairs.iter().fold(text.into(), |text, (from, to)| text.replace(from, to)),
        None => REWRITES[way - REPLACEMENTS.len()](text, random),
    }
}

fn calls() -> [Script; 3] {
    let identities = "P-Associated-URI: <sip:car@ims.example>, <tel:+491701234567>\nContent-Length";
    [Script::update(), Script::refusal(), Script::hung_up()]
        .map(|call| call.edit("registered", "Content-Length", identities))
}

#[track_caller]
fn assert_right(script: &Script, what: &str) {
    let cases = script.captured();
    let unmet: Vec<_> = cases.iter().flat_map(|it| &it.verdicts).filter(|it| !it.passed).collect();
    assert!(unmet.is_empty(), "{what}: {unmet:#?}");
    let seen: Vec<_> = cases.iter().map(|it| (it.outcome(), it.messages.len())).collect();
    assert_eq!(seen, [(Outcome::Pass, script.0.len())], "{what}");
}

#[test]
fn no_legal_rewriting_fails_alone() {
    let mut random = Random::new([15; 32]);
    for way in 0..WAYS {
        let mut has_changed = false;
        for (call, side) in calls().iter().flat_map(|it| [(it, Side::Ue), (it, Side::Network)]) {
            let mut script = call.clone();
            for (.., text) in script.0.iter_mut().filter(|it| it.1 == side) {
                *text = rewritten(text, way, &mut random);
            }
            if script.0 != call.0 {
                has_changed = true;
                assert_right(&script, &format!("way {way}, {:?}", REPLACEMENTS.get(way)));
            }
        }
        assert!(has_changed, "way {way} changes nothing");
    }
}

#[test]
fn no_legal_rewritings_fail_together() {
    for seed in 0..90 {
        let mut random = Random::new([seed; 32]);
        let mut script = calls()[usize::from(seed) % 3].clone();
        for (.., text) in &mut script.0 {
            for way in 0..WAYS {
                if pick(&mut random, 2) == 0 {
                    *text = rewritten(text, way, &mut random);
                }
            }
        }
        assert_right(&script, &format!("seed {seed}"));
    }
}
