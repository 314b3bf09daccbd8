//! Messages that are well formed, but say something wrong or doubtful.

use std::collections::BTreeSet;
use std::time::Duration;

use ecall_aka::Algorithm;
use ecall_judge::checks::{Conditions, expect_msd, judge};
use ecall_judge::expected::Expected;
use ecall_judge::findings::{Case, Flaw, Outcome, Packet};
use ecall_judge::toml_file;
use ecall_msd::{Direction, Energy, Msd, Position, VehicleType, Version};
use ecall_sip::Transport;

use super::script::{AGREE, CLIENT, SERVER, Script, sound_msd};

const DOMAIN: &str = "ims.mnc001.mcc001.3gppnetwork.org";
const IMSI: &str = "001010123456789";
/// With the keys of TS 35.208 test set 1. AUTN and RES agree with osmo-auc-gen, and the digests
/// were computed with Python's hashlib. Byte 3 of RES is zero.
const NONCE: &str = "I1U8vpY3qJ0hiuZNrkcBwaWzvRghfIAAjBVoYeR8r2I=";
const RESPONSE: &str = "172acfeaa2da355949caebfeca259135";
const WITHOUT_QOP: &str = "7e77fcdcd9b410bad60be67011161a83";
const CUT_AT_ZERO: &str = "c5a4e887ac68b4e807964b303ef852cb";
const AKA_V2: &str = "9c9d83a0e8815c8757620ff9220c435a";
const AUTS: &str = "bTiItOvrCv9iGQu79zE=";
const WITH_AUTS: &str = "74e20cc243a35c53be4b744c7bd264b7";
const INCIDENT: u64 = 1_700_000_000;

const LAB: &str = "[vehicle]\nvin = 'ECALLEXAMPLE02020'\ntype = 'M1'\npropulsion = ['electric']\n\
    [msd]\nversion = 3\nautomatic = true\ntest_call = false\noccupants = 255\n\
    [position]\nlatitude = 48.001\nlongitude = 11\ntrusted = false\ndirection = 355\n\
    [time]\nincident = 2023-11-14T23:14:00+01:00\n\
    [ims]\ndomain = 'IMS.example'\nidentity = 'sip:car@ims.example'\nimei = 352099001761481\n\
    access = 'lte'\ncell = '0010100010000101'\n";

