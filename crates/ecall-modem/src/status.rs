//! What is known about the module, its card and its network.

use std::fmt;

use crate::card::{EcallCard, Isim};

/// What is known about the module, its card and its network. `None` means unknown, never "no".
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The IMEI: 15 digits, the check digit last.
    pub imei: Option<String>,
    /// The card's IMSI: 6 to 15 digits.
    pub imsi: Option<String>,
    /// How many digits of the IMSI are the MNC, 2 or 3 (EF_AD, TS 31.102 4.2.18).
    pub mnc_length: Option<u8>,
    /// Whether the card can be used.
    pub sim: SimState,
    /// Whether the card has been busy, or has withheld its IMSI, for longer than a sound card
    /// does: 8 s while it starts, or 2 s once it has worked.
    pub sim_is_stuck: bool,
    /// Whether the module says that it is not fully on (`+CFUN` is not 1). False when unknown.
    pub radio_off: bool,
    /// The ISIM's identities, if the ISIM is what authenticates. Otherwise the USIM does, and the
    /// identities are to be derived from the IMSI (TS 23.003 13).
    pub isim: Option<Isim>,
    /// Whether the module passes APDUs to the card, which
    /// [`Modem::authenticate`](crate::Modem::authenticate) needs.
    pub can_authenticate: bool,
    /// The card's eCall data.
    pub ecall: EcallCard,
    /// The serving network's MCC and MNC: 5 or 6 digits.
    ///
    /// It is `None` from the moment that the module reports another registration or cell until
    /// the operator has been read again, and on a module that refuses to report such changes.
    pub operator: Option<String>,
    /// Registration in the circuit-switched domain.
    pub cs: Registration,
    /// Registration in the EPS.
    pub eps: Registration,
    /// Registration in the 5GS.
    pub five_gs: Registration,
    /// The serving cell. If several domains name one, the 5GS comes first, then the EPS, then CS.
    pub cell: Option<Cell>,
    /// Whether the network supports IMS voice over PS. It is "no" only while registered.
    pub ims_voice: Option<bool>,
    /// Whether the network supports emergency bearers on the serving access, or fallback to an
    /// access that has them. It is "no" only while registered there.
    pub emergency_bearers: Option<bool>,
    /// Whether the serving cell supports eCall over IMS, if the profile has a query for that.
    pub ecall_over_ims: Option<bool>,
    /// Whether the module's own IMS client is registered. It should not be.
    pub module_ims_registered: Option<bool>,
    /// Whether set-up is still under way, so that more will be read. Only with
    /// [`Settings::early_status`](crate::Settings::early_status).
    pub is_early: bool,
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Status")
            .field("imei", &self.imei)
            .field("imsi", &self.imsi.as_ref().map(|_| "hidden"))
            .field("mnc_length", &self.mnc_length)
            .field("sim", &self.sim)
            .field("sim_is_stuck", &self.sim_is_stuck)
            .field("radio_off", &self.radio_off)
            .field("isim", &self.isim)
            .field("can_authenticate", &self.can_authenticate)
            .field("ecall", &self.ecall)
            .field("operator", &self.operator)
            .field("cs", &self.cs)
            .field("eps", &self.eps)
            .field("five_gs", &self.five_gs)
            .field("cell", &self.cell)
            .field("ims_voice", &self.ims_voice)
            .field("emergency_bearers", &self.emergency_bearers)
            .field("ecall_over_ims", &self.ecall_over_ims)
            .field("module_ims_registered", &self.module_ims_registered)
            .field("is_early", &self.is_early)
            .finish()
    }
}

/// Whether the card can be used (TS 27.007 8.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SimState {
    /// The module did not say, or cannot tell because it has switched the card off (`+CFUN: 0`).
    #[default]
    Unknown,
    /// The card can be used.
    Ready,
    /// There is no card.
    Absent,
    /// The card or the module wants a PIN or PUK.
    Locked,
    /// The card is starting or busy.
    Busy,
    /// The card is broken or of the wrong kind.
    Failed,
}

impl SimState {
    /// Whether waiting will not make the card usable.
    pub(crate) fn is_unusable(self) -> bool {
        matches!(self, Self::Absent | Self::Locked | Self::Failed)
    }
}

/// The state of registration in one domain (`<stat>` of TS 27.007 7.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Registration {
    /// The module did not say, or does not know.
    #[default]
    Unknown,
    /// Not registered, and not looking for a network.
    NotRegistered,
    /// Not registered, but looking for a network.
    Searching,
    /// The network refused.
    Denied,
    /// Registered on the home network.
    Home,
    /// Registered on a visited network.
    Roaming,
    /// Registered for SMS only.
    SmsOnly,
    /// Attached for emergency bearers only.
    EmergencyOnly,
    /// Attached for restricted local operator services only.
    Restricted,
}

impl Registration {
    /// Whether the domain gives normal service, at home or roaming.
    pub fn is_registered(self) -> bool {
        matches!(self, Self::Home | Self::Roaming)
    }

    /// Whether the domain gives any service at all.
    pub(crate) fn is_attached(self) -> bool {
        self.is_registered()
            || matches!(self, Self::SmsOnly | Self::EmergencyOnly | Self::Restricted)
    }
}

/// A serving cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cell {
    /// Its radio access and core network.
    pub access: Access,
    /// The tracking or location area code: 16 bits, or 24 on a 5G core.
    pub area: u32,
    /// The cell identity: 28 bits, or 36 on NR.
    pub id: u64,
}

impl Cell {
    /// The cell, unless the module gave zeros for "none" or numbers too large for the access.
    pub(crate) fn checked(access: Access, area: u32, id: u64) -> Option<Self> {
        let (area_bits, id_bits) = match access {
            Access::Nr => (24, 36),
            Access::EUtran5gc => (24, 28),
            Access::EUtran | Access::Legacy => (16, 28),
        };
        let is_real = (area, id) != (0, 0) && area >> area_bits == 0 && id >> id_bits == 0;
        is_real.then_some(Self { access, area, id })
    }
}

/// A radio access with its core network (`<AcT>` of TS 27.007 7.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// LTE on the EPC, with or without NR dual connectivity.
    EUtran,
    /// LTE on a 5G core.
    EUtran5gc,
    /// NR on a 5G core.
    Nr,
    /// GSM or UMTS.
    Legacy,
}
