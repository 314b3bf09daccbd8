//! Answers AT commands as V.250 and TS 27.007 say, with no I/O.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use super::answer::{Answer, Failure};
use super::card::{self, Slot};
use super::contexts::{self, Contexts};
use super::cs::{self, Cs};
use super::{Card, Gnss, ModemSettings, Network, Radio, Service, description, gnss};

/// The commands that hold one number, with its highest value. All start at 0.
const MODES: [(&str, u8); 12] = [
    ("+CMEE", 2),   // 9.1
    ("+CREG", 2),   // 7.2
    ("+CGREG", 2),  // 10.1.20
    ("+CEREG", 2),  // 10.1.22
    ("+C5GREG", 2), // 10.1.47
    ("+CIREP", 1),  // 8.64
    ("+CNEM", 1),   // 7.33
    ("+CIREG", 2),  // 8.71
    ("+CEN", 1),    // 8.67
    ("+CGEREP", 2), // 10.1.19
    ("+CRC", 1),    // 6.11
    ("+CLIP", 1),   // 7.6
];
const OPTIONAL: [&str; 7] = ["+C5GREG", "+CIREP", "+CNEM", "+CIREG", "+CEN", "+CGEREP", "+CRSM"];
const REGISTRATIONS: [&str; 4] = ["+CREG", "+CGREG", "+CEREG", "+C5GREG"];

/// The levels of `+CFUN` (8.2): the card and the radio off, all on, and only the radio off.
const MINIMUM: u8 = 0;
pub(super) const FULL: u8 = 1;
pub(super) const RADIO_OFF: u8 = 4;

/// What a port does with the bytes that come next.
#[derive(Clone, Copy, Debug)]
pub(super) enum Input {
    Command,
    /// An MSD, up to Ctrl-Z.
    Text,
    /// The first byte aborts the command.
    Abort,
    Discarded,
}

/// A line as verbose mode frames it (V.250 5.7.1).
pub(super) fn framed(line: &str) -> String {
    format!("\r\n{line}\r\n")
}

/// Lines that are framed already, as the information text of a reply.
fn as_information(lines: &str) -> Option<String> {
    Some(lines.trim().to_owned()).filter(|text| !text.is_empty())
}

/// The state of the virtual module.
#[derive(Debug)]
pub(super) struct Interpreter {
    pub(super) settings: ModemSettings,
    pub(super) slot: Slot,
    pub(super) contexts: Contexts,
    pub(super) cs: Cs,
    /// The port that dialled or answered, which gets the call's URCs.
    pub(super) call_port: usize,
    pub(super) gnss: Gnss,
    /// Whether the client has started the GNSS receiver.
    pub(super) is_gnss_started: bool,
    /// The level of `+CFUN`.
    functionality: u8,
    echo: bool,
    numeric_operator: bool,
    modes: BTreeMap<&'static str, u8>,
}

impl Interpreter {
    pub(super) fn new(settings: ModemSettings) -> Self {
        let slot = Slot::new(&settings);
        let contexts = Contexts::new(settings.bearers.clone(), settings.quirks.no_contexts);
        let cs = Cs::new(settings.cs_psap.clone());
        Self {
            settings,
            slot,
            contexts,
            cs,
            call_port: 0,
            gnss: Gnss::default(),
            is_gnss_started: false,
            functionality: FULL,
            echo: true,
            numeric_operator: false,
            modes: BTreeMap::new(),
        }
    }

    /// Forgets all that commands have set.
    pub(super) fn restart(&mut self) {
        (self.echo, self.numeric_operator) = (true, false);
        self.functionality = FULL;
        self.is_gnss_started = false;
        self.modes.clear();
        self.slot.reset();
        self.contexts.deactivate(true);
        self.contexts.deactivate(false);
        self.cs.restart();
    }

    pub(super) fn is_radio_on(&self) -> bool {
        self.functionality == FULL
    }

    /// Sets the level of `+CFUN`, and returns the URCs of what follows from it.
    pub(super) fn set_functionality(&mut self, level: u8) -> String {
        let before = self.urcs();
        self.functionality = level;
        if level == MINIMUM {
            self.slot.reset();
        }
        let lost = if self.is_radio_on() { String::new() } else { self.lose_link() };
        let changed = self.urcs().into_iter().filter(|urc| !before.contains(urc));
        changed.fold(lost, |urcs, urc| urcs + &framed(&urc))
    }

    /// Drops the CS call and every bearer, and returns the bearers' URCs.
    pub(super) fn lose_link(&mut self) -> String {
        self.cs.lose_link();
        self.lose_bearers(true) + &self.lose_bearers(false)
    }

