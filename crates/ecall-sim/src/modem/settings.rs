//! What the virtual modem is, what network it sees, and how it misbehaves.

use std::time::Duration;

use super::{Bearers, Card, CardAccess, CsPsap, Responses, SessionReply};

/// A virtual modem. The default is well behaved and registered on the LTE test network 001 01.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemSettings {
    /// What `+CGSN` answers.
    pub imei: String,
    /// The card's IMSI, or `None` for no card. Without a card the modem does not register.
    pub imsi: Option<String>,
    /// The MNC length in the card's EF_AD.
    pub mnc_length: u8,
    /// The rest of what is on the card.
    pub card: Card,
    /// The commands that reach the card.
    pub card_access: CardAccess,
    /// The network at the start.
    pub network: Network,
    /// What the network does with requests for bearers.
    pub bearers: Bearers,
    /// The PSAP that CS calls reach.
    pub cs_psap: CsPsap,
    /// Whether there is a second AT port.
    pub control_port: bool,
    /// Whether there is a QMI port too, which reaches the same module and card.
    pub qmi_port: bool,
    /// Faults of real modules to imitate.
    #[doc(hidden)]
    pub quirks: Quirks,
}

impl Default for ModemSettings {
    fn default() -> Self {
        Self {
            imei: "352099001761481".into(),
            imsi: Some("001010123456789".into()),
            mnc_length: 2,
            card: Card::default(),
            card_access: CardAccess::default(),
            network: Network::default(),
            bearers: Bearers::default(),
            cs_psap: CsPsap::default(),
            control_port: false,
            qmi_port: false,
            quirks: Quirks::default(),
        }
    }
}

/// The network as the modem sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Network {
    /// MCC and MNC. The modem is roaming unless the IMSI starts with them.
    pub operator: String,
    /// How much service there is.
    pub service: Service,
    /// The radio access.
    pub radio: Radio,
    /// The tracking area code.
    pub area: u32,
    /// The cell identity.
    pub cell: u64,
    /// Whether an LTE attach also registers in the CS domain. Without it, CS calls fail.
    pub cs: bool,
    /// Whether the network supports IMS voice over PS.
    pub ims_voice: bool,
    /// Whether the network supports emergency bearers.
    pub emergency_bearers: bool,
    /// The cell's eCall flag, as the invented `AT+SIMECL?` gives it. With `None` that is refused.
    pub ecall_over_ims: Option<bool>,
}

impl Default for Network {
    fn default() -> Self {
        Self {
            operator: "00101".into(),
            service: Service::Registered,
            radio: Radio::EUtran,
            area: 0x0001,
            cell: 0x001_A2D0,
            cs: true,
            ims_voice: true,
            emergency_bearers: true,
            ecall_over_ims: Some(true),
        }
    }
}

/// How much service the network gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Service {
    /// Normal service.
    Registered,
    /// Attached for emergency bearers only.
    EmergencyOnly,
    /// No network has been found.
    Searching,
}

/// A radio access with its core network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Radio {
    /// LTE on the EPC.
    EUtran,
    /// NR on a 5G core.
    Nr,
}

/// Faults of real modules. All are off by default.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quirks {
    /// `ATE0` is accepted and ignored.
    pub echo_stays_on: bool,
    /// Every reply has a URC before its information, and a registration URC before its result.
    pub urcs_inside_replies: bool,
    /// Every command and QMI request takes this long.
    pub latency: Option<Duration>,
    /// The first time that this command comes, the modem stalls for this long before answering.
    pub late_reply: Option<(String, Duration)>,
    /// `+C5GREG`, `+CIREP`, `+CNEM`, `+CIREG`, `+CEN`, `+CGEREP` and `+CRSM` answer `ERROR`.
    /// QMI says nothing of IMS voice and emergency bearers.
    pub no_optional_commands: bool,
    /// No IMS or emergency context is defined at the start.
    pub no_contexts: bool,
    /// `+CECALL` answers `ERROR`.
    pub no_ecall_command: bool,
    /// QMI refuses to dial a call of the type "eCall".
    pub no_qmi_ecall: bool,
    /// The QMI services that the module lacks, by their numbers.
    pub no_qmi_services: Vec<u8>,
    /// Output is written a byte at a time.
    pub byte_at_a_time: bool,
    /// The form of the reply to `+CCHO`.
    pub session_reply: SessionReply,
    /// `+CGLA:` and `+CSIM:` have no space after them.
    pub no_space_before_apdu: bool,
    /// `AT+CCHO=?` and its like answer `ERROR`, although the commands work.
    pub refuses_card_test_commands: bool,
    /// How the data of the card's responses reaches the host.
    pub responses: Responses,
}
