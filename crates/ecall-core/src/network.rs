//! The serving network, as far as the modem can tell.

use crate::Plmn;

/// The serving network. `None` means unknown, which never rules an attempt out.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Network {
    /// Whether the bearer is a wired network in place of a cell, as on a desk.
    pub wired: bool,
    /// The serving operator.
    pub plmn: Option<Plmn>,
    /// The LTE or NR cell.
    pub cell: Option<Cell>,
    /// Service in the packet-switched domain.
    pub ps: Service,
    /// Whether the circuit-switched domain is available.
    pub cs: Option<bool>,
    /// VoIMS: the network supports IMS voice.
    pub ims_voice: Option<bool>,
    /// EMS: the network supports IMS emergency sessions.
    pub ims_emergency: Option<bool>,
    /// ECL: the cell broadcasts support for eCall over IMS. To tell "no" from "unknown", use
    /// [`set_ecall_flag`](Self::set_ecall_flag). Without that, the core takes `false` for "no",
    /// while the agent takes a back end's `false` for "unknown".
    pub ecall_over_ims: bool,
    unset_flag: UnsetFlag,
}

/// What it means that `ecall_over_ims` is false.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
enum UnsetFlag {
    /// `set_ecall_flag` has not said.
    #[default]
    Unexplained,
    Unknown,
    No,
}

/// What the packet-switched domain of LTE or NR allows.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Service {
    /// Registered, or unknown.
    #[default]
    Normal,
    /// Not registered, so emergency calls only.
    Limited,
    /// The UE is on a 2G or 3G cell.
    None,
    /// The UE has a cell and has not attached, but has not been refused either. A call may make it
    /// attach.
    Unattached,
}

/// An LTE or NR cell.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Cell {
    /// Its radio and core network.
    pub radio: Radio,
    /// The tracking area code.
    pub area: u32,
    /// The cell identity.
    pub id: u64,
    /// Whether it is time-division duplex.
    pub tdd: bool,
}

/// A radio access that can carry IMS.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Radio {
    /// LTE on the EPC.
    EUtran,
    /// LTE on a 5G core.
    EUtran5gc,
    /// NR on a 5G core.
    Nr,
}

impl Cell {
    /// A frequency-division duplex cell.
    pub fn new(radio: Radio, area: u32, id: u64) -> Self {
        Self { radio, area, id, tdd: false }
    }
}

impl Network {
    /// The host's own network, which counts as supporting eCall over IMS.
    pub fn wired() -> Self {
        let (ims_voice, ims_emergency) = (Some(true), Some(true));
        Self { wired: true, ims_voice, ims_emergency, ecall_over_ims: true, ..Self::default() }
    }

    /// Says whether the cell supports eCall over IMS, or with `None` that this is unknown. Both
    /// "no" and "unknown" put CS first, but only "no" keeps the MSD out of the INVITE.
    pub fn set_ecall_flag(&mut self, flag: Option<bool>) {
        self.ecall_over_ims = flag == Some(true);
        self.unset_flag = match flag {
            Some(true) => UnsetFlag::Unexplained,
            Some(false) => UnsetFlag::No,
            None => UnsetFlag::Unknown,
        };
    }

    /// Whether the cell supports eCall over IMS. It is `Some(false)` only if
    /// [`set_ecall_flag`](Self::set_ecall_flag) has said so.
    pub fn ecall_flag(&self) -> Option<bool> {
        (self.ecall_over_ims || self.unset_flag == UnsetFlag::No).then_some(self.ecall_over_ims)
    }

    /// Whether the cell supports eCall over IMS, or may do so for all that is known.
    pub(crate) fn may_support_ecall(&self) -> bool {
        self.ecall_over_ims || self.unset_flag == UnsetFlag::Unknown
    }

    /// Whether anything here gives a call a chance that it lacked `before`.
    pub(crate) fn has_gained_service(&self, before: &Self) -> bool {
        let signs = |network: &Self| {
            [
                network.cs == Some(true),
                network.ps == Service::Normal,
                network.cell.is_some(),
                network.ims_emergency == Some(true),
            ]
        };
        let is_new_operator = self.plmn.is_some() && self.plmn != before.plmn;
        is_new_operator || signs(self).into_iter().zip(signs(before)).any(|(now, was)| now && !was)
    }

    /// The value of P-Access-Network-Info (TS 24.229 7.2A.4).
    pub(crate) fn access_info(&self) -> Option<String> {
        let Some(Cell { radio, area, id, tdd }) = self.cell else {
            return self.wired.then(|| "IEEE-802.3".to_owned());
        };
        let (name, area_digits, id_digits) = match radio {
            Radio::EUtran => ("E-UTRAN", 4, 7),
            Radio::EUtran5gc => ("E-UTRAN", 6, 7),
            Radio::Nr => ("NR", 6, 9),
        };
        let access = format!("3GPP-{name}-{}", if tdd { "TDD" } else { "FDD" });
        Some(match &self.plmn {
            Some(plmn) => {
                format!("{access};utran-cell-id-3gpp={plmn}{area:0area_digits$X}{id:0id_digits$X}")
            }
            None => access,
        })
    }
}
