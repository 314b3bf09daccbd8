//! What the program tells the QMI driver about its module.

use std::net::IpAddr;
use std::path::PathBuf;

use super::data_link::DataLinkSource;

/// How to reach the module.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The QMI device, such as `/dev/cdc-wdm0`.
    pub device: PathBuf,
    /// Whether to open the device directly or through `qmi-proxy`.
    pub route: Route,
    /// A file in which the driver lists its clients, so that the next run can release them if this
    /// one is killed. It is written on the runtime's thread, so it belongs on a tmpfs such as `/run`.
    pub client_record: Option<PathBuf>,
    /// Whether to start the GNSS receiver and report its NMEA sentences.
    pub nmea: bool,
    /// Whether to start the GNSS receiver, for sentences that are read from another port.
    pub start_gnss: bool,
    /// The APN of the normal bearer; `ims` by default.
    pub ims_apn: String,
    /// The links to which the bearers are bound. By default they have the
    /// [default ids](super::DEFAULT_MUX_IDS), and the module's data format is left alone.
    pub data_links: DataLinkSource,
    /// The P-CSCFs that the program uses in place of the network's, if any. A bearer is given to the
    /// program as soon as it has an address of the same IP version as a P-CSCF.
    pub pcscfs: Vec<IpAddr>,
    /// As [`crate::Settings::early_status`].
    pub early_status: bool,
}

impl Settings {
    /// The defaults, for the module at `device`.
    pub fn new(device: impl Into<PathBuf>) -> Self {
        Self {
            device: device.into(),
            route: Route::Auto,
            client_record: None,
            nmea: false,
            start_gnss: false,
            ims_apn: "ims".into(),
            data_links: DataLinkSource::default(),
            pcscfs: Vec::new(),
            early_status: false,
        }
    }
}

/// The way to the device. A device has one reader, so programs share it through `qmi-proxy`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Through the proxy if one is running and accepts us, and otherwise directly. A proxy that
    /// starts later is moved to at the next self-test or attempt to call.
    #[default]
    Auto,
    /// Directly. No other program may read the device.
    Direct,
    /// Only through the proxy, which must be run by root or by our own user.
    Proxy,
}
