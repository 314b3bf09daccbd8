//! The UE's host: how it starts and stops, and the inputs that it makes of triggers, the module's
//! reports and the voice path. It follows the agent's loop, without sockets or threads.

use std::collections::HashSet;
use std::time::Duration;

use ecall_aka::Suite;
use ecall_core::{Fix, Input, Kind, Network, Purpose, Ue};
use ecall_ivs::modem::Report;
use ecall_msd::Position;

use super::{Happening, World};
use crate::agenda::seconds;
use crate::far_end::call::{Manner, Stage};
use crate::host::Host;
use crate::module::News;
use crate::plan::Stop;
use crate::rules::calls::CallId;
use crate::rules::incidents::{calendar_at, crash_data_of};
use crate::voice::{Peer, Voice};
use crate::wire;

/// The longest that the agent waits for the module's first status.
const SET_UP_LIMIT: Duration = seconds(10);

impl World {
    pub(super) fn start_host(&mut self) {
        self.note(|| "!! the host starts");
        let seed = std::array::from_fn(|_| self.dice.0.number() as u8);
        self.host = Some(Host {
            ue: Ue::new(self.plan.settings(), seed),
            voice: Voice::default(),
            is_set_up: false,
            has_met_slow_psap: false,
            associations: Vec::new(),
            bearers: HashSet::new(),
        });
        self.module.start_back_end();
        self.after(SET_UP_LIMIT, Happening::SetUpEnds);
        self.feed(Input::AwaitModem(true));
        self.feed(Input::Suites(Suite::ALL.to_vec()));
        self.feed(Input::Fix(Fix::new(Position::from_degrees(1.0, 2.0).unwrap())));
        if let Some(record) = self.disk.read(self.now) {
            self.rules.on_resume(&record);
            self.feed(Input::Resume(record));
        }
    }

    pub(super) fn finish_set_up(&mut self) {
        let Some(host) = self.host.as_mut().filter(|host| !host.is_set_up) else { return };
        host.is_set_up = true;
        self.agenda.cancel(|happening| matches!(happening, Happening::SetUpEnds));
        self.rules.hinder_until(self.now);
        self.feed(Input::AwaitModem(false));
    }

    pub(super) fn stop_host(&mut self, how: Stop, length: Duration) {
        if self.host.is_none() {
            return;
        }
        let unsaved_since = if how == Stop::Orderly {
            self.rules.calls.on_orderly_stop(self.now);
            self.feed(Input::ShutdownForRestart);
            None
        } else {
            self.disk.interrupt(self.now)
        };
        self.host = None;
        self.rules.on_host_stopped(self.now, unsaved_since);
        self.module.stop_back_end(how == Stop::Orderly);
        if how == Stop::PowerCut {
            self.module.restart();
        } else if how == Stop::Kill && self.cs.is_connected() {
            self.rules.see("CS call outlives the host");
        }
        self.wire.reset_connections();
        self.far.cut(|_| true);
        self.agenda.cancel(|happening| matches!(happening, Happening::SetUpEnds));
        self.after(length, Happening::HostStarts);
    }

    /// A trigger that finds no host is refused, and so is not owed.
    pub(super) fn trigger(&mut self, kind: Kind) {
        if self.host.is_none() {
            return;
        }
        let number = self.rules.on_trigger(self.now, kind);
        for (index, call) in self.far.calls.iter().enumerate() {
            if kind.is_emergency() && !call.has_media() {
                self.rules.calls.on_trigger_without_audio(CallId::Ims(index));
            }
        }
        if self.dice.chance(80) {
            self.feed(Input::CrashData(Some(crash_data_of(number))));
        }
        self.feed(Input::Clock(calendar_at(number)));
        self.feed(Input::Trigger(kind));
    }

    pub(super) fn on_module_news(&mut self, news: News) {
        match news {
            News::Report(report) => self.on_report(report),
            News::BearerOpened(purpose, true) => {
                self.feed(Input::BearerUp(purpose, wire::paths(purpose)));
            }
            News::BearerOpened(purpose, false) => self.lose_bearer(purpose),
            News::Authenticated(challenge, outcome) => {
                self.feed(Input::Authenticated(challenge, outcome));
            }
            News::Network(_) => unreachable!("the host does not see the network"),
        }
    }

    fn on_report(&mut self, report: Report) {
        self.note(|| match &report {
            Report::Status(status) => format!("   module: {:?}", status.network),
            report => format!("   module: {report:?}"),
        });
        match report {
            Report::Status(status) => {
                self.feed(Input::Subscriber(status.subscriber));
                self.feed(Input::Network(status.network));
                self.finish_set_up();
            }
            Report::Unavailable(_) => {
                self.feed(Input::Network(Network::default()));
                self.finish_set_up();
            }
            Report::Call(event) => self.feed(Input::Cs(event)),
            Report::BearerLost(purpose) => self.lose_bearer(purpose),
            Report::BearerInDoubt(purpose) => self.feed(Input::BearerInDoubt(purpose)),
            report => panic!("unexpected {report:?}"),
        }
    }

    fn lose_bearer(&mut self, purpose: Purpose) {
        self.far.cut(|call| wire::bearer_of(call.hop.remote) == purpose);
        self.check_rules();
        self.rules.calls.give_up_invites();
        self.feed(Input::BearerDown(purpose));
    }

    /// A timer of the UE or of the voice path is due.
    pub(super) fn wake_host(&mut self) {
        let is_voice_due = |host: &Host| host.voice.next_turn().is_some_and(|due| due <= self.now);
        if !self.host.as_ref().is_some_and(is_voice_due) {
            return self.feed(Input::Timeout);
        }
        let mut peer = self.peer().unwrap();
        peer.takes_msd &= !self.goes_wrong();
        if let Some((event, msd)) = self.host.as_mut().unwrap().voice.turn(self.now, peer) {
            self.note(|| format!("   voice: {event:?}"));
            msd.into_iter().for_each(|msd| self.rules.on_msd_received(self.now, msd));
            self.feed(Input::Voice(event));
        }
    }

    /// Audio flows while the far end has the call and its P-CSCF can be reached.
    fn peer(&self) -> Option<Peer> {
        let call = self.far.call_at_port(self.host.as_ref()?.voice.peer_port()?);
        Some(Peer {
            is_heard: call.stage == Stage::Up
                && call.has_media()
                && self.wire.reaches(call.hop.local),
            takes_msd: call.manner != Manner::Stranger,
            asks_for_msd: call.lacks_data(self.rules.owed_since()),
        })
    }

    pub(super) fn hear_peer(&mut self) {
        if self.peer().is_some_and(|peer| peer.is_heard) {
            self.host.as_mut().unwrap().voice.hear(self.now);
        }
    }
}
