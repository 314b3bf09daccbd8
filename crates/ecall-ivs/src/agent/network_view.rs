//! The card and the network as the core is to see them: the modem's status, with the overrides of
//! the configuration and of the program applied.

use ecall_core::{Cell, Input, Network, Service};

use crate::config::{Config, SimSource};
use crate::modem::Status;

#[derive(Default)]
pub(super) struct NetworkView {
    /// The network in the modem's latest status. The default, "unknown", while it is unavailable.
    reported: Network,
    /// The modem's latest status, or why it is unavailable. `None` until it has reported either.
    latest: Option<Result<Status, String>>,
    program_flag: Option<ProgramFlag>,
    /// The eCall flag that was last logged, with its source.
    logged_flag: Option<(Option<bool>, &'static str)>,
}

/// The "eCall over IMS" flag from `Control::set_ecall_over_ims`. It holds for one cell only.
#[derive(Clone, Copy)]
struct ProgramFlag {
    supported: bool,
    /// `None` until the serving cell is known.
    cell: Option<ServingCell>,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum ServingCell {
    LteOrNr(Cell),
    GsmOrUmts,
}

impl NetworkView {
    /// Takes the program's flag, or withdraws it, and returns the network that results.
    pub(super) fn set_program_flag(&mut self, config: &Config, flag: Option<bool>) -> Input {
        let cell = serving_cell(&self.reported);
        self.program_flag = flag.map(|supported| ProgramFlag { supported, cell });
        self.current(config)
    }

    /// While the module is unavailable the network is unknown, but the card is assumed unchanged.
    pub(super) fn on_modem_unavailable(&mut self, config: &Config, error: String) -> Input {
        self.latest = Some(Err(error));
        self.reported = Network::default();
        self.current(config)
    }

    pub(super) fn on_status(&mut self, config: &Config, status: Status) -> Vec<Input> {
        self.latest = Some(Ok(status.clone()));
        let Status { imei, mut subscriber, network, .. } = status;
        if let Some(serving) = serving_cell(&network) {
            self.program_flag.take_if(|flag| *flag.cell.get_or_insert(serving) != serving);
        }
        self.reported = network;
        let mut inputs = Vec::new();
        if config.sim.imei.is_none() {
            inputs.extend(imei.map(Input::Imei));
        }
        if matches!(config.sim.source, SimSource::Modem) {
            if let Some(subscriber) = &mut subscriber {
                subscriber.mnc_length = config.sim.mnc_length.or(subscriber.mnc_length);
            }
            inputs.push(Input::Subscriber(subscriber));
        }
        inputs.push(self.current(config));
        inputs
    }

    pub(super) fn latest(&self) -> Option<&Result<Status, String>> {
        self.latest.as_ref()
    }

    /// The back end has been stopped.
    pub(super) fn forget_modem(&mut self) {
        self.latest = None;
        self.reported = Network::default();
    }

    /// The network as it stands now.
    pub(super) fn current(&mut self, config: &Config) -> Input {
        let mut network =
            if config.modem.is_some() { self.reported.clone() } else { Network::wired() };
        if let (Some(cell), Some(modem)) = (&mut network.cell, &config.modem) {
            cell.tdd |= modem.tdd;
        }
        network.set_ecall_flag(self.ecall_flag(config));
        Input::Network(network)
    }

    /// Whether the cell supports eCall over IMS, by the highest-ranking source that says.
    /// `None` if no source does.
    fn ecall_flag(&mut self, config: &Config) -> Option<bool> {
        let configured = config.modem.as_ref().map_or(Some(true), |modem| modem.ecall_over_ims);
        let (flag, source) = match (self.program_flag, configured) {
            (Some(flag), _) => (Some(flag.supported), "the program"),
            (None, Some(flag)) => (Some(flag), "the configuration"),
            (None, None) => (self.reported.ecall_flag(), "the module"),
        };
        if self.logged_flag.replace((flag, source)) != Some((flag, source)) {
            tracing::debug!(?flag, source, "support for eCall over IMS");
        }
        flag
    }
}

fn serving_cell(network: &Network) -> Option<ServingCell> {
    match network.cell {
        Some(cell) => Some(ServingCell::LteOrNr(cell)),
        None => (network.ps == Service::None).then_some(ServingCell::GsmOrUmts),
    }
}
