//! The commands' standard output, on top of the library's escaping.

use ecall_msd::Msd;
pub(crate) use ecall_sim::terminal::printable;

use crate::failure::Failure;

/// Writes one line.
pub(crate) fn print(line: impl AsRef<str>) -> Result<(), Failure> {
    Ok(ecall_ivs::program::write_stdout(printable(line.as_ref()) + "\n")?)
}

/// Writes an MSD, one indented field a line.
pub(crate) fn print_msd(msd: &Msd) -> Result<(), Failure> {
    msd.to_string().lines().try_for_each(|line| print(format!("  {line}")))
}
