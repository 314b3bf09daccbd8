//! The NAS part: reads the network and the cell once, and then follows the module's indications.
//!
//! The operator tells a test network from a live one, so an old value is never reported. It is
//! unknown on a module that refuses to report changes, and from the moment that an indication may
//! have been lost until the system information has been read again.
//!
//! `qmi-proxy` passes an indication on sooner than a response. So a response that comes after an
//! indication may be the older of the two, and is not believed.

use std::convert::Infallible;
use std::future::pending;
use std::pin::Pin;
use std::time::Duration;

use ecall_qmi::Service;
use ecall_qmi::nas::{self, NrCell, SystemInfo};
use tokio::time::{Instant, sleep_until};

use super::board::{Board, Part};
use super::context::Context;
use super::link::{Client, Failure, QUICK};
use super::refusal::Refusal;
use super::retry::Retry;
use super::serving::Serving;

/// The least time between two reads of the system information, however much is lost or garbled.
const READ_INTERVAL: Duration = Duration::from_millis(100);

pub(super) async fn serve(context: &Context) -> Infallible {
    let mut retry = Retry::default();
    let client = loop {
        match context.link.allocate(Service::NAS).await {
            Ok(client) => break client,
            Err(failure) => {
                context.board.note_refusal(Refusal::of_client(Service::NAS, &failure));
                context.board.mark_ready(Part::Network);
                retry.wait_after(&failure, "network or cell").await;
            }
        }
    };
    Follower {
        client: &client,
        board: &context.board,
        serving: Serving::default(),
        is_subscribed: false,
        can_subscribe: true,
        read_at: Some(Instant::now()),
        last_read_at: Instant::now(),
        is_read_overtaken: false,
        is_nr_cell_due: false,
        retry: Retry::default(),
    }
    .run()
    .await
}

#[expect(clippy::large_enum_variant, reason = "there is one at a time")]
enum Reading {
    System { subscription: Option<Result<(), Failure>>, info: Result<SystemInfo, Failure> },
    NrCell(Option<NrCell>),
}

type Read<'a> = Pin<Box<dyn Future<Output = Reading> + Send + 'a>>;

struct Follower<'a> {
    client: &'a Client,
    board: &'a Board,
    serving: Serving,
    /// Whether the module has agreed to report changes, and whether it is worth asking again.
    is_subscribed: bool,
    can_subscribe: bool,
    /// When the system information is next to be read.
    read_at: Option<Instant>,
    last_read_at: Instant,
    /// Whether an indication has come, or been lost, since the last such read began.
    is_read_overtaken: bool,
    is_nr_cell_due: bool,
    retry: Retry,
}

impl<'a> Follower<'a> {
    /// Indications are taken while a read is under way, so that a change shows at once.
    async fn run(mut self) -> Infallible {
        let client = self.client;
        let mut read: Option<Read<'a>> = None;
        loop {
            if read.is_none() {
                read = self.next_read();
            }
            if read.is_none() {
                self.board.mark_ready(Part::Network);
            }
            let read_at = self.read_at;
            let reading = async {
                match (&mut read, read_at) {
                    (Some(read), _) => return Some(read.await),
                    (None, Some(at)) => sleep_until(at).await,
                    (None, None) => pending().await,
                }
                None
            };
            tokio::select! {
                biased;
                reading = reading => if let Some(reading) = reading {
                    read = None;
                    self.handle_reading(reading);
                },
                message = client.next_indication() => match nas::SYSTEM_INFO.read(&message) {
                    Some(_) => self.handle_indication(client.read(&nas::SYSTEM_INFO, &message)),
                    None => continue,
                },
                () = client.missed_indication() => self.handle_indication(None),
            }
            if !self.is_subscribed {
                self.serving.doubt();
            }
            self.board.update(|status| self.serving.fill_in(status));
        }
    }

    fn next_read(&mut self) -> Option<Read<'a>> {
        let client = self.client;
        if self.read_at.take_if(|at| *at <= Instant::now()).is_some() {
            self.last_read_at = Instant::now();
            self.is_read_overtaken = false;
            let must_subscribe = !self.is_subscribed && self.can_subscribe;
            return Some(Box::pin(async move {
                let subscription = match must_subscribe {
                    true => Some(client.request(nas::report_system_info(), QUICK).await),
                    false => None,
                };
                let info = client.request(nas::system_info(), QUICK).await;
                Reading::System { subscription, info }
            }));
        }
        std::mem::take(&mut self.is_nr_cell_due).then(|| -> Read<'a> {
            Box::pin(async move {
                Reading::NrCell(client.request(nas::nr_cell(), QUICK).await.ok().flatten())
            })
        })
    }

    fn handle_reading(&mut self, reading: Reading) {
        let (subscription, info) = match reading {
            Reading::NrCell(cell) => return self.serving.set_nr_cell(cell),
            Reading::System { subscription, info } => (subscription, info),
        };
        self.read_at = None;
        let refused = |what, failure| Refusal::of_request(Service::NAS, what, failure);
        match (&subscription, &info) {
            (_, Err(failure)) => self.board.note_refusal(refused("name its network", failure)),
            (Some(Err(failure)), _) => {
                self.board.note_refusal(refused("report changes of network", failure));
            }
            (None, Ok(_)) if !self.is_subscribed => {}
            _ => self.board.clear_refusal(Service::NAS),
        }
        match subscription {
            Some(Ok(())) => self.is_subscribed = true,
            Some(Err(failure)) => {
                self.read_again_after(&failure, "changes of network, and so no operator");
                self.can_subscribe = self.read_at.is_some();
            }
            None => {}
        }
        match info {
            Ok(_) if self.is_read_overtaken => self.read_soon(),
            Ok(info) => self.set(info),
            Err(failure) => self.read_again_after(&failure, "network or cell"),
        }
        if self.read_at.is_none() {
            self.retry = Retry::default();
        }
    }

    /// `None` is an indication that was broken, or may have been lost.
    fn handle_indication(&mut self, info: Option<SystemInfo>) {
        self.is_read_overtaken = true;
        if info.as_ref().is_none_or(|info| self.serving.is_left_incomplete_by(info)) {
            self.read_soon();
        }
        match info {
            Some(info) => self.set(info),
            None => self.serving.doubt(),
        }
    }

    fn set(&mut self, info: SystemInfo) {
        self.serving.set(info);
        self.is_nr_cell_due = self.serving.is_on_nr();
    }

    fn read_soon(&mut self) {
        let at = self.last_read_at + READ_INTERVAL;
        self.read_at = Some(self.read_at.map_or(at, |planned| planned.min(at)));
    }

    fn read_again_after(&mut self, failure: &Failure, loss: &str) {
        let wait = self.retry.after(failure, loss);
        self.read_at = wait.map(|wait| Instant::now() + wait).or(self.read_at);
    }
}
