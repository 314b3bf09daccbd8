//! A UE on a bench: virtual time, a bearer that opens at once, and all that it has sent.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use ecall_aka::{Associations, SoftSim, Suite};
use ecall_core::*;
use ecall_msd::{Direction, Msd, Position, Propulsion, VehicleType};
use ecall_sip::{Message, Method, Request, Response};

pub(crate) const START: u32 = 1_800_000_000;
pub(crate) const IMPU: &str = "sip:001010123456789@ims.mnc001.mcc001.3gppnetwork.org";

pub(crate) fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

pub(crate) fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

/// An LTE cell of the test network that supports everything.
pub(crate) fn network() -> Network {
    let mut network = Network::wired();
    network.wired = false;
    network.cs = Some(true);
    network.plmn = Some("00101".parse().unwrap());
    network.cell = Some(Cell::new(Radio::EUtran, 1, 0x101));
    network
}

pub(crate) struct Lab {
    pub(crate) ue: Ue,
    pub(crate) start: Instant,
    pub(crate) now: Instant,
    /// What a bearer offers when it opens.
    pub(crate) paths: Vec<Path>,
    /// The flow of the message last taken.
    pub(crate) flow: Flow,
    /// The flow on which messages reach the UE.
    pub(crate) back: Flow,
    pub(crate) sent: VecDeque<(Duration, Transmit)>,
    events: Vec<Event>,
    /// `None` is a card that fails.
    pub(crate) card: Option<SoftSim>,
    pub(crate) challenges: usize,
    pub(crate) cs: Vec<CsCommand>,
    /// What is stored, and since when.
    pub(crate) saved: Option<(Instant, Record)>,
    pub(crate) voice: Vec<VoiceCommand>,
    /// Whether a bearer opens, or stays stuck.
    pub(crate) bearer_opens: bool,
    /// The TCP connections that the UE has asked to have opened, and reset.
    pub(crate) connects: Vec<Connect>,
    pub(crate) resets: Vec<Flow>,
    pub(crate) closed: Vec<Purpose>,
    /// The kernel's associations; `None` is a kernel that refuses them.
    pub(crate) kernel: Option<Vec<Associations>>,
}

impl Lab {
    pub(crate) fn new() -> Self {
        Self::with(|_| {})
    }

    pub(crate) fn with(change: impl FnOnce(&mut Settings)) -> Self {
        let mut lab = Self::without_a_fix(change);
        let mut fix = Fix::new(Position::from_degrees(52.22123, 5.2387).unwrap());
        fix.direction = Direction::from_degrees(90.0);
        fix.permanent = true;
        lab.input(Input::Fix(fix));
        lab
    }

    pub(crate) fn without_a_fix(change: impl FnOnce(&mut Settings)) -> Self {
        let vin = "ECALLEXAMPLE02020".parse().unwrap();
        let mut settings =
            Settings::new(Msd::new(vin, VehicleType::M1, Propulsion::default()), false);
        settings.security = Security::Giba;
        settings.await_callback = false;
        settings.timers.retry = Duration::ZERO;
        settings.timers.resume = seconds(600.0);
        settings.transport = TransportChoice::Udp;
        settings.early_repeat = false;
        change(&mut settings);
        let (now, local, remote) =
            (Instant::now(), address("192.0.2.9:5070"), address("192.0.2.1:5060"));
        let mut lab = Self {
            ue: Ue::new(settings, [1; 32]),
            start: now,
            now,
            paths: vec![Path::new(remote, local, 40000)],
            card: Some(SoftSim::new(crate::registrar::algorithm())),
            challenges: 0,
            cs: Vec::new(),
            saved: None,
            voice: Vec::new(),
            bearer_opens: true,
            connects: Vec::new(),
            resets: Vec::new(),
            closed: Vec::new(),
            kernel: Some(Vec::new()),
            flow: Flow { transport: Transport::Udp, local, remote },
            back: Flow { transport: Transport::Udp, local, remote },
            sent: VecDeque::new(),
            events: Vec::new(),
        };
        lab.input(Input::Suites(Suite::ALL.to_vec()));
        lab.input(Input::Clock(SystemTime::UNIX_EPOCH + Duration::from_secs(START.into())));
        lab.input(Input::Imei("352099001761481".parse().unwrap()));
        lab.input(Input::Subscriber(Some(Subscriber::new("001010123456789".parse().unwrap()))));
        lab.input(Input::Network(network()));
        lab
    }

