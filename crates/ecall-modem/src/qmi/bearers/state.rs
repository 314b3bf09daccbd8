//! What the program wants of one bearer, which of its sessions are up, and what the program must
//! be told of a change. No I/O.

use std::net::IpAddr;

use ecall_core::Purpose;
use ecall_qmi::wds::{IpVersion, Settings, Target};

use crate::bearer::parameters::Bearer;
use crate::error::Error;
use crate::outbox::Outbox;
use crate::qmi::data_link::DataLink;
use crate::report::Report;
use crate::requests::Responder;

const VERSIONS: [IpVersion; 2] = [IpVersion::V4, IpVersion::V6];

pub(super) struct State {
    purpose: Purpose,
    outbox: Outbox,
    /// The P-CSCFs that the program uses in place of the network's.
    own_pcscfs: Vec<IpAddr>,
    /// Whether the bearer's tasks are running.
    pub(super) is_served: bool,
    /// Both are `None` until the module has been prepared.
    pub(super) link: Option<DataLink>,
    pub(super) target: Option<Target>,
    /// Whether `target` is a bare APN only because the module's profiles could not be read.
    pub(super) is_target_a_guess: bool,
    /// While this is false, the sessions are stopped.
    pub(super) is_wanted: bool,
    /// The program's request to open the bearer, until work on it begins.
    waiting_request: Option<Responder<Bearer>>,
    /// Whether a request is being worked on. Its answer then tells of any change, and no report does.
    is_answering: bool,
    sessions: [Session; 2],
}

/// One IP version of the bearer.
#[derive(Default)]
pub(super) struct Session {
    /// Whether its task has tried to get a client ready.
    pub(super) is_prepared: bool,
    /// The mux id that its client is bound to, which is 0 if the module refused the bind. `None` if
    /// it has no client.
    pub(super) mux_id: Option<u8>,
    /// Whether it is to be started or, if it is up, read again.
    pub(super) is_asked: bool,
    pub(super) work: Work,
    /// Its settings, while it is up.
    pub(super) settings: Option<Settings>,
    /// The settings that the program was last given, while they hold.
    told: Option<Settings>,
    /// Why it last failed to start, or ended.
    failure: Option<Refusal>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Work {
    #[default]
    Idle,
    Starting,
    Reading,
    Stopping,
}

pub(super) struct Refusal {
    pub(super) cause: String,
    /// Whether the module does not know the profile, which another program may have deleted.
    pub(super) is_of_profile: bool,
}

impl From<String> for Refusal {
    fn from(cause: String) -> Self {
        Self { cause, is_of_profile: false }
    }
}

/// The place of an IP version in an array of two.
pub(super) fn index(version: IpVersion) -> usize {
    usize::from(version == IpVersion::V6)
}

/// Whether a request for a bearer waits for the module to be set up again after `error`. Failing the
/// emergency bearer would move a call that IMS can carry to CS.
pub(super) fn outlasts(purpose: Purpose, error: &Error) -> bool {
    purpose == Purpose::Emergency && error.leaves_module_running()
}

impl Session {
    fn is_settled(&self) -> bool {
        !self.is_asked && self.work == Work::Idle
    }

    fn is_freshly_read(&self) -> bool {
        self.is_settled() && self.settings.is_some()
    }
}

impl State {
    pub(super) fn new(purpose: Purpose, outbox: Outbox, own_pcscfs: Vec<IpAddr>) -> Self {
        Self {
            purpose,
            outbox,
            own_pcscfs,
            is_served: false,
            link: None,
            target: None,
            is_target_a_guess: false,
            is_wanted: false,
            waiting_request: None,
            is_answering: false,
            sessions: Default::default(),
        }
    }

    pub(super) fn session(&self, version: IpVersion) -> &Session {
        &self.sessions[index(version)]
    }

    pub(super) fn session_mut(&mut self, version: IpVersion) -> &mut Session {
        &mut self.sessions[index(version)]
    }

    pub(super) fn is_prepared(&self) -> bool {
        self.sessions.iter().all(|session| session.is_prepared)
    }

    pub(super) fn has_no_client(&self) -> bool {
        self.sessions.iter().all(|session| session.mux_id.is_none())
    }

    pub(super) fn is_down(&self) -> bool {
        self.is_settled() && self.sessions.iter().all(|session| session.settings.is_none())
    }

