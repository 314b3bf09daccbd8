//! A network namespace with no way out, where a test can have any port.

use std::process::Command;

use crate::Process;
use crate::skip::is_installed;

/// The arguments of `unshare` for a process that keeps a namespace alive.
const HOLDER: [&str; 4] =
    ["--net", "sh", "-c", "PATH=$PATH:/usr/sbin:/sbin; ip link set lo up && echo up && exec cat"];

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
        Self::hold(Command::new("unshare").arg("--map-root-user").args(HOLDER))
    }

    fn hold(command: &mut Command) -> Option<Self> {
        let mut holder = Process::spawn(command);
        holder.next_line().map(|_| Self { holder })
    }

    /// A second namespace, joined to this one by a veth pair that is `wire` at both ends and down.
    pub fn neighbour(&self) -> Self {
        let other = Self::hold(&mut self.enter(Command::new("unshare").args(HOLDER)));
        let other = other.expect("a second namespace");
        self.run(&format!("ip link add wire type veth peer name wire netns {}", other.holder.id()));
        other
    }

    /// What a shell script prints when it is run inside. It must succeed.
    pub fn run(&self, script: &str) -> String {
        let script = format!("PATH=$PATH:/usr/sbin:/sbin; {script}");
        let mut shell = Process::spawn(&mut self.enter(Command::new("sh").args(["-ec", &script])));
        let output = shell.stdout();
        assert_eq!(shell.wait(), Some(0));
        output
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
