//! The agent's modem back end, written against the vendor's SDK.
//!
//! The SDK's calls block. That is safe, because the agent calls a back end on separate threads.

use ecall_ivs::Kind;
use ecall_ivs::modem::{
    Backend, Bearer, Cell, Challenge, CsCommand, CsEvent, Keys, Outcome, Purpose, Radio, Reply,
    Report, Reporter, Status, Subscriber,
};

use crate::sdk::{AkaResult, CallOrigin, EcallType, Indication, Module, ModuleInfo};

pub(crate) struct SdkBackend {
    module: Module,
    /// Present once the back end has been started.
    reporter: Option<Reporter>,
}

impl SdkBackend {
    pub(crate) fn new(module: Module) -> Self {
        Self { module, reporter: None }
    }

    /// The SDK reports the end of any call, so only the MSD and the call's state are left to do.
    fn adopt(&self, msd: &[u8]) -> Result<(), &'static str> {
        self.module.active_call().ok_or("the call has ended meanwhile")?;
        let reporter = self.reporter.as_ref().ok_or("the back end has not been started")?;
        reporter.report(Report::Call(CsEvent::Connected));
        // Failing the command would count as the end of a call that works.
        if self.module.update_msd(msd).is_err() {
            reporter.report(Report::Call(CsEvent::MsdFailed));
        }
        Ok(())
    }
}

impl Backend for SdkBackend {
    fn start(&mut self, reporter: Reporter) {
        // A call from before a restart of this program is reported ahead of the first status.
        match self.module.active_call() {
            Some(CallOrigin::Emergency) => {
                reporter.report(Report::Call(CsEvent::EmergencyCallFound))
            }
            Some(CallOrigin::Incoming) => reporter.report(Report::Call(CsEvent::IncomingCallFound)),
            Some(CallOrigin::Test) | None => {}
        }
        self.reporter = Some(reporter.clone());
        self.module.subscribe(move |indication| {
            reporter.report(match indication {
                Indication::Info(info) => Report::Status(status(&info)),
                Indication::Nmea(sentence) => Report::Nmea(sentence.to_owned()),
                Indication::CallEnded { cause } => Report::Call(CsEvent::Ended(Some(cause))),
            });
        });
    }

    fn open_bearer(&self, purpose: Purpose, reply: Reply<Bearer>) {
        match self.module.start_data_call(apn(purpose)) {
            Ok(call) => {
                let mut bearer = Bearer::default();
                bearer.addresses = vec![(call.address, None)];
                bearer.pcscfs = vec![call.pcscf];
                reply.send(bearer);
            }
            Err(error) => reply.fail(error),
        }
    }

    fn close_bearer(&self, purpose: Purpose) {
        self.module.stop_data_call(apn(purpose));
    }

    fn authenticate(&self, challenge: Challenge, reply: Reply<Outcome>) {
        match self.module.authenticate(challenge.rand, challenge.autn) {
            AkaResult::Success { res, ck, ik } => match Keys::new(&res, &ck, &ik) {
                Some(keys) => reply.send(Outcome::Accepted(keys)),
                None => reply.fail("the card gave keys of the wrong length"),
            },
            AkaResult::SyncFailure { auts } => reply.send(Outcome::OutOfSync(auts)),
            AkaResult::MacFailure => reply.send(Outcome::WrongMac),
        }
    }

    fn control_call(&self, command: CsCommand, reply: Reply<()>) {
        let result = match command {
            CsCommand::Dial(Kind::Automatic, msd) => self.module.dial(EcallType::Automatic, &msd),
            CsCommand::Dial(Kind::Manual, msd) => self.module.dial(EcallType::Manual, &msd),
            CsCommand::Dial(Kind::Test, msd) => self.module.dial(EcallType::Test, &msd),
            CsCommand::Answer(msd) => self.module.answer(&msd),
            CsCommand::Adopt(msd) => self.adopt(&msd),
            CsCommand::Load(msd) => self.module.update_msd(&msd),
            CsCommand::HangUp => self.module.hang_up(),
            _ => Err("the SDK has no such command"),
        };
        match result {
            Ok(()) => reply.send(()),
            Err(error) => reply.fail(error),
        }
    }
}

fn apn(purpose: Purpose) -> &'static str {
    match purpose {
        Purpose::Emergency => "sos",
        Purpose::Normal => "ims",
    }
}

/// Whatever the SDK does not tell keeps its default, which means "unknown".
fn status(info: &ModuleInfo) -> Status {
    let mut status = Status::default();
    status.imei = info.imei.parse().ok();
    status.subscriber = info.imsi.parse().ok().map(Subscriber::new);
    status.network.plmn = info.serving_plmn.parse().ok();
    status.network.cell = Some(Cell::new(Radio::EUtran, info.tracking_area, info.cell_id));
    status.network.set_ecall_flag(Some(info.ecall_over_ims));
    status
}
