//! Reads the card after start-up or a change, and chooses the application that authenticates.

use super::Aid;
use super::contents::{self, has_service};
use super::files::{EF_DIR, End, Files};
use super::link::{Link, Route, send};
use crate::channel::Stream;
use crate::requests::Module;
use crate::{EcallCard, Error, Isim};

// TS 31.103 4.2
const EF_IMPI: u16 = 0x6F02;
const EF_DOMAIN: u16 = 0x6F03;
const EF_IMPU: u16 = 0x6F04;

// TS 31.102 4.2
const EF_AD: u16 = 0x6FAD;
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

const MAX_APPLICATIONS: usize = 16;
const MAX_IMPUS: usize = 16;

/// What was found on the card.
#[derive(Default)]
pub(crate) struct Card {
    pub(crate) mnc_length: Option<u8>,
    pub(crate) isim: Option<Isim>,
    pub(crate) can_authenticate: bool,
    pub(crate) ecall: EcallCard,
    /// Whether a passing fault may have hidden something.
    pub(crate) is_incomplete: bool,
}

/// Reads a card that is ready, and leaves a link open to the application whose identities count.
pub(crate) async fn read<S: Stream>(
    module: &mut Module<'_, S>,
    mnc_length: Option<u8>,
) -> Result<Card, Error> {
    let mut card = Card { mnc_length, ..Card::default() };
    // The old link serves requests for as long as no other channel is needed.
    let has_usim_data = read_usim(Files::new(module, None), &mut card).await?;
    let directory = read_directory(module).await?;
    module.uicc.release(&mut module.channel).await?;

    // A directory may be unreadable or leave the ISIM out, but a card also takes the start of an
    // identifier (TS 102 221 8.5.1.2).
    let [usim, isim] = [Aid::USIM, Aid::ISIM].map(|start| {
        Aid(directory.iter().find(|aid| aid.starts_with(&start)).cloned().unwrap_or(start.into()))
    });
    if !has_usim_data {
        read_usim_on_a_channel(module, &usim, &mut card).await?;
    }
    if !choose_isim(module, &isim, &mut card).await? {
        choose_usim(module, &usim, &mut card).await?;
    }
    match &module.uicc.link {
        Some(link) => {
            card.can_authenticate = true;
            tracing::debug!(route = ?link.route(), isim = card.isim.is_some(), "the SIM is ready");
        }
        None => tracing::warn!("the modem passes no APDUs to the SIM, so AKA is not possible"),
    }
    Ok(card)
}

async fn read_directory<S: Stream>(module: &mut Module<'_, S>) -> Result<Vec<Vec<u8>>, Error> {
    let is_in_use = |record: &[u8]| record.first() == Some(&0x61);
    let mut files = Files::new(module, None);
    let records = files.records(EF_DIR, End::First, MAX_APPLICATIONS, is_in_use).await?;
    if records.is_empty() {
        let reply = send(&mut module.channel, "AT+CUAD".to_owned()).await?;
        return Ok(contents::listed_applications(&reply));
    }
    Ok(records.iter().flat_map(|record| contents::applications(record)).collect())
}

async fn read_usim_on_a_channel<S: Stream>(
    module: &mut Module<'_, S>,
    usim: &Aid,
    card: &mut Card,
) -> Result<(), Error> {
    // Selecting a file on channel 0 would disturb the module.
    for route in module.uicc.routes.into_iter().filter(|&route| route != Route::Basic) {
        let Some(link) = open(module, route, usim, &mut card.is_incomplete).await? else {
            continue;
        };
        let is_read = read_usim(Files::new(module, Some(&link)), card).await?;
        module.uicc.close_link(&mut module.channel).await?;
        if is_read {
            break;
        }
    }
    Ok(())
}

