//! `ecall-sim conformance --listen`, with hooks and with an operator.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::time::Duration;

use ecall_sim::modem::{CsCall, CsEvent, ModemSettings, VirtualModem};
use ecall_sip::{Message, Method, Request, Response};

use crate::conformance::sim;
use crate::reference_ue::{BENCH, DESK};
use crate::serve::Serve;
use crate::ue;

const LISTEN: [&str; 4] = ["conformance", "--listen", "127.0.0.1:0", "--no-ipsec"];

fn listen(more: &[&str]) -> Serve {
    Serve::listening(&[&LISTEN, more].concat())
}

/// The hooks of the manual, for a reference UE whose port will be at `port`.
fn at_hooks(port: &Path) -> [String; 4] {
    let port = port.display();
    let power_cycle =
        format!("until [ -e {port} ]; do sleep 0.1; done; printf 'AT+CFUN=1,1\\r' > {port}");
    let trigger = format!(
        "case $ECALL_KIND in manual) n=2;; automatic) n=3;; test) n=0;; esac
         printf 'AT+CECALL=%s\\r' $n > {port}"
    );
    ["--power-cycle".into(), power_cycle, "--trigger".into(), trigger]
}

/// Plays the lab's CS network, which writes what it sees into `path`.
async fn witness_cs(modem: &VirtualModem, path: &Path) {
    let mut dialled = "none";
    loop {
        match modem.next_cs_event().await {
            CsEvent::Dialled(CsCall::Manual) => dialled = "manual",
            CsEvent::Dialled(CsCall::Automatic) => dialled = "automatic",
            CsEvent::MsdReceived(msd) => {
                let draft = path.with_extension("new");
                fs::write(&draft, format!("{dialled} {}\n", hex::encode(msd))).unwrap();
                fs::rename(draft, path).unwrap();
            }
            _ => {}
        }
    }
}

#[tokio::test]
async fn hooks_run_cases_against_the_reference_ue_with_nobody_present() {
    let folder = tempfile::tempdir().unwrap();
    let (port, cs) = (folder.path().join("at"), folder.path().join("cs"));
    let modem = VirtualModem::start(ModemSettings::default()).unwrap();
    let modem_port = format!("modem.port='{}'", modem.path().display());
    let confirm = format!("until [ -e {0} ]; do sleep 0.1; done; cat {0}; rm {0}", cs.display());
    let run = tokio::task::spawn_blocking(move || {
        let hooks = at_hooks(&port);
        let cases = ["21.5", "manual-486", "21.1", "automatic-603", "--confirm-cs", &confirm];
        let mut system =
            listen(&[cases.as_slice(), &hooks.each_ref().map(String::as_str)].concat());
        system.close_input();
        let pcscf = format!("ims.pcscf_port={}", system.address.port());
        let set = ["--set", &modem_port, "--set", &pcscf];
        let ue = ["ue", "--config", BENCH, "--at-port", port.to_str().unwrap()];
        let _ue = Serve::spawn(&[&ue[..], &set].concat());
        system.finish()
    });
    let (status, text) = tokio::select! {
        outcome = run => outcome.unwrap(),
        () = witness_cs(&modem, &cs) => unreachable!(),
    };
    assert!(status == Some(0) && text.contains("4 passed, 0 failed"), "{text}");
}

#[test]
fn a_hook_that_fails_or_hangs_and_a_ue_that_never_registers_are_no_pass() {
    let environment = "echo \"$ECALL_CASE is $ECALL_KIND at $ECALL_PCSCF\"; exit 7";
    for (arguments, hints) in [
        (&["--power-cycle", environment][..], &["21.1 is manual at 127.0.0.1:", "status: 7"][..]),
        (&["--power-cycle", "sleep 600", "--hook-timeout", "1"], &["hook failed: it was killed"]),
        (&["--power-cycle", "true", "--timeout", "1"], &["did not register within 1 s"]),
    ] {
        let (status, text) = sim(&[&LISTEN[..], &["21.1"], arguments].concat());
        assert!(status != Some(0) && text.contains("0 passed, 0 failed"), "{text}");
        assert!(hints.iter().all(|hint| text.contains(hint)), "{text}");
    }
    assert_eq!(sim(&["conformance", "--trigger", "true"]).0, Some(2));
}

#[test]
fn a_failing_hook_spoils_its_case_and_the_run_even_if_the_call_is_right() {
    let folder = tempfile::tempdir().unwrap();
    let port = folder.path().join("at");
    let mut hooks = at_hooks(&port);
    hooks[3] += "; sleep 1; test $ECALL_CASE = 21.1";
    let mut system =
        listen(&[&["21.1", "21.5"][..], &hooks.each_ref().map(String::as_str)].concat());
    let pcscf = format!("ims.pcscf={}", system.address);
    let at_port = port.to_str().unwrap();
    let _ue = Serve::spawn(&["ue", "--config", DESK, "--set", &pcscf, "--at-port", at_port]);
    let (status, text) = system.finish();
    assert!(status != Some(0) && text.contains("1 passed, 0 failed"), "{text}");
    assert!(text.contains("the --trigger hook failed"), "{text}");
}

/// A UE of a few scripted messages, which has registered normally and for emergency.
struct Scripted {
    socket: UdpSocket,
    via: String,
}

