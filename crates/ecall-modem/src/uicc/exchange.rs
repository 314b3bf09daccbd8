//! The transport rules that every route to the card shares.

use std::time::Duration;

use zeroize::Zeroizing;

use super::apdu::Fault;
use super::link::Link;
use super::port::{CardPort, CardResult};

/// The most exchanges that one command may take.
const MAX_EXCHANGES: usize = 8;
/// The most bytes in one command's response.
const MAX_RESPONSE: usize = 1024;
/// The wait before a command is repeated to a card whose toolkit is busy.
const BUSY_PAUSE: Duration = Duration::from_millis(100);

/// Sends a command and gathers its response, following 61xx and 6Cxx (TS 102 221 7.3.1.1).
pub(crate) async fn exchange(
    port: &mut impl CardPort,
    link: &Link,
    command: &[u8],
) -> CardResult<Zeroizing<Vec<u8>>> {
    let mut command = command.to_vec();
    let mut gathered = Zeroizing::new(Vec::with_capacity(MAX_RESPONSE));
    for exchanges_left in (0..MAX_EXCHANGES).rev() {
        if let Some(class) = command.first_mut() {
            *class |= link.class_bits();
        }
        let response = match port.transmit(link, &command).await? {
            Ok(response) => response,
            Err(fault) => return Ok(Err(fault)),
        };
        if gathered.len() + response.data.len() > MAX_RESPONSE {
            return Ok(Err(Fault::Broken("it is longer than 1024 bytes")));
        }
        match response.status {
            [0x61 | 0x9F, length] => {
                gathered.extend_from_slice(&response.data);
                command = vec![0x00, 0xC0, 0x00, 0x00, length];
            }
            [0x6C, length] => expect_length(&mut command, length),
            [0x93, 0] if exchanges_left > 0 => port.pause(BUSY_PAUSE).await?,
            _ => {
                return Ok(response.into_data().map(|data| {
                    gathered.extend_from_slice(&data);
                    gathered
                }));
            }
        }
    }
    Ok(Err(Fault::Broken("61xx or 6Cxx came 8 times in a row")))
}

/// Sets Le, which is the fifth byte of a command without data and otherwise follows the data.
fn expect_length(command: &mut Vec<u8>, length: u8) {
    let without_le = match command[..] {
        [_, _, _, _, data_length, _, ..] => 5 + usize::from(data_length),
        _ => 4,
    };
    command.truncate(without_le);
    command.push(length);
}
