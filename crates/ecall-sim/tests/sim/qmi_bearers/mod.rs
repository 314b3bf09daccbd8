//! The QMI driver's bearers against the virtual module, in memory and on a paused clock.

mod loss;
mod opening;
mod preparation;

use std::net::IpAddr;
use std::time::Duration;

use ecall_modem::qmi::{self, DataLink, DataLinkSource, DataLinks};
use ecall_modem::{Bearer, Error, Purpose, Report};
use ecall_sim::modem::{ModemSettings, QmiRequest, VirtualModem};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

const WDS: u8 = 0x01;
const ABORT: u16 = 0x02;
const START: u16 = 0x20;
const STOP: u16 = 0x21;
const CREATE_PROFILE: u16 = 0x27;
const READ: u16 = 0x2D;
const BIND: u16 = 0xA2;

/// How long the module takes for each request.
const ROUND_TRIP: Duration = Duration::from_millis(100);

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn addresses(bearer: &Bearer) -> Vec<String> {
    bearer.addresses.iter().map(|(address, _)| address.to_string()).collect()
}

/// A module whose emergency bearer has both IP versions, each with a P-CSCF.
fn module(change: impl FnOnce(&mut ModemSettings)) -> VirtualModem {
    let mut settings = ModemSettings::default();
    settings.quirks.latency = Some(ROUND_TRIP);
    let emergency = &mut settings.bearers.emergency;
    emergency.address = ip("192.0.2.10");
    emergency.second_address = Some(ip("2001:db8::10"));
    emergency.pcscfs = vec![ip("192.0.2.1"), ip("2001:db8::1")];
    change(&mut settings);
    VirtualModem::start_in_memory(settings).0
}

struct Bench {
    module: VirtualModem,
    driver: qmi::Modem,
    links: watch::Sender<Option<DataLinks>>,
}

impl Bench {
    async fn start() -> Self {
        Self::on(module(|_| {})).await
    }

    async fn on(module: VirtualModem) -> Self {
        let links = [112, 113].map(|mux_id| DataLink { mux_id, ..DataLink::default() });
        Self::with(module, links, |_| {}).await
    }

    /// Starts a driver, and lets it finish its set-up.
    async fn with(
        module: VirtualModem,
        links: DataLinks,
        change: impl FnOnce(&mut qmi::Settings),
    ) -> Self {
        let links = watch::Sender::new(Some(links));
        let mut settings = qmi::Settings::new("qmi");
        settings.data_links = DataLinkSource(links.subscribe());
        change(&mut settings);
        let open = module.qmi_opener();
        let driver = qmi::Modem::start_on(settings, move |_| open());
        sleep(Duration::from_secs(20)).await;
        Self { module, driver, links }
    }

    async fn open(&self) -> Result<Bearer, Error> {
        self.driver.open_bearer(Purpose::Emergency).await
    }

    /// Opens the emergency bearer, and gives its addresses and how long that took.
    async fn timed_open(&self) -> (Vec<String>, Duration) {
        let start = Instant::now();
        (addresses(&self.open().await.unwrap()), start.elapsed())
    }

    fn requests(&self, service: u8, message: u16) -> Vec<QmiRequest> {
        let mut requests = self.module.qmi_requests();
        requests.retain(|it| (it.service, it.message) == (service, message));
        requests
    }

    /// What is reported of the bearers in the next half minute.
    async fn reports(&mut self) -> Vec<Report> {
        let mut reports = Vec::new();
        let _ = timeout(Duration::from_secs(30), async {
            loop {
                reports.push(self.driver.next_report().await);
            }
        })
        .await;
        reports.retain(|it| matches!(it, Report::BearerLost(_) | Report::BearerInDoubt(_)));
        reports
    }
}
