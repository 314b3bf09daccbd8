//! The UE's P-Access-Network-Info (RFC 7315 5.4, TS 24.229 7.2A.4).

use ecall_sip::syntax::Field;

use crate::checks::conditions::Radio;
use crate::checks::finding::Finding;
use crate::checks::view::{View, starts_with};

pub(super) const NAME: &str = "P-Access-Network-Info";

/// The access types and classes whose cell is checked.
const CELLULAR: [(&str, Radio); 8] = [
    ("3GPP-E-UTRAN-FDD", Radio::Eutran),
    ("3GPP-E-UTRAN-TDD", Radio::Eutran),
    ("3GPP-E-UTRAN", Radio::Eutran),
    ("3GPP-NR-FDD", Radio::Nr),
    ("3GPP-NR-TDD", Radio::Nr),
    ("3GPP-NR-U-FDD", Radio::Nr),
    ("3GPP-NR-U-TDD", Radio::Nr),
    ("3GPP-NR", Radio::Nr),
];

/// How the names of the other accesses start. eCall over IMS is specified for none of them.
const OTHERS: [&str; 21] = [
    "3GPP-GERAN",
    "3GPP-UTRAN",
    "3GPP-GAN",
    "3GPP-HSPA",
    "3GPP-WLAN",
    "3GPP-E-UTRAN-ProSe",
    "3GPP-NR-ProSe",
    "3GPP-NR-SAT",
    "3GPP2",
    "IEEE-802.11",
    "IEEE-802.3",
    "ADSL",
    "RADSL",
    "SDSL",
    "HDSL",
    "VDSL",
    "IDSL",
    "DOCSIS",
    "DVB-RCS2",
    "GPON",
    "XGPON1",
];

pub(crate) fn access_network<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let stated = view.conditions.radio;
    let all = || view.headers.list(NAME).map(Field::new);
    // Only the network may vouch for an access.
    let is_own = |it: Field<'_>| it.param("network-provided").is_none();
    let fits = |it| radio(it).is_some_and(|radio| stated.is_none_or(|it| it == radio));
    let is_other = |it: Field<'_>| OTHERS.iter().any(|name| starts_with(it.value(), name));
    let sent = all().next().is_some();
    let finding = view.header(NAME, sent && all().all(|it| is_own(it) && fits(it)));
    Some(match stated {
        Some(Radio::Eutran) => finding.wanting("E-UTRAN"),
        Some(Radio::Nr) => finding.wanting("NR"),
        None if finding.passed => finding,
        None if sent && all().all(|it| is_own(it) && (is_other(it) || fits(it))) => {
            finding.wanting("E-UTRAN or NR").as_warning()
        }
        None => finding,
    })
}

/// The radio, if its cell is sound: MCC and MNC in decimal, then the area and the cell in hex.
fn radio(access: Field<'_>) -> Option<Radio> {
    let (_, radio) = CELLULAR.into_iter().find(|(name, _)| access.is(name))?;
    let cell = access.param("utran-cell-id-3gpp")?.as_bytes();
    // The area has 4 digits under an EPC and 6 under a 5G core. NR may add a network identifier.
    let hex_lengths = if radio == Radio::Eutran { [4 + 7, 6 + 7] } else { [6 + 9, 6 + 9 + 11] };
    let decimal = |hex: usize| cell.get(..cell.len().checked_sub(hex)?);
    let mut networks = hex_lengths.into_iter().filter_map(decimal);
    let sound = networks.any(|it| matches!(it.len(), 5 | 6) && it.iter().all(u8::is_ascii_digit));
    (sound && cell.iter().all(u8::is_ascii_hexdigit)).then_some(radio)
}
