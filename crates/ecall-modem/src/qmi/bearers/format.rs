//! Has the module frame its packets as Linux expects, where that harms no other program.

use ecall_qmi::Service;
use ecall_qmi::wda::{self, Aggregation, Format};

use super::shortfalls::Shortfalls;
use crate::qmi::data_link::{DataLink, DataLinks, Framing};
use crate::qmi::link::{Failure, Link};

/// Returns whether the format fits both links now.
pub(super) async fn make_fit(module: &Link, links: &DataLinks, shortfalls: &Shortfalls) -> bool {
    let mut fits = true;
    for (place, link) in links.iter().enumerate() {
        // An endpoint has one format, and the emergency bearer's needs come first.
        let is_decided =
            links[..place].iter().any(|it| it.framing.is_some() && it.endpoint == link.endpoint);
        let Some(framing) = link.framing.filter(|_| !is_decided) else { continue };
        let cause = match set_if_needed(module, link, framing).await {
            Ok(true) => continue,
            Err(Failure::Lost(_)) => return false,
            Ok(false) if framing.is_shared => {
                "another program uses that device, so it is left as it is".into()
            }
            Ok(false) => "the modem takes no other".into(),
            Err(failure) => format!("it cannot be read or set: {failure}"),
        };
        let needed = match link.mux_id {
            0 if framing.is_raw_ip => "raw IP without QMAP",
            0 => "Ethernet without QMAP",
            _ => "raw IP with QMAP",
        };
        shortfalls.note(format!(
            "the bearers' packets may not flow: the modem's data format must be {needed}, but {cause}"
        ));
        fits = false;
    }
    fits
}

async fn set_if_needed(module: &Link, link: &DataLink, framing: Framing) -> Result<bool, Failure> {
    let client = module.allocate(Service::WDA).await?;
    let current = client.set_up(wda::format(link.endpoint)).await?;
    let wanted = nearest_fit(current, link, framing);
    if current == wanted || framing.is_shared {
        return Ok(current == wanted);
    }
    tracing::info!(?wanted, "setting the modem's data format");
    client.set_up(wda::set_format(link.endpoint, wanted)).await?;
    let taken = client.set_up(wda::format(link.endpoint)).await?;
    Ok(taken == nearest_fit(taken, link, framing))
}

/// `current`, with only what Linux cannot work with changed. The version of QMAP is kept, since
/// `rmnet` links are made for one version.
fn nearest_fit(current: Format, link: &DataLink, framing: Framing) -> Format {
    let is_multiplexed = link.mux_id != 0;
    let fit = |aggregation: Aggregation| match is_multiplexed {
        true if aggregation.is_qmap() => aggregation,
        true => Aggregation::QMAP,
        false => Aggregation::NONE,
    };
    let is_too_large =
        current.batch_size.zip(framing.batch_size).is_some_and(|(is, most)| is > most);
    let needs_size = is_multiplexed && (is_too_large || !current.downlink.is_qmap());
    Format {
        is_raw_ip: framing.is_raw_ip,
        uplink: fit(current.uplink),
        downlink: fit(current.downlink),
        // A module that rounds the size up must still stay within it.
        batch_size: if needs_size {
            framing.batch_size.map(round_down)
        } else {
            current.batch_size
        },
    }
}

fn round_down(size: u32) -> u32 {
    if size < 2048 { size } else { size - size % 1024 }
}
