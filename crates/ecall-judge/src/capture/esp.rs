//! Finds the keys of each ESP packet, and knows when they are certain enough to fault its ICV.
//!
//! The keys and algorithms of an SPI are those under which its packets authenticate. So a capture
//! that begins after the security agreement can be read too.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ecall_aka::{Algorithm, Encryption, Keys, Suite};
use ecall_sip::Message;
use ecall_sip::syntax::Field;

use super::association::{Association, Plain};
use super::coverage::Skip;
use super::ip::Datagram;
use crate::findings::Packet;

/// The most challenges whose keys are kept. The oldest gives way.
const MAX_CHALLENGES: usize = 256;
/// How many of one UE's last challenges are tried.
const CHALLENGES_TRIED: usize = 4;
/// The most SPIs that are taken from one message.
const MAX_OFFERED: usize = 16;
/// The most SPIs that are remembered. Beyond it, each is worked out anew.
const MAX_SPIS: usize = 4096;
/// After so many packets that no key opens, an SPI waits for the next challenge.
const MAX_FAILURES: u8 = 8;

/// Where the keys of ESP come from.
#[derive(Clone, Debug)]
pub enum Secrets {
    /// The CK and IK of one challenge.
    Session(Keys),
    /// The subscriber's algorithm, which gives those of each challenge in the capture.
    Subscriber(Algorithm),
}

/// An SPI, with the address of the receiver that chose it.
type Spi = (IpAddr, u32);

/// A 401, and the associations that it sets up (TS 33.203 7.2).
struct Challenge {
    ue: IpAddr,
    rand: [u8; 16],
    spis: Vec<Spi>,
    /// What the subscriber's algorithm makes of it.
    keys: Option<Keys>,
    /// Whether AUTN shows that the network has the same K, so that `keys` are the right ones.
    is_genuine: bool,
}

/// What one pair of CK and IK serves: two hosts, and the RAND of their challenge if it was captured.
type Registration = ([IpAddr; 2], Option<[u8; 16]>);

pub(super) struct Opened {
    pub(super) plain: Plain,
    /// Only ever true under keys that are known.
    pub(super) has_wrong_icv: bool,
}

#[derive(Default)]
pub(super) struct Keyring {
    secrets: Option<Secrets>,
    /// The SPIs in the Security-Client of each UE's last REGISTER.
    offers: HashMap<IpAddr, Vec<Spi>>,
    /// The newest first.
    challenges: VecDeque<Challenge>,
    known: HashMap<Spi, Association>,
    failures: HashMap<Spi, u8>,
    /// Where the keys of [`Secrets::Session`] have authenticated a packet.
    given_fit: Option<Registration>,
}

impl Keyring {
    pub(super) fn new(secrets: Option<Secrets>) -> Self {
        Self { secrets, ..Self::default() }
    }

    pub(super) fn has_given_keys(&self) -> bool {
        matches!(self.secrets, Some(Secrets::Session(_)))
    }

    pub(super) fn have_given_keys_fitted(&self) -> bool {
        self.given_fit.is_some()
    }

    /// Follows the security agreement, and derives the keys of a 401's challenge (RFC 3310 3.2).
    pub(super) fn learn(&mut self, packet: &Packet) {
        let is_challenge = packet.bytes.starts_with(b"SIP/2.0 401");
        let is_offer = packet.bytes.starts_with(b"REGISTER") && names_ipsec(packet);
        if !is_challenge && !is_offer {
            return;
        }
        let Ok(message) = Message::parse(&packet.bytes) else { return };
        let sender = packet.from.ip();
        if is_offer {
            if self.offers.len() == MAX_CHALLENGES {
                self.offers.clear();
            }
            self.offers.insert(sender, spis(&message, "Security-Client", sender));
            return;
        }
        let ue = packet.to.ip();
        for (rand, autn) in message.headers().all("WWW-Authenticate").filter_map(rand_and_autn) {
            let mut spis = spis(&message, "Security-Server", sender);
            spis.extend(self.offers.get(&ue).into_iter().flatten());
            for spi in &spis {
                self.known.remove(spi);
            }
            let (keys, is_genuine) = match &self.secrets {
                // CK and IK depend on neither SQN nor AMF.
                Some(Secrets::Subscriber(algorithm)) => (
                    Some(algorithm.vector(rand, 0, [0; 2]).1),
                    autn.is_some_and(|autn| is_genuine(algorithm, rand, autn)),
                ),
                _ => (None, false),
            };
            self.challenges
                .retain(|known| (known.ue, known.rand, &known.spis) != (ue, rand, &spis));
            self.challenges.truncate(MAX_CHALLENGES - 1);
            self.challenges.push_front(Challenge { ue, rand, spis, keys, is_genuine });
            self.failures.clear();
        }
    }

