//! Keeps the status up to date from the module's lines, and notes what must be read again.

use std::sync::Arc;

use tokio::time::Instant;

use crate::agenda::{Agenda, Topic};
use crate::card::EcallCard;
use crate::card_state::CardState;
use crate::network::{Domain, EmergencySupport, RegistrationLine};
use crate::radio;
use crate::report::{Report, StatusSender};
use crate::role::Role;
use crate::shared::Shared;
use crate::status::{Access, Registration, SimState, Status};
use crate::status_line::StatusLine;

/// What the module has said on one port since that port was last opened.
pub(crate) struct Tracker {
    pub(crate) agenda: Agenda,
    pub(crate) shared: Arc<Shared>,
    pub(crate) role: Role,
    /// The status, without the fields that `publish` derives from the registrations.
    status: Status,
    /// The latest registration line of each domain, indexed by [`Domain`].
    registrations: [RegistrationLine; 3],
    /// For each domain, whether the module has agreed to send registration URCs.
    urcs_enabled: [bool; 3],
    emergency: EmergencySupport,
    card: CardState,
    /// The level of `+CFUN` that the status shows. The newest is shared between the ports.
    radio_level: Option<u8>,
    network_changes: u64,
    status_sender: StatusSender,
    /// Whether every topic has been read once.
    is_set_up: bool,
    /// From when a status is published although set-up has not finished. `None` for never.
    early_status_from: Option<Instant>,
}

impl Tracker {
    pub(crate) fn new(status_sender: StatusSender, shared: Arc<Shared>, role: Role) -> Self {
        Self {
            shared,
            role,
            agenda: Agenda::default(),
            status: Status::default(),
            registrations: Domain::ALL.map(RegistrationLine::unknown),
            urcs_enabled: [false; 3],
            emergency: EmergencySupport::default(),
            card: CardState::default(),
            radio_level: None,
            network_changes: 0,
            status_sender,
            is_set_up: false,
            early_status_from: None,
        }
    }

    /// Takes a line of a reply. Replies and URCs count in order of arrival, so the newest wins.
    pub(crate) fn handle_reply_line(&mut self, line: &str) {
        self.note_ecall_flag(line);
        match StatusLine::parse(line) {
            Some(StatusLine::Registration(registration)) if self.is_first_reading(registration) => {
                self.set_first_registration(registration);
            }
            Some(status_line) => self.apply(status_line),
            None => {}
        }
    }

    pub(crate) fn handle_unsolicited(&mut self, line: &str) {
        self.shared.handle_unsolicited(self.role, line);
        self.note_ecall_flag(line);
        let Some(status_line) = StatusLine::parse(line) else { return };
        match status_line {
            // Even if the line is unchanged, the module may have moved to another operator that
            // shares the cell.
            StatusLine::Registration(_) => self.forget_operator(),
            StatusLine::Gprs => self.note_network_change(),
            StatusLine::Sim | StatusLine::Functionality(_) => {
                self.agenda.add(Topic::Sim);
                self.read_network_again();
            }
            _ => {}
        }
        self.apply(status_line);
    }

    /// Whether `answer` to `+CPIN?` differs from the last one.
    pub(crate) fn is_new_card_state(&self, answer: SimState) -> bool {
        answer != self.card.answer()
    }

    /// Reports at once a change of the card that no URC has announced, and has the card read later.
    pub(crate) fn handle_unannounced_card_state(&mut self, answer: SimState) {
        if answer == SimState::Ready || answer.is_unusable() {
            self.agenda.add(Topic::Sim);
            self.read_network_again();
        } else {
            // A card may be busy for a moment, which must not cost a call its identities.
            self.agenda.add_soon(Topic::Sim, Instant::now());
        }
        let is_gone = answer.is_unusable();
        let is_working = answer == SimState::Ready && self.status.imsi.is_some();
        self.note_card_state(answer, is_working);
        if is_gone {
            self.status.imsi = None;
            self.status.mnc_length = None;
            self.status.isim = None;
            self.status.can_authenticate = false;
            self.status.ecall = EcallCard::default();
        }
        self.publish();
    }

