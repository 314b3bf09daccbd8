//! WDA: the format of the data link. The module only remembers it, since it carries no packets.

use super::message::{Error, QmiRequest, Reply, Tlvs};

const SET_FORMAT: u16 = 0x20;
const GET_FORMAT: u16 = 0x21;

/// The TLVs of the link protocol, the uplink and downlink aggregation, and the most datagrams and
/// bytes in a downlink aggregate. A request and a response number them alike.
const ITEMS: [u8; 5] = [0x11, 0x12, 0x13, 0x15, 0x16];
const ETHERNET: u32 = 1;
const RAW_IP: u32 = 2;

#[derive(Debug)]
pub(super) struct Wda {
    format: [u32; 5],
}

impl Default for Wda {
    fn default() -> Self {
        Self { format: [RAW_IP, 0, 0, 0, 0] }
    }
}

impl Wda {
    pub(super) fn serve(&mut self, request: &QmiRequest) -> Reply {
        match request.message {
            SET_FORMAT => {
                request.optional::<8>(0x17)?;
                let mut format = self.format;
                for (value, id) in format.iter_mut().zip(ITEMS) {
                    *value = request.optional(id)?.map_or(*value, u32::from_le_bytes);
                }
                if !matches!(format[0], ETHERNET | RAW_IP) {
                    return Err(Error::InvalidArgument.into());
                }
                self.format = format;
            }
            GET_FORMAT => {}
            _ => return Err(Error::UnknownMessage.into()),
        }
        let no_qos_header = Tlvs::new().with(0x10, [0]);
        let items = ITEMS.into_iter().zip(self.format);
        Ok(items.fold(no_qos_header, |tlvs, (id, value)| tlvs.with(id, value.to_le_bytes())))
    }
}
