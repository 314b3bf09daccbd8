//! The ASN.1 types of EN 15722, as rasn encodes them.
//!
//! A few types differ from the standard's in form but not in bits, so that `codec` can tolerate
//! or name what rasn would refuse: the vehicle type, the VIN, the direction and the relative OID.

use alloc::vec::Vec;

use rasn::prelude::*;

/// The wrapper of versions 2 and 3. In version 1 the message follows the version directly.
#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
pub(crate) struct Wrapper {
    pub(crate) version: u8,
    pub(crate) message: OctetString,
}

/// The index of an extension value: a normally small number (X.691 11.6).
#[derive(AsnType, Decode, Encode)]
#[rasn(choice, automatic_tags)]
pub(crate) enum AddedIndex {
    Small(SixBits),
    Large(OctetString),
}

#[derive(AsnType, Decode, Encode)]
#[rasn(delegate, value("0..=63"))]
pub(crate) struct SixBits(pub(crate) u8);

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
pub(crate) struct LocationDelta {
    #[rasn(value("-512..=511"))]
    pub(crate) latitude: i16,
    #[rasn(value("-512..=511"))]
    pub(crate) longitude: i16,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(automatic_tags)]
pub(crate) struct AdditionalData {
    pub(crate) oid: OctetString,
    pub(crate) data: OctetString,
}

/// The types of one version. `recent` is raw tokens, since the derives must see the `Option`.
macro_rules! version {
    (
        $module:ident,
        type_index: $type_index:tt,
        recent: [$($recent:tt)+],
        energies: [$($flag:ident $energy:ident),+] $(,)?
    ) => {
        pub(crate) mod $module {
            use super::*;
            use crate::{Energy, Propulsion};

            #[derive(AsnType, Decode, Encode)]
            #[rasn(automatic_tags)]
            #[non_exhaustive]
            pub(crate) struct Message {
                pub(crate) structure: Structure,
                pub(crate) additional_data: Option<AdditionalData>,
            }

            #[derive(AsnType, Decode, Encode)]
            #[rasn(automatic_tags)]
            #[non_exhaustive]
            pub(crate) struct Structure {
                pub(crate) message_identifier: u8,
                pub(crate) automatic_activation: bool,
                pub(crate) test_call: bool,
                pub(crate) position_can_be_trusted: bool,
                pub(crate) vehicle_type: VehicleType,
                #[rasn(size(17))]
                pub(crate) vin: Vec<SixBits>,
                pub(crate) propulsion: Storage,
                pub(crate) timestamp: u32,
                pub(crate) latitude: i32,
                pub(crate) longitude: i32,
                pub(crate) direction: u8,
                pub(crate) n1: $($recent)+,
                pub(crate) n2: $($recent)+,
                pub(crate) occupants: Option<u8>,
            }

            /// An extensible enumeration. The index of this choice is its extension bit.
            #[derive(AsnType, Decode, Encode)]
            #[rasn(choice, automatic_tags)]
            pub(crate) enum VehicleType {
                Root(RootIndex),
                Added(AddedIndex),
            }

            #[derive(AsnType, Decode, Encode)]
            #[rasn(delegate, value($type_index))]
            pub(crate) struct RootIndex(pub(crate) u8);

            #[derive(AsnType, Decode, Encode)]
            #[rasn(automatic_tags)]
            #[non_exhaustive]
            pub(crate) struct Storage {
                $(#[rasn(default)] $flag: bool,)+
            }

            impl From<Propulsion> for Storage {
                fn from(propulsion: Propulsion) -> Self {
                    Self { $($flag: propulsion.contains(Energy::$energy)),+ }
                }
            }

            impl From<Storage> for Propulsion {
                fn from(storage: Storage) -> Self {
                    [$(storage.$flag.then_some(Energy::$energy)),+].into_iter().flatten().collect()
                }
            }
        }
    };
}

version! {
    v1,
    type_index: "0..=15",
    recent: [Option<LocationDelta>],
    energies: [gasoline Gasoline, diesel Diesel, cng Cng, lpg Lpg, electric Electric,
        hydrogen Hydrogen],
}

version! {
    v2,
    type_index: "0..=15",
    recent: [Option<LocationDelta>],
    energies: [gasoline Gasoline, diesel Diesel, cng Cng, lpg Lpg, electric Electric,
        hydrogen Hydrogen, other Other],
}

version! {
    v3,
    type_index: "0..=31",
    recent: [LocationDelta],
    energies: [gasoline Gasoline, diesel Diesel, cng Cng, lpg Lpg, electric Electric,
        hydrogen Hydrogen, other Other],
}
