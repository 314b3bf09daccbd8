//! Recognises the layout of a `+CGCONTRDP` line.
//!
//! Nothing but its position tells a P-CSCF from a DNS server, and some modules insert a field. So a
//! line counts only if every field has the shape that one known layout gives it.

use super::address::{addresses, prefix_of, written_addresses};
use crate::at::Fields;

// The positions in the standard layout, from 0.
const BEARER_ID: usize = 1;
const APN: usize = 2;
const LOCAL: usize = 3;
const GATEWAY: usize = 4;
const DNS: [usize; 2] = [5, 6];
const PCSCF: usize = 7;
/// The IM CN flag, the LIPA indication and the MTU.
const NUMBERS: [usize; 3] = [9, 10, 11];

// A set of address families.
const IPV4: u8 = 1;
const IPV6: u8 = 2;
const BOTH: u8 = IPV4 | IPV6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    /// TS 27.007 10.1.23.
    Standard,
    /// Before version 9.4.0 of that, a mask of this length followed the address in its own field.
    SeparateMask(u8),
    /// Quectel's one line for a dual-stack context. The IPv6 address follows the IPv4 address in
    /// its own field, while each server's field holds both families.
    BothFamilies,
}

impl Layout {
    /// `None` if the line fits no known layout.
    pub(super) fn of(fields: &Fields<'_>) -> Option<Self> {
        let text = |index| fields.text(index).unwrap_or_default();
        let mask = addresses(text(GATEWAY)).first().and_then(|&(mask, _)| prefix_of(mask));
        let layout = match (mask, families(text(LOCAL)), families(text(GATEWAY))) {
            (Some(bits @ 8..), ..) => Self::SeparateMask(bits),
            (_, 0 | IPV4, IPV6) => Self::BothFamilies,
            // A gateway is of its address's family, so this is something else.
            (_, IPV6, IPV4) if !addresses(text(GATEWAY)).is_empty() => return None,
            _ => Self::Standard,
        };
        let shifted = |index| text(index + layout.shift());
        let [first_dns, second_dns] = DNS.map(|index| families(shifted(index)));
        let first_pcscf = families(shifted(PCSCF));

        let starts_well = (text(BEARER_ID).is_empty() || fields.decimal::<u8>(BEARER_ID).is_some())
            && families(text(APN)) == 0;
        let has_addresses = (LOCAL..=DNS[1] + layout.shift())
            .all(|index| matches!(text(index), "" | "0") || families(text(index)) != 0);
        let ends_well = NUMBERS.iter().all(|&index| addresses(shifted(index)).is_empty());
        // A family that first appears in a later server's field shows that the fields have moved,
        // unless the P-CSCF's field holds a pair.
        let servers_agree = match layout {
            Self::BothFamilies => {
                first_dns == 0
                    || first_pcscf == BOTH
                    || (second_dns | first_pcscf) & !first_dns == 0
            }
            _ => {
                let is_pair =
                    |index, families| families == BOTH || fields.is_pair(index + layout.shift());
                !is_pair(DNS[1], second_dns) || is_pair(DNS[0], first_dns)
            }
        };
        (starts_well && has_addresses && ends_well && servers_agree).then_some(layout)
    }

    /// How far the gateway and all later fields are to the right of their standard positions.
    pub(super) fn shift(self) -> usize {
        usize::from(self != Self::Standard)
    }
}

/// The families of the addresses in `field`, including addresses that are all zeros.
fn families(field: &str) -> u8 {
    let family = |is_ipv4| if is_ipv4 { IPV4 } else { IPV6 };
    written_addresses(field).iter().fold(0, |set, (address, _)| set | family(address.is_ipv4()))
}
