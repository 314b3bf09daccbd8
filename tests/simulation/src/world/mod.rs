//! The clock of a run: it finds the next thing that happens, and lets the rules see the time between.

mod cs_calls;
mod faults;
mod host;
mod outputs;
mod signalling;

use std::fmt::Display;
use std::time::{Duration, Instant};

use ecall_core::{Input, Transmit};

use crate::agenda::{Agenda, seconds};
use crate::cs_psap::{CsMove, CsPsap};
use crate::dice::Dice;
use crate::disk::Disk;
use crate::far_end::FarEnd;
use crate::far_end::call::{Call, Manner, Stage};
use crate::host::Host;
use crate::module::at::AtModule;
use crate::module::scripted::Scripted;
use crate::module::{Module, News};
use crate::plan::{Fault, LONGEST_RINGING, ModuleKind, Moment, Plan};
use crate::rules::Rules;
use crate::rules::breach::require;
use crate::rules::calls::{CallId, Health};
use crate::rules::sightings::Sightings;
use crate::wire::{Arrival, Wire};

/// Far more than any run needs. One that gets there is going round in circles.
const MAX_STEPS: usize = 50_000;
/// When nothing else is due, the run is over once the module has been quiet for so long.
const QUIET: Duration = seconds(40);

enum Happening {
    Fault(Fault),
    StormEnds,
    OutageEnds,
    HostStarts,
    /// The host stops waiting for the module.
    SetUpEnds,
    Cs(CsMove),
}

pub(crate) struct World {
    plan: Plan,
    dice: Dice,
    prints_ladder: bool,
    start: Instant,
    now: Duration,
    agenda: Agenda<Happening>,
    /// How many inputs the UE has handled, over all its restarts.
    inputs: u32,
    /// `None` between a stop and the next start.
    host: Option<Host>,
    disk: Disk,
    module: Box<dyn Module>,
    cs: CsPsap,
    wire: Wire,
    far: FarEnd,
    rules: Rules,
}

impl World {
    pub(crate) fn new(seed: u64, prints_ladder: bool) -> Self {
        let (mut dice, start) = (Dice::new(seed), Instant::now());
        let plan = Plan::draw(ModuleKind::of_seed(seed), &mut dice);
        Self {
            prints_ladder,
            start,
            now: Duration::ZERO,
            agenda: Agenda::new(),
            inputs: 0,
            host: None,
            disk: Disk::default(),
            module: match plan.module {
                ModuleKind::Scripted => Box::new(Scripted::new(&plan, dice.fork())),
                ModuleKind::At => Box::new(AtModule::new(&plan, dice.fork(), prints_ladder)),
            },
            cs: CsPsap::default(),
            wire: Wire::new(&plan, dice.fork()),
            far: FarEnd::new(&plan, start, dice.fork()),
            rules: Rules::new(plan.settings().timers),
            plan,
            dice,
        }
    }

    pub(crate) fn run(mut self) -> Sightings {
        self.note(|| format!("{:?}", self.plan));
        self.rules.hinder_until(self.plan.storm);
        self.agenda.add(Duration::ZERO, Happening::HostStarts);
        self.agenda.add(self.plan.storm, Happening::StormEnds);
        for &(moment, fault) in &self.plan.faults {
            if let Moment::At(at) = moment {
                self.agenda.add(at, Happening::Fault(fault));
            }
        }
        require((0..MAX_STEPS).any(|_| !self.step()), "it never comes to rest");
        self.rules.check_end();
        let is_tidy = self.host.as_ref().is_some_and(Host::is_at_rest)
            && self.disk.read(self.now).is_none()
            && !self.cs.has_call();
        require(is_tidy, "something is left running");
        self.rules.seen
    }

    /// Returns false once nothing is left to happen.
    fn step(&mut self) -> bool {
        let own = self.agenda.next_at();
        let wire = self.wire.arrivals.next_at();
        let host = self.host.as_ref().and_then(|host| host.next_at(self.start));
        let next = [own, wire, host, self.far.next_at()].into_iter().flatten().min();
        let limit = next.map_or(self.now + QUIET, |next| next.max(self.now));
        if let Some((at, news)) = self.module.run_until(limit) {
            self.pass_time(at);
            match news {
                News::Network(event) => self.on_cs_event(event),
                news => self.on_module_news(news),
            }
        } else if next.is_none() {
            return false;
        } else {
            self.pass_time(limit);
            if let Some((_, happening)) = self.agenda.pop_until(limit) {
                self.happen(happening);
            } else if let Some((_, arrival)) = self.wire.arrivals.pop_until(limit) {
                self.arrive(arrival);
            } else if host == next {
                self.wake_host();
            } else {
                self.far.handle_timeout(limit);
            }
        }
        self.collect_from_far_end();
        true
    }

