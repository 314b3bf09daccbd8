//! NAS, the network access service: the registration and the serving cell.

use super::clients::Clients;
use super::message::{Error, NAS, QmiRequest, Reply, Tlvs, list, n8};
use crate::modem::interpreter::Interpreter;
use crate::modem::{Network, Radio};

const REGISTER_INDICATIONS: u16 = 0x03;
/// Both the request and the indication.
pub(super) const SERVING_SYSTEM: u16 = 0x24;
const SET_PREFERENCE: u16 = 0x33;
const GET_PREFERENCE: u16 = 0x34;
const GET_CELL_LOCATION: u16 = 0x43;
const GET_SYSTEM_INFO: u16 = 0x4D;
const SYSTEM_INFO: u16 = 0x4E;
const GET_SIGNAL: u16 = 0x4F;

/// The TLVs of the system information whose numbers differ between response and indication.
struct SystemInfoTlvs {
    ims_voice: u8,
    voice_domain: u8,
    emergency_bearers: u8,
    emergency_barred: u8,
    cell_access: Option<u8>,
    nr_service: u8,
    nr_cell: u8,
    nr_area: u8,
}

const IN_RESPONSE: SystemInfoTlvs = SystemInfoTlvs {
    ims_voice: 0x29,
    voice_domain: 0x2A,
    emergency_bearers: 0x39,
    emergency_barred: 0x3E,
    cell_access: Some(0x44),
    nr_service: 0x4A,
    nr_cell: 0x4B,
    nr_area: 0x50,
};
const IN_INDICATION: SystemInfoTlvs = SystemInfoTlvs {
    ims_voice: 0x2A,
    voice_domain: 0x2B,
    emergency_bearers: 0x3A,
    emergency_barred: 0x3F,
    cell_access: None,
    nr_service: 0x4C,
    nr_cell: 0x4D,
    nr_area: 0x52,
};

/// The serving system's TLVs for the cell, the detailed status, the TAC and the MNC's length.
const SERVING_IN_RESPONSE: [u8; 4] = [0x1D, 0x21, 0x24, 0x27];
const SERVING_IN_INDICATION: [u8; 4] = [0x1E, 0x22, 0x25, 0x29];

/// How much service there is.
const NONE: u8 = 0;
const LIMITED: u8 = 1;
const AVAILABLE: u8 = 2;
/// The domains.
const PS: u8 = 2;
const CS_AND_PS: u8 = 3;

/// In dBm, as `+CSQ` gives it. The other three are in tenths of a dB or dBm.
const RSSI: i8 = -73;
const RSRQ: i16 = -90;
const RSRP: i16 = -1000;
const SNR: i16 = 150;

#[derive(Debug)]
pub(super) struct Nas {
    reported: View,
    emergency_mode: u8,
}

impl Nas {
    pub(super) fn new(module: &Interpreter) -> Self {
        Self { reported: View::of(module), emergency_mode: 0 }
    }

    pub(super) fn serve(
        &mut self,
        request: &QmiRequest,
        module: &Interpreter,
        clients: &mut Clients,
    ) -> Reply {
        let view = View::of(module);
        Ok(match request.message {
            REGISTER_INDICATIONS => {
                clients.subscribe(request, SERVING_SYSTEM, request.flag(0x13)?);
                clients.subscribe(request, SYSTEM_INFO, request.flag(0x18)?);
                Tlvs::new()
            }
            SERVING_SYSTEM => view.serving_system(SERVING_IN_RESPONSE),
            SET_PREFERENCE => {
                self.emergency_mode = request.byte(0x10)?.unwrap_or(self.emergency_mode);
                Tlvs::new()
            }
            GET_PREFERENCE => Tlvs::new().with(0x10, [self.emergency_mode]),
            GET_SYSTEM_INFO => view.system_info(&IN_RESPONSE),
            GET_CELL_LOCATION if view.service() == NONE => Err(Error::NoNetworkFound)?,
            GET_CELL_LOCATION => view.cell_location(),
            GET_SIGNAL if view.service() == NONE => Err(Error::InformationUnavailable)?,
            GET_SIGNAL => view.signal(),
            _ => return Err(Error::UnknownMessage.into()),
        })
    }