    pub(crate) fn input(&mut self, input: Input) {
        self.ue.handle(self.now, input);
        while let Some(output) = self.ue.poll_output() {
            if let Some(answer) = self.carry_out(output) {
                self.ue.handle(self.now, answer);
            }
        }
    }

    fn carry_out(&mut self, output: Output) -> Option<Input> {
        match output {
            Output::Voice(command) => self.voice.push(command),
            Output::Save(record) => self.saved = record.map(|record| (self.now, record)),
            Output::Cs(command) => self.cs.push(command),
            Output::CloseBearer(purpose) => self.closed.push(purpose),
            Output::OpenBearer(_) if !self.bearer_opens => {}
            Output::OpenBearer(purpose) => {
                let server = if purpose == Purpose::Emergency { 50100 } else { 50200 };
                let mut paths = self.paths.clone();
                for path in &mut paths {
                    path.protected =
                        Some(ProtectedPorts { server, clients: [1, 2, 3, 4].map(|n| server + n) });
                }
                return Some(Input::BearerUp(purpose, paths));
            }
            Output::Authenticate(challenge) => {
                self.challenges += 1;
                return Some(Input::Authenticated(
                    challenge,
                    self.card.as_mut().map(|card| card.authenticate(&challenge)),
                ));
            }
            Output::InstallSecurity(set) => {
                let local = set.local;
                return Some(Input::SecurityInstalled(
                    local,
                    self.kernel.as_mut().map(|sets| sets.push(set)).is_some(),
                ));
            }
            Output::RemoveSecurity(set) => self.kernel.as_mut()?.retain(|other| *other != set),
            Output::Send(transmit) => self.sent.push_back((self.now - self.start, transmit)),
            Output::Event(event) => self.events.push(event),
            Output::Connect(plan) => self.connects.push(plan),
            Output::Disconnect(flow) => self.resets.push(flow),
            other => panic!("unexpected {other:?}"),
        }
        None
    }

    /// A UE with a vehicle's timers, in place of a lab's.
    pub(crate) fn in_a_vehicle() -> Self {
        Self::with(|settings| {
            settings.live = true;
            settings.await_callback = true;
            settings.timers = Timers::default();
        })
    }

    /// The stored record, as it is `outage` seconds from now.
    pub(crate) fn record_after(&self, outage: f64) -> Record {
        let (since, record) = self.saved.clone().unwrap();
        record.aged(self.now - since + seconds(outage))
    }

    /// Lets `time` pass. Every REGISTER is accepted, and each INVITE goes to `on_invite`. Returns at
    /// which second each INVITE was first sent.
    pub(crate) fn serve(
        &mut self,
        time: u32,
        mut on_invite: impl FnMut(&mut Self, Request),
    ) -> Vec<u64> {
        let (mut times, mut call_ids) = (Vec::new(), Vec::new());
        for second in 0..=time {
            self.wait(if second == 0 { 0.0 } else { 1.0 });
            while !self.sent.is_empty() {
                let Message::Request(request) = self.next_message() else { continue };
                let call_id = request.headers.call_id().unwrap().to_owned();
                match request.method {
                    Method::Invite if !call_ids.contains(&call_id) => {
                        call_ids.push(call_id);
                        times.push((self.now - self.start).as_secs());
                        on_invite(self, request);
                    }
                    Method::Invite | Method::Ack => {}
                    _ => self.respond(request.response(200).tagged("peer")),
                }
            }
        }
        times
    }

    /// A UE with AKA and the default transport, that repeats early.
    pub(crate) fn hurried(change: impl FnOnce(&mut Settings)) -> Self {
        Self::with(|settings| {
            settings.early_repeat = true;
            settings.security = Security::Aka;
            settings.transport = TransportChoice::Auto;
            change(settings);
        })
    }

    pub(crate) fn ipsec() -> Self {
        Self::with(|settings| settings.security = Security::Ipsec)
    }

    pub(crate) fn change_network(&mut self, change: impl FnOnce(&mut Network)) {
        let mut network = network();
        change(&mut network);
        self.input(Input::Network(network));
    }

    pub(crate) fn change_card(&mut self, change: impl FnOnce(&mut Subscriber)) {
        let mut subscriber = Subscriber::new("001010123456789".parse().unwrap());
        change(&mut subscriber);
        self.input(Input::Subscriber(Some(subscriber)));
    }

    pub(crate) fn module_says(&mut self, events: &[CsEvent]) {
        events.iter().for_each(|event| self.input(Input::Cs(*event)));
    }

