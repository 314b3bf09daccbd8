//! A virtual modem that runs beside the test, and the ways to start the agent on it.

use std::fs;
use std::io::{BufRead, BufReader, ErrorKind, Lines, Write};
use std::net::UdpSocket;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::thread;

use ecall_msd::Msd;
use ecall_sim::modem::{CsCall, CsEvent, ModemSettings, VirtualModem};
use ecall_tests::{Agent, DEADLINE, Ports, ivs, wait_until};
use tempfile::TempDir;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::call::{CONFIG, Call, Plan};

/// Something that the agent asks of the module, on whichever port.
#[derive(Clone, Copy, Debug)]
pub(super) enum Request {
    ReadCard,
    ReadNetwork,
    StartBearer,
    Dial,
    HangUp,
}

impl Request {
    /// How its AT commands begin, and its QMI service and message.
    fn forms(self) -> (&'static [&'static str], (u8, u16)) {
        match self {
            Self::ReadCard => (&["AT+CIMI"], (0x0B, 0x20)),
            Self::ReadNetwork => (&["AT+COPS?"], (0x03, 0x4D)),
            Self::StartBearer => (&["AT+CGACT=1"], (0x01, 0x20)),
            Self::Dial => (&["ATD", "AT+CECALL=2", "AT+CECALL=3"], (0x09, 0x20)),
            Self::HangUp => (&["AT+CHUP"], (0x09, 0x21)),
        }
    }
}

/// How many AT commands and QMI requests had come at some moment. The default is the start.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    pub(super) at: usize,
    pub(super) qmi: usize,
}

pub(super) struct Module {
    pub(super) ports: Ports,
    has_ecall_flag: bool,
    pub(super) modem: VirtualModem,
    pub(super) runtime: Handle,
    pub(super) directory: TempDir,
    /// The P-CSCF that the bearer names, unless a test has SIPp. It answers nothing by itself.
    pub(super) pcscf: UdpSocket,
    /// Dropping it ends the runtime's thread.
    _running: oneshot::Sender<()>,
}

impl Module {
    /// Its card is a plain USIM, whose identity SIPp's steps expect.
    pub(super) fn start(ports: Ports, change: impl FnOnce(&mut ModemSettings)) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let (handle, (running, stopped)) = (runtime.handle().clone(), oneshot::channel());
        thread::spawn(move || runtime.block_on(stopped));
        let mut settings = plain_settings(ports);
        change(&mut settings);
        let module = Self {
            ports,
            has_ecall_flag: settings.network.ecall_over_ims == Some(true),
            modem: handle.block_on(async { VirtualModem::start(settings) }).unwrap(),
            runtime: handle,
            directory: TempDir::new().unwrap(),
            pcscf: UdpSocket::bind("127.0.0.1:0").unwrap(),
            _running: running,
        };
        module.pcscf.set_read_timeout(Some(DEADLINE)).unwrap();
        module.make_links();
        module
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// The key of each port in use, and its device. The key also names a link that outlasts the
    /// device, as udev gives one.
    fn devices(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        let at = self.ports.has_at().then(|| ("port", self.modem.path()));
        at.into_iter().chain(self.modem.qmi_path().map(|path| ("qmi", path)))
    }

    fn make_links(&self) {
        self.devices().for_each(|(key, device)| symlink(device, self.path(key)).unwrap());
    }

    fn remove_links(&self) {
        self.devices().for_each(|(key, _)| fs::remove_file(self.path(key)).unwrap());
    }

    /// Unplugs the modem, and plugs in a new one under the same names.
    pub(super) fn replug(&mut self) {
        let _context = self.runtime.enter();
        self.remove_links();
        self.modem = VirtualModem::start(plain_settings(self.ports)).unwrap();
        self.make_links();
    }

    /// The ports vanish and come back under the same names, while the module goes on running.
    pub(super) fn re_enumerate(&mut self) {
        let _context = self.runtime.enter();
        self.remove_links();
        self.modem.re_enumerate().unwrap();
        self.make_links();
    }

    /// The `--set` arguments that put the agent on this modem, and then `more`.
    pub(super) fn settings(&self, more: &[&str]) -> Vec<String> {
        let links = self.devices().map(|(key, _)| (key, self.path(key)));
        let control = self.modem.control_path().map(|path| ("control_port", path.to_owned()));
        let paths = links.chain(control).map(|(key, it)| format!("modem.{key}='{}'", it.display()));
        let fixed: &[&str] = match self.ports {
            Ports::At => &["modem.profile=simulator"],
            Ports::Both => &["modem.profile=simulator", "modem.qmi_access=direct"],
            // QMI does not report the cell's eCall flag.
            Ports::Qmi if self.has_ecall_flag => {
                &["modem.qmi_access=direct", "modem.ecall_over_ims=yes"]
            }
            Ports::Qmi => &["modem.qmi_access=direct"],
        };
        let fixed = ["modem.live=false"].iter().chain(fixed).chain(more);
        paths.chain(fixed.map(|setting| (*setting).to_owned())).collect()
    }

    /// A call whose P-CSCF is SIPp.
    pub(super) fn call_sipp(&self, plan: Plan<'_>) -> Option<Call> {
        let settings = self.settings(plan.settings);
        Plan { settings: &settings.iter().map(String::as_str).collect::<Vec<_>>(), ..plan }.start()
    }

    /// An automatic eCall whose P-CSCF is [`Self::pcscf`].
    pub(super) fn call(&self, flags: &[&str], settings: &[&str]) -> Agent {
        self.spawn(&[&["call", "--automatic"], flags].concat(), settings)
    }

