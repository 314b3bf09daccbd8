//! A Qualcomm module over QMI, with the same handle, status and reports as over AT.

// The layers, from the top. A file imports only from its own layer and those below it.
//
//   handle                what the program holds
//   driver                the task that opens the device, and opens it again after a fault
//   opener                opens it directly or through the proxy
//   parts                 runs the parts side by side while the module works
//   card, calls, bearers, network, location, module_ims
//                         the parts: each has the clients of one service
//   context, radio, board what the parts share: the radio's state, and the status
//   refusal, retry        what a part does about a service that the module refuses
//   pump                  moves bytes between the device and the link, and notices a hang
//   link                  sends a client's request and awaits the response
//   exchange, clients     matches responses to requests; which clients are ours. No I/O
//   device, record, settings, data_link, watched
//
// The driver must run the same way every time on tokio's paused clock. It therefore takes all time
// from `tokio::time`, and marks every `select!` as `biased`.

mod bearers;
mod board;
mod calls;
mod card;
mod clients;
mod context;
mod data_link;
mod device;
mod driver;
mod exchange;
mod handle;
mod link;
mod location;
mod module_ims;
mod network;
mod opener;
mod parts;
mod pump;
mod radio;
mod record;
mod refusal;
mod retry;
mod serving;
mod settings;
#[cfg(test)]
mod tests;
mod watched;

pub use data_link::{DEFAULT_MUX_IDS, DataLink, DataLinkSource, DataLinks, Framing};
pub use ecall_qmi::Service;
pub use ecall_qmi::wda::{Bus, Endpoint};
pub use handle::Modem;
pub use refusal::Refusal;
pub use settings::{Route, Settings};
