//! The handle through which any task or thread commands the agent.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use ecall_core::{Faults, Fix, Kind, Status};
use ecall_msd::{AdditionalData, Delta, EncodeError, Msd, Vin};
use tokio::sync::{Notify, broadcast, mpsc, oneshot, watch};

use super::answers::{Answer, Confirmation, Receipt, ReloadError, Reloaded, SelfTest};
use super::bad_values::{ImplausibleTime, NotTheVehicles, check_vehicle_faults, crash_time};
use crate::check::Checked;
use crate::events::{Events, Timed};
use crate::history::HistoryEntry;
use crate::voice::{AudioLoop, AudioLoopError};

/// The most commands that wait for the agent, which serves them before any other input.
const MAX_COMMANDS: usize = 128;
/// How many places in the command queue only an automatic trigger may take.
const RESERVED: usize = 8;
/// The most events not yet read. A slow reader loses the oldest, and never delays a call.
const MAX_EVENTS: usize = 256;

/// Commands an [`Agent`](crate::Agent). No method waits, and each may be called from any thread.
#[derive(Clone, Debug)]
pub struct Control {
    commands: mpsc::Sender<Command>,
    shared: Arc<Shared>,
    events: broadcast::WeakSender<Timed>,
    status: watch::Receiver<Status>,
}

/// A command, with the way to answer it.
pub(super) enum Command {
    Order(Order, oneshot::Sender<Confirmation>),
    SelfTest(oneshot::Sender<SelfTest>),
    Check(oneshot::Sender<Checked>),
    PresentMsd(oneshot::Sender<Vec<u8>>),
    History(oneshot::Sender<Vec<HistoryEntry>>),
    AudioLoop(Duration, oneshot::Sender<Result<AudioLoop, AudioLoopError>>),
    Reload(oneshot::Sender<Result<Reloaded, ReloadError>>),
}

/// A command for the core.
#[derive(Clone, Copy, Debug)]
pub(super) enum Order {
    /// The time is that of the incident.
    Trigger(Kind, SystemTime),
    Cancel,
    HangUp,
    EndTest,
    Ping,
}

#[derive(Debug)]
struct Shared {
    /// The configured MSD, to check that crash data would fit into it.
    vehicle: Mutex<Msd>,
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
    pub(super) vin: Option<Option<Vin>>,
    pub(super) faults: Option<Faults>,
}

/// Where the agent receives what each `Control` sends.
pub(super) struct Inbox {
    pub(super) commands: mpsc::Receiver<Command>,
    pub(super) data: DataSlot,
}

/// The agent's access to the pending [`VehicleData`].
pub(super) struct DataSlot(Arc<Shared>);

/// Where the agent publishes its events and its status to each `Control`.
pub(super) struct Publishers {
    pub(super) events: broadcast::Sender<Timed>,
    pub(super) status: watch::Sender<Status>,
}

impl DataSlot {
    /// Waits until the program sets a value. Cancel-safe.
    pub(super) async fn filled(&self) {
        self.0.has_data.notified().await;
    }

    pub(super) fn take(&self) -> VehicleData {
        std::mem::take(&mut lock(&self.0.data))
    }