/// A judged call, and the checks that it does not meet. A `?` after a name marks a warning.
type Trial = (Case, &'static str);

fn open(script: &Script) -> Case {
    script.judged(Conditions::default())
}

/// Judges the call after changing its packets.
fn carried(script: &Script, change: impl Fn(&str, &mut Packet)) -> Case {
    let mut case = script.case();
    script.0.iter().zip(&mut case.messages).for_each(|(it, (_, packet))| change(it.0, packet));
    judge(&mut case, &Conditions::default());
    case
}

fn upto(script: &Script, label: &str, from: &str, to: &str) -> Case {
    open(&script.clone().edit(label, from, to).up_to(label))
}

fn from_imsi() -> Script {
    let script = Script::update().everywhere("username=\"car", "username=\"car@ims.example");
    script
        .everywhere("car@ims.example", &format!("{IMSI}@{DOMAIN}"))
        .everywhere("ims.example", DOMAIN)
}

/// The same call with a second copy of some messages at its end, changed by `change`.
fn repeated(mut script: Script, labels: &[&str], change: impl Fn(Script) -> Script) -> Script {
    let mut again = script.clone();
    again.0.retain(|it| labels.contains(&it.0));
    script.0.extend(change(again).0);
    script
}

fn identities() -> Vec<Trial> {
    let (call, imsi) = (Script::update(), from_imsi());
    let giba = imsi.clone().without(&["register", "401"]).everywhere(AGREE, "");
    let giba = giba.everywhere(CLIENT, "").everywhere("Authorization", "Subject");
    let giba = giba.everywhere(&format!("Security-Verify: {SERVER}\n"), "");
    let refused = giba.clone().edit("registered", "200 OK", "403 Forbidden").up_to("invite");
    let normal = giba.clone().up_to("registered").everywhere(";sos", "").everywhere(": reg", ": n");
    let normal = normal.everywhere("bKr", "bKn");
    let gruu = call.clone().edit("invite", "<sip:192.0.2.1:5101>", "<sip:car@ims.example;gr=a>");
    let granted =
        "Contact: <sip:192.0.2.1:5101;sos>;pub-gruu=\"sip:car@ims.example;gr=a\"\nCall-ID";
    let gruu = gruu.up_to("invite");
    let anonymous = [call.clone().up_to("registered").0, Script::anonymous().0].concat();
    // The test ISIM has an identity from the IMSI, and another domain.
    let isim = imsi.clone().everywhere(&format!("sip:{DOMAIN}"), "sip:test.example");
    let isim = isim.everywhere(&format!("{DOMAIN}\""), "test.example\"");
    let foreign = call.clone().up_to("register").everywhere("192.0.2.1:", "10.0.0.1:");
    let two = "Identity: <tel:+15550100>, ";
    vec![
        (open(&imsi), ""),
        (open(&isim), ""),
        (open(&giba), ""),
        (open(&giba.clone().everywhere("mnc001", "mnc010")), ""),
        (open(&giba.clone().everywhere("mnc001", "mnc002")), "identity/subscriber"),
        (upto(&giba, "answer", DOMAIN, "other.example"), "identity/subscriber"),
        (upto(&imsi, "register", "username=\"00101", "username=\"26201"), "identity/subscriber"),
        (open(&imsi.clone().everywhere("mcc001", "mcc262")), "identity/subscriber?"),
        (upto(&call, "register", "realm=\"ims", "realm=\"other"), "identity/realm"),
        (upto(&call, "answer", "username=\"car", "username=\"van"), "identity/unchanged"),
        (upto(&call, "answer", "176148", "176149"), "identity/unchanged"),
        (upto(&call, "invite", "176148", "176149"), "identity/instance"),
        (upto(&call, "invite", "<sip:192.0.2.1:", "<sip:10.0.0.1:"), "identity/address"),
        (open(&foreign), "identity/address?"),
        (upto(&call, "invite", "Identity: ", two), "A.2.1/preferred-identity"),
        (upto(&giba, "invite", "Identity: ", two), "A.2.1/preferred-identity"),
        (open(&gruu.clone().edit("registered", "Call-ID", granted)), ""),
        (open(&gruu), "identity/gruu"),
        (
            carried(&call.clone().up_to("invite"), |label, it| {
                if label == "register" || label == "answer" {
                    it.to.set_ip([192, 0, 2, 8].into());
                }
            }),
            "identity/p-cscf",
        ),
        (open(&Script(anonymous)), "identity/anonymous?"),
        (open(&refused), "C.20/registered"),
        (open(&Script([normal.0, refused.0].concat())), "C.20/registered"),
        (open(&giba.clone().without(&["registered"]).up_to("invite")), "C.20/registered"),
        (open(&giba.edit("answer", "600000", "0").up_to("invite")), "C.20/registered"),
    ]
}

fn digests() -> Vec<Trial> {
    let key = |text| hex::FromHex::from_hex(text).unwrap();
    let opc = key("cd63cb71954a9f4e48a5994e37a02baf");
    let with = |k, script: &Script| {
        let subscriber = Some(Algorithm::milenage(&key(k), &opc));
        script.judged(Conditions { subscriber, ..Conditions::default() })
    };
    let keyed = |script: Script| with("465b5ce8b199b49faa5f0a2ee238a6bc", &script);
    let aka = from_imsi().up_to("answer").everywhere("bm9uY2U=", NONCE);
    let aka = aka.edit("answer", "cnonce=\"c", "cnonce=\"0a4f113b");
    let aka = aka.edit("answer", "response=\"0f", &format!("response=\"{RESPONSE}"));
    let edited = |from, to| aka.clone().edit("answer", from, to);
    let rejecting = |response: &str| {
        let script = aka.clone().edit("answer", RESPONSE, response);
        script.everywhere(&format!("Security-Verify: {SERVER}\n"), "")
    };
    let resync = |response, auts| rejecting(&format!("{response}\",auts=\"{auts}"));
    let no_qop = edited("qop=auth,cnonce=\"0a4f113b\",nc=00000001,", "");
    let no_qop = no_qop.edit("401", ",qop=\"auth\"", "").edit("answer", RESPONSE, WITHOUT_QOP);
    // A genuine challenge, and then one whose MAC is wrong.
    let forged = |answer: Script| {
        let early = answer.everywhere("BVoYeR8", "BVoYeR9").everywhere(": reg", ": early");
        Script([aka.0.clone(), early.everywhere("bKr", "bKe").0].concat())
    };
    vec![
        (keyed(aka.clone()), ""),
        (keyed(no_qop), ""),
        (keyed(edited(RESPONSE, AKA_V2).everywhere("AKAv1", "AKAv2")), ""),
        (keyed(edited(RESPONSE, CUT_AT_ZERO)), "AKA/response"),
        (keyed(edited("0a4f113b", "0a4f113c")), "AKA/response"),
        (open(&edited(RESPONSE, CUT_AT_ZERO)), ""),
        (open(&edited("172acfea", "172ACFEA")), "AKA/response"),
        (with("00112233445566778899aabbccddeeff", &aka), "AKA/keys?"),
        (open(&edited("uri=\"sip:", "uri=\"sip:x.")), "AKA/uri"),
        (open(&edited("qop=auth", "qop=auth-int")), "AKA/qop"),
        (open(&edited("nc=00000001", "nc=00000002")), "AKA/nonce-count"),
        (open(&edited("nc=00000001", "nc=1")), "AKA/nonce-count RFC3261/syntax"),
        (keyed(rejecting("")), "AKA/rejection"),
        (keyed(forged(rejecting(""))), ""),
        (keyed(forged(aka.clone())), "AKA/rejection"),
        (keyed(resync(WITH_AUTS, AUTS)), ""),
        (keyed(resync(RESPONSE, AUTS)), "AKA/auts?"),
        (keyed(resync(WITH_AUTS, "cTiItOvrCv9iGQu79zE=")), "AKA/auts"),
        (open(&resync(WITH_AUTS, "bTiI")), "AKA/auts"),
    ]
}

fn protection() -> Vec<Trial> {
    let call = Script::update();
    let changed = |script: &Script, label: &str, change: fn(&mut Packet)| {
        carried(script, |this, packet| {
            packet.protected = Some(!["register", "401"].contains(&this));
            if this == label {
                change(packet);
            }
        })
    };
    let by_server: fn(&mut Packet) = |it| {
        it.from.set_port(5101);
        it.to.set_port(6100);
    };
    let mut again = repeated(call.clone().up_to("taken"), &["taken"], |it| it);
    again.0.last_mut().unwrap().0 = "again";
    let spoil: fn(&mut Packet) = |it| it.flaw = Some(Flaw::BadIntegrity);
    let late = Script(call.0[call.place("invite")..].to_vec());
    let tcp = call.clone().up_to("invite").edit("invite", "/UDP", "/TCP");
    let verify = format!("Security-Verify: {SERVER}\n");
    vec![
        (changed(&call, "", |_| ()), ""),
        (changed(&call, "taken", |it| it.protected = Some(false)), "C.20/protected"),
        (changed(&call, "answer", |it| it.protected = None), "C.20/protected"),
        (changed(&late, "taken", |it| it.protected = Some(false)), "C.20/protected"),
        (changed(&late, "invite", |it| it.protected = Some(false)), "C.20/protected"),
        (changed(&call, "invite", spoil), "IPsec/integrity"),
        (changed(&again, "again", spoil), "IPsec/integrity"),
        (changed(&call, "info", |it| it.from.set_port(5060)), "IPsec/ports"),
        (changed(&call, "info", by_server), "IPsec/ports"),
        (changed(&call, "taken", by_server), "IPsec/ports?"),
        (
            changed(&tcp, "invite", |it| {
                it.transport = Transport::Tcp;
                it.from.set_port(5101);
                it.to.set_port(6100);
            }),
            "",
        ),
        (upto(&call, "info", "spi-c=3333", "spi-c=3334"), "IPsec/security-verify"),
        (upto(&call, "info", &verify, ""), "IPsec/security-verify?"),
    ]
}

/// The script with its MSD of this number changed.
fn with_msd(script: &Script, number: u8, change: impl Fn(&mut Msd)) -> Script {
    let mut msd = sound_msd(number);
    change(&mut msd);
    let bytes = hex::encode(msd.encode().unwrap());
    script.clone().everywhere(&format!("{{MSD {number}}}"), &format!("{{MSD ={bytes}}}"))
}

fn msds() -> Vec<Trial> {
    let (call, invite) = (Script::update(), Script::update().up_to("invite"));
    let first = |change: fn(&mut Msd)| open(&with_msd(&invite, 1, change));
    let update = |change: fn(&mut Msd)| open(&with_msd(&call, 2, change));
    let after = |seconds: u64, script: &Script| {
        carried(script, |_, it| it.time += Duration::from_secs(INCIDENT + seconds))
    };
    let seventh = with_msd(&invite, 1, |it| it.message_identifier = 7);
    let trusted = with_msd(&call, 1, |it| it.position_can_be_trusted = true);
    let moved = with_msd(&trusted, 2, |it| {
        it.position_can_be_trusted = true;
        it.position = Position::from_degrees(48.1, 11.0).unwrap();
    });
    let unlocated = trusted.up_to("invite").everywhere("\nGeolocation", "\nX-Off");
    let manual = with_msd(&call, 1, |it| it.automatic_activation = false);
    let manual = manual.everywhere("automatic", "manual");
    let unasked = call.clone().without(&["request", "taken"]);
    let redial = |change: fn(&mut Msd)| {
        open(&repeated(Script::answered(486), &["invite"], |again| {
            with_msd(&again.everywhere(": call", ": again").everywhere("bKi", "bKj"), 1, change)
        }))
    };
    let bare = invite.clone().edit("invite", "Recv-Info", "Subject");
    let bare = bare.edit("invite", "Accept: application/Emergency", "Accept: text/");
    let unable = Script::refusal().everywhere("eCall.invalidMSD", "eCall.MSD");
    let second = "--b\nContent-Type: application/EmergencyCallData.eCall.MSD\n\nx\n--b--";
    vec![
        (first(|it| it.position = Position::UNKNOWN), ""),
        (
            first(|it| (it.position, it.position_can_be_trusted) = (Position::UNKNOWN, true)),
            "MSD/trust",
        ),
        (first(|it| it.vin = "00000000000000000".parse().unwrap()), "MSD/known?"),
        (first(|it| it.position = Position::from_degrees(48.001, 11.0).unwrap()), ""),
        (first(|it| it.position = Position::from_degrees(11.0, 48.0).unwrap()), "MSD/location?"),
        (
            open(&unlocated.everywhere("Type: application/pidf+xml", "Type: text/x")),
            "MSD/location?",
        ),
        (after(3, &call), ""),
        (after(7200, &call), "MSD/clock?"),
        (after(3, &seventh), "MSD/first-identifier"),
        (after(60, &seventh), "MSD/first-identifier?"),
        (after(90_000, &seventh), "MSD/clock? MSD/first-identifier"),
        (open(&Script(seventh.0[4..].to_vec())), "MSD/first-identifier?"),
        (update(|it| it.vin = "WVWZZZ1JZXW000001".parse().unwrap()), "MSD/vehicle"),
        (update(|it| it.vehicle_type = VehicleType::N1), "MSD/vehicle"),
        (update(|it| it.propulsion = Energy::Diesel.into()), "MSD/vehicle"),
        (update(|it| it.version = Version::from_number(2).unwrap()), "MSD/version?"),
        (update(|it| it.direction = Direction::UNKNOWN), ""),
        (open(&moved), "MSD/movement?"),
        (open(&with_msd(&manual, 2, |it| it.timestamp += 9)), ""),
        (open(&with_msd(&manual, 2, |it| it.timestamp -= 9)), "MSD/timestamp"),
        (open(&manual), "MSD/activation?"),
        (open(&unasked), ""),
        (open(&with_msd(&unasked, 2, |it| it.message_identifier = 1)), "MSD/repeated-identifier?"),
        (open(&with_msd(&unasked, 2, |it| it.message_identifier = 0)), "MSD/repeated-identifier"),
        (redial(|_| ()), ""),
        (redial(|it| it.timestamp += 9), "MSD/timestamp?"),
        (redial(|it| it.vehicle_type = VehicleType::N1), "MSD/vehicle"),
        (upto(&bare, "invite", "Type: application/Emergency", "Type: text/"), "MSD/present?"),
        (upto(&call, "invite", "--b--", second), "MSD/single?"),
        (open(&unable.everywhere("data-unsupported", "unable")), "MSD/provided?"),
    ]
}

fn answers() -> Vec<Trial> {
    let call = Script::answered(200);
    let changed = |from, to| upto(&call, "final", from, to);
    let late = call.clone().edit("final", "Type: application/sdp", "Type: text/plain");
    let early = |header| {
        let (mut script, place) = (late.clone(), late.place("final"));
        let progress =
            call.clone().edit("final", "200 Reason\n", &format!("183 Progress\n{header}"));
        script.0.insert(place, progress.0[place].clone());
        open(&script)
    };
    vec![
        (open(&late), "RFC3264/answer"),
        (early(""), "RFC3264/answer"),
        (early("Require: 100rel\nRSeq: 1\n"), ""),
        (changed("AMR-WB/16000", "amr-wb/16000/1"), ""),
        (changed("AMR-WB/16000", "G729/8000"), "RFC3264/streams"),
        (changed("RTP/AVP", "RTP/SAVP"), "RFC3264/streams"),
        (changed("m=audio", "m=video 0 RTP/AVP 31\nm=audio"), "RFC3264/streams"),
        (changed("c=IN IP4 192.0.2.9", "c=IN IP6 ::1"), "RFC3264/streams"),
        (changed("m=audio 4000", "m=audio 0"), "RFC3264/streams?"),
    ]
}

fn expecting(text: &str) -> Conditions {
    let expected = Expected::from_table(&toml_file::parse("lab.toml", text).unwrap()).unwrap();
    Conditions { expected, ..Conditions::default() }
}

fn expectations() -> Vec<Trial> {
    let changes = [
        ("", "", ""),
        ("02020", "02021", "expect/vin"),
        ("M1", "N1", "expect/vehicle-type"),
        ("'electric'", "'electric', 'diesel'", "expect/propulsion"),
        ("version = 3", "version = 2", "expect/version"),
        ("automatic = true", "automatic = false", "expect/automatic"),
        ("call = false", "call = true", "expect/test-call"),
        ("255", "2", "expect/occupants"),
        // A thousandth of a degree of latitude is 111 m.
        ("= 11\n", "= 11\ntolerance_m = 112\n", ""),
        ("= 11\n", "= 11\ntolerance_m = 110\n", "expect/pidf-position expect/position"),
        ("trusted = false", "trusted = true", "expect/trusted"),
        ("355", "349", "expect/direction"),
        ("+01:00", "Z", "expect/time"),
        ("2023-11-14T23:14:00+01:00", "'call'", "expect/time"),
        ("IMS.example", "other.example", "expect/domain"),
        ("sip:car", "sip:van", "expect/identity"),
        ("761481", "761491", "expect/imei"),
        ("lte", "3GPP-E-UTRAN-TDD", "expect/access"),
        ("0101'", "0102'", "expect/cell"),
    ];
    let trial =
        |(from, to, checks)| (Script::update().judged(expecting(&LAB.replace(from, to))), checks);
    changes.map(trial).into()
}

fn trials() -> Vec<Trial> {
    [identities, digests, protection, msds, answers, expectations]
        .iter()
        .flat_map(|it| it())
        .collect()
}

/// The checks that some trial does not meet.
pub(super) fn covered() -> impl Iterator<Item = String> {
    let names = trials().into_iter().flat_map(|(_, checks)| checks.split_whitespace());
    names.map(|name| name.trim_end_matches('?').into())
}

fn unmet(case: &Case) -> String {
    let verdicts = case.verdicts.iter().filter(|it| !it.passed);
    let names =
        verdicts.map(|it| format!("{}{}", it.check, if it.is_failure() { "" } else { "?" }));
    Vec::from_iter(names.collect::<BTreeSet<_>>()).join(" ")
}

#[test]
fn each_wrong_meaning_fails_or_warns_of_exactly_its_checks() {
    let wrong =
        trials().into_iter().enumerate().filter(|(_, (case, wanted))| unmet(case) != *wanted);
    let wrong =
        wrong.map(|(nth, (case, wanted))| format!("{nth}: {:?}, not {wanted:?}", unmet(&case)));
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn an_expected_value_that_meets_nothing_makes_the_call_inconclusive() {
    let case = Script::anonymous().judged(expecting("ims.domain = 'ims.example'"));
    assert_eq!((case.outcome(), &*unmet(&case)), (Outcome::Inconclusive, "expect/domain?"));
}

#[test]
fn an_msd_from_outside_sip_is_held_against_the_same_values() {
    let lab = expecting(&LAB.replace("M1", "N1").replace("2023-11-14T23:14:00+01:00", "'call'"));
    let verdicts =
        expect_msd(&lab.expected, &sound_msd(1), "in-band", Duration::from_secs(INCIDENT));
    let failed: Vec<_> = verdicts.iter().filter(|it| !it.passed).map(|it| &*it.row).collect();
    assert_eq!((verdicts.len(), failed), (11, vec!["MSD: vehicleType (in-band)"]));
}