    pub(super) fn follow(&mut self, module: &Interpreter, clients: &mut Clients) {
        let view = View::of(module);
        if view != self.reported {
            clients.publish(NAS, SERVING_SYSTEM, &view.serving_system(SERVING_IN_INDICATION));
            clients.publish(NAS, SYSTEM_INFO, &view.system_info(&IN_INDICATION));
            self.reported = view;
        }
    }

    /// Lets the latest change pass without an indication.
    pub(super) fn skip_change(&mut self, module: &Interpreter) {
        self.reported = View::of(module);
    }
}

/// All that the service reports.
#[derive(Debug, PartialEq)]
struct View {
    network: Network,
    /// The registration, as `+CEREG` numbers it.
    stat: u8,
    /// False for old firmware, which says nothing of IMS voice and emergency bearers.
    has_optional_tlvs: bool,
}

impl View {
    fn of(module: &Interpreter) -> Self {
        Self {
            network: module.network().clone(),
            stat: module.stat(),
            has_optional_tlvs: !module.settings.quirks.no_optional_commands,
        }
    }

    fn service(&self) -> u8 {
        match self.stat {
            1 | 5 => AVAILABLE,
            8 => LIMITED,
            _ => NONE,
        }
    }

    fn is_lte(&self) -> bool {
        self.network.radio == Radio::EUtran
    }

    fn is_roaming(&self) -> bool {
        self.stat == 5
    }

    /// The domains that the cell offers.
    fn capability(&self) -> u8 {
        if self.network.cs && self.is_lte() { CS_AND_PS } else { PS }
    }

    /// The domains in which the module is registered.
    fn domain(&self) -> u8 {
        if self.service() == AVAILABLE { self.capability() } else { NONE }
    }

    /// MCC and MNC as six characters, of which the last is 0xFF if the MNC has two digits.
    fn plmn_text(&self) -> [u8; 6] {
        std::array::from_fn(|index| *self.network.operator.as_bytes().get(index).unwrap_or(&0xFF))
    }

    /// A 5GS tracking area, with its high byte first.
    fn nr_area(&self) -> [u8; 3] {
        let [_, area @ ..] = self.network.area.to_be_bytes();
        area
    }

    fn system_info(&self, ids: &SystemInfoTlvs) -> Tlvs {
        let status = |is_serving| {
            let service = if is_serving { self.service() } else { NONE };
            [service, service, u8::from(service == AVAILABLE)]
        };
        // GSM and WCDMA, which a module lists even while it has no service on them.
        let tlvs = Tlvs::new().with(0x12, status(false)).with(0x13, status(false));
        let tlvs = tlvs.with(0x14, status(self.is_lte()));
        let tlvs = tlvs.with(ids.nr_service, status(!self.is_lte()));
        if self.service() == NONE {
            return tlvs;
        }
        if !self.is_lte() {
            return tlvs.with(ids.nr_cell, self.cell()).with(ids.nr_area, self.nr_area());
        }
        let tlvs = tlvs.with(0x19, self.cell());
        if !self.has_optional_tlvs {
            return tlvs;
        }
        let has_ims_voice = self.network.ims_voice && self.service() == AVAILABLE;
        let voice_domain: u32 = match (has_ims_voice, self.domain()) {
            (true, _) => 1,
            (false, CS_AND_PS) => 3,
            (false, _) => 0,
        };
        let tlvs = tlvs
            .with(ids.ims_voice, [u8::from(has_ims_voice)])
            .with(ids.voice_domain, voice_domain.to_le_bytes())
            .with(ids.emergency_bearers, u32::from(self.network.emergency_bearers).to_le_bytes())
            .with(ids.emergency_barred, [0; 4]);
        // All calls, or emergency calls only.
        let access: u32 = if self.service() == AVAILABLE { 3 } else { 1 };
        match ids.cell_access {
            Some(id) => tlvs.with(id, access.to_le_bytes()),
            None => tlvs,
        }
    }

