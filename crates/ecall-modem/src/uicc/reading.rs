//! Reads the card after start-up or a change, and chooses the application that authenticates.

use super::aid::Aid;
use super::contents::{self, has_service};
use super::files::{End, Files};
use super::link::{Link, Route};
use super::port::{CardPort, close_link, open_link, release};
use crate::card::{EcallCard, Isim};
use crate::error::Error;
use crate::status::Status;

// The ISIM's files (TS 31.103 4.2).
const EF_IMPI: u16 = 0x6F02;
const EF_DOMAIN: u16 = 0x6F03;
const EF_IMPU: u16 = 0x6F04;

// The USIM's files (TS 31.102 4.2): administrative data, the tables of available and of enabled
// services, and the fixed (FDN) and service (SDN) dialling numbers and URIs.
pub(crate) const EF_AD: u16 = 0x6FAD;
const EF_UST: u16 = 0x6F38;
const EF_EST: u16 = 0x6F56;
const EF_FDN: u16 = 0x6F3B;
const EF_SDN: u16 = 0x6F49;
const EF_FDNURI: u16 = 0x6FED;
const EF_SDNURI: u16 = 0x6FEF;

// Services of EF_UST, and the one of EF_EST that switches fixed dialling on.
const FIXED_DIALLING: usize = 2;
const SERVICE_DIALLING: usize = 4;
const ECALL_DATA: usize = 89;
const ECALL_DATA_OVER_IMS: usize = 112;
const FIXED_DIALLING_ENABLED: usize = 1;

const MAX_IMPUS: usize = 16;

/// What was found on the card.
#[derive(Default)]
pub(crate) struct Card {
    pub(crate) mnc_length: Option<u8>,
    isim: Option<Isim>,
    can_authenticate: bool,
    pub(crate) ecall: EcallCard,
    /// Whether a transient fault may have hidden something, so that the card should be read again.
    pub(crate) is_incomplete: bool,
}

impl Card {
    /// Puts all of it into `status` at once, so that no status pairs one card's IMSI with another's
    /// files.
    pub(crate) fn describe_in(self, imsi: Option<String>, status: &mut Status) {
        status.imsi = imsi;
        status.mnc_length = self.mnc_length;
        status.isim = self.isim;
        status.can_authenticate = self.can_authenticate;
        status.ecall = self.ecall;
    }
}

/// Reads a card that is ready, and leaves a link open to the application that authenticates.
pub(crate) async fn read(port: &mut impl CardPort, mnc_length: Option<u8>) -> Result<Card, Error> {
    let mut card = Card { mnc_length, ..Card::default() };
    // These two reads need no link, so the old link can stay open and serve challenges meanwhile.
    let has_usim_data = read_usim(Files::new(port, None), &mut card).await?;
    let directory = port.applications().await?;
    release(port).await?;

    // The directory may be unreadable or leave the ISIM out. The prefix of the AID is then used,
    // by which a card also selects an application (TS 102 221 8.5.1.2).
    let [usim, isim] = [Aid::USIM_PREFIX, Aid::ISIM_PREFIX].map(|prefix| {
        Aid(directory.iter().find(|aid| aid.starts_with(&prefix)).cloned().unwrap_or(prefix.into()))
    });
    if !has_usim_data {
        read_usim_on_logical_channel(port, &usim, &mut card).await?;
    }
    if !choose_isim(port, &isim, &mut card).await? {
        choose_usim(port, &usim, &mut card).await?;
    }
    match port.access().link() {
        Some(link) => {
            card.can_authenticate = true;
            tracing::debug!(route = ?link.route(), isim = card.isim.is_some(), "the SIM is ready");
        }
        None => tracing::warn!("the modem passes no APDUs to the SIM, so AKA is not possible"),
    }
    Ok(card)
}

/// Reads the USIM's files for a module that has failed to read them itself.
async fn read_usim_on_logical_channel(
    port: &mut impl CardPort,
    usim: &Aid,
    card: &mut Card,
) -> Result<(), Error> {
    // Selecting a file on channel 0 would disturb the module.
    for route in port.access().routes_to(usim).into_iter().filter(|&route| route != Route::Basic) {
        let Some(link) = open(port, route, usim, &mut card.is_incomplete).await? else {
            continue;
        };
        let is_read = read_usim(Files::new(port, Some(&link)), card).await?;
        close_link(port).await?;
        if is_read {
            break;
        }
    }
    Ok(())
}

