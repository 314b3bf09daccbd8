//! The UE's answer to an AKA challenge (RFC 3310, RFC 4169), and the digest that carries it (RFC 2617).
//!
//! The subscriber's keys count as known only if a challenge of the call has their MAC in its AUTN.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use ecall_aka::{Algorithm, Challenge, Keys, Outcome, SoftSim};
use ecall_sip::Method;
use ecall_sip::syntax::{Field, SipUri};
use hmac::SimpleHmac;
use hmac::digest::core_api::BlockSizeUser;
use hmac::digest::{Digest, KeyInit, Mac};
use md5::Md5;
use sha2::Sha256;

use super::finding::{ABSENT, Finding, Place};
use super::headers::same_uri;
use super::register::fresh_challenge;
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::{View, credential, starts_with};
use crate::findings::Side;

const HEADER: &str = "Authorization";
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

pub(super) const TABLE: Table = Table {
    applies: |view| view.is(Side::Ue, &Method::Register),
    rows: rows! {
        ["AKA", "RFC 2617 3.2.2"]
        "uri", "Authorization: uri (after a challenge)", "the Request-URI" => |view| {
            // A Request-URI that is no domain is the fault of A.1.1.
            SipUri::parse(&view.uri).filter(|uri| uri.user.is_none())?;
            let uri = Answer::of(view)?.sent.param("uri");
            let passed = uri.is_some_and(|uri| same_uri(uri, &view.uri));
            Some(finding(passed, uri.unwrap_or(ABSENT)).wanting(&view.uri))
        };
        "qop", "Authorization: qop", "one that the 401 offers" => qop;
        "nonce-count", "Authorization: nc", "8 hex digits that count the uses of the nonce from 1"
            => nonce_count;
        ["AKA", "RFC 3310 3"]
        "keys", "WWW-Authenticate: AUTN", "a challenge made with the subscriber's keys" => keys;
        "response", "Authorization: response", "the digest of RES, in lower-case hex" => response;
        ["AKA", "TS 24.229 5.1.1.5.3"]
        "rejection", "Authorization: an empty response", "only if the MAC of AUTN is wrong"
            => rejection;
        "auts", "Authorization: auts", "the card's AUTS for this RAND, 14 bytes in base64" => auts;
    },
};

/// The credentials of a REGISTER, and the challenge whose nonce they repeat.
struct Answer<'a> {
    sent: Field<'a>,
    asked: Field<'a>,
    /// The 401.
    challenge: &'a Seen,
}

impl<'a> Answer<'a> {
    fn of(view: &View<'a>) -> Option<Self> {
        let challenge = view.challenge_of(view)?;
        let sent = Field::authentication(view.this.headers.get(HEADER)?);
        let echoed = challenges(challenge).filter(|it| it.param("nonce") == sent.param("nonce"));
        // One nonce may be offered with several algorithms.
        let asked =
            echoed.min_by_key(|it| !algorithm(*it).eq_ignore_ascii_case(algorithm(sent)))?;
        Some(Self { sent, asked, challenge })
    }

    /// The response, unless the UE rejects the challenge.
    fn response(&self) -> Option<&'a str> {
        self.sent.param("response").filter(|it| !it.is_empty() && self.sent.param("auts").is_none())
    }

    fn is_sha_256(&self) -> bool {
        algorithm(self.asked).ends_with("-256")
    }

    /// The response that this RES, CK and IK give.
    fn digest_of(&self, res: &[u8], keys: &Keys) -> String {
        if !starts_with(algorithm(self.asked), "AKAv2") {
            return self.digest(res);
        }
        let key = [res, keys.ik(), keys.ck()].concat();
        let password = if self.is_sha_256() { akav2::<Sha256>(&key) } else { akav2::<Md5>(&key) };
        self.digest(password.as_bytes())
    }

    /// RFC 2617 3.2.2.1, over the values that the UE sent. Other rows compare those with the 401.
    fn digest(&self, password: &[u8]) -> String {
        let hash = if self.is_sha_256() { hash::<Sha256> } else { hash::<Md5> };
        let [username, realm, uri, nonce, count, cnonce, qop] =
            ["username", "realm", "uri", "nonce", "nc", "cnonce", "qop"]
                .map(|name| unescaped(self.sent.param(name).unwrap_or_default()));
        let secret = hash(&[&username, &realm, password]);
        let request = match qop.eq_ignore_ascii_case(b"auth-int") {
            true => hash(&[b"REGISTER", &uri, hash(&[]).as_bytes()]),
            false => hash(&[b"REGISTER", &uri]),
        };
        match qop.is_empty() {
            true => hash(&[secret.as_bytes(), &nonce, request.as_bytes()]),
            false => hash(&[secret.as_bytes(), &nonce, &count, &cnonce, &qop, request.as_bytes()]),
        }
    }
}

