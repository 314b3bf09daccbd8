//! The test cases, and the conditions that each runs under.

use std::fmt;

use crate::modem::Radio;
use crate::network::Access;
use crate::scenario::{ACK, Receipt, Scenario};

/// One test case.
#[derive(Clone, Copy, Debug)]
pub struct TestCase {
    /// Its number in TS 34.229-1 where that is confirmed, and otherwise a name of ours.
    pub name: &'static str,
    /// One line on what it shows.
    pub title: &'static str,
    /// What the network does.
    pub scenario: Scenario,
}

const fn case(name: &'static str, title: &'static str, scenario: Scenario) -> TestCase {
    TestCase { name, title, scenario }
}

const fn manual(scenario: Scenario) -> Scenario {
    Scenario { manual: true, ..scenario }
}

const fn rejected(status: u16) -> Scenario {
    Scenario { status: Some(status), ..ACK }
}

const UNSUPPORTED: Scenario = Scenario { request: Some("eCall.invalidMSD"), ..ACK };
const NEGATIVE: Scenario = Scenario { receipt: Receipt::Negative, ..ACK };
const NO_ACK: Scenario = Scenario { receipt: Receipt::Absent, ..ACK };

impl TestCase {
    /// Every case.
    pub const ALL: &[Self] = &[
        case("21.1", "Manual eCall, 200 with an ack", manual(ACK)),
        case("21.5", "Automatic eCall, MSD update", Scenario::DEFAULT),
        case("21.6", "Automatic eCall, request for unsupported data", UNSUPPORTED),
        case("automatic-ack", "Automatic eCall, 200 with an ack", ACK),
        case("manual-update", "Manual eCall, MSD update", manual(Scenario::DEFAULT)),
        case("manual-negative-ack", "Manual eCall, negative ack, in-band", manual(NEGATIVE)),
        case("automatic-negative-ack", "Automatic eCall, negative ack, in-band", NEGATIVE),
        case("manual-no-ack", "Manual eCall, no ack, in-band", manual(NO_ACK)),
        case("automatic-no-ack", "Automatic eCall, no ack, in-band", NO_ACK),
        case("manual-486", "Manual eCall, 486 with an ack, then CS", manual(rejected(486))),
        case("automatic-486", "Automatic eCall, 486 with an ack, then CS", rejected(486)),
        case("manual-600", "Manual eCall, 600 with an ack, then CS", manual(rejected(600))),
        case("automatic-600", "Automatic eCall, 600 with an ack, then CS", rejected(600)),
        case("manual-603", "Manual eCall, 603 with an ack, then CS", manual(rejected(603))),
        case("automatic-603", "Automatic eCall, 603 with an ack, then CS", rejected(603)),
    ];

    /// The case of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|case| case.name.eq_ignore_ascii_case(name)).copied()
    }

    /// Whether it runs in every combination of conditions.
    pub fn has_full_matrix(&self) -> bool {
        matches!(self.name, "21.5" | "21.6")
    }

    /// Every combination, or else a set in which each value occurs.
    pub fn variants(&self) -> Vec<Variant> {
        if !self.has_full_matrix() {
            let mut variants = Variant::COVERING.to_vec();
            // An NR cell has no CS domain to fall back on.
            if self.scenario.status != Some(200) {
                variants.iter_mut().for_each(|variant| variant.radio = Radio::EUtran);
            }
            return variants;
        }
        let of_access = |access| {
            (0..16).map(move |bits| Variant {
                access,
                tcp: bits & 8 != 0,
                ipv6: bits & 4 != 0,
                isim: bits & 2 != 0,
                radio: if bits & 1 == 0 { Radio::EUtran } else { Radio::Nr },
            })
        };
        [Access::Giba, Access::Aka, Access::Ipsec].into_iter().flat_map(of_access).collect()
    }
}

/// The conditions of one run of our agent.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Variant {
    /// TCP, or else UDP.
    pub tcp: bool,
    /// IPv6, or else IPv4.
    pub ipv6: bool,
    /// How it registers.
    pub access: Access,
    /// Whether the card has an ISIM beside its USIM.
    pub isim: bool,
    /// The serving cell's.
    pub radio: Radio,
}

impl Variant {
    /// One that runs on any host.
    pub const PLAIN: Self =
        Self { tcp: false, ipv6: false, access: Access::Aka, isim: true, radio: Radio::EUtran };

    /// IPsec goes with IPv6, since Linux exempts IPv4 loopback from it by default.
    const COVERING: [Self; 3] = [
        Self { tcp: true, ipv6: true, access: Access::Giba, isim: false, radio: Radio::Nr },
        Self::PLAIN,
        Self { tcp: true, ipv6: true, access: Access::Ipsec, ..Self::PLAIN },
    ];
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = [
            if self.tcp { "TCP" } else { "UDP" },
            if self.ipv6 { "IPv6" } else { "IPv4" },
            match self.access {
                Access::Giba => "GIBA",
                Access::Aka => "AKA",
                Access::Ipsec => "IPsec",
            },
            if self.isim { "ISIM" } else { "USIM" },
            if self.radio == Radio::Nr { "NR" } else { "E-UTRAN" },
        ];
        f.write_str(&words.join(", "))
    }
}
