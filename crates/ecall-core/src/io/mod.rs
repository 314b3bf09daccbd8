//! What goes into the UE, and what it wants done.

pub(crate) mod connect;
pub(crate) mod cs;
pub(crate) mod voice;

use std::time::SystemTime;

use ecall_aka::{Associations, Challenge, End, Outcome, Suite};
use ecall_msd::{AdditionalData, Vin};
use ecall_sip::{Flow, Transmit};

use crate::{
    Connect, CsCommand, CsEvent, Event, Fix, Imei, Kind, Network, Path, Purpose, Record,
    Subscriber, VoiceCommand, VoiceEvent,
};

/// Something that happened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Input {
    /// Place an eCall.
    Trigger(Kind),
    /// Take back a manual or test call. It has no effect once the PSAP has answered.
    Cancel,
    /// Hang up, stop waiting for a callback, and deregister: the host is about to stop.
    Shutdown,
    /// End the eCall in whatever state it is.
    HangUp,
    /// Whether to hold a normal registration between calls. Turning it off deregisters.
    StayRegistered(bool),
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
    /// How many people are in the vehicle, if that is known.
    Occupants(Option<u8>),
    /// The MSD's additional data, such as the impact of a crash. `None` goes back to that of the
    /// settings. Give it just before the trigger that it belongs to: it goes into that incident's
    /// MSDs and no other's. If an incident is under way or awaits a callback, the data updates
    /// that incident, unless a trigger follows within a second, or an automatic one within ten.
    CrashData(Option<AdditionalData>),
    /// The last [`Output::Save`] before a restart, [aged](Record::aged) by the time since.
    Resume(Record),
    /// The answer to [`Output::OpenBearer`]: a path to each P-CSCF, best first.
    BearerUp(Purpose, Vec<Path>),
    /// The bearer could not be opened, or is lost.
    BearerDown(Purpose),
    /// The module has restarted or vanished. A call on the bearer goes on; nothing new relies on it.
    BearerInDoubt(Purpose),
    /// The module reports on a circuit-switched call.
    Cs(CsEvent),
    /// The voice path of an IMS call reports.
    Voice(VoiceEvent),
    /// The IPsec algorithms that the host can run. Until this comes there are none.
    Suites(Vec<Suite>),
    /// The answer to [`Output::Authenticate`], or `None` if the card gave none.
    Authenticated(Challenge, Option<Outcome>),
    /// The answer to [`Output::InstallSecurity`]: our end of the set, and whether it is in place.
    SecurityInstalled(End, bool),
    /// One SIP datagram, or one frame of a TCP stream.
    Sip(Flow, Vec<u8>),
    /// A TCP connection failed or closed, or a datagram cannot be delivered.
    TransportFailed(Flow),
    /// Whether the modem is still being set up. Meanwhile triggers are accepted and stored, but no
    /// attempt starts, since the card and the network are not known yet. The host must limit how
    /// long that lasts.
    AwaitModem(bool),
    /// As [`Shutdown`](Self::Shutdown), but a connected emergency call on CS is left to the module.
    /// The next run adopts it, given the stored record and [`CsEvent::EmergencyCallFound`].
    ShutdownForRestart,
    /// As [`Trigger`](Self::Trigger), for an incident that happened at this earlier time, which
    /// becomes the MSD's timestamp. The eCall's timers still count from now.
    LateTrigger(Kind, SystemTime),
    /// End a test call in whatever state it is, and stop answering calls on account of a test. It
    /// never affects an emergency.
    EndTest,
    /// The vehicle's identity, in place of that of the settings. `None` goes back to that one.
    Vin(Option<Vin>),
    /// The host has gained the network interface for this bearer. Whatever has failed without it is
    /// tried again, as when coverage returns.
    InterfaceAppeared(Purpose),
}

/// Something for the host to do, in the order given.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// Bring up a bearer and bind its sockets. Answer with [`Input::BearerUp`] or
    /// [`Input::BearerDown`].
    OpenBearer(Purpose),
    /// Release a bearer, or stop trying to open it.
    CloseBearer(Purpose),
    /// A command for the circuit-switched domain.
    Cs(CsCommand),
    /// A command for the voice path of an IMS call.
    Voice(VoiceCommand),
    /// Put a challenge to the card, once. Always answer, with [`Input::Authenticated`].
    Authenticate(Challenge),
    /// Install four security associations. Answer with [`Input::SecurityInstalled`].
    InstallSecurity(Associations),
    /// Close the connections that these associations protect, and remove them if they are there.
    RemoveSecurity(Associations),
    /// Send a SIP message.
    Send(Transmit),
    /// Store this record for a restart, in place of the last one; `None` erases it. Do not make
    /// the outputs that follow wait for the disk.
    Save(Option<Record>),
    /// Tell the application.
    Event(Event),
    /// Open a TCP connection unless it is open already, because a message will soon need it. A host
    /// may ignore this, and connect at the first [`Send`](Self::Send).
    Connect(Connect),
    /// Reset a TCP connection, and discard what it has not delivered: an INVITE on it has been
    /// overtaken by its copy over UDP. It needs no answer. If a host ignores this, the INVITE may
    /// arrive a second time, and the UE hangs up on any second call that comes of it.
    Disconnect(Flow),
}
