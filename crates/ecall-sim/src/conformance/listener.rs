//! Runs of any UE, which an operator works.

use std::time::Duration;

use ecall_sip::Method;

use super::seen::registers_for_emergency;
use super::{Seen, TestCase};
use crate::checks::Conditions;
use crate::findings::Case;
use crate::network::Event;
use crate::server::Server;

/// How long a step may take: the life of a transaction (RFC 3261 17.1.1.2).
const PATIENCE: Duration = Duration::from_secs(32);

/// A test system that waits for a UE.
pub struct Listener {
    /// The network.
    pub server: Server,
    /// Whether its in-band modem has only the lab tables.
    pub has_lab_tables: bool,
}

impl Listener {
    /// What stands in a report for the conditions, which are the UE's choice.
    pub const VARIANT: &str = "external UE";

    /// Runs one case, and says through `tell` what the operator is to do. It waits for the
    /// registration and the trigger without limit.
    pub async fn run(
        &mut self,
        case: TestCase,
        conditions: &Conditions,
        tell: impl Fn(&str),
    ) -> Case {
        self.server.set_scenario(case.scenario);
        tell("Switch the UE off and on, so that it registers.");
        let mut seen = self.await_registration(&tell).await;
        tell(match case.scenario.manual {
            true => "The UE is registered. Start a manual eCall.",
            false => "The UE is registered. Start an automatic eCall.",
        });
        let port = self.server.address().port();
        while !seen.is_full() && !has_begun(&seen) {
            seen.network(self.server.next_event().await, port);
        }
        seen.log.hears_inband = !self.has_lab_tables;
        case.watch(&mut self.server, None, &mut seen, PATIENCE).await;
        case.judge(None, seen, conditions)
    }

    /// What comes before a normal registration, such as the end of the last case, is left out.
    async fn await_registration(&mut self, tell: impl Fn(&str)) -> Seen {
        let (mut seen, port) = (Seen::default(), self.server.address().port());
        loop {
            match self.server.next_event().await {
                Event::Registered { emergency: false, .. } if !seen.messages.is_empty() => {
                    return seen;
                }
                Event::Called { .. } => {
                    tell("That call is not judged: the UE must register normally first.");
                    seen = Seen::default();
                }
                Event::Denied { method, status, cause } => {
                    tell(&format!("The network answered a {method} with {status}: {cause}."));
                }
                event => seen.network(event, port),
            }
            if seen.is_full()
                || seen.request(0).as_ref().and_then(registers_for_emergency) != Some(false)
            {
                seen = Seen::default();
            }
        }
    }
}

fn has_begun(seen: &Seen) -> bool {
    (0..seen.messages.len()).filter_map(|at| seen.request(at)).any(|request| {
        request.method == Method::Invite || registers_for_emergency(&request) == Some(true)
    })
}
