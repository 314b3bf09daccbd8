//! The handle through which any task or thread commands the agent.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::SystemTime;

use ecall_core::{Event, Fix, Kind, Status};
use ecall_msd::{AdditionalData, Delta, EncodeError, Msd};
use tokio::sync::{Notify, broadcast, mpsc, oneshot, watch};

/// The most commands that wait for the agent, which serves them before any other input.
const MAX_COMMANDS: usize = 128;
/// How many places in the command queue only an automatic trigger may take.
const RESERVED: usize = 8;
/// The most events not yet read. A slow reader loses the oldest, and never delays a call.
const MAX_EVENTS: usize = 256;

/// Commands an [`Agent`](crate::Agent). No method waits, and each may be called from any thread.
#[derive(Clone, Debug)]
pub struct Control {
    commands: mpsc::Sender<(Command, oneshot::Sender<Confirmation>)>,
    shared: Arc<Shared>,
    events: broadcast::WeakSender<Event>,
    status: watch::Receiver<Status>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Command {
    Trigger(Kind, SystemTime),
    Cancel,
    HangUp,
    Ping,
}

#[derive(Debug)]
struct Shared {
    /// The configured MSD, to check that crash data would fit into it.
    vehicle: Msd,
    data: Mutex<VehicleData>,
    has_data: Notify,
}

/// The values that the program has set since the agent last took them. A newer value replaces an
/// older one and none is queued, so frequent updates cannot delay a trigger. An outer `None` means
/// "unchanged", and `Some(None)` means "withdrawn".
#[derive(Debug, Default)]
pub(super) struct VehicleData {
    pub(super) position: Option<Fix>,
    pub(super) occupants: Option<Option<u8>>,
    pub(super) crash_data: Option<Option<AdditionalData>>,
    pub(super) ecall_over_ims: Option<Option<bool>>,
}

/// Where the agent receives what each `Control` sends.
pub(super) struct Inbox {
    pub(super) commands: mpsc::Receiver<(Command, oneshot::Sender<Confirmation>)>,
    pub(super) data: DataSlot,
}

/// The agent's access to the pending [`VehicleData`].
pub(super) struct DataSlot(Arc<Shared>);

/// Where the agent publishes its events and its status to each `Control`.
pub(super) struct Publishers {
    pub(super) events: broadcast::Sender<Event>,
    pub(super) status: watch::Sender<Status>,
}

impl DataSlot {
    /// Waits until the program sets a value. Cancel-safe.
    pub(super) async fn filled(&self) {
        self.0.has_data.notified().await;
    }

