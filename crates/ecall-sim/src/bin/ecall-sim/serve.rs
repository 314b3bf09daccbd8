//! `ecall-sim serve`: a standing network that prints each call and its MSDs.

use std::future::pending;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use ecall_inband::Tables;
use ecall_ivs::Recorder;
use ecall_ivs::program::Program;
use ecall_msd::Msd;
use ecall_sim::checks;
use ecall_sim::conformance::TestCase;
use ecall_sim::modem::{CsCall, CsEvent, Radio};
use ecall_sim::network::{Direction, Event, Record};
use ecall_sim::scenario::Scenario;

use crate::console;
use crate::failure::{Failure, Usage};
use crate::listen::listen;
use crate::module::{self, Module, Ports};
use crate::subscriber::{Protection, Subscriber};
use crate::terminal::{print, print_msd};
use crate::values::{address, capture, hint, tables};

#[derive(Args)]
pub(crate) struct Command {
    /// The IP address and port, for both UDP and TCP; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:5060", value_parser = address)]
    listen: SocketAddr,
    /// What happens in each call: a scenario of `demo --list`, or a case of `conformance --list`
    /// [default: msd-update, or the one case of --cases]
    #[arg(long, visible_alias = "case", value_name = "NAME")]
    scenario: Option<String>,
    /// Add the cases in this folder's .toml files
    #[arg(long = "cases", value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Stay on the line this long after the last exchange [default: a quarter of a second]
    #[arg(long, value_name = "SECONDS")]
    talk: Option<u16>,
    #[command(flatten)]
    ports: Ports,
    /// Record every SIP message
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    subscriber: Subscriber,
    #[command(flatten)]
    protection: Protection,
    /// The in-band modem's tables, from `ecall-sim inband import` [default: lab tables]
    #[arg(long, value_name = "FILE", value_parser = tables)]
    tables: Option<Box<Tables>>,
}

impl Command {
    /// The scenario, and the radio of the modem's cell. A lab's own case comes before a built-in
    /// scenario of the same name.
    fn scenario(&self) -> Result<(Scenario, Radio), String> {
        let cases = TestCase::load(&self.folders).map_err(|error| error.to_string())?;
        let (own, built_in): (Vec<&TestCase>, Vec<_>) =
            cases.iter().partition(|case| case.definition.file.is_some());
        let own_names = own.iter().map(|case| case.name).collect::<Vec<_>>().join(", ");
        let name = match (&self.scenario, &own[..]) {
            (Some(name), _) => name,
            (None, []) => Scenario::DEFAULT.name,
            (None, [only]) => only.name,
            (None, _) => return Err(format!("choose a case with --scenario: {own_names}")),
        };
        let of_case = |case: &TestCase| match case.definition.radio {
            Some(checks::Radio::Nr) => (case.scenario, Radio::Nr),
            _ => (case.scenario, Radio::EUtran),
        };
        let scenarios = Scenario::ALL.iter().map(|&scenario| (scenario, Radio::EUtran));
        let (own, built_in) = (own.into_iter().map(of_case), built_in.into_iter().map(of_case));
        let all: Vec<_> = own.chain(scenarios).chain(built_in).collect();
        all.iter().find(|(it, _)| it.name.eq_ignore_ascii_case(name)).copied().ok_or_else(|| {
            let hint = hint(name, all.iter().map(|(it, _)| it.name));
            format!(
                "there is no such scenario or case as {name:.80}{hint}\n\
                 `ecall-sim demo --list` and `ecall-sim conformance --list` give the names"
            )
        })
    }

    pub(crate) async fn run(self, program: &mut Program) -> Result<(), Failure> {
        // It must end in good order, which takes its associations out of the kernel.
        program.catch_stop()?;
        let (mut scenario, radio) = self.scenario().map_err(Usage::from_error)?;
        let Self { listen: address, talk, ports, subscriber, protection, .. } = self;
        scenario.talk = talk.map_or(scenario.talk, |seconds| Duration::from_secs(seconds.into()));
        let tables = self.tables.map(|tables| *tables);
        let modem = match tables.as_ref().is_none_or(Tables::is_lab) {
            true => "lab tables, which only this project's modem understands; see --tables",
            false => "the tables of --tables; interworking with another modem is unproven",
        };
        let mut server = listen(address, scenario, subscriber.algorithm(), tables).await?;
        let ipsec = protection.apply(&mut server).await?;
        let pcscf = server.address().ip();
        let (at_path, qmi_path) = (ports.modem.clone(), ports.qmi.clone());
        let mut module = (at_path.is_some() || qmi_path.is_some())
            .then(|| Module::start(ports, pcscf, &scenario, radio, subscriber.algorithm()))
            .transpose()?;
        // Last, so that a start that fails leaves an earlier capture whole.
        let capture = self.pcap.as_deref().map(capture).transpose()?;
        program.wait_for(capture.as_ref());
        let mut recorder = capture.map(Recorder::new);
        print(format!("listening on {} (UDP and TCP)", server.address()))?;
        print(format!("scenario {}: {}", scenario.name, scenario.summary))?;
        print(format!("IPsec is {ipsec}"))?;
        print(format!("the in-band modem uses {modem}"))?;
        if let Some(path) = at_path {
            print(format!(
                "a virtual modem is at {}, for the profile \"simulator\"",
                path.display()
            ))?;
        }
        if let Some(path) = qmi_path {
            print(format!("the virtual modem's QMI port is at {}", path.display()))?;
        }
        print("type help for the operator's commands")?;
        let mut commands = console::open();
        loop {
            tokio::select! {
                event = server.next_event() => {
                    if let (Event::Message(message), Some(recorder)) = (&event, &mut recorder) {
                        record(message, recorder);
                    }
                    // Output that cannot be written is no reason to drop the calls.
                    drop(show(event));
                }
                event = next_module_event(module.as_mut()) => drop(show_module_event(event)),
                Some(line) = commands.recv() => {
                    drop(console::obey(&line, &mut server, module.as_mut()));
                }
                () = program.stop_requested() => return Ok(()),
            }
        }
    }
}