    /// Takes the bearers of one kind down, and returns the URCs that the client has turned on.
    pub(super) fn lose_bearers(&mut self, is_emergency: bool) -> String {
        let lost = self.contexts.deactivate(is_emergency);
        let reported = lost.iter().filter(|_| self.mode("+CGEREP") > 0);
        reported.map(|cid| framed(&format!("+CGEV: NW PDN DEACT {cid}"))).collect()
    }

    /// Notes whether a QMI session uses the context `cid`, and returns the URC of what follows.
    pub(super) fn hold_bearer_for_qmi(&mut self, cid: u8, is_held: bool) -> String {
        let is_reported = self.contexts.hold_for_qmi(cid, is_held) && self.mode("+CGEREP") > 0;
        let event = if is_held { "ACT" } else { "DEACT" };
        if is_reported { framed(&format!("+CGEV: ME PDN {event} {cid}")) } else { String::new() }
    }

    pub(super) fn has_cs_network(&self) -> bool {
        self.network().cs && self.network().service != Service::Searching
    }

    /// Runs SRVCC, and returns its URCs if the client has turned them on (8.64).
    pub(super) fn hand_over(&mut self, succeeds: bool) -> String {
        if succeeds {
            self.call_port = 0;
            self.cs.take_over();
        }
        let urcs = ["+CIREPH: 0", if succeeds { "+CIREPH: 1" } else { "+CIREPH: 2" }];
        urcs.into_iter().filter(|_| self.mode("+CIREP") > 0).map(framed).collect()
    }

    /// Moves the CS call on, and returns its port and URCs.
    pub(super) fn advance_call(&mut self) -> (usize, String) {
        (self.call_port, self.cs.advance(self.mode("+CRC") > 0).into_iter().map(framed).collect())
    }

