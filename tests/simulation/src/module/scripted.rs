//! A module whose back end keeps the contract of `ecall_ivs::modem::Backend`, with no AT commands.
//! It is cheap, and its calls take as long as real ones.

use std::time::Duration;

use ecall_aka::SoftSim;
use ecall_core::{CsCommand, CsEvent, Kind, Purpose, Service, Subscriber};
use ecall_ivs::modem::{Challenge, Report, Status};
use ecall_sim::modem::{Activation, CsCall, CsEvent as NetworkEvent, CsOutcome};

use super::{Module, News};
use crate::agenda::{Agenda, seconds};
use crate::dice::Dice;
use crate::far_end::registrar;
use crate::plan::{IMSI, Plan, PortFault};

pub(crate) struct Scripted {
    now: Duration,
    agenda: Agenda<Item>,
    dice: Dice,
    ecall_flag: bool,
    cs_works: bool,
    has_coverage: bool,
    back_end: BackEnd,
    has_emergency_bearer: bool,
    outcome: CsOutcome,
    call: Option<Call>,
    /// The MSD that the module holds.
    msd: Vec<u8>,
    /// Whether this back end has told the UE of the latest call that was answered.
    has_told_of_call: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum BackEnd {
    Stopped,
    SettingUp,
    Ready,
}

struct Call {
    /// `None` for a call that came in.
    kind: Option<Kind>,
    /// The last of `Alerting` and `Connected` that the call has come to.
    progress: Option<CsEvent>,
    /// Whether the back end reports on the call.
    is_followed: bool,
    /// The MSD that is being sent, and whether the back end followed the call when it was asked for.
    transfer: Option<(Vec<u8>, bool)>,
}

#[allow(clippy::large_enum_variant, reason = "few exist at a time")]
enum Item {
    News(News),
    SetUpDone,
    /// It is cancelled when the call ends.
    Step(Step),
}

#[derive(Clone, Copy)]
enum Step {
    Ring,
    Alert,
    Answer,
    RequestMsd,
    TakeMsd,
    /// The PSAP takes the MSD and releases, and the module reports the release first.
    TakeMsdAndRelease,
    Release(u8),
}

impl Scripted {
    pub(crate) fn new(plan: &Plan, dice: Dice) -> Self {
        Self {
            now: Duration::ZERO,
            agenda: Agenda::new(),
            dice,
            ecall_flag: plan.ecall_flag,
            cs_works: plan.cs_works,
            has_coverage: true,
            back_end: BackEnd::Stopped,
            has_emergency_bearer: false,
            outcome: CsOutcome::Stays,
            call: None,
            msd: Vec::new(),
            has_told_of_call: false,
        }
    }

    fn tell(&mut self, wait: Duration, news: News) {
        if self.back_end != BackEnd::Stopped || matches!(news, News::Network(_)) {
            self.agenda.add(self.now + wait, Item::News(news));
        }
    }

    fn report(&mut self, report: Report) {
        use CsEvent::{Connected, EmergencyCallFound, IncomingCallFound};
        self.has_told_of_call |=
            matches!(report, Report::Call(Connected | EmergencyCallFound | IncomingCallFound));
        self.tell(Duration::ZERO, News::Report(report));
    }

    fn report_on_call(&mut self, event: CsEvent) {
        if self.call.as_ref().is_some_and(|call| call.is_followed) {
            self.report(Report::Call(event));
        }
    }

    fn record(&mut self, event: NetworkEvent) {
        self.tell(Duration::ZERO, News::Network(event));
    }

    fn report_status(&mut self) {
        let mut status = Status::default();
        status.subscriber = Some(Subscriber::new(IMSI.parse().unwrap()));
        status.network.cs = Some(self.has_coverage && self.cs_works);
        status.network.ps = if self.has_coverage { Service::Normal } else { Service::Limited };
        status.network.ecall_over_ims = self.has_coverage && self.ecall_flag;
        self.report(Report::Status(status));
    }

    fn set_up_within(&mut self, millis: &[u32]) {
        self.back_end = BackEnd::SettingUp;
        self.agenda.cancel(|item| matches!(item, Item::SetUpDone));
        self.agenda.add(self.now + self.dice.within_one_of(millis), Item::SetUpDone);
    }

    /// Tells a back end that has just started of a call that an earlier one left up.
    fn report_found_call(&mut self) {
        let Some(Call { is_followed: false, progress: Some(_), kind, .. }) = self.call else {
            return;
        };
        match kind {
            Some(Kind::Test) => {}
            Some(_) => self.report(Report::Call(CsEvent::EmergencyCallFound)),
            None => self.report(Report::Call(CsEvent::IncomingCallFound)),
        }
    }

