//! A program's own modem back end, also one that blocks or panics. Every P-CSCF is a
//! loopback socket of the test's own, and no back end here reaches a module.

use std::process::Command;
use std::sync::{Arc, Barrier};
use std::time::Duration;

use ecall_ivs::modem::{
    Backend, Bearer, Challenge, CsCommand, CsEvent, Outcome, Purpose, Reply, Report, Reporter,
    Status,
};
use ecall_ivs::{Agent, Cause, Config, Domain, Event, Kind, Options, StartError, State};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;

const TEST_NETWORK: &str = "00101";
const PUBLIC_NETWORK: &str = "26201";
const CONFIG: &str = r#"
    vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
    sim = { source = "soft", imsi = "001010123456789", imei = "352099001761481" }
    ims = { security = "unregistered", transport = "udp" }
"#;
const NOT_LIVE: &str = "modem={backend='custom',live=false}";

/// What the agent has asked of the back end. The test gives the answers.
#[derive(Debug)]
enum Asked {
    Start(Reporter),
    Open(Reply<Bearer>),
    Close,
    Call(CsCommand, Reply<()>),
    Stop,
}

struct Puppet {
    asked: mpsc::UnboundedSender<Asked>,
    /// Runs at the start of `open_bearer`.
    before_open: Box<dyn Fn() + Send + Sync>,
}

impl Backend for Puppet {
    fn start(&mut self, reporter: Reporter) {
        let _ = self.asked.send(Asked::Start(reporter));
    }

    fn open_bearer(&self, _: Purpose, reply: Reply<Bearer>) {
        (self.before_open)();
        let _ = self.asked.send(Asked::Open(reply));
    }

    fn close_bearer(&self, _: Purpose) {
        let _ = self.asked.send(Asked::Close);
    }

    fn authenticate(&self, _: Challenge, reply: Reply<Outcome>) {
        reply.fail("there is no card");
    }

    fn control_call(&self, command: CsCommand, reply: Reply<()>) {
        let _ = self.asked.send(Asked::Call(command, reply));
    }

    fn stop(self: Box<Self>, reply: Reply<()>) {
        let _ = self.asked.send(Asked::Stop);
        reply.send(());
    }
}

struct Bench {
    agent: Agent,
    reporter: Reporter,
    asked: mpsc::UnboundedReceiver<Asked>,
    pcscf: UdpSocket,
}

impl Bench {
    /// An agent that has been told of a test network with eCall over IMS.
    async fn start(overrides: &[&str], before_open: impl Fn() + Send + Sync + 'static) -> Self {
        let bench = Self::in_set_up(overrides, |_| Options::default(), before_open).await;
        bench.reporter.report(camped_on(TEST_NETWORK));
        bench
    }

    /// An agent whose back end has reported nothing yet.
    async fn in_set_up(
        overrides: &[&str],
        options: fn(&Config) -> Options,
        before_open: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let pcscf = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let mut overrides: Vec<_> = overrides.iter().map(ToString::to_string).collect();
        overrides.push(format!("ims.pcscf={}", pcscf.local_addr().unwrap()));
        let (sender, mut asked) = mpsc::unbounded_channel();
        let config = Config::parse(CONFIG, &overrides).unwrap();
        let mut options = options(&config);
        options.modem =
            Some(Box::new(Puppet { asked: sender, before_open: Box::new(before_open) }));
        let agent = Agent::start_with(config, options);
        let Some(Asked::Start(reporter)) = soon(asked.recv()).await else { panic!("no start") };
        Self { agent, reporter, asked, pcscf }
    }

    async fn next_request(&mut self) -> Asked {
        soon(self.asked.recv()).await.unwrap()
    }

    async fn expect_dial(&mut self) -> Reply<()> {
        loop {
            if let Asked::Call(CsCommand::Dial(Kind::Automatic, msd), reply) =
                self.next_request().await
            {
                let vin = ecall_ivs::msd::Msd::decode(&msd).unwrap().vin;
                assert_eq!(vin.as_str(), "ECALLEXAMPLE02020");
                return reply;
            }
        }
    }

