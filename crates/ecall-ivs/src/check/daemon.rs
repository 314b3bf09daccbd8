//! A check beside a running agent. That holds the ports, so it judges what it knows, and the command
//! adds what it finds in the file that it was given.

use std::path::PathBuf;

use ecall_core::Faults;
use serde::{Deserialize, Serialize};

use super::finding::{Finding, Verdict, fix, ok};
use super::settings;
use crate::config::Config;

/// What a running agent answers.
#[derive(Debug, Serialize)]
pub struct Checked {
    findings: Vec<Finding>,
    #[serde(flatten)]
    subject: Subject,
}

impl Checked {
    pub(crate) fn new(config: &Config, mut findings: Vec<Finding>, faults: Faults) -> Self {
        let self_test = match faults.is_empty() {
            true => ok("the running agent has no fault"),
            false => fix(format!("the running agent has these faults: {faults}")),
        };
        findings.push(Finding::new("self_test", self_test));
        Self { findings, subject: Subject::of(config) }
    }
}

/// Which configuration and which module some findings are about.
#[derive(Debug, Deserialize, Serialize)]
pub struct Subject {
    config_sha256: String,
    settings_sha256: String,
    port: Option<PathBuf>,
    #[serde(default)]
    qmi: Option<PathBuf>,
}

impl Subject {
    fn of(config: &Config) -> Self {
        let modem = config.modem.as_ref();
        Self {
            config_sha256: hex::encode(config.digest),
            settings_sha256: hex::encode(config.effective_digest),
            port: modem.and_then(|modem| Some(modem.at.as_ref()?.port.clone())),
            qmi: modem.and_then(|modem| Some(modem.qmi.as_ref()?.device.clone())),
        }
    }

    /// Whether an agent with this subject has the unit that `config` describes.
    pub fn is_same_unit_as(&self, config: &Config) -> bool {
        let other = Self::of(config);
        if self.devices().chain(other.devices()).next().is_none() {
            return self.config_sha256 == other.config_sha256;
        }
        self.devices().any(|device| other.devices().any(|it| it == device))
    }

    /// The module's devices. A link, such as udev makes, is replaced by what it leads to.
    fn devices(&self) -> impl Iterator<Item = PathBuf> {
        let paths = self.port.iter().chain(&self.qmi);
        paths.map(|path| path.canonicalize().unwrap_or_else(|_| path.clone()))
    }
}

/// What to add to the findings of an agent about `running`, since the user asked about `config`.
/// Without `has_overrides` the user has named only a file, so the agent's own overrides may differ.
pub fn findings_beside_daemon(
    running: &Subject,
    config: &Config,
    has_overrides: bool,
) -> Vec<Finding> {
    let asked = Subject::of(config);
    let is_same = asked.config_sha256 == running.config_sha256
        && (!has_overrides || asked.settings_sha256 == running.settings_sha256);
    if is_same && config.faults().is_empty() {
        return Vec::new();
    }
    let mut findings = settings::findings(config);
    findings.retain(|finding| finding.verdict == Verdict::Fix);
    if !is_same {
        let detail = "the running agent has another configuration, and the other findings are about \
                      that; run `ecall-ivs reload`, or stop the agent, and check again";
        findings.push(Finding::new("config", fix(detail)));
    }
    findings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_agent_that_holds_either_port_under_any_name_has_the_same_unit() {
        let unit = |ports: &str| {
            let vehicle = "vehicle = { vin = 'ECALLEXAMPLE02020', type = 'M1', propulsion = [] }";
            Config::parse(&format!("{vehicle}\nmodem = {{ live = false, {ports} }}"), &[]).unwrap()
        };
        let folder = tempfile::tempdir().unwrap();
        let (device, link) = (folder.path().join("cdc-wdm0"), folder.path().join("link"));
        std::fs::write(&device, "").unwrap();
        std::os::unix::fs::symlink(&device, &link).unwrap();
        let running = Subject::of(&unit(&format!("port = 'at', qmi = '{}'", device.display())));
        assert!(running.is_same_unit_as(&unit(&format!("qmi = '{}'", link.display()))));
        assert!(running.is_same_unit_as(&unit("port = 'at'")));
        assert!(!running.is_same_unit_as(&unit("port = 'other', qmi = 'another'")));
    }
}
