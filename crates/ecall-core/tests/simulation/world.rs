//! The UE's host, the wire and the modem, as one queue of things that will happen.

use std::collections::{BTreeMap, HashSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_aka::{End, SoftSim, Suite};
use ecall_core::*;
use ecall_msd::{Msd, Position, Propulsion, VehicleType};
use ecall_sip::{Message, Method};

use crate::far_end::{self, FarEnd, Move, PORT_C, PORT_S};
use crate::plan::{Dice, Fault, Plan};
use crate::rules::Rules;

const PCSCFS: [([u8; 4], u16); 2] = [([192, 0, 2, 1], 5060), ([192, 0, 2, 2], 5060)];
/// Far more than any call needs. A run that gets there is going round in circles.
const MAX_STEPS: usize = 20_000;

enum Happening {
    ToUe(Input),
    ToFarEnd(Flow, Vec<u8>),
    Move(usize, Move),
    Fault(Fault),
    Calm,
    /// The module says this, if the CS call with this number still stands.
    Cs(u32, CsEvent),
    /// A moment in the voice path with this number.
    Media(u32),
}

pub(crate) struct World {
    pub(crate) ladder: Option<Vec<String>>,
    pub(crate) rules: Rules,
    plan: Plan,
    dice: Dice,
    timers: Timers,
    ue: Ue,
    far: FarEnd,
    start: Instant,
    now: Duration,
    queue: BTreeMap<(Duration, usize), Happening>,
    scheduled: usize,
    /// For a P-CSCF that is dead, whether it refuses.
    dead: [Option<bool>; 2],
    connections: Vec<Flow>,
    sets: Vec<End>,
    bearers: HashSet<Purpose>,
    stored: bool,
    /// The number of the latest CS call and voice path, with the MSD that each holds while it lasts.
    cs: (u32, Option<Vec<u8>>),
    voice: (u32, Option<Vec<u8>>),
    pushing: bool,
    /// The Call-ID and tag of the dialog last acknowledged, and of the one reported connected.
    acknowledged: (String, String),
    call: Option<(String, String)>,
    silence_reported: bool,
    /// When the latest call connected.
    answered: Duration,
}

impl World {
    pub(crate) fn new(seed: u64, with_ladder: bool) -> Self {
        let mut dice = Dice::new(seed);
        let plan = Plan::draw(&mut dice);
        let mut settings = Settings::new(
            Msd::new("ECALLEXAMPLE02020".parse().unwrap(), VehicleType::M1, Propulsion::default()),
            true,
        );
        (settings.security, settings.transport, settings.await_callback) =
            (plan.security, plan.transport, plan.await_callback);
        (settings.timers.t2, settings.timers.t9) =
            (Duration::from_secs(300), Duration::from_secs(30));
        Self {
            ladder: with_ladder.then(|| vec![format!("{plan:?}")]),
            rules: Rules::default(),
            timers: settings.timers,
            ue: Ue::new(settings, [dice.0.number() as u8; 32]),
            far: FarEnd::new(&mut dice, plan.trouble),
            dead: plan
                .pcscf_recovers
                .map(|recovers| (!recovers && dice.chance(50)).then_some(false)),
            plan,
            dice,
            start: Instant::now(),
            now: Duration::ZERO,
            queue: BTreeMap::new(),
            scheduled: 0,
            connections: Vec::new(),
            sets: Vec::new(),
            bearers: HashSet::new(),
            stored: false,
            cs: (0, None),
            voice: (0, None),
            pushing: false,
            acknowledged: Default::default(),
            call: None,
            silence_reported: false,
            answered: Duration::ZERO,
        }
    }

    pub(crate) fn run(&mut self) {
        self.feed(Input::Subscriber(Some(Subscriber::new("001010123456789".parse().unwrap()))));
        self.feed(Input::Suites(Suite::ALL.to_vec()));
        self.feed(Input::Fix(Fix::new(Position::from_degrees(1.0, 2.0).unwrap())));
        self.feed(self.network());
        self.after(self.plan.calm, Happening::Calm);
        self.plan
            .faults
            .clone()
            .into_iter()
            .for_each(|(at, fault)| self.after(at, Happening::Fault(fault)));
        self.feed(Input::Trigger(self.plan.kind));
        let steps = std::iter::from_fn(|| self.step()).take(MAX_STEPS).count();
        assert!(steps < MAX_STEPS, "it never comes to rest");
        self.rules.check_end();
        let left = (
            &self.sets,
            &self.bearers,
            self.stored,
            &self.cs.1,
            &self.voice.1,
            self.ue.status().state,
        );
        assert_eq!(
            left,
            (&Vec::new(), &HashSet::new(), false, &None, &None, State::Idle),
            "something is left running"
        );
    }

    fn step(&mut self) -> Option<()> {
        let since = |due: Option<Instant>| due.map(|due| due - self.start);
        let (ue, far) = (since(self.ue.poll_timeout()), since(self.far.sip.poll_timeout()));
        let queued = self.queue.first_key_value().map(|((at, _), _)| *at);
        let next = [ue, far, queued].into_iter().flatten().min()?;
        self.now = self.now.max(next);
        self.rules.check_arrival(self.now, self.plan.calm, &self.timers, &self.far.msds);
        self.far.uninformed_since = self.rules.owed.map(|(since, _)| self.start + since);
        if queued == Some(next) {
            let (_, happening) = self.queue.pop_first()?;
            self.happen(happening);
        } else if ue == Some(next) {
            self.feed(Input::Timeout);
        } else {
            self.far.sip.handle_timeout(self.start + self.now);
        }
        self.far.advance(self.start + self.now);
        while let Some(Transmit { flow, bytes }) = self.far.sip.poll_transmit() {
            let remote = if flow.transport == Transport::Udp && flow.local.port() == PORT_S {
                (flow.local.ip(), PORT_C).into()
            } else {
                flow.local
            };
            let flow = Flow { local: flow.remote, remote, ..flow };
            self.carry(flow, "<-", &bytes, |bytes| Happening::ToUe(Input::Sip(flow, bytes)));
        }
        std::mem::take(&mut self.far.moves)
            .into_iter()
            .for_each(|(wait, at, next)| self.after(wait, Happening::Move(at, next)));
        Some(())
    }

    fn after(&mut self, wait: Duration, happening: Happening) {
        self.scheduled += 1;
        self.queue.insert((self.now + wait, self.scheduled), happening);
    }

    fn soon(&mut self, longest: u32, input: Input) {
        let wait = self.dice.within(longest);
        self.after(wait, Happening::ToUe(input));
    }

    fn note(&mut self, line: impl FnOnce() -> String) {
        if let Some(ladder) = &mut self.ladder {
            ladder.push(format!("{:9.3}  {}", self.now.as_secs_f64(), line()));
        }
    }

    fn goes_wrong(&mut self) -> bool {
        self.now < self.plan.calm && self.dice.chance(self.plan.trouble)
    }

    fn network(&self) -> Input {
        let mut network = Network::default();
        (network.ecall_over_ims, network.cs) = (self.plan.ecall_flag, Some(self.plan.cs_works));
        Input::Network(network)
    }

    fn fate(&self, pcscf: SocketAddr) -> Option<bool> {
        self.dead[usize::from(pcscf.ip() != SocketAddr::from(PCSCFS[0]).ip())]
    }

    /// `flow` is as the UE sees it. TCP keeps its order, and loses nothing but by a reset.
    fn carry(
        &mut self,
        flow: Flow,
        arrow: &str,
        bytes: &[u8],
        arrival: impl Fn(Vec<u8>) -> Happening,
    ) {
        let (is_udp, stormy) = (flow.transport == Transport::Udp, self.now < self.plan.calm);
        let lost = self.fate(flow.remote).is_some()
            || (is_udp && stormy && self.dice.chance(self.plan.loss));
        self.note(|| {
            let message = Message::parse(bytes).unwrap();
            let (line, cseq) = (
                bytes.split(|byte| *byte == b'\r').next().unwrap().escape_ascii(),
                message.headers().get("CSeq").unwrap(),
            );
            format!(
                "{arrow} {} {}  {line} ({cseq}){}",
                flow.transport,
                flow.remote,
                if lost { "  LOST" } else { "" }
            )
        });
        let copies = if lost {
            0
        } else {
            1 + usize::from(is_udp && self.dice.chance(self.plan.duplication))
        };
        for _ in 0..copies {
            let delay = if is_udp {
                self.dice.within(self.plan.delay)
            } else {
                Duration::from_millis(self.plan.delay.into()) / 2
            };
            self.after(delay, arrival(bytes.to_vec()));
        }
    }

    fn happen(&mut self, happening: Happening) {
        let now = self.start + self.now;
        match happening {
            Happening::ToUe(input) => self.feed(input),
            Happening::ToFarEnd(flow, bytes) => self.far.sip.receive(now, flow, &bytes),
            Happening::Move(at, next) => self.far.make(now, at, next),
            Happening::Fault(fault) => self.inject(fault),
            Happening::Calm => {
                self.far.trouble = 0;
                self.dead
                    .iter_mut()
                    .zip(self.plan.pcscf_recovers)
                    .filter(|(_, recovers)| *recovers)
                    .for_each(|(dead, _)| *dead = None);
            }
            Happening::Cs(number, event) if number == self.cs.0 => self.module_says(event),
            Happening::Media(number) if number == self.voice.0 => self.media(),
            Happening::Cs(..) | Happening::Media(_) => {}
        }
    }

    fn inject(&mut self, fault: Fault) {
        self.note(|| format!("!! {fault:?}"));
        match fault {
            Fault::TcpReset => {
                self.queue.retain(|_, happening| !matches!(happening, Happening::ToFarEnd(flow, _) | Happening::ToUe(Input::Sip(flow, _)) if flow.transport == Transport::Tcp));
                std::mem::take(&mut self.connections)
                    .into_iter()
                    .for_each(|flow| self.feed(Input::TransportFailed(flow)));
            }
            Fault::PcscfDies(which, refuses) => self.dead[which] = Some(refuses),
            Fault::ModemRestart => {
                self.feed(Input::Network(Network::default()));
                self.module_says(CsEvent::Ended(None));
                self.feed(Input::Cs(CsEvent::ModuleLost));
                [Purpose::Emergency, Purpose::Normal]
                    .into_iter()
                    .for_each(|purpose| self.feed(Input::BearerInDoubt(purpose)));
                self.soon(5000, self.network());
            }
            Fault::BearerLoss => self.feed(Input::BearerDown(Purpose::Emergency)),
            Fault::CsDrop => self.module_says(CsEvent::Ended(Some(41))),
            Fault::Trigger(kind) => self.feed(Input::Trigger(kind)),
            Fault::Cancel => self.feed(Input::Cancel),
        }
    }

    fn module_says(&mut self, event: CsEvent) {
        let Some(msd) = &self.cs.1 else { return };
        match event {
            CsEvent::MsdDelivered => self.far.msds.push(Msd::decode(msd).unwrap()),
            CsEvent::Ended(_) => self.cs = (self.cs.0 + 1, None),
            _ => {}
        }
        self.feed(Input::Cs(event));
    }

    /// Audio flows while the PSAP has the call and its P-CSCF lives. The PSAP's modem takes a
    /// push, and asks by itself as long as it has no MSD.
    fn media(&mut self) {
        let Some(msd) = self.voice.1.clone() else { return };
        let is_ours = |call: &&far_end::Call| {
            call.incoming.request.headers.call_id() == Some(&self.acknowledged.0)
        };
        let flows = self
            .far
            .calls
            .iter()
            .filter(is_ours)
            .any(|call| call.is_up && self.fate(call.incoming.flow.local).is_none());
        let asks = self
            .far
            .calls
            .iter()
            .filter(is_ours)
            .any(|call| call.lacks_data(self.far.uninformed_since));
        let (pushing, works) = (std::mem::take(&mut self.pushing), flows && !self.goes_wrong());
        self.after(Duration::from_secs(20), Happening::Media(self.voice.0));
        if works && (pushing || asks) {
            let msd = Msd::decode(&msd).unwrap();
            let identifier = msd.message_identifier;
            self.far.msds.push(msd);
            self.feed(Input::Voice(VoiceEvent::MsdDelivered(identifier)));
        } else if pushing {
            self.feed(Input::Voice(VoiceEvent::MsdFailed(Cause::T5Expired)));
        } else if !flows {
            self.silence_reported = true;
            self.feed(Input::Voice(VoiceEvent::Silence));
        }
    }

    fn feed(&mut self, input: Input) {
        let (was_connected, call) = (self.rules.connected, self.call.clone());
        self.ue.handle(self.start + self.now, input);
        let (mut hung_up, mut excused) = (false, self.silence_reported);
        while let Some(output) = self.ue.poll_output() {
            match &output {
                Output::Send(sent) if sent.bytes.starts_with(b"BYE") => {
                    hung_up |= call == Some(dialog_of(&sent.bytes))
                }
                Output::Cs(CsCommand::HangUp) => hung_up |= was_connected,
                Output::Event(Event::Ended { cause: Cause::Superseded, .. }) => excused = true,
                Output::Event(Event::Ended { cause: Cause::T2Expired, .. }) => {
                    excused = self.now >= self.answered + self.timers.t2
                }
                _ => {}
            }
            self.carry_out(output);
        }
        assert!(!hung_up || excused, "the IVS hangs up on a PSAP before T2");
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Send(sent) => self.send(sent),
            Output::Event(event) => self.on_event(&event),
            Output::OpenBearer(purpose) => self.open(purpose),
            Output::CloseBearer(purpose) => {
                self.bearers.remove(&purpose);
                self.queue.retain(|_, happening| !matches!(happening, Happening::ToUe(Input::BearerUp(which, _)) if *which == purpose));
            }
            Output::Authenticate(challenge) => {
                let outcome = (!self.goes_wrong())
                    .then(|| SoftSim::new(far_end::algorithm()).authenticate(&challenge));
                self.soon(500, Input::Authenticated(challenge, outcome));
            }
            Output::InstallSecurity(set) => {
                let installed = !self.goes_wrong();
                self.sets.push(set.local);
                self.soon(1, Input::SecurityInstalled(set.local, installed));
            }
            Output::RemoveSecurity(set) => self.sets.retain(|local| *local != set.local),
            Output::Save(record) => self.stored = record.is_some(),
            Output::Cs(CsCommand::Dial(_, msd) | CsCommand::Answer(msd)) => self.dial(msd),
            Output::Cs(CsCommand::Load(msd)) => self.cs.1 = self.cs.1.take().map(|_| msd),
            Output::Cs(_) => self.cs = (self.cs.0 + 1, None),
            Output::Voice(VoiceCommand::Carry(_)) if self.voice.1.is_none() => {
                self.voice.1 = Some(Vec::new());
                self.after(Duration::from_secs(4), Happening::Media(self.voice.0));
            }
            Output::Voice(VoiceCommand::Load(_, msd)) => self.voice.1 = Some(msd),
            Output::Voice(VoiceCommand::Push) => self.pushing = true,
            Output::Voice(VoiceCommand::Stop) => {
                (self.voice, self.pushing) = ((self.voice.0 + 1, None), false)
            }
            Output::Voice(_) => {}
            other => panic!("unexpected {other:?}"),
        }
    }

    fn on_event(&mut self, event: &Event) {
        self.note(|| format!("** {event}"));
        self.rules.on_event(self.now, event, &self.far.msds);
        match event {
            Event::Connected { domain, .. } => {
                self.call = (*domain == Domain::Ims).then(|| self.acknowledged.clone());
                (self.silence_reported, self.answered) = (false, self.now);
            }
            Event::Reattempt { .. } | Event::Ended { .. } => self.call = None,
            Event::TimerStarted { .. } if self.dice.chance(50) => {
                self.soon(40_000, Input::Cs(CsEvent::Ringing))
            }
            _ => {}
        }
    }

    fn send(&mut self, Transmit { flow, bytes }: Transmit) {
        if bytes.starts_with(b"ACK") && self.call.is_none() {
            self.acknowledged = dialog_of(&bytes);
        }
        match (self.fate(flow.remote), flow.transport) {
            (Some(true), _) => self.soon(self.plan.delay, Input::TransportFailed(flow)),
            (_, Transport::Udp) => {}
            _ if self.connections.contains(&flow) => {}
            (Some(false), _) => self
                .after(Duration::from_millis(2500), Happening::ToUe(Input::TransportFailed(flow))),
            (None, _) => self.connections.push(flow),
        }
        self.carry(flow, "->", &bytes, |bytes| {
            Happening::ToFarEnd(Flow { local: flow.remote, remote: flow.local, ..flow }, bytes)
        });
    }

    fn open(&mut self, purpose: Purpose) {
        self.bearers.insert(purpose);
        let server = if purpose == Purpose::Emergency { 50100 } else { 50200 };
        let paths = PCSCFS.map(|pcscf| {
            let mut path = Path::new(pcscf.into(), ([192, 0, 2, 9], server + 9).into(), 40000);
            path.protected =
                Some(ProtectedPorts { server, clients: [1, 2, 3, 4].map(|n| server + n) });
            path
        });
        match (self.goes_wrong(), self.dice.chance(50)) {
            (false, _) => self.soon(800, Input::BearerUp(purpose, paths.to_vec())),
            (true, true) => self.soon(800, Input::BearerDown(purpose)),
            // It is stuck.
            (true, false) => {}
        }
    }

    fn dial(&mut self, msd: Vec<u8>) {
        self.note(|| "-> CS call".into());
        self.cs = (self.cs.0 + 1, Some(msd));
        let script: &[(u64, CsEvent)] =
            match (self.plan.cs_works && !self.goes_wrong(), self.dice.chance(80)) {
                (true, _) => &[
                    (1, CsEvent::Alerting),
                    (2, CsEvent::Connected),
                    (3, CsEvent::MsdRequested),
                    (5, CsEvent::MsdDelivered),
                    (20, CsEvent::Ended(Some(16))),
                ],
                (false, true) => &[(2, CsEvent::Ended(Some(34)))],
                (false, false) => &[],
            };
        script.iter().for_each(|(at, event)| {
            self.after(Duration::from_secs(*at), Happening::Cs(self.cs.0, *event))
        });
    }
}

fn dialog_of(bytes: &[u8]) -> (String, String) {
    let Ok(Message::Request(request)) = Message::parse(bytes) else { panic!("not a request") };
    assert!(matches!(request.method, Method::Ack | Method::Bye));
    (
        request.headers.call_id().unwrap().to_owned(),
        request.headers.tag("To").unwrap_or_default().to_owned(),
    )
}
