//! A virtual modem that runs beside the test, and the ways to start the agent on it.

use std::fs;
use std::io::ErrorKind;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::thread;

use ecall_msd::Msd;
use ecall_sim::modem::{CsCall, CsEvent, ModemSettings, VirtualModem};
use ecall_tests::{Agent, DEADLINE, ivs, wait_until};
use tempfile::TempDir;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::call::{CONFIG, Call, Plan};

pub(super) struct Module {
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
    pub(super) fn start(change: impl FnOnce(&mut ModemSettings)) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let (handle, (running, stopped)) = (runtime.handle().clone(), oneshot::channel());
        thread::spawn(move || runtime.block_on(stopped));
        let mut settings = ModemSettings::default();
        settings.card.isim = None;
        change(&mut settings);
        let module = Self {
            modem: handle.block_on(async { VirtualModem::start(settings) }).unwrap(),
            runtime: handle,
            directory: TempDir::new().unwrap(),
            pcscf: UdpSocket::bind("127.0.0.1:0").unwrap(),
            _running: running,
        };
        module.pcscf.set_read_timeout(Some(DEADLINE)).unwrap();
        std::os::unix::fs::symlink(module.modem.path(), module.port()).unwrap();
        module
    }

    /// A name that outlasts the device, as udev gives one.
    fn port(&self) -> PathBuf {
        self.directory.path().join("modem")
    }

    /// Unplugs the modem, and plugs in a new one under the same name.
    pub(super) fn replug(&mut self) {
        let _context = self.runtime.enter();
        let mut settings = ModemSettings::default();
        settings.card.isim = None;
        fs::remove_file(self.port()).unwrap();
        self.modem = VirtualModem::start(settings).unwrap();
        std::os::unix::fs::symlink(self.modem.path(), self.port()).unwrap();
    }

    /// The port vanishes and comes back under the same name, while the module goes on running.
    pub(super) fn re_enumerate(&mut self) {
        let _context = self.runtime.enter();
        fs::remove_file(self.port()).unwrap();
        self.modem.re_enumerate().unwrap();
        std::os::unix::fs::symlink(self.modem.path(), self.port()).unwrap();
    }

    /// The `--set` arguments that put the agent on this modem, and then `more`.
    pub(super) fn settings(&self, more: &[&str]) -> Vec<String> {
        let control = self.modem.control_path();
        let control = control.map(|path| format!("modem.control_port='{}'", path.display()));
        let fixed = ["modem.live=false", "modem.profile=simulator"].iter().chain(more);
        let ports = [format!("modem.port='{}'", self.port().display())].into_iter().chain(control);
        ports.chain(fixed.map(|setting| (*setting).to_owned())).collect()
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

    /// Waits for a command, after the first `skipped`.
    pub(super) fn wait_for_command(&self, skipped: usize, command: &str) {
        let has_come = || self.modem.commands()[skipped..].iter().any(|line| line == command);
        wait_until(&format!("the modem gets {command}"), has_come);
    }

    /// Checks that there was one CS call: an automatic eCall with our MSD, which the PSAP released.
    pub(super) fn check_cs_ecall(&self) {
        use CsEvent::{Answered, Dialled, MsdReceived, Released};
        let events = self.modem.cs_events();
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

    pub(super) fn check_no_sip(&self) {
        self.pcscf.set_nonblocking(true).unwrap();
        assert_eq!(self.pcscf.recv(&mut [0; 1]).unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}
