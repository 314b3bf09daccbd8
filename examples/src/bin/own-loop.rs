//! The core under a loop of our own: one blocking UDP socket, no threads and no tokio.
//!
//! This is the least that delivers an MSD. It has no voice, TCP, AKA, CS domain or store.

use std::error::Error;
use std::io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
use std::net::{SocketAddr, UdpSocket};
use std::time::{Instant, SystemTime};

use ecall_core::{
    Cause, Event, Flow, Input, Kind, Network, Output, Path, Security, Settings, Subscriber,
    Transport, TransportChoice, Ue, VoiceCommand, VoiceEvent,
};
use ecall_msd::{Msd, Propulsion};
use toml::de::{DeTable, DeValue};

fn main() -> Result<(), Box<dyn Error>> {
    // The core reads no files. Its settings come from wherever the platform keeps them.
    let path = std::env::args_os().nth(1).ok_or("usage: own-loop CONFIG")?;
    let text = std::fs::read_to_string(path)?;
    let config = DeValue::Table(DeTable::parse(&text)?.into_inner());
    let get = |table: &str, key: &str| {
        let value =
            config.get(table).and_then(|table| table.get_ref().get(key)?.get_ref().as_str());
        value.ok_or(format!("{table}.{key} must be a string"))
    };
    let pcscf: SocketAddr = get("ims", "pcscf")?.parse()?;
    if !pcscf.ip().is_loopback() {
        return Err("ims.pcscf must be on loopback: this example has no voice".into());
    }
    let socket = UdpSocket::bind((pcscf.ip(), 0))?;
    let local = socket.local_addr()?;
    // The PSAP's audio comes here, and is not read. A host with voice binds the next port too.
    let media = UdpSocket::bind((pcscf.ip(), 0))?;
    let media_port = media.local_addr()?.port();

    let (vin, vehicle_type) = (get("vehicle", "vin")?.parse()?, get("vehicle", "type")?.parse()?);
    let mut settings = Settings::new(Msd::new(vin, vehicle_type, Propulsion::default()), true);
    (settings.security, settings.transport) = (Security::Giba, TransportChoice::Udp);
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| error.to_string())?;
    let mut ue = Ue::new(settings, seed);
    for input in [
        Input::Imei(get("sim", "imei")?.parse()?),
        Input::Subscriber(Some(Subscriber::new(get("sim", "imsi")?.parse()?))),
        Input::Network(Network::wired()),
        Input::Clock(SystemTime::now()),
        Input::Trigger(Kind::Automatic),
    ] {
        ue.handle(Instant::now(), input);
    }

    let mut outcome = None;
    loop {
        while let Some(output) = ue.poll_output() {
            let answer = match output {
                Output::OpenBearer(purpose) => {
                    Input::BearerUp(purpose, vec![Path::new(pcscf, local, media_port)])
                }
                Output::Send(message) => {
                    match socket.send_to(&message.bytes, message.flow.remote) {
                        Ok(_) => continue,
                        Err(_) => Input::TransportFailed(message.flow),
                    }
                }
                Output::Voice(VoiceCommand::Push) => {
                    Input::Voice(VoiceEvent::MsdFailed(Cause::NoVoice))
                }
                Output::Event(event) => {
                    println!("{event}");
                    if let Event::Ended { msd_delivered, .. } = event {
                        outcome = Some(msd_delivered);
                    }
                    continue;
                }
                _ => continue,
            };
            ue.handle(Instant::now(), answer);
        }
        if let Some(delivered) = outcome {
            return if delivered { Ok(()) } else { Err("the MSD was not delivered".into()) };
        }
        let input = wait(&socket, ue.poll_timeout())?;
        ue.handle(Instant::now(), input);
    }
}

/// The next datagram, or the deadline.
fn wait(socket: &UdpSocket, deadline: Option<Instant>) -> std::io::Result<Input> {
    let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    if left.is_some_and(|left| left.is_zero()) {
        return Ok(Input::Timeout);
    }
    socket.set_read_timeout(left)?;
    let mut buffer = [0; 65_535];
    match socket.recv_from(&mut buffer) {
        Ok((length, remote)) => {
            let flow = Flow { transport: Transport::Udp, local: socket.local_addr()?, remote };
            Ok(Input::Sip(flow, buffer[..length].to_vec()))
        }
        Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => {
            Ok(Input::Timeout)
        }
        Err(error) => Err(error),
    }
}