/// The hash of these pieces joined by colons, in lower-case hex.
fn hash<D: Digest>(pieces: &[&[u8]]) -> String {
    hex::encode(D::digest(pieces.join(&b':')))
}

/// The password of RFC 4169 2.1.
fn akav2<D: Digest + BlockSizeUser>(key: &[u8]) -> String {
    let mac = <SimpleHmac<D> as KeyInit>::new_from_slice(key);
    let mac = mac.map(|mac| mac.chain_update("http-digest-akav2-password").finalize().into_bytes());
    BASE64.encode(mac.unwrap_or_default())
}

/// A quoted string's content without the backslashes of its quoted pairs.
fn unescaped(value: &str) -> Cow<'_, [u8]> {
    if !value.contains('\\') {
        return value.as_bytes().into();
    }
    let mut bytes = value.bytes();
    let next = || bytes.next().and_then(|it| if it == b'\\' { bytes.next() } else { Some(it) });
    std::iter::from_fn(next).collect()
}

fn finding<'a>(passed: bool, got: &str) -> Finding<'a> {
    Finding::new(passed, got, Place::Header(HEADER))
}

fn challenges(response: &Seen) -> impl Iterator<Item = Field<'_>> {
    response.headers.all("WWW-Authenticate").map(Field::authentication)
}

fn algorithm(field: Field<'_>) -> &str {
    field.param("algorithm").unwrap_or("MD5")
}

/// RAND and AUTN, which open the nonce of an AKA challenge (RFC 3310 3.2).
fn vector(asked: Field<'_>) -> Option<Challenge> {
    starts_with(algorithm(asked), "AKAv").then_some(())?;
    let nonce = BASE64.decode(asked.param("nonce")?).ok()?;
    let (rand, rest) = nonce.split_first_chunk()?;
    Some(Challenge { rand: *rand, autn: *rest.first_chunk()? })
}

fn is_genuine(subscriber: &Algorithm, vector: &Challenge) -> bool {
    !matches!(SoftSim::new(subscriber.clone()).authenticate(vector), Outcome::WrongMac)
}

/// The subscriber's keys, if some challenge shows that the network has the same.
fn known_keys<'a>(view: &View<'a>) -> Option<&'a Algorithm> {
    let subscriber = view.conditions.subscriber.as_ref()?;
    let unauthorised = view.all.iter().filter(|it| it.status == Some(401));
    let mut vectors = unauthorised.flat_map(challenges).filter_map(vector);
    vectors.any(|it| is_genuine(subscriber, &it)).then_some(subscriber)
}

/// Says once for each challenge that its answer could not be checked.
fn keys<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    view.conditions.subscriber.as_ref().and(fresh_challenge(view))?;
    let answer = Answer::of(view)?;
    vector(answer.asked)?;
    let known = known_keys(view).is_some();
    let got = if known { "their MAC" } else { "other keys, so the digest was not checked" };
    let found = Finding::new(known, got, Place::Header("WWW-Authenticate"));
    Some(found.about(answer.challenge).as_warning())
}

/// A qop that is missing is the fault of A.1.1.
fn qop<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let Answer { sent, asked, .. } = Answer::of(view)?;
    let (chosen, offered) = (sent.param("qop")?, asked.param("qop").unwrap_or(ABSENT));
    let passed = offered.split(',').any(|it| it.trim().eq_ignore_ascii_case(chosen));
    Some(finding(passed, chosen).wanting(offered))
}