    /// Nothing has changed between the last step and `until`.
    fn pass_time(&mut self, until: Duration) {
        if self.far.calls.iter().any(|call| self.keeps_ue_waiting(call))
            || self.cs.keeps_ue_waiting(self.now)
        {
            self.rules.hinder_until(until);
        }
        self.now = self.now.max(until);
        self.hear_peer();
        self.check_rules();
        self.far.owed_since = self.rules.owed_since();
    }

    fn check_rules(&mut self) {
        let is_stormy = self.now <= self.plan.storm;
        self.rules.check(self.now, |id| match id {
            CallId::Ims(index) => health(&self.far.calls[index], &self.wire, is_stormy),
            CallId::Cs => Health::Working,
        });
    }

    /// Whether the UE must stay in this call, although it will bring no MSD to a PSAP.
    fn keeps_ue_waiting(&self, call: &Call) -> bool {
        match (call.manner, call.stage) {
            (Manner::Usual, _) | (_, Stage::Over) => false,
            (Manner::RingsForEver, _) => self.now < call.began + LONGEST_RINGING,
            (_, stage) => stage == Stage::Up,
        }
    }

    fn happen(&mut self, happening: Happening) {
        match happening {
            Happening::Fault(fault) => self.inject(fault),
            Happening::StormEnds => self.end_storm(),
            Happening::OutageEnds => self.end_outage(),
            Happening::HostStarts => self.start_host(),
            Happening::SetUpEnds => self.finish_set_up(),
            Happening::Cs(next) => self.make_cs_move(next),
        }
    }

    fn arrive(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::AtUe(flow, bytes) => self.feed(Input::Sip(flow, bytes)),
            Arrival::AtFarEnd(flow, bytes) => self.far.receive(self.now, flow, &bytes),
            Arrival::Failure(flow) => self.feed(Input::TransportFailed(flow)),
        }
    }

    fn collect_from_far_end(&mut self) {
        for msd in std::mem::take(&mut self.far.msds) {
            self.rules.on_msd_received(self.now, msd);
        }
        while let Some(transmit) = self.far.poll_transmit() {
            let arrives = self.wire.send_to_ue(self.now, transmit.flow, &transmit.bytes);
            self.note_message("<-", &transmit, arrives);
        }
    }

    fn after(&mut self, wait: Duration, happening: Happening) {
        self.agenda.add(self.now + wait, happening);
    }

    fn goes_wrong(&mut self) -> bool {
        self.now < self.plan.storm && self.dice.chance(self.plan.trouble)
    }

    /// Adds a line to the ladder.
    fn note<T: Display>(&self, line: impl FnOnce() -> T) {
        if self.prints_ladder {
            println!("{:9.3}  {}", self.now.as_secs_f64(), line());
        }
    }

    fn note_message(&self, arrow: &str, Transmit { flow, bytes }: &Transmit, arrives: bool) {
        self.note(|| {
            let text = String::from_utf8_lossy(bytes);
            let header = |name| text.lines().find_map(|line| line.strip_prefix(name)).unwrap();
            let (line, cseq, call) = (header(""), header("CSeq: "), header("Call-ID: "));
            let fate = if arrives { "" } else { "  LOST" };
            format!("{arrow} {} {}  {line} ({cseq}, {call:.10}){fate}", flow.transport, flow.remote)
        });
    }
}

fn health(call: &Call, wire: &Wire, is_stormy: bool) -> Health {
    match call.stage {
        Stage::Over => Health::Dead,
        _ if !wire.reaches(call.hop.local) => Health::Dead,
        // With no media the UE must rely on OPTIONS, which a storm may lose.
        Stage::Up if call.has_media() || !is_stormy => Health::Working,
        Stage::Up | Stage::SettingUp => Health::Doubtful,
    }
}
