//! The command by which the program learns that the module answers and still has its card.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::calls::execute_after_jobs;
use super::radio;
use crate::at::Command;
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::identity;
use crate::role::Role;
use crate::status::SimState;

/// `+CFUN?` is not joined to it, because a module that refuses joined commands would then seem to
/// have lost its card. The radio's state is read when the card or the registration changes.
const READ_CARD_STATE: &str = "AT+CPIN?";

/// How long a call waits for the answer. Giving up at once would cost a working module more time,
/// in getting back in step, than its answer takes.
const LONGEST_DELAY_TO_A_CALL: Duration = Duration::from_millis(200);

/// Asks for the card's state, reports a change, and then answers the waiting self-tests. A driver
/// for calls only asks for the radio's state instead.
pub(crate) async fn run<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    let shared = channel.shared();
    let must_make_way = async {
        shared
            .until(Role::Main, |state| {
                state.calls.has_urgent_job(Role::Main) || state.bearers.has_emergency_request()
            })
            .await;
        sleep(LONGEST_DELAY_TO_A_CALL).await;
    };
    let calls_only = shared.settings.calls_only;
    let command = Command::new(if calls_only { radio::READ_LEVEL } else { READ_CARD_STATE });
    let result = match channel.execute_unless(command, must_make_way).await? {
        Some(reply) if reply.timed_out() => Err(Error::Silent),
        Some(_) if calls_only => Ok(()),
        Some(reply) => {
            let sim = identity::sim_state(&reply);
            if channel.tracker.is_new_card_state(sim) {
                if sim != SimState::Ready {
                    execute_after_jobs(channel, Command::new(radio::READ_LEVEL)).await?;
                }
                channel.tracker.handle_unannounced_card_state(sim);
            }
            shared.with(|state| state.bearers.note_self_test(Instant::now()));
            Ok(())
        }
        // The call's own commands will show whether the module works.
        None => Ok(()),
    };
    shared.answer_self_tests(&result);
    Ok(())
}
