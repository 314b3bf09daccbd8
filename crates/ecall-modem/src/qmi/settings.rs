//! What the program tells the QMI driver about its module.

use std::path::PathBuf;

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
            early_status: false,
        }
    }
}

/// The way to the device. A device has one reader, so programs share it through `qmi-proxy`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Through the proxy if one is running and accepts us, and otherwise directly.
    #[default]
    Auto,
    /// Directly. No other program may read the device.
    Direct,
    /// Only through the proxy, which must be run by root or by our own user.
    Proxy,
}
