//! Keeps the status up to date from the module's lines, and notes what must be read again.

use std::sync::Arc;

use crate::agenda::{Agenda, Topic};
use crate::modem::Reporter;
use crate::network::{Domain, EmergencySupport, Service};
use crate::notice::Notice;
use crate::shared::{Role, Shared};
use crate::{Report, Status};

/// What is known since the port was last opened.
pub(crate) struct Tracker {
    pub(crate) agenda: Agenda,
    pub(crate) shared: Arc<Shared>,
    pub(crate) role: Role,
    status: Status,
    services: [Service; 3],
    /// The domains whose changes the module has agreed to report.
    watched: [bool; 3],
    emergency: EmergencySupport,
    network_changes: u64,
    reporter: Reporter,
    is_set_up: bool,
}

impl Tracker {
    pub(crate) fn new(reporter: Reporter, shared: Arc<Shared>, role: Role) -> Self {
        Self {
            shared,
            role,
            agenda: Agenda::default(),
            status: Status::default(),
            services: Domain::ALL.map(Service::unknown),
            watched: [false; 3],
            emergency: EmergencySupport::default(),
            network_changes: 0,
            reporter,
            is_set_up: false,
        }
    }

    /// Takes a line of a reply. Replies and URCs count in order of arrival, so the newest wins.
    pub(crate) fn handle_information(&mut self, line: &str) {
        self.note_ecall_flag(line);
        if let Some(notice) = Notice::parse(line) {
            self.apply(notice);
        }
    }

    pub(crate) fn handle_unsolicited(&mut self, line: &str) {
        self.shared.handle_unsolicited(self.role, line);
        self.note_ecall_flag(line);
        let Some(notice) = Notice::parse(line) else { return };
        match notice {
            // Networks that share a cell differ in nothing that this line shows.
            Notice::Service(_) => self.doubt_operator(),
            Notice::Gprs => self.forget_operator(),
            Notice::Sim | Notice::Functionality(_) => {
                self.agenda.add(Topic::Sim);
                for domain in Domain::ALL {
                    self.agenda.add(Topic::Registration(domain));
                }
                // A module may load another operator's contexts with another card.
                self.agenda.add(Topic::EmergencyContext);
                self.agenda.add(Topic::Operator);
            }
            _ => {}
        }
        self.apply(notice);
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

    pub(crate) fn watch(&mut self, domain: Domain) {
        self.watched[domain as usize] = true;
    }

    pub(crate) fn is_watching(&self, domain: Domain) -> bool {
        self.watched[domain as usize]
    }

    /// A count that grows whenever the network may have become another.
    pub(crate) fn network_changes(&self) -> u64 {
        self.network_changes
    }

    pub(crate) fn is_registered(&self) -> bool {
        self.services.iter().any(|service| service.state().is_registered())
    }

    fn note_ecall_flag(&mut self, line: &str) {
        if let Some(flag) = self.shared.settings.profile.ecall_flag(line) {
            self.update(|status| status.ecall_over_ims = Some(flag));
        }
    }

    fn apply(&mut self, notice: Notice) {
        match notice {
            Notice::Service(service) => self.set_service(service),
            Notice::ImsVoice(supported) => self.status.ims_voice = Some(supported),
            Notice::Emergency(support) => self.emergency = support.or(self.emergency),
            Notice::ModuleIms(registered) => self.status.module_ims_registered = Some(registered),
            Notice::Functionality(1) | Notice::Gprs | Notice::Sim => {}
            Notice::Functionality(level) => {
                tracing::warn!(level, "the modem is not fully on (+CFUN); its radio may be off");
            }
        }
        self.publish();
    }

    fn set_service(&mut self, service: Service) {
        let serving = |it: &Self| it.serving().map(|service| (service.stat, service.cell()));
        let serving_before = serving(self);
        let before = std::mem::replace(&mut self.services[service.domain as usize], service);
        if service != before {
            self.forget_operator();
        }
        if serving(self) != serving_before {
            self.status.ecall_over_ims = None;
            self.agenda.add(Topic::EcallFlag);
        }
        // The indications come with each attach and area update, and not every module reports them.
        if (service.stat, service.area, service.act) != (before.stat, before.area, before.act) {
            self.agenda.add(Topic::Support);
        }
    }

    /// The network has changed, so even a read that is under way is void.
    fn forget_operator(&mut self) {
        self.network_changes += 1;
        self.doubt_operator();
    }

    fn doubt_operator(&mut self) {
        self.status.operator = None;
        self.agenda.add(Topic::Operator);
    }

    /// Whether a change of network would be reported. If not, no operator can be vouched for.
    fn sees_network_changes(&self) -> bool {
        let is_covered = |it: &Service| self.is_watching(it.domain) || !it.state().is_attached();
        self.watched.contains(&true) && self.services.iter().all(is_covered)
    }

    /// The newest domain that gives service or, in limited service, that names a cell.
    fn serving(&self) -> Option<&Service> {
        let newest_first = || self.services.iter().rev();
        newest_first()
            .find(|service| service.state().is_attached())
            .or_else(|| newest_first().find(|service| service.cell().is_some()))
    }

    fn publish(&self) {
        if !self.is_set_up {
            return;
        }
        let [cs, eps, five_gs] = self.services.map(|service| service.state());
        let serving = self.serving();
        self.reporter.publish(Report::Status(Status {
            operator: self.status.operator.clone().filter(|_| self.sees_network_changes()),
            cs,
            eps,
            five_gs,
            cell: serving.and_then(Service::cell),
            emergency_bearers: serving.and_then(|service| self.emergency.on(service)),
            ..self.status.clone()
        }));
    }
}
