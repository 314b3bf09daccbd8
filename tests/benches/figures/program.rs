//! A program under measurement, and what the kernel knows of it.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::Pid;
use tempfile::TempDir;

/// Time for a program to finish what it does in the background once it has started.
pub(crate) const START_UP: Duration = Duration::from_millis(100);

/// It is killed on drop. Its output is thrown away, so that no reader competes for a core.
pub(crate) struct Program {
    child: Child,
    _directory: TempDir,
}

impl Program {
    pub(crate) fn start(command: &mut Command, directory: TempDir) -> Self {
        command.current_dir(&directory).stdin(Stdio::null());
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Self { child: child.expect("the program is installed"), _directory: directory }
    }

    /// A line of `/proc/PID/status`, such as `VmHWM`.
    pub(crate) fn kibibytes(&self, key: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(key)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    /// The time that its threads have spent on a core, in user space and in the kernel. Threads
    /// that have ended count too.
    pub(crate) fn processor_time(&self) -> Duration {
        let process = Pid::from_raw(self.child.id().cast_signed());
        clock_getcpuclockid(process).and_then(clock_gettime).unwrap().into()
    }

    pub(crate) fn maps(&self) -> String {
        fs::read_to_string(format!("/proc/{}/maps", self.child.id())).unwrap()
    }

    pub(crate) fn descriptors(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.child.id())).unwrap().count()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
