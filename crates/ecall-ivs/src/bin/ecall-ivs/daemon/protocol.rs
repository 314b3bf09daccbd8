//! The control socket's requests and replies. `docs/reference/daemon.md` describes them.

use std::time::{Duration, SystemTime};

use ecall_ivs::{Control, Events, Reloaded};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::request::{Fields, MAX_LEN, Request};
use super::vehicle::{Flaw, VehicleData};

const STOPPED: &str = "the agent is not taking commands";
/// How long an audio loop echoes, unless the request says.
const LOOP_SECONDS: u64 = 5;

#[derive(Clone, Copy, Default, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    #[default]
    Json,
    Text,
}

pub(super) async fn answer(
    request: Request,
    agent: &Control,
    subscription: &mut Option<(Events, Format)>,
) -> Value {
    match carry_out(request, agent, subscription).await {
        Ok(mut reply) => {
            reply["ok"] = true.into();
            reply
        }
        Err(error) => json!({ "ok": false, "error": error }),
    }
}

async fn carry_out(
    Request { mut fields, is_too_long, is_well_formed, .. }: Request,
    agent: &Control,
    subscription: &mut Option<(Events, Format)>,
) -> Result<Value, String> {
    match take::<String>(&mut fields, "command").as_deref() {
        Ok("trigger") => trigger(fields, is_well_formed, agent).await,
        _ if is_too_long => Err(format!("the request is longer than {MAX_LEN} bytes")),
        _ if !is_well_formed => Err("the request is no JSON object".into()),
        Ok("cancel") => match agent.cancel().await.ok_or(STOPPED)?.accepted {
            true => Ok(json!({})),
            false => Err("there is no manual or test call that the PSAP has yet to answer".into()),
        },
        Ok("status") => fields_of(agent.status()),
        Ok("end_test") => match agent.end_test().await.ok_or(STOPPED)?.accepted {
            true => Ok(json!({})),
            false => Err("there is no test call, and no test awaits a callback".into()),
        },
        Ok("selftest") => fields_of(agent.self_test().await.ok_or(STOPPED)?),
        Ok("check") => fields_of(agent.check().await.ok_or(STOPPED)?),
        Ok("msd") => {
            Ok(json!({ "hex": hex::encode_upper(agent.present_msd().await.ok_or(STOPPED)?) }))
        }
        Ok("history") => Ok(json!({ "history": agent.history().await.ok_or(STOPPED)? })),
        Ok("audio_loop") => {
            let seconds = take::<Option<u64>>(&mut fields, "seconds")?.unwrap_or(LOOP_SECONDS);
            let heard = agent.audio_loop(Duration::from_secs(seconds)).await.ok_or(STOPPED)?;
            fields_of(heard.map_err(|error| error.to_string())?)
        }
        Ok("reload") => match agent.reload().await.ok_or(STOPPED)? {
            Ok(when) => Ok(json!({ "applied": when == Reloaded::Now })),
            Err(error) => Err(format!("the old configuration stays: {error}")),
        },
        Ok("events") => {
            let format = take::<Option<Format>>(&mut fields, "format")?.unwrap_or_default();
            *subscription = Some((agent.events(), format));
            Ok(json!({}))
        }
        Ok("vehicle") => set_vehicle_data(fields, agent).await,
        Ok(other) => Err(format!(
            "command is {other:?}; it must be trigger, cancel, end_test, status, events, vehicle, \
             selftest, check, msd, history, audio_loop or reload"
        )),
        Err(error) => Err(error.clone()),
    }
}

/// Places the call with every good field. Only a bad `kind` can cost the call.
async fn trigger(
    mut fields: Fields,
    is_well_formed: bool,
    agent: &Control,
) -> Result<Value, String> {
    let kind = take(&mut fields, "kind")?;
    let mut flaws = Vec::new();
    let happened = crash_time(&mut fields).unwrap_or_else(|cause| {
        flaws.push(Flaw::error("unix_ms", cause));
        None
    });
    let mut data = VehicleData::read(fields, &mut flaws);
    flaws.extend(data.give_crash_data(agent).err());
    data.give_the_rest(agent);
    let (receipt, time) = match happened {
        Some(happened) => agent.trigger_at(kind, happened),
        None => (agent.trigger(kind), Ok(())),
    };
    flaws.extend(time.err().map(|error| Flaw::error("unix_ms", error)));
    let confirmation = receipt.await.ok_or(STOPPED)?;
    let reply = json!({ "accepted": confirmation.accepted, "stored": confirmation.stored });
    let remark = (!is_well_formed).then_some("the request is not one complete JSON object");
    Ok(with_warning(reply, &flaws, remark))
}

/// The time in a trigger's `unix_ms`, if it has one.
fn crash_time(fields: &mut Fields) -> Result<Option<SystemTime>, String> {
    let Some(unix_ms) =
        fields.take("unix_ms").map_or(Ok(None), |field| field.parse::<Option<f64>>())?
    else {
        return Ok(None);
    };
    let since = (unix_ms >= 0.0).then(|| Duration::from_millis(unix_ms as u64));
    let time = since.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since));
    time.map(Some).ok_or_else(|| format!("{unix_ms} is not a time"))
}

/// If any field is wrong, nothing is changed.
async fn set_vehicle_data(fields: Fields, agent: &Control) -> Result<Value, String> {
    let mut flaws = Vec::new();
    let mut data = VehicleData::read(fields, &mut flaws);
    if let Some(flaw) = flaws.iter().find(|flaw| flaw.is_error) {
        return Err(flaw.to_string());
    }
    data.give_crash_data(agent).map_err(|flaw| flaw.to_string())?;
    let changes_status = data.bears_on_faults();
    data.give_the_rest(agent);
    // The agent takes the data before any command, so a `status` after this reply shows it.
    if changes_status {
        agent.ping().await;
    }
    Ok(with_warning(json!({}), &flaws, None))
}

fn fields_of(answer: impl Serialize) -> Result<Value, String> {
    serde_json::to_value(answer).map_err(|error| error.to_string())
}

fn with_warning(mut reply: Value, flaws: &[Flaw], remark: Option<&str>) -> Value {
    let causes: Vec<_> = flaws.iter().map(Flaw::to_string).chain(remark.map(Into::into)).collect();
    if !causes.is_empty() {
        reply["warning"] = causes.join("; ").into();
        reply["left_out"] = flaws.iter().map(|flaw| flaw.field.as_str()).collect();
    }
    reply
}

fn take<T: DeserializeOwned>(fields: &mut Fields, key: &str) -> Result<T, String> {
    match fields.take(key) {
        Some(field) => field.parse().map_err(|cause| format!("{key}: {cause}")),
        None => serde_json::from_value(Value::Null).map_err(|_| format!("{key} is missing")),
    }
}