impl Scripted {
    fn register(system: &Serve) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(system.address).unwrap();
        let ue = Self { via: format!("UDP {}", socket.local_addr().unwrap()), socket };
        for (cseq, sos) in [(1, ""), (2, ";sos")] {
            let mut register = ue::request(Method::Register, cseq, &ue.via);
            register.uri = "sip:ims.example".into();
            register.headers.set("To", "<sip:car@ims.example>");
            register.headers.set("Call-ID", format!("registration{cseq}"));
            register.headers.set("Contact", format!("<sip:car@{}{sos}>", &ue.via[4..]));
            assert_eq!(ue.ask(&register).status, 200);
        }
        ue
    }

    fn invite(&self) -> Request {
        let port = self.socket.local_addr().unwrap().port();
        ue::invite_with_media_at(port ^ 1, &self.via, &ue::msd().encode().unwrap())
    }

    fn send(&self, bytes: &[u8]) {
        self.socket.send(bytes).unwrap();
    }

    fn receive(&self, limit: Duration) -> Option<Message> {
        let mut buffer = [0; 8192];
        self.socket.set_read_timeout(Some(limit)).unwrap();
        let length = self.socket.recv(&mut buffer).ok()?;
        Some(Message::parse(&buffer[..length]).unwrap())
    }

    fn ask(&self, request: &Request) -> Response {
        self.send(&request.to_bytes());
        loop {
            match self.receive(Duration::from_secs(60)).unwrap() {
                Message::Response(response) if response.is_final() => return response,
                _ => {}
            }
        }
    }

    /// Sends an INVITE that is refused, and its ACK a little later. Returns the status.
    fn be_refused(&self, invite: &Request) -> u16 {
        let refusal = self.ask(invite);
        let mut ack = ue::within(&refusal, Method::Ack, 1, &self.via);
        ack.uri.clone_from(&invite.uri);
        ack.headers.set("Via", invite.headers.get("Via").unwrap());
        std::thread::sleep(Duration::from_millis(200));
        self.send(&ack.to_bytes());
        refusal.status
    }
}

#[test]
fn the_psap_does_not_hang_up_on_a_ue_that_takes_its_time_over_the_update() {
    let mut system = listen(&["21.5"]);
    let ue = Scripted::register(&system);
    // With its audio on another host, nothing but SIP comes to the UE.
    let mut invite = ue.invite();
    let at = invite.body.windows(16).position(|it| it == b"c=IN IP4 127.0.0").unwrap();
    invite.body[at + 17] = b'2';
    let ok = ue.ask(&invite);
    ue.send(&ue::within(&ok, Method::Ack, 1, &ue.via).to_bytes());
    let mut requests = Vec::new();
    while let Some(message) = ue.receive(Duration::from_secs(7)) {
        if let Message::Request(request) = message {
            ue.send(&request.response(200).to_bytes());
            requests.push(request.method);
        }
    }
    requests.dedup();
    assert_eq!(requests, [Method::Info]);

    // The scripted INVITE has failed many tables, and an interruption does not undo that.
    system.terminate();
    let text = system.finish().1;
    assert!(text.contains("0 passed, 1 failed") && !text.contains("sequence/update"), "{text}");
}

#[test]
fn a_refused_invite_is_printed_and_its_ack_is_seen() {
    for status in [488, 404] {
        let mut system = listen(&["21.5"]);
        let ue = Scripted::register(&system);
        let mut invite = ue.invite();
        if status == 488 {
            let at = invite.body.windows(9).position(|it| it == b"RTP/AVP 8").unwrap();
            invite.body[at + 8] = b'3';
        } else {
            invite.uri = "tel:112".into();
        }
        assert_eq!(ue.be_refused(&invite), status);
        let (exit, text) = system.finish();
        assert!(text.contains(&format!("answered the INVITE with {status}: ")), "{text}");
        assert!(exit == Some(1) && !text.contains("/ack") && !text.contains("no ACK"), "{text}");
    }
}

#[test]
fn an_operator_confirms_the_cs_call_and_a_wrong_one_fails() {
    let right = format!("automatic {}", hex::encode(ue::msd().encode().unwrap()));
    for (answer, fails, is_open) in [
        (right.as_str(), None, false),
        ("automatic", None, true),
        ("skip", None, true),
        ("none", Some("sequence/cs-call"), false),
        ("plain none", Some("sequence/cs-call"), false),
        ("automatic none", Some("sequence/cs-msd"), false),
        ("automatic 00", Some("sequence/cs-msd"), false),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let mut system = listen(&["automatic-486", "--report", folder.path().to_str().unwrap()]);
        let ue = Scripted::register(&system);
        assert_eq!(ue.be_refused(&ue.invite()), 486);
        system.expect("What did the UE dial on CS?");
        system.type_line("yes");
        system.expect("cannot be read");
        system.type_line(answer);
        // The scripted messages fail many tables, so only the CS steps are looked at.
        let text = system.finish().1;
        let checks = ["sequence/cs-call", "sequence/cs-msd"];
        assert_eq!(checks.into_iter().find(|check| text.contains(check)), fails, "{text}");
        let page = fs::read_to_string(folder.path().join("report.html")).unwrap();
        assert_eq!(page.contains("cannot be seen from here"), is_open, "{answer}");
    }
}
