//! A pretend vendor SDK, with blocking calls and one callback, as many real ones have.
//!
//! Its module holds the test card that `ecall-sim` knows. It is camped on a test network with no 2G
//! or 3G coverage, and its data calls lead to loopback.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use ecall_aka::{Algorithm, Challenge, Outcome, SoftSim};

// Test set 1 of TS 35.208.
const K: u128 = 0x465b5ce8_b199b49f_aa5f0a2e_e238a6bc;
const OPC: u128 = 0xcd63cb71_954a9f4e_48a5994e_37a02baf;
/// "No circuit/channel available" (TS 24.008 10.5.4.11).
const NO_CIRCUIT: u8 = 34;

pub(crate) struct ModuleInfo {
    pub(crate) imei: &'static str,
    pub(crate) imsi: &'static str,
    pub(crate) serving_plmn: &'static str,
    pub(crate) tracking_area: u32,
    pub(crate) cell_id: u64,
    pub(crate) ecall_over_ims: bool,
}

pub(crate) enum Indication {
    Info(ModuleInfo),
    Nmea(&'static str),
    CallEnded { cause: u8 },
}

pub(crate) struct DataCall {
    pub(crate) address: IpAddr,
    pub(crate) pcscf: IpAddr,
}

pub(crate) enum AkaResult {
    Success { res: Vec<u8>, ck: Vec<u8>, ik: Vec<u8> },
    SyncFailure { auts: [u8; 14] },
    MacFailure,
}

#[derive(Debug)]
pub(crate) enum EcallType {
    Automatic,
    Manual,
    Test,
}

/// How a connected voice call began.
#[expect(dead_code, reason = "the pretend module has no coverage for a CS call")]
pub(crate) enum CallOrigin {
    Emergency,
    Test,
    Incoming,
}

pub(crate) struct Module {
    card: Mutex<SoftSim>,
    callback: Box<dyn Fn(Indication) + Send + Sync>,
}

impl Module {
    pub(crate) fn open() -> Self {
        let card = SoftSim::new(Algorithm::milenage(&K.to_be_bytes(), &OPC.to_be_bytes()));
        Self { card: Mutex::new(card), callback: Box::new(drop) }
    }

    /// The callback gets the present state at once, and then each change.
    pub(crate) fn subscribe(&mut self, callback: impl Fn(Indication) + Send + Sync + 'static) {
        callback(Indication::Nmea("$GPRMC,120000,A,3330.000,S,07030.000,W,10.0,90.0,010624,,*1F"));
        callback(Indication::Info(ModuleInfo {
            imei: "352099001761481",
            imsi: "001010123456789",
            serving_plmn: "00101",
            tracking_area: 1,
            cell_id: 0x100,
            ecall_over_ims: true,
        }));
        self.callback = Box::new(callback);
    }

    pub(crate) fn start_data_call(&self, apn: &str) -> Result<DataCall, &'static str> {
        println!("sdk: starting the data call on {apn}");
        std::thread::sleep(Duration::from_millis(100));
        Ok(DataCall { address: Ipv4Addr::LOCALHOST.into(), pcscf: Ipv4Addr::LOCALHOST.into() })
    }

    pub(crate) fn stop_data_call(&self, apn: &str) {
        println!("sdk: stopping the data call on {apn}");
    }

    pub(crate) fn authenticate(&self, rand: [u8; 16], autn: [u8; 16]) -> AkaResult {
        println!("sdk: running AKA on the card");
        let mut card = self.card.lock().unwrap_or_else(PoisonError::into_inner);
        match card.authenticate(&Challenge { rand, autn }) {
            Outcome::Accepted(keys) => AkaResult::Success {
                res: keys.res().into(),
                ck: keys.ck().into(),
                ik: keys.ik().into(),
            },
            Outcome::OutOfSync(auts) => AkaResult::SyncFailure { auts },
            Outcome::WrongMac => AkaResult::MacFailure,
        }
    }

    pub(crate) fn dial(&self, ecall: EcallType, msd: &[u8]) -> Result<(), &'static str> {
        println!("sdk: dialling a CS eCall ({ecall:?}) with an MSD of {} bytes", msd.len());
        (self.callback)(Indication::CallEnded { cause: NO_CIRCUIT });
        Ok(())
    }

    pub(crate) fn active_call(&self) -> Option<CallOrigin> {
        None
    }

    pub(crate) fn answer(&self, _msd: &[u8]) -> Result<(), &'static str> {
        Err("no call is ringing")
    }

    pub(crate) fn update_msd(&self, _msd: &[u8]) -> Result<(), &'static str> {
        Err("there is no call")
    }

    pub(crate) fn hang_up(&self) -> Result<(), &'static str> {
        Err("there is no call")
    }
}
