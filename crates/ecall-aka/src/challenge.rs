//! What the network asks of the card, and what the card answers (TS 33.102 6.3).

use std::fmt;

use zeroize::Zeroizing;

/// Key material. It lives on the heap, so that a move leaves no copy, is wiped when dropped, and
/// never shows in `Debug`.
#[derive(Clone, Eq, PartialEq)]
pub struct Secret(Zeroizing<Vec<u8>>);

impl Secret {
    /// The pieces, one after another.
    pub fn join(pieces: &[&[u8]]) -> Self {
        Self(Zeroizing::new(pieces.concat()))
    }

    /// The bytes.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl From<&[u8]> for Secret {
    fn from(bytes: &[u8]) -> Self {
        Self::join(&[bytes])
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// The network's challenge.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Challenge {
    /// RAND.
    pub rand: [u8; 16],
    /// AUTN: SQN xor AK, AMF and MAC.
    pub autn: [u8; 16],
}

/// What an accepted challenge yields.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Keys {
    res: Secret,
    ck: Secret,
    ik: Secret,
}

impl Keys {
    /// `None` unless RES has 4 to 16 bytes, and CK and IK have 16 each.
    pub fn new(res: &[u8], ck: &[u8], ik: &[u8]) -> Option<Self> {
        ((4..=16).contains(&res.len()) && ck.len() == 16 && ik.len() == 16).then(|| Self {
            res: res.into(),
            ck: ck.into(),
            ik: ik.into(),
        })
    }

    pub(crate) fn computed(res: &[u8], ck: &[u8; 16], ik: &[u8; 16]) -> Self {
        Self { res: res.into(), ck: ck[..].into(), ik: ik[..].into() }
    }

    /// The response.
    pub fn res(&self) -> &[u8] {
        self.res.expose()
    }

    /// The cipher key.
    pub fn ck(&self) -> &[u8] {
        self.ck.expose()
    }

    /// The integrity key.
    pub fn ik(&self) -> &[u8] {
        self.ik.expose()
    }
}

/// The card's verdict on a challenge.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Outcome {
    /// The network is genuine and the challenge is fresh.
    Accepted(Keys),
    /// The sequence number is out of range. This AUTS lets the network resynchronise.
    OutOfSync([u8; 14]),
    /// The MAC is wrong, so the network is not genuine.
    WrongMac,
}
