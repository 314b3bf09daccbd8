//! The virtual module of `serve --modem` and `--qmi`, and what the console can do to it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};

use clap::Args;
use ecall_aka::Algorithm;
use ecall_sim::modem::{
    Activation, Card, CsEvent, CsOutcome, Gnss, ModemSettings, Radio, Service, VirtualModem,
};
use ecall_sim::scenario::Scenario;

use crate::failure::{Failure, Usage};
use crate::link::Link;

/// The cause of a release that the PSAP wanted (TS 24.008 10.5.4.11).
const NORMAL_CLEARING: u8 = 16;

/// Where the module's ports are to be. With neither there is no module.
#[derive(Args)]
pub(crate) struct Ports {
    /// Also run a virtual modem, and make PATH a link to its AT port until exit
    #[arg(long, value_name = "PATH")]
    pub(crate) modem: Option<PathBuf>,
    /// Also run a virtual modem, and make PATH a link to its QMI port until exit; with --modem, the
    /// two are ports of one module
    #[arg(long, value_name = "PATH")]
    pub(crate) qmi: Option<PathBuf>,
}

impl Ports {
    /// Call it before the pseudo-terminals are made, as `Link::make_way` says.
    fn make_way(&self) -> Result<(), String> {
        if self.modem == self.qmi {
            return Err("--modem and --qmi name the same path; give each port its own".into());
        }
        let mut paths = self.modem.iter().chain(&self.qmi);
        paths.try_for_each(|path| Link::make_way(path).map_err(|error| bad_path(path, &error)))
    }

    fn link(&self, modem: &VirtualModem) -> Result<Vec<Link>, String> {
        let pairs = [(&self.modem, Some(modem.path())), (&self.qmi, modem.qmi_path())];
        let pairs = pairs.into_iter().filter_map(|(path, target)| path.as_ref().zip(target));
        pairs
            .map(|(path, target)| {
                Link::create(path, target).map_err(|error| bad_path(path, &error))
            })
            .collect()
    }
}

fn bad_path(path: &Path, error: &io::Error) -> String {
    format!("cannot put the modem at {}: {error}", path.display())
}

fn no_terminal(error: io::Error) -> String {
    format!("cannot make the virtual modem's pseudo-terminal: {error}")
}

/// Something that the console does to the module.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Action {
    Card { is_in: bool, is_announced: bool },
    Hang,
    Stall,
    Resume,
    Coverage(bool),
    Radio(bool),
    Ring,
    Gnss(Gnss),
    Unplug,
    Plug,
}

/// Something that has happened in the module.
pub(crate) enum Event {
    Cs(CsEvent),
    /// The client has restarted the module.
    Reset,
    /// The radio has gone on or off, other than at the console's word.
    Radio(bool),
}

pub(crate) struct Module {
    /// Empty while the module is unplugged. They come first, so that they go before their targets.
    links: Vec<Link>,
    ports: Ports,
    modem: VirtualModem,
    imsi: Option<String>,
    card: Card,
    has_card: bool,
    has_coverage: bool,
    has_cs_domain: bool,
    /// What the user has been told so far.
    shown_resets: u64,
    shown_radio_on: bool,
}

impl Module {
    /// A module at `ports` that suits the network: its bearers name the P-CSCF at `pcscf`, its card
    /// has the subscriber's `keys`, and its cell and its CS PSAP follow the scenario.
    pub(crate) fn start(
        ports: Ports,
        pcscf: IpAddr,
        scenario: &Scenario,
        radio: Radio,
        keys: Option<Algorithm>,
    ) -> Result<Self, Failure> {
        let mut settings = ModemSettings::default();
        let address = match pcscf {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            address => address,
        };
        for bearer in [&mut settings.bearers.emergency, &mut settings.bearers.normal] {
            bearer.address = address;
            bearer.pcscfs = vec![address];
        }
        if let Some(keys) = keys {
            settings.card.algorithm = keys;
        }
        settings.qmi_port = ports.qmi.is_some();
        settings.network.radio = radio;
        settings.network.cs = scenario.cs;
        settings.network.ecall_over_ims = Some(scenario.ecall_flag);
        settings.cs_psap.talk_time = scenario.talk;
        if scenario.operator {
            settings.cs_psap.outcome = CsOutcome::Stays;
        }
        let (imsi, card) = (settings.imsi.clone(), settings.card.clone());

        ports.make_way().map_err(Usage)?;
        let modem = VirtualModem::start(settings).map_err(no_terminal)?;
        modem.set_gnss(Gnss::Fix);
        Ok(Self {
            links: ports.link(&modem).map_err(Usage)?,
            ports,
            modem,
            imsi,
            card,
            has_card: true,
            has_coverage: true,
            has_cs_domain: scenario.cs,
            shown_resets: 0,
            shown_radio_on: true,
        })
    }