    /// Whether both bearers' packets would go to one network device, which can carry only one.
    pub(super) fn shares_device_with(&self, other: &Self) -> bool {
        let endpoint = |state: &Self| state.link.map(|link| link.endpoint);
        let is_others = |id| other.sessions.iter().any(|session| session.mux_id == Some(id));
        endpoint(self) == endpoint(other)
            && self.sessions.iter().filter_map(|session| session.mux_id).any(is_others)
    }

    /// The emergency bearer needs this one's network device.
    pub(super) fn make_way(&mut self) {
        if self.is_open() {
            tracing::warn!("stopping the normal bearer, whose device the emergency bearer needs");
            self.report(Report::BearerLost(self.purpose));
        }
        self.close();
    }

    // Orders from the program.

    /// Queues a request. It replaces an earlier one, and cancels an order to close.
    pub(super) fn open(&mut self, responder: Responder<Bearer>) {
        self.is_wanted = true;
        if let Some(older) = self.waiting_request.replace(responder) {
            older.send(Err(Error::Interrupted));
        }
    }

    pub(super) fn close(&mut self) {
        if let Some(request) = self.waiting_request.take() {
            request.send(Err(Error::Interrupted));
        }
        self.give_up();
    }

    /// Has the sessions stopped, unless a new request waits for them.
    fn give_up(&mut self) {
        self.is_wanted = self.has_request();
        for session in &mut self.sessions {
            session.is_asked = false;
            session.told = None;
        }
    }

    // Answering a request.

    pub(super) fn has_request(&self) -> bool {
        self.waiting_request.is_some()
    }

    pub(super) fn take_request(&mut self) -> Option<Responder<Bearer>> {
        self.is_answering = self.has_request();
        self.waiting_request.take()
    }

    pub(super) fn ask_sessions(&mut self) {
        self.sessions.iter_mut().for_each(|session| session.is_asked = true);
    }

    /// Whether both sessions have done what they were asked, or failed to.
    pub(super) fn is_settled(&self) -> bool {
        self.sessions.iter().all(Session::is_settled)
    }

    pub(super) fn has_address(&self) -> bool {
        self.sessions.iter().any(Session::is_freshly_read)
    }

    /// Whether a session that has been read has a P-CSCF to talk to.
    pub(super) fn can_reach_pcscf(&self) -> bool {
        let settings = self.sessions.each_ref().map(|session| session.settings.as_ref());
        VERSIONS.into_iter().any(|version| {
            self.session(version).is_freshly_read() && self.has_pcscf(version, settings)
        })
    }

    fn has_pcscf(&self, version: IpVersion, settings: [Option<&Settings>; 2]) -> bool {
        let is_of_version = |pcscf: &IpAddr| pcscf.is_ipv6() == (version == IpVersion::V6);
        match &self.own_pcscfs[..] {
            [] => settings.into_iter().flatten().flat_map(|it| &it.pcscfs).any(is_of_version),
            own => own.iter().any(is_of_version),
        }
    }

    pub(super) fn is_reading(&self) -> bool {
        self.sessions.iter().any(|session| session.work == Work::Reading)
    }

    /// Whether another look at the module's profiles may mend the sessions' failure.
    pub(super) fn doubts_profile(&self) -> bool {
        matches!(self.target, Some(Target::Apn(_)))
            || self.sessions.iter().flat_map(|it| &it.failure).any(|it| it.is_of_profile)
    }

    /// The bearer as it is now, or why neither session is up.
    pub(super) fn outcome(&self) -> Result<Bearer, Error> {
        let mut bearer = Bearer::default();
        if let Some(Target::Profile(index)) = self.target {
            bearer.cid = index;
        }
        for settings in self.sessions.iter().flat_map(|session| &session.settings) {
            bearer.addresses.extend(settings.address);
            bearer.gateways.extend(settings.gateway);
            for pcscf in &settings.pcscfs {
                if !bearer.pcscfs.contains(pcscf) {
                    bearer.pcscfs.push(*pcscf);
                }
            }
            bearer.mtu = bearer.mtu.into_iter().chain(settings.mtu).min();
        }
        if !bearer.addresses.is_empty() {
            return Ok(bearer);
        }
        let causes = self.sessions.each_ref().map(|it| it.failure.as_ref().map(|it| &it.cause));
        Err(Error::bearer(match causes {
            [Some(ipv4), Some(ipv6)] if ipv4 != ipv6 => format!("IPv4: {ipv4}; IPv6: {ipv6}"),
            [Some(cause), _] | [_, Some(cause)] => cause.clone(),
            [None, None] => "it was stopped at once".into(),
        }))
    }