    pub(super) fn open(&mut self, datagram: Datagram) -> Result<Opened, Skip> {
        let esp = datagram.payload;
        let spi = (datagram.to, u32::from_be_bytes(*esp.first_chunk().ok_or(Skip::Sealed)?));
        let unfaulted = |plain| Opened { plain, has_wrong_icv: false };
        let known = self.known.get(&spi).and_then(|association| association.open(esp));
        known
            .map(unfaulted)
            .or_else(|| self.search(datagram, spi))
            .or_else(|| Plain::without_keys(esp).map(unfaulted))
            .ok_or_else(|| {
                let has_keys =
                    challenges_of(&self.challenges, spi).next().is_some_and(|it| it.is_genuine);
                if has_keys { Skip::Undecryptable } else { Skip::Sealed }
            })
    }

    fn search(&mut self, datagram: Datagram, spi: Spi) -> Option<Opened> {
        if self.known.len() + self.failures.len() >= MAX_SPIS {
            self.known.clear();
            self.failures.clear();
        }
        let failures = self.failures.entry(spi).or_default();
        if *failures == MAX_FAILURES {
            return None;
        }
        *failures += 1;
        let hosts = [datagram.from.min(datagram.to), datagram.from.max(datagram.to)];
        let own = challenges_of(&self.challenges, spi).next();
        let registration = (hosts, own.map(|challenge| challenge.rand));
        let (keys, are_known): (Vec<&Keys>, _) = match &self.secrets {
            // They are taken at the user's word until they prove to be another registration's.
            Some(Secrets::Session(keys)) => {
                (vec![keys], self.given_fit.is_none_or(|fit| fit == registration))
            }
            _ if own.is_some_and(|challenge| challenge.is_genuine) => {
                (keys_of(challenges_of(&self.challenges, spi)), true)
            }
            _ => (keys_of(self.challenges.iter().filter(|it| hosts.contains(&it.ue))), false),
        };
        let associations = || {
            keys.iter()
                .flat_map(|keys| Suite::ALL.iter().map(|suite| Association::new(*suite, keys)))
        };
        // Suites share their HMAC, and a wrong cipher can leave a sound trailer by chance. So a
        // right checksum decides, though none is required.
        let authentic = associations()
            .filter_map(|association| Some((association.open(datagram.payload)?, association)))
            .min_by_key(|(plain, _)| !plain.has_right_checksum(datagram));
        let opened = match authentic {
            Some((plain, association)) => {
                self.known.insert(spi, association);
                self.given_fit.get_or_insert(registration);
                Opened { plain, has_wrong_icv: false }
            }
            None if are_known => {
                let (plain, _) = associations()
                    .filter_map(|it| Some((it.open_unchecked(datagram.payload)?, it.suite)))
                    .filter(|(plain, _)| plain.is_end_to_end(datagram))
                    .min_by_key(|(plain, suite)| {
                        (
                            !plain.has_right_checksum(datagram),
                            suite.encryption() != Encryption::Null,
                        )
                    })?;
                Opened { plain, has_wrong_icv: true }
            }
            None => return None,
        };
        self.failures.remove(&spi);
        Some(opened)
    }
}

/// Whether a message is a 401 that agrees on IPsec.
pub(super) fn offers_ipsec(packet: &Packet) -> bool {
    packet.bytes.starts_with(b"SIP/2.0 401") && names_ipsec(packet)
}

fn names_ipsec(packet: &Packet) -> bool {
    memchr::memmem::find(&packet.bytes, b"ipsec-3gpp").is_some()
}

/// The challenges that set up an association with this SPI, the newest first.
fn challenges_of(all: &VecDeque<Challenge>, spi: Spi) -> impl Iterator<Item = &Challenge> {
    all.iter().filter(move |challenge| challenge.spis.contains(&spi))
}

