//! What the vehicle tells the agent: its VIN, position, occupants, crash data and the cell's flag.

use std::ffi::c_char;

use ecall_ivs::Fix;
use ecall_ivs::msd::{AdditionalData, Direction, EuroNcap, Impact, MAX_LEN, Position};

use crate::agent::Agent;
use crate::arguments::{array, handle, text};
use crate::error::{Code, Error, guard};

/// In place of a count, or of 0 for no and 1 for yes.
pub const ECALL_UNKNOWN: i32 = -1;

/// A flag: the position is from dead reckoning. It is then trusted only with an accuracy.
pub const ECALL_POSITION_ESTIMATED: u32 = 1;
/// A flag: the position is simulated or was entered by hand. It is then never trusted.
pub const ECALL_POSITION_SIMULATED: u32 = 4;

/// The vehicle cannot tell where it was hit.
pub const ECALL_IMPACT_UNKNOWN: i32 = 0;
/// There was no impact.
pub const ECALL_IMPACT_NONE: i32 = 1;
/// At the front.
pub const ECALL_IMPACT_FRONT: i32 = 2;
/// At the rear.
pub const ECALL_IMPACT_REAR: i32 = 3;
/// On the driver's side.
pub const ECALL_IMPACT_DRIVER_SIDE: i32 = 4;
/// On the side opposite the driver.
pub const ECALL_IMPACT_NON_DRIVER_SIDE: i32 = 5;
/// Somewhere else.
pub const ECALL_IMPACT_OTHER: i32 = 6;

fn wrong(name: &str, value: impl std::fmt::Display, rule: &str) -> Error {
    Error::argument(format_args!("{name} is {value}; it must be {rule}"))
}

fn yes_or_no(value: i32, name: &str) -> Result<Option<bool>, Error> {
    match value {
        ECALL_UNKNOWN => Ok(None),
        0 | 1 => Ok(Some(value == 1)),
        _ => Err(wrong(name, value, "0, 1 or ECALL_UNKNOWN")),
    }
}

fn magnitude(value: f64, name: &str) -> Result<Option<f64>, Error> {
    if value < 0.0 || value.is_infinite() {
        return Err(wrong(name, value, "0 or more, or NAN"));
    }
    Ok(Some(value).filter(|value| !value.is_nan()))
}

fn set_crash_data(agent: &Agent, data: Option<AdditionalData>) -> Result<(), Error> {
    agent.control()?.set_crash_data(data).map_err(Error::argument)
}

/// Gives the position as it is now. It ages, so give one every second.
///
/// `latitude` and `longitude` are degrees of WGS 84. `heading` is degrees from north, `accuracy`
/// metres at 95% confidence, and `speed` metres a second; each of these three is NAN if unknown.
/// `flags` is 0, or any of ECALL_POSITION_ESTIMATED and ECALL_POSITION_SIMULATED.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_set_position(
    agent: *const Agent,
    latitude: f64,
    longitude: f64,
    heading: f64,
    accuracy: f64,
    speed: f64,
    flags: u32,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle.
        let agent = unsafe { handle(agent, "agent") }?;
        let mut fix = Fix::new(Position::from_degrees(latitude, longitude).ok_or_else(|| {
            Error::argument("latitude must be -90 to 90, and longitude -180 to 180")
        })?);
        if flags & !(ECALL_POSITION_ESTIMATED | ECALL_POSITION_SIMULATED) != 0 {
            return Err(wrong("flags", flags, "0 or made of ECALL_POSITION_* flags"));
        }
        if heading.is_finite() {
            fix.direction = Direction::from_degrees(heading);
        }
        (fix.accuracy, fix.speed) = (magnitude(accuracy, "accuracy")?, magnitude(speed, "speed")?);
        fix.estimated = flags & ECALL_POSITION_ESTIMATED != 0;
        fix.simulated = flags & ECALL_POSITION_SIMULATED != 0;
        agent.control()?.set_position(fix);
        Ok(())
    })
}

