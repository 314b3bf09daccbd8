//! The agent's modem back end, written against the vendor's SDK.
//!
//! The SDK's calls block. That is safe, because the agent calls a back end on separate threads.

use ecall_ivs::Kind;
use ecall_ivs::modem::{
    Backend, Bearer, Cell, Challenge, CsCommand, CsEvent, Keys, Outcome, Purpose, Radio, Reply,
    Report, Reporter, Status, Subscriber,
};

use crate::sdk::{AkaResult, EcallType, Indication, Module, ModuleInfo};

pub(crate) struct SdkBackend {
    module: Module,
}

impl SdkBackend {
    pub(crate) fn new(module: Module) -> Self {
        Self { module }
    }
}

impl Backend for SdkBackend {
    fn start(&mut self, reporter: Reporter) {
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
    status.network.ecall_over_ims = info.ecall_over_ims;
    status
}
