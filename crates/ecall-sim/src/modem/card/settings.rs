//! What is on the virtual card, and how the module lets a host reach it.

use ecall_aka::Algorithm;

/// K and OPc of TS 35.208 test set 1.
const K: u128 = 0x465b_5ce8_b199_b49f_aa5f_0a2e_e238_a6bc;
const OPC: u128 = 0xcd63_cb71_954a_9f4e_48a5_994e_37a0_2baf;

const DOMAIN: &str = "ims.mnc001.mcc001.3gppnetwork.org";

/// A UICC. The default has a USIM and an ISIM, and the Milenage keys of TS 35.208 test set 1.
///
/// A text that does not fit its file is cut: to 252 bytes, or 20 digits for a number.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Card {
    /// The USIM's algorithm and keys, which the ISIM shares unless it has its own.
    pub algorithm: Algorithm,
    /// The highest sequence number that each application has seen.
    pub sqn: u64,
    /// The ISIM, or `None` for a USIM alone.
    pub isim: Option<Isim>,
    /// Whether fixed dialling holds the card to eCalls (TS 31.102 5.3.40).
    pub ecall_only: bool,
    /// The test number, then the reconfiguration number.
    pub ecall_numbers: Option<[String; 2]>,
    /// The test URI, then the reconfiguration URI.
    pub ecall_uris: Option<[String; 2]>,
}

impl Default for Card {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::milenage(&K.to_be_bytes(), &OPC.to_be_bytes()),
            sqn: 0,
            isim: Some(Isim::default()),
            ecall_only: false,
            ecall_numbers: None,
            ecall_uris: None,
        }
    }
}

/// An ISIM (TS 31.103).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Isim {
    /// The private user identity.
    pub impi: String,
    /// The home domain.
    pub domain: String,
    /// The public user identities.
    pub impus: Vec<String>,
    /// Keys other than the USIM's.
    pub algorithm: Option<Algorithm>,
}

impl Default for Isim {
    fn default() -> Self {
        Self {
            impi: format!("001010123456789@{DOMAIN}"),
            domain: DOMAIN.into(),
            impus: vec![format!("sip:car@{DOMAIN}"), "tel:+447700900123".into()],
            algorithm: None,
        }
    }
}

/// The commands through which the module offers the card. QMI offers the same reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CardAccess {
    /// All of those below.
    #[default]
    All,
    /// Only `+CCHO`, `+CGLA` and `+CCHC`.
    Session,
    /// Only `+CSIM`, on any channel.
    LogicalChannel,
    /// Only `+CRSM`, and `+CSIM` on channel 0. The ISIM is out of reach.
    BasicChannel,
    /// Only `+CRSM`, which cannot authenticate.
    FilesOnly,
}

/// The form of the reply to `+CCHO`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionReply {
    /// `+CCHO: 1`
    #[default]
    Prefixed,
    /// `1`
    Bare,
    /// `+CCHO: 000000000385a7cf`
    Handle,
}

/// How the data of a response reaches the host (TS 102 221 7.3.1.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Responses {
    /// 61xx gives its length, and the host sends GET RESPONSE.
    #[default]
    Announced,
    /// The module fetches it.
    Fetched,
    /// It comes 26 bytes at a time, with 61xx after each piece but the last.
    InPieces,
    /// 6100 announces it, so that GET RESPONSE draws 6Cxx. So does a wrong length in `+CRSM`.
    LengthCorrected,
}

/// A way to break the reply that carries RES, CK and IK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Breakage {
    /// It is shorter than its length field says.
    Truncated,
    /// One character is not a hex digit.
    NotHex,
    /// The status word is left off.
    NoStatus,
}