    /// Work on a request has ended. A bearer that the program has been given stays up, even if it
    /// has stopped waiting for a second reading.
    pub(super) fn finish_answering(&mut self, has_given_bearer: bool) {
        self.is_answering = false;
        if has_given_bearer {
            self.sessions.iter_mut().for_each(|session| session.told = session.settings.clone());
        } else if !self.is_open() {
            self.give_up();
        }
    }

    fn is_open(&self) -> bool {
        self.sessions.iter().any(|session| session.told.is_some() && session.settings.is_some())
    }

    // What the sessions' tasks report.

    /// A session is up with these settings, which include an address.
    pub(super) fn handle_settings(&mut self, version: IpVersion, settings: Settings) {
        let address = |settings: &Settings| settings.address.map(|(address, _)| address);
        let session = self.session_mut(version);
        session.work = Work::Idle;
        session.settings = Some(settings.clone());
        session.failure = None;
        let Some(told) = session.told.as_mut().filter(|told| **told != settings) else { return };
        if address(told) != address(&settings) {
            tracing::warn!(purpose = ?self.purpose, "the bearer's {version} address has changed");
            return self.withdraw_address(version);
        }
        *told = settings;
        self.report(Report::BearerInDoubt(self.purpose));
    }

    /// A session has failed to start, or has ended.
    pub(super) fn handle_end(&mut self, version: IpVersion, failure: Refusal) {
        let (purpose, cause) = (self.purpose, &failure.cause);
        if self.session(version).told.is_some() {
            tracing::warn!(?purpose, "the bearer has lost {version}: {cause}");
        } else {
            tracing::debug!(?purpose, "the bearer has no {version}: {cause}");
        }
        let session = self.session_mut(version);
        session.work = Work::Idle;
        session.settings = None;
        session.failure = Some(failure);
        self.withdraw_address(version);
    }

    /// The address of this version that the program was given no longer works.
    ///
    /// Which version a call uses is not known here. If it may be the other one, the bearer is only
    /// in doubt, so that a call that works is not ended.
    fn withdraw_address(&mut self, version: IpVersion) {
        let told = self.sessions.each_ref().map(|session| session.told.as_ref());
        if told[index(version)].is_none() {
            return;
        }
        let has_pcscf = VERSIONS.map(|it| told[index(it)].is_some() && self.has_pcscf(it, told));
        // With no P-CSCF at all, the program may be using its fallback over either version.
        let may_be_used =
            if has_pcscf == [false; 2] { told.map(|it| it.is_some()) } else { has_pcscf };
        self.session_mut(version).told = None;
        match (may_be_used[index(version)], may_be_used[1 - index(version)]) {
            (false, _) => {}
            (true, true) => self.report(Report::BearerInDoubt(self.purpose)),
            (true, false) if self.is_answering => {}
            // The program does not close a bearer that it has lost.
            (true, false) => {
                self.report(Report::BearerLost(self.purpose));
                self.give_up();
            }
        }
    }

    /// The module has restarted, and so has forgotten this session. The program knows already that
    /// the bearer is in doubt, and a call on it finds out for itself whether it still works.
    pub(super) fn forget(&mut self, version: IpVersion) {
        *self.session_mut(version) = Session::default();
    }

    /// The module cannot be reached. Packets may still flow, so an open bearer is only in doubt.
    /// `unanswered` is the request that was being worked on.
    pub(super) fn handle_module_loss(
        &mut self,
        error: &Error,
        unanswered: Option<Responder<Bearer>>,
    ) {
        match unanswered {
            Some(request) if self.has_request() || !self.is_wanted => {
                request.send(Err(Error::Interrupted));
            }
            Some(request) => self.waiting_request = Some(request),
            None => {}
        }
        if let Some(request) = self.waiting_request.take_if(|_| !outlasts(self.purpose, error)) {
            request.send(Err(error.clone()));
        }
        self.finish_answering(false);
        if std::mem::take(&mut self.is_served) && self.is_open() {
            self.report(Report::BearerInDoubt(self.purpose));
        }
        self.link = None;
        self.target = None;
        for session in &mut self.sessions {
            session.is_prepared = false;
            session.is_asked = false;
            session.work = Work::Idle;
        }
    }

    fn report(&self, report: Report) {
        if !self.is_answering {
            self.outbox.push(report, None);
        }
    }
}
