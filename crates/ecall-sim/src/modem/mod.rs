//! A virtual modem on a pseudo-terminal, written from TS 27.007. It can also speak QMI.

mod answer;
mod card;
mod contexts;
mod cs;
mod description;
mod gnss;
mod interpreter;
mod line;
mod pty;
mod qmi;
mod qmi_controls;
mod qmi_port;
mod server;
mod settings;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::io::{DuplexStream, duplex};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use answer::Hang;
#[doc(hidden)]
pub use card::{Breakage, Responses, SessionReply};
pub use card::{Card, CardAccess, Isim};
pub use contexts::{Activation, Bearer, Bearers};
pub use cs::{CsCall, CsEvent, CsOutcome, CsPsap};
pub use gnss::Gnss;
use interpreter::{FULL, Input, Interpreter, RADIO_OFF, framed};
use line::Line;
#[doc(hidden)]
pub use pty::Pty;
#[doc(hidden)]
pub use qmi::QmiRequest;
use server::{Module, Server};
#[doc(hidden)]
pub use settings::Quirks;
pub use settings::{ModemSettings, Network, Radio, Service};

/// The pieces of unasked output that may wait for the port.
const MAX_UNSENT: usize = 256;

/// A modem that any program can open at [`path`](Self::path). Dropping it unplugs it.
#[derive(Debug)]
pub struct VirtualModem {
    path: PathBuf,
    control_path: Option<PathBuf>,
    qmi_path: Option<PathBuf>,
    module: Arc<Module>,
    tasks: Vec<JoinHandle<()>>,
}

impl VirtualModem {
    /// Makes the pseudo-terminal and serves it from a task. It needs no root.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O enabled.
    pub fn start(settings: ModemSettings) -> io::Result<Self> {
        let mut modem = Self::without_ports(settings);
        modem.re_enumerate()?;
        Ok(modem)
    }

    /// Replaces the pseudo-terminals with new ones at new paths, as when a module re-enumerates on
    /// USB. The module itself goes on running, and keeps its call.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O enabled.
    pub fn re_enumerate(&mut self) -> io::Result<()> {
        let main = Pty::open()?;
        let has_control_port = self.module.state().interpreter.settings.control_port;
        let control = has_control_port.then(Pty::open).transpose()?;
        let has_qmi_port = self.module.state().interpreter.settings.qmi_port;
        let qmi = has_qmi_port.then(Pty::open).transpose()?;
        self.qmi_path = qmi.as_ref().map(|pty| pty.path().to_owned());
        qmi_port::connect(&self.module, qmi.map(Line::Pty));
        self.module.state().is_plugged_in = true;
        self.path = main.path().to_owned();
        self.control_path = control.as_ref().map(|pty| pty.path().to_owned());
        self.serve([main].into_iter().chain(control).map(Line::Pty).collect());
        Ok(())
    }

    /// Serves streams in memory in place of pseudo-terminals, so that the runtime's clock may be
    /// paused. Returns the host's end of each AT port, the main one first. The modem has no path.
    /// `qmi_opener` gives the QMI port.
    #[doc(hidden)]
    pub fn start_in_memory(settings: ModemSettings) -> (Self, Vec<DuplexStream>) {
        let (lines, ends) = (0..=usize::from(settings.control_port))
            .map(|_| duplex(4096))
            .map(|(ours, theirs)| (Line::Memory(ours.into()), theirs))
            .unzip();
        let mut modem = Self::without_ports(settings);
        modem.serve(lines);
        (modem, ends)
    }

    fn without_ports(settings: ModemSettings) -> Self {
        let module = Arc::new(Module::new(Interpreter::new(settings)));
        Self { path: PathBuf::new(), control_path: None, qmi_path: None, module, tasks: Vec::new() }
    }

    /// Serves `lines`, and closes those that were served before.
    fn serve(&mut self, lines: Vec<Line>) {
        self.tasks.drain(..).for_each(|task| task.abort());
        let (senders, receivers): (_, Vec<_>) =
            lines.iter().map(|_| mpsc::channel(MAX_UNSENT)).unzip();
        let mut state = self.module.state();
        state.unasked = senders;
        state.inputs = [Input::Command; 2];
        let quirks = &state.interpreter.settings.quirks;
        let write_size = if quirks.byte_at_a_time { 1 } else { usize::MAX };
        self.tasks.push(tokio::spawn(self.module.clone().keep_time()));
        for (port, (line, unasked)) in lines.into_iter().zip(receivers).enumerate() {
            let server = Server { line, port, module: self.module.clone(), write_size };
            self.tasks.push(tokio::spawn(async move {
                if let Err(error) = server.run(unasked).await {
                    tracing::error!(%error, "the virtual modem's port failed");
                }
            }));
        }
    }

