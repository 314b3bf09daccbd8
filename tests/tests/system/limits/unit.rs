//! The daemon under its cap, and the steps of a call to it.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ecall_msd::Msd;
use ecall_sip::{Dialog, Message, Method, Part, Random, Request, Response};
use ecall_tests::{Agent, Port, Process, Protocol, ivs, wait_until};
use tempfile::TempDir;

use super::pcscf::Pcscf;
use super::{MEMORY_MIB, capped};

/// The timers are long, so that a starved machine starts no second attempt.
pub(super) const CONFIG: &str = r#"
vehicle = { vin = "ECALLEXAMPLE02020", type = "M1", propulsion = ["electric"] }
sim = { source = "soft", imsi = "001010123456789", imei = "352099001761481" }
ims = { security = "giba", transport = "tcp" }
agent = { state_dir = "." }
timers = { emergency_registration = 120, emergency_request = 120 }
"#;
pub(super) const CONTROL: &str = "application/EmergencyCallData.Control+xml";
pub(crate) const ASK_FOR_MSD: &str = r#"<request action="send-data" datatype="eCall.MSD"/>"#;

pub(super) struct Unit {
    pub(super) daemon: Agent,
    pub(super) pcscf: Pcscf,
    folder: TempDir,
    port: Port,
}

pub(crate) fn control_block(content: &str) -> Part {
    let block = format!("<EmergencyCallData.Control>{content}</EmergencyCallData.Control>");
    Part::new(CONTROL, block)
}

pub(crate) fn with_parts(response: Response, parts: &[Part]) -> Response {
    response.with_parts(parts, &mut Random::new([0; 32]))
}

pub(crate) fn msd_in(request: &Request) -> Option<Msd> {
    let part = request.parts().unwrap().into_iter().find(Part::is_msd)?;
    Some(Msd::decode(&part.content).unwrap())
}

impl Unit {
    pub(super) fn start(settings: &[&str]) -> Option<Self> {
        Self::start_in(TempDir::new().unwrap(), "info", settings)
    }

    /// It returns once the daemon has registered. `log` is its `RUST_LOG`.
    pub(super) fn start_in(folder: TempDir, log: &str, settings: &[&str]) -> Option<Self> {
        let (port, config) = (Port::free(), folder.path().join("ivs.toml"));
        let pcscf = Pcscf::new((Ipv4Addr::LOCALHOST, port.number()).into());
        fs::write(&config, CONFIG).unwrap();
        let mut command = capped(&ivs(), MEMORY_MIB)?;
        command.env("RUST_LOG", log).args(["run", "--config"]).arg(config);
        command.arg("--socket").arg(folder.path().join("socket"));
        command.args(["--set", &format!("ims.pcscf={}", pcscf.address())]);
        command.args(["--set", &format!("ims.local_port={}", port.number())]);
        command.args(settings.iter().flat_map(|setting| ["--set", setting]));
        let mut unit = Self { daemon: Agent::spawn(&mut command), pcscf, folder, port };
        unit.pcscf.request(&Method::Register);
        unit.daemon.wait_for("registered");
        Some(unit)
    }

    /// The agent's SIP port.
    pub(super) fn address(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.port.number()).into()
    }

    pub(super) fn socket(&self) -> PathBuf {
        self.folder.path().join("socket")
    }

    pub(super) fn descriptors(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.daemon.process.id())).unwrap().count()
    }

    pub(super) fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the log has {text:?}"), || {
            self.daemon.process.stderr().contains(text)
        });
    }

    /// `kind` is the option of `ecall-ivs trigger`.
    pub(super) fn trigger(&self, kind: &str) {
        let mut client =
            Process::spawn(ivs().args(["trigger", kind, "--socket"]).arg(self.socket()));
        assert_eq!(client.wait(), Some(0), "{}", client.stderr());
    }

    pub(super) fn invite(&mut self, kind: &str) -> Request {
        self.trigger(kind);
        self.pcscf.request(&Method::Invite)
    }

    /// Answers with the MSD's ack and `more` parts, and sees that the agent reports the delivery.
    pub(super) fn answer(&mut self, invite: &Request, more: &[Part]) -> Dialog {
        assert_eq!(msd_in(invite).unwrap().vin.as_str(), "ECALLEXAMPLE02020");
        let id = invite.headers.field("Call-Info").unwrap().uri();
        let ack = control_block(&format!(r#"<ack received="true" ref="{id}"/>"#));
        let answer = invite.response(200).tagged("psap");
        let answer = answer.with("Contact", format!("<sip:psap@{}>", self.pcscf.address()));
        let answer = answer.with("Recv-Info", "EmergencyCallData.eCall.MSD");
        self.pcscf.respond(&with_parts(answer, &[&[ack], more].concat()));
        assert_eq!(self.daemon.wait_for("msd_delivered")["via"], "invite");
        Dialog::from_request(invite, "psap")
    }

    /// An automatic eCall, up to the delivery of its MSD.
    pub(super) fn call(&mut self) -> Dialog {
        let invite = self.invite("--automatic");
        self.answer(&invite, &[])
    }

    /// The dialog's next request, ready for the TCP connection.
    pub(super) fn request(&self, dialog: &mut Dialog, method: Method) -> Request {
        let request = dialog.request(method);
        let (address, number) = (self.pcscf.address(), request.headers.number("CSeq").unwrap());
        request.with("Via", format!("SIP/2.0/TCP {address};branch=z9hG4bK{number}"))
    }

    pub(super) fn info(&self, dialog: &mut Dialog, parts: &[Part]) -> Request {
        let info = self.request(dialog, Method::Info);
        let info = info.with("Info-Package", "EmergencyCallData.eCall.MSD");
        info.with_parts(parts, &mut Random::new([0; 32]))
    }

    /// Sends a request, and gives the first final response that comes to any.
    pub(super) fn ask(&mut self, request: &Request) -> Response {
        self.pcscf.send(Protocol::Tcp, &request.to_bytes());
        self.pcscf.find(|message| match message {
            Message::Response(response) if response.is_final() => Some(response),
            _ => None,
        })
    }

    /// Asks for an MSD in the call.
    pub(super) fn fresh_msd(&mut self, dialog: &mut Dialog) -> Msd {
        assert_eq!(self.ask(&self.info(dialog, &[control_block(ASK_FOR_MSD)])).status, 200);
        self.take_msd()
    }

    /// Accepts each INFO up to one that brings an MSD.
    pub(super) fn take_msd(&mut self) -> Msd {
        loop {
            let info = self.pcscf.request(&Method::Info);
            self.pcscf.respond(&info.response(200));
            if let Some(msd) = msd_in(&info) {
                return msd;
            }
        }
    }
}
