//! The real agent and the simulated network, both held against the tables.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use ecall_ivs::{Agent, Config, Kind, Options};
use ecall_sim::checks::Calls;
use ecall_sim::findings::{Case, Outcome, Packet};
use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_sim::network::{Direction, Event, Network};
use ecall_sim::scenario::{Receipt, Scenario};
use ecall_sim::server::Server;

async fn call(scenario: Scenario, dialect: &str) -> Vec<Case> {
    let network = Network::new(scenario, [7; 32]);
    let mut server = Server::bind((Ipv4Addr::LOCALHOST, 0).into(), network).await.unwrap();
    let mut settings = ModemSettings::default();
    settings.cs_psap.talk_time = Duration::from_millis(100);
    let modem = VirtualModem::start(settings).unwrap();
    let mut overrides = vec![
        format!("modem.port='{}'", modem.path().display()),
        format!("ims.pcscf_port={}", server.address().port()),
        format!("ims.dialect={dialect}"),
    ];
    overrides.extend((!scenario.registration).then(|| "ims.security=unregistered".into()));
    let vehicle = include_str!("../../src/bin/ecall-sim/demo/vehicle.toml");
    let mut options = Options::default();
    options.await_callback = scenario.callback;
    let mut agent = Agent::start_with(Config::parse(vehicle, &overrides).unwrap(), options);
    agent.trigger(if scenario.manual { Kind::Manual } else { Kind::Automatic });

    let (start, mut calls, mut cases) = (Instant::now(), Calls::default(), Vec::new());
    let mut to_end = 1 + u8::from(scenario.callback);
    while to_end > 0 {
        tokio::select! {
            event = agent.next_event() => {
                to_end -= u8::from(matches!(event.unwrap(), ecall_ivs::Event::Ended { .. }));
            }
            event = server.next_event() => if let Event::Message(record) = event {
                let (from, to) = match record.direction {
                    Direction::Uplink => (record.flow.remote, record.flow.local),
                    Direction::Downlink => (record.flow.local, record.flow.remote),
                };
                let (time, transport) = (record.at - start, record.flow.transport);
                let bytes = record.bytes.to_vec();
                cases.extend(calls.push(Packet { time, from, to, transport, protected: None, frame: None, flaw: None, bytes }));
            }
        }
    }
    agent.shutdown().await;
    cases.extend(calls.finish());
    cases
}

#[tokio::test]
async fn neither_end_departs_from_the_tables() {
    // The in-band modem, the timers and an operator take real time, and add no kind of message.
    let quick = Scenario::ALL.iter().filter(|it| {
        let inband = it.inband_request || it.status == Some(200) && it.receipt != Receipt::Positive;
        it.ecall_flag && it.status.is_some() && !inband && !it.operator
    });
    let refusal = Scenario::named("unsupported-data").unwrap();
    let runs = quick.map(|it| (*it, "rfc8147")).chain([(refusal, "ts34229"), (refusal, "draft")]);
    let mut faults = Vec::new();
    for (scenario, dialect) in runs {
        let cases = tokio::time::timeout(Duration::from_secs(60), call(scenario, dialect)).await;
        let [case] = &cases.expect(scenario.name)[..] else { panic!("{}", scenario.name) };
        assert_ne!(case.outcome(), Outcome::NotRun);
        let failed = case.verdicts.iter().filter(|it| !it.passed);
        faults.extend(failed.map(|it| format!("{}, {dialect}: {it:?}", scenario.name)));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
