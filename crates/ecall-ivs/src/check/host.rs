//! What the agent needs of Linux: ESP, the bearer's interface, and the hooks.

use std::path::Path;

use ecall_core::Security;
use ecall_xfrm::Xfrm;

use super::finding::{Finding, Judgement, fix, note, ok};
use crate::config::{Config, Modem, is_executable};
use crate::net::Interface;

/// How many ESP suites the kernel runs, found by trying each. It is 0 if none is needed.
pub(super) fn probe_esp(security: Security) -> Result<usize, String> {
    if security != Security::Ipsec {
        return Ok(0);
    }
    Xfrm::open().map(|xfrm| xfrm.suites().len()).map_err(|error| error.to_string())
}

pub(super) fn findings(config: &Config, suites: &Result<usize, String>) -> Vec<Finding> {
    let mut findings = vec![Finding::new("esp", esp(config.ims.security, suites))];
    if let Some(modem) = &config.modem {
        let name = modem.interface.as_deref();
        let interface = |name| interface(name, modem);
        findings.push(Finding::new("interface", interface(name)));
        if let Some(normal) = modem.normal_interface.as_deref().filter(|it| Some(*it) != name) {
            findings.push(Finding::new("interface", interface(Some(normal))));
        }
        findings.extend(modem.shared_device_warning().map(|it| Finding::new("bearers", note(it))));
        for (key, program) in [("hook", &modem.hook), ("reset_hook", &modem.reset_hook)] {
            findings.extend(program.as_deref().map(|it| Finding::new(key, hook(key, it))));
        }
    }
    findings
}

fn esp(security: Security, suites: &Result<usize, String>) -> Judgement {
    if security != Security::Ipsec {
        return note("not needed, since ims.security is not \"ipsec\"; most networks demand it");
    }
    match suites {
        Ok(count) => ok(format!("the kernel runs {count} suites")),
        Err(error) => fix(format!("{error}; until then calls go out unregistered")),
    }
}

fn interface(name: Option<&str>, modem: &Modem) -> Judgement {
    let Some(name) = name else {
        return note(
            "modem.interface is not set: the host must set up the bearer's address itself",
        );
    };
    match Interface::probe(name) {
        Ok(()) => ok(format!("{name} exists and may be configured")),
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
            fix(format!("configuring {name} needs CAP_NET_ADMIN, which this process lacks"))
        }
        Err(error) if modem.hook.is_some() => {
            note(format!("{name}: {error}; modem.hook must create it"))
        }
        Err(error) if modem.qmi.is_some() => fix(format!(
            "{name}: {error}; name a link that exists, or see why ecall-ivs-links.service makes none"
        )),
        Err(error) => fix(format!("{name}: {error}; set modem.interface to the module's device")),
    }
}

fn hook(key: &str, program: &Path) -> Judgement {
    match is_executable(program) {
        true => ok(format!("{} is executable; it was not run", program.display())),
        false => fix(format!("{} is not an executable file; check modem.{key}", program.display())),
    }
}
