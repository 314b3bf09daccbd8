//! `[modem]`: the cellular module, its AT ports, its QMI device and its network interfaces.

use std::path::{Path, PathBuf};

use ecall_core::Purpose;
use ecall_modem::{Profile, qmi};
use nix::unistd::{AccessFlags, access};
use serde::Deserialize;

use super::document::syntax_fault;
use super::entry::Entry;
use super::error::nearest;
use super::reading::{Result, Weight};

const DEFAULT_APN: &str = "ims";
const LIVE_ADVICE: &str = "write true in a vehicle, where an eCall must reach the emergency \
    services, or false on a bench, where it goes out only on a test network (MCC 001)";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Modem {
    /// The AT driver's ports, profile and APN. `None` if there is no AT port.
    pub(crate) at: Option<ecall_modem::Settings>,
    /// `None` if QMI is not used. With neither this nor `at`, the program brings its own back end.
    pub(crate) qmi: Option<qmi::Settings>,
    /// Whether an emergency call may go out on a network that is not a test network.
    pub(crate) live: bool,
    /// Whether the network supports eCall over IMS. `None` asks the module.
    pub(crate) ecall_over_ims: Option<bool>,
    /// Whether to name the cell as time-division duplex in P-Access-Network-Info.
    pub(crate) tdd: bool,
    pub(crate) interface: Option<String>,
    pub(crate) normal_interface: Option<String>,
    /// The mux ids of the two interfaces, for links whose own the kernel does not tell.
    pub(crate) mux_ids: [u8; 2],
    pub(crate) hook: Option<PathBuf>,
    /// A program that resets a hung module, by its power or reset line.
    pub(crate) reset_hook: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum QmiAccess {
    Auto,
    Direct,
    Proxy,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Backend {
    At,
    Custom,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Support {
    Auto,
    #[serde(alias = "true")]
    Yes,
    #[serde(alias = "false")]
    No,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Duplex {
    Fdd,
    Tdd,
}

impl Modem {
    pub(super) fn read(table: &Entry) -> Result<Self> {
        let [
            backend,
            port,
            control_port,
            baud,
            command_gap,
            profile,
            qmi,
            qmi_access,
            qmi_clients,
            live,
            ecall_over_ims,
            duplex,
            ims_apn,
            interface,
            normal_interface,
            mux_id,
            normal_mux_id,
            hook,
            reset_hook,
        ] = table.keys([
            "backend",
            "port",
            "control_port",
            "baud",
            "command_gap",
            "profile",
            "qmi",
            "qmi_access",
            "qmi_clients",
            "live",
            "ecall_over_ims",
            "duplex",
            "ims_apn",
            "interface",
            "normal_interface",
            "mux_id",
            "normal_mux_id",
            "hook",
            "reset_hook",
        ]);
        let drivers = match backend.if_meant(read_backend) {
            // The drivers' keys are left unread, so that one `--set` changes the back end.
            Ok(Some(Backend::Custom)) => Ok((None, None)),
            Err(reported) if !port.is_set() && !qmi.is_set() => Err(reported),
            _ => read_drivers(
                [&port, &control_port, &baud, &command_gap, &profile],
                [&qmi, &qmi_access, &qmi_clients],
                &ims_apn,
            ),
        };
        let live = live.required(LIVE_ADVICE).and_then(Entry::boolean);
        let read_interface = |entry: &Entry| {
            entry.convert("an interface's name, such as \"wwan0\"", |text| plain_name(text, 15))
        };
        let names = [&interface, &normal_interface].map(|entry| entry.optional(read_interface));
        let has_two_links = qmi.is_meant() && matches!(&names, [Some(a), Some(b)] if a != b);
        let [interface, normal_interface] = names;
        Ok(Self {
            ecall_over_ims: match ecall_over_ims.or(Support::Auto, Entry::choice) {
                Support::Auto => None,
                Support::Yes => Some(true),
                Support::No => Some(false),
            },
            tdd: duplex.or(Duplex::Fdd, Entry::choice) == Duplex::Tdd,
            interface,
            normal_interface,
            mux_ids: read_mux_ids(&mux_id, &normal_mux_id, has_two_links),
            hook: hook.optional(read_program),
            reset_hook: reset_hook.optional(read_program),
            // These come last, so that the other keys are checked even if these are wrong.
            at: drivers.clone()?.0,
            qmi: drivers?.1,
            live: live?,
        })
    }

    /// The table's defaults with `live = false`, for a custom back end that has no table.
    pub(crate) fn not_live() -> Self {
        Self {
            at: None,
            qmi: None,
            live: false,
            ecall_over_ims: None,
            tdd: false,
            interface: None,
            normal_interface: None,
            mux_ids: qmi::DEFAULT_MUX_IDS,
            hook: None,
            reset_hook: None,
        }
    }

    /// Whether the program must bring its own back end.
    pub(crate) fn is_custom(&self) -> bool {
        self.at.is_none() && self.qmi.is_none()
    }

    pub(crate) fn interface_for(&self, purpose: Purpose) -> Option<&str> {
        self.normal_interface
            .as_deref()
            .filter(|_| purpose == Purpose::Normal)
            .or(self.interface.as_deref())
    }

    /// A warning, if the emergency and the normal bearer would be put on the same device.
    pub(crate) fn shared_device_warning(&self) -> Option<String> {
        let name = self.interface_for(Purpose::Emergency)?;
        (self.interface_for(Purpose::Normal) == Some(name)).then(|| {
            format!(
                "the emergency and the normal bearer would share {name}, but on most modules a \
                 device carries one bearer; name a second device in modem.normal_interface"
            )
        })
    }
}

/// An id of 0 stands for the module's own network device.
fn read_mux_ids(emergency: &Entry, normal: &Entry, has_two_links: bool) -> [u8; 2] {
    let [emergency_id, normal_id] = qmi::DEFAULT_MUX_IDS;
    let ids = [(emergency, emergency_id), (normal, normal_id)]
        .map(|(entry, default)| entry.or(default, |id| id.integer(0..=254)));
    if has_two_links && ids[0] == ids[1] {
        let cause = format!("gives both interfaces the mux id {}, but each needs its own", ids[0]);
        (if normal.is_set() { normal } else { emergency }).report(cause, Weight::Passing);
    }
    ids
}

/// A hook is looked for each time that it is needed, so its path is kept even if nothing is there.
fn read_program(entry: &Entry) -> Result<PathBuf> {
    let path = entry.file()?;
    if !is_executable(&path) {
        let cause = format!("names {}, which is not an executable file", path.display());
        entry.report(cause, Weight::Passing);
    }
    Ok(path)
}

pub(crate) fn is_executable(program: &Path) -> bool {
    program.is_file() && access(program, AccessFlags::X_OK).is_ok()
}

fn read_backend(entry: &Entry) -> Result<Backend> {
    let cause = "is \"qmi\"; it must be one of at, custom. To use QMI, remove it and name the device \
                 in modem.qmi";
    entry.refuse_if(entry.text()?.trim().eq_ignore_ascii_case("qmi"), cause)?;
    entry.choice()
}

/// One way to the module is enough to call, so this gives up only if neither is sound.
fn read_drivers(
    at_keys @ [port, ..]: [&Entry; 5],
    [device, access, clients]: [&Entry; 3],
    ims_apn: &Entry,
) -> Result<(Option<ecall_modem::Settings>, Option<qmi::Settings>)> {
    let ims_apn = ims_apn.or(DEFAULT_APN.to_owned(), |apn| {
        apn.convert("an APN of letters, digits, dots and hyphens", |text| plain_name(text, 100))
    });
    let at = if port.is_meant() || !device.is_meant() {
        read_at_settings(at_keys, &ims_apn).map(Some)
    } else {
        refuse_all_set(&at_keys[1..], "is for the AT port; set modem.port, or remove it");
        Ok(None)
    };
    let qmi = device.if_meant(|device| {
        let route = match access.or(QmiAccess::Auto, Entry::choice) {
            QmiAccess::Auto => qmi::Route::Auto,
            QmiAccess::Direct => qmi::Route::Direct,
            QmiAccess::Proxy => qmi::Route::Proxy,
        };
        let client_record = clients.optional(Entry::file);
        let path = device.path()?;
        let is_at_port = matches!(&at, Ok(Some(at))
            if at.port == path || at.control_port.as_ref() == Some(&path));
        let cause = "is also named as an AT port; a QMI device has a name like \"/dev/cdc-wdm0\"";
        device.refuse_if(is_at_port, cause)?;
        let mut settings = qmi::Settings::new(path);
        settings.route = route;
        settings.client_record = client_record;
        settings.ims_apn = ims_apn;
        Ok(settings)
    });
    if !device.is_meant() {
        refuse_all_set(&[access, clients], "is for the QMI device; set modem.qmi, or remove it");
    }
    match (at, qmi) {
        (Err(reported), Err(_) | Ok(None)) | (Ok(None), Err(reported)) => Err(reported),
        (at, qmi) => Ok((at.unwrap_or_default(), qmi.unwrap_or_default())),
    }
}

/// Reports each of these keys that is set, since it would have no effect.
fn refuse_all_set(entries: &[&Entry], cause: &str) {
    for entry in entries.iter().filter(|entry| entry.is_set()) {
        entry.error(cause);
    }
}

fn read_at_settings(
    [port, control_port, baud, command_gap, profile]: [&Entry; 5],
    ims_apn: &str,
) -> Result<ecall_modem::Settings> {
    let advice =
        "name the module's AT port, such as \"/dev/ttyUSB2\", or its QMI device in modem.qmi";
    let port = port.required(advice).and_then(Entry::path);
    // The other keys are checked even if there is no port.
    let mut settings = ecall_modem::Settings::new(port.clone().unwrap_or_default());
    settings.control_port = control_port.optional(|entry| {
        let path = entry.path()?;
        entry.refuse_if(path == settings.port, "is the same as modem.port").map(|()| path)
    });
    settings.baud = baud.or(settings.baud, |baud| baud.integer(300..=4_000_000));
    settings.command_gap = command_gap.or(settings.command_gap, |gap| gap.seconds(0.0..=1.0));
    settings.profile = profile.or(Profile::default(), read_profile);
    settings.ims_apn = ims_apn.to_owned();
    port.map(|_| settings)
}

/// `text`, if it has 1 to `longest` letters, digits, dots, hyphens or underscores.
fn plain_name(text: &str, longest: usize) -> Option<String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    (is_plain && (1..=longest).contains(&text.len())).then(|| text.to_owned())
}

/// A built-in profile's name, or a file.
fn read_profile(entry: &Entry) -> Result<Profile> {
    let text = entry.text()?.trim();
    if let Some(profile) = Profile::built_in(&text.to_lowercase()) {
        return Ok(profile);
    }
    if Path::new(text).extension().is_none() && !text.contains('/') {
        let guess = nearest(text, Profile::NAMES).map(|name| format!(" (did you mean {name:?}?)"));
        let names = Profile::NAMES.join(", ");
        return Err(entry.error(format!(
            "is {text:?}; it must be a file or one of {names}{}",
            guess.unwrap_or_default()
        )));
    }
    entry.parse_file(|text| {
        Profile::parse(text).map_err(|error| syntax_fault(text).unwrap_or(error.to_string()))
    })
}
