//! Opens ESP in transport mode (RFC 4303), with the keys of TS 33.203 annex I.
//!
//! The keys and algorithms of an SPI are those under which its packets authenticate. So a capture
//! that begins after the security agreement can be read too.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;

use aes::Aes128;
use aes::cipher::block_padding::NoPadding;
use aes::cipher::{BlockCipher, BlockDecryptMut, KeyInit, KeyIvInit};
use aes_gcm::Aes128Gcm;
use aes_gcm::aead::AeadInPlace;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use des::TdesEde3;
use ecall_aka::{Algorithm, Associations, Encryption, End, Integrity, Keys, Secret, Suite};
use ecall_sip::Message;
use ecall_sip::syntax::Field;
use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, TcpSlice, UdpSlice};
use hmac::{Hmac, Mac};
use md5::Md5;
use sha1::Sha1;

use super::ip::Datagram;
use crate::findings::Packet;

/// The SPI and the sequence number.
const HEADER_LEN: usize = 8;
/// That of both HMACs (RFC 2403, RFC 2404).
const ICV_LEN: usize = 12;
/// The most challenges whose keys are kept. The oldest gives way.
const MAX_CHALLENGES: usize = 256;
/// How many of one UE's last challenges are tried.
const CHALLENGES_TRIED: usize = 4;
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

#[derive(Default)]
pub(super) struct Keyring {
    secrets: Option<Secrets>,
    /// Each challenged address with its keys, the newest first.
    challenges: VecDeque<(IpAddr, Keys)>,
    known: HashMap<(IpAddr, [u8; 4]), Association>,
    failures: HashMap<(IpAddr, [u8; 4]), u8>,
    has_opened: bool,
}

impl Keyring {
    pub(super) fn new(secrets: Option<Secrets>) -> Self {
        Self { secrets, ..Self::default() }
    }

    pub(super) fn has_opened(&self) -> bool {
        self.has_opened
    }

    /// Derives the keys of a 401's challenge (RFC 3310 3.2).
    pub(super) fn learn(&mut self, packet: &Packet) {
        if let Some(Secrets::Subscriber(algorithm)) = &self.secrets
            && packet.bytes.starts_with(b"SIP/2.0 401")
            && let Ok(message) = Message::parse(&packet.bytes)
        {
            for rand in message.headers().all("WWW-Authenticate").filter_map(rand) {
                // CK and IK depend on neither SQN nor AMF.
                let challenge = (packet.to.ip(), algorithm.vector(rand, 0, [0; 2]).1);
                self.challenges.retain(|known| *known != challenge);
                self.challenges.truncate(MAX_CHALLENGES - 1);
                self.challenges.push_front(challenge);
                self.failures.clear();
            }
        }
    }

    /// The protocol and payload inside.
    pub(super) fn open(&mut self, datagram: Datagram) -> Option<(IpNumber, Vec<u8>)> {
        let (esp, spi) = (datagram.payload, (datagram.to, *datagram.payload.first_chunk()?));
        let inner = self.known.get(&spi).and_then(|association| association.open(esp));
        let inner = inner.or_else(|| self.search(datagram, spi)).or_else(|| {
            // Null encryption shows in a trailer and a header that make sense (RFC 5879).
            unpad(esp.get(HEADER_LEN..esp.len().checked_sub(ICV_LEN)?)?.to_vec())
        });
        self.has_opened |= inner.is_some();
        inner
    }

    fn search(
        &mut self,
        datagram: Datagram,
        spi: (IpAddr, [u8; 4]),
    ) -> Option<(IpNumber, Vec<u8>)> {
        if self.known.len() + self.failures.len() >= MAX_SPIS {
            self.known.clear();
            self.failures.clear();
        }
        let failures = self.failures.entry(spi).or_default();
        if *failures == MAX_FAILURES {
            return None;
        }
        *failures += 1;
        let given = match &self.secrets {
            Some(Secrets::Session(keys)) => Some(keys),
            _ => None,
        };
        let ends = [datagram.from, datagram.to];
        let derived = self.challenges.iter().filter(|(ue, _)| ends.contains(ue));
        // Suites share their HMAC, and a wrong cipher can leave a sound trailer by chance. So a
        // right checksum decides, though none is required.
        let (inner, association) = derived
            .map(|(_, keys)| keys)
            .take(CHALLENGES_TRIED)
            .chain(given)
            .flat_map(|keys| Suite::ALL.iter().map(|suite| Association::new(*suite, keys, spi.0)))
            .filter_map(|association| Some((association.open(datagram.payload)?, association)))
            .min_by_key(|((protocol, text), _)| !has_right_checksum(datagram, *protocol, text))?;
        self.failures.remove(&spi);
        self.known.insert(spi, association);
        Some(inner)
    }
}

/// Whether a UDP or TCP segment sums to zero with its pseudo-header (RFC 1071).
fn has_right_checksum(ends: Datagram, protocol: IpNumber, segment: &[u8]) -> bool {
    let add = |mut sum: Sum16BitWords, address| match address {
        IpAddr::V4(address) => sum.add_4bytes(address.octets()),
        IpAddr::V6(address) => sum.add_16bytes(address.octets()),
    };
    let sum = [ends.from, ends.to].into_iter().fold(Sum16BitWords::new(), add);
    let length = (segment.len() as u32).to_be_bytes();
    sum.add_2bytes([0, protocol.0]).add_4bytes(length).add_slice(segment).ones_complement() == 0
}

