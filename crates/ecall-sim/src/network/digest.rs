//! The network's side of AKAv1-MD5 (RFC 3310 3; RFC 2617 3.2), which shares no code with the UE's.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ecall_aka::Challenge;
use ecall_sip::Request;
use ecall_sip::syntax::Field;
use md5::{Digest, Md5};

/// What one 401 said, and to whom.
#[derive(Clone)]
pub(super) struct Demand {
    pub(super) username: String,
    pub(super) realm: String,
    pub(super) nonce: String,
    pub(super) opaque: String,
}

pub(super) fn nonce(challenge: &Challenge) -> String {
    STANDARD.encode([challenge.rand, challenge.autn].concat())
}

pub(super) fn auts(base64: &str) -> Option<[u8; 14]> {
    STANDARD.decode(base64).ok()?.try_into().ok()
}

pub(super) fn credentials(request: &Request) -> Option<Field<'_>> {
    request.headers.get("Authorization").map(Field::authentication)
}

impl Demand {
    /// The value of WWW-Authenticate (TS 34.229-1 A.1.2).
    pub(super) fn header(&self) -> String {
        let Self { realm, nonce, opaque, .. } = self;
        format!(
            "Digest realm=\"{realm}\",nonce=\"{nonce}\",algorithm=AKAv1-MD5,qop=\"auth\",\
             opaque=\"{opaque}\""
        )
    }

    /// Checks the request's Authorization against A.1.1. `password` is RES, or empty with an AUTS.
    pub(super) fn verify(&self, request: &Request, password: &[u8]) -> Result<(), &'static str> {
        let Self { username, realm, nonce, opaque } = self;
        let given = |name| credentials(request).and_then(|field| field.param(name)).unwrap_or("");
        let echoes = [
            ("username", username.as_str(), "username has changed"),
            ("realm", realm, "realm is not that of the challenge"),
            ("nonce", nonce, "nonce is not that of the challenge"),
            ("opaque", opaque, "opaque is not that of the challenge"),
            ("uri", &request.uri, "uri is not the Request-URI"),
            ("qop", "auth", "qop is not auth"),
        ];
        if let Some((.., fault)) = echoes.iter().find(|(name, value, _)| given(name) != *value) {
            return Err(fault);
        }
        if !given("algorithm").eq_ignore_ascii_case("AKAv1-MD5") {
            return Err("algorithm is not AKAv1-MD5");
        }
        let (count, cnonce) = (given("nc"), given("cnonce"));
        if count.len() != 8 || cnonce.is_empty() {
            return Err("nc or cnonce is missing or malformed");
        }
        let a1 = md5([format!("{username}:{realm}:").as_bytes(), password].concat());
        let a2 = md5(format!("{}:{}", request.method, request.uri));
        let expected = md5(format!("{a1}:{nonce}:{count}:{cnonce}:auth:{a2}"));
        if given("response") == expected { Ok(()) } else { Err("the digest response is wrong") }
    }
}

fn md5(data: impl AsRef<[u8]>) -> String {
    hex::encode(Md5::digest(data))
}

#[cfg(test)]
mod tests {
    use ecall_sip::Method;

    use super::*;

    #[test]
    fn the_reference_digest_holds_and_its_two_miscalculations_do_not() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/aka.json");
        let Ok(file) = std::fs::read(path) else {
            assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "aka.json is absent");
            return eprintln!("SKIPPED: the simulator's digest: ../shared/data/aka.json is absent");
        };
        let file: serde_json::Value = serde_json::from_slice(&file).unwrap();
        let text = |at| file.pointer(&format!("/digest_akav1_md5/{at}")).unwrap().as_str().unwrap();
        let [username, realm, nonce, opaque] =
            ["username", "realm", "nonce", "opaque"].map(|name| text(name).to_owned());
        let demand = Demand { username, realm, nonce, opaque };
        let verify = |response, password: &[u8]| {
            let header = text("authorization").replace(text("response"), text(response));
            let request = Request::new(Method::Register, text("uri")).with("Authorization", header);
            demand.verify(&request, password)
        };
        let res = hex::decode(text("res")).unwrap();
        assert_eq!(verify("response", &res), Ok(()));
        assert_eq!(verify("resync/response", b""), Ok(()));
        for wrong in ["wrong_response_if_res_cut_at_zero", "wrong_response_if_res_used_as_hex_text"]
        {
            assert_eq!(verify(wrong, &res), Err("the digest response is wrong"));
        }
    }
}
