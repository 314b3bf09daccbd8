//! Reading events.

use std::ffi::{CString, c_char};
use std::ptr;
use std::time::{Duration, Instant};

use ecall_ivs::Timed;
use serde_json::{Map, Value};

use crate::agent::Agent;
use crate::arguments::{handle, out, text};
use crate::error::{Code, ECALL_ERROR_INTERNAL, Error, c_string, guard, guard_or};

/// What an event tells. Later releases may add to these.
#[derive(Clone, Copy)]
#[repr(i32)]
#[expect(clippy::enum_variant_names, reason = "C has one namespace")]
pub enum EventType {
    /// An event that has no number in this version of the interface. Its JSON names it.
    EcallEventOther = 0,
    /// The agent takes triggers.
    EcallEventReady = 1,
    /// An eCall has begun. Field: kind.
    EcallEventTriggered = 2,
    /// A call that serves the trigger is under way. Field: kind.
    EcallEventTriggerIgnored = 3,
    /// There is nothing that may be cancelled, or no test to end.
    EcallEventCancelIgnored = 4,
    /// The IMS accepted a registration. Fields: security, emergency.
    EcallEventRegistered = 5,
    /// An emergency call goes on without one. Fields: cause, emergency.
    EcallEventRegistrationFailed = 6,
    /// The INVITE has gone out. Field: with_msd.
    EcallEventInviteSent = 7,
    /// The PSAP has answered. Field: domain.
    EcallEventConnected = 8,
    /// The PSAP has an MSD. Fields: via, message_identifier.
    EcallEventMsdDelivered = 9,
    /// SIP did not deliver the MSD, so the in-band modem is next. Field: cause.
    EcallEventMsdUnacknowledged = 10,
    /// The PSAP asks for data. Field: datatype.
    EcallEventMsdRequested = 11,
    /// We cannot do what the PSAP asks. Fields: action, reason.
    EcallEventRequestRefused = 12,
    /// An MSD did not get through. The call goes on. Fields: via, cause.
    EcallEventMsdFailed = 13,
    /// An attempt failed, and another follows. Fields: domain, cause.
    EcallEventReattempt = 14,
    /// The eCall or callback is over. Fields: cause, msd_delivered.
    EcallEventEnded = 15,
    /// T9 or T10 has started. Fields: timer, seconds.
    EcallEventTimerStarted = 16,
    /// T2, T9 or T10 has run out. Field: timer.
    EcallEventTimerExpired = 17,
    /// An incoming call is being answered. Field: domain.
    EcallEventCallback = 18,
    /// Our call rings at the PSAP. Field: domain.
    EcallEventRinging = 19,
    /// The status has changed. It comes once after the start too, and never waits for the disk.
    /// Its fields are the status at that moment; ecall_agent_status() has the newest.
    EcallEventStateChanged = 20,
    /// The self-test has found a malfunction. Fields: code, detail.
    EcallEventFaultRaised = 21,
    /// A malfunction is over. Field: code.
    EcallEventFaultCleared = 22,
}

impl EventType {
    fn of(event: &ecall_ivs::Event) -> Self {
        use ecall_ivs::Event::*;
        match event {
            Ready => Self::EcallEventReady,
            Triggered { .. } => Self::EcallEventTriggered,
            TriggerIgnored { .. } => Self::EcallEventTriggerIgnored,
            CancelIgnored => Self::EcallEventCancelIgnored,
            Registered { .. } => Self::EcallEventRegistered,
            RegistrationFailed { .. } => Self::EcallEventRegistrationFailed,
            InviteSent { .. } => Self::EcallEventInviteSent,
            Connected { .. } => Self::EcallEventConnected,
            MsdDelivered { .. } => Self::EcallEventMsdDelivered,
            MsdUnacknowledged { .. } => Self::EcallEventMsdUnacknowledged,
            MsdRequested { .. } => Self::EcallEventMsdRequested,
            RequestRefused { .. } => Self::EcallEventRequestRefused,
            MsdFailed { .. } => Self::EcallEventMsdFailed,
            Reattempt { .. } => Self::EcallEventReattempt,
            Ended { .. } => Self::EcallEventEnded,
            TimerStarted { .. } => Self::EcallEventTimerStarted,
            TimerExpired { .. } => Self::EcallEventTimerExpired,
            Callback { .. } => Self::EcallEventCallback,
            Ringing { .. } => Self::EcallEventRinging,
            StateChanged(_) => Self::EcallEventStateChanged,
            FaultRaised { .. } => Self::EcallEventFaultRaised,
            FaultCleared { .. } => Self::EcallEventFaultCleared,
            _ => Self::EcallEventOther,
        }
    }
}

