//! Finds the call or registration that a message belongs to, and tells a UE from a proxy.

use std::net::SocketAddr;

use ecall_sip::Method;

use super::Calls;
use super::group::{Group, Progress, Thread};
use crate::checks::seen::{PACKAGE, Seen};
use crate::checks::view::{PATIENCE, claimed_kind, starts_with};
use crate::checks::{bodies, parties};
use crate::findings::{Case, Packet, Side};

impl Calls {
    /// Whether a request that would start a call or a registration is a UE's, and not a proxy's.
    fn is_from_a_ue(&self, request: &Seen) -> bool {
        let source = request.source;
        let is_own =
            |group: &Group| group.ue == source || group.is_apart() && group.ue.ip() == source.ip();
        let is_known = || self.registrations.values().chain(self.calls.values()).any(is_own);
        let is_proxied = parties::has_passed_a_proxy(request);
        if let Some(ue) = self.ue {
            let is_registered = |held: &Group| held.has(request.address("From"));
            return ue.is(source) && (ue.has_port() || !self.is_passed_on(request))
                || ue.is_at(source)
                    && !is_proxied
                    && !self.is_passed_on(request)
                    && self.registrations.values().any(is_registered);
        }
        // A UE that has been heard itself may have sent those marks in error.
        !self.is_passed_on(request) && (!is_proxied || is_known())
    }

    /// Whether an INVITE comes from where an eCall with the same MSD has just gone to. This finds a
    /// back-to-back user agent, which leaves none of a proxy's marks.
    fn is_passed_on(&self, request: &Seen) -> bool {
        let is_its_copy = |call: &Group| {
            let from_there = call.network == request.source
                || call.is_apart() && call.network.ip() == request.source.ip();
            let mut invites = call.messages.iter().filter(|(_, it, _)| it.opens);
            from_there
                && request.time.abs_diff(call.last) <= PATIENCE
                && invites.any(|(_, invite, _)| invite.decoded() == request.decoded())
        };
        request.opens && self.calls.values().any(is_its_copy)
    }

    /// The group that a message belongs to, made if need be, and who sent it.
    pub(super) fn sort(
        &mut self,
        seen: &Seen,
        packet: &Packet,
        done: &mut Vec<Case>,
    ) -> Option<(u64, Side)> {
        let registers = seen.status.is_none() && seen.method == Method::Register;
        // A case expects an eCall, so it takes any emergency call for an attempt at one.
        let is_expected = self.test.is_some() && starts_with(&seen.uri, "urn:service:sos");
        let calls = seen.opens && (is_ecall(seen) || is_expected);
        if let Some(thread) = self.threads.get_mut(&seen.call_id) {
            if (registers || seen.opens) && thread.is_passed_on(seen, packet) {
                thread.beyond = Some(packet.to);
                return None;
            }
            let (key, side) = (thread.group, thread.side(seen, packet));
            let anew = match (self.calls.get(&key), self.registrations.get(&key)) {
                (Some(call), _) => call.progress == Progress::Released && (registers || calls),
                (_, Some(held)) => {
                    calls || registers && held.messages.len() >= Self::MAX_REGISTRATION_MESSAGES
                }
                _ => true,
            };
            if !anew {
                return Some((key, side?));
            }
            if registers && self.is_from_a_ue(seen) {
                self.forget(key);
            }
        }
        if (registers || calls) && !self.is_from_a_ue(seen) {
            self.forwarded += u64::from(calls && self.ue.is_none());
            return None;
        }
        let (key, opener) = if registers {
            self.registrations.insert(self.messages, Group::new(0, seen, packet.to));
            (self.messages, Side::Ue)
        } else if calls {
            (self.attempt(seen, packet.to, done), Side::Ue)
        } else if seen.opens {
            let to = seen.address("To");
            let marked = seen.headers.contains("Priority", "psap-callback");
            // A callback on its way to the P-CSCF is on another hop.
            let called = |call: &Group| {
                let is_near = call.ue.ip() == packet.to.ip();
                let is_last_hop = is_near || call.network.ip() == packet.from.ip();
                call.has(to) && is_last_hop && call.network != packet.to || marked && is_near
            };
            (*self.calls.iter().rfind(|(_, call)| called(call))?.0, Side::Network)
        } else if seen.is_ecall_info(Side::Ue) {
            self.stray(seen)?
        } else {
            return self.misnamed(seen);
        };
        let (ue, network) = match opener {
            Side::Ue => (packet.from, packet.to),
            Side::Network => (packet.to, packet.from),
        };
        let opener_tag = seen.headers.tag("From").map(str::to_owned);
        let thread = Thread { group: key, ue, network, beyond: None, opener, opener_tag };
        self.threads.insert(seen.call_id.clone(), thread);
        Some((key, opener))
    }