    /// Takes the answer to `+CPIN?` into the status, which is reported with the next change.
    pub(crate) fn note_card_state(&mut self, answer: SimState, has_imsi: bool) {
        let now = Instant::now();
        self.card.note(answer, has_imsi, self.radio_level == Some(radio::MINIMUM), now);
        self.status.sim = self.card.state();
        self.status.sim_is_stuck = self.card.is_stuck(now);
    }

    /// Brings the status up to date with the radio's state, which the other port may have changed.
    pub(crate) fn follow_radio(&mut self) {
        let Some(level) = self.shared.with(|state| state.radio.level) else { return };
        let before = self.radio_level.replace(level);
        if before == Some(level) {
            return;
        }
        self.status.radio_off = level != radio::FULL;
        if self.status.radio_off && self.role == Role::Main {
            tracing::warn!(level, "the modem's radio is off (+CFUN); an eCall will switch it on");
        }
        if let Some(before) = before {
            if [before, level].contains(&radio::MINIMUM) || self.status.imsi.is_none() {
                self.agenda.add(Topic::Sim);
            }
            self.read_network_again();
        }
        self.publish();
    }

    fn read_network_again(&mut self) {
        for domain in Domain::ALL {
            self.agenda.add(Topic::Registration(domain));
        }
        // With a new card, a module may load another operator's context definitions.
        self.agenda.add(Topic::EmergencyContext);
        self.agenda.add(Topic::Operator);
    }

    pub(crate) fn cell_supports_ecall_over_ims(&self) -> bool {
        self.status.ecall_over_ims == Some(true)
    }

    /// Changes the status and reports the result.
    pub(crate) fn update(&mut self, change: impl FnOnce(&mut Status)) {
        change(&mut self.status);
        self.publish();
    }

    pub(crate) fn finish_set_up(&mut self) {
        self.is_set_up = true;
        self.publish();
    }

    pub(crate) fn is_set_up(&self) -> bool {
        self.is_set_up
    }

    pub(crate) fn allow_early_status(&mut self, from: Instant) {
        self.early_status_from = Some(from);
    }

    /// Publishes the status if set-up is still under way and has taken too long to wait for.
    pub(crate) fn publish_early_status(&self) {
        if !self.is_set_up {
            self.publish();
        }
    }

    /// Whether the status is being published, early or complete.
    pub(crate) fn is_publishing(&self) -> bool {
        self.is_set_up || self.early_status_from.is_some_and(|from| from <= Instant::now())
    }

    pub(crate) fn note_urcs_enabled(&mut self, domain: Domain) {
        self.urcs_enabled[domain as usize] = true;
        // A change from before now was not reported.
        self.note_network_change();
    }

    pub(crate) fn has_urcs_enabled(&self, domain: Domain) -> bool {
        self.urcs_enabled[domain as usize]
    }

    /// How many times a registration has changed, each of which may have changed the operator.
    pub(crate) fn network_changes(&self) -> u64 {
        self.network_changes
    }

    pub(crate) fn is_registered(&self) -> bool {
        self.registrations.iter().any(|registration| registration.state().is_registered())
    }

    /// Takes the cell's support for eCall over IMS from `line`, if the profile recognises the line.
    fn note_ecall_flag(&mut self, line: &str) {
        if let Some(flag) = self.shared.settings.profile.ecall_flag(line) {
            self.update(|status| status.ecall_over_ims = Some(flag));
        }
    }

    fn apply(&mut self, status_line: StatusLine) {
        match status_line {
            StatusLine::Registration(registration) => self.set_registration(registration),
            StatusLine::ImsVoice(supported) => self.status.ims_voice = Some(supported),
            StatusLine::Emergency(support) => self.emergency = support.or(self.emergency),
            StatusLine::ModuleIms(registered) => {
                self.status.module_ims_registered = Some(registered)
            }
            StatusLine::Gprs | StatusLine::Sim => {}
            StatusLine::Functionality(level) => {
                self.shared.change(|state| state.radio.level = Some(level));
                self.follow_radio();
            }
        }
        self.publish();
    }

