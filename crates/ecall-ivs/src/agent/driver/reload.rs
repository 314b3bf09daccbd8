//! Puts a new configuration into use, between incidents. Only what has changed is started again,
//! and a trigger is served at every step.

use std::sync::Arc;

use ecall_core::{Input, Purpose, State};
use tokio::time::{Instant, timeout};

use super::{Driver, STOP_CHALLENGE_LIMIT, STOP_STEP_LIMIT, SetUp};
use crate::agent::answers::Reloaded;
use crate::agent::bearers::Bearers;
use crate::agent::control::DataSlot;
use crate::agent::reloads::Stage;
use crate::agent::settings;
use crate::config::Config;
use crate::modem::{Modem, Report};
use crate::position::Positions;

impl Driver {
    /// Takes the next step of a reload, if one can be taken now.
    pub(super) fn advance_reload(&mut self, data: &DataSlot) {
        if matches!(self.reloads.stage, Stage::Released) {
            self.start_new_network();
        }
        let Some(next) = self.reloads.next.clone() else { return };
        if self.ue.status().state != State::Idle {
            if matches!(self.reloads.stage, Stage::Deregistering(_)) {
                self.reloads.stage = Stage::Steady;
                self.feed(self.registration_wish());
            }
            return self.reloads.answer(Reloaded::WhenIdle);
        }
        let Config { ims, sim, modem, .. } = &*self.config;
        let changes_network =
            (ims, sim, modem) != (&next.ims, &next.sim, &next.modem) || self.changes_module(&next);
        if changes_network && matches!(self.reloads.stage, Stage::Steady) {
            self.reloads.stage = Stage::Deregistering(Instant::now() + STOP_CHALLENGE_LIMIT);
            self.feed(Input::StayRegistered(false));
        }
        let stage_is_over = match self.reloads.stage {
            Stage::Steady => true,
            Stage::Deregistering(deadline) => self.ue.is_quiet() || deadline <= Instant::now(),
            Stage::Releasing(_) | Stage::Released => false,
        };
        if stage_is_over {
            self.reloads.next = None;
            self.reloads.stage = Stage::Steady;
            data.set_vehicle(&next.msd);
            self.switch_to(next, changes_network);
            self.reloads.answer(Reloaded::Now);
        }
    }

    /// Whether the agent's own back end must be started again for `other`.
    fn changes_module(&self, other: &Config) -> bool {
        !self.has_own_backend && self.config.drivers() != other.drivers()
    }

    fn switch_to(&mut self, new: Arc<Config>, changes_network: bool) {
        tracing::info!(changes_network, "the configuration is reloaded");
        new.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let old = std::mem::replace(&mut self.config, new);
        self.evs.reconfigure(&self.config.audio);
        self.evs.log(&self.config.audio);
        self.ue.set_settings(settings::for_core(&self.config, self.choices, self.evs.source()));
        self.voice.reconfigure(&old, &self.config);
        self.health.on_config(&self.config, self.vin.as_ref());
        if old.position != self.config.position {
            self.ue.forget_position();
            self.positions = Positions::start(self.config.position.as_ref());
            self.health.watch_gnss(self.positions.monitor());
        }
        if changes_network {
            self.release_old_network(&old);
        } else if self.set_up.is_none() {
            self.handle(self.registration_wish());
        }
        self.start_self_test();
        self.publish(None);
    }

    /// Until `start_new_network`, a trigger is accepted and stored as it is during the first set-up.
    fn release_old_network(&mut self, old: &Config) {
        let mut bearers = std::mem::replace(&mut self.bearers, Bearers::new(&self.config));
        for purpose in [Purpose::Emergency, Purpose::Normal] {
            bearers.close(purpose, self.modem.as_ref());
            self.endpoints.bind(purpose, Vec::new());
        }
        self.watch_interfaces();
        self.endpoints.reconfigure(&self.config.ims);
        if old.sim != self.config.sim {
            self.soft_sim = self.config.sim.soft();
        }
        let mut modem = None;
        if self.changes_module(old) {
            modem = self.modem.take();
            self.network.forget_modem();
        }
        self.reloads.stage = Stage::Releasing(tokio::spawn(async move {
            let _ = timeout(STOP_STEP_LIMIT, bearers.shut_down()).await;
            if let Some(modem) = modem {
                modem.stop().await;
            }
        }));
        self.ue.forget_network();
        self.tell_core_the_configured_facts();
    }

    fn start_new_network(&mut self) {
        self.reloads.stage = Stage::Steady;
        self.set_up = Some(SetUp::new(self.set_up.as_ref().is_some_and(|it| it.holds_events)));
        if self.modem.is_none() {
            self.modem = Modem::start(&self.config, None);
            self.health.watch_module(self.modem.is_some());
        }
        match self.network.latest().cloned() {
            Some(latest) => self.on_report(latest.map_or_else(Report::Unavailable, Report::Status)),
            None if self.modem.is_none() => self.finish_set_up(),
            None => {}
        }
    }
}
