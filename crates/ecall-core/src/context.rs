//! What every procedure shares: the time, what is known, and the way out.

use std::collections::VecDeque;
use std::time::{Instant, SystemTime};

use ecall_aka::Suite;
use ecall_msd::AdditionalData;
use ecall_sip::transaction::{Incoming, Timers, TransactionId, Transactions};
use ecall_sip::{Hop, Method, Random, Request, Response};

use crate::associations::Installed;
use crate::incident::{EncodedMsd, Incident};
use crate::position::Track;
use crate::{Event, Imei, Kind, Network, Output, Settings, Subscriber, Via};

/// A clock that shows a time before 2025 has not been set.
const EARLIEST_PLAUSIBLE: u32 = 1_735_689_600;

/// All that outlives one input.
pub(crate) struct World {
    pub(crate) settings: Settings,
    pub(crate) random: Random,
    pub(crate) sip: Transactions,
    pub(crate) network: Network,
    pub(crate) subscriber: Option<Subscriber>,
    /// The first identity of the latest normal registration.
    pub(crate) default_impu: Option<String>,
    pub(crate) suites: Vec<Suite>,
    pub(crate) installed: Installed,
    pub(crate) imei: Option<Imei>,
    pub(crate) track: Track,
    pub(crate) crash_data: Option<AdditionalData>,
    pub(crate) clock: Option<(Instant, SystemTime)>,
    pub(crate) gnss_clock: Option<(Instant, SystemTime)>,
    pub(crate) incident: Option<Incident>,
    outputs: VecDeque<Output>,
}

impl World {
    pub(crate) fn new(settings: Settings, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        Self {
            settings,
            sip: Transactions::new(Timers::IMS, random.fork()),
            random,
            network: Network::default(),
            subscriber: None,
            default_impu: None,
            suites: Vec::new(),
            installed: Installed::default(),
            imei: None,
            track: Track::default(),
            crash_data: None,
            gnss_clock: None,
            clock: None,
            incident: None,
            outputs: VecDeque::new(),
        }
    }

    /// Queues an output behind the SIP messages sent so far.
    pub(crate) fn output(&mut self, output: Output) {
        self.outputs.extend(std::iter::from_fn(|| self.sip.poll_transmit()).map(Output::Send));
        self.outputs.push_back(output);
    }

    pub(crate) fn emit(&mut self, event: Event) {
        tracing::debug!("{event}");
        self.output(Output::Event(event));
    }

    pub(crate) fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front().or_else(|| self.sip.poll_transmit().map(Output::Send))
    }

    /// That of the current incident.
    pub(crate) fn kind(&self) -> Kind {
        self.incident.map_or(Kind::Automatic, |incident| incident.kind)
    }

    pub(crate) fn is_ecall_only(&self) -> bool {
        self.subscriber.as_ref().is_some_and(|subscriber| subscriber.ecall_only)
    }

    pub(crate) fn msd_delivered(&mut self, via: Via, message_identifier: u8) {
        if let Some(incident) = &mut self.incident {
            incident.note_delivery(message_identifier);
        }
        self.emit(Event::MsdDelivered { via, message_identifier });
    }
}

/// The world at one instant.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) world: &'a mut World,
}

impl std::ops::Deref for Context<'_> {
    type Target = World;

    fn deref(&self) -> &World {
        self.world
    }
}

impl std::ops::DerefMut for Context<'_> {
    fn deref_mut(&mut self) -> &mut World {
        self.world
    }
}

impl Context<'_> {
    pub(crate) fn is_due(&self, deadline: Option<Instant>) -> bool {
        deadline.is_some_and(|deadline| deadline <= self.now)
    }

    /// Unix seconds now, if any clock is set.
    pub(crate) fn unix_time(&self) -> Option<u32> {
        self.unix_time_at(self.now)
    }

    /// By the system's clock, or else the GNSS receiver's.
    pub(crate) fn unix_time_at(&self, instant: Instant) -> Option<u32> {
        [self.clock, self.gnss_clock].into_iter().flatten().find_map(|(read_at, time)| {
            let time = time
                .checked_add(instant.saturating_duration_since(read_at))?
                .checked_sub(read_at.saturating_duration_since(instant))?;
            let seconds = time.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs();
            seconds.try_into().ok().filter(|seconds| *seconds >= EARLIEST_PLAUSIBLE)
        })
    }

    /// The MSD of the incident as things stand.
    pub(crate) fn msd(&mut self) -> Option<EncodedMsd> {
        let mut incident = self.incident?;
        incident.timestamp = incident.timestamp.or_else(|| self.unix_time_at(incident.triggered));
        self.incident = Some(incident);
        self.msd_of(&incident)
    }

    pub(crate) fn msd_of(&self, incident: &Incident) -> Option<EncodedMsd> {
        let mut msd = self.settings.vehicle.clone();
        msd.additional_data = self.crash_data.clone().or(msd.additional_data);
        self.track.write_into(self.now, &mut msd);
        incident.encode(msd)
    }

    /// The MSD that answers a request: the same incident, under the next identifier.
    pub(crate) fn requested_msd(&mut self) -> Option<EncodedMsd> {
        self.incident.as_mut()?.count_request();
        self.msd()
    }

    /// The MSD for a modem to hold in readiness: the current one until that is delivered, and then
    /// the one that a request would get.
    pub(crate) fn next_msd(&mut self) -> Option<EncodedMsd> {
        let incident = self.incident?;
        if !incident.is_told() {
            return self.msd();
        }
        let msd = self.requested_msd();
        self.incident.as_mut()?.message_identifier = incident.message_identifier;
        msd
    }

    pub(crate) fn request(&mut self, request: Request, hop: Hop) -> TransactionId {
        self.world.sip.request(self.now, request, hop)
    }

    pub(crate) fn cancel(&mut self, id: TransactionId) {
        self.world.sip.cancel(self.now, id);
    }

    /// A response in a dialog, and no other, names the access network (TS 34.229-1 A.3.1, condition A8).
    pub(crate) fn respond(&mut self, to: &Incoming, mut response: Response) {
        let opens_dialog = to.request.method == Method::Invite && response.status < 300;
        let in_dialog =
            opens_dialog || (to.request.headers.tag("To").is_some() && response.status != 481);
        if let Some(info) = self.network.access_info().filter(|_| in_dialog) {
            response.headers.push("P-Access-Network-Info", info);
        }
        self.world.sip.respond(self.now, to.id, response);
    }

    pub(crate) fn respond_with(&mut self, to: &Incoming, status: u16) {
        self.respond(to, to.request.response(status));
    }
}
