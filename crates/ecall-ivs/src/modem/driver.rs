//! What the AT driver and the QMI driver of `ecall-modem` have in common.

use std::pin::Pin;

use ecall_aka::{Challenge, Outcome};
use ecall_core::Purpose;
use ecall_modem::{Bearer, CallType, Error, Report, qmi};

pub(crate) type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A way to the module.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Port {
    At,
    Qmi,
}

impl Port {
    pub(super) fn other(self) -> Self {
        match self {
            Self::At => Self::Qmi,
            Self::Qmi => Self::At,
        }
    }
}

/// What a status does not say about the ports. Only a unit with both has the first three.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) struct PortState {
    pub(crate) at_error: Option<Error>,
    pub(crate) qmi_error: Option<Error>,
    /// Whether the AT port has neither answered nor failed yet.
    pub(crate) at_is_starting: bool,
    /// Whether QMI goes through `qmi-proxy`.
    pub(crate) is_proxied: bool,
    /// What the module has refused that a bearer over QMI needs.
    pub(crate) bearer_shortfalls: Vec<String>,
    /// The other QMI services that the module refuses.
    pub(crate) refusals: Vec<qmi::Refusal>,
}

impl PortState {
    pub(crate) fn is_refused(&self, service: qmi::Service) -> bool {
        self.refusals.iter().any(|refusal| refusal.service == service)
    }

    /// Which port has failed, what that costs, and why.
    pub(crate) fn fault(&self) -> Option<String> {
        let qmi = "QMI has failed, so an eCall can go out only on CS";
        let at = "the AT port has failed, so a CS eCall would carry no MSD";
        let (error, loss) =
            self.qmi_error.as_ref().zip(Some(qmi)).or(self.at_error.as_ref().zip(Some(at)))?;
        Some(format!("{loss}: {error}"))
    }
}

/// What to do about the CS call. Each MSD may be empty.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) enum Order {
    Dial(CallType, Vec<u8>),
    Answer(Vec<u8>),
    Adopt(Vec<u8>),
    Load(Vec<u8>),
    HangUp,
    /// Stop following the call, and leave it up for the other port's driver.
    Disown,
}

/// A running driver. The methods are those of [`ecall_modem::Modem`], and none of them blocks.
pub(crate) trait Driver: Send {
    fn open_bearer(&self, purpose: Purpose) -> Boxed<'static, Result<Bearer, Error>>;
    fn close_bearer(&self, purpose: Purpose);
    fn authenticate(&self, challenge: Challenge) -> Boxed<'static, Result<Outcome, Error>>;
    fn control_call(&mut self, order: Order);
    fn self_test(&self) -> Boxed<'static, Result<(), Error>>;
    fn switch_radio_on(&self);
    fn reset(&self);
    /// Cancel-safe.
    fn next_report(&mut self) -> Boxed<'_, Report>;
    fn close(self: Box<Self>) -> Boxed<'static, ()>;
    /// With two ports, it is as it was at the latest status or outage.
    fn port_state(&self) -> PortState;

    /// Only AT has a published way to say this.
    fn set_ims_voice_available(&self, _available: bool) {}
}

/// The methods that only call the driver's own method of the same name.
macro_rules! shared_methods {
    () => {
        fn open_bearer(&self, purpose: Purpose) -> Boxed<'static, Result<Bearer, Error>> {
            Box::pin(self.open_bearer(purpose))
        }

        fn close_bearer(&self, purpose: Purpose) {
            self.close_bearer(purpose);
        }

        fn authenticate(&self, challenge: Challenge) -> Boxed<'static, Result<Outcome, Error>> {
            Box::pin(self.authenticate(challenge))
        }

        fn control_call(&mut self, order: Order) {
            match order {
                Order::Dial(call_type, msd) => self.dial(call_type, msd),
                Order::Answer(msd) => self.answer(msd),
                Order::Adopt(msd) => self.adopt(msd),
                Order::Load(msd) => self.load_msd(msd),
                Order::HangUp => self.hang_up(),
                Order::Disown => self.disown_call(),
            }
        }

        fn self_test(&self) -> Boxed<'static, Result<(), Error>> {
            Box::pin(self.self_test())
        }

        fn switch_radio_on(&self) {
            self.switch_radio_on();
        }

        fn reset(&self) {
            self.reset();
        }

        fn next_report(&mut self) -> Boxed<'_, Report> {
            Box::pin(self.next_report())
        }

        fn close(self: Box<Self>) -> Boxed<'static, ()> {
            Box::pin((*self).close())
        }
    };
}

impl Driver for ecall_modem::Modem {
    shared_methods!();

    fn port_state(&self) -> PortState {
        PortState::default()
    }

    fn set_ims_voice_available(&self, available: bool) {
        self.set_ims_voice_available(available);
    }
}

impl Driver for qmi::Modem {
    shared_methods!();

    fn port_state(&self) -> PortState {
        PortState {
            is_proxied: self.is_proxied(),
            bearer_shortfalls: self.bearer_shortfalls(),
            refusals: self.refusals(),
            ..PortState::default()
        }
    }
}
