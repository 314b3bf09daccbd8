//! What goes into the UE, and what it wants done.

use std::time::SystemTime;

use ecall_sip::{Flow, Transmit};

use crate::{Event, Fix, Imei, Kind, Network, Path, Purpose, Subscriber};

/// Something that happened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Input {
    /// Place an eCall.
    Trigger(Kind),
    /// End the eCall in whatever state it is, as when the program is told to stop.
    HangUp,
    /// The time from [`Ue::poll_timeout`](crate::Ue::poll_timeout) has come.
    Timeout,
    /// The system's calendar time. Give it at least before each trigger.
    Clock(SystemTime),
    /// The device's identity.
    Imei(Imei),
    /// The card's identities, or `None` for no usable card.
    Subscriber(Option<Subscriber>),
    /// The serving network, whenever anything about it changes.
    Network(Network),
    /// A position.
    Fix(Fix),
    /// The answer to [`Output::OpenBearer`]: a path to each P-CSCF, best first.
    BearerUp(Purpose, Vec<Path>),
    /// The bearer could not be opened, or is lost.
    BearerDown(Purpose),
    /// One SIP datagram, or one frame of a TCP stream.
    Sip(Flow, Vec<u8>),
    /// A TCP connection failed or closed, or a datagram cannot be delivered.
    TransportFailed(Flow),
}

/// Something for the host to do, in the order given.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// Bring up a bearer and bind its sockets. Answer with [`Input::BearerUp`] or
    /// [`Input::BearerDown`].
    OpenBearer(Purpose),
    /// Send a SIP message.
    Send(Transmit),
    /// Tell the application.
    Event(Event),
}
