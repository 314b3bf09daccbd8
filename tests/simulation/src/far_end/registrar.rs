//! A registrar that challenges with AKA, and remembers where the UE can be called.

use base64::Engine;
use ecall_aka::Algorithm;
use ecall_sip::transaction::Incoming;
use ecall_sip::{Hop, Response};

use super::messages;
use crate::dice::Dice;

/// The P-CSCF's protected client and server ports.
pub(super) const PORT_C: u16 = 6001;
pub(super) const PORT_S: u16 = 6000;

/// The keys that the card shares with the network.
pub(crate) fn algorithm() -> Algorithm {
    Algorithm::xor(&[7; 16])
}

#[derive(Default)]
pub(super) struct Registrar {
    sqn: u64,
    /// The way to the contact that was registered last.
    pub(super) contact: Option<Hop>,
}

impl Registrar {
    pub(super) fn respond(&mut self, register: &Incoming, dice: &mut Dice) -> Response {
        let request = &register.request;
        let authorization = request.headers.get("Authorization").unwrap_or_default();
        let is_answered =
            authorization.contains("nc=00000001") && !authorization.contains("response=\"\"");
        if authorization.is_empty() || is_answered {
            self.contact = Some(messages::hop_to_contact(register));
            return request.response(200).with("Expires", dice.pick(&[40, 600]));
        }
        self.sqn += 2;
        let (challenge, _) = algorithm().vector([self.sqn as u8; 16], self.sqn, [0; 2]);
        let nonce =
            base64::prelude::BASE64_STANDARD.encode([challenge.rand, challenge.autn].concat());
        let digest = format!("Digest realm=\"r\",nonce=\"{nonce}\",algorithm=AKAv1-MD5,qop=auth");
        let (spi_c, spi_s) = (1000 + self.sqn, 1001 + self.sqn);
        let end = format!("spi-c={spi_c};spi-s={spi_s};port-c={PORT_C};port-s={PORT_S}");
        request
            .response(401)
            .with("WWW-Authenticate", digest)
            .with("Security-Server", format!("ipsec-3gpp;alg=hmac-sha-1-96;{end}"))
    }
}
