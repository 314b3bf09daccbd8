//! The arguments that give the subscriber's keys, and those that choose the IPsec.

use std::ffi::OsStr;

use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use clap::{Arg, ArgGroup, Args, Command};
use ecall_aka::{Algorithm, Suite};
use ecall_sim::server::Server;

use crate::failure::Failure;

#[derive(Args)]
#[command(next_help_heading = "Subscriber (by default TS 35.208 test set 1)")]
#[command(group(ArgGroup::new("algorithm").requires("k")))]
pub(crate) struct Subscriber {
    /// The key K, in 32 hex digits. Other users of this host can see it: give only test keys
    #[arg(long, value_name = "HEX", value_parser = KeyParser, requires = "algorithm")]
    k: Option<[u8; 16]>,
    /// Milenage with this OPc
    #[arg(long, value_name = "HEX", value_parser = KeyParser, group = "algorithm")]
    opc: Option<[u8; 16]>,
    /// Milenage with this OP
    #[arg(long, value_name = "HEX", value_parser = KeyParser, group = "algorithm")]
    op: Option<[u8; 16]>,
    /// The test algorithm of TS 34.108 8.1.2, with a RES of 16 bytes
    #[arg(long, group = "algorithm")]
    xor: bool,
}

impl Subscriber {
    /// `None` leaves the default keys.
    pub(crate) fn algorithm(&self) -> Option<Algorithm> {
        let k = self.k.as_ref()?;
        match (&self.opc, &self.op) {
            (Some(opc), _) => Some(Algorithm::milenage(k, opc)),
            (_, Some(op)) => Some(Algorithm::milenage_with_op(k, op)),
            _ => self.xor.then(|| Algorithm::xor(k)),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "IPsec (on by default, given CAP_NET_ADMIN and a kernel with ESP)")]
pub(crate) struct Protection {
    /// Answer 420 to a UE that asks for IPsec
    #[arg(long)]
    pub(crate) no_ipsec: bool,
    /// Agree to this pair alone, such as hmac-sha-1-96/aes-cbc; fail if the kernel cannot
    #[arg(long, value_name = "ALG/EALG", value_parser = suite, conflicts_with = "no_ipsec")]
    pub(crate) suite: Option<Suite>,
}

impl Protection {
    /// Turns IPsec on where it can, and says how it stands.
    pub(crate) async fn apply(&self, server: &mut Server) -> Result<String, Failure> {
        Ok(match self.no_ipsec {
            true => "off, so a UE that asks for it gets 420".into(),
            false => match server.enable_ipsec(self.suite).await {
                Ok(protected) => format!("on, with the protected server port {}", protected.port()),
                Err(error) if self.suite.is_some() => Err(format!("cannot use IPsec: {error}"))?,
                Err(error) => format!("off, so a UE that asks for it gets 420: {error}"),
            },
        })
    }
}

/// Reads a key. Unlike clap's own parsers, it does not repeat a wrong one, which may be nearly right.
#[derive(Clone)]
pub(crate) struct KeyParser;

impl TypedValueParser for KeyParser {
    type Value = [u8; 16];

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        text: &OsStr,
    ) -> Result<[u8; 16], clap::Error> {
        hex::FromHex::from_hex(text.as_encoded_bytes()).map_err(|_| {
            let name = arg.and_then(Arg::get_long).unwrap_or_default();
            let message = format!("invalid value for '--{name}': give 32 hex digits");
            command.clone().error(ErrorKind::ValueValidation, message)
        })
    }
}

fn suite(text: &str) -> Result<Suite, String> {
    text.split_once('/').and_then(|(alg, ealg)| Suite::named(alg, ealg)).ok_or_else(|| {
        let names = Suite::ALL.iter().map(|suite| format!("{}/{}", suite.alg(), suite.ealg()));
        format!("give one of {}", names.collect::<Vec<_>>().join(", "))
    })
}
