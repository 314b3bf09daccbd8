//! Starts Kamailio's P-CSCF and S-CSCF with the files in `tests/ims-core`, the HSS, and the
//! simulator as the PSAP. They share one address in the network's namespace.

use std::fs;
use std::net::SocketAddr;

use ecall_tests::{Kamailio, Process, Protocol, sim, workspace};
use tempfile::TempDir;

use super::hss::{Hss, REALM};
use crate::ipsec::link::Family;

/// The empty tables that the S-CSCF's `presence` module needs, and writes to.
const TABLES: &str = "/usr/share/kamailio/dbtext/kamailio";

pub(super) struct Network {
    pub(super) pcscf: SocketAddr,
    pub(super) scscf: SocketAddr,
    pub(super) psap: Process,
    _servers: [Kamailio; 2],
    _database: TempDir,
}

impl Network {
    /// A normal registration is granted for `lifetime` seconds. The PSAP plays `scenario`, and
    /// then stays on the line until it is told to hang up.
    pub(super) fn start(family: Family, lifetime: u32, scenario: &str) -> Self {
        let [pcscf, scscf, psap] =
            [5060, 5070, 5080].map(|port| SocketAddr::new(family.network(), port));
        let database = TempDir::new().unwrap();
        for table in fs::read_dir(TABLES).unwrap().map(Result::unwrap) {
            fs::copy(table.path(), database.path().join(table.file_name())).unwrap();
        }
        let hss = Hss::start();
        let mut serving = Kamailio::with_config(
            "ims-core/scscf.cfg",
            &[
                format!("LISTEN_UDP=udp:{scscf}"),
                format!("SELF=\"sip:{scscf}\""),
                format!("REALM=\"{REALM}\""),
                format!("LIFETIME={lifetime}"),
                format!("DATABASE=\"text://{}\"", database.path().display()),
                format!("DIAMETER=\"{}/tests/ims-core/diameter.xml\"", workspace().display()),
            ],
        );
        let mut proxy = Kamailio::with_config(
            "ims-core/pcscf.cfg",
            &[
                format!("LISTEN_UDP=udp:{pcscf}"),
                format!("LISTEN_TCP=tcp:{pcscf}"),
                format!("PLAIN_SOCKET=\"udp:{pcscf}\""),
                format!(
                    "IPSEC_PARAMETER=\"ipsec_listen_addr{}\"",
                    if pcscf.is_ipv6() { "6" } else { "" }
                ),
                format!("ADDRESS=\"{}\"", pcscf.ip()),
                format!("SELF=\"sip:{pcscf}\""),
                format!("SCSCF=\"sip:{scscf}\""),
                format!("PSAP=\"sip:{psap}\""),
            ],
        );
        let mut command = sim();
        command.args([
            "serve",
            "--no-ipsec",
            "--scenario",
            scenario,
            "--listen",
            &psap.to_string(),
        ]);
        command.args(["--talk", "600"]);
        let mut answering = Process::spawn(&mut command);
        hss.wait_for_scscf();
        answering.wait_for_port(Protocol::Udp, psap.port());
        serving.wait_for_answer(scscf);
        proxy.wait_for_answer(pcscf);
        Self { pcscf, scscf, psap: answering, _servers: [serving, proxy], _database: database }
    }
}