    /// The call whose tags an INFO has, though not its Call-ID.
    fn stray(&self, info: &Seen) -> Option<(u64, Side)> {
        let tags = (info.headers.tag("From")?, info.headers.tag("To")?);
        // A back-to-back user agent may keep the tags on its other side.
        let is_near =
            |call: &Group| [info.source.ip(), info.destination.ip()].contains(&call.ue.ip());
        let near = self.calls.iter().rev().filter(|(_, call)| is_near(call));
        let mut up = near.filter(|(_, call)| call.progress == Progress::Connected);
        up.find_map(|(&key, call)| {
            let (_, ok, _) = call.messages.iter().rfind(|(_, it, _)| is_answer(it))?;
            let (ue, psap) = (ok.headers.tag("From")?, ok.headers.tag("To")?);
            let side = if tags == (ue, psap) { Side::Ue } else { Side::Network };
            (tags == (ue, psap) || tags == (psap, ue)).then_some((key, side))
        })
    }

    /// The group of a message whose Call-ID is wrong or missing. It must travel between the sockets of
    /// a recent message, and answer that one or share its tags.
    fn misnamed(&self, seen: &Seen) -> Option<(u64, Side)> {
        /// How many calls, registrations and messages of each are searched. This runs for all other SIP.
        const RECENT: usize = 8;
        let calls = self.calls.iter().rev().take(RECENT);
        let calls = calls.filter(|(_, call)| call.progress != Progress::Released);
        let mut groups = calls.chain(self.registrations.iter().rev().take(RECENT));
        groups.find_map(|(&key, group)| {
            let mut recent = group.messages.iter().rev().take(RECENT).map(|(_, it, _)| it);
            recent.find_map(|held| {
                let way = (held.source, held.destination);
                let is_reverse = way == (seen.destination, seen.source);
                let is_near = is_reverse || way == (seen.source, seen.destination);
                let answers = || is_reverse && seen.has_transaction_of(held);
                let is_tied = is_near && (answers() || group.number > 0 && seen.has_tags_of(held));
                let is_ues = is_reverse != (held.side == Side::Ue);
                is_tied.then_some((key, if is_ues { Side::Ue } else { Side::Network }))
            })
        })
    }

    /// Finds or makes the call of an INVITE, and gives it the UE's registrations.
    fn attempt(&mut self, invite: &Seen, to: SocketAddr, done: &mut Vec<Case>) -> u64 {
        let own =
            |call: &Group| call.ue.ip() == invite.source.ip() && call.has(invite.address("From"));
        let earlier = self.calls.iter().rfind(|(_, call)| own(call));
        let registrations = self.registrations_of(invite);
        // A UE that has registered normally anew, and counts its MSDs from 1, has been switched off.
        let is_fresh = invite.decoded().is_some_and(|msd| msd.message_identifier == 1)
            && registrations
                .iter()
                .filter_map(|key| self.registrations.get(key))
                .any(|it| !it.emergency);
        let is_retry = |call: &Group| !is_fresh && call.is_retried_by(invite);
        let key = match earlier.map(|(&key, call)| (key, call.progress, is_retry(call))) {
            Some((key, _, true)) => key,
            earlier => {
                if let Some((key, Progress::Released | Progress::Failed, _)) = earlier {
                    done.extend(self.close(key, false));
                }
                self.started += 1;
                self.calls.insert(self.messages, Group::new(self.started, invite, to));
                self.messages
            }
        };
        for claimed in registrations {
            let (Some(held), Some(call)) =
                (self.registrations.remove(&claimed), self.calls.get_mut(&key))
            else {
                continue;
            };
            if let Some(thread) =
                held.messages.first().and_then(|it| self.threads.get_mut(&it.1.call_id))
                && thread.group == claimed
            {
                thread.group = key;
            }
            call.identities.extend(held.identities);
            call.messages.extend(held.messages);
        }
        key
    }

    /// Several UEs may share an address, so the closest matches win. A normal registration is on
    /// another bearer, and is known by its identity.
    fn registrations_of(&self, invite: &Seen) -> Vec<u64> {
        const MOST: usize = 4;
        let from = invite.address("From");
        let likeness = |held: &Group| {
            let near = held.ue.ip() == invite.source.ip();
            let port = || held.messages.iter().any(|(_, it, _)| it.source == invite.source);
            if near { 2 * u8::from(held.has(from)) + u8::from(port()) } else { 0 }
        };
        let best = self.registrations.values().map(likeness).max().unwrap_or(0).max(1);
        let own = self
            .registrations
            .iter()
            .rev()
            .filter(|(_, held)| likeness(held) == best || !held.emergency && held.has(from));
        own.map(|(&key, _)| key).take(MOST).collect()
    }
}

fn is_answer(seen: &Seen) -> bool {
    seen.method == Method::Invite && seen.is_success()
}

/// Any one mark will do, so that an INVITE which lacks the others is judged too.
fn is_ecall(invite: &Seen) -> bool {
    invite.msd.is_some()
        || claimed_kind(invite).is_some()
        || starts_with(&invite.uri, "urn:service:sos.ecall")
        || bodies::references(invite, &[PACKAGE]).next().is_some()
}
