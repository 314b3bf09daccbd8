//! One eCall, from its trigger to its end.

use crate::context::Context;
use crate::incident::Incident;
use crate::link::Links;
use crate::session::{Remedy, Sessions, Status};
use crate::{Cause, Domain, Event, Kind, Purpose};

pub(crate) struct Ecall {
    purpose: Purpose,
    phase: Phase,
    /// False once the network has refused the location.
    with_location: bool,
    /// Whether a 380 has already made us register again.
    reregistered: bool,
    /// P-CSCFs that an INVITE has failed at.
    pcscfs_failed: usize,
}

enum Phase {
    /// Waiting for the bearer and the registration.
    Linking,
    /// The current session is this eCall's.
    Calling,
    Over,
}

impl Ecall {
    pub(crate) fn start(cx: &mut Context<'_>, links: &mut Links, kind: Kind) -> Self {
        cx.incident = Some(Incident::new(kind, cx.unix_time()));
        cx.emit(Event::Triggered { kind });
        let purpose = if kind == Kind::Test { Purpose::Normal } else { Purpose::Emergency };
        let mut ecall = Self {
            purpose,
            phase: Phase::Linking,
            with_location: true,
            reregistered: false,
            pcscfs_failed: 0,
        };
        if ecall.is_permitted(cx) {
            links.get(purpose).connect(cx);
        } else {
            ecall.end(cx, Cause::NotLive);
        }
        ecall
    }

    pub(crate) fn is_over(&self) -> bool {
        matches!(self.phase, Phase::Over)
    }

    /// Acts on whatever the link or the session has come to.
    pub(crate) fn advance(
        &mut self,
        cx: &mut Context<'_>,
        links: &mut Links,
        sessions: &mut Sessions,
    ) {
        match self.phase {
            Phase::Linking => match links.get(self.purpose).outcome() {
                None => {}
                Some(Ok(_)) if !self.is_permitted(cx) => self.end(cx, Cause::NotLive),
                Some(Ok(access)) => {
                    sessions.call(cx, access.clone(), self.with_location);
                    self.phase = Phase::Calling;
                }
                Some(Err(cause)) => self.reattempt(cx, cause),
            },
            Phase::Calling => match sessions.status() {
                Status::Calling | Status::Connected => {}
                Status::Released(cause) => self.end(cx, cause),
                Status::Failed { cause, remedy } => {
                    self.on_failure(cx, links, cause, remedy);
                    self.advance(cx, links, sessions);
                }
            },
            Phase::Over => {}
        }
    }

    fn on_failure(
        &mut self,
        cx: &mut Context<'_>,
        links: &mut Links,
        cause: Cause,
        remedy: Remedy,
    ) {
        let link = links.get(self.purpose);
        match remedy {
            Remedy::Optional if !cx.settings.reattempt_after_ack => return self.end(cx, cause),
            Remedy::DropLocation if self.with_location => self.with_location = false,
            Remedy::Register if !self.reregistered => {
                self.reregistered = true;
                link.connect(cx);
            }
            Remedy::AnotherPcscf if self.pcscfs_failed + 1 < link.pcscf_count() => {
                self.pcscfs_failed += 1;
                link.move_on(cx);
                link.connect(cx);
            }
            _ => return self.reattempt(cx, cause),
        }
        cx.emit(Event::Reattempt { domain: Domain::Ims, cause });
        self.phase = Phase::Linking;
    }

    pub(crate) fn hang_up(
        &mut self,
        cx: &mut Context<'_>,
        links: &mut Links,
        sessions: &mut Sessions,
    ) {
        match self.phase {
            Phase::Linking => links.get(self.purpose).abandon(cx),
            Phase::Calling => sessions.hang_up(cx),
            Phase::Over => return,
        }
        self.end(cx, Cause::HungUp);
    }

    fn is_permitted(&self, cx: &Context<'_>) -> bool {
        cx.settings.live
            || self.purpose == Purpose::Normal
            || cx.network.plmn.as_ref().is_some_and(|plmn| plmn.is_test_network())
    }

    /// The second attempt of TS 23.167 table H.2 belongs in the CS domain, which this UE lacks.
    fn reattempt(&mut self, cx: &mut Context<'_>, cause: Cause) {
        cx.emit(Event::Reattempt { domain: Domain::Cs, cause });
        self.end(cx, Cause::NoDomain);
    }

    fn end(&mut self, cx: &mut Context<'_>, cause: Cause) {
        let msd_delivered = cx.incident.is_some_and(|incident| incident.delivered);
        cx.emit(Event::Ended { cause, msd_delivered });
        self.phase = Phase::Over;
    }
}
