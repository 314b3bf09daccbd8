//! Why the kernel does not protect the traffic.

use std::io;
use std::net::IpAddr;

use rustix::io::Errno;

/// Why the kernel does not protect the traffic.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The process may not configure IPsec.
    #[error("IPsec needs CAP_NET_ADMIN, which this process lacks")]
    NoPrivilege,
    /// The kernel has no XFRM netlink, no ESP, or none of the algorithms.
    #[error(
        "this kernel has no ESP; it needs CONFIG_XFRM_USER, CONFIG_INET_ESP and the ciphers: {0}{hint}",
        hint = word_size_hint(.0)
    )]
    NoEsp(io::Error),
    /// A kernel setting exempts this traffic from IPsec.
    #[error("the sysctl {sysctl} lets traffic bypass IPsec, in the clear; set it to 0")]
    Bypassed {
        /// The setting's name.
        sysctl: String,
    },
    /// The kernel has a different association under the same name.
    #[error("SPI {spi} at {address} is in use with other ports or keys")]
    SpiInUse {
        /// The receiving end.
        address: IpAddr,
        /// The SPI.
        spi: u32,
    },
    /// The addresses, ports or SPIs cannot make an association.
    #[error("cannot set up IPsec: {0}")]
    Invalid(&'static str),
    /// The kernel refused a request, or did not answer.
    #[error("cannot {action}: {cause}")]
    Kernel {
        /// What was asked.
        action: String,
        /// The kernel's answer.
        cause: io::Error,
    },
}

/// Many 64-bit kernels answer each XFRM request of a 32-bit program with EOPNOTSUPP, however they
/// are configured.
fn word_size_hint(cause: &io::Error) -> &'static str {
    if cfg!(target_pointer_width = "32") && Errno::from_io_error(cause) == Some(Errno::OPNOTSUPP) {
        "; if the kernel is a 64-bit one, use the 64-bit build of this program"
    } else {
        ""
    }
}

impl Error {
    pub(crate) fn kernel(action: impl Into<String>, cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::PermissionDenied => Self::NoPrivilege,
            _ => Self::Kernel { action: action.into(), cause },
        }
    }
}
