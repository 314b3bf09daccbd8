//! Whether the MSD could go in-band, should SIP not deliver it.

use super::finding::{Judgement, note};
use crate::config::Config;

/// Always a `note`. It cannot be `ok`, because the in-band modem has never met a real PSAP's. It is
/// no `fix`, because the call and the MSD in SIP work without it.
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