    pub(super) fn take(&self) -> VehicleData {
        std::mem::take(&mut self.0.data.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The outcome of a command.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Confirmation {
    /// False for a trigger that a call under way already serves, and for a cancellation that came
    /// too late.
    pub accepted: bool,
    /// Whether the state that followed is in `agent.state_dir`, and so survives a power cut.
    pub stored: bool,
}

/// A command's [`Confirmation`], or `None` if the agent has stopped or is flooded. The command is
/// carried out whether or not this is awaited.
#[derive(Debug)]
pub struct Receipt(oneshot::Receiver<Confirmation>);

impl Receipt {
    /// Waits on a thread that runs no async code.
    ///
    /// # Panics
    ///
    /// Inside a tokio runtime.
    pub fn wait(self) -> Option<Confirmation> {
        self.0.blocking_recv().ok()
    }
}

impl Future for Receipt {
    type Output = Option<Confirmation>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map(Result::ok)
    }
}

/// A subscription to the agent's events, from the moment that it was made.
#[derive(Debug)]
pub struct Events(Option<broadcast::Receiver<Event>>);

impl Events {
    /// The next event, or `None` once the agent has stopped. Cancel-safe.
    pub async fn next(&mut self) -> Option<Event> {
        loop {
            match self.0.as_mut()?.recv().await {
                Ok(event) => return Some(event),
                Err(broadcast::error::RecvError::Closed) => return None,
                Err(broadcast::error::RecvError::Lagged(lost)) => {
                    tracing::warn!(lost, "events were not read in time")
                }
            }
        }
    }

    /// The next event, if one is there already.
    pub fn try_next(&mut self) -> Option<Event> {
        let events = self.0.as_mut()?;
        // If events were lost, the first try reports that and the second gives the oldest one left.
        events.try_recv().or_else(|_| events.try_recv()).ok()
    }
}

impl Control {
    pub(super) fn new(vehicle: Msd) -> (Self, Inbox, Publishers) {
        let (commands, queue) = mpsc::channel(MAX_COMMANDS);
        let events = broadcast::Sender::new(MAX_EVENTS);
        let (publish, status) = watch::channel(Status::default());
        let shared = Arc::new(Shared { vehicle, data: Mutex::default(), has_data: Notify::new() });
        let inbox = Inbox { commands: queue, data: DataSlot(shared.clone()) };
        (
            Self { commands, shared, events: events.downgrade(), status },
            inbox,
            Publishers { events, status: publish },
        )
    }

    /// Places an eCall, with all the vehicle data set so far. During the modem's set-up it is
    /// accepted and stored at once, and dialled when the set-up is over.
    pub fn trigger(&self, kind: Kind) -> Receipt {
        self.command(Command::Trigger(kind, SystemTime::now()))
    }

    /// Takes back a manual or test call. It has no effect once the PSAP has answered.
    pub fn cancel(&self) -> Receipt {
        self.command(Command::Cancel)
    }

    /// Ends the eCall in whatever state it is. In a vehicle, only the PSAP should end an eCall.
    pub fn hang_up(&self) -> Receipt {
        self.command(Command::HangUp)
    }

    /// Does nothing, but its receipt shows that the agent still runs, as a watchdog needs.
    pub fn ping(&self) -> Receipt {
        self.command(Command::Ping)
    }

    /// Gives the vehicle's position, as it is now.
    pub fn set_position(&self, fix: Fix) {
        self.set(|data| data.position = Some(fix));
    }

    /// Says how many people are in the vehicle. `None` is unknown.
    pub fn set_occupants(&self, count: Option<u8>) {
        self.set(|data| data.occupants = Some(count));
    }

    /// Gives the MSD's additional data, such as a [`EuroNcap`](crate::msd::EuroNcap) block. It is
    /// forgotten when the next incident is over, or with `None`.
    ///
    /// # Errors
    ///
    /// If the MSD could then exceed its 140 bytes.
    pub fn set_crash_data(&self, crash_data: Option<AdditionalData>) -> Result<(), EncodeError> {
        let mut largest = self.shared.vehicle.clone();
        largest.recent_location_n1 = Some(Delta::ZERO);
        largest.recent_location_n2 = Some(Delta::ZERO);
        largest.occupants = Some(0);
        largest.additional_data = crash_data;
        largest.encode()?;
        self.set(|data| data.crash_data = Some(largest.additional_data));
        Ok(())
    }

    /// Says whether the serving cell broadcasts support for eCall over IMS. It outranks
    /// `modem.ecall_over_ims` and the module, until the cell changes or `None` withdraws it.
    pub fn set_ecall_over_ims(&self, supported: Option<bool>) {
        self.set(|data| data.ecall_over_ims = Some(supported));
    }

    /// The agent's current status.
    pub fn status(&self) -> Status {
        *self.status.borrow()
    }

    /// The events from now on. Up to 256 wait for a slow reader; then it loses the oldest.
    pub fn events(&self) -> Events {
        Events(self.events.upgrade().map(|events| events.subscribe()))
    }

    fn set(&self, change: impl FnOnce(&mut VehicleData)) {
        change(&mut self.shared.data.lock().unwrap_or_else(PoisonError::into_inner));
        self.shared.has_data.notify_one();
    }

    fn command(&self, command: Command) -> Receipt {
        let (to, receipt) = oneshot::channel();
        let has_room = matches!(command, Command::Trigger(Kind::Automatic, _))
            || self.commands.capacity() > RESERVED;
        if !has_room || self.commands.try_send((command, to)).is_err() {
            tracing::error!(?command, "the agent did not take a command");
        }
        Receipt(receipt)
    }
}
