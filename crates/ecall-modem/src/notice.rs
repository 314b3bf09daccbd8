//! Reads the lines that tell of a state, whether they were asked for or not.

use crate::at::Fields;
use crate::network::{Domain, EmergencySupport, Service};

/// What one line says.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Notice {
    Service(Service),
    /// The GPRS registration changed. It is not followed, but the network may be another.
    Gprs,
    ImsVoice(bool),
    Emergency(EmergencySupport),
    ModuleIms(bool),
    /// The level of functionality, where 1 is full (TS 27.007 8.2).
    Functionality(u8),
    /// Something happened to the card. Vendors disagree on the values, so it is read again.
    Sim,
}

impl Notice {
    pub(crate) fn parse(line: &str) -> Option<Self> {
        let fields = Fields::of(line);
        if let Some(domain) = Domain::ALL.into_iter().find(|it| it.command() == fields.name) {
            return Some(Self::Service(Service::parse(domain, fields)));
        }
        let emergency = |iu, s1, five_gs| Self::Emergency(EmergencySupport { iu, s1, five_gs });
        Some(match fields.name {
            "+CGREG" => Self::Gprs,
            "+CIREPI" => Self::ImsVoice(fields.flag(0)?),
            "+CIREP" => Self::ImsVoice(fields.flag(1)?),
            "+CNEMIU" => emergency(fields.flag(0), None, None),
            "+CNEMS1" => emergency(None, fields.flag(0), None),
            "+CNEM5G" => emergency(None, None, fields.decimal(0)),
            "+CNEM" => emergency(fields.flag(1), fields.flag(2), fields.decimal(3)),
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
