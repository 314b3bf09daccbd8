//! The identifiers of the applications on the card.

/// An application identifier (AID), or the first bytes of one (TS 102 221 8.5.1.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Aid(pub(crate) Vec<u8>);

impl Aid {
    /// How the AID of every USIM begins (TS 101 220 annex E).
    pub(crate) const USIM_PREFIX: [u8; 7] = [0xA0, 0, 0, 0, 0x87, 0x10, 0x02];
    /// How the AID of every ISIM begins.
    pub(crate) const ISIM_PREFIX: [u8; 7] = [0xA0, 0, 0, 0, 0x87, 0x10, 0x04];

    /// Whether the card must have this application. Every card has a USIM, but the bare ISIM prefix
    /// is a guess, made when the card's directory lists no ISIM.
    pub(crate) fn surely_exists(&self) -> bool {
        self.0 != Self::ISIM_PREFIX
    }
}
