//! Reads the UE's SIP messages for the rules, which must not have to take the UE's word.

use ecall_core::Transmit;
use ecall_sip::{Message, Method};

use super::World;
use crate::far_end::call::{Manner, Stage};
use crate::plan::Temper;
use crate::rules::calls::CallId;

impl World {
    /// Tells the rules of a message that begins an IMS call. Returns the call if it is a BYE.
    pub(super) fn watch_dialogs(&mut self, Transmit { bytes, .. }: &Transmit) -> Option<CallId> {
        let starts: [&[u8]; 5] = [b"INVITE", b"ACK", b"BYE", b"CANCEL", b"SIP/2.0 200"];
        starts.iter().find(|start| bytes.starts_with(start))?;
        let message = Message::parse(bytes).unwrap();
        let headers = message.headers();
        let call_id = headers.call_id().unwrap();
        let Message::Request(request) = &message else {
            let index = self.far.find(call_id, headers.tag("From")?)?;
            if headers.get("CSeq")?.ends_with("INVITE") {
                self.rules.calls.on_ims_answer(self.now, CallId::Ims(index), call_id, false);
            }
            return None;
        };
        if request.method == Method::Invite {
            self.rules.calls.on_invite_sent(call_id);
            return None;
        }
        let index = self.far.find(call_id, headers.tag("To").unwrap_or("psap"))?;
        let call = &self.far.calls[index];
        let is_slow = matches!(self.plan.temper, Temper::Slow { .. });
        match request.method {
            Method::Bye => return Some(CallId::Ims(index)),
            Method::Cancel if call.manner == Manner::RingsForEver => {
                self.rules.see("endless ringing");
            }
            // TS 24.229 makes the first INVITE give up sooner than a slow PSAP answers.
            Method::Cancel if is_slow => {
                let host = self.host.as_mut()?;
                if !host.has_met_slow_psap {
                    self.rules.hinder_until(self.now);
                }
                host.has_met_slow_psap = true;
            }
            Method::Ack => {
                let is_up = call.stage == Stage::Up;
                if is_up && !call.has_media() {
                    self.rules.see("call without media");
                }
                if is_up && is_slow {
                    self.rules.see("slow answer");
                }
                self.rules.calls.on_ims_answer(self.now, CallId::Ims(index), call_id, true);
            }
            _ => {}
        }
        None
    }
}

pub(super) fn is_busy_with_retry_after(bytes: &[u8]) -> bool {
    bytes.starts_with(b"SIP/2.0 486")
        && Message::parse(bytes).is_ok_and(|message| message.headers().get("Retry-After").is_some())
}