/// Reads the eCall data (TS 31.102 5.3.40), and a missing MNC length. Returns true if all was read.
async fn read_usim(mut files: Files<'_, impl CardPort>, card: &mut Card) -> Result<bool, Error> {
    let services = files.read_binary(EF_UST).await?;
    let has = |service| has_service(&services, service);
    if card.mnc_length.is_none() && !services.is_empty() {
        card.mnc_length = contents::mnc_length(&files.read_binary(EF_AD).await?);
    }
    let mut ecall = EcallCard::default();
    if has(ECALL_DATA) || has(ECALL_DATA_OVER_IMS) {
        ecall.ecall_only = has(FIXED_DIALLING)
            && has_service(&files.read_binary(EF_EST).await?, FIXED_DIALLING_ENABLED);
        let (numbers, uris, end) = if ecall.ecall_only {
            (EF_FDN, EF_FDNURI, End::First)
        } else {
            (EF_SDN, EF_SDNURI, End::Last)
        };
        if ecall.ecall_only || has(SERVICE_DIALLING) {
            let records = files.read_records(numbers, end, 2, contents::holds_number).await?;
            [ecall.test_number, ecall.reconfiguration_number] =
                decode_first_two(&records, contents::number);
            if has(ECALL_DATA_OVER_IMS) {
                let records = files.read_records(uris, end, 2, contents::holds_uri).await?;
                [ecall.test_uri, ecall.reconfiguration_uri] =
                    decode_first_two(&records, contents::uri);
            }
        }
    }
    if services.is_empty() {
        card.is_incomplete |= files.had_transient_fault;
        return Ok(false);
    }
    card.ecall = ecall;
    card.is_incomplete = files.had_transient_fault;
    Ok(!files.had_transient_fault)
}

fn decode_first_two(
    records: &[Vec<u8>],
    decode: fn(&[u8]) -> Option<String>,
) -> [Option<String>; 2] {
    [0, 1].map(|index| decode(records.get(index)?))
}

/// Makes the ISIM the application that authenticates, if some route can read its identities.
/// Returns false if none can.
async fn choose_isim(port: &mut impl CardPort, isim: &Aid, card: &mut Card) -> Result<bool, Error> {
    let mut had_transient_fault = false;
    for route in port.access().routes_to(isim) {
        let Some(link) = open(port, route, isim, &mut had_transient_fault).await? else {
            continue;
        };
        let mut files = Files::new(port, Some(&link));
        let impi = contents::identity(&files.read_binary(EF_IMPI).await?);
        let domain = contents::identity(&files.read_binary(EF_DOMAIN).await?);
        let records =
            files.read_records(EF_IMPU, End::First, MAX_IMPUS, contents::holds_uri).await?;
        let impus: Vec<_> = records.iter().filter_map(|record| contents::uri(record)).collect();
        if let (Some(impi), Some(domain), [_, ..]) = (impi, domain, &impus[..]) {
            card.is_incomplete |= files.had_transient_fault;
            card.isim = Some(Isim { impi, domain, impus });
            port.access().application = Some(isim.clone());
            return Ok(true);
        }
        had_transient_fault |= files.had_transient_fault;
        tracing::warn!(?route, "the ISIM gave no usable IMPI, domain and IMPU");
        close_link(port).await?;
    }
    card.is_incomplete |= had_transient_fault;
    Ok(false)
}

/// Makes the USIM the application that authenticates, on the first route that passes APDUs.
async fn choose_usim(port: &mut impl CardPort, usim: &Aid, card: &mut Card) -> Result<(), Error> {
    let mut had_transient_fault = false;
    for route in port.access().routes_to(usim) {
        let Some(link) = open(port, route, usim, &mut had_transient_fault).await? else {
            continue;
        };
        // A module that opens a session does not always pass APDUs on it.
        let mut files = Files::new(port, Some(&link));
        if route != Route::Session || !files.read_binary(EF_AD).await?.is_empty() {
            port.access().application = Some(usim.clone());
            return Ok(());
        }
        had_transient_fault |= files.had_transient_fault;
        close_link(port).await?;
    }
    card.is_incomplete |= had_transient_fault;
    Ok(())
}

/// Opens a link to `aid`, or returns `None`. Sets `had_transient_fault` if a later try may succeed.
async fn open(
    port: &mut impl CardPort,
    route: Route,
    aid: &Aid,
    had_transient_fault: &mut bool,
) -> Result<Option<Link>, Error> {
    let opened = open_link(port, route, aid).await?;
    if let Err(fault) = &opened {
        tracing::debug!(?route, aid = hex::encode(&aid.0), %fault, "cannot open an application");
        *had_transient_fault |= fault.is_transient();
    }
    Ok(opened.ok())
}