    /// Each step comes after so many seconds.
    fn plan(&mut self, steps: &[(u64, Step)]) {
        for &(wait, step) in steps {
            self.agenda.add(self.now + seconds(wait), Item::Step(step));
        }
    }

    fn dial(&mut self, kind: Kind) {
        self.end_call(NetworkEvent::HungUp);
        self.call =
            Some(Call { kind: Some(kind), progress: None, is_followed: true, transfer: None });
        self.record(NetworkEvent::Dialled(match kind {
            Kind::Automatic => CsCall::Automatic,
            Kind::Manual => CsCall::Manual,
            _ => CsCall::Test,
        }));
        match self.outcome {
            // The module never says what has become of the call.
            CsOutcome::Busy if self.dice.chance(20) => {}
            CsOutcome::Busy => self.plan(&[(2, Step::Release(34))]),
            CsOutcome::NeverAnswers => self.plan(&[(1, Step::Alert)]),
            _ => self.plan(&[(1, Step::Alert), (2, Step::Answer)]),
        }
    }

    fn take(&mut self, step: Step) {
        let Some(call) = &mut self.call else { return };
        match step {
            Step::Ring => self.report(Report::Call(CsEvent::Ringing)),
            Step::Alert => {
                call.progress = Some(CsEvent::Alerting);
                self.report_on_call(CsEvent::Alerting);
            }
            Step::Answer => {
                call.progress = Some(CsEvent::Connected);
                self.record(NetworkEvent::Answered);
                self.report_on_call(CsEvent::Connected);
                self.plan(match self.outcome {
                    CsOutcome::Drops => &[(5, Step::Release(41))],
                    CsOutcome::ReleasesBeforeAck => {
                        &[(1, Step::RequestMsd), (3, Step::TakeMsdAndRelease)]
                    }
                    _ => &[(1, Step::RequestMsd), (3, Step::TakeMsd)],
                });
            }
            Step::RequestMsd => {
                call.transfer = Some((self.msd.clone(), call.is_followed));
                self.report_on_call(CsEvent::MsdRequested);
            }
            Step::TakeMsd | Step::TakeMsdAndRelease => {
                let Some((msd, was_followed)) = call.transfer.take() else { return };
                let is_followed = was_followed && call.is_followed;
                self.record(NetworkEvent::MsdReceived(msd));
                if matches!(step, Step::TakeMsdAndRelease) {
                    self.take(Step::Release(16));
                }
                if is_followed {
                    self.report(Report::Call(CsEvent::MsdDelivered));
                }
            }
            Step::Release(cause) => {
                self.report_on_call(CsEvent::Ended(Some(cause)));
                self.end_call(NetworkEvent::Released(cause));
            }
        }
    }

    fn end_call(&mut self, event: NetworkEvent) {
        if self.call.take().is_some() {
            self.agenda.cancel(|item| matches!(item, Item::Step(_)));
            self.record(event);
        }
    }

    fn is_connected(&self) -> bool {
        self.call.as_ref().is_some_and(|call| call.progress == Some(CsEvent::Connected))
    }
}

impl Module for Scripted {
    fn run_until(&mut self, limit: Duration) -> Option<(Duration, News)> {
        while let Some((at, item)) = self.agenda.pop_until(limit) {
            self.now = at;
            match item {
                Item::News(news) => return Some((at, news)),
                Item::Step(step) => self.take(step),
                Item::SetUpDone => {
                    self.back_end = BackEnd::Ready;
                    self.report_found_call();
                    self.report_status();
                }
            }
        }
        self.now = limit;
        None
    }

    fn start_back_end(&mut self) {
        self.set_up_within(&[1, 1, 1, 3000, 3000, 15_000]);
    }

    fn stop_back_end(&mut self, _: bool) {
        self.back_end = BackEnd::Stopped;
        self.has_told_of_call = false;
        if let Some(call) = &mut self.call {
            call.is_followed = false;
            call.transfer.iter_mut().for_each(|(_, was_followed)| *was_followed = false);
        }
        self.agenda.cancel(|item| !matches!(item, Item::Step(_) | Item::News(News::Network(_))));
    }

