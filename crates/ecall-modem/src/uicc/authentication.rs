//! AUTHENTICATE, which the USIM and the ISIM share (TS 31.102 7.1.2, TS 31.103 7.1.2).

use ecall_aka::{Challenge, Keys, Outcome};

use super::apdu::Fault;
use super::link::Link;
use super::{Aid, Attempt, Uicc};
use crate::Error;
use crate::agenda::Topic;
use crate::channel::{Channel, Stream};

impl Uicc {
    /// The outer error is the port's, and the inner one the card's.
    pub(crate) async fn authenticate<S: Stream>(
        &mut self,
        channel: &mut Channel<S>,
        challenge: &Challenge,
    ) -> Result<Result<Outcome, Error>, Error> {
        let Some(aid) = self.application.clone() else { return Ok(Err(Error::NoApplication)) };
        let mut result = if self.is_link_suspect {
            self.recover(channel, &aid, challenge).await?
        } else {
            self.try_link(channel, challenge).await?
        };
        if let Err(fault) = &result {
            tracing::warn!(%fault, "AUTHENTICATE failed");
            if never_ran(fault) {
                result = self.recover(channel, &aid, challenge).await?;
            } else if let Some(link) = &self.link {
                // The card may have taken the challenge, so only the next one goes another way.
                self.demote(link.route());
                self.is_link_suspect = true;
            }
            // A card that lost its channel was reset, and may be another card.
            channel.tracker.agenda.add(Topic::Sim);
        }
        Ok(result.map_err(|fault| Error::Card { cause: fault.to_string() }))
    }

    /// Opens the same application again, on each route in turn, until the challenge reaches it.
    async fn recover<S: Stream>(
        &mut self,
        channel: &mut Channel<S>,
        aid: &Aid,
        challenge: &Challenge,
    ) -> Attempt<Outcome> {
        let mut failure = Fault::Unusable("no route to the card opens any more");
        for route in self.routes_to(aid) {
            self.close_link(channel).await?;
            let Ok(link) = route.open(channel, aid).await? else { continue };
            self.link = Some(link);
            match self.try_link(channel, challenge).await? {
                Err(fault) if never_ran(&fault) => failure = fault,
                result => return Ok(result),
            }
            self.demote(route);
        }
        Ok(Err(failure))
    }

    async fn try_link<S: Stream>(
        &self,
        channel: &mut Channel<S>,
        challenge: &Challenge,
    ) -> Attempt<Outcome> {
        match &self.link {
            Some(link) => run(link, channel, challenge).await,
            None => Ok(Err(Fault::Refused("no channel is open".to_owned()))),
        }
    }
}

/// Whether the card has surely not taken the challenge, which it would refuse a second time.
fn never_ran(fault: &Fault) -> bool {
    matches!(fault, Fault::Refused(_) | Fault::Status(_) | Fault::Busy)
}

async fn run<S: Stream>(
    link: &Link,
    channel: &mut Channel<S>,
    Challenge { rand, autn }: &Challenge,
) -> Attempt<Outcome> {
    let mut command = [&[0x00, 0x88, 0x00, 0x81, 34, 16], &rand[..], &[16], &autn[..]].concat();
    let mut response = link.exchange(channel, &command).await?;
    // Modules disagree on whether the command ends in Le.
    if matches!(response, Err(Fault::Status(0x6700))) {
        command.push(0);
        response = link.exchange(channel, &command).await?;
    }
    Ok(match response {
        Ok(data) => outcome(&data).map_err(Fault::Broken),
        Err(Fault::Status(0x9862)) => Ok(Outcome::WrongMac),
        Err(fault) => Err(fault),
    })
}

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
