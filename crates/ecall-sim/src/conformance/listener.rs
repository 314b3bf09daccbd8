//! Runs of any UE, which hooks or an operator work.

use std::future::pending;
use std::time::Duration;

use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep_until, timeout};

use super::cs_report::{CsMsd, CsReport};
use super::operator::{Operator, Variables};
use super::preamble::{Preamble, has_begun};
use super::{INTERRUPTED, Seen, TestCase};
use crate::checks::{Awaited, Conditions, Kind, Watch};
use crate::findings::Case;
use crate::modem::CsEvent;
use crate::network::{Event, Order};
use crate::server::Server;

/// How long a step may take: the life of a transaction (RFC 3261 17.1.1.2).
const PATIENCE: Duration = Duration::from_secs(32);
/// Longer than any step may take, so that the case and not the PSAP decides when an update is late.
const DATA_WAIT: Duration = Duration::from_secs(24 * 3600);
/// How long the UE has to answer the BYE of a call that outlasts its case.
const FAREWELL: Duration = Duration::from_secs(2);

/// A test system that waits for a UE.
pub struct Listener {
    server: Server,
    operator: Operator,
    conditions: Conditions,
    /// Whether its in-band modem has only the lab tables.
    has_lab_tables: bool,
    has_faltered: bool,
}

/// One case under way.
struct Run<'a, T> {
    case: TestCase,
    server: &'a mut Server,
    operator: &'a mut Operator,
    conditions: &'a Conditions,
    variables: Variables,
    /// The hooks that are running. Dropping them kills them.
    hooks: JoinSet<Result<String, String>>,
    seen: Seen,
    tell: T,
}

impl Listener {
    /// What stands in a report for the conditions, which are the UE's choice.
    pub const VARIANT: &str = "external UE";

    /// `conditions` gives what the user has stated, such as the expected values.
    pub fn new(
        mut server: Server,
        operator: Operator,
        conditions: Conditions,
        has_lab_tables: bool,
    ) -> Self {
        server.set_data_wait(DATA_WAIT);
        Self { server, operator, conditions, has_lab_tables, has_faltered: false }
    }

    /// Whether a hook has failed, or a case could not begin in time.
    pub fn has_faltered(&self) -> bool {
        self.has_faltered
    }

    /// Runs one case, and says through `tell` what happens and what the operator is to do. Once
    /// `stop` completes, the run is judged as far as it has come.
    pub async fn run(
        &mut self,
        case: TestCase,
        tell: impl Fn(&str),
        stop: impl Future<Output = ()>,
    ) -> Case {
        let Self { server, operator, conditions, .. } = self;
        server.forget_calls();
        server.set_scenario(case.scenario);
        let variables = [
            ("ECALL_CASE", case.name.into()),
            ("ECALL_KIND", kind(&case).into()),
            ("ECALL_PCSCF", server.address().to_string()),
        ];
        let (hooks, seen) = (JoinSet::new(), Seen::default());
        let mut run = Run { case, server, operator, conditions, variables, hooks, seen, tell };
        let mut has_started = false;
        let play = async {
            run.start().await?;
            has_started = true;
            run.seen.log.hears_inband = !self.has_lab_tables;
            run.follow().await;
            Ok(())
        };
        let outcome: Result<(), String> = tokio::select! {
            biased;
            () = stop => Err(INTERRUPTED.into()),
            outcome = play => outcome,
        };
        let void = run.seen.log.void.clone();
        self.has_faltered |= void.is_some();
        match outcome {
            Ok(()) => {}
            Err(why) if has_started => run.seen.cut_short(why),
            Err(why) => {
                self.has_faltered |= why != INTERRUPTED;
                return case.not_run(Self::VARIANT.into(), why);
            }
        }
        let mut result = case.judge(None, run.seen, conditions);
        result.not_run = void.or(result.not_run);
        result
    }
}

