//! Whether the MSD could go in-band, should SIP not deliver it.

use super::finding::{Judgement, fix, note};
use crate::config::Config;

/// Never `ok`, because the in-band modem has never met a real PSAP's.
pub(super) fn judge(config: &Config) -> Judgement {
    let tables = match &config.inband.tables {
        Some(tables) if !tables.is_lab() => "the modem uses inband.tables",
        _ if config.is_live() => {
            return fix(
                "the MSD cannot go in-band to a PSAP that does not take it from SIP, since \
                 modem.live is true and inband.tables does not hold the standard's tables; make \
                 them with `ecall-sim inband import`",
            );
        }
        _ => "the modem uses lab tables, which only ecall-sim decodes",
    };
    note(format!("{tables}; interworking with a real PSAP's modem is unproven"))
}
