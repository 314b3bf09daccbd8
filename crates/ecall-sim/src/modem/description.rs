//! What the virtual module says of itself, which a general modem manager asks before it uses one.

pub(super) const MANUFACTURER: &str = "ecall-sim";
pub(super) const MODEL: &str = "Virtual modem";
pub(super) const REVISION: &str = env!("CARGO_PKG_VERSION");

/// The information text for a command whose answer never changes; empty if there is only `OK`.
/// The clauses are those of TS 27.007.
pub(super) fn answer(command: &str) -> Option<String> {
    let text = match command {
        "I" | "I0" => return Some([MANUFACTURER, MODEL, REVISION].join("\r\n")),
        "+CGMI" | "+GMI" => MANUFACTURER, // 5.1
        "+CGMM" | "+GMM" => MODEL,        // 5.2
        "+CGMR" | "+GMR" => REVISION,     // 5.3
        "+GCAP" => "+GCAP: +CGSM",        // 5.8
        "+CSCS=?" => "+CSCS: (\"IRA\")",  // 5.5
        "+CSCS?" => "+CSCS: \"IRA\"",
        "+CSCS=\"IRA\"" => "",
        // E-UTRAN, NG-RAN or both (5.9).
        "+WS46=?" => "+WS46: (28,36,37)",
        "+WS46?" => "+WS46: 37",
        // The card holds no number of its own (7.1).
        "+CNUM" => "",
        "+CLCC=?" => "", // 7.18
        // CS/PS mode 1, in which voice comes first (10.1.28).
        "+CEMODE?" => "+CEMODE: 1",
        _ => return None,
    };
    Some(text.to_owned())
}