    /// Gives the MSD of a configuration that has been read again.
    pub(super) fn set_vehicle(&self, vehicle: &Msd) {
        lock(&self.0.vehicle).clone_from(vehicle);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Control {
    pub(super) fn new(vehicle: Msd) -> (Self, Inbox, Publishers) {
        let (commands, queue) = mpsc::channel(MAX_COMMANDS);
        let events = broadcast::Sender::new(MAX_EVENTS);
        let mut starting = Status::default();
        starting.may_suspend = false;
        let (publish, status) = watch::channel(starting);
        let shared = Arc::new(Shared {
            vehicle: vehicle.into(),
            data: Mutex::default(),
            has_data: Notify::new(),
        });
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
        self.order(Order::Trigger(kind, SystemTime::now()))
    }

    /// As [`trigger`](Self::trigger), for an incident that `happened` earlier, as when a third-party
    /// service has failed. The MSD gets that time.
    ///
    /// A time before 2025, over a minute ahead or over 12 hours ago is refused. The call is then placed
    /// all the same, with the present time.
    pub fn trigger_at(
        &self,
        kind: Kind,
        happened: SystemTime,
    ) -> (Receipt, Result<(), ImplausibleTime>) {
        let now = SystemTime::now();
        let time = crash_time(happened, now);
        let receipt = self.order(Order::Trigger(kind, time.unwrap_or(now)));
        (receipt, time.map(drop).inspect_err(|error| tracing::warn!("the crash's time {error}")))
    }

    /// Takes back a manual or test call. It has no effect once the PSAP has answered.
    pub fn cancel(&self) -> Receipt {
        self.order(Order::Cancel)
    }

    /// Ends the eCall in whatever state it is. In a vehicle, only the PSAP should end an eCall.
    pub fn hang_up(&self) -> Receipt {
        self.order(Order::HangUp)
    }

    /// Ends a test call in whatever state it is, and the time after it in which any caller is
    /// answered. It never affects an emergency call or its callback.
    pub fn end_test(&self) -> Receipt {
        self.order(Order::EndTest)
    }

    /// Runs the self-test now. It takes up to 3 s, or 10 s just after the start, and disturbs no
    /// call. The agent also runs it all the time, and keeps [`Status::faults`] up to date.
    pub fn self_test(&self) -> Answer<SelfTest> {
        self.ask(Command::SelfTest)
    }

    /// The findings of `ecall-ivs check`, from what the running agent knows.
    #[doc(hidden)]
    pub fn check(&self) -> Answer<Checked> {
        self.ask(Command::Check)
    }

    /// The encoded MSD that a test call would carry now. No call is placed.
    pub fn present_msd(&self) -> Answer<Vec<u8>> {
        self.ask(Command::PresentMsd)
    }

    /// The latest steps of eCalls and the latest faults, up to 100 of each, oldest first. An eCall's
    /// are erased within 13 hours of its trigger.
    pub fn history(&self) -> Answer<Vec<HistoryEntry>> {
        self.ask(Command::History)
    }

    /// Plays a tone for a second. Then, for `length`, plays what the microphone heard a second
    /// before. A call takes the devices away at once.
    pub fn audio_loop(&self, length: Duration) -> Answer<Result<AudioLoop, AudioLoopError>> {
        self.ask(|to| Command::AudioLoop(length, to))
    }

    /// Reads the configuration's file again, with the same overrides, and uses it as soon as the
    /// agent is idle. A file with any fault is refused, and the old configuration stays.
    pub fn reload(&self) -> Answer<Result<Reloaded, ReloadError>> {
        self.ask(Command::Reload)
    }

    /// Does nothing, but its receipt shows that the agent still runs, as a watchdog needs.
    pub fn ping(&self) -> Receipt {
        self.order(Order::Ping)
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
        let mut largest = lock(&self.shared.vehicle).clone();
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

    /// Gives the VIN, in place of `vehicle.vin`. `None` goes back to that. The VIN is stored only
    /// with an incident, so give it after every start.
    pub fn set_vin(&self, vin: Option<Vin>) {
        self.set(|data| data.vin = Some(vin));
    }

    /// Gives the whole list of the faults that only the vehicle can see. One that is left out is
    /// cleared.
    ///
    /// # Errors
    ///
    /// If one is not [the vehicle's to report](crate::Fault::is_reported_by_vehicle). Nothing is
    /// changed then.
    pub fn set_vehicle_faults(&self, faults: Faults) -> Result<(), NotTheVehicles> {
        check_vehicle_faults(faults)?;
        self.set(|data| data.faults = Some(faults));
        Ok(())
    }

    /// The agent's current status.
    pub fn status(&self) -> Status {
        *self.status.borrow()
    }

    /// The events from now on, after a first [`StateChanged`](crate::Event::StateChanged) with the
    /// present status. Up to 256 wait for a slow reader. Then it loses the oldest, and is told the
    /// status again.
    pub fn events(&self) -> Events {
        Events::new(self.events.upgrade().map(|events| events.subscribe()), self.status.clone())
    }

    fn set(&self, change: impl FnOnce(&mut VehicleData)) {
        change(&mut lock(&self.shared.data));
        self.shared.has_data.notify_one();
    }

    fn order(&self, order: Order) -> Receipt {
        Receipt(self.ask(|to| Command::Order(order, to)))
    }

    fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Answer<T> {
        let (to, answer) = oneshot::channel();
        let command = command(to);
        let has_room = matches!(command, Command::Order(Order::Trigger(Kind::Automatic, _), _))
            || self.commands.capacity() > RESERVED;
        if !has_room || self.commands.try_send(command).is_err() {
            tracing::error!("the agent did not take a command");
        }
        Answer(answer)
    }
}
