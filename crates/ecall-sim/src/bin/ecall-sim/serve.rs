//! `ecall-sim serve`: a standing network that prints each call and its MSDs.

use std::future::pending;
use std::net::SocketAddr;
use std::path::Path;

use ecall_inband::Tables;
use ecall_ivs::program::Program;
use ecall_msd::Msd;
use ecall_sim::modem::{CsCall, CsEvent};
use ecall_sim::network::Event;
use ecall_sim::scenario::Scenario;

use crate::console;
use crate::failure::Failure;
use crate::listen::listen;
use crate::module::{self, Module};
use crate::subscriber::{Protection, Subscriber};
use crate::terminal::{print, print_msd};

pub(crate) async fn run(
    program: &mut Program,
    address: SocketAddr,
    scenario: Scenario,
    subscriber: &Subscriber,
    protection: &Protection,
    tables: Option<Tables>,
    module_path: Option<&Path>,
) -> Result<(), Failure> {
    // It must end in good order, which takes its associations out of the kernel.
    program.catch_stop()?;
    let modem = match tables.as_ref().is_none_or(Tables::is_lab) {
        true => "lab tables, which only this project's modem understands; see --tables",
        false => "the tables of --tables; interworking with another modem is unproven",
    };
    let mut server = listen(address, scenario, subscriber.algorithm(), tables).await?;
    let ipsec = protection.apply(&mut server).await?;
    let pcscf = server.address().ip();
    let mut module = module_path
        .map(|path| Module::start(path, pcscf, &scenario, subscriber.algorithm()))
        .transpose()?;
    print(format!("listening on {} (UDP and TCP)", server.address()))?;
    print(format!("scenario {}: {}", scenario.name, scenario.summary))?;
    print(format!("IPsec is {ipsec}"))?;
    print(format!("the in-band modem uses {modem}"))?;
    if let Some(path) = module_path {
        print(format!("a virtual modem is at {}, for the profile \"simulator\"", path.display()))?;
    }
    print("type help for the operator's commands")?;
    let mut commands = console::open();
    loop {
        tokio::select! {
            // Output that cannot be written is no reason to drop the calls.
            event = server.next_event() => drop(show(event)),
            event = next_module_event(module.as_mut()) => drop(show_module_event(event)),
            Some(line) = commands.recv() => drop(console::obey(&line, &mut server, module.as_mut())),
            () = program.stop_requested() => return Ok(()),
        }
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
        CsEvent::MsdReceived(bytes) => match Msd::decode(&bytes) {
            Ok(msd) => print("CS call: MSD in-band").and_then(|()| print_msd(&msd)),
            Err(cause) => print(format!("CS call: the MSD cannot be read: {cause}")),
        },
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
