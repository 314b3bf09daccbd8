//! `ecall-sim inband`: the in-band modem on files.

mod c_arrays;
mod files;
mod import;
mod output;
mod signal;
mod verify;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Subcommand};
use ecall_inband::{Mode, Psap, PsapEvent, Tables};
use ecall_media::wav;

use self::output::{Stop, print, tell, warn_if_lab};
use self::signal::{FRAME, RATE, uplink};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write the uplink of an MSD, with all eight redundancy versions
    Encode {
        /// The MSD: 1 to 140 bytes in hex
        hex: String,
        #[arg(value_name = "FILE.wav")]
        file: PathBuf,
        /// Use the robust modulator
        #[arg(long)]
        robust: bool,
        #[command(flatten)]
        tables: TablesFile,
    },
    /// Print the 140 bytes of each MSD in a recording of the uplink, in hex
    Decode {
        #[arg(value_name = "FILE.wav")]
        file: PathBuf,
        /// Print one JSON object for each MSD
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        tables: TablesFile,
    },
    /// Make a tables file from your own copy of the TS 26.268 C source
    Import {
        /// C files, or folders that hold them
        #[arg(value_name = "SOURCE", required = true)]
        sources: Vec<PathBuf>,
        /// The tables file to write
        #[arg(short, long, visible_alias = "tables", value_name = "FILE")]
        output: PathBuf,
    },
    /// Compare our transmitter with a TS 26.269 recording of the uplink
    Verify {
        /// A WAV file, or raw PCM: 8 kHz, 16 bits, little-endian
        recording: PathBuf,
        /// The MSD that it carries: hex, or a file of hex or bytes
        msd: String,
        #[command(flatten)]
        tables: TablesFile,
    },
}

#[derive(Args)]
pub(crate) struct TablesFile {
    /// The file that `import` made [default: the lab tables]
    #[arg(long = "tables", value_name = "FILE")]
    path: Option<PathBuf>,
}

impl TablesFile {
    fn load(&self) -> Result<Tables, Stop> {
        let tables = self.path.as_deref().map_or_else(|| Ok(Tables::lab()), files::tables)?;
        warn_if_lab(&tables);
        Ok(tables)
    }
}

pub(crate) fn run(command: &Command) -> ExitCode {
    let (status, message) = match execute(command) {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Stop::Failed(message)) => (1, message),
        Err(Stop::Input(message)) => (2, message),
    };
    tell("error", &message);
    ExitCode::from(status)
}

fn execute(command: &Command) -> Result<(), Stop> {
    match command {
        Command::Encode { hex, file, robust, tables } => {
            let mode = if *robust { Mode::Robust } else { Mode::Fast };
            let msd = files::msd_from_hex(hex)?;
            files::write(file, &wav::write(&uplink(&tables.load()?, &msd, mode), RATE))
        }
        Command::Decode { file, json, tables } => decode(&tables.load()?, file, *json),
        Command::Import { sources, output } => import::run(sources, output),
        Command::Verify { recording, msd, tables } => {
            verify::run(&tables.load()?, &files::recording(recording)?, &files::msd(msd)?)
        }
    }
}

fn decode(tables: &Tables, file: &Path, json: bool) -> Result<(), Stop> {
    let mut samples = files::wav(file)?;
    // The receiver looks a little beyond each field.
    samples.resize(samples.len() + 10 * FRAME, 0);
    let (mut psap, mut found) = (Psap::new(), false);
    for (index, frame) in samples.as_chunks().0.iter().enumerate() {
        psap.pull();
        if let Some(PsapEvent::Msd(msd)) = psap.process(tables, frame, &mut [0; FRAME]) {
            let (hex, t_ms) = (hex::encode(msd), 20 * (index + 1));
            let object = serde_json::json!({ "event": "msd", "t_ms": t_ms, "hex": hex });
            print(&if json { object.to_string() } else { hex })?;
            // Nobody hears the acknowledgements, and the next MSD may come at once.
            (psap, found) = (Psap::new(), true);
        }
    }
    found.then_some(()).ok_or_else(|| {
        Stop::Failed(format!(
            "no MSD found in {}; it must hold the uplink from its sync frame on, sent with the \
             same tables",
            file.display()
        ))
    })
}
