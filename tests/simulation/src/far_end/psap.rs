//! What the PSAP does with a call, from the INVITE to the BYE.

use std::time::Duration;

use ecall_sip::transaction::{Incoming, Reply};
use ecall_sip::{Dialog, Method, Part, Request, Response, Transmit, Transport};

use super::FarEnd;
use super::call::{Call, Manner, Move, Stage};
use super::messages::{self, CONTACT, PACKAGE, SDP_TYPE};
use crate::agenda::seconds;
use crate::plan::{RETRY_AFTER, Temper};

/// A PSAP that rings for ever stops after this, in case the UE's CANCEL was lost.
const FOR_EVER: Duration = seconds(4000);
const FAULT_REASONS: [&str; 3] = ["SIP;cause=503", "Q.850;cause=41", "Q.850;cause=127"];

impl FarEnd {
    fn plan_move(&mut self, wait: Duration, index: usize, next: Move) {
        self.moves.add(self.now + wait, (index, next));
    }

    pub(super) fn on_invite(&mut self, incoming: Incoming, is_troubled: bool) {
        let (now, request) = (self.instant(), &incoming.request);
        if let Some(refusal) = self.refusal(request, is_troubled) {
            return self.sip.respond(now, incoming.id, refusal);
        }
        let manner = if is_troubled && self.dice.chance(40) {
            self.dice.pick(&[Manner::RingsForEver, Manner::SendsNoMedia, Manner::HasNoSdp])
        } else {
            Manner::Usual
        };
        let index = self.calls.len();
        if manner == Manner::RingsForEver {
            self.plan_move(Duration::ZERO, index, Move::Ring);
        } else if let Temper::Slow { delay, .. } = self.temper {
            self.sip.respond(now, incoming.id, request.response(100));
            self.plan_move(delay, index, Move::Answer);
        } else {
            for (tag, status) in [("fork", 183), ("psap", 180)] {
                if self.dice.chance(30) {
                    self.sip.respond(now, incoming.id, request.response(status).tagged(tag));
                }
            }
            let delay = self.dice.within_one_of(&[1, 3000]);
            self.plan_move(delay, index, Move::Answer);
        }
        self.calls.push(Call {
            transaction: incoming.id,
            tag: "psap",
            dialog: Some(Dialog::from_request(request, "psap")),
            ack: None,
            hop: messages::hop_to_contact(&incoming),
            invite: incoming.request,
            began: self.now,
            manner,
            stage: Stage::SettingUp,
        });
    }

    /// The only response that this INVITE gets, if it is not to be answered.
    fn refusal(&mut self, invite: &Request, is_troubled: bool) -> Option<Response> {
        if is_troubled && self.dice.chance(50) {
            // Only a PSAP that has taken the MSD acknowledges it; a proxy's failure has no body.
            let status = self.dice.pick(&[100, 380, 403, 415, 424, 480, 486, 503, 600, 603]);
            Some(match status {
                486 | 600 | 603 => self.acknowledging(invite, status, "busy", None),
                503 if self.dice.chance(50) => {
                    invite.response(status).with("Retry-After", self.dice.pick(&[5, 3600]))
                }
                _ => invite.response(status),
            })
        } else if self.temper == Temper::Busy && invite.headers.get("Call-Info").is_some() {
            let busy = self.acknowledging(invite, 486, "busy", None);
            Some(busy.with("Retry-After", RETRY_AFTER.as_secs()))
        } else {
            None
        }
    }

