//! AUTHENTICATE, which the USIM and the ISIM share (TS 31.102 7.1.2, TS 31.103 7.1.2).

use ecall_aka::{Challenge, Keys, Outcome};

use super::access::LinkState;
use super::aid::Aid;
use super::apdu::Fault;
use super::exchange::exchange;
use super::link::Link;
use super::port::{CardPort, CardResult, close_link, open_link};
use crate::error::Error;

/// The instruction byte of AUTHENTICATE.
pub(crate) const AUTHENTICATE: u8 = 0x88;

/// Runs AKA on the chosen application. The outer error means that the port has failed, and the
/// inner error that the card gave no usable answer.
pub(crate) async fn authenticate(
    port: &mut impl CardPort,
    challenge: &Challenge,
) -> Result<Result<Outcome, Error>, Error> {
    let Some(aid) = port.access().application.clone() else { return Ok(Err(Error::NoApplication)) };
    let mut result = match port.access().link.clone() {
        LinkState::Open(link) => send_challenge(port, &link, challenge).await?,
        LinkState::Suspect(_) | LinkState::OnDemand => {
            reopen_and_send(port, &aid, challenge).await?
        }
        LinkState::Closed => Err(Fault::Refused("no channel is open".to_owned())),
    };
    if let Err(fault) = &result {
        tracing::warn!(%fault, "AUTHENTICATE failed");
        if challenge_is_unused(fault) {
            result = reopen_and_send(port, &aid, challenge).await?;
        } else if let Some(link) = port.access().link().cloned() {
            // The card may have used this challenge up, so it is not sent again. The next
            // challenge takes another route.
            port.access().demote(link.route());
            port.access().link = LinkState::Suspect(link);
        }
        port.doubt_card();
    }
    Ok(result.map_err(|fault| Error::Card { cause: fault.to_string() }))
}

/// Opens the same application again, on each route in turn, until the challenge reaches it.
async fn reopen_and_send(
    port: &mut impl CardPort,
    aid: &Aid,
    challenge: &Challenge,
) -> CardResult<Outcome> {
    let mut failure = Fault::Unusable("no route to the card opens any more");
    for route in port.access().routes_to(aid) {
        close_link(port).await?;
        let Ok(link) = open_link(port, route, aid).await? else { continue };
        match send_challenge(port, &link, challenge).await? {
            Err(fault) if challenge_is_unused(&fault) => failure = fault,
            result => return Ok(result),
        }
        port.access().demote(route);
    }
    Ok(Err(failure))
}

/// Whether the card has surely not processed the challenge, so that it can be sent again. A card
/// rejects a challenge that it has already accepted once.
fn challenge_is_unused(fault: &Fault) -> bool {
    matches!(fault, Fault::Refused(_) | Fault::Status(_) | Fault::Busy)
}

async fn send_challenge(
    port: &mut impl CardPort,
    link: &Link,
    Challenge { rand, autn }: &Challenge,
) -> CardResult<Outcome> {
    let mut command =
        [&[0x00, AUTHENTICATE, 0x00, 0x81, 34, 16], &rand[..], &[16], &autn[..]].concat();
    let mut response = exchange(port, link, &command).await?;
    // Modules disagree on whether the command ends in Le.
    if matches!(response, Err(Fault::Status(0x6700))) {
        command.push(0);
        response = exchange(port, link, &command).await?;
    }
    Ok(match response {
        Ok(data) => outcome(&data).map_err(Fault::Broken),
        Err(Fault::Status(0x9862)) => Ok(Outcome::WrongMac),
        Err(fault) => Err(fault),
    })
}

/// Decodes the response data of AUTHENTICATE. The error says what is wrong with the data.
pub(crate) fn outcome(data: &[u8]) -> Result<Outcome, &'static str> {
    let (tag, mut rest) = data.split_first().ok_or("it has no data")?;
    let mut field = || {
        let length = rest.split_off_first()?;
        rest.split_off(..usize::from(*length))
    };
    match tag {
        // A USIM may add Kc, which IMS has no use for.
        0xDB => match (field(), field(), field()) {
            (Some(res), Some(ck), Some(ik)) => Keys::new(res, ck, ik)
                .map(Outcome::Accepted)
                .ok_or("RES, CK or IK has a wrong length"),
            _ => Err("it ends before RES, CK and IK do"),
        },
        0xDC => field()
            .and_then(|auts| auts.try_into().ok())
            .map(Outcome::OutOfSync)
            .ok_or("AUTS does not have 14 bytes"),
        _ => Err("it starts with neither DB nor DC"),
    }
}
