//! Serves the commands and the vehicle data that the program gives.

use std::time::SystemTime;

use ecall_core::{Event, Fault, Input, Kind};
use tokio::sync::oneshot;

use super::Driver;
use crate::agent::answers::{Confirmation, SelfTest};
use crate::agent::control::{Command, Order, VehicleData};
use crate::agent::fingerprint;
use crate::agent::notifier::Notification;
use crate::check::{self, Checked, Observation};
use crate::codec_libraries::Libraries;
use crate::events::Timed;
use crate::modem::Modem;
use crate::store::Store;
use crate::thread;

/// The most commands that wait for the self-test. One more gets no answer.
const MAX_INSPECTIONS: usize = 16;

impl Driver {
    pub(super) fn apply_vehicle_data(&mut self, data: VehicleData) {
        let VehicleData { position, occupants, crash_data, ecall_over_ims, vin, faults } = data;
        if let Some(vin) = &vin {
            self.vin.clone_from(vin);
            self.health.on_config(&self.config, vin.as_ref());
        }
        let inputs = [
            vin.map(Input::Vin),
            position.map(Input::Fix),
            occupants.map(Input::Occupants),
            crash_data.map(Input::CrashData),
            ecall_over_ims.map(|flag| self.network.set_program_flag(&self.config, flag)),
        ];
        self.feed_all(inputs.into_iter().flatten());
        if let Some(faults) = faults {
            self.health.on_vehicle_faults(faults);
            self.publish(None);
        }
    }

    /// An answer that nobody waits for is dropped.
    pub(super) async fn run_command(&mut self, command: Command) {
        match command {
            Command::Order(order, to) => return self.run_order(order, to).await,
            Command::SelfTest(_) | Command::Check(_) => {
                if self.inspections.is_empty() {
                    self.start_self_test();
                }
                if self.inspections.len() < MAX_INSPECTIONS {
                    self.inspections.push(command);
                }
            }
            Command::PresentMsd(to) => {
                self.take_waiting_fix().await;
                self.handle(Input::Clock(SystemTime::now()));
                let _ = self.ue.present_msd(self.clock.now()).map(|msd| to.send(msd));
            }
            Command::History(to) => _ = to.send(self.history.entries()),
            Command::AudioLoop(length, to) => {
                let is_in_call = self.is_in_call();
                self.voice.start_loop(&self.config, length, is_in_call, to);
            }
            Command::Reload(to) => self.reloads.request(&self.config, self.has_own_backend, to),
        }
        self.publish(None);
    }

    async fn run_order(&mut self, order: Order, to: oneshot::Sender<Confirmation>) {
        if let Some(set_up) = &mut self.set_up {
            set_up.holds_events &= matches!(order, Order::Ping);
        }
        match order {
            Order::Trigger(kind, happened) => self.trigger(kind, happened).await,
            Order::Cancel => self.handle(Input::Cancel),
            Order::HangUp => self.handle(Input::HangUp),
            Order::EndTest => self.handle(Input::EndTest),
            Order::Ping if self.health.is_round_near() => self.run_health_round(),
            Order::Ping => {}
        }
        let is_refusal = |Timed { event, .. }: &Timed| {
            matches!(event, Event::TriggerIgnored { .. } | Event::CancelIgnored)
        };
        let accepted = !self.events.iter().any(is_refusal);
        let is_held_back = self.store.as_ref().is_some_and(Store::is_held_back);
        self.publish(Some(Notification::Receipt { accepted, is_held_back, to }));
    }

    /// The MSD gets the time at which the incident `happened`, however long its trigger queued.
    async fn trigger(&mut self, kind: Kind, happened: SystemTime) {
        // The guard of `modem.live` must see the newest operator.
        if let Some(status) = self.modem.as_ref().and_then(Modem::take_status) {
            self.on_report(status);
        }
        self.take_waiting_fix().await;
        self.handle(Input::Clock(SystemTime::now()));
        self.handle(Input::LateTrigger(kind, happened));
    }

    /// Uses a fix that has already arrived, but does not wait for one.
    async fn take_waiting_fix(&mut self) {
        tokio::select! {
            biased;
            fix = self.positions.next() => self.feed(Input::Fix(fix)),
            () = std::future::ready(()) => {}
        }
    }

    /// Answers the commands that waited for the self-test. Each needs the disk, and so a thread.
    pub(super) fn answer_inspections(&mut self) {
        let commands = std::mem::take(&mut self.inspections);
        let (config, seen) = (self.config.clone(), self.observation());
        let mut result = SelfTest {
            faults: self.health.faults(),
            details: self.health.details(),
            version: env!("CARGO_PKG_VERSION"),
            program_sha256: None,
            config_sha256: hex::encode(config.digest),
            settings_sha256: hex::encode(config.effective_digest),
            wakes_host: self.alarm.wakes_host(),
        };
        let runtime = tokio::runtime::Handle::current();
        let answer = move || {
            for command in commands {
                match command {
                    Command::SelfTest(to) => {
                        let hash = fingerprint::of_code()
                            .inspect_err(|error| tracing::warn!(%error, "cannot hash the program"));
                        result.program_sha256 = hash.ok().map(hex::encode);
                        let _ = to.send(result.clone());
                    }
                    Command::Check(to) => {
                        // Just after the start, the codec libraries may have no outcome yet.
                        runtime.block_on(Libraries::of(&config.audio).codecs());
                        let findings = check::judge(&config, &seen);
                        let _ = to.send(Checked::new(&config, findings, result.faults));
                    }
                    _ => {}
                }
            }
        };
        if let Err(error) = thread::spawn("ecall-inspect", answer) {
            tracing::warn!(%error, "no thread to answer the self-test");
        }
    }

    /// What `check` would find by opening the ports and devices, if the agent did not hold them.
    fn observation(&self) -> Observation {
        let details = self.health.details();
        let cause = |fault| details.iter().find(|it| it.0 == fault).map(|it| it.1.clone());
        let latest = self.network.latest().and_then(|it| it.as_ref().ok());
        let status = latest.and_then(|it| it.module.clone());
        let ports = latest.map(|it| it.ports.clone()).unwrap_or_default();
        // The failure of one port of two is judged by itself.
        let has_one_port = ports.at_error.is_some() != ports.qmi_error.is_some();
        let outage = self.health.module_fault().filter(|_| !has_one_port);
        let suites = self.endpoints.suites().len();
        Observation {
            evs: self.evs.source().clone(),
            module: outage.map(Err).or(status.map(|status| Ok(*status))),
            ports,
            fix: self.positions.latest().filter(|_| cause(Fault::Gnss).is_none()),
            gnss: self.positions.health(),
            audio: [Fault::Microphone, Fault::Speaker].map(|it| cause(it).map_or(Ok(()), Err)),
            esp: match suites {
                0 => Err("the agent found no ESP in the kernel, or lacks CAP_NET_ADMIN".into()),
                count => Ok(count),
            },
        }
    }
}