    /// Whether this is the first that is heard of a domain whose changes are already reported.
    fn is_first_reading(&self, registration: RegistrationLine) -> bool {
        let domain = registration.domain;
        self.has_urcs_enabled(domain) && self.registrations[domain as usize].stat.is_none()
    }

    /// Nothing has changed, so the operator and the eCall flag hold until they are read again.
    fn set_first_registration(&mut self, registration: RegistrationLine) {
        self.registrations[registration.domain as usize] = registration;
        for topic in [Topic::Operator, Topic::EcallFlag, Topic::ImsSupport] {
            self.agenda.add(topic);
        }
        self.publish();
    }

    fn set_registration(&mut self, registration: RegistrationLine) {
        let serving =
            |it: &Self| it.serving().map(|registration| (registration.stat, registration.cell()));
        let serving_before = serving(self);
        let before =
            std::mem::replace(&mut self.registrations[registration.domain as usize], registration);
        if registration != before {
            self.note_network_change();
            // Few modules announce that their radio goes off or on, but the registration shows it.
            let has_stopped =
                matches!(registration.state(), Registration::NotRegistered | Registration::Unknown);
            if self.status.radio_off || (has_stopped && before.stat.is_some()) {
                self.agenda.add(Topic::Radio);
            }
        }
        // Until now, a 0 may only have meant that the network had not said. It is read again below.
        if registration.domain != Domain::Cs
            && registration.state().is_registered()
            && !before.state().is_registered()
        {
            self.status.ims_voice.take_if(|supported| !*supported);
            self.emergency.forget_refusals();
        }
        if serving(self) != serving_before {
            self.status.ecall_over_ims = None;
            self.agenda.add(Topic::EcallFlag);
        }
        // The network indicates its support anew at each attach and area update, and not every
        // module sends a URC for that.
        if (registration.stat, registration.area, registration.act)
            != (before.stat, before.area, before.act)
        {
            self.agenda.add(Topic::ImsSupport);
        }
    }

    /// Forgets the operator, and also invalidates a read of the operator that is under way.
    fn note_network_change(&mut self) {
        self.network_changes += 1;
        self.forget_operator();
    }

    /// Makes the operator unknown until it has been read again.
    fn forget_operator(&mut self) {
        self.status.operator = None;
        self.agenda.add(Topic::Operator);
    }

    /// Whether the module would report a change of network. If it would not, the operator that was
    /// read may be outdated at any time, and is left out of the status.
    fn sees_network_changes(&self) -> bool {
        let is_covered =
            |it: &RegistrationLine| self.has_urcs_enabled(it.domain) || !it.state().is_attached();
        self.urcs_enabled.contains(&true) && self.registrations.iter().all(is_covered)
    }

    /// The registration that names the serving cell: the first of 5GS, EPS and CS that is attached
    /// or, in limited service, the first that has a cell.
    fn serving(&self) -> Option<&RegistrationLine> {
        let newest_first = || self.registrations.iter().rev();
        newest_first()
            .find(|registration| registration.state().is_attached())
            .or_else(|| newest_first().find(|registration| registration.cell().is_some()))
    }

    fn publish(&self) {
        if !self.is_publishing() {
            return;
        }
        let [cs, eps, five_gs] = self.registrations.map(|registration| registration.state());
        let serving = self.serving();
        // The network indicates its support when it accepts a registration. Without one, a module
        // prints 0 for "nothing received" (TS 27.007 8.64).
        let emergency_bearers = serving.and_then(|registration| {
            let state = match registration.access() {
                Access::Legacy => cs,
                Access::EUtran => eps,
                Access::EUtran5gc | Access::Nr => five_gs,
            };
            self.emergency.on_access_of(registration).filter(|&yes| yes || state.is_registered())
        });
        let ims_voice = self
            .status
            .ims_voice
            .filter(|&yes| yes || eps.is_registered() || five_gs.is_registered());
        self.status_sender.publish(Report::Status(Status {
            operator: self.status.operator.clone().filter(|_| self.sees_network_changes()),
            is_early: !self.is_set_up,
            cs,
            eps,
            five_gs,
            cell: serving.and_then(RegistrationLine::cell),
            ims_voice,
            emergency_bearers,
            ..self.status.clone()
        }));
    }
}
