//! What is wrong in the configuration itself, or is valid but would weaken an eCall.

use ecall_msd::Propulsion;

use super::finding::{Finding, fix, fix_if_live, ok};
use crate::config::Config;

pub(super) fn findings(config: &Config) -> Vec<Finding> {
    let mut list: Vec<_> =
        config.faults().iter().map(|fault| ("config", fix(fault.on_one_line()))).collect();
    if list.is_empty() {
        list.push(("config", ok("every key is valid")));
    }
    if config.msd.propulsion == Propulsion::default() {
        let detail = "the MSD does not tell the rescuers what energy is on board; list it in \
                      vehicle.propulsion";
        list.push(("vehicle", fix_if_live(config.is_live(), detail)));
    }
    let timers = &config.timers;
    let losses: Vec<_> = [
        (timers.redial, "timers.redial is 0, so a dropped call is not placed again"),
        (timers.t9, "timers.t9 is 0, so the PSAP's callback is not answered"),
        (timers.resume, "timers.resume is 0, so a restart forgets an undelivered eCall"),
    ]
    .into_iter()
    .filter_map(|(timer, loss)| timer.is_zero().then_some(loss))
    .collect();
    if !losses.is_empty() {
        list.push(("timers", fix_if_live(config.is_live(), losses.join("; "))));
    }
    list.into_iter().map(|(topic, judgement)| Finding::new(topic, judgement)).collect()
}
