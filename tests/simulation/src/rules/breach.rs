//! How a rule fails a run.

/// Ends the run with `complaint` unless `holds`. Unlike `assert!` it prints nothing, so that the
/// failures of many seeds can be summed up.
pub(crate) fn require(holds: bool, complaint: &'static str) {
    if !holds {
        std::panic::resume_unwind(Box::new(complaint));
    }
}
