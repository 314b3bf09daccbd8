//! The test cases, and the conditions that each runs under.

use std::fmt;
use std::path::PathBuf;

use ecall_judge::toml_file::FileError;

use crate::checks::{self, Challenge, Kind};
use crate::modem::Radio;
use crate::network::Access;
use crate::scenario::{Flaw, Receipt, Scenario};

/// One test case, with the scenario in which the network plays it.
#[derive(Clone, Copy, Debug)]
pub struct TestCase {
    /// Its number in TS 34.229 where that is confirmed, and otherwise a name.
    pub name: &'static str,
    /// One line on what it shows.
    pub title: &'static str,
    /// What the network does. It has the case's name, and its title as the summary.
    pub scenario: Scenario,
    /// All that its file says.
    pub definition: &'static checks::TestCase,
}

impl From<&'static checks::TestCase> for TestCase {
    fn from(definition: &'static checks::TestCase) -> Self {
        let (name, title, script) = (definition.name, definition.title, definition.script);
        let scenario = Scenario {
            name,
            summary: title,
            registration: script.registration,
            flaw: match script.challenge {
                Challenge::Sound => None,
                Challenge::WrongMac => Some(Flaw::WrongMac),
                Challenge::StaleSqn => Some(Flaw::StaleSqn),
            },
            short_registration: script.short_registration,
            refuses_location: script.refuses_location,
            reliable_provisional: script.reliable_provisional,
            status: script.status,
            receipt: match script.ack {
                Some(true) => Receipt::Positive,
                Some(false) => Receipt::Negative,
                None => Receipt::Absent,
            },
            request: script.request,
            inband_request: script.inband_request,
            talk: script.talk,
            callback: script.callback,
            manual: definition.kind == Kind::Manual,
            ecall_flag: script.ecall_flag,
            cs: script.cs,
            ..Scenario::DEFAULT
        };
        Self { name, title, scenario, definition }
    }
}

impl TestCase {
    /// The built-in cases, and then those of the lab's folders, which are never freed.
    ///
    /// # Errors
    ///
    /// With the file, line and cause, at the first file that is wrong.
    pub fn load(folders: &[PathBuf]) -> Result<Vec<Self>, FileError> {
        Ok(crate::cases::load(folders)?.into_iter().map(Self::from).collect())
    }

    /// The built-in case of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::load(&[]).ok()?.into_iter().find(|case| case.name.eq_ignore_ascii_case(name))
    }

    /// Every combination, or else a set in which each value occurs, as far as the case allows.
    pub fn variants(&self) -> Vec<Variant> {
        let of_access = |access| {
            (0..16).map(move |bits| Variant {
                access,
                tcp: bits & 8 != 0,
                ipv6: bits & 4 != 0,
                isim: bits & 2 != 0,
                radio: if bits & 1 == 0 { Radio::EUtran } else { Radio::Nr },
            })
        };
        let accesses = [Access::Giba, Access::Aka, Access::Ipsec];
        let candidates = match self.definition.all_variants {
            true => accesses.into_iter().flat_map(of_access).collect(),
            false => Variant::COVERING.to_vec(),
        };
        // An NR cell has no CS domain to fall back on.
        let needs_cs =
            self.definition.may_end_on_cs() || !self.scenario.ecall_flag && self.scenario.cs;
        let radio = match self.definition.radio {
            Some(checks::Radio::Nr) => Some(Radio::Nr),
            Some(checks::Radio::Eutran) => Some(Radio::EUtran),
            None => needs_cs.then_some(Radio::EUtran),
        };
        let mut variants = Vec::new();
        for candidate in candidates {
            let variant = Variant { radio: radio.unwrap_or(candidate.radio), ..candidate };
            let has_ipsec = variant.access == Access::Ipsec;
            if self.definition.ipsec.is_none_or(|it| it == has_ipsec)
                && !variants.contains(&variant)
            {
                variants.push(variant);
            }
        }
        variants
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