fn record(message: &Record, recorder: &mut Recorder) {
    let Record { flow, bytes, .. } = message;
    match message.direction {
        Direction::Uplink => recorder.record(flow.remote, flow.local, flow.transport, bytes),
        Direction::Downlink => recorder.record(flow.local, flow.remote, flow.transport, bytes),
    }
}

async fn next_module_event(module: Option<&mut Module>) -> module::Event {
    match module {
        Some(module) => module.next_event().await,
        None => pending().await,
    }
}

fn show_module_event(event: module::Event) -> Result<(), Failure> {
    match event {
        module::Event::Cs(event) => show_cs_event(event),
        module::Event::Reset => print("modem: reset by the vehicle"),
        module::Event::Radio(is_on) => print(format!("modem: {}", module::radio_text(is_on))),
    }
}

fn show_cs_event(event: CsEvent) -> Result<(), Failure> {
    match event {
        CsEvent::Dialled(call) => {
            let kind = match call {
                CsCall::Automatic => "an automatic eCall",
                CsCall::Manual => "a manual eCall",
                CsCall::Test => "a test eCall",
                CsCall::Reconfiguration => "a reconfiguration eCall",
                _ => "112, without the eCall flag",
            };
            print(format!("CS call: dialled {kind}"))
        }
        CsEvent::Answered => print("CS call: answered"),
        CsEvent::MsdReceived(bytes) => {
            match Msd::decode(&bytes) {
                Ok(msd) => print("CS call: MSD in-band").and_then(|()| print_msd(&msd))?,
                Err(cause) => print(format!("CS call: the MSD cannot be read: {cause}"))?,
            }
            print(format!("CS call: in hex {}", hex::encode(bytes)))
        }
        CsEvent::Released(cause) => print(format!("CS call: released with cause {cause}")),
        CsEvent::HungUp => print("CS call: released by the vehicle"),
        _ => Ok(()),
    }
}

fn show(event: Event) -> Result<(), Failure> {
    match event {
        Event::Registered { identity, emergency, access, .. } => {
            let purpose = if emergency { " for emergency" } else { "" };
            print(format!("registered {identity}{purpose}, with {access}"))
        }
        Event::Deregistered { identity, .. } => print(format!("deregistered {identity}")),
        Event::Resynchronised { .. } => print("resynchronised with the card"),
        Event::ChallengeRefused { .. } => print("the card refused a wrong MAC"),
        Event::Denied { method, status, cause, .. } => {
            print(format!("{status} to a {method}: {cause}"))
        }
        Event::Discarded { flow, cause, .. } => {
            print(format!("dropped a message between {} and {}: {cause}", flow.remote, flow.local))
        }
        Event::KernelRefused { cause, .. } => print(format!("IPsec failed: {cause}")),
        Event::Called { call, service, source, registered, .. } => {
            let status = if registered { "registered" } else { "unregistered" };
            print(format!("call {call}: {service} from {source}, {status}"))
        }
        Event::CalledBack { call, identity, .. } => {
            print(format!("call {call}: calling {identity} back"))
        }
        Event::Msd { call, method, msd: Ok(msd), .. } => {
            print(format!("call {call}: MSD in the {method}"))?;
            print_msd(&msd)
        }
        Event::Msd { call, method, msd: Err(cause), .. } => {
            print(format!("call {call}: the MSD in the {method} cannot be read: {cause}"))
        }
        Event::Inband { call, signal, .. } => print(format!("call {call}: in-band {signal}")),
        Event::InbandMsd { call, msd: Ok(msd), .. } => {
            print(format!("call {call}: MSD in-band"))?;
            print_msd(&msd)
        }
        Event::InbandMsd { call, msd: Err(cause), .. } => {
            print(format!("call {call}: the in-band MSD cannot be read: {cause}"))
        }
        Event::InbandFailed { call, .. } => print(format!("call {call}: no MSD came in-band")),
        Event::Refused { call, reason, .. } => {
            print(format!("call {call}: the vehicle refused the request: {reason}"))
        }
        Event::Ended { call, ending, .. } => print(format!("call {call}: {ending}")),
        _ => Ok(()),
    }
}
