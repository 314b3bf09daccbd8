//! Whether the MSD could go in-band, should SIP not deliver it.

use super::{Judgement, note};
use crate::Config;

/// Never `ok`, since nothing has proven it. Never `fix`, since the call and SIP's MSD do without.
pub(super) fn judge(config: &Config) -> Judgement {
    let tables = match &config.inband.tables {
        Some(tables) if !tables.is_lab() => "the modem uses inband.tables",
        _ if config.is_live() => {
            "the MSD cannot go in-band, since modem.live is true and inband.tables does not hold \
             the standard's tables; make them with `ecall-sim inband import`"
        }
        _ => "the modem uses lab tables, which only ecall-sim decodes",
    };
    note(format!("{tables}; interworking with a real PSAP's modem is unproven"))
}