    /// `ecall-ivs` with these arguments, on this modem and with [`Self::pcscf`].
    pub(super) fn spawn(&self, arguments: &[&str], settings: &[&str]) -> Agent {
        let port = self.pcscf.local_addr().unwrap().port();
        let ims = format!("[ims]\npcscf_port = {port}\nsecurity = 'giba'\ntransport = 'udp'");
        let config = self.directory.path().join("ivs.toml");
        fs::write(&config, format!("{CONFIG}{ims}")).unwrap();
        let mut command = ivs();
        command.args(arguments).arg("--config").arg(config);
        command.args(self.settings(settings).iter().flat_map(|setting| ["--set", setting]));
        Agent::spawn(&mut command)
    }

    /// The daemon, once it is ready. It keeps its incident in the module's folder.
    pub(super) fn start_daemon(&self, settings: &[&str]) -> Agent {
        let state_dir = format!("agent.state_dir='{}'", self.path("state").display());
        let socket = self.path("socket");
        let arguments = ["run", "--socket", socket.to_str().unwrap()];
        let mut daemon = self.spawn(&arguments, &[&[state_dir.as_str()], settings].concat());
        daemon.wait_for("ready");
        daemon
    }

    /// Runs a client of the daemon, and returns what it prints. It must succeed.
    pub(super) fn ask_daemon(&self, arguments: &[&str]) -> String {
        let output =
            ivs().args(arguments).arg("--socket").arg(self.path("socket")).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// What `check` prints beside the daemon, which runs a self-test for it.
    pub(super) fn check_daemon(&self) -> String {
        let socket = self.path("socket");
        self.spawn(&["check", "--socket", socket.to_str().unwrap()], &[]).process.stdout()
    }

    /// The lines that the daemon sends in reply to `request`.
    pub(super) fn connect_to_daemon(&self, request: &str) -> Lines<BufReader<UnixStream>> {
        let mut stream = UnixStream::connect(self.path("socket")).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        writeln!(stream, "{request}").unwrap();
        BufReader::new(stream).lines()
    }

    pub(super) fn mark(&self) -> Mark {
        Mark { at: self.modem.commands().len(), qmi: self.modem.qmi_requests().len() }
    }

    /// How often the request has come since `mark`: on AT, and on QMI.
    pub(super) fn count(&self, mark: Mark, request: Request) -> (usize, usize) {
        let (starts, message) = request.forms();
        let commands = self.modem.commands().split_off(mark.at);
        let requests = self.modem.qmi_requests().split_off(mark.qmi);
        (
            commands.iter().filter(|line| starts.iter().any(|it| line.starts_with(it))).count(),
            requests.iter().filter(|it| (it.service, it.message) == message).count(),
        )
    }

    /// Waits for the request on the port that has the card and the network.
    pub(super) fn wait_for(&self, mark: Mark, request: Request) {
        wait_until(&format!("the modem gets {request:?}"), || {
            let (at, qmi) = self.count(mark, request);
            (if self.ports.has_qmi() { qmi } else { at }) > 0
        });
    }

    /// Waits for a command, after the first `skipped`.
    pub(super) fn wait_for_command(&self, skipped: usize, command: &str) {
        let has_come = || self.modem.commands()[skipped..].iter().any(|line| line == command);
        wait_until(&format!("the modem gets {command}"), has_come);
    }

    /// Checks that there was one CS call: an automatic eCall with our MSD, which the PSAP released.
    /// QMI alone cannot send the MSD.
    pub(super) fn check_cs_ecall(&self) {
        use CsEvent::{Answered, Dialled, MsdReceived, Released};
        let events = self.modem.cs_events();
        if !self.ports.has_at() {
            return assert_eq!(events, [Dialled(CsCall::Automatic), Answered, Released(16)]);
        }
        let [Dialled(CsCall::Automatic), Answered, MsdReceived(msd), Released(16)] = &events[..]
        else {
            panic!("not one whole CS eCall: {events:?}");
        };
        let msd = serde_json::to_value(Msd::decode(msd).unwrap()).unwrap();
        assert_eq!(msd["vin"], "ECALLEXAMPLE02020");
        assert_eq!(msd["latitude_mas"], 175_890_240);
        assert_eq!(msd["automatic_activation"], true);
    }

    /// The next datagram that reaches [`Self::pcscf`].
    pub(super) fn receive_sip(&self) -> String {
        let mut buffer = [0; 8192];
        let length = self.pcscf.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    }

    /// Accepts the next REGISTER that reaches [`Self::pcscf`] and holds `text`, and returns it.
    pub(super) fn accept_register(&self, text: &str) -> String {
        let mut buffer = [0; 8192];
        loop {
            let (length, ue) = self.pcscf.recv_from(&mut buffer).unwrap();
            let request = String::from_utf8_lossy(&buffer[..length]).into_owned();
            if request.starts_with("REGISTER") && request.contains(text) {
                let (_, headers) = request.split_once("\r\n").unwrap();
                self.pcscf.send_to(format!("SIP/2.0 200 OK\r\n{headers}").as_bytes(), ue).unwrap();
                return request;
            }
        }
    }

    /// The exit status of a `call` whose MSD could go only over CS.
    pub(super) fn cs_exit_status(&self) -> Option<i32> {
        Some(if self.ports.has_at() { 0 } else { 1 })
    }

    pub(super) fn check_no_sip(&self) {
        self.pcscf.set_nonblocking(true).unwrap();
        assert_eq!(self.pcscf.recv(&mut [0; 1]).unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}

fn plain_settings(ports: Ports) -> ModemSettings {
    let mut settings = ModemSettings::default();
    settings.card.isim = None;
    settings.qmi_port = ports.has_qmi();
    settings
}