    fn command(&mut self, command: CsCommand) {
        let ended = Report::Call(CsEvent::Ended(None));
        match (command, &mut self.call) {
            (CsCommand::Dial(..), _) if self.back_end != BackEnd::Ready => self.report(ended),
            (CsCommand::Dial(Kind::Test, _), Some(Call { kind: Some(kind), .. }))
                if kind.is_emergency() =>
            {
                self.report(ended);
            }
            (CsCommand::Dial(_, msd), Some(Call { kind: Some(kind), progress: Some(_), .. }))
                if kind.is_emergency() =>
            {
                self.report(Report::Call(CsEvent::EmergencyCallFound));
                self.command(CsCommand::Adopt(msd));
            }
            (CsCommand::Dial(kind, msd), _) => {
                self.msd = msd;
                self.dial(kind);
            }
            (CsCommand::Answer(msd), Some(call @ Call { kind: None, progress: None, .. })) => {
                call.is_followed = true;
                self.msd = msd;
                self.agenda.cancel(|item| matches!(item, Item::Step(_)));
                self.take(Step::Answer);
            }
            (CsCommand::Adopt(msd), Some(Call { progress: Some(progress), is_followed, .. })) => {
                let progress = *progress;
                *is_followed = true;
                self.msd = msd;
                self.report_on_call(progress);
            }
            (CsCommand::Answer(_) | CsCommand::Adopt(_), _) => self.report(ended),
            (CsCommand::Load(msd), _) => self.msd = msd,
            (CsCommand::HangUp, _) => {
                self.agenda
                    .cancel(|item| matches!(item, Item::News(News::Report(Report::Call(_)))));
                self.end_call(NetworkEvent::HungUp);
            }
            (command, _) => panic!("unexpected {command:?}"),
        }
    }

    fn open_bearer(&mut self, purpose: Purpose, activation: Activation) {
        let opens = activation == Activation::Accepted;
        self.has_emergency_bearer |= opens && purpose == Purpose::Emergency;
        if activation != Activation::Stuck {
            let wait = self.dice.within(800);
            self.tell(wait, News::BearerOpened(purpose, opens));
        }
    }

    fn close_bearer(&mut self, purpose: Purpose) {
        self.has_emergency_bearer &= purpose != Purpose::Emergency;
        self.agenda.cancel(
            |item| matches!(item, Item::News(News::BearerOpened(which, _)) if *which == purpose),
        );
    }

    fn authenticate(&mut self, challenge: Challenge, card_fails: bool) {
        let outcome =
            (!card_fails).then(|| SoftSim::new(registrar::algorithm()).authenticate(&challenge));
        let wait = self.dice.within(500);
        self.tell(wait, News::Authenticated(challenge, outcome));
    }

    fn restart(&mut self) {
        self.report(Report::Unavailable("it has restarted".into()));
        self.report(Report::Call(CsEvent::ModuleLost));
        self.report_on_call(CsEvent::Ended(None));
        self.end_call(NetworkEvent::Released(41));
        self.report(Report::BearerInDoubt(Purpose::Emergency));
        self.report(Report::BearerInDoubt(Purpose::Normal));
        if self.back_end != BackEnd::Stopped {
            self.set_up_within(&[5000]);
        }
    }

    fn break_port(&mut self, _: PortFault) {
        unreachable!("a scripted module has no port");
    }

    fn set_coverage(&mut self, has_coverage: bool) {
        self.has_coverage = has_coverage;
        if self.back_end == BackEnd::Ready {
            self.report_status();
        }
    }

    fn lose_emergency_bearer(&mut self) {
        if std::mem::take(&mut self.has_emergency_bearer) {
            self.report(Report::BearerLost(Purpose::Emergency));
        }
    }

    fn report_stale_ack(&mut self) {
        if self.has_told_of_call {
            let wait = self.dice.within(900);
            self.tell(wait, News::Report(Report::Call(CsEvent::MsdDelivered)));
        }
    }

    fn set_outcome(&mut self, outcome: CsOutcome) {
        self.outcome = outcome;
    }

    fn ring(&mut self) {
        if self.call.is_none() {
            self.call =
                Some(Call { kind: None, progress: None, is_followed: false, transfer: None });
            self.plan(&[(0, Step::Ring), (5, Step::Ring), (10, Step::Release(16))]);
        }
    }

    fn request_msd(&mut self) {
        if self.is_connected() {
            self.plan(&[(0, Step::RequestMsd), (2, Step::TakeMsd)]);
        }
    }

    fn release_call(&mut self, cause: u8) {
        self.take(Step::Release(cause));
    }
}
