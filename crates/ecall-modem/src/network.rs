//! Parses the lines about registration, cell, operator and emergency support.

use crate::at::{Fields, Reply};
use crate::status::{Access, Cell, Registration};

/// A domain in which the module registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Domain {
    Cs,
    Eps,
    FiveGs,
}

impl Domain {
    pub(crate) const ALL: [Self; 3] = [Self::Cs, Self::Eps, Self::FiveGs];

    /// The command that reports this domain's registration (TS 27.007 7.2, 10.1.22 and 10.1.47).
    pub(crate) fn command(self) -> &'static str {
        match self {
            Self::Cs => "+CREG",
            Self::Eps => "+CEREG",
            Self::FiveGs => "+C5GREG",
        }
    }
}

/// A `+CREG`, `+CEREG` or `+C5GREG` reply or URC, with the values as TS 27.007 numbers them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RegistrationLine {
    pub(crate) domain: Domain,
    /// `<stat>`, the state of registration.
    pub(crate) stat: Option<u8>,
    /// The location or tracking area code.
    pub(crate) area: Option<u64>,
    pub(crate) cell: Option<u64>,
    /// `<AcT>`, the radio access technology.
    pub(crate) act: Option<u8>,
}

impl RegistrationLine {
    pub(crate) fn unknown(domain: Domain) -> Self {
        Self { domain, stat: None, area: None, cell: None, act: None }
    }

    pub(crate) fn parse(domain: Domain, fields: Fields<'_>) -> Self {
        let fields = if fields.is_registration_read() { fields.without_first() } else { fields };
        // Novatel modules put a routing area before the cell. Their line has five values, and the
        // fourth is too long to be an `<AcT>`.
        let has_routing_area = domain == Domain::Eps
            && fields.len() == 5
            && fields.text(3).is_some_and(|text| text.len() > 2);
        let cell_index = if has_routing_area { 3 } else { 2 };
        Self {
            domain,
            stat: fields.decimal(0),
            area: fields.hex(1),
            cell: fields.hex(cell_index),
            act: fields.decimal(cell_index + 1),
        }
    }

    pub(crate) fn state(&self) -> Registration {
        match self.stat {
            Some(0) => Registration::NotRegistered,
            Some(1 | 9) => Registration::Home,
            Some(2) => Registration::Searching,
            Some(3) => Registration::Denied,
            Some(5 | 10) => Registration::Roaming,
            Some(6 | 7) => Registration::SmsOnly,
            Some(8) => Registration::EmergencyOnly,
            Some(11) => Registration::Restricted,
            _ => Registration::Unknown,
        }
    }

    pub(crate) fn access(&self) -> Access {
        match (self.act, self.domain) {
            (Some(0..=6 | 8), _) => Access::Legacy,
            (Some(7 | 9 | 13), _) => Access::EUtran,
            (Some(10), _) => Access::EUtran5gc,
            (Some(11 | 12), _) | (_, Domain::FiveGs) => Access::Nr,
            (_, Domain::Eps) => Access::EUtran,
            (_, Domain::Cs) => Access::Legacy,
        }
    }

    pub(crate) fn cell(&self) -> Option<Cell> {
        Cell::checked(self.access(), u32::try_from(self.area?).ok()?, self.cell?)
    }
}

/// Support for emergency bearers on each access (TS 27.007 7.33).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct EmergencySupport {
    /// UMTS (Iu mode).
    pub(crate) iu: Option<bool>,
    /// LTE on the EPC (S1 mode).
    pub(crate) s1: Option<bool>,
    /// Emergency services or their fallback. Bit 0 is NR and bit 1 is E-UTRA on a 5G core.
    pub(crate) five_gs: Option<u8>,
}

impl EmergencySupport {
    /// Fills in the values that `self` lacks from `older`.
    pub(crate) fn or(self, older: Self) -> Self {
        Self {
            iu: self.iu.or(older.iu),
            s1: self.s1.or(older.s1),
            five_gs: self.five_gs.or(older.five_gs),
        }
    }

    /// Makes each "no" of the EPS and the 5GS unknown.
    pub(crate) fn forget_refusals(&mut self) {
        self.s1.take_if(|supported| !*supported);
        self.five_gs.take_if(|bits| *bits == 0);
    }

    /// Whether emergency bearers are supported on the access that `registration` names.
    pub(crate) fn on_access_of(self, registration: &RegistrationLine) -> Option<bool> {
        match registration.access() {
            Access::EUtran => self.s1,
            Access::Nr => self.five_gs.map(|bits| bits & 1 != 0),
            Access::EUtran5gc => self.five_gs.map(|bits| bits & 2 != 0),
            Access::Legacy => self.iu.filter(|_| matches!(registration.act, Some(2 | 4..=6))),
        }
    }
}

/// What `+COPS?` says (TS 27.007 7.3).
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    /// The MCC and MNC.
    Numeric(String),
    /// The module gave a name, which the driver cannot use.
    Named,
    Unknown,
}

impl Operator {
    pub(crate) fn parse(reply: &Reply) -> Self {
        let is_plmn =
            |text: &str| matches!(text.len(), 5 | 6) && text.bytes().all(|b| b.is_ascii_digit());
        match reply.fields().and_then(|fields| fields.decimal::<u8>(1).zip(fields.text(2))) {
            Some((2, digits)) if is_plmn(digits) => Self::Numeric(digits.to_owned()),
            Some((0 | 1, _)) => Self::Named,
            _ => Self::Unknown,
        }
    }
}