fn keys_of<'a>(challenges: impl Iterator<Item = &'a Challenge>) -> Vec<&'a Keys> {
    challenges.filter_map(|challenge| challenge.keys.as_ref()).take(CHALLENGES_TRIED).collect()
}

/// The SPIs at which the sender of a Security-Client or Security-Server receives (TS 33.203 annex H).
fn spis(message: &Message, header: &str, sender: IpAddr) -> Vec<Spi> {
    let mut spis = Vec::new();
    for mechanism in message.headers().list(header).map(Field::new) {
        for name in ["spi-c", "spi-s"] {
            let spi = mechanism.param(name).and_then(|value| Some((sender, value.parse().ok()?)));
            spis.extend(spi.filter(|spi| spis.len() < MAX_OFFERED && !spis.contains(spi)));
        }
    }
    spis
}

fn rand_and_autn(challenge: &str) -> Option<([u8; 16], Option<[u8; 16]>)> {
    let nonce = BASE64_STANDARD.decode(Field::authentication(challenge).param("nonce")?).ok()?;
    let (rand, rest) = nonce.split_first_chunk()?;
    Some((*rand, rest.first_chunk().copied()))
}

/// Whether this algorithm made the AUTN (TS 33.102 6.3.3).
fn is_genuine(algorithm: &Algorithm, rand: [u8; 16], autn: [u8; 16]) -> bool {
    let amf = [autn[6], autn[7]];
    // With an SQN of zero, an AUTN begins with the bare AK.
    let ak = algorithm.vector(rand, 0, amf).0.autn;
    let sqn = (0..6).fold(0, |sqn, index| sqn << 8 | u64::from(autn[index] ^ ak[index]));
    algorithm.vector(rand, sqn, amf).0.autn == autn
}

#[cfg(test)]
mod tests {
    use aes::Aes128;
    use aes::cipher::{BlockDecrypt, KeyInit};
    use etherparse::{IpNumber, PacketBuilder};
    use hmac::{Hmac, Mac};
    use sha1::Sha1;

    use super::super::association::{HEADER_LEN, ICV_LEN};
    use super::*;

    #[test]
    fn a_cipher_that_fits_by_chance_loses_to_the_one_with_the_right_checksum() {
        let (from, to) = ([192, 0, 2, 1], [192, 0, 2, 2]);
        let keys = Keys::new(&[0; 8], &[1; 16], &[2; 16]).unwrap();
        let decrypted = |block: [u8; 16]| {
            let mut block = block.into();
            Aes128::new(keys.ck().into()).decrypt_block(&mut block);
            block
        };
        // Four blocks of UDP in the clear. Taken for AES-CBC, they give a TCP header and a trailer.
        let mut text = [0; 64];
        text[63] = IpNumber::UDP.0;
        let last = decrypted(*text.last_chunk().unwrap());
        (text[46], text[47]) = (last[14], last[15] ^ IpNumber::TCP.0);
        text[12] = decrypted([0; 16])[12] ^ 0x50;
        let mut packet = Vec::new();
        PacketBuilder::ipv4(from, to, 64).udp(1, 2).write(&mut packet, &text[8..62]).unwrap();
        let udp = packet.split_off(20);

        let association =
            |ealg| Association::new(Suite::named("hmac-sha-1-96", ealg).unwrap(), &keys);
        let mut esp = [&[7; HEADER_LEN], &udp[..], &text[62..]].concat();
        let mac = <Hmac<Sha1> as Mac>::new_from_slice(association("null").integrity_key.expose());
        esp.extend(&mac.unwrap().chain_update(&esp).finalize().into_bytes()[..ICV_LEN]);
        assert_eq!(association("aes-cbc").open(&esp).unwrap().protocol, IpNumber::TCP);

        let protocol = IpNumber::ENCAPSULATING_SECURITY_PAYLOAD;
        let datagram = Datagram { from: from.into(), to: to.into(), protocol, payload: &esp };
        let mut keyring = Keyring::new(Some(Secrets::Session(keys.clone())));
        assert_eq!(
            keyring.open(datagram).unwrap().plain,
            Plain { protocol: IpNumber::UDP, payload: udp }
        );
    }
}