/// The last REGISTER that used the same nonce.
fn earlier_use<'a>(view: &View<'a>, answer: &Answer<'a>) -> Option<&'a Seen> {
    let mut since = view.before().take_while(|it| it.order > answer.challenge.order);
    since.find(|it| it.side == Side::Ue && credential(it, "nonce") == answer.sent.param("nonce"))
}

/// A refresh may repeat the last response, and so its count (TS 24.229 5.1.1.4.2).
fn nonce_count<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let answer = Answer::of(view)?;
    let text = answer.response().and(answer.sent.param("nc"))?;
    let count = |text: &str| {
        let is_sound = text.len() == 8 && text.bytes().all(|it| it.is_ascii_hexdigit());
        u32::from_str_radix(text, 16).ok().filter(|_| is_sound)
    };
    let got = count(text);
    Some(match earlier_use(view, &answer) {
        Some(last) => finding(got >= credential(last, "nc").and_then(count).or(Some(1)), text),
        // A network may send one nonce again, and the UE then counts on.
        None if view.before().any(|it| credential(it, "nonce") == answer.sent.param("nonce")) => {
            finding(got >= Some(1), text)
        }
        None => finding(got == Some(1), text).wanting("00000001"),
    })
}

/// Without the keys, only the form of a response can be wrong.
fn response<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let answer = Answer::of(view)?;
    let got = answer.response()?;
    let length = if answer.is_sha_256() { 64 } else { 32 };
    let vector = vector(answer.asked)?;
    if got.len() != length || !got.bytes().all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f')) {
        return Some(finding(false, got).wanting(format_args!("{length} digits")));
    }
    let subscriber = known_keys(view).filter(|it| is_genuine(it, &vector))?;
    // The body that auth-int covers is not kept.
    let covers_body = answer.sent.param("qop").is_some_and(|it| starts_with(it, "auth-int"));
    let is_repeat =
        earlier_use(view, &answer).and_then(|it| credential(it, "response")) == Some(got);
    if is_repeat || covers_body && view.body_len.0 > view.body_len.1 {
        return None;
    }
    let keys = subscriber.vector(vector.rand, 0, [0; 2]).1;
    let (res, wanted) = (keys.res(), answer.digest_of(keys.res(), &keys));
    // A test card may shorten its 16 bytes of RES, if the network does too (TS 34.108 8.1.2.1).
    let shortened = || {
        res.len() == 16
            && view.answer_to(view).is_some_and(Seen::is_success)
            && (4..16).any(|length| answer.digest_of(&res[..length], &keys) == got)
    };
    Some(finding(got == wanted || shortened(), got).wanting(wanted))
}

/// A UE may also give up a challenge that comes with no security agreement (TS 24.229 5.1.1.5.1).
fn rejection<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let challenge = fresh_challenge(view)?;
    let (vector, subscriber) = (challenges(challenge).find_map(vector)?, known_keys(view)?);
    let rejects = credential(view, "response")?.is_empty() && credential(view, "auts").is_none();
    let lacks_agreement = view.headers.get("Security-Client").is_some()
        && challenge.headers.get("Security-Server").is_none();
    match (is_genuine(subscriber, &vector), rejects) {
        (true, true) if lacks_agreement => None,
        (true, true) => Some(finding(false, "an empty response to a genuine challenge")),
        (true, false) => Some(finding(true, "an answer to a genuine challenge")),
        (false, true) => Some(finding(true, "an empty response to a forged challenge")),
        (false, false) => Some(finding(false, "an answer to a challenge whose MAC is wrong")),
    }
}

/// RFC 3310 3.4 makes the response with an empty password, but TS 24.229 has the network ignore it.
fn auts<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let text = credential(view, "auts")?;
    let Some(auts) = BASE64.decode(text).ok().and_then(|it| <[u8; 14]>::try_from(it).ok()) else {
        return Some(finding(false, text));
    };
    let answer = Answer::of(view)?;
    if known_keys(view)?.resynchronise(vector(answer.asked)?.rand, &auts).is_none() {
        return Some(finding(false, text));
    }
    let response = answer.sent.param("response").unwrap_or_default();
    Some(match response.is_empty() || response == answer.digest(b"") {
        true => finding(true, text),
        false => finding(false, "a response not made with an empty password").as_warning(),
    })
}