    /// The MSD in the latest command to the module.
    pub(crate) fn loaded_msd(&self) -> Msd {
        let Some(
            CsCommand::Dial(_, msd)
            | CsCommand::Answer(msd)
            | CsCommand::Load(msd)
            | CsCommand::Adopt(msd),
        ) = self.cs.last()
        else {
            panic!("no MSD in {:?}", self.cs)
        };
        Msd::decode(msd).unwrap()
    }

    /// Accepts the REGISTER that is waiting, by GIBA.
    #[track_caller]
    pub(crate) fn register(&mut self) -> Request {
        let register = self.expect_request(Method::Register);
        self.respond(register.response(200).tagged("registrar"));
        register
    }

    pub(crate) fn sets(&self) -> &[Associations] {
        self.kernel.as_deref().unwrap()
    }

    pub(crate) fn add_pcscf(&mut self, pcscf: &str) {
        self.paths.push(Path::new(address(pcscf), self.paths[0].local, 40000));
    }

    /// Lets time pass, running each timer when it is due.
    pub(crate) fn wait(&mut self, time: f64) {
        let end = self.now + seconds(time);
        while let Some(due) = self.ue.poll_timeout().filter(|due| *due <= end) {
            self.now = self.now.max(due);
            self.input(Input::Timeout);
            assert_ne!(self.ue.poll_timeout(), Some(due), "a timer did not clear");
        }
        self.now = end;
    }

    /// The events since the last call, each as its name and then its values by key.
    pub(crate) fn events(&mut self) -> Vec<String> {
        let words = |event| {
            let serde_json::Value::Object(mut fields) = serde_json::to_value(event).unwrap() else {
                panic!()
            };
            let values = fields.remove("event").into_iter().chain(fields.into_values());
            values.map(|value| value.to_string().replace('"', "")).collect::<Vec<_>>().join(" ")
        };
        self.events.drain(..).map(words).collect()
    }

    fn next_message(&mut self) -> Message {
        let (_, transmit) = self.sent.pop_front().expect("the UE sent nothing");
        self.flow = transmit.flow;
        // Under IPsec, UDP comes back from the P-CSCF's client port to our server port.
        let sets = self.kernel.iter().flatten();
        self.back = match sets.rev().find(|set| set.local.port_c == self.flow.local.port()) {
            Some(set) if self.flow.transport == Transport::Udp => Flow {
                local: (set.local.address, set.local.port_s).into(),
                remote: (set.remote.address, set.remote.port_c).into(),
                ..self.flow
            },
            _ => self.flow,
        };
        Message::parse(&transmit.bytes).unwrap()
    }

    #[track_caller]
    pub(crate) fn expect_request(&mut self, method: Method) -> Request {
        match self.next_message() {
            Message::Request(request) if request.method == method => request,
            other => panic!("expected {method}, got {other:?}"),
        }
    }

    #[track_caller]
    pub(crate) fn expect_response(&mut self, status: u16) -> Response {
        match self.next_message() {
            Message::Response(response) if response.status == status => response,
            other => panic!("expected {status}, got {other:?}"),
        }
    }

    #[track_caller]
    pub(crate) fn expect_silence(&mut self) {
        if !self.sent.is_empty() {
            panic!("expected nothing, got {:?}", self.next_message());
        }
    }

    pub(crate) fn deliver(&mut self, bytes: impl Into<Vec<u8>>) {
        self.input(Input::Sip(self.back, bytes.into()));
    }

    pub(crate) fn respond(&mut self, response: Response) {
        self.deliver(response.to_bytes());
    }

    /// Sends a request and takes the response, which must have this status.
    #[track_caller]
    pub(crate) fn ask(&mut self, request: &Request, status: u16) -> Response {
        self.deliver(request.to_bytes());
        self.expect_response(status)
    }

    /// Triggers an eCall and lets it register. Returns the INVITE.
    pub(crate) fn call(&mut self, kind: Kind) -> Request {
        self.input(Input::Trigger(kind));
        self.register();
        self.events();
        self.expect_request(Method::Invite)
    }

    /// An automatic eCall, answered with a positive ack.
    pub(crate) fn connect(&mut self) -> crate::psap::Psap {
        let psap = crate::psap::Psap::new(self.call(Kind::Automatic));
        self.respond(psap.answer(200, Some(true)));
        self.expect_request(Method::Ack);
        self.events();
        psap
    }
}
