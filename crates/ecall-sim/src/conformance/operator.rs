//! Who works an external UE: a hook where the lab has given one, and otherwise a person.

use std::io::{self, IsTerminal};
use std::time::Duration;

use tokio::sync::mpsc::Receiver;
use tokio::time::timeout;

use super::cs_report::{CsReport, FORM};
use super::hook::Hook;

/// The limit of a wait for which `--timeout` gives none, but which must not last for ever.
const USUAL_WAIT: Duration = Duration::from_secs(120);
/// The same for an answer from a pipe, whose program may have been written to answer nothing.
const PIPE_WAIT: Duration = Duration::from_secs(10);
/// A line that comes this soon after a question was typed before it.
const TYPED_AHEAD: Duration = Duration::from_millis(50);

/// The lab's shell commands and time limits.
#[derive(Clone, Debug)]
pub struct Hooks {
    /// Switches the UE off and on.
    pub power_cycle: Option<String>,
    /// Starts the eCall.
    pub trigger: Option<String>,
    /// Prints what the UE dialled on CS, and the MSD.
    pub confirm_cs: Option<String>,
    /// How long a command may run.
    pub limit: Duration,
    /// How long the registration, the start of the call and a typed answer may each take.
    pub wait: Option<Duration>,
}

/// What a hook is told in its environment.
pub(super) type Variables = [(&'static str, String); 3];

/// The hooks, and the person who does what they do not.
pub struct Operator {
    hooks: Hooks,
    open_keyboard: fn() -> Receiver<String>,
    /// Opened at the first question, so that a run with none leaves standard input alone.
    keyboard: Option<Receiver<String>>,
}

impl Operator {
    /// `open_keyboard` gives the lines of standard input.
    pub fn new(hooks: Hooks, open_keyboard: fn() -> Receiver<String>) -> Self {
        Self { hooks, open_keyboard, keyboard: None }
    }

    pub(super) fn power_cycle(&self, variables: &Variables) -> Option<Hook> {
        self.hook("--power-cycle", self.hooks.power_cycle.as_deref(), variables)
    }

    pub(super) fn trigger(&self, variables: &Variables) -> Option<Hook> {
        self.hook("--trigger", self.hooks.trigger.as_deref(), variables)
    }

    fn hook(&self, option: &'static str, script: Option<&str>, with: &Variables) -> Option<Hook> {
        script.map(|script| Hook::new(option, script, with, self.hooks.limit))
    }

    /// How long the UE may take to register, or to begin its call. A person may take any time.
    pub(super) fn wait(&self) -> Option<Duration> {
        self.hooks.wait.or(self.is_unattended().then_some(USUAL_WAIT))
    }

    fn is_unattended(&self) -> bool {
        self.hooks.power_cycle.is_some() && self.hooks.trigger.is_some()
    }

    /// What happened on CS and who says so, or `None` if there is no one to say.
    pub(super) async fn confirm_cs(
        &mut self,
        variables: &Variables,
        tell: &impl Fn(&str),
    ) -> Result<Option<(CsReport, &'static str)>, String> {
        if let Some(hook) = self.hook("--confirm-cs", self.hooks.confirm_cs.as_deref(), variables) {
            let report = hook.ask().await?.parse().map_err(|cause| {
                format!("the --confirm-cs hook's output cannot be read: {cause}; print {FORM}")
            })?;
            return Ok(Some((report, "the --confirm-cs hook")));
        }
        if self.is_unattended() && !io::stdin().is_terminal() {
            return Ok(None);
        }
        let usual = if io::stdin().is_terminal() { USUAL_WAIT } else { PIPE_WAIT };
        let limit = self.hooks.wait.unwrap_or(usual);
        let report = timeout(limit, self.ask(tell)).await.ok().flatten();
        Ok(report.map(|report| (report, "the operator")))
    }

    async fn ask(&mut self, tell: &impl Fn(&str)) -> Option<CsReport> {
        let keyboard = self.keyboard.get_or_insert_with(self.open_keyboard);
        // An answer that came too late for the last case must not pass this one.
        if io::stdin().is_terminal() {
            while timeout(TYPED_AHEAD, keyboard.recv()).await.is_ok_and(|line| line.is_some()) {}
        }
        loop {
            tell(&format!("What did the UE dial on CS? Type {FORM}; or skip."));
            let line =
                keyboard.recv().await.filter(|it| !it.trim().eq_ignore_ascii_case("skip"))?;
            match line.parse() {
                Ok(report) => return Some(report),
                Err(cause) => tell(&format!("That answer cannot be read: {cause}.")),
            }
        }
    }
}