    async fn grant_bearer(&mut self) {
        let Asked::Open(reply) = self.next_request().await else { panic!("no bearer asked for") };
        let mut bearer = Bearer::default();
        bearer.addresses = vec![([127, 0, 0, 1].into(), None)];
        reply.send(bearer);
    }

    async fn wait_for(&mut self, wanted: impl Fn(&Event) -> bool) -> Event {
        loop {
            let event = soon(self.agent.next_event()).await.unwrap();
            if wanted(&event) {
                return event;
            }
        }
    }
}

fn camped_on(plmn: &str) -> Report {
    let mut status = Status::default();
    status.network.plmn = plmn.parse().ok();
    status.network.ecall_over_ims = true;
    Report::Status(status)
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.unwrap()
}

#[test]
fn options_keep_their_traits() {
    fn check<T: Default + std::fmt::Debug + Send + Sync + Unpin>() {}
    check::<Options>();
}

#[tokio::test]
async fn unless_it_is_live_no_back_end_is_asked_to_call_on_a_public_network() {
    for overrides in [&[NOT_LIVE][..], &[], &["modem={port='/no/such/port',live=false}"]] {
        let mut bench = Bench::start(overrides, || {}).await;
        bench.reporter.report(camped_on(PUBLIC_NETWORK));
        bench.agent.trigger(Kind::Automatic);
        let end = bench.wait_for(|event| matches!(event, Event::Ended { .. })).await;
        assert!(matches!(end, Event::Ended { cause: Cause::NotLive, .. }), "{end:?}");
        bench.agent.shutdown().await;
        let request = soon(bench.asked.recv()).await;
        assert!(matches!(request, Some(Asked::Stop)), "{request:?}");
    }
}

#[tokio::test]
async fn a_live_back_end_is_asked_to_call_on_a_public_network() {
    let mut bench = Bench::start(&["modem={backend='custom',live=true}"], || {}).await;
    bench.reporter.report(camped_on(PUBLIC_NETWORK));
    bench.agent.trigger(Kind::Automatic);
    bench.grant_bearer().await;
    let mut invite = [0; 4096];
    soon(bench.pcscf.recv(&mut invite)).await.unwrap();
    assert!(invite.starts_with(b"INVITE urn:service:sos.ecall.automatic"));
}

#[tokio::test]
async fn only_a_back_end_that_says_no_to_the_ecall_flag_loses_the_msd() {
    for says_no in [false, true] {
        let mut bench = Bench::in_set_up(&[NOT_LIVE], |_| Options::default(), || {}).await;
        let mut status = Status::default();
        status.network.plmn = TEST_NETWORK.parse().ok();
        status.network.cs = Some(false);
        if says_no {
            status.network.set_ecall_flag(Some(false));
        }
        bench.reporter.report(Report::Status(status));
        bench.agent.trigger(Kind::Automatic);
        bench.grant_bearer().await;
        let sent = bench.wait_for(|event| matches!(event, Event::InviteSent { .. })).await;
        assert!(matches!(sent, Event::InviteSent { with_msd, .. } if with_msd != says_no));
    }
}

#[tokio::test]
async fn a_bearer_that_blocks_holds_up_neither_the_agent_nor_the_cs_call() {
    let barrier = Arc::new(Barrier::new(2));
    let blocker = barrier.clone();
    let timers = "timers={emergency_registration=0.5,emergency_request=0.5}";
    let mut bench = Bench::start(&[NOT_LIVE, timers], move || _ = blocker.wait()).await;
    bench.agent.trigger(Kind::Automatic);
    bench.expect_dial().await.send(());
    bench.reporter.report(Report::Call(CsEvent::MsdDelivered));
    bench.wait_for(|event| matches!(event, Event::MsdDelivered { .. })).await;

    // Once the SDK returns, the back end learns that the bearer is no longer wanted.
    barrier.wait();
    loop {
        match bench.next_request().await {
            Asked::Open(reply) => assert!(!reply.is_awaited()),
            Asked::Close => break,
            _ => {}
        }
    }
}

