//! The self-test's faults, as bits.

use ecall_ivs::Fault;

use crate::agent::Agent;
use crate::arguments::{handle, out};
use crate::error::{Code, Error, guard};

/// The cellular module is missing, or does not respond.
pub const ECALL_FAULT_MODEM: u32 = 1;
/// The card is missing, locked or broken.
pub const ECALL_FAULT_SIM: u32 = 2;
/// The GNSS receiver cannot be read, or says nothing.
pub const ECALL_FAULT_GNSS: u32 = 4;
/// The microphone cannot be used.
pub const ECALL_FAULT_MICROPHONE: u32 = 8;
/// The speaker cannot be used.
pub const ECALL_FAULT_SPEAKER: u32 = 16;
/// An incident cannot be stored.
pub const ECALL_FAULT_STORE: u32 = 32;
/// A part of the configuration is wrong, and is not used.
pub const ECALL_FAULT_CONFIG: u32 = 64;
/// From the vehicle: the mobile network's antenna is not connected.
pub const ECALL_FAULT_MOBILE_ANTENNA: u32 = 128;
/// From the vehicle: the GNSS antenna is not connected.
pub const ECALL_FAULT_GNSS_ANTENNA: u32 = 256;
/// From the vehicle: the crash control unit is not connected.
pub const ECALL_FAULT_CRASH_SENSOR: u32 = 512;
/// From the vehicle: a bus between the parts of the eCall system has failed.
pub const ECALL_FAULT_BUS: u32 = 1024;
/// From the vehicle: the power source is not connected.
pub const ECALL_FAULT_POWER: u32 = 2048;
/// From the vehicle: the back-up battery has too little charge.
pub const ECALL_FAULT_BATTERY: u32 = 4096;

const BITS: [(u32, Fault); 13] = [
    (ECALL_FAULT_MODEM, Fault::Modem),
    (ECALL_FAULT_SIM, Fault::Sim),
    (ECALL_FAULT_GNSS, Fault::Gnss),
    (ECALL_FAULT_MICROPHONE, Fault::Microphone),
    (ECALL_FAULT_SPEAKER, Fault::Speaker),
    (ECALL_FAULT_STORE, Fault::Store),
    (ECALL_FAULT_CONFIG, Fault::Config),
    (ECALL_FAULT_MOBILE_ANTENNA, Fault::MobileAntenna),
    (ECALL_FAULT_GNSS_ANTENNA, Fault::GnssAntenna),
    (ECALL_FAULT_CRASH_SENSOR, Fault::CrashSensor),
    (ECALL_FAULT_BUS, Fault::Bus),
    (ECALL_FAULT_POWER, Fault::Power),
    (ECALL_FAULT_BATTERY, Fault::Battery),
];

/// Gives the ECALL_FAULT_* bits of the malfunctions that hold now, or 0 if all is well. The
/// occupants must be warned of any bit, also of one that a later release adds.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_faults(agent: *const Agent, faults: *mut u32) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle, and room for a number.
        let (agent, faults) = unsafe { (handle(agent, "agent")?, out(faults, "faults")?) };
        let raised = agent.control()?.status().faults;
        faults.write(BITS.iter().filter(|(_, it)| raised.contains(*it)).map(|(bit, _)| bit).sum());
        Ok(())
    })
}

/// Gives the whole list of the faults that only the vehicle can see, as ECALL_FAULT_* bits. One that
/// is left out is cleared. It does not wait: events tell of each change.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_set_vehicle_faults(agent: *const Agent, faults: u32) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle.
        let agent = unsafe { handle(agent, "agent") }?;
        let unknown = BITS.iter().fold(faults, |rest, (bit, _)| rest & !bit);
        if unknown != 0 {
            return Err(Error::argument(format_args!(
                "faults has {unknown:#x}, which is no ECALL_FAULT_*"
            )));
        }
        let given = BITS.iter().filter(|(bit, _)| faults & bit != 0).map(|(_, fault)| *fault);
        let outcome = agent.control()?.set_vehicle_faults(given.collect());
        outcome.map_err(|error| Error::argument(format_args!("faults: {error}")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_fault_has_a_bit() {
        assert_eq!(BITS.map(|(_, fault)| fault), Fault::ALL);
    }
}
