//! Digest authentication with AKA (RFC 3310).

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use ecall_aka::{Challenge, Outcome, Secret};
use ecall_sip::syntax::Field;
use ecall_sip::{Headers, Random};
use md5::{Digest, Md5};

use crate::subscriber::Identities;

const ALGORITHM: &str = "AKAv1-MD5";
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

/// The AKA challenge in a 401's WWW-Authenticate.
#[derive(Clone)]
pub(super) struct DigestChallenge {
    pub(super) challenge: Challenge,
    realm: String,
    nonce: String,
    opaque: Option<String>,
    qop: Option<&'static str>,
}

impl DigestChallenge {
    /// Reads the challenge. The error is a sentence for the log.
    pub(super) fn read(headers: &Headers) -> Result<Self, &'static str> {
        let is_aka = |field: &Field<'_>| {
            field.is("Digest")
                && field.param("algorithm").is_some_and(|name| name.eq_ignore_ascii_case(ALGORITHM))
        };
        let mut fields = headers.all("WWW-Authenticate").map(Field::authentication);
        let field = fields.find(is_aka).ok_or("the 401 has no AKAv1-MD5 challenge")?;
        let nonce = field.param("nonce").ok_or("the challenge has no nonce")?;
        let bytes = BASE64.decode(nonce).map_err(|_| "the nonce is not base64")?;
        // Whatever follows RAND and AUTN is the server's own.
        let [rand, autn, ..] = *bytes.as_chunks().0 else {
            return Err("the nonce is too short to hold RAND and AUTN");
        };
        let qop = field.param("qop").map(|offered| {
            let is_offered =
                |qop: &&str| offered.split(',').any(|one| one.trim().eq_ignore_ascii_case(qop));
            ["auth", "auth-int"]
                .into_iter()
                .find(is_offered)
                .ok_or("the challenge has no qop that we know")
        });
        Ok(Self {
            challenge: Challenge { rand, autn },
            realm: field.param("realm").ok_or("the challenge has no realm")?.to_owned(),
            nonce: nonce.to_owned(),
            opaque: field.param("opaque").map(str::to_owned),
            qop: qop.transpose()?,
        })
    }
}

/// Our answer to a challenge, which later refreshes repeat under a rising count.
pub(super) struct Credentials {
    digest: DigestChallenge,
    /// RES as raw bytes; empty along with AUTS (RFC 3310 3.4); `None` for a network that is not
    /// genuine (TS 24.229 5.1.1.5.3).
    password: Option<Secret>,
    auts: Option<[u8; 14]>,
    count: u32,
}

impl Credentials {
    pub(super) fn new(digest: DigestChallenge, outcome: &Outcome) -> Self {
        let (password, auts) = match outcome {
            Outcome::Accepted(keys) => (Some(keys.res().into()), None),
            Outcome::OutOfSync(auts) => (Some(Secret::join(&[])), Some(*auts)),
            Outcome::WrongMac => (None, None),
        };
        Self { digest, password, auts, count: 0 }
    }

    /// The Authorization of a REGISTER that answers no challenge yet.
    pub(super) fn empty(Identities { impi, domain, .. }: &Identities) -> String {
        format!(
            "Digest username=\"{impi}\",realm=\"{domain}\",uri=\"sip:{domain}\",nonce=\"\",response=\"\""
        )
    }

    /// The Authorization of the next REGISTER.
    pub(super) fn authorize(&mut self, identities: &Identities, random: &mut Random) -> String {
        self.count = self.count.saturating_add(1);
        self.header(identities, &random.token())
    }

    fn header(&self, Identities { impi, domain, .. }: &Identities, cnonce: &str) -> String {
        let DigestChallenge { realm, nonce, opaque, qop, .. } = &self.digest;
        let (uri, nc) = (format!("sip:{domain}"), format!("{:08x}", self.count));
        let response = self.password.as_ref().map_or(String::new(), |password| {
            let ha1 = md5(&[format!("{impi}:{realm}:").as_bytes(), password.expose()]);
            let body =
                if *qop == Some("auth-int") { format!(":{}", md5(&[])) } else { String::new() };
            let ha2 = md5(&[format!("REGISTER:{uri}{body}").as_bytes()]);
            let middle = qop.map_or(String::new(), |qop| format!("{nc}:{cnonce}:{qop}:"));
            md5(&[format!("{ha1}:{nonce}:{middle}{ha2}").as_bytes()])
        });
        let optional = [
            opaque.as_ref().map(|opaque| format!(",opaque=\"{opaque}\"")),
            qop.map(|qop| format!(",qop={qop},nc={nc},cnonce=\"{cnonce}\"")),
            self.auts.map(|auts| format!(",auts=\"{}\"", BASE64.encode(auts))),
        ];
        format!(
            "Digest username=\"{impi}\",realm=\"{realm}\",uri=\"{uri}\",nonce=\"{nonce}\",\
             response=\"{response}\",algorithm={ALGORITHM}{}",
            optional.into_iter().flatten().collect::<String>()
        )
    }
}

fn md5(pieces: &[&[u8]]) -> String {
    format!("{:x}", pieces.iter().fold(Md5::new(), Md5::chain_update).finalize())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digests_are_those_of_the_outside_vectors() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/aka.json");
        let Ok(text) = std::fs::read_to_string(path) else {
            assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "{path} is missing");
            return eprintln!("SKIPPED: the digest vectors: ../shared/data/aka.json is missing");
        };
        let vector = &serde_json::from_str::<serde_json::Value>(&text).unwrap()["digest_akav1_md5"];
        let text = |key: &str| vector.pointer(&format!("/{key}")).unwrap().as_str().unwrap();
        let bytes = |key| hex::decode(text(key)).unwrap();
        let identities = Identities {
            domain: text("realm").into(),
            impi: text("username").into(),
            impu: String::new(),
        };
        let accepted = Outcome::Accepted(
            ecall_aka::Keys::new(&bytes("res"), &bytes("ck"), &bytes("ik")).unwrap(),
        );
        let out_of_sync = Outcome::OutOfSync(bytes("resync/auts").try_into().unwrap());
        for (outcome, qop, response, auts) in [
            (&accepted, ",qop=\"auth,auth-int\"", "response", None),
            (&accepted, "", "response_without_qop", None),
            (&out_of_sync, ",qop=auth", "resync/response", Some(text("resync/auts_base64"))),
        ] {
            let (realm, nonce) = (text("realm"), text("nonce"));
            let mut headers = Headers::default();
            headers.push(
                "WWW-Authenticate",
                format!("Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm=AKAv1-MD5{qop}"),
            );
            let digest = DigestChallenge::read(&headers).unwrap();
            assert_eq!(
                [digest.challenge.rand.to_vec(), digest.challenge.autn.to_vec()],
                [bytes("rand"), bytes("autn")]
            );
            let header = Credentials { count: 1, ..Credentials::new(digest, outcome) }
                .header(&identities, text("cnonce"));
            let field = Field::authentication(&header);
            assert_eq!(
                (field.param("response"), field.param("auts")),
                (Some(text(response)), auts)
            );
        }
    }
}