impl<T: Fn(&str)> Run<'_, T> {
    /// Has the UE register and begin its call. An error says why the case cannot be run.
    async fn start(&mut self) -> Result<(), String> {
        let mut preamble = Preamble::new(self.server.address().port());
        match self.operator.power_cycle(&self.variables) {
            Some(hook) => drop(self.hooks.spawn(hook.run())),
            None => (self.tell)("Switch the UE off and on, so that it registers."),
        }
        let (trigger, must_register) =
            (self.operator.trigger(&self.variables), self.case.scenario.registration);
        let has_trigger = trigger.is_some();
        let is_ready = |preamble: &Preamble, hooks_are_done: bool| {
            // With no hook to trigger it, the UE may call as soon as it has registered.
            let is_calling = !has_trigger && has_begun(&preamble.seen);
            (preamble.is_registered || !must_register) && (hooks_are_done || is_calling)
        };
        if let Some(limit) = self.wait_until(&mut preamble, is_ready).await? {
            return Err(format!("the UE did not register within {} s", limit.as_secs()));
        }

        preamble.is_triggered = true;
        let state = if must_register { "The UE is registered. " } else { "" };
        let article = if self.case.definition.kind == Kind::Automatic { "an" } else { "a" };
        let call = format!("{article} {} eCall", kind(&self.case));
        match trigger {
            Some(hook) => {
                (self.tell)(&format!("{state}The hook starts {call}."));
                self.hooks.spawn(hook.run());
            }
            None => (self.tell)(&format!("{state}Start {call}.")),
        }
        let begins_on_cs = self.begins_on_cs();
        let has_begun = |preamble: &Preamble, _| begins_on_cs || has_begun(&preamble.seen);
        let late = self.wait_until(&mut preamble, has_begun).await?;
        self.seen = preamble.seen;
        if let Some(limit) = late {
            let why = format!("no call began within {} s", limit.as_secs());
            // Only a hook's success shows that the UE was triggered, and so is at fault.
            if !has_trigger {
                return Err(why);
            }
            self.seen.note(why);
        }
        Ok(())
    }

    /// Serves until `is_done`, which also learns whether the hooks have finished. The time limit
    /// runs from then, and is returned if it is reached. A hook that fails is an error.
    async fn wait_until(
        &mut self,
        preamble: &mut Preamble,
        is_done: impl Fn(&Preamble, bool) -> bool,
    ) -> Result<Option<Duration>, String> {
        let (limit, mut since) = (self.operator.wait(), Instant::now());
        while !is_done(preamble, self.hooks.is_empty()) {
            let limit = limit.filter(|_| self.hooks.is_empty());
            let expired = async {
                match limit {
                    Some(limit) => sleep_until(since + limit).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                Some(outcome) = self.hooks.join_next() => {
                    flatten(outcome)?;
                    since = Instant::now();
                }
                () = expired => return Ok(limit),
                event = self.server.next_event() => {
                    tell_of_refusal(&event, &self.tell);
                    preamble.take(event, &self.tell);
                }
            }
        }
        Ok(None)
    }

    fn begins_on_cs(&self) -> bool {
        let mut log = self.seen.log.clone();
        log.sees_cs = true;
        let first = Watch::default().next(self.case.definition, &[], &log);
        first.is_some_and(|wait| wait.awaited == Awaited::Cs)
    }

    /// Follows the call to its end, and waits for the hooks.
    async fn follow(&mut self) {
        if has_begun(&self.seen) {
            self.watch().await;
        }
        if self.depends_on_cs() {
            let messages = self.seen.messages.len();
            self.confirm_cs().await;
            // The UE may owe an answer to what came meanwhile.
            if self.seen.messages.len() > messages {
                self.watch().await;
            }
        }
        // What follows is no part of the case.
        if self.server.order(Order::HangUp).is_ok() {
            let released =
                async { while !matches!(self.server.next_event().await, Event::Ended { .. }) {} };
            let _ = timeout(FAREWELL, released).await;
        }
        while !self.hooks.is_empty() {
            tokio::select! {
                Some(outcome) = self.hooks.join_next() => if let Err(why) = flatten(outcome) {
                    self.void(why);
                },
                _ = self.server.next_event() => {}
            }
        }
    }

    async fn watch(&mut self) {
        let tell = |event: &Event| tell_of_refusal(event, &self.tell);
        self.case.watch(self.server, None, &mut self.seen, PATIENCE, tell).await;
    }

    /// Whether the steps have come to one that only a sight of the CS domain can settle.
    fn depends_on_cs(&self) -> bool {
        let not_run = |sees_cs| {
            let mut seen = self.seen.clone();
            (seen.log.sees_cs, seen.log.sees_cs_msd) = (sees_cs, sees_cs);
            self.case.judge(None, seen, self.conditions).not_run
        };
        self.case.definition.may_end_on_cs() && not_run(false) != not_run(true)
    }

    async fn confirm_cs(&mut self) {
        let port = self.server.address().port();
        let serve = async {
            loop {
                let event = self.server.next_event().await;
                tell_of_refusal(&event, &self.tell);
                if !self.seen.is_full() {
                    self.seen.network(event, port);
                }
            }
        };
        let answer = tokio::select! {
            answer = self.operator.confirm_cs(&self.variables, &self.tell) => answer,
            never = serve => never,
        };
        let (report, witness) = match answer {
            Ok(Some(answer)) => answer,
            Ok(None) => return,
            Err(why) => return self.void(why),
        };
        let log = &mut self.seen.log;
        log.cs_witness = Some(witness.into());
        log.sees_cs = true;
        log.sees_cs_msd = !matches!(report, CsReport::Dialled(_, CsMsd::Unknown));
        let CsReport::Dialled(call, msd) = report else {
            return self.seen.note(format!("no CS call, says {witness}"));
        };
        self.seen.circuit(CsEvent::Dialled(call));
        if let CsMsd::Received(bytes) = msd {
            self.seen.circuit(CsEvent::MsdReceived(bytes));
        }
    }

    /// Keeps the case from passing. It is told at once, since a failure would hide the reason.
    fn void(&mut self, why: String) {
        (self.tell)(&format!("The case cannot pass: {why}."));
        self.seen.note(why.clone());
        self.seen.log.void.get_or_insert(why);
    }
}

fn kind(case: &TestCase) -> &'static str {
    match case.definition.kind {
        Kind::Automatic => "automatic",
        Kind::Manual => "manual",
        Kind::Test => "test",
    }
}

fn flatten(outcome: Result<Result<String, String>, JoinError>) -> Result<String, String> {
    outcome.map_err(|error| format!("a hook was lost: {error}"))?
}

fn tell_of_refusal(event: &Event, tell: &impl Fn(&str)) {
    if let Event::Denied { method, status, cause } = event {
        tell(&format!("The network answered the {:.32} with {status}: {cause}.", method.as_str()));
    }
}