    /// The AT port.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The second AT port, if [`ModemSettings::control_port`] asks for one.
    pub fn control_path(&self) -> Option<&Path> {
        self.control_path.as_deref()
    }

    /// The QMI port, if [`ModemSettings::qmi_port`] asks for one.
    pub fn qmi_path(&self) -> Option<&Path> {
        self.qmi_path.as_deref()
    }

    /// The command lines received on any AT port, oldest first; at most the last 4096.
    pub fn commands(&self) -> Vec<String> {
        self.module.state().log.iter().cloned().collect()
    }

    /// Changes the network, and sends the URCs and indications that clients have turned on.
    pub fn change_network(&self, change: impl FnOnce(&mut Network)) {
        let mut network = self.module.state().interpreter.network().clone();
        change(&mut network);
        self.send(self.module.change(|it| it.set_network(network)));
    }

    /// Sends `line` unasked, between two CR LF.
    pub fn send_line(&self, line: &str) {
        self.send(framed(line));
    }

    /// Forgets all that commands have set, loses its bearers and its call, and sends `RDY`.
    /// On QMI it forgets every client, and sends a sync indication.
    pub fn restart(&self) {
        self.module.restart();
    }

    /// Cuts the module's power: its ports vanish, and it forgets as much as in a restart.
    /// [`re_enumerate`](Self::re_enumerate) plugs it in again.
    pub fn unplug(&mut self) {
        self.serve(Vec::new());
        self.close_qmi_port();
        self.module.restart();
    }

    /// Stops reading and writing, until it resumes or restarts. No command can restart it.
    pub fn hang(&self) {
        self.module.hang(Hang::Deaf);
    }

    /// Like [`hang`](Self::hang), except that `AT+CFUN=1,1` or QMI's reset still restarts the module.
    pub fn hang_until_reset(&self) {
        self.module.hang(Hang::UntilReset);
    }

    /// Takes commands again after a hang or a stuck activation.
    pub fn resume(&self) {
        self.module.resume();
    }

    /// Switches the radio, as another program would with `AT+CFUN=1` or `=4`. Switching it off
    /// drops the CS call and the bearers. Only the URCs of those and of the registration tell of it.
    pub fn switch_radio(&self, on: bool) {
        let level = if on { FULL } else { RADIO_OFF };
        self.send(self.module.change(|it| it.set_functionality(level)));
    }

    /// Whether `+CFUN` is 1.
    pub fn is_radio_on(&self) -> bool {
        self.module.state().interpreter.is_radio_on()
    }

    /// Changes what the GNSS receiver sends. It is silent at first.
    pub fn set_gnss(&self, gnss: Gnss) {
        self.module.state().interpreter.gnss = gnss;
    }

    /// How many times the client has restarted the module.
    #[doc(hidden)]
    pub fn resets(&self) -> u64 {
        self.module.state().resets
    }

    /// Waits until `condition` holds, which is asked after each command. Cancel-safe.
    #[doc(hidden)]
    pub async fn until(&self, condition: impl Fn(&Self) -> bool) {
        loop {
            let changed = self.module.changed.notified();
            if condition(self) {
                return;
            }
            changed.await;
        }
    }

    /// Drops the CS call and every bearer, as when the radio link fails.
    #[doc(hidden)]
    pub fn lose_link(&self) {
        self.send(self.module.change(Interpreter::lose_link));
    }

    /// The network takes the normal bearer down.
    #[doc(hidden)]
    pub fn lose_normal_bearer(&self) {
        self.send(self.module.change(|it| it.lose_bearers(false)));
    }

    /// Whether a CS call is up, being set up or ringing.
    #[doc(hidden)]
    pub fn has_cs_call(&self) -> bool {
        self.module.state().interpreter.cs.has_call()
    }

    /// Sends control characters, bytes that are not ASCII, and a line of over 2 KiB. On QMI it
    /// sends bytes that are no frame, a malformed message and an unknown one.
    #[doc(hidden)]
    pub fn send_noise(&self) {
        self.send(format!("\0\u{7}\u{FF}~\r\n+CLCC\r\n{}NO CARRIER\r\n", "#".repeat(3000)));
        self.module.update(|state| state.qmi.send_noise());
    }

