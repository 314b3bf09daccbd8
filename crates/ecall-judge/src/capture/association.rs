//! Opens one ESP packet (RFC 4303) under one pair of algorithms, with the keys of TS 33.203 annex I.

use std::net::{IpAddr, Ipv4Addr};

use aes::Aes128;
use aes::cipher::block_padding::NoPadding;
use aes::cipher::{BlockCipher, BlockDecryptMut, KeyInit, KeyIvInit};
use aes_gcm::Aes128Gcm;
use aes_gcm::aead::AeadInPlace;
use des::TdesEde3;
use ecall_aka::{Associations, Encryption, End, Integrity, Keys, Secret, Suite};
use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, TcpSlice, UdpSlice};
use hmac::{Hmac, Mac};
use md5::Md5;
use sha1::Sha1;

use super::ip::{self, Datagram};

/// The SPI and the sequence number.
pub(super) const HEADER_LEN: usize = 8;
/// That of both HMACs (RFC 2403, RFC 2404).
pub(super) const ICV_LEN: usize = 12;

/// What an ESP packet holds.
#[derive(Debug, Eq, PartialEq)]
pub(super) struct Plain {
    pub(super) protocol: IpNumber,
    pub(super) payload: Vec<u8>,
}

impl Plain {
    /// Null encryption shows in a trailer and a header that make sense (RFC 5879).
    pub(super) fn without_keys(esp: &[u8]) -> Option<Self> {
        // The lengths of the IV and the ICV: the HMACs of RFC 2404 and RFC 4868, and GMAC (RFC 4543).
        [(0, ICV_LEN), (0, 16), (0, 24), (0, 32), (8, 16)]
            .into_iter()
            .find_map(|(iv, icv)| unpad(esp.get(HEADER_LEN + iv..esp.len().checked_sub(icv)?)?))
    }

    pub(super) fn is_tunnel(&self) -> bool {
        matches!(self.protocol, IpNumber::IPV4 | IpNumber::IPV6)
    }

    /// Whether the ESP can be that of IMS security: transport mode, or the tunnel through a NAT of
    /// TS 33.203 annex M, which ends at the P-CSCF. A tunnel between gateways is not.
    pub(super) fn is_end_to_end(&self, outer: Datagram) -> bool {
        !self.is_tunnel()
            || ip::parse(&self.payload)
                .is_some_and(|(inner, _)| inner.from == outer.from || inner.to == outer.to)
    }

    /// Whether a UDP or TCP segment sums to zero with its pseudo-header (RFC 1071). A whole IP
    /// packet has shown that it makes sense by its version and length.
    pub(super) fn has_right_checksum(&self, ends: Datagram) -> bool {
        let add = |mut sum: Sum16BitWords, address| match address {
            IpAddr::V4(address) => sum.add_4bytes(address.octets()),
            IpAddr::V6(address) => sum.add_16bytes(address.octets()),
        };
        let sum = [ends.from, ends.to].into_iter().fold(Sum16BitWords::new(), add);
        let length = (self.payload.len() as u32).to_be_bytes();
        let sum = sum.add_2bytes([0, self.protocol.0]).add_4bytes(length);
        self.is_tunnel() || sum.add_slice(&self.payload).ones_complement() == 0
    }
}

pub(super) struct Association {
    pub(super) suite: Suite,
    pub(super) integrity_key: Secret,
    encryption_key: Secret,
}

impl Association {
    pub(super) fn new(suite: Suite, keys: &Keys) -> Self {
        // The keys are the same whatever the ends.
        let address = Ipv4Addr::UNSPECIFIED.into();
        let end = End { address, port_c: 0, port_s: 0, spi_c: 0, spi_s: 0 };
        let set = Associations { local: end, remote: end, suite, keys: keys.clone() };
        Self { suite, integrity_key: set.integrity_key(), encryption_key: set.encryption_key() }
    }

    /// `None` unless the ICV is right.
    pub(super) fn open(&self, esp: &[u8]) -> Option<Plain> {
        let key = self.integrity_key.expose();
        let is_authentic = match self.suite.integrity() {
            Integrity::HmacSha1 => has_right_icv::<Hmac<Sha1>>(key, esp),
            Integrity::HmacMd5 => has_right_icv::<Hmac<Md5>>(key, esp),
            // The cipher has the ICV.
            Integrity::Null => true,
            _ => false,
        };
        is_authentic.then(|| self.decrypt(esp, true))?
    }

    /// What the packet holds, whatever its ICV.
    pub(super) fn open_unchecked(&self, esp: &[u8]) -> Option<Plain> {
        self.decrypt(esp, false)
    }

    fn decrypt(&self, esp: &[u8], checks_tag: bool) -> Option<Plain> {
        let icv_len = if self.suite.integrity() == Integrity::Null { 0 } else { ICV_LEN };
        let (header, body) = esp[..esp.len().checked_sub(icv_len)?].split_at_checked(HEADER_LEN)?;
        let key = self.encryption_key.expose();
        match self.suite.encryption() {
            Encryption::AesCbc => unpad(&decrypt_cbc::<Aes128>(key, body)?),
            Encryption::TripleDes => unpad(&decrypt_cbc::<TdesEde3>(key, body)?),
            Encryption::AesGcm => unpad(&decrypt_gcm(key, header, body, checks_tag)?),
            Encryption::Null => unpad(body),
            _ => None,
        }
    }
}

fn has_right_icv<M: Mac + KeyInit>(key: &[u8], esp: &[u8]) -> bool {
    let Some((covered, icv)) = esp.split_last_chunk::<ICV_LEN>() else { return false };
    <M as Mac>::new_from_slice(key)
        .is_ok_and(|mac| mac.chain_update(covered).verify_truncated_left(icv).is_ok())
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
fn decrypt_gcm(key: &[u8], header: &[u8], body: &[u8], checks_tag: bool) -> Option<Vec<u8>> {
    let (key, salt) = key.split_last_chunk::<4>()?;
    let (iv, rest) = body.split_first_chunk::<8>()?;
    let (text, tag) = rest.split_last_chunk::<16>()?;
    let nonce: [u8; 12] = [&salt[..], iv].concat().try_into().ok()?;
    let mut text = text.to_vec();
    let cipher = Aes128Gcm::new_from_slice(key).ok()?;
    if checks_tag {
        cipher.decrypt_in_place_detached(&nonce.into(), header, &mut text, tag.into()).ok()?;
    } else {
        // In counter mode, encrypting again decrypts.
        cipher.encrypt_in_place_detached(&nonce.into(), header, &mut text).ok()?;
    }
    Some(text)
}

/// Takes off the trailer (RFC 4303 2.4 to 2.6). `None` unless UDP, TCP or IP is left.
fn unpad(text: &[u8]) -> Option<Plain> {
    let (text, &[pad_len, protocol]) = text.split_last_chunk()?;
    let (payload, padding) = text.split_at(text.len().checked_sub(pad_len.into())?);
    let protocol = IpNumber(protocol);
    let is_ip = |version| {
        payload.first().is_some_and(|first| first >> 4 == version) && ip::parse(payload).is_some()
    };
    let is_sound = match protocol {
        IpNumber::UDP => UdpSlice::from_slice(payload).is_ok(),
        IpNumber::TCP => TcpSlice::from_slice(payload).is_ok(),
        IpNumber::IPV4 => is_ip(4),
        IpNumber::IPV6 => is_ip(6),
        _ => false,
    };
    (is_sound && padding.iter().copied().eq(1..=pad_len))
        .then(|| Plain { protocol, payload: payload.into() })
}