#[tokio::test]
async fn a_panic_or_a_refused_dial_fails_only_that_attempt() {
    let mut bench = Bench::start(&[NOT_LIVE], || panic!("a fault in the SDK")).await;
    bench.agent.trigger(Kind::Automatic);
    bench.expect_dial().await.fail("the module is busy");
    bench
        .wait_for(|event| matches!(event, Event::Reattempt { cause: Cause::CsFailed(None), .. }))
        .await;
    bench.expect_dial().await.send(());
    bench.reporter.report(Report::Call(CsEvent::Connected));
    bench.wait_for(|event| matches!(event, Event::Connected { domain: Domain::Cs, .. })).await;
}

#[tokio::test]
async fn a_program_with_no_back_end_refuses_a_configuration_that_needs_one() {
    let config = Config::parse(CONFIG, &[NOT_LIVE.into()]).unwrap();
    assert!(matches!(Agent::start(config), Err(StartError::NoBackend)));

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, CONFIG).unwrap();
    let mut call = Command::new(env!("CARGO_BIN_EXE_ecall-ivs"));
    call.args(["call", "--test", "--set", NOT_LIVE, "--config"]).arg(file.path());
    let output = call.output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("modem.backend is \"custom\""));
}

/// A vehicle's agent on the store in `folder`, whose back end has reported nothing yet.
async fn vehicle_in_set_up(folder: &tempfile::TempDir) -> Bench {
    let store = format!("agent.state_dir='{}'", folder.path().display());
    Bench::in_set_up(&[NOT_LIVE, &store], |config| Options::vehicle(config).unwrap(), || {}).await
}

#[tokio::test]
async fn a_trigger_during_the_set_up_is_stored_at_once_and_dialled_after_it() {
    let folder = tempfile::TempDir::new().unwrap();
    let mut bench = vehicle_in_set_up(&folder).await;
    let confirmation = soon(bench.agent.trigger(Kind::Automatic)).await.unwrap();
    assert!(confirmation.accepted && confirmation.stored);
    assert!(matches!(bench.agent.try_next_event(), Some(Event::StateChanged(_))));
    assert!(matches!(bench.agent.try_next_event(), Some(Event::Triggered { .. })));
    assert!(bench.asked.is_empty(), "nothing is asked of a module that is not set up");
    bench.agent.shutdown().await;

    // The next run has the incident at once, and reports it after `Ready`.
    let mut bench = vehicle_in_set_up(&folder).await;
    soon(bench.agent.control().ping()).await.unwrap();
    assert_eq!(bench.agent.control().status().state, State::Calling);
    assert_eq!(bench.agent.try_next_event(), None);
    bench.reporter.report(camped_on(TEST_NETWORK));
    assert_eq!(bench.wait_for(|_| true).await, Event::Ready);
    assert!(matches!(bench.wait_for(|_| true).await, Event::Triggered { .. }));
    bench.grant_bearer().await;
}

#[tokio::test]
async fn a_call_that_is_found_during_the_set_up_is_adopted_before_any_is_placed() {
    let folder = tempfile::TempDir::new().unwrap();
    let bench = vehicle_in_set_up(&folder).await;
    soon(bench.agent.trigger(Kind::Automatic)).await.unwrap();
    bench.agent.shutdown().await;

    let mut bench = vehicle_in_set_up(&folder).await;
    let mut cs_only = Status::default();
    cs_only.network.plmn = TEST_NETWORK.parse().ok();
    bench.reporter.report(Report::Call(CsEvent::EmergencyCallFound));
    bench.reporter.report(Report::Status(cs_only));
    loop {
        if let Asked::Call(command, _) = bench.next_request().await {
            break assert!(matches!(command, CsCommand::Adopt(_)), "{command:?}");
        }
    }
}
