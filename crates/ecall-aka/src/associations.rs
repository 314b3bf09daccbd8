//! The four security associations between a UE and a P-CSCF (TS 33.203 7.1, annex H).

use std::net::IpAddr;

use crate::Keys;

/// An integrity algorithm: the `alg` parameter.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Integrity {
    /// `hmac-sha-1-96`
    HmacSha1,
    /// `hmac-md5-96`
    HmacMd5,
    /// `null`, which goes only with AES-GCM.
    Null,
}

/// An encryption algorithm: the `ealg` parameter.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Encryption {
    /// `aes-cbc`
    AesCbc,
    /// `aes-gcm`, with a 16-byte tag.
    AesGcm,
    /// `des-ede3-cbc`
    TripleDes,
    /// `null`
    Null,
}

/// A pair of algorithms that may be used together.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Suite {
    integrity: Integrity,
    encryption: Encryption,
}

impl Suite {
    /// Every pair. Those that TS 33.203 annex H requires come first, then the ones that it has dropped.
    pub const ALL: &[Self] = &[
        Self { integrity: Integrity::HmacSha1, encryption: Encryption::AesCbc },
        Self { integrity: Integrity::Null, encryption: Encryption::AesGcm },
        Self { integrity: Integrity::HmacSha1, encryption: Encryption::Null },
        Self { integrity: Integrity::HmacMd5, encryption: Encryption::AesCbc },
        Self { integrity: Integrity::HmacSha1, encryption: Encryption::TripleDes },
        Self { integrity: Integrity::HmacMd5, encryption: Encryption::Null },
        Self { integrity: Integrity::HmacMd5, encryption: Encryption::TripleDes },
    ];

    /// The pair with these `alg` and `ealg` values, in any letter case.
    pub fn named(alg: &str, ealg: &str) -> Option<Self> {
        let is_named = |suite: &Self| {
            suite.alg().eq_ignore_ascii_case(alg) && suite.ealg().eq_ignore_ascii_case(ealg)
        };
        Self::ALL.iter().copied().find(is_named)
    }

    /// Its integrity algorithm.
    pub fn integrity(self) -> Integrity {
        self.integrity
    }

    /// Its encryption algorithm.
    pub fn encryption(self) -> Encryption {
        self.encryption
    }

    /// The value of `alg`.
    pub fn alg(self) -> &'static str {
        match self.integrity {
            Integrity::HmacSha1 => "hmac-sha-1-96",
            Integrity::HmacMd5 => "hmac-md5-96",
            Integrity::Null => "null",
        }
    }

    /// The value of `ealg`.
    pub fn ealg(self) -> &'static str {
        match self.encryption {
            Encryption::AesCbc => "aes-cbc",
            Encryption::AesGcm => "aes-gcm",
            Encryption::TripleDes => "des-ede3-cbc",
            Encryption::Null => "null",
        }
    }
}

/// One end, as its own Security-Client or Security-Server describes it.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct End {
    /// Its address.
    pub address: IpAddr,
    /// Its protected client port.
    pub port_c: u16,
    /// Its protected server port.
    pub port_s: u16,
    /// The SPI of what arrives at its client port.
    pub spi_c: u32,
    /// The SPI of what arrives at its server port.
    pub spi_s: u32,
}

/// One set of four associations, seen from either end. Each client port is joined to the other
/// end's server port, in both directions, for UDP and TCP, by ESP in transport mode.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Associations {
    /// Our end.
    pub local: End,
    /// The other end.
    pub remote: End,
    /// The algorithms.
    pub suite: Suite,
    /// What the ESP keys are derived from.
    pub keys: Keys,
}