/// Gives the VIN, in place of vehicle.vin. NULL goes back to that. The VIN is stored only with an
/// incident, so give it after every start.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_set_vin(agent: *const Agent, vin: *const c_char) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle, and a string or NULL.
        let (agent, vin) =
            unsafe { (handle(agent, "agent")?, (!vin.is_null()).then(|| text(vin, "vin"))) };
        let vin = vin.transpose()?.map(str::parse).transpose();
        agent
            .control()?
            .set_vin(vin.map_err(|error| Error::argument(format_args!("vin {error}")))?);
        Ok(())
    })
}

/// Says how many people are in the vehicle: 0 to 254. ECALL_UNKNOWN and 255 mean unknown.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_set_occupants(agent: *const Agent, count: i32) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle.
        let agent = unsafe { handle(agent, "agent") }?;
        let known = (count != ECALL_UNKNOWN).then(|| u8::try_from(count)).transpose();
        let known = known.map_err(|_| wrong("count", count, "0 to 255, or ECALL_UNKNOWN"))?;
        agent.control()?.set_occupants(known);
        Ok(())
    })
}

/// Gives crash data as Euro NCAP's block. It replaces any other crash data, and is forgotten when
/// the next incident is over.
///
/// `impact` is an ECALL_IMPACT_*. `rollover` is 0, 1 or ECALL_UNKNOWN. `range_limit` is the most
/// that the sensor measures, 100 to 255, and each change of velocity is -255 to 255. The unit is
/// taken to be km/h; check that against Euro NCAP's TB 040.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_set_euro_ncap(
    agent: *const Agent,
    impact: i32,
    rollover: i32,
    range_limit: i32,
    delta_v_x: i32,
    delta_v_y: i32,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle.
        let agent = unsafe { handle(agent, "agent") }?;
        let impact = match impact {
            ECALL_IMPACT_UNKNOWN => Impact::Unknown,
            ECALL_IMPACT_NONE => Impact::None,
            ECALL_IMPACT_FRONT => Impact::Front,
            ECALL_IMPACT_REAR => Impact::Rear,
            ECALL_IMPACT_DRIVER_SIDE => Impact::DriverSide,
            ECALL_IMPACT_NON_DRIVER_SIDE => Impact::NonDriverSide,
            ECALL_IMPACT_OTHER => Impact::Other,
            _ => return Err(wrong("impact", impact, "an ECALL_IMPACT_*")),
        };
        let delta =
            |name, value: i32| i16::try_from(value).map_err(|_| wrong(name, value, "-255 to 255"));
        let mut block = EuroNcap::new(
            impact,
            range_limit.try_into().map_err(|_| wrong("range_limit", range_limit, "100 to 255"))?,
            delta("delta_v_x", delta_v_x)?,
            delta("delta_v_y", delta_v_y)?,
        );
        block.rollover = yes_or_no(rollover, "rollover")?;
        set_crash_data(agent, Some(block.try_into().map_err(Error::argument)?))
    })
}

/// As ecall_agent_set_euro_ncap(), in any format. `oid` is the format's relative OID, such as
/// "8.1". Data that could take the MSD past its 140 bytes is refused.
///
/// # Safety
///
/// `agent` has not been freed. `data` holds `length` bytes, and may be NULL if that is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_set_crash_data(
    agent: *const Agent,
    oid: *const c_char,
    data: *const u8,
    length: usize,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle, a string, and `length` bytes.
        let (agent, oid, data) = unsafe {
            (handle(agent, "agent")?, text(oid, "oid")?, array(data, length, MAX_LEN, "data")?)
        };
        let oid = oid.parse().map_err(|error| Error::argument(format_args!("oid {error}")))?;
        set_crash_data(agent, Some(AdditionalData { oid, data: data.to_vec() }))
    })
}

/// Withdraws the crash data.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_clear_crash_data(agent: *const Agent) -> Code {
    // SAFETY: the caller gives a live handle.
    guard(|| set_crash_data(unsafe { handle(agent, "agent") }?, None))
}

/// Says whether the serving cell broadcasts support for eCall over IMS: 0 or 1. That outranks
/// modem.ecall_over_ims and the module, until the cell changes or ECALL_UNKNOWN withdraws it.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_set_ecall_over_ims(
    agent: *const Agent,
    supported: i32,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle.
        let agent = unsafe { handle(agent, "agent") }?;
        agent.control()?.set_ecall_over_ims(yes_or_no(supported, "supported")?);
        Ok(())
    })
}
