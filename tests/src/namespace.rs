//! A network namespace with loopback alone, where a test can have any port.

use std::process::Command;

use crate::Process;
use crate::skip::is_installed;

/// A network namespace inside a user namespace, so it needs no root.
pub struct Namespace {
    holder: Process,
}

impl Namespace {
    /// `None` if the host does not allow it.
    pub fn create() -> Option<Self> {
        if !is_installed("unshare") || !is_installed("nsenter") {
            return None;
        }
        let script = "PATH=$PATH:/usr/sbin:/sbin; ip link set lo up && echo up && exec cat";
        let mut command = Command::new("unshare");
        let mut holder =
            Process::spawn(command.args(["--map-root-user", "--net", "sh", "-c", script]));
        holder.next_line().map(|_| Self { holder })
    }

    /// `command`, with its arguments, environment and directory, to be run inside.
    pub fn enter(&self, command: &Command) -> Command {
        let mut inside = Command::new("nsenter");
        inside.args(["--user", "--net", "--preserve-credentials", "--target"]);
        inside
            .arg(self.holder.id().to_string())
            .arg(command.get_program())
            .args(command.get_args());
        for (name, value) in command.get_envs() {
            match value {
                Some(value) => inside.env(name, value),
                None => inside.env_remove(name),
            };
        }
        if let Some(directory) = command.get_current_dir() {
            inside.current_dir(directory);
        }
        inside
    }
}
