//! `[position]`: where the vehicle's position comes from.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ecall_msd::{Direction, Position};
use serde::Deserialize;

use super::entry::Entry;
use super::reading::Result;

const GPSD: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 2947);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum PositionSource {
    Fixed {
        position: Position,
        direction: Direction,
        /// The radius of uncertainty, in metres.
        accuracy: Option<f64>,
    },
    /// The module's receiver, on a port of its own or else through QMI or the AT port.
    Modem(Option<NmeaPort>),
    Nmea(NmeaPort),
    Gpsd(SocketAddr),
    /// The program that holds the agent supplies each fix.
    Api,
}

/// A tty, pty or FIFO.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct NmeaPort {
    pub(crate) path: String,
    pub(crate) baud: u32,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Fixed,
    Modem,
    Nmea,
    Gpsd,
    Api,
}

impl PositionSource {
    /// Reads the keys of the chosen source. Those of the other sources are left unread, so that
    /// one `--set` changes the source.
    pub(super) fn read(table: &Entry, has_modem: bool) -> Result<Self> {
        let [source, latitude, longitude, heading, accuracy, port, baud, address] = table.keys([
            "source",
            "latitude",
            "longitude",
            "heading",
            "accuracy",
            "port",
            "baud",
            "address",
        ]);
        let read_port = |port: &Entry, usual_baud| {
            let baud = baud.or(usual_baud, |baud| baud.integer(300..=4_000_000));
            let port = port.required("name the receiver's port, such as \"/dev/ttyUSB1\"")?;
            Ok(NmeaPort { path: port.path()?.display().to_string(), baud })
        };
        match source.required("write fixed, modem, nmea, gpsd or api")?.choice()? {
            Kind::Fixed => {
                let latitude = latitude.number(-90.0..=90.0, "degrees");
                let longitude = longitude.number(-180.0..=180.0, "degrees");
                let direction = heading
                    .optional(|heading| heading.number(0.0..=360.0, "degrees"))
                    .map_or(Direction::UNKNOWN, Direction::from_degrees);
                let accuracy = accuracy.optional(|radius| radius.number(0.0..=100_000.0, "metres"));
                let position = Position::from_degrees(latitude?, longitude?)
                    .ok_or_else(|| table.error("is not on the globe"))?;
                Ok(Self::Fixed { position, direction, accuracy })
            }
            Kind::Modem => {
                source.refuse_if(!has_modem, "is \"modem\", which needs a [modem] table")?;
                Ok(Self::Modem(port.optional(|port| read_port(port, 115_200))))
            }
            Kind::Nmea => read_port(&port, 9600).map(Self::Nmea),
            Kind::Gpsd => Ok(Self::Gpsd(address.or(GPSD, read_address))),
            Kind::Api => Ok(Self::Api),
        }
    }

    /// Whether the module's GNSS receiver must be switched on.
    pub(crate) fn uses_modem_gnss(&self) -> bool {
        matches!(self, Self::Modem(_))
    }

    /// Whether the sentences arrive through the module's driver.
    pub(crate) fn comes_through_driver(&self) -> bool {
        matches!(self, Self::Modem(None))
    }
}

fn read_address(address: &Entry) -> Result<SocketAddr> {
    address.convert("an IP address with or without a port, such as \"127.0.0.1:2947\"", |text| {
        let text = text.replacen("localhost", "127.0.0.1", 1);
        let bare = || Some(SocketAddr::new(text.parse().ok()?, GPSD.port()));
        text.parse().ok().or_else(bare).filter(|address| address.port() != 0)
    })
}