    /// Each item is led by a byte that says whether it is valid. An NR cell's identity and area
    /// do not fit theirs.
    fn cell(&self) -> Vec<u8> {
        let item = |is_valid: bool, value: &[u8]| [&[u8::from(is_valid)], value].concat();
        let is_lte = self.is_lte();
        let cell = if is_lte { self.network.cell as u32 } else { u32::MAX };
        let area = if is_lte { self.network.area as u16 } else { u16::MAX };
        [
            item(true, &[self.domain()]),
            item(true, &[self.capability()]),
            item(true, &[self.is_roaming().into()]),
            item(true, &[0]),        // Forbidden.
            item(false, &[0xFF; 2]), // The location area.
            item(is_lte, &cell.to_le_bytes()),
            item(false, &[0; 2]), // A rejection's domain and cause.
            item(true, &self.plmn_text()),
            item(is_lte, &area.to_le_bytes()),
        ]
        .concat()
    }

    fn serving_system(&self, [cell, details, area, mnc_length]: [u8; 4]) -> Tlvs {
        // Not registered, registered, or searching.
        let state = match self.stat {
            1 | 5 => 1,
            2 | 8 => 2,
            _ => 0,
        };
        let attached = |is_attached| if is_attached { 1 } else { 2 };
        let (cs, ps) = (attached(self.domain() == CS_AND_PS), attached(self.domain() != NONE));
        // The kind of network, where 2 is 3GPP, and the radio.
        let (kind, radio) = match (self.service(), self.is_lte()) {
            (NONE, _) => (0, 0),
            (_, true) => (2, 0x08),
            (_, false) => (2, 0x0C),
        };
        let tlvs = Tlvs::new()
            .with(0x01, [state, cs, ps, kind, 1, radio])
            .with(details, [self.service(), self.domain(), 0, 0, 0]);
        if self.service() == NONE {
            return tlvs;
        }
        let (mcc, mnc) = self.network.operator.split_at_checked(3).unwrap_or_default();
        let plmn = [mcc, mnc].map(|digits| digits.parse::<u16>().unwrap_or(0).to_le_bytes());
        // The roaming indicator is 0 while roaming.
        tlvs.with(0x10, [u8::from(!self.is_roaming())])
            .with(0x12, [plmn.as_flattened(), &n8(b"Virtual network")].concat())
            .with_if(self.is_lte(), cell, (self.network.cell as u32).to_le_bytes())
            .with_if(self.is_lte(), area, (self.network.area as u16).to_le_bytes())
            .with(mnc_length, [plmn.as_flattened(), &[u8::from(mnc.len() == 3)]].concat())
    }

    fn cell_location(&self) -> Tlvs {
        // As TS 24.008 10.5.1.3 packs it.
        let [c1, c2, c3, n1, n2, n3] = self.plmn_text().map(|digit| digit & 0x0F);
        let plmn = [c2 << 4 | c1, n3 << 4 | c3, n2 << 4 | n1];
        let Network { area, cell, .. } = self.network;
        let physical_cell = 1;
        if !self.is_lte() {
            let levels = [physical_cell, RSRQ, RSRP, SNR].map(i16::to_le_bytes).concat();
            let value = [&plmn[..], &self.nr_area(), &cell.to_le_bytes(), &levels].concat();
            return Tlvs::new().with(0x2F, value);
        }
        let levels = [physical_cell, RSRQ, RSRP, i16::from(RSSI) * 10, 0].map(i16::to_le_bytes);
        let (is_idle, channel) = (0, 6300);
        let value = [
            &[is_idle][..],
            &plmn,
            &(area as u16).to_le_bytes(),
            &(cell as u32).to_le_bytes(),
            &[channel, physical_cell].map(i16::to_le_bytes).concat(),
            &[0; 4], // The reselection thresholds, which hold only while idle.
            &list([levels.concat()]),
        ];
        Tlvs::new().with(0x13, value.concat())
    }

    fn signal(&self) -> Tlvs {
        let levels = [RSRP / 10, SNR].map(i16::to_le_bytes).concat();
        if self.is_lte() {
            Tlvs::new().with(0x14, [&[RSSI as u8, (RSRQ / 10) as u8], &levels[..]].concat())
        } else {
            Tlvs::new().with(0x17, levels)
        }
    }
}
