//! Parses the lines that bear on the status. Most can come both as a reply and as a URC.

use crate::at::Fields;
use crate::network::{Domain, EmergencySupport, RegistrationLine};

/// What one line says.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum StatusLine {
    Registration(RegistrationLine),
    /// The GPRS registration changed. It is not in the status, but the operator may be another.
    Gprs,
    /// Whether the network supports IMS voice over PS.
    ImsVoice(bool),
    Emergency(EmergencySupport),
    /// Whether the module's own IMS client is registered.
    ModuleIms(bool),
    /// The level of functionality, where 1 is full (TS 27.007 8.2).
    Functionality(u8),
    /// Something happened to the card. Vendors disagree on the values, so the card is read again.
    Sim,
}

impl StatusLine {
    pub(crate) fn parse(line: &str) -> Option<Self> {
        let fields = Fields::of(line);
        if let Some(domain) = Domain::ALL.into_iter().find(|it| it.command() == fields.name) {
            return Some(Self::Registration(RegistrationLine::parse(domain, fields)));
        }
        let emergency = |iu, s1, five_gs| Self::Emergency(EmergencySupport { iu, s1, five_gs });
        // `<ems>` and `<emf>`. With fallback, the network moves the module to where it can call.
        let five_gs = |index: usize| {
            let bits = [index, index + 1].into_iter().filter_map(|it| fields.decimal::<u8>(it));
            bits.reduce(|services, fallback| services | fallback)
        };
        Some(match fields.name {
            "+CGREG" => Self::Gprs,
            "+CIREPI" => Self::ImsVoice(fields.flag(0)?),
            "+CIREP" => Self::ImsVoice(fields.flag(1)?),
            "+CNEMIU" => emergency(fields.flag(0), None, None),
            "+CNEMS1" => emergency(None, fields.flag(0), None),
            "+CNEM5G" => emergency(None, None, five_gs(0)),
            "+CNEM" => emergency(fields.flag(1), fields.flag(2), five_gs(3)),
            "+CIREGU" => Self::ModuleIms(fields.flag(0)?),
            "+CIREG" => Self::ModuleIms(fields.flag(1)?),
            "+CFUN" => Self::Functionality(fields.decimal(0)?),
            "+CPIN" | "+QUSIM" | "+QSIMSTAT" | "+SIMCARD" | "+UUSIMSTAT" | "#QSS" | "^SIMST" => {
                Self::Sim
            }
            _ => return None,
        })
    }
}
