//! The control socket's requests and replies. `docs/reference/daemon.md` describes them.

use ecall_ivs::{Control, Events};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::request::{Fields, MAX_LEN, Request};
use super::vehicle::{Fault, VehicleData};

const STOPPED: &str = "the agent is not taking commands";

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
        Ok("status") => serde_json::to_value(agent.status()).map_err(|error| error.to_string()),
        Ok("events") => {
            let format = take::<Option<Format>>(&mut fields, "format")?.unwrap_or_default();
            *subscription = Some((agent.events(), format));
            Ok(json!({}))
        }
        Ok("vehicle") => set_vehicle_data(fields, agent),
        Ok(other) => Err(format!(
            "command is {other:?}; it must be trigger, cancel, status, events or vehicle"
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
    let mut faults = Vec::new();
    let mut data = VehicleData::read(fields, &mut faults);
    faults.extend(data.give_crash_data(agent).err());
    data.give_the_rest(agent);
    let confirmation = agent.trigger(kind).await.ok_or(STOPPED)?;
    let reply = json!({ "accepted": confirmation.accepted, "stored": confirmation.stored });
    let remark = (!is_well_formed).then_some("the request is not one complete JSON object");
    Ok(with_warning(reply, &faults, remark))
}

/// If any field is wrong, nothing is changed.
fn set_vehicle_data(fields: Fields, agent: &Control) -> Result<Value, String> {
    let mut faults = Vec::new();
    let mut data = VehicleData::read(fields, &mut faults);
    if let Some(fault) = faults.iter().find(|fault| fault.is_error) {
        return Err(fault.to_string());
    }
    data.give_crash_data(agent).map_err(|fault| fault.to_string())?;
    data.give_the_rest(agent);
    Ok(with_warning(json!({}), &faults, None))
}

fn with_warning(mut reply: Value, faults: &[Fault], remark: Option<&str>) -> Value {
    let causes: Vec<_> =
        faults.iter().map(Fault::to_string).chain(remark.map(Into::into)).collect();
    if !causes.is_empty() {
        reply["warning"] = causes.join("; ").into();
        reply["left_out"] = faults.iter().map(|fault| fault.field.as_str()).collect();
    }
    reply
}

fn take<T: DeserializeOwned>(fields: &mut Fields, key: &str) -> Result<T, String> {
    match fields.take(key) {
        Some(field) => field.parse().map_err(|cause| format!("{key}: {cause}")),
        None => serde_json::from_value(Value::Null).map_err(|_| format!("{key} is missing")),
    }
}
