//! One security association, which XFRM calls a state.

use std::net::SocketAddr;

use ecall_aka::{Associations, Encryption, End, Integrity, Secret};

use crate::Error;
use crate::owner::Owner;
use crate::wire::{Flow, IPPROTO_ESP, MODE_TRANSPORT, Message, REQID, SELECTOR, owner_at};

const XFRM_MSG_NEWSA: u16 = 0x10;
const XFRM_MSG_DELSA: u16 = 0x11;
pub(crate) const XFRM_MSG_GETSA: u16 = 0x12;
const XFRMA_ALG_CRYPT: u16 = 2;
const XFRMA_ALG_AEAD: u16 = 18;
const XFRMA_ALG_AUTH_TRUNC: u16 = 20;

/// Offsets in `xfrm_usersa_info`.
const DESTINATION_AND_SPI: std::ops::Range<usize> = SELECTOR..SELECTOR + 20;
const LIFETIME: usize = 96;
const FAMILY: std::ops::Range<usize> = 212..214;

/// In packets (RFC 4303 3.4.3).
const REPLAY_WINDOW: u8 = 32;

#[derive(Clone, Copy, Debug)]
pub(crate) struct State {
    pub(crate) flow: Flow,
    pub(crate) spi: u32,
}

impl State {
    /// The two associations that carry what `from` sends to `to` (TS 33.203 7.1).
    pub(crate) fn between(from: &End, to: &End) -> [Self; 2] {
        let at = |end: &End, port| SocketAddr::new(end.address.to_canonical(), port);
        [
            Self {
                flow: Flow { from: at(from, from.port_c), to: at(to, to.port_s) },
                spi: to.spi_s,
            },
            Self {
                flow: Flow { from: at(from, from.port_s), to: at(to, to.port_c) },
                spi: to.spi_c,
            },
        ]
    }

    /// Refuses what the kernel would take for a wildcard.
    pub(crate) fn check(self) -> Result<(), Error> {
        let Flow { from, to } = self.flow;
        if from.is_ipv4() != to.is_ipv4() {
            Err(Error::Invalid("one end has IPv4 and the other IPv6"))
        } else if from.ip().is_unspecified() || to.ip().is_unspecified() {
            Err(Error::Invalid("an address is unspecified"))
        } else if from.port() == 0 || to.port() == 0 || self.spi == 0 {
            Err(Error::Invalid("a port or an SPI is 0"))
        } else {
            Ok(())
        }
    }

    /// `xfrm_usersa_info`, and the algorithms.
    pub(crate) fn add(self, algorithms: &Algorithms, owner: Owner) -> Message {
        let info = Message::new(XFRM_MSG_NEWSA)
            .selector(self.flow, 0)
            .id(self.flow.to.ip(), self.spi)
            .address(self.flow.from.ip())
            .lifetime(owner)
            .bytes(&[0; 3 * 4]) // statistics
            .u32(0) // it answers no acquire
            .u32(REQID)
            .family(self.flow.to.ip())
            .bytes(&[MODE_TRANSPORT, REPLAY_WINDOW, 0])
            .align::<u64>();
        algorithms.0.iter().fold(info, Message::attribute)
    }

    pub(crate) fn get(self) -> Message {
        self.name(XFRM_MSG_GETSA)
    }

    pub(crate) fn delete(self) -> Message {
        self.name(XFRM_MSG_DELSA)
    }

    /// `xfrm_usersa_id`
    fn name(self, kind: u16) -> Message {
        let to = self.flow.to.ip();
        let name = Message::new(kind).address(to).bytes(&self.spi.to_be_bytes()).family(to);
        name.bytes(&[IPPROTO_ESP]).align::<u32>()
    }

    /// Whether `entry` is this very association, as the other end installed it on this host.
    pub(crate) fn is_twin(self, entry: &[u8], algorithms: &Algorithms, us: Owner) -> bool {
        let holds = |part: &Message| entry.windows(part.body().len()).any(|at| at == part.body());
        owner_at(entry, LIFETIME).is_some_and(|owner| owner != us)
            && entry.starts_with(Message::new(0).selector(self.flow, 0).body())
            && algorithms.0.iter().all(holds)
    }
}

/// The owner of a dumped state, and the request that deletes it. `None` if it is not ours.
pub(crate) fn recognise(entry: &[u8]) -> Option<(Owner, Message)> {
    let owner = owner_at(entry, LIFETIME)?;
    let name = Message::new(XFRM_MSG_DELSA).bytes(entry.get(DESTINATION_AND_SPI)?);
    Some((owner, name.bytes(entry.get(FAMILY)?).bytes(&[IPPROTO_ESP]).align::<u32>()))
}

/// A suite and its keys, as the attributes of a state.
pub(crate) struct Algorithms(Vec<Message>);

impl Algorithms {
    pub(crate) fn of(set: &Associations) -> Result<Self, Error> {
        const UNKNOWN: Error = Error::Invalid("the algorithm is unknown");
        let cipher = |kind, name| algorithm(kind, name, &set.encryption_key(), None);
        let mac = |name| algorithm(XFRMA_ALG_AUTH_TRUNC, name, &set.integrity_key(), Some(96));
        let mut attributes = vec![match set.suite.encryption() {
            Encryption::AesCbc => cipher(XFRMA_ALG_CRYPT, "cbc(aes)"),
            Encryption::TripleDes => cipher(XFRMA_ALG_CRYPT, "cbc(des3_ede)"),
            Encryption::Null => cipher(XFRMA_ALG_CRYPT, "ecb(cipher_null)"),
            Encryption::AesGcm => {
                algorithm(XFRMA_ALG_AEAD, "rfc4106(gcm(aes))", &set.encryption_key(), Some(128))
            }
            _ => return Err(UNKNOWN),
        }];
        match set.suite.integrity() {
            Integrity::HmacSha1 => attributes.push(mac("hmac(sha1)")),
            Integrity::HmacMd5 => attributes.push(mac("hmac(md5)")),
            Integrity::Null => {}
            _ => return Err(UNKNOWN),
        }
        Ok(Self(attributes))
    }
}

/// `xfrm_algo`; with the length of a tag, `xfrm_algo_auth` or `xfrm_algo_aead`.
fn algorithm(kind: u16, name: &str, key: &Secret, tag_bits: Option<u32>) -> Message {
    let named = Message::new(kind).bytes(name.as_bytes()).bytes(&[0; 64][name.len()..]);
    let sized = named.u32(8 * key.expose().len() as u32);
    tag_bits.into_iter().fold(sized, Message::u32).bytes(key.expose())
}
