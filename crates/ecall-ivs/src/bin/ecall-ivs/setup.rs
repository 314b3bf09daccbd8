//! The arguments that `call`, `run` and `trigger` share, and the configuration they name.

use std::io;
use std::path::PathBuf;

use clap::Args;
use ecall_ivs::program::Program;
use ecall_ivs::{Capture, Config, ConfigError, Kind, StartError};
use tokio::runtime::{Builder, Runtime};

use crate::failure::Failure;

#[derive(Args)]
pub(crate) struct Setup {
    /// The configuration, in TOML
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print each event as a line of JSON
    #[arg(long)]
    pub(crate) json: bool,
    /// Record the SIP messages for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Override a configuration key, as in ims.transport=tcp
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

impl Setup {
    /// `load` is [`Config::load`] or [`Config::load_degraded`].
    pub(crate) fn config(
        &self,
        load: fn(PathBuf, &[String]) -> Result<Config, ConfigError>,
    ) -> Result<Config, Failure> {
        let config = load(self.config.clone(), &self.overrides)?;
        if config.needs_custom_backend() {
            return Err(Failure::bad_input(StartError::NoBackend, self.config.display()));
        }
        Ok(config)
    }

    pub(crate) fn capture(&self, program: &mut Program) -> Result<Option<Capture>, Failure> {
        let create = |path: &PathBuf| {
            Capture::create(path).map_err(|cause| {
                Failure::bad_input(format!("cannot write the --pcap file: {cause}"), path.display())
            })
        };
        let capture = self.pcap.as_ref().map(create).transpose()?;
        program.wait_for(capture.as_ref());
        Ok(capture)
    }
}

#[derive(Args)]
#[group(id = "kind", required = true, multiple = false)]
pub(crate) struct Trigger {
    /// As a crash sensor would
    #[arg(long)]
    automatic: bool,
    /// As the SOS button would
    #[arg(long)]
    manual: bool,
    /// A test call, which gets no emergency treatment
    #[arg(long)]
    test: bool,
}

impl Trigger {
    pub(crate) fn kind(&self) -> Kind {
        match (self.automatic, self.manual) {
            (true, _) => Kind::Automatic,
            (_, true) => Kind::Manual,
            _ => Kind::Test,
        }
    }
}

pub(crate) fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}
