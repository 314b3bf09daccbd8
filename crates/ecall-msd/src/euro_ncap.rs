//! Euro NCAP's additional data (Technical Bulletin TB 040): how the vehicle was hit.

use core::fmt;
use core::str::FromStr;

use rasn::prelude::*;

use crate::vehicle::by_name;
use crate::{AdditionalData, NameError, RelativeOid};

const OID: [u128; 2] = [8, 1];

/// Where the vehicle was hit.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Impact {
    /// The vehicle cannot tell.
    Unknown,
    /// There was no impact.
    None,
    /// At the front.
    Front,
    /// At the rear.
    Rear,
    /// On the driver's side.
    DriverSide,
    /// On the side opposite the driver.
    NonDriverSide,
    /// Somewhere else.
    Other,
}

impl Impact {
    /// In the order of the wire.
    const ALL: [Self; 7] = [
        Self::Unknown,
        Self::None,
        Self::Front,
        Self::Rear,
        Self::DriverSide,
        Self::NonDriverSide,
        Self::Other,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::None => "none",
            Self::Front => "front",
            Self::Rear => "rear",
            Self::DriverSide => "driver-side",
            Self::NonDriverSide => "non-driver-side",
            Self::Other => "other",
        }
    }
}

impl FromStr for Impact {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        by_name(text, Self::ALL.into_iter().map(|impact| (impact, impact.name())))
    }
}

impl fmt::Display for Impact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The Euro NCAP block, OID 8.1. `try_from` converts it to and from [`AdditionalData`].
///
/// ```
/// use ecall_msd::{AdditionalData, EuroNcap, Impact};
///
/// let crash = EuroNcap::new(Impact::Front, 125, -45, 10);
/// let block = AdditionalData::try_from(crash)?;
/// assert_eq!(block.data, [0x08, 0x32, 0xD2, 0x84, 0x80]);
/// assert_eq!(EuroNcap::try_from(&block)?, crash);
/// # Ok::<(), ecall_msd::EuroNcapError>(())
/// ```
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub struct EuroNcap {
    /// Where the vehicle was hit.
    pub impact: Impact,
    /// Whether it rolled over, or `None` if it cannot sense that.
    pub rollover: Option<bool>,
    /// The largest change of velocity that the sensor measures, 100 to 255.
    pub range_limit: u8,
    /// The change of velocity along the vehicle, -255 to 255.
    pub delta_v_x: i16,
    /// The change of velocity across the vehicle, -255 to 255.
    pub delta_v_y: i16,
}

impl EuroNcap {
    /// The block of a vehicle that cannot sense a rollover.
    pub fn new(impact: Impact, range_limit: u8, delta_v_x: i16, delta_v_y: i16) -> Self {
        Self { impact, rollover: None, range_limit, delta_v_x, delta_v_y }
    }
}

/// Why a conversion between [`EuroNcap`] and [`AdditionalData`] failed.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum EuroNcapError {
    /// The additional data has another format.
    #[error("the OID is not Euro NCAP's 8.1")]
    OtherOid,
    /// The bytes do not fit the block's layout.
    #[error("the bytes are not a Euro NCAP block")]
    Malformed,
    /// A number is outside the range that its field states.
    #[error("range_limit must be 100 to 255, and each delta-v -255 to 255")]
    OutOfRange,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
#[non_exhaustive]
struct Block {
    /// The extension bit of the enumeration that follows.
    impact_is_added: bool,
    #[rasn(value("0..=6"))]
    impact: u8,
    rollover: Option<bool>,
    delta_v: DeltaV,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
#[non_exhaustive]
struct DeltaV {
    #[rasn(value("100..=255"))]
    range_limit: u8,
    #[rasn(value("-255..=255"))]
    x: i16,
    #[rasn(value("-255..=255"))]
    y: i16,
}

impl TryFrom<EuroNcap> for AdditionalData {
    type Error = EuroNcapError;

    fn try_from(crash: EuroNcap) -> Result<Self, Self::Error> {
        let EuroNcap { impact, rollover, range_limit, delta_v_x: x, delta_v_y: y } = crash;
        let delta_v = DeltaV { range_limit, x, y };
        let block = Block { impact_is_added: false, impact: impact as u8, rollover, delta_v };
        let data = rasn::uper::encode(&block).map_err(|_| EuroNcapError::OutOfRange)?;
        Ok(Self { oid: RelativeOid(OID.into()), data })
    }
}

impl TryFrom<&AdditionalData> for EuroNcap {
    type Error = EuroNcapError;

    fn try_from(additional: &AdditionalData) -> Result<Self, Self::Error> {
        if additional.oid.0 != OID {
            return Err(EuroNcapError::OtherOid);
        }
        let (block, _fill) = rasn::uper::decode_with_remainder::<Block>(&additional.data)
            .map_err(|_| EuroNcapError::Malformed)?;
        let impact = Impact::ALL.get(usize::from(block.impact)).filter(|_| !block.impact_is_added);
        let DeltaV { range_limit, x, y } = block.delta_v;
        Ok(Self {
            rollover: block.rollover,
            ..Self::new(*impact.ok_or(EuroNcapError::Malformed)?, range_limit, x, y)
        })
    }
}
