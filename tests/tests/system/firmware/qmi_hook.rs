//! `hooks/qmi.sh`, with the real `qmicli` and the virtual module, as a user who is not root.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use ecall_sim::modem::{Activation, ModemSettings, VirtualModem};
use ecall_tests::{Process, has_tools};
use nix::unistd::geteuid;
use tempfile::TempDir;

const NOBODY: u32 = 65534;
const WDS: u8 = 1;

struct Unit {
    module: VirtualModem,
    /// The runtime directory, and a sysfs tree with a multiplexed link for each bearer.
    folder: TempDir,
}

impl Unit {
    fn start() -> Option<Self> {
        has_tools("the QMI hook", &["qmicli", "flock"]).then_some(())?;
        let mut settings = ModemSettings::default();
        settings.qmi_port = true;
        settings.bearers.emergency.second_address = Some("2001:db8::2".parse().unwrap());
        let unit = Self {
            module: VirtualModem::start(settings).unwrap(),
            folder: TempDir::new().unwrap(),
        };
        let root = unit.folder.path();
        for (link, id) in [("emergency", "0x70"), ("normal", "0x71")] {
            for (file, text) in [("qmap/mux_id", id), ("lower_wwan0/device/bInterfaceNumber", "0a")]
            {
                let path = root.join("class/net").join(link).join(file);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text).unwrap();
            }
        }
        fs::copy(super::shipped("hooks/qmi.sh"), root.join("qmi.sh")).unwrap();
        fs::set_permissions(root, Permissions::from_mode(0o777)).unwrap();
        if geteuid().is_root() {
            chown(unit.module.qmi_path().unwrap(), Some(NOBODY), None).unwrap();
        }
        Some(unit)
    }

    /// Runs the hook as the agent does, and gives its exit status.
    async fn hook(&self, action: &str, bearer: &str) -> Option<i32> {
        let root = self.folder.path();
        let (cid, addresses) = match bearer {
            "emergency" => ("3", "127.0.0.1 2001:db8::2"),
            _ => ("2", "127.0.0.1"),
        };
        let mut command = Command::new("sh");
        command.arg(root.join("qmi.sh")).arg(action).current_dir(root);
        command.envs([("ECALL_BEARER", bearer), ("ECALL_INTERFACE", bearer)]);
        command.envs([("ECALL_CID", cid), ("ECALL_ADDRESSES", addresses)]);
        command.envs([("QMI_DEVICE", self.module.qmi_path().unwrap()), ("SYSFS", root)]);
        command.env("RUNTIME_DIRECTORY", root);
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        let mut hook = Process::spawn(&mut command);
        while hook.is_running() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        hook.wait()
    }

    fn bearers(&self) -> [bool; 2] {
        [self.module.has_emergency_bearer(), self.module.has_normal_bearer()]
    }
}

#[tokio::test]
async fn both_bearers_get_their_own_links_and_leave_no_client_behind() {
    let Some(unit) = Unit::start() else { return };
    let statuses = tokio::join!(unit.hook("up", "emergency"), unit.hook("up", "normal"));
    assert_eq!(statuses, (Some(0), Some(0)));
    assert_eq!((unit.bearers(), unit.module.qmi_clients().len()), ([true, true], 3));
    let requests = unit.module.qmi_requests();
    let binds = requests.iter().filter(|it| (it.service, it.message) == (WDS, 0xA2));
    let mut binds: Vec<_> =
        binds.map(|it| [it.tlv(0x10).unwrap(), it.tlv(0x11).unwrap()].concat()).collect();
    binds.sort();
    assert_eq!(binds, [112, 112, 113].map(|id| [2, 0, 0, 0, 10, 0, 0, 0, id]));

    assert_eq!(unit.hook("down", "emergency").await, Some(0));
    assert_eq!(unit.bearers(), [false, true]);
    assert_eq!(unit.hook("down", "normal").await, Some(0));
    assert_eq!((unit.bearers(), unit.module.qmi_clients()), ([false, false], vec![]));
}

#[tokio::test]
async fn after_a_restart_one_bearers_stale_client_is_not_the_others() {
    let Some(unit) = Unit::start() else { return };
    assert_eq!(unit.hook("up", "normal").await, Some(0));
    unit.module.restart();
    assert_eq!(unit.hook("up", "emergency").await, Some(0));
    assert_eq!(unit.hook("down", "normal").await, Some(0));
    assert_eq!((unit.bearers(), unit.module.qmi_clients().len()), ([true, false], 2));
}

#[tokio::test]
async fn a_refused_bearer_fails_the_hook_and_its_clients_go_with_down() {
    let Some(unit) = Unit::start() else { return };
    unit.module.change_bearers(|it| it.emergency.activation = Activation::Refused);
    assert_eq!(unit.hook("up", "emergency").await, Some(1));
    assert_eq!(unit.hook("down", "emergency").await, Some(0));
    assert_eq!(unit.module.qmi_clients(), []);
}