    /// Returns the URC that tells of the change.
    pub(super) fn swap_card(&mut self, imsi: Option<&str>, card: Card) -> &'static str {
        self.settings.imsi = imsi.map(str::to_owned);
        self.settings.card = card;
        self.slot = Slot::new(&self.settings);
        if imsi.is_some() { "+CPIN: READY" } else { "+CPIN: NOT INSERTED" }
    }

    pub(super) fn network(&self) -> &Network {
        &self.settings.network
    }

    /// How long to stall before answering `line`.
    pub(super) fn take_delay(&mut self, line: &str) -> Option<Duration> {
        let quirks = &mut self.settings.quirks;
        let late = quirks.late_reply.take_if(|(command, _)| command == line);
        late.map(|(_, delay)| delay).or(quirks.latency)
    }

    /// Moves to `network`, and returns the enabled URCs whose values changed.
    pub(super) fn set_network(&mut self, network: Network) -> String {
        let before = self.urcs();
        let is_new_plmn = network.operator != self.network().operator;
        let is_new_flag = network.ecall_over_ims != self.network().ecall_over_ims;
        self.settings.network = network;
        // The flag belongs to the cell, so a new flag is a new cell.
        if is_new_flag && self.urcs() == before {
            self.settings.network.cell ^= 1;
        }
        // Another PLMN means a new registration, even where the cell's numbers are the same.
        let changed = self.urcs().into_iter().filter(|urc| is_new_plmn || !before.contains(urc));
        changed.map(|urc| framed(&urc)).collect()
    }

    /// All that the module prints for one command line, and what `port` then expects.
    pub(super) fn respond(&mut self, port: usize, line: &str) -> (String, Input) {
        let mut output = if self.echo { format!("{line}\r") } else { String::new() };
        let upper = line.to_ascii_uppercase();
        let Some(body) = upper.strip_prefix("AT") else { return (output, Input::Command) };
        if body == "A" || body.starts_with('D') || body.starts_with("+CECALL=") {
            self.call_port = port;
        }
        let (information, result) = match (self.execute(body), self.mode("+CMEE")) {
            (Ok(information), _) => (information, "OK"),
            (Err(Failure::NoSim), 1) => (None, "+CME ERROR: 10"),
            (Err(Failure::NoSim), 2) => (None, "+CME ERROR: SIM not inserted"),
            (Err(Failure::SimUnpowered), 1) => (None, "+CME ERROR: 13"),
            (Err(Failure::NoNetwork), 1) => (None, "+CME ERROR: 30"),
            (Err(Failure::NotSubscribed), 1) => (None, "+CME ERROR: 133"),
            (Err(Failure::NoCarrier), _) => (None, "NO CARRIER"),
            (Err(Failure::Prompt), _) => return (output + "\r\n> ", Input::Text),
            (Err(Failure::Stuck), _) => return (output, Input::Abort),
            (Err(Failure::Wedged), _) => return (output, Input::Discarded),
            (Err(_), _) => (None, "ERROR"),
        };
        let is_noisy = self.settings.quirks.urcs_inside_replies;
        let lines = [
            is_noisy.then(|| "+CIEV: 2,4".to_owned()),
            information,
            is_noisy.then(|| format!("+CEREG: {}", self.registration("+CEREG"))),
            Some(result.to_owned()),
        ];
        output.extend(lines.iter().flatten().map(|line| framed(line)));
        (output, Input::Command)
    }

    fn execute(&mut self, body: &str) -> Answer {
        let (name, rest) = body.split_at(body.find(['=', '?']).unwrap_or(body.len()));
        if self.lacks(name) {
            return Err(Failure::Syntax);
        }
        if let Some(text) = description::answer(body) {
            return Ok(Some(text).filter(|text| !text.is_empty()));
        }
        if let Some(&(name, highest)) = MODES.iter().find(|mode| mode.0 == name) {
            return self.mode_command(name, highest, rest);
        }
        if card::COMMANDS.contains(&name) {
            self.imsi()?;
            let line = self.slot.execute(name, rest).ok_or(Failure::Syntax)?;
            return Ok(Some(line).filter(|line| !line.is_empty()));
        }
        let needs_radio = ["+CECALL=", "D112;", "+CGACT=1"].iter().any(|it| body.starts_with(it));
        if needs_radio && !self.is_radio_on() {
            return Err(Failure::NoNetwork);
        }
        if gnss::START_COMMANDS.contains(&body) {
            self.is_gnss_started = true;
            // The first sentences come at once, so that a call straight after start-up has them.
            return Ok(as_information(&self.gnss.sentences(SystemTime::now())));
        }
        if contexts::COMMANDS.contains(&name) {
            return self.contexts.execute(name, rest, self.mode("+CGEREP") > 0);
        }
        if cs::COMMANDS.contains(&name) {
            let has_network = self.has_cs_network();
            return self.cs.execute(name, rest, has_network);
        }
        let information = match (name, rest) {
            // Invented: no real module is known to report the cell's eCall flag.
            ("+SIMECL", "?") => {
                let flag = self.network().ecall_over_ims.ok_or(Failure::Syntax)?;
                format!("+SIMECL: {}", u8::from(flag))
            }
            ("+CFUN", "?") => format!("+CFUN: {}", self.functionality),
            ("+CFUN", "=?") => "+CFUN: (0,1,4),(0,1)".to_owned(),
            // The server restarts the module once this has been answered.
            ("+CFUN", "=1,1") => return Ok(None),
            ("+CFUN", _) => {
                let level = match rest.strip_suffix(",0").unwrap_or(rest) {
                    "=0" => MINIMUM,
                    "=1" => FULL,
                    "=4" => RADIO_OFF,
                    _ => return Err(Failure::Syntax),
                };
                return Ok(as_information(&self.set_functionality(level)));
            }
            ("+CGSN", "") => self.settings.imei.clone(),
            ("+CIMI", "") => self.imsi()?.to_owned(),
            ("+CPIN", "?") => self.imsi().map(|_| "+CPIN: READY".to_owned())?,
            ("+COPS", "?") => self.operator(),
            ("+COPS", "=3,0" | "=3,2") => {
                self.numeric_operator = rest == "=3,2";
                return Ok(None);
            }
            // -73 dBm, or not detectable (8.5).
            ("+CSQ", "") if self.network().service == Service::Searching => {
                "+CSQ: 99,99".to_owned()
            }
            ("+CSQ", "") => "+CSQ: 20,99".to_owned(),
            ("+CGATT", "?") => format!("+CGATT: {}", u8::from(matches!(self.stat(), 1 | 5 | 8))),
            ("&C1" | "&D0", "") => return Ok(None),
            (_, "") => return self.basic_commands(name),
            _ => return Err(Failure::Syntax),
        };
        Ok(Some(information))
    }

    /// A run of V.250 commands such as `E0V1`. Results are always on and verbose.
    fn basic_commands(&mut self, run: &str) -> Answer {
        for command in run.as_bytes().chunks(2) {
            match command {
                b"E0" => self.echo = self.settings.quirks.echo_stays_on,
                b"E1" => self.echo = true,
                b"Q0" | b"V1" | b"X4" => {}
                _ => return Err(Failure::Syntax),
            }
        }
        Ok(None)
    }

    fn mode_command(&mut self, name: &'static str, highest: u8, rest: &str) -> Answer {
        match rest {
            "=?" => Ok(Some(format!("{name}: (0-{highest})"))),
            "?" => Ok(Some(self.read(name))),
            _ => {
                let value = rest.strip_prefix('=').and_then(|value| value.parse().ok());
                self.modes.insert(name, value.filter(|&it| it <= highest).ok_or(Failure::Syntax)?);
                Ok(None)
            }
        }
    }

    fn read(&self, name: &str) -> String {
        let mode = self.mode(name);
        let (s1, ems) = self.emergency_support();
        match name {
            _ if REGISTRATIONS.contains(&name) => {
                format!("{name}: {mode},{}", self.registration(name))
            }
            "+CIREP" => format!("+CIREP: {mode},{}", self.ims_voice()),
            "+CNEM" => format!("+CNEM: {mode},0,{s1},{ems},0"),
            "+CEN" => format!("+CEN1: {mode}"),
            "+CIREG" | "+CGEREP" | "+CLIP" => format!("{name}: {mode},0"),
            _ => format!("{name}: {mode}"),
        }
    }

    /// `+COPS?` (7.3).
    fn operator(&self) -> String {
        match (self.stat(), self.numeric_operator) {
            (0 | 2, _) => "+COPS: 0".to_owned(),
            (_, true) => format!("+COPS: 0,2,\"{}\",{}", self.network().operator, self.act()),
            (_, false) => format!("+COPS: 0,0,\"Virtual network\",{}", self.act()),
        }
    }

    /// The values that a registration's URC and read reply share.
    fn registration(&self, name: &str) -> String {
        let Network { radio, area, cell, cs, .. } = *self.network();
        let location = match (name, radio) {
            ("+CREG", _) if !cs || self.stat() == 8 => return "0".to_owned(),
            ("+CREG" | "+CGREG" | "+CEREG", Radio::EUtran) => {
                format!("\"{area:04X}\",\"{cell:08X}\"")
            }
            ("+C5GREG", Radio::Nr) => format!("\"{area:06X}\",\"{cell:010X}\""),
            _ => return "0".to_owned(),
        };
        match self.stat() {
            stat @ (1 | 5 | 8) if self.mode(name) == 2 => {
                format!("{stat},{location},{}", self.act())
            }
            stat => stat.to_string(),
        }
    }

    /// Every URC that is enabled, with its present values.
    fn urcs(&self) -> Vec<String> {
        let (s1, ems) = self.emergency_support();
        let registrations =
            REGISTRATIONS.map(|name| (name, format!("{name}: {}", self.registration(name))));
        let indications = [
            ("+CIREP", format!("+CIREPI: {}", self.ims_voice())),
            ("+CNEM", format!("+CNEMS1: {s1}")),
            ("+CNEM", format!("+CNEM5G: {ems},0")),
        ];
        let all = registrations.into_iter().chain(indications);
        all.filter(|(name, _)| self.mode(name) > 0).map(|(_, urc)| urc).collect()
    }

    /// The registration, as `+CEREG` numbers it.
    pub(super) fn stat(&self) -> u8 {
        match (self.network().service, &self.settings.imsi) {
            _ if !self.is_radio_on() => 0,
            (Service::EmergencyOnly, _) => 8,
            (_, None) => 0,
            (Service::Searching, _) => 2,
            (Service::Registered, Some(imsi)) if imsi.starts_with(&self.network().operator) => 1,
            (Service::Registered, Some(_)) => 5,
        }
    }

    fn act(&self) -> u8 {
        match self.network().radio {
            Radio::EUtran => 7,
            Radio::Nr => 11,
        }
    }

    fn ims_voice(&self) -> u8 {
        u8::from(self.network().ims_voice && matches!(self.stat(), 1 | 5))
    }

    /// The values for S1 mode and for the 5GS.
    fn emergency_support(&self) -> (u8, u8) {
        let supported = self.network().emergency_bearers && matches!(self.stat(), 1 | 5 | 8);
        match self.network().radio {
            Radio::EUtran => (supported.into(), 0),
            Radio::Nr => (0, supported.into()),
        }
    }

    pub(super) fn imsi(&self) -> Result<&str, Failure> {
        if self.functionality == MINIMUM {
            return Err(Failure::SimUnpowered);
        }
        self.settings.imsi.as_deref().ok_or(Failure::NoSim)
    }

    fn lacks(&self, name: &str) -> bool {
        let quirks = &self.settings.quirks;
        (quirks.no_optional_commands && OPTIONAL.contains(&name))
            || (quirks.no_ecall_command && name == "+CECALL")
    }

    fn mode(&self, name: &str) -> u8 {
        self.modes.get(name).copied().unwrap_or(0)
    }
}