/// Reads the eCall data (TS 31.102 5.3.40), and says whether all of it could be read.
async fn read_usim<S: Stream>(mut files: Files<'_, '_, S>, card: &mut Card) -> Result<bool, Error> {
    let services = files.binary(EF_UST).await?;
    let has = |service| has_service(&services, service);
    if card.mnc_length.is_none() && !services.is_empty() {
        card.mnc_length = contents::mnc_length(&files.binary(EF_AD).await?);
    }
    let mut ecall = EcallCard::default();
    if has(ECALL_DATA) || has(ECALL_DATA_OVER_IMS) {
        ecall.ecall_only = has(FIXED_DIALLING)
            && has_service(&files.binary(EF_EST).await?, FIXED_DIALLING_ENABLED);
        let (numbers, uris, end) = if ecall.ecall_only {
            (EF_FDN, EF_FDNURI, End::First)
        } else {
            (EF_SDN, EF_SDNURI, End::Last)
        };
        if ecall.ecall_only || has(SERVICE_DIALLING) {
            let records = files.records(numbers, end, 2, contents::holds_number).await?;
            [ecall.test_number, ecall.reconfiguration_number] = pair(&records, contents::number);
            if has(ECALL_DATA_OVER_IMS) {
                let records = files.records(uris, end, 2, contents::holds_uri).await?;
                [ecall.test_uri, ecall.reconfiguration_uri] = pair(&records, contents::uri);
            }
        }
    }
    if services.is_empty() {
        card.is_incomplete |= files.interrupted;
        return Ok(false);
    }
    card.ecall = ecall;
    card.is_incomplete = files.interrupted;
    Ok(!files.interrupted)
}

fn pair(records: &[Vec<u8>], decode: fn(&[u8]) -> Option<String>) -> [Option<String>; 2] {
    [0, 1].map(|index| decode(records.get(index)?))
}

/// Takes the ISIM if its identities can be read on a route that can also authenticate.
async fn choose_isim<S: Stream>(
    module: &mut Module<'_, S>,
    isim: &Aid,
    card: &mut Card,
) -> Result<bool, Error> {
    let mut interrupted = false;
    for route in module.uicc.routes_to(isim) {
        let Some(link) = open(module, route, isim, &mut interrupted).await? else { continue };
        let mut files = Files::new(module, Some(&link));
        let impi = contents::identity(&files.binary(EF_IMPI).await?);
        let domain = contents::identity(&files.binary(EF_DOMAIN).await?);
        let records = files.records(EF_IMPU, End::First, MAX_IMPUS, contents::holds_uri).await?;
        let impus: Vec<_> = records.iter().filter_map(|record| contents::uri(record)).collect();
        if let (Some(impi), Some(domain), [_, ..]) = (impi, domain, &impus[..]) {
            card.is_incomplete |= files.interrupted;
            card.isim = Some(Isim { impi, domain, impus });
            module.uicc.application = Some(isim.clone());
            return Ok(true);
        }
        interrupted |= files.interrupted;
        tracing::warn!(?route, "the ISIM gave no usable IMPI, domain and IMPU");
        module.uicc.close_link(&mut module.channel).await?;
    }
    card.is_incomplete |= interrupted;
    Ok(false)
}

async fn choose_usim<S: Stream>(
    module: &mut Module<'_, S>,
    usim: &Aid,
    card: &mut Card,
) -> Result<(), Error> {
    let mut interrupted = false;
    for route in module.uicc.routes_to(usim) {
        let Some(link) = open(module, route, usim, &mut interrupted).await? else { continue };
        // A module that opens a session does not always pass APDUs on it.
        let mut files = Files::new(module, Some(&link));
        if route != Route::Session || !files.binary(EF_AD).await?.is_empty() {
            module.uicc.application = Some(usim.clone());
            return Ok(());
        }
        interrupted |= files.interrupted;
        module.uicc.close_link(&mut module.channel).await?;
    }
    card.is_incomplete |= interrupted;
    Ok(())
}

/// Opens a link and notes it, so that it is closed even if the port fails meanwhile.
async fn open<S: Stream>(
    module: &mut Module<'_, S>,
    route: Route,
    aid: &Aid,
    interrupted: &mut bool,
) -> Result<Option<Link>, Error> {
    let opened = route.open(&mut module.channel, aid).await?.inspect_err(|fault| {
        tracing::debug!(?route, aid = hex::encode(&aid.0), %fault, "cannot open an application");
        *interrupted |= fault.is_passing();
    });
    module.uicc.link = opened.ok();
    Ok(module.uicc.link.clone())
}
