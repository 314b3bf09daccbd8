//! What the agent needs of Linux: ESP, the bearer's interface, and the hook.

use std::path::Path;

use ecall_core::Security;
use ecall_xfrm::Xfrm;
use nix::unistd::{AccessFlags, access};

use super::finding::{Finding, Judgement, fix, note, ok};
use crate::config::Config;
use crate::net::Interface;

pub(super) fn findings(config: &Config) -> Vec<Finding> {
    let mut findings = vec![Finding::new("esp", esp(config.ims.security))];
    if let Some(modem) = &config.modem {
        let name = modem.interface.as_deref();
        findings.push(Finding::new("interface", interface(name, modem.hook.is_some())));
        if let Some(normal) = modem.normal_interface.as_deref().filter(|it| Some(*it) != name) {
            findings.push(Finding::new("interface", interface(Some(normal), modem.hook.is_some())));
        }
        findings.extend(modem.hook.as_deref().map(|program| Finding::new("hook", hook(program))));
    }
    findings
}

fn esp(security: Security) -> Judgement {
    if security != Security::Ipsec {
        return note("not needed, since ims.security is not \"ipsec\"; most networks demand it");
    }
    match Xfrm::open() {
        Ok(xfrm) => ok(format!("the kernel runs {} suites", xfrm.suites().len())),
        Err(error) => fix(format!("{error}; until then calls go out unregistered")),
    }
}

fn interface(name: Option<&str>, has_hook: bool) -> Judgement {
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
        Err(error) if has_hook => note(format!("{name}: {error}; modem.hook must create it")),
        Err(error) => fix(format!("{name}: {error}; set modem.interface to the module's device")),
    }
}

fn hook(program: &Path) -> Judgement {
    match program.is_file() && access(program, AccessFlags::X_OK).is_ok() {
        true => ok(format!("{} is executable; it was not run", program.display())),
        false => fix(format!("{} is not an executable file; check modem.hook", program.display())),
    }
}
