//! What our own tests can see of the QMI port, and do to it alone.

use std::io;
use std::time::Duration;

use tokio::io::{DuplexStream, duplex};

use super::answer::Hang;
use super::line::Line;
use super::{QmiRequest, VirtualModem, qmi_port};

#[doc(hidden)]
impl VirtualModem {
    /// A function that opens the QMI port in memory, so that the runtime's clock may be paused.
    /// Each call closes the stream before it, and leaves the clients as they are. It fails while
    /// the module is unplugged.
    pub fn qmi_opener(
        &self,
    ) -> impl Fn() -> io::Result<DuplexStream> + Clone + Send + Sync + use<> {
        let module = self.module.clone();
        move || {
            if !module.state().is_plugged_in {
                return Err(io::ErrorKind::NotFound.into());
            }
            let (ours, theirs) = duplex(4096);
            qmi_port::connect(&module, Some(Line::Memory(ours.into())));
            Ok(theirs)
        }
    }

    /// The QMI requests received, oldest first; at most the last 4096.
    pub fn qmi_requests(&self) -> Vec<QmiRequest> {
        self.module.state().qmi.log.iter().cloned().collect()
    }

    /// The service and number of each client that is allocated.
    pub fn qmi_clients(&self) -> Vec<(u8, u8)> {
        self.module.state().qmi.clients()
    }

    /// Writes `bytes` on the QMI port as they are.
    pub fn send_qmi(&self, bytes: &[u8]) {
        self.module.update(|state| state.qmi.send(bytes.to_vec()));
    }

    /// From now on, fails this message with the QMI error `error`. `None` serves it again.
    pub fn refuse_qmi(&self, service: u8, message: u16, error: Option<u16>) {
        let refusals = &mut self.module.state().qmi.refusals;
        match error {
            Some(error) => refusals.insert((service, message), error),
            None => refusals.remove(&(service, message)),
        };
    }

    /// The next time that this message comes, it is served only after `delay`, while other requests
    /// go on. With `Duration::MAX` it is never served.
    pub fn stall_qmi(&self, service: u8, message: u16, delay: Duration) {
        self.module.state().qmi.stalls.insert((service, message), delay);
    }

    /// Like [`hang`](Self::hang), for the QMI port alone.
    pub fn hang_qmi(&self) {
        self.module.state().qmi.hang = Some(Hang::Deaf);
    }

    /// Like [`hang`](Self::hang), for the AT ports alone.
    pub fn hang_at(&self) {
        self.module.state().hang = Some(Hang::Deaf);
    }
}