    /// Changes what later requests for bearers get. A QMI session that is up takes the new addresses.
    pub fn change_bearers(&self, change: impl FnOnce(&mut Bearers)) {
        let mut bearers = self.module.state().interpreter.contexts.bearers.clone();
        change(&mut bearers);
        self.module.change(|it| it.contexts.bearers = bearers);
    }

    /// Whether an emergency context is active.
    #[doc(hidden)]
    pub fn has_emergency_bearer(&self) -> bool {
        !self.module.state().interpreter.contexts.active(true).is_empty()
    }

    /// Whether another context is active, apart from the default one.
    #[doc(hidden)]
    pub fn has_normal_bearer(&self) -> bool {
        !self.module.state().interpreter.contexts.active(false).is_empty()
    }

    /// The network takes the emergency bearer down.
    pub fn lose_emergency_bearer(&self) {
        self.send(self.module.change(|it| it.lose_bearers(true)));
    }

    /// The PSAP calls on CS, and rings each second for 30 s. False if there is a call already.
    pub fn ring(&self) -> bool {
        self.module.change(|it| it.cs.ring().then(|| it.call_port = 0).is_some())
    }

    /// Changes what the PSAP does with later CS calls.
    #[doc(hidden)]
    pub fn set_cs_outcome(&self, outcome: CsOutcome) {
        self.module.state().interpreter.cs.psap.outcome = outcome;
    }

    /// The PSAP asks for the MSD in the connected CS call, and takes the one that is loaded.
    pub fn request_msd(&self) {
        self.module.change(|it| it.cs.request_msd());
    }

    /// The far end releases the CS call with a cause of TS 24.008, where 16 is normal.
    pub fn release_call(&self, cause: u8) {
        self.module.change(|it| it.cs.release(cause));
    }

    /// Runs SRVCC. If it succeeds there is a CS call, which ends as [`CsPsap`] says.
    pub fn hand_over(&self, succeeds: bool) {
        self.send(self.module.update(|state| {
            state.qmi.hand_over(succeeds);
            state.interpreter.hand_over(succeeds)
        }));
    }

    /// What has happened on CS, oldest first; at most the last 1024 events.
    pub fn cs_events(&self) -> Vec<CsEvent> {
        self.module.state().interpreter.cs.events.iter().cloned().collect()
    }

    /// Waits for the oldest event on CS that this method has not returned yet. Cancel-safe.
    pub async fn next_cs_event(&self) -> CsEvent {
        loop {
            let changed = self.module.changed.notified();
            if let Some(event) = self.module.state().interpreter.cs.next_event() {
                return event;
            }
            changed.await;
        }
    }

    /// Puts another card in, or with no IMSI takes the card out, and sends `+CPIN` and QMI's card
    /// status.
    pub fn swap_card(&self, imsi: Option<&str>, card: Card) {
        self.send_line(self.change_card(imsi, card, true));
    }

    /// Like [`swap_card`](Self::swap_card), on a module that does not report it.
    pub fn swap_card_unannounced(&self, imsi: Option<&str>, card: Card) {
        self.change_card(imsi, card, false);
    }

    /// Returns the URC that tells of the change.
    fn change_card(&self, imsi: Option<&str>, card: Card, is_announced: bool) -> &'static str {
        self.module.update(|state| {
            let urc = state.interpreter.swap_card(imsi, card);
            state.qmi.swap_card(&state.interpreter, is_announced);
            urc
        })
    }

    /// Resets the card without telling the client, which closes its logical channels.
    #[doc(hidden)]
    pub fn reset_card(&self) {
        self.module.state().interpreter.slot.reset();
    }

    /// Breaks the next reply that carries RES, CK and IK.
    #[doc(hidden)]
    pub fn break_next_keys(&self, breakage: Breakage) {
        self.module.state().interpreter.slot.break_next_keys(breakage);
    }

    /// How many of the card's three logical channels are open.
    #[doc(hidden)]
    pub fn logical_channels(&self) -> usize {
        self.module.state().interpreter.slot.logical_channels()
    }

    fn close_qmi_port(&self) {
        self.module.state().is_plugged_in = false;
        qmi_port::connect(&self.module, None);
    }

    fn send(&self, output: String) {
        self.module.send(0, output);
    }
}

impl Drop for VirtualModem {
    fn drop(&mut self) {
        self.tasks.iter().for_each(JoinHandle::abort);
        self.close_qmi_port();
    }
}
