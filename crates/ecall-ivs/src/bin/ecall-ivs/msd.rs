//! `ecall-ivs msd encode`, `decode` and `present`.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

use clap::Subcommand;
use ecall_ivs::input;
use ecall_msd::Msd;
use serde_json::json;

use crate::client::{Client, word};
use crate::failure::Failure;
use crate::msd_json;
use crate::output::print_line;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Turn an MSD's JSON, as `msd decode --json` prints it, into hex
    Encode {
        /// A JSON file, or - for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
    },
    /// Show what an MSD says
    Decode {
        /// The MSD in hex, a file that holds it in hex or binary, or - for standard input
        #[arg(value_name = "HEX | FILE", default_value = "-")]
        msd: Vec<OsString>,
        /// Print JSON in the units of the wire
        #[arg(long)]
        json: bool,
    },
    /// Print in hex the MSD that the daemon would send in a test call now; places no call
    Present(Client),
}

impl Command {
    pub(crate) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Encode { file } => encode(&Source::open(&file)?),
            // Hex with spaces and no quotes arrives as several arguments.
            Self::Decode { msd, json } => decode(&Source::choose(&msd.join(" ".as_ref()))?, json),
            Self::Present(client) => {
                client.show(&json!({ "command": "msd" }), |reply| word(&reply["hex"])).map(drop)
            }
        }
    }
}

/// Some input, and what to call it in an error.
struct Source {
    name: String,
    bytes: Vec<u8>,
}

impl Source {
    fn open(path: &Path) -> Result<Self, Failure> {
        let (name, bytes) = if path == Path::new("-") {
            ("<stdin>".into(), input::read(io::stdin()))
        } else {
            (path.display().to_string(), input::read_file(path))
        };
        match bytes {
            Ok(bytes) => Ok(Self { name, bytes: bytes.to_vec() }),
            Err(cause) => Err(Failure::bad_input(format!("cannot read the MSD: {cause}"), name)),
        }
    }

    /// The argument as hex if it opens as an MSD does and names no file, or else that file.
    fn choose(argument: &OsStr) -> Result<Self, Failure> {
        let (path, text) = (Path::new(argument), argument.to_string_lossy());
        let opens_as_hex = text.trim_start().starts_with(|c: char| c.is_ascii_digit());
        if !opens_as_hex || text.contains(['.', '/']) || path.exists() {
            return Self::open(path);
        }
        Ok(Self { name: "<argument>".into(), bytes: text.as_bytes().into() })
    }

    fn fault(&self, cause: impl std::fmt::Display) -> Failure {
        Failure::bad_input(cause, &self.name)
    }
}

fn encode(source: &Source) -> Result<(), Failure> {
    let msd = msd_json::parse(&source.name, &input::text(&source.bytes))?;
    print_line(hex::encode_upper(msd.encode().map_err(|cause| source.fault(cause))?))
}

fn decode(source: &Source, json: bool) -> Result<(), Failure> {
    let msd = Msd::decode(&wire_bytes(source)?).map_err(|cause| source.fault(cause))?;
    if !json {
        return print_line(msd);
    }
    print_line(serde_json::to_string(&msd).map_err(|error| Failure::Failed(error.to_string()))?)
}

fn wire_bytes(source: &Source) -> Result<Vec<u8>, Failure> {
    // A binary MSD opens with its version, a control character that opens no text.
    if let [1..=8, ..] = source.bytes[..] {
        return Ok(source.bytes.clone());
    }
    let text = input::text(&source.bytes);
    input::hex(&text).map(|bytes| bytes.to_vec()).map_err(|error| {
        let (line, column) = input::line_and_column(&text, error.offset);
        Failure::bad_input(format!("the MSD {error}"), format!("{}:{line}:{column}", source.name))
    })
}
