//! Reads the values of arguments that several commands share.

use std::net::SocketAddr;
use std::path::Path;

use ecall_inband::Tables;
use ecall_ivs::Capture;
use ecall_sim::scenario::Scenario;

use crate::failure::{Failure, Usage};

pub(crate) fn scenario(name: &str) -> Result<Scenario, String> {
    Scenario::named(name).ok_or_else(|| {
        let names = Scenario::ALL.iter().map(|scenario| scenario.name);
        let hint = hint(name, names);
        format!("there is no such scenario{hint}\n\n{}", scenario_list())
    })
}

/// Names the nearest of `names`, if one is near.
pub(crate) fn hint<'a>(name: &str, names: impl Iterator<Item = &'a str>) -> String {
    let distance = |known: &&str| strsim::damerau_levenshtein(name, known);
    let nearest = names.min_by_key(distance).filter(|nearest| distance(nearest) <= 2);
    nearest.map(|nearest| format!("; did you mean {nearest}?")).unwrap_or_default()
}

pub(crate) fn scenario_list() -> String {
    let line = |scenario: &Scenario| format!("{:<21}{}", scenario.name, scenario.summary);
    Scenario::ALL.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(crate) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse().map_err(|_| "give an IP address and a port, such as 127.0.0.1:5060 or [::1]:5060")
}

pub(crate) fn tables(path: &str) -> Result<Box<Tables>, String> {
    let bytes = ecall_ivs::input::read_file(path.as_ref()).map_err(|error| error.to_string())?;
    Tables::parse(&ecall_ivs::input::text(&bytes)).map(Box::new).map_err(|error| error.to_string())
}

/// Creates the file of `--pcap`.
pub(crate) fn capture(path: &Path) -> Result<Capture, Failure> {
    Capture::create(path)
        .map_err(|cause| Usage::from_error(format!("cannot write {}: {cause}", path.display())))
}