    /// While there is trouble the MSD may be lost on the way in, and the ack then says so, names
    /// another part, or is left out.
    fn acknowledging(
        &mut self,
        invite: &Request,
        status: u16,
        tag: &str,
        sdp: Option<String>,
    ) -> Response {
        let ack = match invite.headers.field("Call-Info").map(|info| info.uri()) {
            Some(id) if self.dice.chance(self.trouble) => {
                let lost = format!(r#"<ack received="false" ref="{id}"/>"#);
                let misdirected = r#"<ack received="true" ref="other@x"/>"#;
                self.dice.pick(&[lost.as_str(), misdirected, ""]).to_owned()
            }
            _ => self
                .take_msd(invite)
                .map_or(String::new(), |id| format!(r#"<ack received="true" ref="{id}"/>"#)),
        };
        let sdp = sdp.map(|sdp| Part::new(SDP_TYPE, sdp));
        let parts: Vec<_> = sdp.into_iter().chain([messages::control(&ack)]).collect();
        invite
            .response(status)
            .tagged(tag)
            .with("Contact", CONTACT)
            .with("Recv-Info", PACKAGE)
            .with_parts(&parts, &mut self.dice.0)
    }

    fn answer(&mut self, index: usize) {
        let call = &mut self.calls[index];
        call.stage = Stage::Up;
        let (invite, transaction, hop) = (call.invite.clone(), call.transaction, call.hop);
        let sdp = (call.manner != Manner::HasNoSdp).then(|| messages::sdp(index));
        let answer = self.acknowledging(&invite, 200, "psap", sdp);
        self.sip.respond(self.instant(), transaction, answer);
        self.plan_conversation(index);
        if self.dice.chance(10) {
            // A second fork answers too, and is as good a PSAP as the first.
            let fork = self.calls.len();
            let answer = self.acknowledging(&invite, 200, "fork", Some(messages::sdp(fork)));
            self.sip.send(Transmit { flow: hop.flow(Transport::Udp), bytes: answer.to_bytes() });
            self.calls.push(Call {
                tag: "fork",
                dialog: Some(Dialog::from_request(&invite, "fork")),
                ack: None,
                invite,
                manner: Manner::Usual,
                ..self.calls[index]
            });
            self.plan_move(seconds(30), fork, Move::HangUp);
        }
    }

    /// A response to a request of the far end. Only those to its INVITE matter.
    pub(super) fn on_reply(&mut self, reply: &Reply) {
        let Some(index) = self.calls.iter().position(|call| call.transaction == reply.id) else {
            return;
        };
        let call = &mut self.calls[index];
        if reply.response.is_success() {
            let dialog = call
                .dialog
                .get_or_insert_with(|| Dialog::from_response(&call.invite, &reply.response));
            let prepare = || self.sip.prepare_ack(dialog.ack(&reply.response), call.hop);
            let ack = call.ack.get_or_insert_with(prepare).clone();
            self.sip.send(ack);
            if call.stage == Stage::SettingUp {
                call.stage = Stage::Up;
                self.plan_conversation(index);
            }
        } else if reply.response.is_final() {
            call.stage = Stage::Over;
        }
    }

    fn plan_conversation(&mut self, index: usize) {
        // How likely each move is in percent, and its latest time in milliseconds.
        let moves: &[(u32, u32, Move)] = match self.calls[index].manner {
            Manner::Stranger => &[(100, 60_000, Move::HangUp)],
            Manner::SendsNoMedia | Manner::HasNoSdp => {
                &[(70, 50_000, Move::Vanish), (100, 150_000, Move::Drop)]
            }
            _ if self.temper == Temper::DropsEveryCall => &[(100, 3000, Move::DropWhenInformed)],
            _ => &[
                (40, 50, Move::AskForMsd),
                (30, 9000, Move::AskForMsd),
                (20, 9000, Move::Refresh),
                (self.trouble / 2, 5000, Move::Drop),
                (self.trouble / 5, 5000, Move::Vanish),
                (95, 30_000, Move::HangUp),
            ],
        };
        for &(percent, latest, next) in moves {
            if self.dice.chance(percent) {
                let wait = self.dice.within(latest);
                self.plan_move(wait, index, next);
            }
        }
    }

    pub(super) fn make(&mut self, index: usize, next: Move) {
        let now = self.instant();
        let call = &mut self.calls[index];
        let lacks_data = call.lacks_data(self.owed_since);
        let Some(dialog) = call.dialog.as_mut().filter(|_| call.stage != Stage::Over) else {
            return;
        };
        let request = match next {
            Move::Ring if self.now < call.began + FOR_EVER => {
                self.sip.respond(now, call.transaction, call.invite.response(180).tagged("psap"));
                return self.plan_move(seconds(60), index, Move::Ring);
            }
            Move::Ring | Move::Vanish => return call.stage = Stage::Over,
            Move::Answer => return self.answer(index),
            // An operator does not hang up without the data.
            Move::HangUp | Move::DropWhenInformed if lacks_data => {
                return self.plan_move(seconds(20), index, next);
            }
            Move::HangUp => dialog.request(Method::Bye),
            Move::Drop | Move::DropWhenInformed => {
                dialog.request(Method::Bye).with("Reason", self.dice.pick(&FAULT_REASONS))
            }
            Move::Refresh => {
                dialog.request(Method::Update).with_body(SDP_TYPE, messages::sdp(index))
            }
            Move::AskForMsd => {
                let ask = r#"<request action="send-data" datatype="eCall.MSD"/>"#;
                let info = dialog.request(Method::Info).with("Info-Package", PACKAGE);
                info.with_parts(&[messages::control(ask)], &mut self.dice.0)
            }
        };
        if request.method == Method::Bye {
            call.stage = Stage::Over;
        }
        self.sip.request(now, request, call.hop);
    }
}