/// An event. It does not depend on its agent, and may outlive it.
pub struct Event {
    kind: EventType,
    json: CString,
    text: CString,
    fields: Vec<(String, CString)>,
}

impl Event {
    fn new(timed: Timed, start: Instant) -> serde_json::Result<Self> {
        let (json, event) = (timed.to_json(start), timed.event);
        let fields = serde_json::from_str::<Map<String, Value>>(&json)?.into_iter();
        let fields = fields.map(|(name, value)| match value {
            Value::String(text) => (name, c_string(&text)),
            other => (name, c_string(&other.to_string())),
        });
        Ok(Self {
            kind: EventType::of(&event),
            json: c_string(&json),
            text: c_string(&event.to_string()),
            fields: fields.collect(),
        })
    }
}

/// Takes the oldest event not yet read; free it with ecall_event_free(). It waits `timeout_ms` for
/// one: not at all if that is 0, and without limit if it is negative. A signal does not end the
/// wait. On failure, such as ECALL_ERROR_TIMEOUT or ECALL_ERROR_STOPPED, `*event` is NULL.
///
/// Each event goes to one reader. Up to 256 wait; then the oldest is lost, and no call is delayed.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_next_event(
    agent: *const Agent,
    timeout_ms: i32,
    event: *mut *mut Event,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives room for a pointer.
        let event = unsafe { out(event, "event") }?.write(ptr::null_mut());
        // SAFETY: the caller gives a live handle.
        let agent = unsafe { handle(agent, "agent") }?;
        let next = agent.queue().pop(timeout_ms.try_into().ok().map(Duration::from_millis))?;
        let next = Event::new(next, agent.queue().start())
            .map_err(|error| Error::new(ECALL_ERROR_INTERNAL, error))?;
        *event = Box::into_raw(Box::new(next));
        Ok(())
    })
}

/// A descriptor for poll(), select() or epoll, or -1 if `agent` is NULL. It is readable while an
/// event waits, and for good once the agent has stopped.
///
/// # Safety
///
/// `agent` has not been freed. It owns the descriptor: do not read, write or close it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_event_fd(agent: *const Agent) -> i32 {
    // SAFETY: the caller gives a live handle.
    guard_or(-1, || Ok(unsafe { handle(agent, "agent") }?.queue().descriptor()))
}

/// What the event tells, or ECALL_EVENT_OTHER if `event` is NULL.
///
/// # Safety
///
/// `event` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_event_get_type(event: *const Event) -> EventType {
    // SAFETY: the caller gives a live handle.
    guard_or(EventType::EcallEventOther, || Ok(unsafe { handle(event, "event") }?.kind))
}

/// The event as one line of JSON, as `ecall-ivs run --json` prints it, or NULL if `event` is NULL.
/// Its t_ms, from the agent's start, and its unix_ms say when the event happened.
///
/// # Safety
///
/// `event` has not been freed. It owns the string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_event_json(event: *const Event) -> *const c_char {
    // SAFETY: the caller gives a live handle.
    guard_or(ptr::null(), || Ok(unsafe { handle(event, "event") }?.json.as_ptr()))
}

/// The event in English, or NULL if `event` is NULL. The wording may change.
///
/// # Safety
///
/// `event` has not been freed. It owns the string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_event_text(event: *const Event) -> *const c_char {
    // SAFETY: the caller gives a live handle.
    guard_or(ptr::null(), || Ok(unsafe { handle(event, "event") }?.text.as_ptr()))
}

/// One field of the JSON, without quotes: "psap_released", "true" or "1". NULL if there is none of
/// that name.
///
/// # Safety
///
/// `event` has not been freed. It owns the string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_event_field(
    event: *const Event,
    name: *const c_char,
) -> *const c_char {
    guard_or(ptr::null(), || {
        // SAFETY: the caller gives a live handle and a string.
        let (event, name) = unsafe { (handle(event, "event")?, text(name, "name")?) };
        let field = event.fields.iter().find(|(key, _)| key == name);
        Ok(field.map_or(ptr::null(), |(_, value)| value.as_ptr()))
    })
}

/// Frees an event and its strings. NULL does nothing.
///
/// # Safety
///
/// No thread uses `event`, now or later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_event_free(event: *mut Event) {
    if !event.is_null() {
        // SAFETY: it came from `Box::into_raw` above, and the caller gives it up.
        drop(unsafe { Box::from_raw(event) });
    }
}