    /// Cancel-safe.
    pub(crate) async fn next_event(&mut self) -> Event {
        let has_changed = |modem: &VirtualModem| {
            modem.resets() != self.shown_resets || modem.is_radio_on() != self.shown_radio_on
        };
        tokio::select! {
            biased;
            () = self.modem.until(has_changed) => {}
            event = self.modem.next_cs_event() => return Event::Cs(event),
        }
        self.shown_radio_on = self.modem.is_radio_on();
        let resets = self.modem.resets();
        if std::mem::replace(&mut self.shown_resets, resets) == resets {
            Event::Radio(self.shown_radio_on)
        } else {
            Event::Reset
        }
    }

    pub(crate) fn has_call(&self) -> bool {
        self.modem.has_cs_call()
    }

    pub(crate) fn request_msd(&self) {
        self.modem.request_msd();
    }

    pub(crate) fn hang_up(&self) {
        self.modem.release_call(NORMAL_CLEARING);
    }

    /// Returns what is now so, or why nothing was done.
    pub(crate) fn act(&mut self, action: Action) -> Result<&'static str, String> {
        let needs_power = matches!(
            action,
            Action::Hang | Action::Stall | Action::Radio(_) | Action::Ring | Action::Unplug
        );
        if needs_power && self.links.is_empty() {
            return Err("the modem is unplugged".into());
        }
        Ok(match action {
            Action::Card { is_in, is_announced } => {
                self.set_card(is_in, is_announced);
                if is_in { "the SIM is in" } else { "the SIM is out" }
            }
            Action::Hang => {
                self.modem.hang();
                "hung, until you type resume"
            }
            Action::Stall => {
                self.modem.hang_until_reset();
                "stalled, until it is reset or you type resume"
            }
            Action::Resume => {
                self.modem.resume();
                "answering again"
            }
            Action::Coverage(has_coverage) => {
                self.set_coverage(has_coverage);
                if has_coverage { "in coverage" } else { "out of coverage" }
            }
            Action::Radio(is_on) => {
                self.modem.switch_radio(is_on);
                self.shown_radio_on = is_on;
                radio_text(is_on)
            }
            Action::Ring => {
                self.ring()?;
                "ringing"
            }
            Action::Gnss(gnss) => {
                self.modem.set_gnss(gnss);
                match gnss {
                    Gnss::Fix => "GNSS has a fix",
                    Gnss::NoFix => "GNSS has no fix",
                    _ => "GNSS is silent",
                }
            }
            Action::Unplug => {
                self.links.clear();
                self.modem.unplug();
                self.shown_radio_on = self.modem.is_radio_on();
                "unplugged"
            }
            Action::Plug if !self.links.is_empty() => return Err("the modem is plugged in".into()),
            Action::Plug => {
                self.plug()?;
                "plugged in"
            }
        })
    }

    fn plug(&mut self) -> Result<(), String> {
        self.ports.make_way()?;
        self.modem.re_enumerate().map_err(no_terminal)?;
        self.links = self.ports.link(&self.modem)?;
        Ok(())
    }

    fn set_card(&mut self, is_in: bool, is_announced: bool) {
        self.has_card = is_in;
        self.update_bearers();
        let imsi = self.imsi.as_deref().filter(|_| is_in);
        if is_announced {
            self.modem.swap_card(imsi, self.card.clone());
        } else {
            self.modem.swap_card_unannounced(imsi, self.card.clone());
        }
        if !is_in {
            self.modem.lose_normal_bearer();
        }
    }

    fn set_coverage(&mut self, has_coverage: bool) {
        self.has_coverage = has_coverage;
        self.update_bearers();
        let service = if has_coverage { Service::Registered } else { Service::Searching };
        self.modem.change_network(|network| network.service = service);
        if !has_coverage {
            self.modem.lose_link();
        }
    }

    /// An emergency bearer needs only coverage, and a normal one the card too.
    fn update_bearers(&self) {
        let activation = |works| if works { Activation::Accepted } else { Activation::Refused };
        self.modem.change_bearers(|bearers| {
            bearers.emergency.activation = activation(self.has_coverage);
            bearers.normal.activation = activation(self.has_coverage && self.has_card);
        });
    }

    fn ring(&self) -> Result<(), &'static str> {
        if !self.has_cs_domain {
            return Err("this scenario has no CS domain");
        }
        if !(self.has_card && self.has_coverage && self.modem.is_radio_on()) {
            return Err("the modem is not on the network");
        }
        self.modem.ring().then_some(()).ok_or("there is a CS call already")
    }
}

pub(crate) fn radio_text(is_on: bool) -> &'static str {
    if is_on { "the radio is on" } else { "the radio is off" }
}