fn rand(challenge: &str) -> Option<[u8; 16]> {
    let nonce = BASE64_STANDARD.decode(Field::authentication(challenge).param("nonce")?).ok()?;
    nonce.first_chunk().copied()
}

struct Association {
    suite: Suite,
    integrity_key: Secret,
    encryption_key: Secret,
}

impl Association {
    fn new(suite: Suite, keys: &Keys, address: IpAddr) -> Self {
        // The keys are the same whatever the ends.
        let end = End { address, port_c: 0, port_s: 0, spi_c: 0, spi_s: 0 };
        let set = Associations { local: end, remote: end, suite, keys: keys.clone() };
        Self { suite, integrity_key: set.integrity_key(), encryption_key: set.encryption_key() }
    }

    fn open(&self, esp: &[u8]) -> Option<(IpNumber, Vec<u8>)> {
        let key = self.integrity_key.expose();
        let covered = match self.suite.integrity() {
            Integrity::HmacSha1 => authenticate::<Hmac<Sha1>>(key, esp)?,
            Integrity::HmacMd5 => authenticate::<Hmac<Md5>>(key, esp)?,
            Integrity::Null => esp,
            _ => return None,
        };
        let (header, body) = covered.split_at_checked(HEADER_LEN)?;
        let key = self.encryption_key.expose();
        unpad(match self.suite.encryption() {
            Encryption::AesCbc => decrypt_cbc::<Aes128>(key, body)?,
            Encryption::TripleDes => decrypt_cbc::<TdesEde3>(key, body)?,
            Encryption::AesGcm => decrypt_gcm(key, header, body)?,
            Encryption::Null => body.to_vec(),
            _ => return None,
        })
    }
}

/// The packet less its ICV, if that is right.
fn authenticate<'a, M: Mac + KeyInit>(key: &[u8], esp: &'a [u8]) -> Option<&'a [u8]> {
    let (covered, icv) = esp.split_last_chunk::<ICV_LEN>()?;
    let mac = <M as Mac>::new_from_slice(key).ok()?.chain_update(covered);
    mac.verify_truncated_left(icv).is_ok().then_some(covered)
}

/// RFC 2451 and RFC 3602: one block of IV comes first.
fn decrypt_cbc<C>(key: &[u8], body: &[u8]) -> Option<Vec<u8>>
where
    C: BlockCipher + BlockDecryptMut + KeyInit,
{
    let (iv, text) = body.split_at_checked(C::block_size())?;
    let mut text = text.to_vec();
    let cipher = cbc::Decryptor::<C>::new_from_slices(key, iv).ok()?;
    cipher.decrypt_padded_mut::<NoPadding>(&mut text).ok()?;
    Some(text)
}

/// RFC 4106: the nonce is the key's salt and the packet's IV, and the header is authenticated.
fn decrypt_gcm(key: &[u8], header: &[u8], body: &[u8]) -> Option<Vec<u8>> {
    let (key, salt) = key.split_last_chunk::<4>()?;
    let (iv, rest) = body.split_first_chunk::<8>()?;
    let (text, tag) = rest.split_last_chunk::<16>()?;
    let nonce: [u8; 12] = [&salt[..], iv].concat().try_into().ok()?;
    let mut text = text.to_vec();
    let cipher = Aes128Gcm::new_from_slice(key).ok()?;
    cipher.decrypt_in_place_detached(&nonce.into(), header, &mut text, tag.into()).ok()?;
    Some(text)
}

/// Takes off the trailer (RFC 4303 2.4 to 2.6). `None` unless UDP or TCP is left.
fn unpad(mut text: Vec<u8>) -> Option<(IpNumber, Vec<u8>)> {
    let (protocol, pad_len) = (IpNumber(text.pop()?), text.pop()?);
    let padding = text.split_off(text.len().checked_sub(pad_len.into())?);
    let is_sound = match protocol {
        IpNumber::UDP => UdpSlice::from_slice(&text).is_ok(),
        IpNumber::TCP => TcpSlice::from_slice(&text).is_ok(),
        _ => false,
    };
    (is_sound && padding.into_iter().eq(1..=pad_len)).then_some((protocol, text))
}

#[cfg(test)]
mod tests {
    use aes::cipher::BlockDecrypt;
    use etherparse::PacketBuilder;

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
            |ealg| Association::new(Suite::named("hmac-sha-1-96", ealg).unwrap(), &keys, to.into());
        let mut esp = [&[7; HEADER_LEN], &udp[..], &text[62..]].concat();
        let mac = <Hmac<Sha1> as Mac>::new_from_slice(association("null").integrity_key.expose());
        esp.extend(&mac.unwrap().chain_update(&esp).finalize().into_bytes()[..ICV_LEN]);
        assert_eq!(association("aes-cbc").open(&esp).unwrap().0, IpNumber::TCP);

        let protocol = IpNumber::ENCAPSULATING_SECURITY_PAYLOAD;
        let datagram = Datagram { from: from.into(), to: to.into(), protocol, payload: &esp };
        let mut keyring = Keyring::new(Some(Secrets::Session(keys.clone())));
        assert_eq!(keyring.open(datagram), Some((IpNumber::UDP, udp)));
    }
}
