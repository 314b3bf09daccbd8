//! The registrar's messages (TS 34.229-1 A.1.2, A.1.3).

use base64::Engine;
use ecall_aka::Algorithm;
use ecall_sip::syntax::Field;
use ecall_sip::{Method, Request, Response};

use crate::lab::Lab;

pub(crate) fn algorithm() -> Algorithm {
    Algorithm::milenage(&[1; 16], &[2; 16])
}

pub(crate) fn security_server(sqn: u64) -> String {
    let end =
        format!("spi-c={};spi-s={};port-c={};port-s=6000", 1000 + sqn, 2000 + sqn, 6000 + sqn);
    format!(
        "tls;q=1, ipsec-3gpp;q=0.7;alg=hmac-md5-96;ealg=aes-cbc;{end}, \
         ipsec-3gpp; q=0.9; alg=hmac-sha-1-96; prot=esp; mod=trans; ealg=aes-cbc;{end}"
    )
}

pub(crate) fn challenge_by(algorithm: &Algorithm, register: &Request, sqn: u64) -> Response {
    let (challenge, _) = algorithm.vector([sqn as u8; 16], sqn, [0x80, 0]);
    let nonce = base64::prelude::BASE64_STANDARD
        .encode([&challenge.rand[..], &challenge.autn, b"more"].concat());
    let digest = format!(
        r#"Digest realm="ims", nonce="{nonce}", algorithm=AKAv1-MD5, qop="auth,auth-int", opaque="o""#
    );
    register
        .response(401)
        .with("WWW-Authenticate", digest)
        .with("Security-Server", security_server(sqn))
}

pub(crate) fn challenge(register: &Request, sqn: u64) -> Response {
    challenge_by(&algorithm(), register, sqn)
}

pub(crate) fn accept(register: &Request, seconds: u32) -> Response {
    let contact = register.headers.get("Contact").unwrap();
    register
        .response(200)
        .with("Contact", format!("<sip:192.0.2.200>;expires=5, {contact};expires={seconds}"))
        .with("P-Associated-URI", "<sip:car@ims>, <tel:+4917>")
        .with("Service-Route", "<sip:orig@scscf;lr>")
}

pub(crate) fn credential<'a>(register: &'a Request, name: &str) -> Option<&'a str> {
    Field::authentication(register.headers.get("Authorization").unwrap()).param(name)
}

impl Lab {
    /// Challenges the REGISTER that is waiting and accepts the next. Returns both.
    #[track_caller]
    pub(crate) fn authenticate(&mut self, sqn: u64, seconds: u32) -> [Request; 2] {
        let first = self.expect_request(Method::Register);
        self.respond(challenge(&first, sqn));
        let second = self.expect_request(Method::Register);
        self.respond(accept(&second, seconds));
        [first, second]
    }
}
